//! The types of the IR, laid out as on x86-64.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::cursor::Cursor;
use crate::frontend::error::Result;
use crate::frontend::limits;

#[derive(Clone, Debug, PartialEq)]
pub enum Type {
    Void,
    /// Of this many bits. A pointer is one of 64.
    Integer(u32),
    /// Of this many bits. Its values can be moved, but not computed with.
    Float(u32),
    Array(u64, Rc<Type>),
    Struct(Rc<Layout>),
    /// A vector, a label or an incomplete struct, with its size.
    Other(u64),
}

#[derive(Debug, PartialEq)]
pub struct Layout {
    /// Each with its offset.
    pub fields: Vec<(u64, Type)>,
    size: u64,
    alignment: u64,
    depth: usize,
}

/// An aggregate in a register may have this many scalars.
const MOST_SCALARS: usize = 64;

impl Type {
    pub const POINTER: Type = Type::Integer(64);

    /// The distance between elements of an array, in bytes.
    pub fn size(&self) -> u64 {
        match self {
            Type::Void => 0,
            Type::Integer(bits) | Type::Float(bits) => {
                u64::from(bits.div_ceil(8)).next_power_of_two()
            }
            Type::Array(length, element) => length.saturating_mul(element.size()),
            Type::Struct(layout) => layout.size,
            Type::Other(size) => *size,
        }
    }

    fn alignment(&self) -> u64 {
        match self {
            Type::Array(_, element) => element.alignment(),
            Type::Struct(layout) => layout.alignment,
            _ => self.size().clamp(1, 64),
        }
    }

    /// The field or element with this index, and its offset.
    pub fn part(&self, index: u64) -> Option<(u64, &Type)> {
        match self {
            Type::Array(length, element) if index < *length => {
                Some((index.checked_mul(element.size())?, element))
            }
            Type::Struct(layout) => {
                layout.fields.get(index as usize).map(|field| (field.0, &field.1))
            }
            _ => None,
        }
    }

    /// The offset and the bits of each scalar in it. `None` if registers cannot hold it.
    pub fn scalars(&self) -> Option<Vec<(u64, u8)>> {
        match self {
            Type::Void => Some(vec![]),
            Type::Integer(bits @ 1..=64) | Type::Float(bits @ 1..=64) => {
                Some(vec![(0, *bits as u8)])
            }
            Type::Array(..) | Type::Struct(_) if self.size() > 8 * MOST_SCALARS as u64 => None,
            Type::Array(..) | Type::Struct(_) if self.size() == 0 => Some(vec![]),
            Type::Array(..) | Type::Struct(_) => {
                let mut scalars = vec![];
                for (start, part) in (0..).map_while(|index| self.part(index)) {
                    scalars
                        .extend(part.scalars()?.into_iter().map(|(at, bits)| (start + at, bits)));
                }
                Some(scalars).filter(|scalars| scalars.len() <= MOST_SCALARS)
            }
            _ => None,
        }
    }

    fn depth(&self) -> usize {
        match self {
            Type::Array(_, element) => 1 + element.depth(),
            Type::Struct(layout) => layout.depth,
            _ => 0,
        }
    }
}

/// Reads types. A named one is read from its definition when it is first needed, which a pointer to
/// it does not.
#[derive(Default)]
pub struct Types<'a> {
    pub definitions: FxHashMap<&'a str, Cursor<'a>>,
    known: FxHashMap<&'a str, Type>,
    nesting: usize,
}

pub fn starts_type(token: &str) -> bool {
    token.starts_with(['%', '[', '{', '<']) || scalar(token).is_some()
}

fn scalar(token: &str) -> Option<Type> {
    Some(match token {
        "void" => Type::Void,
        "ptr" => Type::POINTER,
        "half" | "bfloat" => Type::Float(16),
        "float" => Type::Float(32),
        "double" => Type::Float(64),
        "x86_fp80" | "fp128" => Type::Float(128),
        "label" | "metadata" | "token" | "opaque" | "x86_mmx" => Type::Other(0),
        _ => Type::Integer(token.strip_prefix('i')?.parse().ok().filter(|&bits| bits > 0)?),
    })
}

impl<'a> Types<'a> {
    /// For the type of a function, gives that of its result.
    pub fn read(&mut self, line: &mut Cursor<'a>) -> Result<Type> {
        if !starts_type(line.peek()) {
            return Err(line.expected("a type"));
        }
        let (mut base, mut is_pointer) = (*line, false);
        line.skip();
        while matches!(line.peek(), "*" | "(") {
            is_pointer |= line.peek() == "*";
            line.skip();
        }
        if is_pointer {
            return Ok(Type::POINTER);
        }
        let span = base.offset()..line.offset();
        limits::NESTING.check(self.nesting + 1, &span)?;
        self.nesting += 1;
        let read = self.read_base(&mut base);
        self.nesting -= 1;
        limits::NESTING.check(read.as_ref().map_or(0, Type::depth), &span).and(read)
    }

    fn read_base(&mut self, line: &mut Cursor<'a>) -> Result<Type> {
        let start = *line;
        Ok(match line.take() {
            "{" => self.read_fields(line, false)?,
            "<" if line.accept("{") => self.read_fields(line, true)?,
            bracket @ ("[" | "<") => {
                let length = line.number()?;
                line.expect("x")?;
                let array = Type::Array(length, Rc::new(self.read(line)?));
                if bracket == "[" { array } else { Type::Other(array.size()) }
            }
            name if name.starts_with('%') => {
                if !self.known.contains_key(name) {
                    let unknown = || start.error(format!("the type `{name}` is not defined"));
                    let mut definition = *self.definitions.get(name).ok_or_else(unknown)?;
                    let defined = self.read(&mut definition)?;
                    self.known.insert(name, defined);
                }
                self.known[name].clone()
            }
            token => scalar(token).expect("it starts a type"),
        })
    }

    fn read_fields(&mut self, line: &mut Cursor<'a>, is_packed: bool) -> Result<Type> {
        let mut layout = Layout { fields: vec![], size: 0, alignment: 1, depth: 1 };
        let aligned =
            |size: u64, alignment| size.checked_next_multiple_of(alignment).unwrap_or(size);
        while !line.accept("}") {
            let field = self.read(line)?;
            let alignment = if is_packed { 1 } else { field.alignment() };
            let offset = aligned(layout.size, alignment);
            layout.size = offset.saturating_add(field.size());
            layout.alignment = layout.alignment.max(alignment);
            layout.depth = layout.depth.max(1 + field.depth());
            layout.fields.push((offset, field));
            line.accept(",");
        }
        layout.size = aligned(layout.size, layout.alignment);
        Ok(Type::Struct(Rc::new(layout)))
    }
}
