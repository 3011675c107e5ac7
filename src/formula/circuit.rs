//! A transition system in bits: latches and inputs over one and-inverter graph.
//!
//! Invariant: the latches are the first nodes after false. In a reachable state, the latches of
//! each state variable spell a value of its range.

use itertools::Itertools;

use super::{Aig, Blaster, Execution, Gate, Lit, Representation, System, Term};
use crate::budget::{Budget, Stop};
use crate::program::{BinaryOp, Value};

/// Up to this many one-hot bits exclude each other pair by pair, which needs no further gates.
const MOST_PAIRWISE_BITS: usize = 24;

pub struct Circuit<'a> {
    pub system: &'a System,
    pub latches: Vec<Latch>,
    representation: Representation,
    blaster: Blaster,
}

#[derive(Clone, Copy, Debug)]
pub struct Latch {
    pub current: Lit,
    pub next: Lit,
    /// A constant, or for a free initial value a function of inputs that are used only here.
    pub initial: Lit,
    /// An index into [`System::states`].
    pub state: usize,
    /// Which of that variable's bits this is.
    pub position: usize,
}

impl<'a> Circuit<'a> {
    pub fn new(
        system: &'a System,
        representation: Representation,
        budget: &Budget,
    ) -> Result<Circuit<'a>, Stop> {
        let t = &system.terms;
        let mut blaster = Blaster::new(t, representation, budget);
        let registers = system.states.iter().map(|state| blaster.register(state.current));
        let registers = registers.collect_vec();
        system.inputs.iter().try_for_each(|&input| blaster.lower(input))?;
        let mut latches = vec![];
        for (state, (variable, register)) in system.states.iter().zip(registers).enumerate() {
            budget.check()?;
            let sort = t.sort(variable.current);
            let initial = match variable.initial {
                Some(value) => t.constant_like(variable.current, value),
                None => t.variable(format!("start({})", t.name(variable.current)), sort),
            };
            let (initial, next) =
                (blaster.bits(initial, sort)?, blaster.bits(variable.next, sort)?);
            latches.extend(register.into_iter().enumerate().map(|(position, current)| Latch {
                current,
                next: next[position],
                initial: initial[position],
                state,
                position,
            }));
        }
        Ok(Circuit { system, latches, representation, blaster })
    }

    pub fn aig(&self) -> &Aig {
        self.blaster.aig()
    }

    /// Each variable with its free bits: the state variables, then the inputs.
    pub fn variables(&self) -> &[(Term, Vec<Lit>)] {
        self.blaster.variables()
    }

    pub fn lit(&mut self, term: Term) -> Result<Lit, Stop> {
        self.blaster.lit(term)
    }

    pub fn latch(&self, node: usize) -> Option<&Latch> {
        self.latches.get(node.checked_sub(1)?)
    }

    /// The next-state function of a latch's literal.
    pub fn primed(&self, lit: Lit) -> Lit {
        self.latches[lit.node() - 1].next.negated_if(lit.is_negated())
    }

    /// For each node, whether it can ever influence `root`.
    pub fn cone_of_influence(&self, root: Lit) -> Vec<bool> {
        let mut is_reached = vec![false; self.aig().node_count()];
        let mut pending = vec![root];
        while let Some(lit) = pending.pop() {
            if !std::mem::replace(&mut is_reached[lit.node()], true) {
                match (self.aig().gate(lit.node()), self.latch(lit.node())) {
                    (Gate::And(a, b), _) => pending.extend([a, b]),
                    (_, Some(latch)) => pending.extend([latch.next, latch.initial]),
                    _ => {}
                }
            }
        }
        is_reached
    }

    /// Literals that all hold exactly if the latches of a state variable spell a value.
    pub fn domain(&mut self, state: usize) -> Vec<Lit> {
        let (variable, bits) = self.variables()[state].clone();
        let Some(range) = self.system.terms.sort(variable) else { return vec![] };
        let aig = self.blaster.aig_mut();
        match self.representation.of(range) {
            Representation::Binary => {
                let mut bits = bits.into_iter();
                let mut bit = |_| bits.next().expect("as many as were registered");
                vec![super::binary::Binary::from_bits(range, &mut bit).is_within(aig, range)]
            }
            Representation::Order => {
                bits.windows(2).map(|pair| aig.or(pair[0], !pair[1])).collect()
            }
            Representation::OneHot if bits.len() <= MOST_PAIRWISE_BITS => {
                let some = aig.any(bits.clone());
                let pairs = bits.iter().tuple_combinations();
                pairs.map(|(&a, &b)| !aig.and(a, b)).chain([some]).collect()
            }
            Representation::OneHot => {
                let (mut earlier, mut conditions) = (Lit::FALSE, vec![]);
                for bit in bits {
                    conditions.push(!aig.and(earlier, bit));
                    earlier = aig.or(earlier, bit);
                }
                conditions.into_iter().chain([earlier]).collect()
            }
        }
    }

    /// What a latch's literal says about its state variable.
    pub fn meaning(&self, lit: Lit) -> Term {
        let (t, latch) = (&self.system.terms, self.latches[lit.node() - 1]);
        let (variable, bits) = &self.variables()[latch.state];
        let (variable, position) = (*variable, latch.position as Value);
        let is_set = match t.sort(variable).map(|range| (self.representation.of(range), range.low))
        {
            None => variable,
            Some((Representation::OneHot, low)) => t.is(variable, low + position),
            Some((Representation::Order, low)) => t.lt(t.int(low + position), variable),
            Some((Representation::Binary, ..0)) if latch.position + 1 == bits.len() => {
                t.lt(variable, t.int(0))
            }
            Some((Representation::Binary, _)) => t.le(
                t.int(1 << position),
                t.arithmetic(BinaryOp::Rem, variable, t.int(2 << position)),
            ),
        };
        is_set.negated_if(lit.is_negated())
    }

    /// The path on which the latches in `start` are set at first, and the inputs in each of `steps`
    /// are set in turn. Variables with an initial value have that.
    pub fn execution<'b>(
        &self,
        start: &[Lit],
        steps: impl Iterator<Item = &'b [Lit]>,
        budget: &Budget,
    ) -> Result<Execution, Stop> {
        let evaluate = |set: &[Lit]| {
            let mut nodes = vec![];
            self.aig().evaluate(&mut nodes, |node| set.binary_search(&Lit::of_node(node)).is_ok());
            nodes
        };
        let first = evaluate(start);
        let initial = self.system.states.iter().map(|state| {
            // Bits outside the cone of influence are left unset, so they may spell no value in range.
            let range = self.system.terms.range(state.current);
            let spelled = self.blaster.value(state.current, &first).clamp(range.low, range.high);
            state.initial.unwrap_or(spelled)
        });
        let inputs = steps.map(|set| {
            budget.check()?;
            let nodes = evaluate(set);
            Ok(self.system.inputs.iter().map(|&input| self.blaster.value(input, &nodes)).collect())
        });
        Ok(Execution { initial: initial.collect(), inputs: inputs.collect::<Result<_, Stop>>()? })
    }
}

