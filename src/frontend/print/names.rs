//! Names and declarations for printed programs.
//!
//! Invariant: a name is an identifier, no word of the language, and unique in its namespace.

use itertools::Itertools;
use rustc_hash::FxHashMap;

use crate::program::{Cell, CellId, Location, Range};

const RESERVED: &str = "assert atomic await bool break const continue copy dec drop either else \
    false fence fire forbid goto if inc is_empty is_zero local loop or and place pop procedure \
    process push recv return self send shared skip start transition true uses while";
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
    /// The type and the initial value, as they are written.
    kind: String,
}

impl Declarations {
    pub fn new(cells: &[Cell], namespace: &mut Namespace) -> Declarations {
        let (mut declarations, mut base) = (vec![], 0);
        while let Some(first) = cells.get(base) {
            let stem = first.name.strip_suffix("[0]");
            let length = stem.map(|stem| {
                let is_element = |&(at, cell): &(usize, &Cell)| {
                    *cell == Cell { name: format!("{stem}[{at}]"), ..*first }
                };
                cells[base..].iter().enumerate().take_while(is_element).count()
            });
            let name = namespace.fresh(stem.unwrap_or(&first.name));
            declarations.push(Declaration { name, base, length, kind: kind(first) });
            base += length.unwrap_or(1);
        }
        Declarations(declarations)
    }

    pub fn lines(&self, keyword: &str) -> impl Iterator<Item = String> {
        self.0.iter().map(move |Declaration { name, length, kind, .. }| match length {
            Some(length) => format!("{keyword} {name}[{length}]: {kind};"),
            None => format!("{keyword} {name}: {kind};"),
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
        let Declaration { name, base, length, .. } = self.of(location.base);
        (location.cells() == (*base..base + (*length)?)).then_some(name)
    }
}

pub fn word_name(bits: u8, signed: bool) -> String {
    format!("{}{bits}", if signed { 'i' } else { 'u' })
}

fn kind(cell: &Cell) -> String {
    let range = if cell.range == Range::BOOL { "bool".into() } else { cell.range.to_string() };
    match cell.initial {
        Some(value) if value == cell.range.low && value == 0 => range,
        Some(value) => format!("{range} = {value}"),
        None => format!("{range} = *"),
    }
}
