//! The text of a `uses` declaration.

use std::sync::Arc;

use itertools::Itertools;

use super::names::Namespace;
use crate::budget::Stop;
use crate::data::{DataType, Net};

/// The same type with names that are valid identifiers. Operations refer to symbols, places and
/// transitions by number, so they need no change.
pub fn renamed(data: &DataType) -> DataType {
    fn rename<'a>(names: impl Iterator<Item = &'a mut String>) {
        let mut namespace = Namespace::default();
        names.for_each(|name| *name = namespace.fresh(name));
    }
    let mut data = data.clone();
    match &mut data {
        DataType::Stack { symbols, .. }
        | DataType::MultiStack { symbols, .. }
        | DataType::LossyChannel { symbols } => {
            if symbols.is_empty() {
                symbols.push("unused".into());
            }
            rename(symbols.iter_mut());
        }
        DataType::Net(net) => {
            let Net { places, transitions } = Arc::make_mut(net);
            rename(places.iter_mut().map(|place| &mut place.name));
            rename(transitions.iter_mut().map(|transition| &mut transition.name));
        }
        DataType::Counter { .. } | DataType::Custom(_) => {}
    }
    data
}

/// The lines that declare a renamed type.
pub fn declaration(data: &DataType) -> Result<Vec<String>, Stop> {
    let order = |order: usize| if order > 1 { format!(" order {order}") } else { String::new() };
    let alphabet = data.symbols().join(", ");
    let kind = match *data {
        DataType::Counter { order: k, weak: false } => format!("counter{}", order(k)),
        DataType::Counter { order: k, weak: true } => format!("weak_counter{}", order(k)),
        DataType::Stack { order: k, .. } => format!("stack{}({alphabet})", order(k)),
        DataType::MultiStack { stacks, .. } => format!("multistack[{stacks}]({alphabet})"),
        DataType::LossyChannel { .. } => format!("lossy_channel({alphabet})"),
        DataType::Net(ref net) => return Ok(net_declaration(net)),
        DataType::Custom(_) => {
            return Err(Stop::GaveUp("a .tso file cannot express a user-defined data type".into()));
        }
    };
    Ok(vec![format!("uses {kind};")])
}

fn net_declaration(net: &Net) -> Vec<String> {
    let side = |arcs: &[(usize, u64)]| {
        let arc = |&(place, tokens): &(usize, u64)| match tokens {
            1 => net.places[place].name.clone(),
            _ => format!("{tokens} {}", net.places[place].name),
        };
        arcs.iter().map(arc).join(" + ")
    };
    let places = net.places.iter().map(|place| match place.initial {
        0 => format!("  place {};", place.name),
        tokens => format!("  place {} = {tokens};", place.name),
    });
    let transitions = (net.transitions.iter())
        .map(|t| format!("  transition {}: {} -> {};", t.name, side(&t.takes), side(&t.gives)));
    ["uses net {".into()].into_iter().chain(places).chain(transitions).chain(["}".into()]).collect()
}
