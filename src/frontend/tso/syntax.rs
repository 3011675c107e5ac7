//! The syntax tree of a `.tso` file.
//!
//! Invariant: chains of operators and of `else if` are flat, so the tree is only as deep as the
//! text is nested.

use crate::frontend::Span;
use crate::frontend::lexer::Token;
use crate::program::{BinaryOp, Origin, UnaryOp, Value};

#[derive(Default)]
pub struct File<'a> {
    pub constants: Vec<(Token<'a>, Expression<'a>)>,
    pub shared: Vec<Variables<'a>>,
    pub procedures: Vec<Procedure<'a>>,
    pub processes: Vec<Role<'a>>,
    pub forbids: Vec<Forbid<'a>>,
}

pub struct Forbid<'a> {
    pub line: usize,
    /// Each is a process and a label.
    pub places: Vec<(Token<'a>, Token<'a>)>,
    pub at_rest: bool,
    /// The `e` of `at rest if e`.
    pub condition: Option<Expression<'a>>,
}

/// Variables of one type. In `a[3]`, the index of the reference is the array's length.
pub struct Variables<'a> {
    pub names: Vec<Reference<'a>>,
    pub kind: Type<'a>,
    pub initial: Initial<'a>,
}

pub enum Type<'a> {
    /// `bool`, `int`, a word or a process.
    Named(Token<'a>),
    Range(Expression<'a>, Expression<'a>),
}

pub enum Initial<'a> {
    Default,
    Any,
    Given(Expression<'a>),
}

/// A `process` declaration.
pub struct Role<'a> {
    pub name: Token<'a>,
    /// `None` is `*`.
    pub count: Option<Expression<'a>>,
    pub locals: Vec<Variables<'a>>,
    pub uses: Option<Uses<'a>>,
    pub procedures: Vec<Procedure<'a>>,
    pub body: Body<'a>,
}

pub enum Body<'a> {
    Block(Block<'a>),
    Automaton { start: Token<'a>, edges: Vec<AutomatonEdge<'a>> },
}

pub struct AutomatonEdge<'a> {
    pub from: Token<'a>,
    pub to: Token<'a>,
    pub statement: Statement<'a>,
}

pub struct Procedure<'a> {
    pub name: Token<'a>,
    /// Each declares one variable.
    pub parameters: Vec<Variables<'a>>,
    pub result: Option<Type<'a>>,
    pub locals: Vec<Variables<'a>>,
    pub body: Block<'a>,
    /// The number of tokens, which each inlined copy adds towards the limit on expansion.
    pub size: usize,
}

pub enum Uses<'a> {
    Counter {
        weak: bool,
        order: Option<Expression<'a>>,
    },
    Stack {
        order: Option<Expression<'a>>,
        symbols: Vec<Token<'a>>,
    },
    MultiStack {
        stacks: Expression<'a>,
        symbols: Vec<Token<'a>>,
    },
    LossyChannel {
        symbols: Vec<Token<'a>>,
    },
    Net {
        places: Vec<PlaceTokens<'a>>,
        transitions: Vec<Transition<'a>>,
    },
    /// A type that a library user has added.
    Custom(Token<'a>),
}

/// A place of a net, with the number of tokens if one is given.
pub struct PlaceTokens<'a> {
    pub place: Token<'a>,
    pub count: Option<Expression<'a>>,
}

pub struct Transition<'a> {
    pub name: Token<'a>,
    pub takes: Vec<PlaceTokens<'a>>,
    pub gives: Vec<PlaceTokens<'a>>,
}

pub struct Block<'a> {
    pub statements: Vec<Statement<'a>>,
    pub closing_brace: Token<'a>,
}

pub struct Statement<'a> {
    /// Also the name, in a label, a call or a data operation.
    pub first: Token<'a>,
    /// Has no text for `if`, loops and `either`, whose parts have origins of their own.
    pub origin: Origin,
    pub kind: StatementKind<'a>,
}

