//! Well-structured data types, in which a larger value can do all that a smaller one can, and
//! control-state reachability over any of them.
//!
//! A run *covers* a configuration if it ends at that node with that value or a larger one. Since
//! more is never worse, the searches ask only what can be covered.
//!
//! A file imports only from those before it here: `definition`, `channel`, `graph`,
//! `message_order`, `basis`, `backward`, `forward`, `generic`, `custom`.

pub(super) mod backward;
mod basis;
mod channel;
mod custom;
mod definition;
pub(super) mod forward;
mod generic;
pub(super) mod graph;
mod message_order;
#[cfg(test)]
pub(super) mod tests;

pub use custom::{CustomType, CustomValue};
pub use definition::WellStructured;

use self::channel::LossyChannel;
use self::graph::Graph;
use self::message_order::MessageOrder;
use super::operation::Symbol;
use super::path::Runs;
use crate::budget::{Budget, Stop, Work};

/// The work per edge that finding the [`MessageOrder`] may take. The searches can do without it.
const ORDER_FUEL: Work = 256;

/// Decides each target of `graph`, whose operations are those of a lossy channel.
pub fn decide_channel(graph: &Graph, budget: &Budget) -> Result<Runs, Stop> {
    let fuel = ORDER_FUEL * graph.edges.len() as Work;
    let order = budget.attempt(fuel, |budget| MessageOrder::new(graph, budget))?;
    let admits = |node, word: &Vec<Symbol>| order.as_ref().is_none_or(|o| o.admits(node, word));
    generic::decide(&LossyChannel, graph, &admits, budget)
}
