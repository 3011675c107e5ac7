//! Memory in the program's own words, such as `lock.next` or `node->value`.

use itertools::Itertools;
use rustc_hash::FxHashMap;

use super::ir::{Module, NodeId, Part};
use super::memory::{Key, Memory, ObjectId, address_of, object_at, object_of};
use super::word::Word;

fn part(module: &Module, memory: &Memory, address: u64) -> Option<Part> {
    let (object, offset) = memory.locate(address, 0)?;
    let object = &memory.objects[object];
    Some(module.debug.part(object.of_type?, object.size, offset))
}

/// Whether the source declares a signed integer at `address`, if it declares any there.
pub fn is_signed(module: &Module, memory: &Memory, address: u64) -> Option<bool> {
    module.debug.is_signed(part(module, memory, address)?.of_type?)
}

/// `word` is being stored at `address`. If it points to a new object on the heap, that takes its type
/// and its name from there.
pub fn learn_type(module: &Module, memory: &mut Memory, address: u64, word: &Word) {
    let Some((object, 0)) = word.as_constant().and_then(|pointer| memory.locate(pointer, 0)) else {
        return;
    };
    if memory.objects[object].of_type.is_none() && matches!(memory.key(object), Key::Heap { .. }) {
        let pointee: Option<NodeId> =
            part(module, memory, address).and_then(|part| module.debug.pointee(part.of_type?));
        let variable = object_at(address).and_then(|holder| memory.objects[holder].variable);
        (memory.objects[object].of_type, memory.objects[object].variable) = (pointee, variable);
    }
}

/// It need not be the only object of that name.
fn of_object(module: &Module, memory: &Memory, object: ObjectId) -> String {
    let variable = memory.objects[object].variable.and_then(|node| module.debug.name(node));
    let own = variable.filter(|name| *name != "this" && !name.starts_with("__"));
    match *memory.key(object) {
        Key::Symbol(symbol, _) => variable.unwrap_or(module.source_name(symbol)).into(),
        Key::Private { .. } | Key::Stack { .. } => own.unwrap_or("local").into(),
        Key::Heap { .. } => own.unwrap_or("heap").into(),
        Key::Handle(_) => "thread".into(),
    }
}

fn within(module: &Module, memory: &Memory, object: &str, address: u64) -> String {
    let Some((id, offset)) = memory.locate(address, 0) else { return object.into() };
    let unknown = || if offset == 0 { String::new() } else { format!("+{offset}") };
    let path = part(module, memory, address).map_or_else(unknown, |part| part.path);
    match (memory.key(id), path.strip_prefix('.')) {
        (Key::Heap { .. }, Some(member)) => format!("{object}->{member}"),
        (Key::Heap { .. }, None) if path.is_empty() => format!("*{object}"),
        _ => format!("{object}{path}"),
    }
}

pub fn of_address(module: &Module, memory: &Memory, address: u64) -> String {
    within(module, memory, &of_object(module, memory, object_of(address)), address)
}

/// Numbers those of `names` that occur more than once, as in `node#2`.
pub fn numbered(names: Vec<String>) -> Vec<String> {
    let (totals, mut counts) =
        (names.iter().cloned().counts(), FxHashMap::<String, usize>::default());
    let number = |name: String| {
        let count = counts.entry(name.clone()).or_default();
        *count += 1;
        if totals[&name] > 1 { format!("{name}#{count}") } else { name }
    };
    names.into_iter().map(number).collect()
}

/// Names that tell apart the objects that runs can show.
pub struct Names<'a> {
    module: &'a Module<'a>,
    memory: &'a Memory,
    objects: FxHashMap<ObjectId, String>,
}

impl<'a> Names<'a> {
    /// For the objects at `addresses`. A thread's handle has the name that `thread_name` gives.
    pub fn new(
        module: &'a Module,
        memory: &'a Memory,
        addresses: impl Iterator<Item = u64>,
        thread_name: impl Fn(usize) -> String,
    ) -> Names<'a> {
        let located = addresses.filter_map(|address| memory.locate(address, 0));
        let (handles, others): (Vec<_>, Vec<_>) = located
            .map(|found| found.0)
            .sorted()
            .dedup()
            .partition(|&id| matches!(memory.key(id), Key::Handle(_)));
        let names =
            numbered(others.iter().map(|&object| of_object(module, memory, object)).collect());
        let threads = handles.into_iter().filter_map(|id| {
            if let Key::Handle(thread) = *memory.key(id) {
                Some((id, thread_name(thread)))
            } else {
                None
            }
        });
        Names { module, memory, objects: others.into_iter().zip(names).chain(threads).collect() }
    }

    pub fn of_object_at(&self, address: u64) -> &str {
        object_at(address)
            .and_then(|object| self.objects.get(&object))
            .map_or("memory", String::as_str)
    }

    pub fn of_address(&self, address: u64) -> String {
        within(self.module, self.memory, self.of_object_at(address), address)
    }

    /// How a run shows this value, if it is a pointer.
    pub fn of_pointer(&self, address: u64) -> Option<String> {
        let (object, name) = (self.memory.locate(address, 0)?.0, self.of_object_at(address));
        Some(match self.memory.key(object) {
            _ if address != address_of(object) => format!("&{}", self.of_address(address)),
            Key::Heap { .. } | Key::Handle(_) => name.into(),
            _ => format!("&{name}"),
        })
    }
}
