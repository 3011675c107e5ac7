//! What each instruction does.

use itertools::Itertools;

use super::operands::{bits_of, scalars};
use super::{Evaluator, Outcome, unsupported, violation};
use crate::frontend::c::ir::{
    Arithmetic, Callee, Comparison, Operation, Register, Statement, Type, Typed, Update,
};
use crate::frontend::c::memory::{MOST_BYTES, address_of, object_at};
use crate::frontend::c::values::Values;
use crate::frontend::c::word::Word;
use crate::program::BinaryOp::{Lt, Ne};

/// Set-up ends after this much work in one thread, since it may be an endless loop.
const MOST_SET_UP_STEPS: usize = 2_000_000;
/// A pointer that is stepped to more places in one object than this is taken to get to all.
const MOST_STEPS_IN_OBJECT: usize = 12;
const MOST_ELEMENTS: u64 = 4096;

impl<'a> Evaluator<'a> {
    pub(super) fn statement(&self) -> &'a Statement {
        let frame = self.path.state.frame();
        &self.module.body(frame.function).blocks[frame.block][frame.position]
    }

    pub(super) fn step(&mut self) -> Outcome {
        self.spend(1)?;
        self.path.state.steps += 1;
        self.path.state.is_setting_up &= self.path.state.steps < MOST_SET_UP_STEPS;
        let statement = self.statement();
        match &statement.operation {
            Operation::Jump(target) => self.jump(*target)?,
            Operation::Switch { value, cases, default } => self.switch(value, cases, *default)?,
            Operation::Call { callee: Callee::Pointer(callee), arguments, result } => {
                self.call(callee, arguments, result)?
            }
            Operation::Return(value) => self.leave(value.as_ref())?,
            Operation::Unreachable => violation("code that is marked unreachable runs")?,
            Operation::Phi(_) => self.finish(vec![]),
            operation => {
                let words = self.compute(operation, Some(statement.result))?;
                self.finish(words);
            }
        }
        // The paths that differ in a pinned word come together at once.
        if std::mem::take(&mut self.path.pins).is_empty() { Ok(()) } else { self.join() }
    }

    /// Gives the current instruction its result, and goes on to the next.
    pub(super) fn finish(&mut self, words: Vec<Word>) {
        self.set_register(self.statement().result, words);
        self.path.state.frame_mut().position += 1;
    }

    /// `result` is `None` for a constant expression.
    pub(super) fn compute(
        &mut self,
        operation: &Operation,
        result: Option<Option<Register>>,
    ) -> Outcome<Vec<Word>> {
        Ok(match operation {
            Operation::Binary(op, left, right) => {
                let (left, right) = (self.word(left)?, self.word(right)?);
                if matches!(op, Arithmetic::Div { .. } | Arithmetic::Rem { .. }) {
                    self.require(&right.test(Ne, 0), || violation("the divisor is zero"))?;
                }
                // A hash of an address may reach other threads unseen, and must differ from theirs.
                if !matches!(
                    op,
                    Arithmetic::Add | Arithmetic::Sub | Arithmetic::And | Arithmetic::Or
                ) {
                    self.publish(&left).and_then(|()| self.publish(&right))?;
                }
                let result = left.apply(*op, &right);
                // An address plus an unknown number is pointer arithmetic too.
                let is_offset =
                    |word: &Word| !word.values.is_complete() && word.values.known().len() == 0;
                match (op, is_offset(&left), is_offset(&right)) {
                    (Arithmetic::Add | Arithmetic::Sub, false, true) => {
                        vec![self.anywhere_from(&left, &result, 1, None)?]
                    }
                    (Arithmetic::Add, true, false) => {
                        vec![self.anywhere_from(&right, &result, 1, None)?]
                    }
                    _ => vec![result],
                }
            }
            Operation::Compare(comparison, left, right) => {
                vec![self.word(left)?.compare(*comparison, &self.word(right)?)]
            }
            Operation::Cast { value, to, extends_sign } => {
                let (word, bits) = (self.word(value)?, bits_of(to)?);
                if bits < word.bits {
                    self.publish(&word)?;
                }
                vec![word.resized(bits, *extends_sign)]
            }
            Operation::Element { of_type, base, indices } => {
                let outline = self.outline(self.path.state.frame().function);
                let is_dereferenced = result.map(|result| {
                    result.is_some_and(|result| outline.dereferenced.contains(&result))
                });
                vec![self.element(of_type, base, indices, is_dereferenced)?]
            }
            Operation::Select { condition, then, otherwise } => {
                let condition = self.word(condition)?;
                let chosen = if self.decide(&condition)? { then } else { otherwise };
                self.words(chosen)?
            }
            Operation::Extract(whole, path) => {
                self.words(whole)?.drain(part_of(&whole.of_type, path)?).collect()
            }
            Operation::Insert(whole, part, path) => {
                let mut words = self.words(whole)?;
                words.splice(part_of(&whole.of_type, path)?, self.words(part)?);
                words
            }
            Operation::Alloca { of_type, count } => {
                let count = count.as_ref().map(|count| self.word(count)).transpose()?;
                let count = count.map_or(Ok(1), |count| self.pin(&count, "an array length"))?;
                vec![self.allocate_local(result.flatten(), of_type.size().saturating_mul(count))?]
            }
            Operation::Load { of_type, address, alignment } => {
                let (address, parts) = (self.word(address)?, scalars(of_type)?);
                let start = self.target(&address, extent(&parts), *alignment)?;
                parts
                    .into_iter()
                    .map(|(offset, bits)| self.read(start + offset, bits))
                    .try_collect()?
            }
            Operation::Store { value, address, alignment, is_locked } => {
                let (address, parts, words) =
                    (self.word(address)?, scalars(&value.of_type)?, self.words(value)?);
                let start = self.target(&address, extent(&parts), *alignment)?;
                for ((offset, _), word) in parts.into_iter().zip(words) {
                    if *is_locked {
                        self.write_locked(start + offset, &word)?
                    } else {
                        self.write(start + offset, &word)?
                    }
                }
                vec![]
            }
            Operation::Update(update, address, operand) => {
                let (address, operand) = (self.word(address)?, self.word(operand)?);
                let always = Word::constant(1, 1);
                vec![self.update(&address, operand.bits, &|old| match *update {
                    Update::Exchange => (always.clone(), operand.clone()),
                    Update::Apply(op) => (always.clone(), old.apply(op, &operand)),
                    Update::Nand => {
                        (always.clone(), old.apply(Arithmetic::And, &operand).complement())
                    }
                    Update::KeepIf(comparison) => {
                        (operand.compare(comparison, old), operand.clone())
                    }
                })?]
            }
            Operation::CompareExchange { address, expected, new } => {
                let (address, expected, new) =
                    (self.word(address)?, self.word(expected)?, self.word(new)?);
                let old =
                    self.update(&address, new.bits, &|old| (old.equals(&expected), new.clone()))?;
                vec![old.clone(), old.equals(&expected)]
            }
            Operation::Call {
                callee: Callee::Assembly { template, constraints, pointees },
                arguments,
                result,
            } => {
                let arguments: Vec<_> =
                    arguments.iter().map(|argument| self.word(argument)).try_collect()?;
                self.assembly(template, constraints, arguments.into_iter().zip(pointees), result)?
            }
            Operation::Fence => {
                self.fence();
                vec![]
            }
            Operation::Unsupported(what) => return unsupported(what),
            _ => vec![],
        })
    }

    /// An index into an array must be in its bounds, or one past them if the address is not used at
    /// once. That is not checked in a constant, or for a length below 2, which often means any length.
    fn element(
        &mut self,
        of_type: &Type,
        base: &Typed,
        indices: &[Typed],
        is_dereferenced: Option<bool>,
    ) -> Outcome<Word> {
        let (mut address, mut current) = (self.word(base)?, of_type);
        for (position, index) in indices.iter().enumerate() {
            let index = self.word(index)?.resized(64, true);
            address = match current {
                _ if position == 0 => self.stepped(&address, &index, current.size(), None)?,
                Type::Array(length, element) => {
                    let is_strict = is_dereferenced
                        .filter(|_| *length > 1)
                        .map(|is_used| is_used || position + 1 < indices.len());
                    current = element;
                    self.stepped(
                        &address,
                        &index,
                        element.size(),
                        is_strict.map(|is_strict| length.saturating_add((!is_strict).into())),
                    )?
                }
                _ => {
                    let Some((offset, field)) =
                        index.as_constant().and_then(|index| current.part(index))
                    else {
                        return unsupported("an address inside a vector");
                    };
                    current = field;
                    address.plus(offset)
                }
            };
        }
        Ok(address)
    }

    /// `base + index * stride`, with the addresses that it can be.
    fn stepped(
        &mut self,
        base: &Word,
        index: &Word,
        stride: u64,
        bound: Option<u64>,
    ) -> Outcome<Word> {
        let out_of_bounds = || violation("an index is out of bounds");
        let mut index = index.clone();
        if let Some(bound) = bound {
            self.require(&index.test(Lt, bound), out_of_bounds)?;
            index = index.among(index.values.filtered(|value| value < bound));
        } else if base.values.known().any(|address| object_at(address).is_some()) {
            // A longer step could end in another object.
            let most = MOST_BYTES / stride.max(1);
            let is_below = |bound: u64| {
                index.compare(Comparison { op: Lt, is_signed: true }, &Word::constant(64, bound))
            };
            self.require(&is_below(most).and(&is_below(most.wrapping_neg()).not()), out_of_bounds)?;
        }
        let address =
            base.apply(Arithmetic::Add, &index.apply(Arithmetic::Mul, &Word::constant(64, stride)));
        let is_wandering = || {
            let runs = base.values.known().map(object_at).dedup_with_count();
            index.as_constant() != Some(0)
                && runs.into_iter().any(|(count, _)| count > MOST_STEPS_IN_OBJECT)
        };
        if stride == 0 || (index.values.is_complete() && (bound.is_some() || !is_wandering())) {
            return Ok(address);
        }
        self.anywhere_from(base, &address, stride, bound)
    }

    /// Gives `address` the candidates that are multiples of `stride` away from `base`: fewer than
    /// `bound` of them, or else any within the object.
    fn anywhere_from(
        &mut self,
        base: &Word,
        address: &Word,
        stride: u64,
        bound: Option<u64>,
    ) -> Outcome<Word> {
        let elements = |start: u64| match (bound, self.memory.locate(start, 0)) {
            (Some(bound), _) => (start, bound),
            (None, Some((object, offset))) => (
                address_of(object) + offset % stride,
                (self.memory.objects[object].size - offset % stride) / stride + 1,
            ),
            (None, None) => (start, 0),
        };
        let runs = base.values.known().map(elements).unique().collect_vec();
        let is_complete =
            base.values.is_complete() && bound.is_some_and(|bound| bound <= MOST_ELEMENTS);
        let candidates = runs.into_iter().flat_map(|(first, count)| {
            (0..count.min(MOST_ELEMENTS))
                .map(move |step| first.wrapping_add(step.wrapping_mul(stride)))
        });
        let candidates = candidates.collect_vec();
        if candidates.is_empty() && !is_complete {
            return Ok(address.clone());
        }
        self.spend(candidates.len())?;
        Ok(address.among(Values::of(candidates, is_complete)))
    }
}

/// The bytes up to the end of the last scalar.
fn extent(scalars: &[(u64, u8)]) -> u64 {
    scalars.last().map_or(0, |&(offset, bits)| offset + u64::from(bits.div_ceil(8)))
}

/// Which scalars of an aggregate the part at `path` has.
fn part_of(mut of_type: &Type, path: &[u64]) -> Outcome<std::ops::Range<usize>> {
    let (all, mut start) = (scalars(of_type)?, 0);
    for &index in path {
        let Some((offset, part)) = of_type.part(index) else {
            return unsupported("a part that its aggregate lacks");
        };
        (start, of_type) = (start + offset, part);
    }
    let first = all.partition_point(|scalar| scalar.0 < start);
    Ok(first..first + scalars(of_type)?.len())
}
