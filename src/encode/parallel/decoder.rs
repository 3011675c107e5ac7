//! From a path of the `parallel` encoding to a pivot run. Each slot becomes a provider, which has no
//! steps unless the slot has reached its goal.

use std::collections::BTreeMap;

use itertools::Itertools;

use super::precedence::{Point, Precedence};
use crate::budget::Stop;
use crate::encode::thread::ThreadStep;
use crate::encode::{Playback, values};
use crate::formula::Term;
use crate::pivot::{PivotRun, Provider, concretize};
use crate::program::CellId;
use crate::tso::{ThreadStart, Witness};

pub struct Slot {
    pub process: usize,
    pub locals: Vec<Term>,
    pub step: ThreadStep,
    pub moves: Term,
    pub reached: Term,
}

pub struct Decoder {
    pub memory: Vec<Term>,
    pub precedence: Precedence,
    pub opened_at: BTreeMap<Point, CellId>,
    pub never_opened: Vec<CellId>,
    pub slots: Vec<Slot>,
    /// The slots of each target, and each slot that fails.
    pub violations: Vec<Vec<usize>>,
}

impl Decoder {
    pub(in crate::encode) fn decode(&self, playback: &Playback) -> Result<Witness, Stop> {
        let Playback { first, last, budget, .. } = playback;
        let start = |slot: &Slot| ThreadStart {
            process: slot.process,
            locals: values(first, &slot.locals),
        };
        let mut providers = self
            .slots
            .iter()
            .map(|slot| Provider { start: start(slot), steps: vec![] })
            .collect_vec();
        playback.for_each_step(|snapshot| {
            for (slot, provider) in self.slots.iter().zip(&mut providers) {
                if last.holds(slot.reached) && snapshot.holds(slot.moves) {
                    provider.steps.extend(slot.step.decode(snapshot));
                }
            }
        })?;
        let is_met = |culprits: &&Vec<usize>| {
            culprits.iter().all(|&slot| last.holds(self.slots[slot].reached))
        };
        let culprits =
            self.violations.iter().find(is_met).expect("the playback ends in a violation").clone();
        let points = self.precedence.linearize(last).into_iter();
        let order = points
            .filter_map(|point| self.opened_at.get(&point))
            .chain(&self.never_opened)
            .copied()
            .collect();
        concretize(
            &PivotRun { memory: values(first, &self.memory), order, providers, culprits },
            budget,
        )
    }
}
