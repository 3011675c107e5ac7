//! Smallest hitting sets, by branch and bound over independent groups of demands.
//!
//! Invariant: a site weighs more than the costs of all sites together, so the lightest hitting set
//! is a smallest one, and the cheapest among those.

use itertools::Itertools;
use rustc_hash::{FxHashMap, FxHashSet};

use super::Site;
use crate::budget::{Budget, Stop};

/// Sites of which one must be chosen, in ascending order.
type Demand = Vec<Site>;

struct Search<'a> {
    costs: &'a [u64],
    /// The weight of a site that costs nothing.
    base: u64,
    budget: &'a Budget,
}

/// The sites to choose, in ascending order. No demand may be empty.
pub fn smallest(demands: &[Demand], costs: &[u64], budget: &Budget) -> Result<Vec<Site>, Stop> {
    let search = Search { costs, base: costs.iter().sum::<u64>() + 1, budget };
    let sites = search.lightest(demands.to_vec(), u64::MAX)?;
    Ok(sites.expect("all sites together meet every demand").into_iter().sorted().collect())
}

impl Search<'_> {
    fn weight(&self, sites: &[Site]) -> u64 {
        sites.iter().map(|&site| self.base + self.costs[site]).sum()
    }

    /// The lightest hitting set, if it weighs less than `limit`.
    fn lightest(&self, demands: Vec<Demand>, limit: u64) -> Result<Option<Vec<Site>>, Stop> {
        self.budget.check()?;
        if demands.iter().any(Vec::is_empty) {
            return Ok(None);
        }
        let groups = independent_groups(self.without_dominated_sites(demands));
        let bounds = groups.iter().map(|group| self.lower_bound(group)).collect_vec();
        let mut total: u64 = bounds.iter().sum();
        if total >= limit {
            return Ok(None);
        }
        let mut chosen = vec![];
        for (group, bound) in groups.into_iter().zip(bounds) {
            total -= bound;
            let Some(sites) = self.branch(group, limit - total)? else { return Ok(None) };
            total += self.weight(&sites);
            chosen.extend(sites);
        }
        Ok(Some(chosen))
    }

    /// Like [`Search::lightest`]. Tries each site of a shortest demand, and then does without it.
    fn branch(&self, mut demands: Vec<Demand>, mut limit: u64) -> Result<Option<Vec<Site>>, Stop> {
        let mut best = None;
        let shortest = demands.iter().min_by_key(|demand| demand.len()).cloned();
        let uses = demands.iter().flatten().copied().counts();
        let order = |site: &Site| (std::cmp::Reverse(uses[site]), self.costs[*site]);
        for site in shortest.into_iter().flatten().sorted_by_key(order) {
            let unmet = demands.iter().filter(|demand| !demand.contains(&site)).cloned().collect();
            if let Some(mut sites) =
                self.lightest(unmet, limit.saturating_sub(self.weight(&[site])))?
            {
                sites.push(site);
                limit = self.weight(&sites);
                best = Some(sites);
            }
            demands.iter_mut().for_each(|demand| demand.retain(|&other| other != site));
        }
        Ok(best)
    }

    /// Drops each site for which another, at no greater cost, meets all the same demands.
    fn without_dominated_sites(&self, mut demands: Vec<Demand>) -> Vec<Demand> {
        let met = demands_by_site(&demands);
        let mut dropped = FxHashSet::default();
        for (&site, own) in met.iter().sorted_by_key(|entry| std::cmp::Reverse(entry.0)) {
            let dominates = |other: &Site| {
                *other != site
                    && !dropped.contains(other)
                    && self.costs[*other] <= self.costs[site]
                    && own.iter().all(|demand| met[other].binary_search(demand).is_ok())
            };
            if demands[own[0]].iter().any(dominates) {
                dropped.insert(site);
            }
        }
        demands.iter_mut().for_each(|demand| demand.retain(|site| !dropped.contains(site)));
        demands
    }

    /// Each demand in turn takes as much weight as all of its sites have left.
    fn lower_bound(&self, demands: &[Demand]) -> u64 {
        let mut taken = FxHashMap::<Site, u64>::default();
        let shares = demands.iter().sorted_by_key(|demand| demand.len()).map(|demand| {
            let left = |site: &Site| self.weight(&[*site]) - taken.get(site).unwrap_or(&0);
            let share = demand.iter().map(left).min().unwrap_or(0);
            demand.iter().for_each(|&site| *taken.entry(site).or_default() += share);
            share
        });
        shares.sum()
    }
}

/// The positions of the demands that each site meets, in ascending order.
fn demands_by_site(demands: &[Demand]) -> FxHashMap<Site, Vec<usize>> {
    let mut met = FxHashMap::<Site, Vec<usize>>::default();
    for (position, demand) in demands.iter().enumerate() {
        demand.iter().for_each(|&site| met.entry(site).or_default().push(position));
    }
    met
}

/// Splits the demands into groups that share no site.
fn independent_groups(demands: Vec<Demand>) -> Vec<Vec<Demand>> {
    let mut met = demands_by_site(&demands);
    let mut left = demands.into_iter().map(Some).collect_vec();
    let groups = (0..left.len()).map(|first| {
        let (mut group, mut pending) = (vec![], vec![first]);
        while let Some(position) = pending.pop() {
            if let Some(demand) = left[position].take() {
                pending.extend(demand.iter().filter_map(|site| met.remove(site)).flatten());
                group.push(demand);
            }
        }
        group
    });
    groups.filter(|group| !group.is_empty()).collect()
}

#[cfg(test)]
mod tests {
    use proptest::collection::{btree_set, vec};

    use super::*;
    use crate::testing::for_all;

    #[test]
    fn no_hitting_set_is_smaller_or_as_small_and_cheaper() {
        let instances = (vec(btree_set(0..9usize, 1..4), 0..14), vec(0..4u64, 9));
        for_all(300, instances, |(demands, costs)| {
            let demands = demands.into_iter().map(Vec::from_iter).collect_vec();
            let hits = |sites: &Vec<Site>| {
                demands.iter().all(|demand| demand.iter().any(|site| sites.contains(site)))
            };
            let rank =
                |sites: Vec<Site>| (sites.len(), sites.iter().map(|&s| costs[s]).sum::<u64>());
            let found = smallest(&demands, &costs, &Budget::default()).unwrap();
            assert!(hits(&found));
            assert_eq!(Some(rank(found)), (0..9).powerset().filter(hits).map(rank).min());
        });
    }

    #[test]
    fn a_long_ring_of_demands_takes_little_work() {
        let ring = (0..201).map(|site| [site, (site + 1) % 201].into_iter().sorted().collect());
        let found = smallest(&ring.collect_vec(), &[0; 201], &Budget::default().with_fuel(5_000));
        assert_eq!(found.map(|sites| sites.len()), Ok(101));
    }
}
