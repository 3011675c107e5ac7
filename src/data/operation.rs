//! The operations of all data types.

/// An index into the alphabet of a stack or channel.
pub type Symbol = usize;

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
    /// An index into the operations of a custom type.
    Custom {
        operation: usize,
    },
}
