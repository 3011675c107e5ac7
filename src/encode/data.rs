//! A value of a data type in finitely many state variables.
//!
//! Invariant: a capacity of k holds every value that k operations can produce. An operation that
//! needs more room reports an overflow instead of happening. Unused room holds zeros.

use std::collections::BTreeMap;

use crate::budget::{Budget, Stop};
use crate::data::{DataOp, DataType, Symbol};
use crate::formula::{System, Term, Terms};
use crate::program::{Range, Value};

const MOST_VARIABLES: usize = 1 << 15;

pub struct DataState {
    data: DataType,
    capacity: Value,
    /// A stack or channel is its length, then its elements from the one that leaves next. A
    /// multi-stack is its stacks in order, and a net its places.
    variables: Vec<Term>,
    initial: Vec<Value>,
}

/// The effect of whichever operation is chosen, if any.
pub struct DataStep {
    pub enabled: Term,
    pub overflows: Term,
    next: BTreeMap<usize, Term>,
}

/// The effect of one operation.
struct Effect {
    enabled: Term,
    /// The result is within the capacity.
    fits: Term,
    /// New values, by the position of the variable.
    updates: Vec<(usize, Term)>,
}

impl DataState {
    pub fn declare(
        system: &mut System,
        name: &str,
        data: &DataType,
        capacity: u64,
    ) -> Result<DataState, Stop> {
        let capacity = capacity.clamp(1, 1 << 58) as Value;
        let too_large = || {
            Stop::GaveUp(format!(
                "the data of {name} is too large to encode with room for {capacity} operations"
            ))
        };
        // A layout lists the range and initial value of each variable. That of a stack is its length
        // and then room for its elements, of which `length` are there at first.
        let stack_of = |element: Vec<(Range, Value)>, length: Value| {
            let room = (capacity + length) as usize;
            if room.saturating_mul(element.len()) > MOST_VARIABLES {
                return Err(too_large());
            }
            let initially = |at| {
                element
                    .iter()
                    .map(move |&(range, value)| (range, if at < length { value } else { 0 }))
            };
            let elements = (0..room as Value).flat_map(initially);
            Ok([(Range::new(0, room as Value), length)]
                .into_iter()
                .chain(elements)
                .collect::<Vec<_>>())
        };
        let word = || stack_of(vec![(Range::indices(data.symbols().len()), 0)], 0);
        let nest =
            |order: usize, bottom| (1..order).try_fold(bottom, |element, _| stack_of(element, 1));
        let layout = match data {
            DataType::Counter { order, .. } => nest(*order, vec![(Range::new(0, capacity), 0)])?,
            DataType::Stack { order, .. } => nest(*order, word()?)?,
            DataType::MultiStack { stacks, .. } => word()?.repeat(*stacks),
            DataType::LossyChannel { .. } => word()?,
            DataType::Net(net) => {
                // A place needs room for its initial tokens and the most that each firing adds.
                let mut gain = vec![0; net.places.len()];
                for &(place, tokens) in
                    net.transitions.iter().flat_map(|transition| &transition.gives)
                {
                    gain[place] = tokens.max(gain[place]);
                }
                let places = net.places.iter().zip(gain).map(|(place, gain)| {
                    let most = gain.saturating_mul(capacity as u64).saturating_add(place.initial);
                    (most < 1 << 58).then(|| (Range::new(0, most as Value), place.initial as Value))
                });
                places.collect::<Option<_>>().ok_or_else(too_large)?
            }
            DataType::Custom(_) => {
                return Err(Stop::GaveUp(
                    "a user-defined data type has no symbolic encoding".into(),
                ));
            }
        };
        let declared = layout.iter().enumerate();
        let variables = declared.map(|(at, &(range, value))| {
            system.state(format!("{name}.data[{at}]"), Some(range), Some(value))
        });
        let (variables, initial) =
            (variables.collect(), layout.iter().map(|entry| entry.1).collect());
        Ok(DataState { data: data.clone(), capacity, variables, initial })
    }

    /// `operations` says when each is chosen; at most one is.
    pub fn step(
        &self,
        t: &Terms,
        operations: &BTreeMap<DataOp, Term>,
        budget: &Budget,
    ) -> Result<DataStep, Stop> {
        let (mut enabled, mut overflows, mut next) = (vec![], vec![], BTreeMap::new());
        for (&op, &chosen) in operations {
            budget.check()?;
            let effect = self.effect(t, op);
            enabled.push(t.implies(chosen, t.and(effect.enabled, effect.fits)));
            overflows.push(t.all([chosen, effect.enabled, !effect.fits]));
            for (at, value) in effect.updates {
                let next = next.entry(at).or_insert(self.variables[at]);
                *next = t.ite(chosen, t.narrow(value, t.range(self.variables[at])), *next);
            }
        }
        Ok(DataStep { enabled: t.all(enabled), overflows: t.any(overflows), next })
    }

    pub fn commit(&self, system: &mut System, step: &DataStep, happens: Term) {
        for (&at, &next) in &step.next {
            system
                .set_next(self.variables[at], system.terms.ite(happens, next, self.variables[at]));
        }
    }

    pub fn reset_when(&self, system: &mut System, condition: Term) {
        for (&variable, &initial) in self.variables.iter().zip(&self.initial) {
            system.reset_when(variable, condition, system.terms.int(initial));
        }
    }

