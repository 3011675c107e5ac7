//! The frames: for each i, lemmas that hold in every state reachable within i steps.
//!
//! Invariant: frame 0 is the initial states. A lemma is kept as the cube that it excludes, in the
//! last frame where it is known to hold, and is part of every frame from 1 up to there.

use std::rc::Rc;

use fixedbitset::FixedBitSet;

use super::definitions::is_subset;
use super::oracle::Oracle;
use super::problem::Problem;
use crate::budget::Stop;
use crate::formula::Lit;

/// Sorted literals of latches.
pub type Cube = Rc<[Lit]>;

struct Lemma {
    cube: Cube,
    /// A bit per literal, modulo 64, to rule out most subset tests at once.
    signature: u64,
    counterexample: Option<PushCounterexample>,
}

/// A state of a lemma's frame that steps into its cube. Until some new lemma excludes that state,
/// there is no point in asking again whether the lemma can be pushed to the next frame.
struct PushCounterexample {
    set_latches: FixedBitSet,
    /// How many cubes of the frame's history it has been compared with.
    survived: usize,
}

#[derive(Default)]
struct Frame<'a> {
    lemmas: Vec<Lemma>,
    /// Every cube that has been excluded from this frame, in order.
    history: Vec<Cube>,
    /// The frame's solver, and how many cubes of the history have been added to it.
    oracle: Option<(Oracle<'a>, usize)>,
}

pub struct Frames<'a> {
    problem: &'a Problem<'a>,
    frames: Vec<Frame<'a>>,
}

fn signature(cube: &[Lit]) -> u64 {
    cube.iter().fold(0, |bits, lit| bits | 1 << (lit.code() % 64))
}

