//! Decides which states are worth keeping as samples, as a fuzzer does by coverage.
//!
//! Lemmas speak of shared memory and a few threads, and compare values rather than name them. So a
//! state is new if two of its threads, with memory, look new when each wide value is reduced to how
//! it stands to its neighbours.

use std::hash::{BuildHasher, Hasher};

use rustc_hash::{FxBuildHasher, FxHashSet, FxHasher};

use super::State;
use crate::budget::{Budget, Stop};
use crate::engine::modular::families::Families;
use crate::engine::modular::protocol::{FieldId, Meaning, Protocol, SortId};
use crate::program::{Range, Value};

/// Differences beyond this all look the same.
const HORIZON: Value = 3;
/// Only this many elements of an array are looked at.
const MOST_ELEMENTS: usize = 8;

/// How the value of a field is reduced.
#[derive(Clone, Copy)]
enum Reduction {
    Exact,
    /// Relative to the threads of the pair.
    Thread,
    /// The distance from `base`, which is taken modulo `modulus`; or else from the ends of `range`.
    Near {
        base: Option<FieldId>,
        modulus: Option<Value>,
        range: Range,
        horizon: Value,
        period: Value,
    },
}

pub struct News {
    pub has_new_controls: bool,
    pub has_new_values: bool,
}

pub struct Novelty {
    /// The fields of each sort, and last those of none.
    fields: Vec<Vec<(FieldId, Reduction)>>,
    controls: FxHashSet<u64>,
    views: FxHashSet<u64>,
}

impl Novelty {
    pub fn new(protocol: &Protocol, families: &Families) -> Novelty {
        let layout = &protocol.layout;
        let mut fields = vec![vec![]; layout.sorts.len() + 1];
        for (id, field) in layout
            .fields
            .iter()
            .enumerate()
            .filter(|(_, field)| matches!(field.meaning, Meaning::Data | Meaning::Copy(_)))
        {
            let family = families.of(id);
            let is_global = |&other: &FieldId| {
                layout.fields[other].is_shared_data() && layout.fields[other].indexed_by.is_none()
            };
            let base = family.members.iter().copied().find(is_global).filter(|&base| base != id);
            let small = family
                .constants
                .iter()
                .filter(|constant| base.is_some() && constant.abs() <= 2 * MOST_ELEMENTS as Value);
            let horizon = small.fold(HORIZON, |horizon, constant| horizon.max(constant.abs() + 1));
            let period = family
                .periods
                .iter()
                .copied()
                .filter(|&period| base.is_none() && period <= 4)
                .max()
                .unwrap_or(1);
            let reduction = match family.threads {
                Some(_) => Reduction::Thread,
                None if field.range.size() <= 5 => Reduction::Exact,
                None => Reduction::Near {
                    base,
                    modulus: family.modulus,
                    range: field.range,
                    horizon,
                    period,
                },
            };
            let by_thread = field.indexed_by.filter(|&sort| layout.control(sort).is_some());
            fields[field.owner.or(by_thread).unwrap_or(layout.sorts.len())].push((id, reduction));
        }
        Novelty { fields, controls: FxHashSet::default(), views: FxHashSet::default() }
    }

    /// Hashes the reduced fields of one entity, or with `None` those of memory.
    fn hash(
        &self,
        protocol: &Protocol,
        state: &State,
        entity: Option<(SortId, usize)>,
        pair: [usize; 2],
        hasher: &mut FxHasher,
    ) {
        let layout = &protocol.layout;
        let (sort, position) = entity.unwrap_or((layout.sorts.len(), 0));
        let dead = protocol.automata.get(sort).map(|automaton| {
            let control = state.control(layout, sort, position);
            hasher.write_usize(control);
            &automaton.dead[control]
        });
        for &(id, reduction) in
            self.fields[sort].iter().filter(|field| dead.is_none_or(|dead| !dead.contains(field.0)))
        {
            let field = &layout.fields[id];
            let (owner, indices) = match field.owner {
                None if entity.is_some() => (0, position..position + 1),
                _ => (position, 0..state.shape.size(field.indexed_by).min(MOST_ELEMENTS)),
            };
            for value in indices.map(|index| state.get(id, owner, index)) {
                hasher.write_i64(match reduction {
                    Reduction::Exact => value,
                    Reduction::Thread => {
                        let [first, second] =
                            pair.map(|thread| value.cmp(&(thread as Value)) as Value);
                        if value == field.range.low.min(-1) || value == field.range.high {
                            9
                        } else {
                            3 * first + second
                        }
                    }
                    Reduction::Near { base: Some(base), modulus, horizon, .. } => {
                        let distance = value.wrapping_sub(state.get(base, 0, 0));
                        let nearest = |modulus: Value| {
                            if 2 * distance.abs() > modulus {
                                distance - modulus * distance.signum()
                            } else {
                                distance
                            }
                        };
                        modulus.map_or(distance, nearest).clamp(-horizon, horizon)
                    }
                    Reduction::Near { range, horizon, period, .. } => {
                        let is_at_top = range.high.saturating_sub(value) < horizon;
                        let near = if is_at_top {
                            value - range.high - 2 * horizon
                        } else {
                            value.clamp(-horizon, horizon)
                        };
                        4 * near + Value::from((value as i64).rem_euclid(period as i64))
                    }
                } as i64);
            }
        }
    }

    /// Looks at the pairs of threads that include the one that `moved`.
    pub fn observe(
        &mut self,
        protocol: &Protocol,
        state: &State,
        moved: (usize, usize),
        wants_values: bool,
        budget: &Budget,
    ) -> Result<News, Stop> {
        budget.make_room(&mut self.views)?;
        let layout = &protocol.layout;
        let mut news = News { has_new_controls: false, has_new_values: false };
        let own = (moved.0, state.control(layout, moved.0, moved.1));
        // How far a scan has come is not a relation between two threads, but leads to new ones.
        for &(id, _) in
            self.fields[moved.0].iter().filter(|field| matches!(field.1, Reduction::Thread))
        {
            if layout.fields[id].indexed_by.is_none() && !protocol.automata[moved.0].dead[own.1][id]
            {
                news.has_new_controls |= self.controls.insert(FxBuildHasher.hash_one((
                    own,
                    id,
                    state.get(id, moved.1, 0),
                )));
            }
        }
        for process in 0..protocol.automata.len() {
            for thread in 0..state.shape.sizes[process] {
                let is_itself = (process, thread) == moved;
                let controls = (own, process, state.control(layout, process, thread), is_itself);
                news.has_new_controls |= self.controls.insert(FxBuildHasher.hash_one(controls));
                if !wants_values {
                    continue;
                }
                let (mut hasher, pair) = (FxHasher::default(), [moved.1, thread]);
                hasher.write_usize(moved.0 << 8 | process << 1 | usize::from(is_itself));
                for entity in [None, Some(moved), Some((process, thread))] {
                    self.hash(protocol, state, entity, pair, &mut hasher);
                }
                if let Some(sort) = protocol.automata[process].snapshots {
                    let snapshots = state.snapshots(layout, sort, thread);
                    snapshots.first().into_iter().for_each(|&oldest| {
                        self.hash(protocol, state, Some((sort, oldest)), pair, &mut hasher)
                    });
                }
                news.has_new_values |= self.views.insert(hasher.finish());
            }
        }
        Ok(news)
    }
}
