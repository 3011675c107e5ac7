//! LLVM's intermediate representation (IR), as far as checking needs it, and the reading of its text.
//!
//! Clang 14 writes typed pointers and calls of `llvm.dbg.declare`; later versions write `ptr` and
//! debug records. Both give the same [`Module`]. What is well-formed but has no meaning here, such
//! as floating-point arithmetic, is kept by name, and is an error only if a run can get to it.

mod cursor;
mod debug;
mod instructions;
mod module;
mod types;

use indexmap::IndexMap;

pub use debug::{DebugInfo, NodeId, Part};
pub use module::parse;
pub use types::Type;

/// An index into [`Module::symbols`].
pub type SymbolId = usize;
/// A value that a function computes. Its parameters are the first.
pub type Register = usize;
pub type BlockId = usize;

#[derive(Default)]
pub struct Module<'a> {
    pub symbols: IndexMap<&'a str, Symbol>,
    pub debug: DebugInfo<'a>,
}

#[derive(Default)]
pub enum Symbol {
    /// A function without a body.
    #[default]
    External,
    Function(Function),
    Variable(Variable),
    Alias(Operand),
}

pub struct Variable {
    pub of_type: Type,
    /// `None` if another file defines it.
    pub initial: Option<Operand>,
    pub is_thread_local: bool,
    pub debug: Option<NodeId>,
}

#[derive(Default)]
pub struct Function {
    pub parameters: Vec<Parameter>,
    /// The first is the entry, and each ends in a terminator.
    pub blocks: Vec<Vec<Statement>>,
    /// The source variable that the result of an `alloca` is the address of.
    pub variables: IndexMap<Register, NodeId>,
    pub debug: Option<NodeId>,
}

pub struct Parameter {
    /// It points to a value of this type, of which the callee gets its own copy.
    pub by_value: Option<Type>,
}

pub struct Statement {
    pub result: Option<Register>,
    pub operation: Operation,
    pub debug: Option<NodeId>,
    /// Where it starts in the text. `None` in code that is no part of the input.
    pub offset: Option<usize>,
}

#[derive(Clone)]
pub struct Typed {
    pub of_type: Type,
    pub operand: Operand,
}

#[derive(Clone)]
pub enum Operand {
    Register(Register),
    /// The bits of a number.
    Integer(u64),
    /// The address of a global.
    Symbol(SymbolId),
    Zero,
    Undefined,
    Aggregate(Vec<Typed>),
    Bytes(Vec<u8>),
    /// A constant expression.
    Computed(Box<Operation>),
    Unsupported(String),
}

#[derive(Clone)]
pub enum Operation {
    Binary(Arithmetic, Typed, Typed),
    Compare(Comparison, Typed, Typed),
    /// Keeps the low bits, or extends them.
    Cast {
        value: Typed,
        to: Type,
        extends_sign: bool,
    },
    /// `getelementptr`.
    Element {
        of_type: Type,
        base: Typed,
        indices: Vec<Typed>,
    },
    Select {
        condition: Typed,
        then: Typed,
        otherwise: Typed,
    },
    Phi(Vec<(BlockId, Typed)>),
    Extract(Typed, Vec<u64>),
    Insert(Typed, Typed, Vec<u64>),
    Alloca {
        of_type: Type,
        count: Option<Typed>,
    },
    Load {
        of_type: Type,
        address: Typed,
        alignment: u64,
    },
    Store {
        value: Typed,
        address: Typed,
        alignment: u64,
        is_locked: bool,
    },
    /// `atomicrmw`.
    Update(Update, Typed, Typed),
    CompareExchange {
        address: Typed,
        expected: Typed,
        new: Typed,
    },
    /// Only one that x86 needs an instruction for.
    Fence,
    Call {
        callee: Callee,
        arguments: Vec<Typed>,
        result: Type,
    },
    Jump(BlockId),
    /// A conditional `br` too.
    Switch {
        value: Typed,
        cases: Vec<(u64, BlockId)>,
        default: BlockId,
    },
    Return(Option<Typed>),
    Unreachable,
    Nothing,
    /// With what it is, for the message.
    Unsupported(String),
}

#[derive(Clone)]
pub enum Callee {
    Pointer(Typed),
    Assembly { template: String, constraints: String, pointees: Vec<Option<Type>> },
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Arithmetic {
    Add,
    Sub,
    Mul,
    Div { is_signed: bool },
    Rem { is_signed: bool },
    Shl,
    Shr { is_signed: bool },
    And,
    Or,
    Xor,
}

#[derive(Clone, Copy)]
pub struct Comparison {
    pub op: crate::program::BinaryOp,
    pub is_signed: bool,
}

#[derive(Clone, Copy)]
pub enum Update {
    Exchange,
    Apply(Arithmetic),
    Nand,
    /// Stores the operand if it compares so with the old value: `max` and `min`.
    KeepIf(Comparison),
}

impl Operation {
    pub fn successors(&self) -> Vec<BlockId> {
        match self {
            Operation::Jump(target) => vec![*target],
            Operation::Switch { cases, default, .. } => {
                cases.iter().map(|case| case.1).chain([*default]).collect()
            }
            _ => vec![],
        }
    }

    pub fn operands(&self) -> Vec<&Typed> {
        use Operation::*;
        match self {
            Binary(_, a, b) | Compare(_, a, b) | Insert(a, b, _) | Update(_, a, b) => vec![a, b],
            Cast { value, .. } | Extract(value, _) | Switch { value, .. } => vec![value],
            Element { base, indices, .. } => indices.iter().chain([base]).collect(),
            Select { condition, then, otherwise } => vec![condition, then, otherwise],
            Phi(sources) => sources.iter().map(|source| &source.1).collect(),
            Alloca { count: value, .. } | Return(value) => value.iter().collect(),
            Load { address, .. } => vec![address],
            Store { value, address, .. } => vec![value, address],
            CompareExchange { address, expected, new } => vec![address, expected, new],
            Call { callee: Callee::Pointer(callee), arguments, .. } => {
                arguments.iter().chain([callee]).collect()
            }
            Call { arguments, .. } => arguments.iter().collect(),
            Fence | Jump(_) | Unreachable | Nothing | Unsupported(_) => vec![],
        }
    }
}

impl Typed {
    pub fn register(&self) -> Option<Register> {
        if let Operand::Register(register) = self.operand { Some(register) } else { None }
    }
}

impl Module<'_> {
    pub fn name(&self, symbol: SymbolId) -> &str {
        self.symbols.get_index(symbol).expect("it was interned").0
    }

    pub fn function(&self, symbol: SymbolId) -> Option<&Function> {
        if let Symbol::Function(function) = &self.symbols[symbol] { Some(function) } else { None }
    }

    /// For a function that has a frame, and so is known to be defined.
    pub fn body(&self, symbol: SymbolId) -> &Function {
        self.function(symbol).expect("it has a frame")
    }

    /// The name that the source gives a function, where the IR has a mangled one.
    pub fn source_name(&self, symbol: SymbolId) -> &str {
        let node = self.function(symbol).and_then(|function| function.debug);
        node.and_then(|node| self.debug.name(node)).unwrap_or(self.name(symbol))
    }
}