impl<'a> Frames<'a> {
    pub fn new(problem: &'a Problem<'a>) -> Frames<'a> {
        Frames { problem, frames: vec![Frame::default()] }
    }

    pub fn last(&self) -> usize {
        self.frames.len() - 1
    }

    pub fn extend(&mut self) {
        self.frames.push(Frame::default());
    }

    /// The cubes of all lemmas that hold in a frame other than 0.
    pub fn cubes(&self, level: usize) -> impl Iterator<Item = &[Lit]> {
        self.frames[level..].iter().flat_map(|frame| &frame.lemmas).map(|lemma| &*lemma.cube)
    }

    /// The frame's solver, ready for a question.
    pub fn oracle(&mut self, level: usize) -> &mut Oracle<'a> {
        if self.frames[level].oracle.as_ref().is_none_or(|(oracle, _)| oracle.should_restart()) {
            let mut oracle = Oracle::new(self.problem);
            match level {
                0 => self.problem.initial.iter().for_each(|&lit| oracle.add([lit])),
                _ => self.cubes(level).for_each(|cube| oracle.add(cube.iter().map(|&lit| !lit))),
            }
            self.frames[level].oracle = Some((oracle, self.frames[level].history.len()));
        }
        let Frame { history, oracle, .. } = &mut self.frames[level];
        let (oracle, told) = oracle.as_mut().expect("just made");
        for cube in &history[std::mem::replace(told, history.len())..] {
            oracle.add(cube.iter().map(|&lit| !lit));
        }
        oracle
    }

    /// The frame's solver as it is, so that the model of its last question can be read.
    pub fn answer(&self, level: usize) -> &Oracle<'a> {
        &self.frames[level].oracle.as_ref().expect("asked before").0
    }

    /// The relative induction query: whether no state of frame `level` outside `cube` steps into it.
    /// If so, returns the sorted literals of the unsatisfiable core, still with no initial state.
    pub fn core(&mut self, level: usize, cube: &[Lit]) -> Result<Option<Vec<Lit>>, Stop> {
        self.ask(level, cube, Some(cube))
    }

    fn ask(
        &mut self,
        level: usize,
        cube: &[Lit],
        excluded: Option<&[Lit]>,
    ) -> Result<Option<Vec<Lit>>, Stop> {
        let (problem, oracle) = (self.problem, self.oracle(level));
        if oracle.admits(cube.iter().map(|&lit| problem.circuit.primed(lit)), excluded)? {
            return Ok(None);
        }
        let needed = cube.iter().filter(|&&lit| oracle.is_in_core(problem.circuit.primed(lit)));
        let mut core: Vec<_> = needed.copied().collect();
        if problem.meets_initial(&core) {
            core.extend(cube.iter().find(|&&lit| problem.excludes_initial(lit)));
        }
        core.sort_unstable();
        Ok(Some(core))
    }

    /// The last frame, from `level` on, in which a single lemma excludes all of a sorted cube.
    pub fn last_excluding(&self, level: usize, cube: &[Lit]) -> Option<usize> {
        (level..self.frames.len()).rev().find(|&level| self.subsuming(level, cube).next().is_some())
    }

    /// The lemmas that end at `level` and exclude all of a sorted cube.
    pub fn subsuming(&self, level: usize, cube: &[Lit]) -> impl Iterator<Item = &Cube> {
        let absent = !signature(cube);
        let candidates =
            self.frames[level].lemmas.iter().filter(move |lemma| lemma.signature & absent == 0);
        candidates.map(|lemma| &lemma.cube).filter(|own| is_subset(own, cube))
    }

    /// Excludes a sorted cube from the frames up to `level`. Those before `first` exclude it already.
    pub fn exclude(&mut self, first: usize, level: usize, cube: Cube) {
        if self.last_excluding(level, &cube).is_some() {
            return;
        }
        let (signature, mut first) = (signature(&cube), first);
        // Remove the lemmas that the new one subsumes. If it is there already in some frame, then
        // the solvers up to that frame know it.
        for at in (1..=level).rev() {
            let mut was_there = false;
            self.frames[at].lemmas.retain(|old| {
                let is_subsumed = signature & !old.signature == 0 && is_subset(&cube, &old.cube);
                was_there |= is_subsumed && old.cube.len() == cube.len();
                !is_subsumed
            });
            if was_there {
                first = first.max(at + 1);
                break;
            }
        }
        self.frames[first..=level].iter_mut().for_each(|frame| frame.history.push(cube.clone()));
        self.frames[level].lemmas.push(Lemma { cube, signature, counterexample: None });
    }

    /// Pushes each lemma to the last frame in which it holds. Returns a frame that then equals the
    /// next one, and so is an inductive invariant, if there is one.
    pub fn propagate(&mut self) -> Result<Option<usize>, Stop> {
        for level in 1..self.last() {
            let Frame { lemmas, history, .. } = &mut self.frames[level];
            let mut movable = vec![];
            for lemma in lemmas {
                lemma.counterexample.take_if(|counterexample| counterexample.is_gone(history));
                movable.extend(lemma.counterexample.is_none().then(|| lemma.cube.clone()));
            }
            movable.sort_by_key(|cube| cube.len());
            for cube in movable {
                self.try_to_push(level, &cube)?;
            }
            if self.frames[level].lemmas.is_empty() {
                return Ok(Some(level));
            }
        }
        Ok(None)
    }

    fn try_to_push(&mut self, level: usize, cube: &Cube) -> Result<(), Stop> {
        let lemmas = &self.frames[level].lemmas;
        let Some(at) = lemmas.iter().position(|lemma| Rc::ptr_eq(&lemma.cube, cube)) else {
            return Ok(());
        };
        if let Some(core) = self.ask(level, cube, None)? {
            self.frames[level].lemmas.remove(at);
            let first = if core.len() == cube.len() { level + 1 } else { 1 };
            self.exclude(first, level + 1, core.into());
        } else {
            let latches = self.problem.circuit.latches.iter().map(|latch| latch.current);
            let set_latches =
                latches.filter(|&lit| self.answer(level).is_true(lit)).map(Lit::node).collect();
            let frame = &mut self.frames[level];
            frame.lemmas[at].counterexample =
                Some(PushCounterexample { set_latches, survived: frame.history.len() });
        }
        Ok(())
    }
}

impl PushCounterexample {
    fn is_gone(&mut self, history: &[Cube]) -> bool {
        let news = &history[std::mem::replace(&mut self.survived, history.len())..];
        let has = |lit: &Lit| self.set_latches.contains(lit.node()) != lit.is_negated();
        news.iter().any(|cube| cube.iter().all(has))
    }
}
