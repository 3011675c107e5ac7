//! How natural a site is for a fence, and how to name it to a reader.
//!
//! Invariant: nothing here changes how many fences a repair has.

use itertools::Itertools;
use rustc_hash::{FxHashMap, FxHashSet};

use super::Site;
use super::windows::{plain_access, site_of};
use crate::frontend::{FencePosition, Format, Parsed};
use crate::model::Model;
use crate::program::{Components, Edge, EdgeId, Mention, OriginKind, Process};

/// Loops that are nested more deeply all cost the same.
const DEEPEST_LOOP: u64 = 4;

/// A site, told by a statement next to it.
pub struct Fence {
    pub site: Site,
    pub process: String,
    /// `after` or `before`.
    pub side: &'static str,
    pub statement: String,
    /// That of the statement.
    pub line: usize,
    /// Only for C.
    pub file: Option<String>,
}

impl Fence {
    /// For C, what to write.
    pub fn change(&self) -> Option<&'static str> {
        self.file.as_ref().map(|_| match self.side {
            "after" => "make its store `memory_order_seq_cst`, or put `atomic_thread_fence(memory_order_seq_cst);` after the store",
            _ => "put `atomic_thread_fence(memory_order_seq_cst);` before its load",
        })
    }
}

/// For each site, a cost that is low outside loops, and then right after a store. Of the
/// copies of a procedure, the cheapest counts.
pub fn costs(parsed: &Parsed) -> Vec<u64> {
    let mut costs = vec![2 * DEEPEST_LOOP + 1; parsed.fence_sites.len()];
    for process in &parsed.program.processes {
        let incoming = process.incoming();
        for (edge, depth) in process.edges.iter().zip(loop_depths(process)) {
            let Some(site) = site_of(edge) else { continue };
            let follows_store = last_steps(process, &incoming, edge).into_iter().any(is_store);
            costs[site] = costs[site].min(2 * depth + u64::from(!follows_store));
        }
    }
    costs
}

/// The edges that can come last before `site`, apart from glue.
fn last_steps<'a>(process: &'a Process, incoming: &[Vec<EdgeId>], site: &Edge) -> Vec<&'a Edge> {
    let (mut steps, mut pending, mut seen) = (vec![], vec![site.from], FxHashSet::default());
    while let Some(state) = pending.pop() {
        for edge in incoming[state].iter().map(|&id| &process.edges[id]) {
            if edge.origin.kind != OriginKind::Glue {
                steps.push(edge);
            } else if seen.insert(edge.from) {
                pending.push(edge.from);
            }
        }
    }
    steps
}

fn is_store(edge: &Edge) -> bool {
    plain_access(edge) == Some(Mention::Write)
}

/// In how many loops each edge lies. Cutting the edges back to a loop's head bares the inner loops.
fn loop_depths(process: &Process) -> Vec<u64> {
    let mut depths = vec![0; process.edges.len()];
    let mut kept = (0..process.edges.len()).collect_vec();
    let nearest_first = process.reachable_states();
    for _ in 0..DEEPEST_LOOP {
        let mut successors = vec![vec![]; process.states];
        kept.iter().map(|&id| &process.edges[id]).for_each(|e| successors[e.from].push(e.to));
        let component = Components::new(successors).component;
        let mut heads = vec![None; process.states];
        for &state in &nearest_first {
            heads[component[state]].get_or_insert(state);
        }
        kept.retain(|&id| {
            let Edge { from, to, .. } = process.edges[id];
            let is_in_loop = component[from] == component[to];
            depths[id] += u64::from(is_in_loop);
            is_in_loop && heads[component[to]] != Some(to)
        });
    }
    depths
}

/// The fences at `sites`, in the order of the source.
pub fn describe(model: &Model, sites: &[Site]) -> Vec<Fence> {
    let Parsed { program, fence_sites, .. } = &*model.parsed;
    let mut preceding: FxHashMap<_, _> = sites.iter().map(|&site| (site, vec![])).collect();
    for process in &program.processes {
        let incoming = process.incoming();
        for edge in &process.edges {
            if let Some(edges) = site_of(edge).and_then(|site| preceding.get_mut(&site)) {
                edges.extend(last_steps(process, &incoming, edge));
            }
        }
    }
    let fences = sites.iter().map(|&id| {
        let (site, edges) = (&fence_sites[id], &preceding[&id]);
        let origins = edges.iter().map(|edge| (edge.origin.line, &edge.origin.text));
        let follows_store = origins.clone().all_equal() && edges.iter().any(|edge| is_store(edge));
        let mut file = None;
        let (side, line, statement) = match site.position {
            FencePosition::InC { file: ref name, line, ref text, follows_store, .. } => {
                file = Some(name.to_string());
                (if follows_store { "after" } else { "before" }, line, &**text)
            }
            FencePosition::Before(offset) if !follows_store => {
                ("before", site.line, opening_words(&model.text[offset..], model.format))
            }
            _ => ("after", edges[0].origin.line, &*edges[0].origin.text),
        };
        let process = program.processes[site.process].name.clone();
        Fence { site: id, process, side, statement: statement.into(), line, file }
    });
    fences.sorted_by_key(|fence| (fence.file.clone(), fence.line, fence.site)).collect()
}

/// What `rest` has of its first statement on its first line.
fn opening_words(rest: &str, format: Format) -> &str {
    let line = rest.lines().next().unwrap_or_default();
    let column_end = if format == Format::Litmus { "|" } else { ";" };
    let ends = [";", "{", "}", "//", "/*", column_end].map(|end| line.find(end));
    let words = line[..ends.into_iter().flatten().min().unwrap_or(line.len())].trim_end();
    if words.is_empty() { line.get(..1).unwrap_or_default() } else { words }
}
