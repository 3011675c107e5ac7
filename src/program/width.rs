//! Fitting a program into a fixed number of bits, as a finite transition system needs.

use super::{
    AtomicStatement, BinaryOp, Cell, CellId, Count, Expr, Folded, Instruction, Location, Mention,
    Origin, Place, Process, Program, Range, Scope, Target, UnaryOp,
};

/// How much of a subexpression's value fits into bits.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Known {
    Nothing,
    LowBits,
    All,
}

impl Program {
    /// A cell of type `int`, if there is one.
    pub fn unbounded_cell(&self) -> Option<&Cell> {
        self.cells().find(|cell| cell.is_int())
    }

    /// The line of an expression that can leave [`Range::COMPUTABLE`] outside a wrap, even if every
    /// `int` and thread has just 32 bits.
    pub fn line_beyond_bits(&self) -> Option<usize> {
        let has_int = self.unbounded_cell().is_some();
        self.processes.iter().find_map(|process| {
            let edge = process.edges.iter().find(|edge| {
                let mut fits = true;
                edge.instruction.for_each_expr(&mut |expr| {
                    fits &= self.known(process, expr, has_int) == Known::All
                });
                !fits
            });
            edge.map(|edge| edge.origin.line)
        })
    }

    fn known(&self, process: &Process, expr: &Expr, has_int: bool) -> Known {
        let word = Range::word(32, true);
        let (_, known) = expr.fold(&mut |node: Folded<(Range, Known)>| -> (Range, Known) {
            // What is known of a result, from an operand whose low bits are enough or not.
            let through = |known: Known, keeps_low_bits: bool| match known {
                Known::LowBits if !keeps_low_bits => Known::Nothing,
                known => known,
            };
            let (range, known) = match node {
                Folded::Const(value) => (Range::only(value), Known::All),
                Folded::SelfIndex if let Count::Fixed(count) = process.count => {
                    (Range::indices(count), Known::All)
                }
                Folded::SelfIndex | Folded::Count(_) => (word, Known::All),
                Folded::Read(location, index) => {
                    let cells = if location.scope == Scope::Shared {
                        &self.shared
                    } else {
                        &process.locals
                    };
                    let range = cells[location.cells()]
                        .iter()
                        .map(|cell| cell.range)
                        .reduce(Range::hull)
                        .filter(|range| range.is_bounded());
                    (
                        range.unwrap_or(word),
                        index.map_or(Known::All, |index| through(index.1, false)),
                    )
                }
                Folded::Unary(op @ UnaryOp::Wrap { .. }, (range, Known::LowBits)) => {
                    (Range::unary(op, range), Known::All)
                }
                Folded::Unary(op, (range, known)) => {
                    (Range::unary(op, range), through(known, op != UnaryOp::Not))
                }
                Folded::Binary(op, left, right) => {
                    let is_far_shift = matches!(op, BinaryOp::Shl | BinaryOp::Shr)
                        && right.0.high > Range::LARGEST_SHIFT;
                    let [low_left, low_right] = op.keeps_low_bits();
                    let known = through(left.1, low_left).min(through(right.1, low_right));
                    (
                        Range::binary(op, left.0, right.0),
                        if is_far_shift && has_int { Known::Nothing } else { known },
                    )
                }
            };
            (range, if range.is_bounded() { known } else { known.min(Known::LowBits) })
        });
        known
    }

    /// Whether `*` stands for any integer somewhere.
    pub fn chooses_int(&self) -> bool {
        let in_process = |process: &Process| {
            process
                .edges
                .iter()
                .any(|edge| edge.instruction.chooses(&|target| self.holds_int(process, target)))
        };
        self.cells().any(|cell| cell.is_int() && cell.initial.is_none())
            || self.processes.iter().any(in_process)
    }

    fn holds_int(&self, process: &Process, location: &Location) -> bool {
        let cells = if location.scope == Scope::Shared { &self.shared } else { &process.locals };
        cells[location.cells()].iter().any(Cell::is_int)
    }

    /// The program in which every `int` has the range of a signed word, and an assignment that leaves
    /// it is a fault. `None` if an initial value does not fit.
    pub fn with_int_width(&self, bits: u8) -> Option<Program> {
        let (mut narrowed, word) = (self.clone(), Range::word(bits, true));
        let locals = narrowed.processes.iter_mut().flat_map(|process| &mut process.locals);
        for cell in narrowed.shared.iter_mut().chain(locals).filter(|cell| cell.is_int()) {
            cell.range =
                Some(word).filter(|word| cell.initial.is_none_or(|value| word.contains(value)))?;
        }
        Some(narrowed)
    }

