//! The unbounded data types that a thread can own, and control-state reachability over them.
//!
//! Invariant: every operation is deterministic. It is either disabled or has one result.

mod automaton;
mod bounded;
mod contraction;
mod net;
mod path;
mod pushdown;
mod reach;
mod saturation;
mod stack_effect;
mod value;
mod well_structured;

pub use automaton::{Automaton, Node, Transition};
pub use net::Coverability;
pub use path::Path;
pub use reach::reach;
pub use value::DataValue;
pub use well_structured::{CustomType, CustomValue, WellStructured};

/// An index into the alphabet of a stack or channel.
pub type Symbol = usize;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum DataType {
    /// A counter, or from order 2 on a stack of counters of the order below. A weak one has no
    /// test for zero or emptiness.
    Counter {
        order: usize,
        weak: bool,
    },
    /// A stack, or from order 2 on a stack of stacks of the order below.
    Stack {
        order: usize,
        symbols: Vec<String>,
    },
    /// Ordered stacks: a pop needs all stacks before its own to be empty.
    MultiStack {
        stacks: usize,
        symbols: Vec<String>,
    },
    Net(std::sync::Arc<Net>),
    LossyChannel {
        symbols: Vec<String>,
    },
    /// A well-structured type that a library user has defined.
    Custom(CustomType),
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Net {
    pub places: Vec<NetPlace>,
    pub transitions: Vec<NetTransition>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NetPlace {
    pub name: String,
    pub initial: u64,
}

/// Each side lists a place at most once, with a positive number of tokens.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NetTransition {
    pub name: String,
    pub takes: Vec<(usize, u64)>,
    pub gives: Vec<(usize, u64)>,
}

/// An operation. A counter is a stack of the one symbol 0: `inc` pushes it, `dec` pops it, and
/// `is_zero` is `IsEmpty`. `stack` counts from 0, and is 0 except in a multi-stack.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum DataOp {
    Push {
        stack: usize,
        symbol: Symbol,
    },
    Pop {
        stack: usize,
        symbol: Symbol,
    },
    IsEmpty {
        stack: usize,
    },
    /// `copy[order]`, for an order from 2.
    Copy {
        order: usize,
    },
    /// `drop[order]`, for an order from 2.
    Drop {
        order: usize,
    },
    /// `is_empty[order]`, for an order from 2.
    HasNoElement {
        order: usize,
    },
    Fire {
        transition: usize,
    },
    Send {
        symbol: Symbol,
    },
    Receive {
        symbol: Symbol,
    },
    /// An index into [`CustomType::operations`].
    Custom {
        operation: usize,
    },
}

impl DataType {
    /// The operation as it is written in a `.tso` file, without the `;`.
    pub fn spell(&self, op: DataOp) -> String {
        let is_counter = matches!(self, DataType::Counter { .. });
        let numbered = |stack: usize| match self {
            DataType::MultiStack { .. } => format!("[{}]", stack + 1),
            _ => String::new(),
        };
        let symbols = self.symbols();
        match op {
            DataOp::Push { .. } if is_counter => "inc".into(),
            DataOp::Pop { .. } if is_counter => "dec".into(),
            DataOp::IsEmpty { .. } if is_counter => "is_zero".into(),
            DataOp::Push { stack, symbol } => {
                format!("push{} {}", numbered(stack), symbols[symbol])
            }
            DataOp::Pop { stack, symbol } => format!("pop{} {}", numbered(stack), symbols[symbol]),
            DataOp::IsEmpty { stack } => format!("is_empty{}", numbered(stack)),
            DataOp::Copy { order } => format!("copy[{order}]"),
            DataOp::Drop { order } => format!("drop[{order}]"),
            DataOp::HasNoElement { order } => format!("is_empty[{order}]"),
            DataOp::Send { symbol } => format!("send {}", symbols[symbol]),
            DataOp::Receive { symbol } => format!("recv {}", symbols[symbol]),
            DataOp::Fire { transition } => match self {
                DataType::Net(net) => format!("fire {}", net.transitions[transition].name),
                _ => unreachable!("only a net has transitions"),
            },
            DataOp::Custom { operation } => match self {
                DataType::Custom(custom) => format!("fire {}", custom.operations()[operation]),
                _ => unreachable!("only a custom type has custom operations"),
            },
        }
    }

    /// The declared alphabet. Counters, nets and custom types have none.
    pub fn symbols(&self) -> &[String] {
        match self {
            DataType::Stack { symbols, .. }
            | DataType::MultiStack { symbols, .. }
            | DataType::LossyChannel { symbols } => symbols,
            DataType::Counter { .. } | DataType::Net(_) | DataType::Custom(_) => &[],
        }
    }

    /// Whether this is a plain stack or counter, which summaries decide.
    pub fn is_pushdown(&self) -> bool {
        matches!(self, DataType::Counter { order: 1, .. } | DataType::Stack { order: 1, .. })
    }
}
