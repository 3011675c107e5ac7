//! When just one thread has a data type, the states of a search that ignores the data form an
//! automaton over that type, which its exact procedure decides.
//!
//! Invariant: the reductions only reorder steps of different threads, so the automaton keeps every
//! sequence of data operations that leads to a violation within the buffer bound.

use std::collections::BTreeMap;

use super::{Link, Progress, Search};
use crate::budget::{Budget, Stop};
use crate::data::{self, Automaton, Path};
use crate::engine::fixed::goals::Goals;
use crate::engine::fixed::threads::{Access, Threads};
use crate::engine::fixed::witness::{Event, assemble};
use crate::tso::{MOST_STEPS, Outline, ThreadOutline, Witness};

pub struct Product {
    process: usize,
    automaton: Automaton,
    /// One for each transition of the automaton.
    links: Vec<Link>,
    goals: Vec<data::Node>,
    /// What the last attempt to decide the automaton was given.
    fuel: u64,
}

impl Product {
    pub fn new(process: usize) -> Product {
        let automaton = Automaton { nodes: 1, transitions: vec![] };
        Product { process, automaton, links: vec![], goals: vec![], fuel: 0 }
    }

    pub(super) fn add_step(&mut self, threads: &Threads, link: Link, to: u32) {
        let op = match link.event {
            Event::Take(id) => match threads.transitions[id as usize].access {
                Access::Data(op) => Some(op),
                _ => None,
            },
            Event::Flush => None,
        };
        let (from, to) = (link.from as usize, to as usize);
        self.automaton.nodes = self.automaton.nodes.max(to + 1);
        self.automaton.transitions.push(data::Transition { from, op, to });
        self.links.push(link);
    }

    pub fn add_goal(&mut self, state: u32) {
        self.goals.push(state as usize);
    }
}

impl Search {
    /// Decides the automaton built so far, if there is one. `None` if it has no violation.
    pub(super) fn solve_product(
        &mut self,
        threads: &mut Threads,
        goals: &Goals,
        work: u64,
        budget: &Budget,
    ) -> Result<Option<Progress>, Stop> {
        let Some(product) = self.product.as_mut().filter(|p| !p.goals.is_empty()) else {
            return Ok(None);
        };
        let data = threads.program.processes[product.process].data.as_ref().expect("has data");
        let least = work.max(16 * product.links.len() as u64);
        product.fuel = product.fuel.saturating_mul(4).max(least);
        let wanted = std::slice::from_ref(&product.goals);
        let fueled = budget.with_fuel(product.fuel);
        let mut paths = match data::reach(data, &product.automaton, wanted, &fueled) {
            Ok(paths) => paths,
            Err(Stop::GaveUp(_)) => return Ok(Some(Progress::Abandoned)),
            Err(Stop::Fuel) => {
                budget.check()?;
                self.work += product.fuel;
                return Ok(Some(Progress::Unfinished));
            }
            Err(stop) => return Err(stop),
        };
        product.fuel /= 4;
        let Some(path) = paths.pop().flatten() else { return Ok(None) };
        if path.len() > MOST_STEPS && !path.is_run(data, &product.automaton, &wanted[0], budget)? {
            return Err(Stop::SelfCheckFailed(
                "a long run over the data type is not enabled".into(),
            ));
        }
        let product = self.product.take().expect("it was just used");
        Ok(Some(Progress::Violation(self.witness(threads, goals, &product, &path, budget)?)))
    }

    fn witness(
        &mut self,
        threads: &mut Threads,
        goals: &Goals,
        product: &Product,
        path: &Path,
        budget: &Budget,
    ) -> Result<Witness, Stop> {
        let mut recording = self.begin_recording(threads)?;
        if path.len() <= MOST_STEPS {
            let mut end = Automaton::START;
            for step in path.iter() {
                self.record(threads, &mut recording, product.links[step], budget)?;
                end = product.automaton.transitions[step].to;
            }
            self.end_recording(threads, goals, &mut recording, end as u32, budget)?;
            return Ok(Witness::Run(self.run_of(threads, recording)));
        }

        // Too long to write out: say how often the threads of each process take each edge.
        let mut counts = vec![BTreeMap::new(); threads.program.processes.len()];
        let mut tally = |threads: &Threads, events: &mut Vec<(usize, Event)>, times: u64| {
            for (_, event) in events.drain(..) {
                if let Event::Take(id) = event
                    && let transition = &threads.transitions[id as usize]
                    && let Some(edge) = transition.edge
                {
                    let count =
                        counts[threads.process_of(transition.from)].entry(edge).or_insert(0);
                    *count = times.saturating_add(*count);
                }
            }
        };
        tally(threads, &mut recording.events, 1);
        for (step, times) in path.transition_counts() {
            self.record(threads, &mut recording, product.links[step], budget)?;
            tally(threads, &mut recording.events, times);
        }
        let outlines = counts.into_iter().enumerate().map(|(process, counts)| ThreadOutline {
            process,
            supplies: None,
            edge_counts: counts.into_iter().collect(),
        });
        let memory = assemble(threads, &[], recording.initial_values, []).memory;
        Ok(Witness::Outline(Outline { memory, order: vec![], threads: outlines.collect() }))
    }
}