    /// The program in which it is also a violation to assign to an `int` a value that needs more
    /// than `bits`. Everything is added at the end: a local and a state for each process, an edge to
    /// that state beside each edge that can overflow, and targets.
    pub fn watching_int_width(&self, bits: u8) -> Program {
        let mut watching = self.clone();
        for (id, (process, original)) in
            watching.processes.iter_mut().zip(&self.processes).enumerate()
        {
            let is_int = |target: &Location| self.holds_int(original, target);
            let watch = Watch { bits, flag: process.locals.len(), is_int: &is_int };
            process.locals.push(Cell::new("overflow", Range::BOOL, Some(0)));
            let overflowed = process.add_state();
            for edge in &original.edges {
                let mut assigns_int = false;
                edge.instruction.for_each_location(&mut |location, mention| {
                    assigns_int |= mention == Mention::Write && is_int(location)
                });
                let instruction = match &edge.instruction {
                    Instruction::Assign(_, Some(value)) if assigns_int => {
                        Instruction::Await(watch.is_too_wide(value))
                    }
                    Instruction::Atomic(body) if assigns_int => {
                        let is_flagged = AtomicStatement::Await(Expr::local(watch.flag));
                        Instruction::Atomic([watch.block(body), vec![is_flagged]].concat())
                    }
                    _ => continue,
                };
                process.add_edge(
                    edge.from,
                    overflowed,
                    instruction,
                    Origin::glue(edge.origin.line),
                );
            }
            if process.edges.len() > original.edges.len() {
                let place =
                    Place { process: id, label: "overflow".into(), states: vec![overflowed] };
                watching.targets.push(Target {
                    places: vec![place],
                    memory: None,
                    at_rest: false,
                    line: 0,
                });
            }
        }
        watching
    }
}

impl Instruction {
    /// Whether it assigns `*` to a location that passes `test`.
    pub fn chooses(&self, test: &dyn Fn(&Location) -> bool) -> bool {
        match self {
            Instruction::Assign(target, None) => test(target),
            Instruction::Atomic(body) => any_choice(body, test),
            _ => false,
        }
    }
}

fn any_choice(body: &[AtomicStatement], test: &dyn Fn(&Location) -> bool) -> bool {
    body.iter().any(|statement| match statement {
        AtomicStatement::Assign(target, value) => value.is_none() && test(target),
        AtomicStatement::Await(_) | AtomicStatement::Assume(_) => false,
        AtomicStatement::If(_, then, otherwise) => {
            any_choice(then, test) || any_choice(otherwise, test)
        }
        AtomicStatement::Either(branches) => branches.iter().any(|branch| any_choice(branch, test)),
    })
}

struct Watch<'a> {
    bits: u8,
    flag: CellId,
    is_int: &'a dyn Fn(&Location) -> bool,
}

impl Watch<'_> {
    /// It mentions `value` just once, since that may load.
    fn is_too_wide(&self, value: &Expr) -> Expr {
        let offset = Expr::binary(BinaryOp::Add, value.clone(), Expr::Const(1 << (self.bits - 1)));
        Expr::binary(BinaryOp::Div, offset, Expr::Const(1 << self.bits))
    }

    /// Runs `body` up to its first overflow, which sets the flag.
    fn block(&self, body: &[AtomicStatement]) -> Vec<AtomicStatement> {
        use AtomicStatement::{Assign, Either, If};
        let watched = body.iter().map(|statement| match statement {
            Assign(target, Some(value)) if (self.is_int)(target) => {
                let raise = Assign(Location::local(self.flag), Some(Expr::Const(1)));
                If(self.is_too_wide(value), vec![raise], vec![statement.clone()])
            }
            If(condition, then, otherwise) => {
                If(condition.clone(), self.block(then), self.block(otherwise))
            }
            Either(branches) => Either(branches.iter().map(|branch| self.block(branch)).collect()),
            _ => statement.clone(),
        });
        watched.map(|statement| If(Expr::local(self.flag), vec![], vec![statement])).collect()
    }
}
