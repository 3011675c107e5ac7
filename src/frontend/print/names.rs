//! Names and declarations for printed programs.
//!
//! Invariant: a name is an identifier, no word of the language, and unique in its namespace.

use itertools::Itertools;
use rustc_hash::FxHashMap;

use crate::program::{Cell, CellId, Location, Range};

const RESERVED: &str = "assert atomic await bool break const continue copy dec drop either else \
    false fence fire forbid goto if inc is_empty is_zero local loop or and place pop procedure \
    process push recv return self send shared skip start transition true uses while \
    none int u8 u16 u32 u64 i8 i16 i32 i64";
/// Leaves room for a number within the limit on names.
const LONGEST_STEM: usize = 200;

/// The names that are taken, each with the last suffix (`_2`, `_3`) used to tell a copy from it.
#[derive(Clone, Default)]
pub struct Namespace(FxHashMap<String, usize>);

impl Namespace {
    /// A new name that is close to `wanted`.
    pub fn fresh(&mut self, wanted: &str) -> String {
        let spelled = wanted.replace(" -", " minus ");
        let words = spelled.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
        let mut stem = words.filter(|word| !word.is_empty()).join("_");
        stem.truncate(LONGEST_STEM);
        if !stem.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_') {
            stem.insert(0, 'n');
        }
        if RESERVED.split(' ').contains(&stem.as_str()) {
            stem.push('_');
        }
        let mut name = stem.clone();
        while self.0.contains_key(&name) {
            let number = self.0.entry(stem.clone()).or_insert(1);
            *number += 1;
            name = format!("{stem}_{number}");
        }
        self.0.insert(name.clone(), 1);
        name
    }
}

/// The cells of one scope, with those that make up an array declared together.
pub struct Declarations(Vec<Declaration>);

struct Declaration {
    name: String,
    base: CellId,
    /// `None` for a single variable.
    length: Option<usize>,
    /// The `[*]` process for whose threads it has an element each.
    owner: Option<String>,
    /// Whether it holds threads of a `[*]` process.
    holds_threads: bool,
    /// The type and the initial value, as they are written.
    kind: String,
}

impl Declarations {
    pub fn new(cells: &[Cell], namespace: &mut Namespace, processes: &[String]) -> Declarations {
        let (mut declarations, mut base) = (vec![], 0);
        while let Some(first) = cells.get(base) {
            let stem = first.name.strip_suffix("[0]");
            let length = stem.map(|stem| {
                let is_element = |&(at, cell): &(usize, &Cell)| {
                    *cell == Cell { name: format!("{stem}[{at}]"), ..first.clone() }
                };
                cells[base..].iter().enumerate().take_while(is_element).count()
            });
            let name = namespace.fresh(stem.unwrap_or(&first.name));
            let owner = first.per_thread.map(|process| processes[process].clone());
            let thread_type = first
                .thread_of
                .filter(|_| !first.range.is_bounded())
                .map(|process| &*processes[process]);
            let (holds_threads, kind) = (thread_type.is_some(), kind(first, thread_type));
            declarations.push(Declaration { name, base, length, owner, holds_threads, kind });
            base += length.unwrap_or(1);
        }
        Declarations(declarations)
    }

    pub fn lines(&self, keyword: &str) -> impl Iterator<Item = String> {
        self.0.iter().map(move |Declaration { name, length, owner, kind, .. }| {
            match length.map(|length| length.to_string()).or(owner.clone()) {
                Some(length) => format!("{keyword} {name}[{length}]: {kind};"),
                None => format!("{keyword} {name}: {kind};"),
            }
        })
    }

    fn of(&self, cell: CellId) -> &Declaration {
        &self.0[self.0.partition_point(|declaration| declaration.base <= cell) - 1]
    }

    pub fn cell(&self, cell: CellId) -> String {
        match self.of(cell) {
            Declaration { name, base, length: Some(_), .. } => format!("{name}[{}]", cell - base),
            Declaration { name, .. } => name.clone(),
        }
    }

    /// The name of the array, if the location's index ranges over exactly one.
    pub fn array(&self, location: &Location) -> Option<&str> {
        let Declaration { name, base, length, owner, .. } = self.of(location.base);
        (owner.is_some() || location.cells() == (*base..base + (*length)?)).then_some(name)
    }

    pub fn holds_threads(&self, location: &Location) -> bool {
        self.of(location.base).holds_threads
    }

    pub fn is_indexed_by_threads(&self, location: &Location) -> bool {
        self.of(location.base).owner.is_some()
    }
}

pub fn word_name(bits: u8, signed: bool) -> String {
    format!("{}{bits}", if signed { 'i' } else { 'u' })
}

fn kind(cell: &Cell, thread_type: Option<&str>) -> String {
    // Narrower words are written as ranges, which block at their ends just as any cell does. Only
    // the 64-bit ones are too wide for that, and all that is assigned to them has been wrapped.
    let word = [false, true].into_iter().find(|&signed| cell.range == Range::word(64, signed));
    let (name, default) = match (thread_type, word) {
        (Some(process), _) => (process.into(), Some(cell.range.low)),
        (_, Some(signed)) => (word_name(64, signed), Some(0)),
        _ if cell.range == Range::BOOL => ("bool".into(), Some(0)),
        _ => (cell.range.to_string(), Some(cell.range.first()).filter(|&first| first == 0)),
    };
    match cell.initial {
        None => format!("{name} = *"),
        initial if initial == default => name,
        Some(value) => format!("{name} = {value}"),
    }
}
