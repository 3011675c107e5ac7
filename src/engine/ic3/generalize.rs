//! Turns a blocked cube into a short lemma by dropping literals, and blocks the counterexamples to
//! generalisation (CTGs) that stand in the way (Hassan, Bradley and Somenzi, 2013).
//!
//! A cube is *blocked* at a level if it has no initial state, and no state of the frame before steps
//! into it from outside.
//!
//! Invariant: every cube that is learned is blocked at its level.

use super::frames::Frames;
use super::lifting::{Lifted, Lifter};
use super::problem::Problem;
use crate::budget::Stop;
use crate::formula::Lit;

/// How many CTGs are blocked for the sake of one cube, before that is made smaller instead.
const MOST_CTGS: usize = 3;
const ACTIVITY_DECAY: f32 = 0.99;

pub struct Learner<'a> {
    problem: &'a Problem<'a>,
    pub frames: Frames<'a>,
    lifter: Lifter<'a>,
    /// Per latch's node, how often recent lemmas mention it.
    activity: Vec<f32>,
}

impl<'a> Learner<'a> {
    pub fn new(problem: &'a Problem<'a>) -> Learner<'a> {
        let activity = vec![0.0; problem.circuit.latches.len() + 1];
        Learner { problem, frames: Frames::new(problem), lifter: Lifter::new(problem), activity }
    }

    /// A cube of bad states that meets the last frame, if there is one.
    pub fn bad_cube(&mut self) -> Result<Option<Lifted>, Stop> {
        let (bad, oracle) =
            (std::iter::once(self.problem.bad), self.frames.oracle(self.frames.last()));
        Ok(oracle.admits(bad.clone(), None)?.then(|| self.lifter.lift(oracle, bad)))
    }

    /// If `cube` is blocked at `level`, a sorted part of it that also is.
    pub fn blocked_part(&mut self, level: usize, cube: &[Lit]) -> Result<Option<Vec<Lit>>, Stop> {
        // A solver's core tends to keep its first assumptions, so the most active literals go first.
        let mut cube = cube.to_vec();
        cube.sort_by(|a, b| self.activity[b.node()].total_cmp(&self.activity[a.node()]));
        self.frames.core(level - 1, &cube)
    }

    /// Just after `cube` was found not to be blocked at `level`: states that step into it.
    pub fn predecessor(&mut self, level: usize, cube: &[Lit]) -> Lifted {
        let goals = cube.iter().map(|&lit| self.problem.circuit.primed(lit));
        self.lifter.lift(self.frames.answer(level - 1), goals)
    }

    /// Learns a lemma from a sorted cube that is blocked at `level`, and returns its last frame.
    pub fn learn(
        &mut self,
        mut level: usize,
        cube: Vec<Lit>,
        blocks_ctgs: bool,
    ) -> Result<usize, Stop> {
        let mut cube = self.shorten(level, cube, blocks_ctgs)?;
        while level < self.frames.last()
            && let Some(part) = self.blocked_part(level + 1, &cube)?
        {
            (level, cube) = (level + 1, part);
        }
        self.activity.iter_mut().for_each(|activity| *activity *= ACTIVITY_DECAY);
        cube.iter().for_each(|lit| self.activity[lit.node()] += 1.0);
        self.frames.exclude(1, level, cube.into());
        Ok(level)
    }

    /// Drops literals from a blocked cube for as long as it stays blocked, the least active first.
    fn shorten(
        &mut self,
        level: usize,
        mut cube: Vec<Lit>,
        blocks_ctgs: bool,
    ) -> Result<Vec<Lit>, Stop> {
        // A lemma of the frame before that covers the cube is tried first, and its literals are never
        // dropped: lemmas that repeat across frames are the likeliest to become inductive.
        let parent = self.frames.subsuming(level - 1, &cube).min_by_key(|parent| parent.len());
        let mut kept = parent.map_or(vec![], |parent| parent.to_vec());
        if (1..cube.len()).contains(&kept.len())
            && let Some(part) = self.blocked_part(level, &kept)?
        {
            return Ok(part);
        }
        let mut order = cube.clone();
        order.sort_by(|a, b| self.activity[a.node()].total_cmp(&self.activity[b.node()]));
        for lit in order {
            if kept.contains(&lit) || !cube.contains(&lit) {
                continue;
            }
            let candidate = cube.iter().copied().filter(|&other| other != lit).collect();
            match self.blocked_within(level, candidate, &kept, blocks_ctgs)? {
                Some(shorter) => cube = shorter,
                None => kept.push(lit),
            }
        }
        Ok(cube)
    }

    /// Looks for a blocked part of `cube` that has all the `kept` literals: the `ctgDown` procedure.
    fn blocked_within(
        &mut self,
        level: usize,
        mut cube: Vec<Lit>,
        kept: &[Lit],
        blocks_ctgs: bool,
    ) -> Result<Option<Vec<Lit>>, Stop> {
        let mut ctgs = 0;
        while !self.problem.meets_initial(&cube) {
            if let Some(part) = self.blocked_part(level, &cube)? {
                return Ok(Some(part));
            }
            // Some state steps into the cube. Block that state in the frame before, if possible.
            let model = self.frames.answer(level - 1);
            let (shared, lost): (Vec<_>, Vec<_>) =
                cube.iter().partition(|&&lit| model.is_true(lit));
            if blocks_ctgs && level > 1 && ctgs < MOST_CTGS {
                let ctg = self.predecessor(level, &cube).cube;
                if !self.problem.meets_initial(&ctg)
                    && let Some(part) = self.blocked_part(level - 1, &ctg)?
                {
                    self.learn(level - 1, part, false)?;
                    ctgs += 1;
                    continue;
                }
            }
            // Otherwise widen the cube to take the state in, by dropping the literals it falsifies.
            if lost.iter().any(|lit| kept.contains(lit)) {
                break;
            }
            (cube, ctgs) = (shared, 0);
        }
        Ok(None)
    }
}