#[cfg(test)]
mod tests {
    use itertools::iproduct;

    use super::*;
    use crate::program::Range;

    #[test]
    fn the_domain_and_the_meanings_agree_with_the_bits_of_each_value() {
        let representations =
            [Representation::Binary, Representation::OneHot, Representation::Order];
        let ranges =
            [(0, 1), (0, 5), (3, 6), (-3, 2), (-5, -2)].map(|(low, high)| Range::new(low, high));
        let budget = &Budget::default();
        for (representation, range) in iproduct!(representations, ranges) {
            let mut system = System::default();
            let x = system.state("x".into(), Some(range), None);
            let mut circuit = Circuit::new(&system, representation, budget).unwrap();
            let domain = circuit.domain(0);
            let bits = circuit.latches.iter().map(|latch| latch.current).collect_vec();
            let meanings = bits.iter().map(|&bit| circuit.meaning(bit)).collect_vec();
            let mut spelled = vec![];
            for set in bits.iter().copied().powerset() {
                let mut nodes = vec![];
                circuit.aig().evaluate(&mut nodes, |node| set.contains(&Lit::of_node(node)));
                if domain.iter().all(|lit| nodes[lit.node()] != lit.is_negated()) {
                    let execution = circuit.execution(&set, std::iter::empty(), budget).unwrap();
                    let check = |snapshot: &super::super::Snapshot| {
                        spelled.push(snapshot.value(x));
                        for (bit, &meaning) in bits.iter().zip(&meanings) {
                            assert_eq!(snapshot.holds(meaning), set.contains(bit));
                        }
                    };
                    system.simulate(&execution, system.terms.node_count(), budget, check).unwrap();
                }
            }
            spelled.sort_unstable();
            assert_eq!(spelled, range.values().collect_vec(), "{representation:?}");
        }
    }
}
