//! Weighted set cover by branch and bound, for up to 128 elements.

/// The search keeps the best cover so far after this many branches.
const MOST_BRANCHES: u32 = 1500;

struct Covering {
    /// The sets that no cheaper one contains, each with its position and cost.
    sets: Vec<(u128, usize, u32)>,
    /// The elements, those in the fewest sets first.
    elements: Vec<u32>,
    chosen: Vec<usize>,
    best: Option<Vec<usize>>,
    limit: u32,
    branches: u32,
}

/// The positions of sets that cover `all` and together cost less than `limit`. `sets` are given with
/// their costs, the cheapest first.
pub fn cheapest_cover(
    sets: impl Iterator<Item = (u128, u32)>,
    all: u128,
    limit: u32,
) -> Option<Vec<usize>> {
    let mut useful: Vec<(u128, usize, u32)> = vec![];
    for (position, (set, cost)) in sets.enumerate() {
        if set != 0 && cost < limit && useful.iter().all(|other| set & !other.0 != 0) {
            useful.push((set, position, cost));
        }
    }
    let mut elements: Vec<_> = (0..u128::BITS).filter(|element| all >> element & 1 == 1).collect();
    elements.sort_by_cached_key(|element| {
        useful.iter().filter(|set| set.0 >> element & 1 == 1).count()
    });
    let mut covering =
        Covering { sets: useful, elements, chosen: vec![], best: None, limit, branches: 0 };
    covering.extend(all, 0);
    covering.best
}

impl Covering {
    fn extend(&mut self, uncovered: u128, cost: u32) {
        let Some(&element) = self.elements.iter().find(|&element| uncovered >> element & 1 == 1)
        else {
            (self.best, self.limit) = (Some(self.chosen.clone()), cost);
            return;
        };
        self.branches += 1;
        let cheapest = self.sets.first().map_or(0, |set| set.2);
        let at_least = |set: &(u128, usize, u32)| {
            cost + set.2 + if uncovered & !set.0 == 0 { 0 } else { cheapest }
        };
        let mut options: Vec<_> = self
            .sets
            .iter()
            .filter(|set| set.0 >> element & 1 == 1 && at_least(set) < self.limit)
            .copied()
            .collect();
        // The greedy choice goes first, so that there is a good bound early.
        options.sort_by_key(|set| 1000 * set.2 / (set.0 & uncovered).count_ones());
        for option in options {
            if at_least(&option) < self.limit && self.branches < MOST_BRANCHES {
                self.chosen.push(option.1);
                self.extend(uncovered & !option.0, cost + option.2);
                self.chosen.pop();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_beats_the_greedy_choice_and_keeps_to_the_limit() {
        let sets = [(0b011110, 2), (0b000111, 2), (0b111000, 2)];
        assert_eq!(cheapest_cover(sets.into_iter(), 0b111111, 9), Some(vec![1, 2]));
        assert_eq!(cheapest_cover(sets.into_iter(), 0b111111, 4), None);
        assert_eq!(cheapest_cover(sets.into_iter(), 0b1111111, 99), None);
    }
}
