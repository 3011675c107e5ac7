//! A circuit in AIGER, binary or ASCII, whose one output is a violation.
//!
//! Invariant: every latch starts at 0, since tools disagree on other initial values. A bit that
//! starts at 1 is stored negated, and one that starts at any value is an input in the first step.

use super::instance::Instance;
use super::{MOST_NODES, too_large};
use crate::budget::{Budget, Stop};
use crate::formula::{Aig, Circuit, Gate, Lit, Names, Representation};

/// The nodes are the inputs, then the latches, then the gates.
#[derive(Default)]
struct Netlist {
    aig: Aig,
    inputs: Vec<String>,
    /// Each name, with the next value.
    latches: Vec<(String, Lit)>,
}

pub fn write(
    instance: &Instance,
    representation: Representation,
    is_binary: bool,
    budget: &Budget,
) -> Result<Vec<u8>, Stop> {
    let mut circuit = Circuit::new(&instance.encoded.system, representation, budget)?;
    let violation = circuit.lit(instance.encoded.violation)?;
    if circuit.aig().node_count() > MOST_NODES {
        return Err(too_large());
    }
    let (netlist, output) = Netlist::of(&circuit, violation);
    let legend = format!(
        "`name#i` is bit i of an integer, and `!name` is stored negated. {}",
        representation.legend()
    );
    let mut bytes = netlist.spell(output, is_binary);
    bytes.extend(format!("c\n{}", instance.header("", &legend)).bytes());
    Ok(bytes)
}

impl Netlist {
    /// The part of `circuit` that can influence `output`, and the output's literal there.
    fn of(circuit: &Circuit, output: Lit) -> (Netlist, Lit) {
        let is_relevant = circuit.cone_of_influence(output);
        let (mut netlist, mut names) = (Netlist::default(), Names::new(&circuit.system.terms));
        let mut copies = vec![None; is_relevant.len()];
        for (variable, bits) in &circuit.variables()[circuit.system.states.len()..] {
            for (position, bit) in
                bits.iter().enumerate().filter(|(_, bit)| is_relevant[bit.node()])
            {
                copies[bit.node()] = Some(netlist.aig.free());
                netlist.inputs.push(names.of_bit(*variable, position));
            }
        }
        let latches = circuit.latches.iter().filter(|latch| is_relevant[latch.current.node()]);
        let latches: Vec<_> = latches.map(|latch| (latch, netlist.aig.free())).collect();
        // A latch with a free initial value needs a flag that tells the first step from the others.
        // The flag is also added to a circuit without latches, which ABC would refuse.
        let needs_flag = latches.is_empty()
            || latches.iter().any(|latch| latch.0.initial.as_constant().is_none());
        let started = if needs_flag { netlist.aig.free() } else { Lit::TRUE };

        // Initial values depend on inputs alone, so their gates are copied first, and the gates
        // over latches once each latch has its literal.
        netlist.copy_gates(circuit.aig(), &is_relevant, &mut copies);
        for &(latch, stored) in &latches {
            copies[latch.current.node()] = Some(match latch.initial.as_constant() {
                Some(is_set) => stored.negated_if(is_set),
                None => netlist.aig.ite(
                    started,
                    stored,
                    copy(&copies, latch.initial).expect("made of inputs"),
                ),
            });
        }
        netlist.copy_gates(circuit.aig(), &is_relevant, &mut copies);
        for (latch, _) in latches {
            let is_negated = latch.initial == Lit::TRUE;
            let name = names.of_bit(circuit.system.states[latch.state].current, latch.position);
            let next = copy(&copies, latch.next).expect("relevant").negated_if(is_negated);
            netlist.latches.push((if is_negated { format!("!{name}") } else { name }, next));
        }
        netlist.latches.extend(needs_flag.then(|| ("(started)".into(), Lit::TRUE)));
        (netlist, copy(&copies, output).expect("relevant"))
    }

    /// Copies each relevant gate whose operands have copies.
    fn copy_gates(&mut self, source: &Aig, is_relevant: &[bool], copies: &mut [Option<Lit>]) {
        copies[0] = Some(Lit::FALSE);
        for node in (0..source.node_count()).filter(|&node| is_relevant[node]) {
            if let Gate::And(a, b) = source.gate(node) {
                copies[node] =
                    copy(copies, a).zip(copy(copies, b)).map(|(a, b)| self.aig.and(a, b));
            }
        }
    }

    fn spell(&self, output: Lit, is_binary: bool) -> Vec<u8> {
        let (inputs, latches, nodes) =
            (self.inputs.len(), self.latches.len(), self.aig.node_count() - 1);
        let format = if is_binary { "aig" } else { "aag" };
        let mut text =
            format!("{format} {nodes} {inputs} {latches} 1 {}\n", nodes - inputs - latches);
        text.extend((1..=inputs).filter(|_| !is_binary).map(|node| format!("{}\n", 2 * node)));
        for (node, (_, next)) in (inputs + 1..).zip(&self.latches) {
            text.extend((!is_binary).then(|| format!("{} ", 2 * node)));
            text += &format!("{}\n", next.code());
        }
        let mut bytes = (text + &format!("{}\n", output.code())).into_bytes();
        for node in 0..=nodes {
            match self.aig.gate(node) {
                Gate::And(low, high) if is_binary => {
                    push_number(&mut bytes, 2 * node - high.code());
                    push_number(&mut bytes, high.code() - low.code());
                }
                Gate::And(low, high) => {
                    bytes.extend(format!("{} {} {}\n", 2 * node, high.code(), low.code()).bytes())
                }
                Gate::False | Gate::Free(_) => {}
            }
        }
        let inputs = self.inputs.iter().enumerate().map(|(at, name)| format!("i{at} {name}\n"));
        let latches =
            self.latches.iter().enumerate().map(|(at, (name, _))| format!("l{at} {name}\n"));
        bytes.extend(
            inputs.chain(latches).chain(["o0 (violation)\n".into()]).flat_map(String::into_bytes),
        );
        bytes
    }
}

fn copy(copies: &[Option<Lit>], lit: Lit) -> Option<Lit> {
    Some(copies[lit.node()]?.negated_if(lit.is_negated()))
}

/// Seven bits a byte, from the lowest; the top bit says that more follow.
fn push_number(bytes: &mut Vec<u8>, mut number: usize) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}
