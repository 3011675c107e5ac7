//! Bipartite matching by augmenting paths, for giving each place a thread of its own.

use smallvec::{SmallVec, smallvec};

/// For each offer, the demand that it meets.
pub type Matching = SmallVec<[Option<usize>; 8]>;

/// Gives each of `demands` a distinct one of `offers` such that `fits(demand, offer)`.
pub fn find_matching(
    demands: usize,
    offers: usize,
    fits: &impl Fn(usize, usize) -> bool,
) -> Option<Matching> {
    let mut matching: Matching = smallvec![None; offers];
    for demand in 0..demands {
        match (0..offers).find(|&offer| matching[offer].is_none() && fits(demand, offer)) {
            Some(offer) => matching[offer] = Some(demand),
            None => augment(demand, &mut matching, fits)?,
        }
    }
    Some(matching)
}

/// Makes room for `demand` by moving others, searching breadth first.
fn augment(
    demand: usize,
    matching: &mut Matching,
    fits: &impl Fn(usize, usize) -> bool,
) -> Option<()> {
    // Each demand that might move, with the offer that it holds and the entry that wants that.
    type Mover = (usize, Option<(usize, usize)>);
    let mut movers: SmallVec<[Mover; 8]> = smallvec![(demand, None)];
    let mut is_wanted: SmallVec<[bool; 8]> = smallvec![false; matching.len()];
    let mut next = 0;
    while let Some(&(mover, _)) = movers.get(next) {
        for offer in 0..matching.len() {
            if is_wanted[offer] || !fits(mover, offer) {
                continue;
            }
            is_wanted[offer] = true;
            let Some(holder) = matching[offer] else {
                let chain =
                    std::iter::successors(Some((offer, next)), |&(_, entry)| movers[entry].1);
                chain.for_each(|(offer, entry)| matching[offer] = Some(movers[entry].0));
                return Some(());
            };
            movers.push((holder, Some((offer, next))));
        }
        next += 1;
    }
    None
}

#[cfg(test)]
mod tests {
    use itertools::Itertools;

    use super::*;

    #[test]
    fn a_matching_is_found_exactly_when_there_is_one() {
        for table in 0..1 << 12 {
            let fits = |demand: usize, offer: usize| table >> (4 * demand + offer) & 1 == 1;
            let is_valid = |offers: Vec<usize>| (0..3).all(|demand| fits(demand, offers[demand]));
            let found = find_matching(3, 4, &fits).map(|matching| {
                let offer_of = |demand| matching.iter().position(|&met| met == Some(demand));
                is_valid((0..3).map(|demand| offer_of(demand).unwrap()).collect())
            });
            assert_eq!(found, (0..4).permutations(3).any(is_valid).then_some(true));
        }
    }
}
