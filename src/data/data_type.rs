//! The data types as a model declares them, and the spelling of their operations.

use super::net::Net;
use super::operation::DataOp;
use super::well_structured::CustomType;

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