pub enum StatementKind<'a> {
    /// `None` is `*`.
    Assign(Reference<'a>, Option<Expression<'a>>),
    Await(Expression<'a>),
    Assume(Expression<'a>),
    Assert(Expression<'a>),
    Fence,
    Skip,
    Atomic(Block<'a>),
    Data {
        index: Option<Expression<'a>>,
        operand: Option<Token<'a>>,
    },
    If(Vec<Guarded<'a>>, Option<Block<'a>>),
    While(Box<Guarded<'a>>),
    Loop(Block<'a>),
    For(Box<For<'a>>),
    Either(Vec<Block<'a>>),
    Break,
    Continue,
    Label,
    Goto(Token<'a>),
    Call(Arguments<'a>),
    Return(Option<Expression<'a>>),
}

/// Each with its source text.
pub type Arguments<'a> = Vec<(Expression<'a>, Origin)>;

pub struct For<'a> {
    pub variable: Token<'a>,
    /// A process or a range.
    pub values: Type<'a>,
    /// Has the text before the block.
    pub origin: Origin,
    pub block: Block<'a>,
}

/// A condition and its block, in `if` or `while`.
pub struct Guarded<'a> {
    pub condition: Expression<'a>,
    /// Has the text of the condition alone.
    pub origin: Origin,
    pub block: Block<'a>,
}

/// `name` or `name[index]`.
pub struct Reference<'a> {
    pub name: Token<'a>,
    pub index: Option<Box<Expression<'a>>>,
    pub span: Span,
}

pub struct Expression<'a> {
    pub span: Span,
    pub kind: ExpressionKind<'a>,
}

pub enum ExpressionKind<'a> {
    Number(Value),
    SelfIndex,
    Reference(Reference<'a>),
    /// `name(...)`: a call if a procedure has that name, and otherwise `count` or a wrap.
    Application(Token<'a>, Arguments<'a>),
    Unary(UnaryOp, Box<Expression<'a>>),
    /// Operators of one precedence, applied from the left.
    Chain(Box<Expression<'a>>, Vec<(BinaryOp, Expression<'a>)>),
}

impl<'a> Expression<'a> {
    pub fn application(&self) -> Option<(Token<'a>, &Arguments<'a>)> {
        match &self.kind {
            ExpressionKind::Application(name, arguments) => Some((*name, arguments)),
            _ => None,
        }
    }
}

impl<'a> Statement<'a> {
    /// The condition, if this can be read as `assume`. `assume (e);` is parsed as a call.
    pub fn assumption(&self) -> Option<&Expression<'a>> {
        match &self.kind {
            StatementKind::Assume(condition) => Some(condition),
            StatementKind::Call(arguments)
                if self.first.text == "assume" && arguments.len() == 1 =>
            {
                Some(&arguments[0].0)
            }
            _ => None,
        }
    }
}

impl<'a> Block<'a> {
    /// Adds each name that may be a call, at any depth, to `callees`.
    pub fn collect_callees(&self, callees: &mut Vec<Token<'a>>) {
        for statement in &self.statements {
            match &statement.kind {
                StatementKind::Call(arguments) => {
                    callees.push(statement.first);
                    // This may be `return (f(x));`.
                    let inner = arguments.iter().filter_map(|argument| argument.0.application());
                    callees.extend(inner.map(|application| application.0));
                }
                StatementKind::Assign(_, Some(value)) | StatementKind::Return(Some(value)) => {
                    callees.extend(value.application().map(|application| application.0));
                }
                StatementKind::For(each) => each.block.collect_callees(callees),
                StatementKind::If(arms, otherwise) => {
                    let blocks = arms.iter().map(|arm| &arm.block).chain(otherwise);
                    blocks.for_each(|block| block.collect_callees(callees));
                }
                StatementKind::While(guarded) => guarded.block.collect_callees(callees),
                StatementKind::Loop(block) => block.collect_callees(callees),
                StatementKind::Either(blocks) => {
                    blocks.iter().for_each(|block| block.collect_callees(callees));
                }
                _ => {}
            }
        }
    }
}