    fn effect(&self, t: &Terms, op: DataOp) -> Effect {
        let variables = &self.variables[..];
        match (&self.data, op) {
            (DataType::Counter { order, .. } | DataType::Stack { order, .. }, _) => {
                self.on_nested(t, variables, *order, op)
            }
            (
                _,
                DataOp::Push { stack, .. } | DataOp::Pop { stack, .. } | DataOp::IsEmpty { stack },
            ) => {
                let size = self.capacity as usize + 1;
                let effect =
                    on_stack(t, &variables[stack * size..][..size], op).shifted(stack * size);
                let earlier = (0..stack).filter(|_| matches!(op, DataOp::Pop { .. }));
                effect.needing(t, t.all(earlier.map(|earlier| t.is(variables[earlier * size], 0))))
            }
            (DataType::Net(net), DataOp::Fire { transition }) => {
                let transition = &net.transitions[transition];
                let amount = |tokens: u64| tokens.min(1 << 59) as Value;
                let mut change = BTreeMap::new();
                transition
                    .takes
                    .iter()
                    .for_each(|&(place, n)| *change.entry(place).or_insert(0) -= amount(n));
                transition
                    .gives
                    .iter()
                    .for_each(|&(place, n)| *change.entry(place).or_insert(0) += amount(n));
                let enabled = t.all(
                    transition
                        .takes
                        .iter()
                        .map(|&(place, n)| t.le(t.int(amount(n)), variables[place])),
                );
                let updates: Vec<_> = change
                    .into_iter()
                    .map(|(place, by)| (place, t.plus(variables[place], by)))
                    .collect();
                let fits = t.all(
                    updates
                        .iter()
                        .map(|&(place, new)| t.le(new, t.int(t.range(variables[place]).high))),
                );
                Effect { enabled, fits, updates }
            }
            (_, DataOp::Send { symbol }) => {
                let appended = (1..variables.len()).map(|at| {
                    (
                        at,
                        t.ite(
                            t.is(variables[0], at as Value - 1),
                            t.int(symbol as Value),
                            variables[at],
                        ),
                    )
                });
                let mut effect = grow(t, variables[0]);
                effect.updates.extend(appended);
                effect
            }
            (_, DataOp::Receive { symbol }) => receive(t, variables, symbol),
            _ => unreachable!("front ends allow only a type's own operations"),
        }
    }

    /// On a stack or counter of `own_order`. An operation of a lower order goes to its top element.
    fn on_nested(&self, t: &Terms, value: &[Term], own_order: usize, op: DataOp) -> Effect {
        if own_order == 1 {
            return on_stack(t, value, op);
        }
        let (length, element_size) = (value[0], (value.len() - 1) / (self.capacity as usize + 1));
        let top = &value[1..][..element_size];
        match op {
            DataOp::HasNoElement { order } if order == own_order => test(t.is(length, 0)),
            DataOp::Drop { order } if order == own_order => pop(t, value, element_size),
            DataOp::Copy { order } if order == own_order => {
                push(t, value, top).needing(t, !t.is(length, 0))
            }
            _ => self.on_nested(t, top, own_order - 1, op).shifted(1).needing(t, !t.is(length, 0)),
        }
    }
}

impl Effect {
    fn needing(self, t: &Terms, condition: Term) -> Effect {
        Effect { enabled: t.and(self.enabled, condition), ..self }
    }

    fn shifted(mut self, offset: usize) -> Effect {
        self.updates.iter_mut().for_each(|update| update.0 += offset);
        self
    }
}

/// On an order-1 stack. A counter is one that has a length and no elements.
fn on_stack(t: &Terms, value: &[Term], op: DataOp) -> Effect {
    match op {
        DataOp::Push { symbol, .. } => push(t, value, &[t.int(symbol as Value)]),
        DataOp::Pop { symbol, .. } => pop(t, value, 1)
            .needing(t, value.get(1).map_or(Term::TRUE, |&top| t.is(top, symbol as Value))),
        _ => test(t.is(value[0], 0)),
    }
}

fn test(enabled: Term) -> Effect {
    Effect { enabled, fits: Term::TRUE, updates: vec![] }
}

fn grow(t: &Terms, length: Term) -> Effect {
    let fits = t.lt(length, t.int(t.range(length).high));
    Effect { enabled: Term::TRUE, fits, updates: vec![(0, t.plus(length, 1))] }
}

fn push(t: &Terms, stack: &[Term], element: &[Term]) -> Effect {
    let mut effect = grow(t, stack[0]);
    effect.updates.extend((1..stack.len()).zip(element.iter().chain(&stack[1..]).copied()));
    effect
}

fn pop(t: &Terms, stack: &[Term], element_size: usize) -> Effect {
    let moved_up =
        (1..stack.len()).map(|at| (at, stack.get(at + element_size).copied().unwrap_or(t.int(0))));
    let updates = [(0, t.plus(stack[0], -1))].into_iter().chain(moved_up).collect();
    Effect { updates, ..test(!t.is(stack[0], 0)) }
}

/// Loses the messages in front of the first `symbol`, and takes that. Losing more can wait for a
/// later receive, so no choice is needed.
fn receive(t: &Terms, channel: &[Term], symbol: Symbol) -> Effect {
    let mut effect =
        Effect { updates: channel.iter().copied().enumerate().collect(), ..test(Term::FALSE) };
    // From the back, so that the first match overrides the others.
    for taken in (1..channel.len()).rev() {
        let is_there = t.le(t.int(taken as Value), channel[0]);
        let matches = t.and(is_there, t.is(channel[taken], symbol as Value));
        effect.enabled = t.or(effect.enabled, matches);
        for (at, value) in &mut effect.updates {
            let moved = || channel.get(*at + taken).copied().unwrap_or(t.int(0));
            *value = t.ite(
                matches,
                if *at == 0 { t.plus(channel[0], -(taken as Value)) } else { moved() },
                *value,
            );
        }
    }
    effect
}
