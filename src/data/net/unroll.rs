//! Makes a real run from a path of the Karp-Miller search, by working out how often each
//! accelerated loop has to be repeated.
//!
//! The run is built from its end, keeping the least marking from which the rest can fire. Where a
//! place got ω, that marking says how many tokens are needed, and so how often the loop must go. A
//! run is returned only if the initial marking has all that is needed at the start.

use std::collections::BTreeMap;
use std::ops::Range;

use itertools::Itertools;

use super::slice::Slice;
use super::sparse::{Marking, Place, entry, side_by_side};
use crate::budget::{Budget, Stop};
use crate::data::automaton::Node;
use crate::data::path::{Path, Piece};
use crate::data::well_structured::WellStructured;
use crate::data::well_structured::graph::EdgeId;

/// An edge that fires `times` times in a row.
#[derive(Clone, Copy)]
pub struct Repeat {
    pub edge: EdgeId,
    pub times: u64,
}

/// A loop that can go again right after its last step, and raises places each time.
pub struct Pump {
    pub steps: Range<usize>,
    /// The places, with the tokens that they hold before the loop goes again.
    pub raised: Marking,
}

/// What a sequence of edges does to one place.
#[derive(Clone, Copy, Default)]
struct Effect {
    /// The tokens that it needs at its start, so as never to go below zero.
    hurdle: u64,
    change: i128,
}

impl Effect {
    /// `None` if a number overflows, here and below.
    fn then(self, next: Effect) -> Option<Effect> {
        let later = i128::from(next.hurdle).checked_sub(self.change)?;
        let hurdle = later.max(self.hurdle.into()).try_into().ok()?;
        Some(Effect { hurdle, change: self.change.checked_add(next.change)? })
    }

    /// For `times` of at least 1. The hurdle is highest in the first round or in the last.
    fn repeated(self, times: u64) -> Option<Effect> {
        let again = Effect { change: self.change.checked_mul(i128::from(times - 1))?, ..self };
        again.then(self)
    }
}

/// A stretch of the run that returns to its node, and without which the rest needs no more tokens,
/// is cut out if it has at most this many segments.
const LONGEST_DETOUR: usize = 256;

/// `pumps` are in the order in which they were found.
pub fn run(slice: &Slice, steps: &[Repeat], pumps: &[Pump], budget: &Budget) -> Result<Path, Stop> {
    let too_large = || Stop::GaveUp("a run of the net needs too many tokens to count".into());
    let Some(last) = steps.last() else { return Ok(Path::default()) };
    let end = Suffix { node: slice.graph.edges[last.edge].to, needed: vec![], segment: None };
    let mut unroller = Unroller { slice, suffixes: vec![end], pieces: vec![] };
    let mut pumps = pumps.iter().rev().peekable();
    for (index, &Repeat { edge, times }) in steps.iter().enumerate().rev() {
        budget.check()?;
        while let Some(Pump { steps: range, raised }) = pumps.next_if(|p| p.steps.end > index) {
            unroller.prepend_pump(&steps[range.clone()], raised).ok_or_else(too_large)?;
        }
        unroller.prepend(&[Repeat { edge, times: 1 }], times).ok_or_else(too_large)?;
    }
    if !slice.net.is_below(unroller.needed(), &slice.net.initial) {
        return Err(too_large());
    }
    let segments = unroller.suffixes.iter().rev().filter_map(|suffix| suffix.segment).collect();
    Ok(Path::from_pieces(unroller.pieces, segments))
}

struct Unroller<'a> {
    slice: &'a Slice,
    /// The empty one comes first, and each other is one segment longer than the one before.
    suffixes: Vec<Suffix>,
    pieces: Vec<Piece>,
}

/// An end of the run.
struct Suffix {
    node: Node,
    needed: Marking,
    /// The piece for its first segment, a step or a repeated loop.
    segment: Option<usize>,
}

impl Unroller<'_> {
    fn needed(&self) -> &Marking {
        &self.suffixes[self.suffixes.len() - 1].needed
    }

    fn effects(&self, steps: &[Repeat]) -> Option<BTreeMap<Place, Effect>> {
        let mut effects = BTreeMap::<Place, Effect>::new();
        for step in steps {
            let rule = self.slice.net.rule(self.slice.graph.edges[step.edge].operation);
            for (place, taken, given) in side_by_side(&rule.takes, &rule.gives) {
                let own = Effect { hurdle: taken, change: i128::from(given) - i128::from(taken) };
                let effect = effects.entry(place).or_default();
                *effect = effect.then(own.repeated(step.times)?)?;
            }
        }
        Some(effects)
    }

    /// Repeats a loop just often enough for what is needed on the places that it raises.
    fn prepend_pump(&mut self, steps: &[Repeat], raised: &Marking) -> Option<()> {
        let lacks = side_by_side(self.needed(), raised)
            .filter(|&(_, needed, held)| held > 0 && needed > held);
        let lacks = lacks.map(|(place, needed, held)| (place, needed - held)).collect_vec();
        if lacks.is_empty() {
            return Some(());
        }
        let effects = self.effects(steps)?;
        let gain = |place| u64::try_from(effects[place].change).unwrap_or(u64::MAX);
        self.prepend(steps, lacks.iter().map(|(place, lack)| lack.div_ceil(gain(place))).max()?)
    }

    /// Puts `times` rounds of `steps` before the run so far.
    fn prepend(&mut self, steps: &[Repeat], times: u64) -> Option<()> {
        let Slice { net, graph, .. } = self.slice;
        let mut needed: BTreeMap<Place, u64> = self.needed().iter().copied().collect();
        for (place, effect) in self.effects(steps)? {
            let rest = Effect { hurdle: entry(self.needed(), place), change: 0 };
            needed.insert(place, effect.repeated(times)?.then(rest)?.hurdle);
        }
        let needed: Marking = needed.into_iter().filter(|&(_, tokens)| tokens > 0).collect();
        let node = graph.edges[steps[0].edge].from;

        // If a shorter suffix starts at this node and needs no more, all before it is a detour.
        let is_as_easy =
            |later: &Suffix| later.node == node && net.is_below(&later.needed, &needed);
        let nearest = self.suffixes.len().saturating_sub(LONGEST_DETOUR);
        if let Some(offset) = self.suffixes[nearest..].iter().position(is_as_easy) {
            self.suffixes.truncate(nearest + offset + 1);
            return Some(());
        }
        let mut segment = None;
        for step in steps {
            let once = self.add(Piece::Transition(graph.edges[step.edge].transition));
            let piece = self.repeat(once, step.times);
            segment =
                Some(segment.map_or(piece, |before| self.add(Piece::Sequence(before, piece))));
        }
        let segment = segment.map(|once| self.repeat(once, times));
        self.suffixes.push(Suffix { node, needed, segment });
        Some(())
    }

    /// A piece for `times` rounds of `once`, by repeated doubling. `times` is at least 1.
    fn repeat(&mut self, once: usize, times: u64) -> usize {
        (0..times.ilog2()).rev().fold(once, |half, bit| {
            let even = self.add(Piece::Sequence(half, half));
            if (times >> bit) & 1 == 1 { self.add(Piece::Sequence(even, once)) } else { even }
        })
    }

    fn add(&mut self, piece: Piece) -> usize {
        self.pieces.push(piece);
        self.pieces.len() - 1
    }
}
