//! When just one thread has a data type, the states of a search that ignores the data form an
//! automaton over that type, which its exact procedure decides.
//!
//! Invariant: the reductions only reorder steps of different threads, so the automaton keeps every
//! sequence of data operations that leads to a violation within the buffer bound.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::task::Poll;

use super::{ForwardSearch, Link};
use crate::budget::{Budget, Resumable, Search, Stop, Turn};
use crate::data::{self, Automaton, Path};
use crate::engine::buffer_search::goals::Goals;
use crate::engine::buffer_search::thread_graph::{Access, ThreadGraph};
use crate::engine::buffer_search::witness::{Event, assemble};
use crate::tso::{MOST_STEPS, Outline, ThreadOutline, Witness};

pub struct Product {
    process: usize,
    automaton: Rc<Automaton>,
    /// One for each transition of the automaton.
    links: Vec<Link>,
    goals: Vec<data::Node>,
    /// The procedure for the data type, while it is at work on the automaton.
    procedure: Option<Resumable<'static, Vec<Option<Path>>>>,
}

impl Product {
    pub fn new(process: usize) -> Product {
        let automaton = Automaton { nodes: 1, transitions: vec![] };
        Product {
            process,
            automaton: Rc::new(automaton),
            links: vec![],
            goals: vec![],
            procedure: None,
        }
    }

    pub(super) fn add_step(&mut self, graph: &ThreadGraph, link: Link, to: u32) {
        let op = match link.event {
            Event::Take(id) => match graph.transitions[id as usize].access {
                Access::Data(op) => Some(op),
                _ => None,
            },
            Event::Flush => None,
        };
        let (from, to) = (link.from as usize, to as usize);
        let automaton = Rc::make_mut(&mut self.automaton);
        automaton.nodes = automaton.nodes.max(to + 1);
        automaton.transitions.push(data::Transition { from, op, to });
        self.links.push(link);
    }

    pub fn add_goal(&mut self, state: u32) {
        self.goals.push(state as usize);
    }
}

impl ForwardSearch<'_> {
    /// Decides the automaton built so far, if there is one. `None` if it has no violation.
    pub(super) fn solve_product(
        &mut self,
        graph: &mut ThreadGraph,
        goals: &Goals,
        turn: Turn,
        budget: &Budget,
    ) -> Result<Poll<Option<Witness>>, Stop> {
        let Some(product) = self.product.as_mut().filter(|p| !p.goals.is_empty()) else {
            return Ok(Poll::Ready(None));
        };
        let data = graph.program.processes[product.process].data.as_ref().expect("has data");
        let mut procedure = product.procedure.take().map(Ok).unwrap_or_else(|| {
            let (data, automaton) = (data.clone(), product.automaton.clone());
            let (goals, budget) = ([product.goals.clone()], budget.clone());
            Resumable::new(move || data::reach(&data, &automaton, &goals, &budget))
        })?;
        let Some(mut paths) = procedure.resume(&mut (), turn, budget)? else {
            product.procedure = Some(procedure);
            return Ok(Poll::Pending);
        };
        let Some(path) = paths.pop().flatten() else { return Ok(Poll::Ready(None)) };
        if path.len() > MOST_STEPS
            && !path.is_run(data, &product.automaton, &product.goals, budget)?
        {
            return Err(Stop::SelfCheckFailed(
                "a long run over the data type is not enabled".into(),
            ));
        }
        let product = self.product.take().expect("it was just used");
        Ok(Poll::Ready(Some(self.witness(graph, goals, &product, &path, budget)?)))
    }

    fn witness(
        &mut self,
        graph: &mut ThreadGraph,
        goals: &Goals,
        product: &Product,
        path: &Path,
        budget: &Budget,
    ) -> Result<Witness, Stop> {
        let mut recording = self.begin_recording(graph)?;
        if path.len() <= MOST_STEPS {
            let mut end = Automaton::START;
            for step in path.iter() {
                self.record(graph, &mut recording, product.links[step], budget)?;
                end = product.automaton.transitions[step].to;
            }
            self.end_recording(graph, goals, &mut recording, end as u32, budget)?;
            return Ok(Witness::Run(self.run_of(graph, recording)));
        }

        // Too long to write out: say how often the threads of each process take each edge.
        let mut counts = vec![BTreeMap::new(); graph.program.processes.len()];
        let mut tally = |graph: &ThreadGraph, events: &mut Vec<(usize, Event)>, times: u64| {
            for (_, event) in events.drain(..) {
                if let Event::Take(id) = event
                    && let transition = &graph.transitions[id as usize]
                    && let Some(edge) = transition.edge
                {
                    let count = counts[graph.process_of(transition.from)].entry(edge).or_insert(0);
                    *count = times.saturating_add(*count);
                }
            }
        };
        tally(graph, &mut recording.events, 1);
        for (step, times) in path.transition_counts() {
            self.record(graph, &mut recording, product.links[step], budget)?;
            tally(graph, &mut recording.events, times);
        }
        let outlines = counts.into_iter().enumerate().map(|(process, counts)| ThreadOutline {
            process,
            supplies: None,
            edge_counts: counts.into_iter().collect(),
        });
        let memory = assemble(graph, &[], recording.initial_values, []).memory;
        Ok(Witness::Outline(Outline { memory, order: vec![], threads: outlines.collect() }))
    }
}
