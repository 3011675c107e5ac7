//! Jumps, branches, and the choice of which loops to unroll.

use std::hash::BuildHasher;

use itertools::Itertools;
use rustc_hash::FxBuildHasher;

use super::{Evaluator, Halt, Outcome, unsupported};
use crate::frontend::c::ir::{BlockId, Operation, Typed};
use crate::frontend::c::outline::Loop;
use crate::frontend::c::state::Round;
use crate::frontend::c::word::Word;
use crate::program::{BinaryOp, Expr, Instruction, Location, UnaryOp, Undefined, Valuation, Value};

/// Unrolling may make this many copies of a piece of code. A loop that allocates, or starts or joins
/// threads, gets more, since each round then has objects of its own.
const MOST_COPIES: usize = 8;
const MOST_ALLOCATING_ROUNDS: u16 = 100;
/// Nothing more is unrolled once there are this many points.
const MANY_POINTS: usize = 20_000;

impl Evaluator<'_> {
    /// Names a loop in the function at `depth` by the calls that lead to it, but not their rounds.
    pub(super) fn loop_key(&self, depth: usize, header: BlockId) -> u64 {
        let frames = &self.path.state.frames;
        let calls =
            frames[..depth].iter().map(|frame| (frame.function, frame.block, frame.position));
        FxBuildHasher.hash_one((calls.collect_vec(), frames[depth].function, header))
    }

    fn is_rolled(&self, depth: usize, of: &Loop) -> bool {
        !of.has_rounds || self.facts.rolled.contains(&self.loop_key(depth, of.header))
    }

    /// Notes that the loops around the current instruction are worth unrolling.
    pub(super) fn note_allocation(&mut self) {
        for (depth, frame) in self.path.state.frames.clone().iter().enumerate() {
            for of in &self.outline(frame.function).nests[frame.block] {
                self.facts.allocating.insert(self.loop_key(depth, of.header));
            }
        }
    }

    /// Whether a run can come to the current context more than once.
    pub(super) fn may_repeat(&mut self) -> bool {
        (0..self.path.state.frames.len()).any(|depth| {
            let (function, block) =
                (self.path.state.frames[depth].function, self.path.state.frames[depth].block);
            self.facts.stacked.contains(&function)
                || self.outline(function).nests[block].iter().any(|of| self.is_rolled(depth, of))
        })
    }

    pub(super) fn jump(&mut self, target: BlockId) -> Outcome {
        self.set_phis(target)?;
        let outline = self.outline(self.path.state.frame().function);
        let (old, new) = (&outline.nests[self.path.state.frame().block], &outline.nests[target]);
        let common = old.iter().zip(new).take_while(|(a, b)| a == b).count();
        let frame = self.path.state.frame_mut();
        (frame.block, frame.position) = (target, 0);
        frame.rounds.truncate(common);
        frame.rounds.resize(new.len(), Round::default());
        match new.last().filter(|innermost| innermost.header == target) {
            Some(innermost) if common == new.len() => self.next_round(innermost),
            Some(innermost) if self.trial.is_none() => self.enter_loop(innermost)?,
            _ => {}
        }
        // The rounds of an unrolled loop come together where they leave it.
        let is_join = outline.joins.contains(target) || common < old.len();
        if is_join && !self.path.state.is_setting_up { self.join() } else { Ok(()) }
    }

    /// They all take their values at once.
    fn set_phis(&mut self, target: BlockId) -> Outcome {
        let (frame, mut values) = (self.path.state.frame().clone(), vec![]);
        for statement in &self.module.body(frame.function).blocks[target] {
            let Operation::Phi(sources) = &statement.operation else { break };
            let Some(source) = sources.iter().find(|source| source.0 == frame.block) else {
                return unsupported("a `phi` without a value for this path");
            };
            values.push((statement.result, self.words(&source.1)?));
        }
        values.into_iter().for_each(|(register, words)| self.set_register(register, words));
        Ok(())
    }

    /// Unrolling goes on for as long as constants decide whether there is another round.
    fn next_round(&mut self, of: &Loop) {
        let (depth, is_setting_up) = (self.path.state.depth(), self.path.state.is_setting_up);
        let round = self.path.state.frame_mut().rounds.last_mut().expect("it is in the loop");
        round.in_set_up += usize::from(is_setting_up);
        let (number, is_foreseen) = (round.number, std::mem::take(&mut round.is_foreseen));
        if is_setting_up || self.is_rolled(depth, of) {
            return;
        }
        let others = self
            .path
            .state
            .frames
            .iter()
            .flat_map(|frame| &frame.rounds)
            .map(|round| usize::from(round.number) + 1);
        let copies =
            others.fold(1, usize::saturating_mul) / (usize::from(number) + 1) * usize::from(number);
        let is_allocating = self.facts.allocating.contains(&self.loop_key(depth, of.header));
        if is_foreseen
            && if is_allocating { number < MOST_ALLOCATING_ROUNDS } else { copies < MOST_COPIES }
            && self.pass.points.len() < MANY_POINTS
            && self.has_changed_constant()
        {
            self.path.state.frame_mut().rounds.last_mut().expect("it is in the loop").number += 1;
        } else {
            self.facts.rolled.insert(self.loop_key(depth, of.header));
            self.pass.is_outdated = true;
        }
    }

    /// Whether the round that is ending has changed anything that was constant at its start.
    fn has_changed_constant(&self) -> bool {
        let state = &self.path.state;
        self.pass.points.get(&(state.thread, state.context(), state.atomic_depth)).is_none_or(
            |start| {
                let mut constants =
                    start.state.slots.iter().filter(|slot| slot.1.as_constant().is_some());
                constants.any(|(slot, word)| state.slots.get(slot).is_some_and(|now| now != word))
            },
        )
    }

    pub(super) fn switch(
        &mut self,
        value: &Typed,
        cases: &[(u64, BlockId)],
        default: BlockId,
    ) -> Outcome {
        let word = self.word(value)?;
        if let Some(constant) = word.as_constant() {
            if value.register().is_some() {
                self.foresee(cases.iter().map(|case| case.1).chain([default]));
            }
            return self
                .jump(cases.iter().find(|case| case.0 == constant).map_or(default, |case| case.1));
        }
        self.commit()?;
        let (mut arms, mut others) = (vec![], vec![]);
        for &(case, target) in cases {
            let is_case = word.test(BinaryOp::Eq, case);
            if is_case.as_constant() != Some(0) {
                arms.push((is_case.condition(), target));
                others.push(is_case.not().condition());
            }
        }
        if !word.values.is_complete() || others.len() < word.values.known().len() {
            arms.push((Expr::all(others), default));
        }
        for (condition, target) in arms.into_iter().rev() {
            self.branch(|this| {
                this.emit_glue(Instruction::Await(condition.clone()));
                this.refine(&condition)?;
                this.jump(target)
            })?;
        }
        Err(Halt::Ended)
    }

    /// Notes that a constant has decided a test which could have left loops for one of `targets`.
    fn foresee(&mut self, targets: impl Iterator<Item = BlockId>) {
        let (frame, depth) = (self.path.state.frame().clone(), self.path.state.depth());
        let (outline, function) = (self.outline(frame.function), self.module.body(frame.function));
        // A failed assertion is no end that bounds a loop.
        let goes_on = |&target: &BlockId| {
            !matches!(
                function.blocks[target].last().map(|last| &last.operation),
                Some(Operation::Unreachable)
            )
        };
        for target in targets.filter(goes_on) {
            for (level, of) in outline.nests[frame.block].iter().enumerate() {
                if !outline.nests[target].contains(of) && !self.is_rolled(depth, of) {
                    self.path.state.frame_mut().rounds[level].is_foreseen = true;
                }
            }
        }
    }

    /// If `condition` is about one local, drops the values of that local for which it is false.
    pub(super) fn refine(&mut self, condition: &Expr) -> Outcome {
        let mut locals = vec![];
        condition.for_each_read(&mut |location| locals.push(location.base));
        let Ok(local) = locals.into_iter().all_equal_value() else { return Ok(()) };
        let (bits, signed) = (self.pass.locals[local].bits, self.pass.locals[local].is_signed);
        let holds = |value: u64| {
            condition.evaluate(&mut Only(UnaryOp::Wrap { bits, signed }.apply(value.into())))
                != Ok(0)
        };
        let is_local = |word: &&mut Word| word.bits == bits && word.as_local() == Some(local);
        for word in self.path.state.slots.values_mut().filter(is_local) {
            let values = word.values.filtered(holds);
            if values.is_empty() {
                return Err(Halt::Ended);
            }
            *word = word.among(values);
        }
        Ok(())
    }
}

/// Gives every variable one value.
struct Only(Value);

impl Valuation for Only {
    type Error = Undefined;

    fn self_index(&self) -> Value {
        self.0
    }

    fn read(&mut self, _: &Location) -> Result<Value, Undefined> {
        Ok(self.0)
    }
}
