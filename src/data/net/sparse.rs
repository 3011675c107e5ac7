//! A net as a well-structured type: sparse markings, ordered place by place.
//!
//! Counts saturate at `u64::MAX`. That can make a predecessor too small, which only adds runs, and
//! `unroll` checks every run with exact counts.

use itertools::{EitherOrBoth, Itertools};

use crate::data::well_structured::WellStructured;

pub type Place = usize;
/// The marked places in increasing order, with their tokens.
pub type Marking = Vec<(Place, u64)>;

/// A net whose transitions are numbered but have no names.
pub struct SparseNet {
    pub places: usize,
    pub initial: Marking,
    pub rules: Vec<Rule>,
}

/// A transition of the net, so called to tell it from those of the automaton.
#[derive(Clone, Debug, Default)]
pub struct Rule {
    pub takes: Marking,
    pub gives: Marking,
}

/// The places marked in either, with the tokens of both.
pub fn side_by_side<'a>(
    left: &'a [(Place, u64)],
    right: &'a [(Place, u64)],
) -> impl Iterator<Item = (Place, u64, u64)> + 'a {
    left.iter().merge_join_by(right, |a, b| a.0.cmp(&b.0)).map(|either| match either {
        EitherOrBoth::Both(&(place, a), &(_, b)) => (place, a, b),
        EitherOrBoth::Left(&(place, a)) => (place, a, 0),
        EitherOrBoth::Right(&(place, b)) => (place, 0, b),
    })
}

/// The entry for `place` in a list that is sorted by place, or zero.
pub fn entry<N: Copy + Default>(list: &[(Place, N)], place: Place) -> N {
    list.binary_search_by_key(&place, |&(place, _)| place).map_or(N::default(), |at| list[at].1)
}

/// Removes as much of `minus` as there is, then adds `plus`.
pub fn exchange(marking: &Marking, minus: &Marking, plus: &Marking) -> Marking {
    let mut result = Marking::with_capacity(marking.len() + plus.len());
    let (mut minus, mut plus) = (minus.iter().peekable(), plus.iter().copied().peekable());
    for &(place, tokens) in marking {
        result.extend(plus.peeking_take_while(|&(other, _)| other < place));
        while minus.next_if(|&&(other, _)| other < place).is_some() {}
        let less = minus.next_if(|&&(other, _)| other == place).map_or(0, |&(_, less)| less);
        let more = plus.next_if(|&(other, _)| other == place).map_or(0, |(_, more)| more);
        let tokens = tokens.saturating_sub(less).saturating_add(more);
        result.extend((tokens > 0).then_some((place, tokens)));
    }
    result.extend(plus);
    result
}

impl Rule {
    /// The places whose tokens the rule changes, with the change.
    pub fn effect(&self) -> impl Iterator<Item = (Place, i128)> + '_ {
        let changed = side_by_side(&self.takes, &self.gives).filter(|(_, less, more)| less != more);
        changed.map(|(place, less, more)| (place, i128::from(more) - i128::from(less)))
    }

    /// The places that get more tokens than they lose.
    pub fn raised(&self) -> impl Iterator<Item = Place> + '_ {
        self.effect().filter(|&(_, change)| change > 0).map(|(place, _)| place)
    }
}

impl SparseNet {
    /// The rule of an edge's operation.
    pub fn rule(&self, operation: Option<usize>) -> &Rule {
        static SILENT: Rule = Rule { takes: vec![], gives: vec![] };
        operation.map_or(&SILENT, |operation| &self.rules[operation])
    }
}

impl WellStructured for SparseNet {
    type Value = Marking;

    fn name(&self) -> &str {
        "net"
    }

    fn operations(&self) -> Vec<String> {
        vec![]
    }

    fn initial(&self) -> Marking {
        self.initial.clone()
    }

    fn apply(&self, operation: usize, marking: &Marking) -> Option<Marking> {
        let Rule { takes, gives } = &self.rules[operation];
        self.is_below(takes, marking).then(|| exchange(marking, takes, gives))
    }

    fn is_below(&self, low: &Marking, high: &Marking) -> bool {
        let mut rest = high.iter();
        low.len() <= high.len()
            && low.iter().all(|&(place, tokens)| {
                rest.find(|other| other.0 >= place).is_some_and(|o| o.0 == place && o.1 >= tokens)
            })
    }

    fn minimal_values(&self) -> Vec<Marking> {
        vec![vec![]]
    }

    fn predecessors(&self, operation: usize, wanted: &Marking) -> Vec<Marking> {
        let Rule { takes, gives } = &self.rules[operation];
        vec![exchange(wanted, gives, takes)]
    }

    fn size(&self, marking: &Marking) -> u64 {
        marking.iter().fold(0, |sum, &(_, tokens)| tokens.saturating_add(sum))
    }

    fn features(&self, marking: &Marking) -> Vec<usize> {
        marking.iter().map(|&(place, _)| place).collect()
    }
}
