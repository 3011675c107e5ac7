//! Debug metadata: the source positions of instructions, and the names and types of variables.
//!
//! Most nodes are never needed, so each is read from its line when it is asked for. They only name
//! things, so a node that is missing or malformed gives `None`, never an error.

use std::iter::successors;
use std::path::{Path, PathBuf};

use rustc_hash::FxHashMap;

use super::cursor::{Cursor, unescaped};

pub type NodeId = u32;

/// Ends a walk over nodes that refer to each other in a circle.
const LONGEST_CHAIN: usize = 64;

#[derive(Default)]
pub struct DebugInfo<'a> {
    nodes: FxHashMap<NodeId, Cursor<'a>>,
}

pub struct SourcePosition<'a> {
    /// The node of the file.
    pub file: NodeId,
    pub line: usize,
    pub column: usize,
    pub function: &'a str,
}

/// What lies at some offset in a variable.
pub struct Part {
    /// As in `.nodes[2].next`.
    pub path: String,
    /// `None` if it is unknown, as in padding.
    pub of_type: Option<NodeId>,
}

pub(super) fn node_id(token: &str) -> Option<NodeId> {
    token.strip_prefix('!')?.parse().ok()
}

impl<'a> DebugInfo<'a> {
    pub(super) fn add(&mut self, id: NodeId, mut line: Cursor<'a>) {
        line.accept_any(&["=", "distinct"]);
        self.nodes.insert(id, line);
    }

    fn field(&self, node: NodeId, key: &str) -> Option<&'a str> {
        let line = self.nodes.get(&node)?;
        let is_key = |&(at, _): &(usize, &str)| {
            line.rest[..at].ends_with(['(', ' ']) && line.rest[at + key.len()..].starts_with(": ")
        };
        let mut value = *line;
        value.advance(line.rest.match_indices(key).find(is_key)?.0 + key.len() + 1);
        Some(value.peek())
    }

    fn link(&self, node: NodeId, key: &str) -> Option<NodeId> {
        node_id(self.field(node, key)?)
    }

    fn number(&self, node: NodeId, key: &str) -> Option<u64> {
        self.field(node, key)?.parse().ok()
    }

    fn chain(&self, node: NodeId, key: &str) -> impl Iterator<Item = NodeId> {
        successors(Some(node), move |&node| self.link(node, key)).take(LONGEST_CHAIN)
    }

    fn elements(&self, node: NodeId) -> impl Iterator<Item = NodeId> {
        let list = self.link(node, "elements").and_then(|list| self.nodes.get(&list));
        list.map_or("", |list| list.rest).split([',', '{', '}', ' ']).filter_map(node_id)
    }

    /// Of a function, a variable or a member.
    pub fn name(&self, node: NodeId) -> Option<&'a str> {
        Some(self.field(self.link(node, "var").unwrap_or(node), "name")?.trim_matches('"'))
    }

    /// The name of a file as the compiler was given it, and where it is.
    pub fn file(&self, node: NodeId) -> (String, PathBuf) {
        let [name, folder] = ["filename", "directory"].map(|key| {
            String::from_utf8_lossy(&unescaped(self.field(node, key).unwrap_or_default()))
                .into_owned()
        });
        let path = Path::new(&folder).join(&name);
        (name, path)
    }

    /// The position of an instruction, and then those of the calls that were inlined to put it there.
    pub fn positions(&self, location: NodeId) -> impl Iterator<Item = SourcePosition<'a>> {
        self.chain(location, "inlinedAt").filter_map(|location| {
            let scopes = || self.chain(location, "scope");
            Some(SourcePosition {
                file: scopes().find_map(|scope| self.link(scope, "file"))?,
                line: self.number(location, "line")? as usize,
                column: self.number(location, "column").unwrap_or(0) as usize,
                function: scopes().find_map(|scope| self.name(scope))?,
            })
        })
    }

    pub fn type_of_variable(&self, node: NodeId) -> Option<NodeId> {
        self.link(self.link(node, "var").unwrap_or(node), "type")
    }

    /// Without typedefs, `const`, `volatile` and `_Atomic`, and with an enumeration as its integer.
    fn plain(&self, of_type: NodeId) -> Option<NodeId> {
        let is_plain = |&node: &NodeId| {
            let tag = self.field(node, "tag").unwrap_or_default().trim_start_matches("DW_TAG_");
            !matches!(
                tag,
                "typedef"
                    | "const_type"
                    | "volatile_type"
                    | "atomic_type"
                    | "restrict_type"
                    | "enumeration_type"
            )
        };
        self.chain(of_type, "baseType").find(is_plain)
    }

    fn size(&self, of_type: NodeId) -> Option<u64> {
        Some(self.number(self.plain(of_type)?, "size")? / 8).filter(|&size| size > 0)
    }

    /// `None` if it is no integer or pointer.
    pub fn is_signed(&self, of_type: NodeId) -> Option<bool> {
        let plain = self.plain(of_type)?;
        let encoding =
            self.field(plain, "encoding").map(|encoding| encoding.starts_with("DW_ATE_signed"));
        encoding.or(self.is_pointer(plain).then_some(false))
    }

    fn is_pointer(&self, plain: NodeId) -> bool {
        self.field(plain, "tag") == Some("DW_TAG_pointer_type")
    }

    pub fn pointee(&self, of_type: NodeId) -> Option<NodeId> {
        self.link(self.plain(of_type).filter(|&plain| self.is_pointer(plain))?, "baseType")
    }

    /// The scalar at `offset` in an object of `size` bytes that holds one or more of `of_type`. Members
    /// that a library keeps to itself, such as `_M_i` in `std::atomic`, are left out of the path.
    pub fn part(&self, of_type: NodeId, size: u64, mut offset: u64) -> Part {
        let (mut path, mut current, mut is_hidden) = (String::new(), Some(of_type), false);
        if let Some(element) = self.size(of_type).filter(|&element| size >= 2 * element) {
            path = format!("[{}]", offset / element);
            offset %= element;
        }
        for _ in 0..LONGEST_CHAIN {
            let Some((step, inner, start)) = current.and_then(|node| self.step_into(node, offset))
            else {
                break;
            };
            is_hidden |= step.starts_with(".__") || step.starts_with("._M_");
            path += if is_hidden { "" } else { &step };
            (current, offset) = (inner, offset - start);
        }
        match offset {
            0 => Part { path, of_type: current },
            _ => Part { path: format!("{path}+{offset}"), of_type: None },
        }
    }

    /// The member or element that holds `offset`: how to write it, its type and its start.
    fn step_into(&self, of_type: NodeId, offset: u64) -> Option<(String, Option<NodeId>, u64)> {
        let plain = self.plain(of_type)?;
        if self.field(plain, "tag") == Some("DW_TAG_array_type") {
            let element = self.link(plain, "baseType")?;
            let size = self.size(element)?;
            let (mut index, mut path) = (offset / size, String::new());
            for dimension in Vec::from_iter(self.elements(plain).skip(1)).into_iter().rev() {
                let length = self.number(dimension, "count").filter(|&length| length > 0)?;
                path = format!("[{}]{path}", index % length);
                index /= length;
            }
            return Some((format!("[{index}]{path}"), Some(element), offset - offset % size));
        }
        let members = self.elements(plain).filter_map(|member| {
            let is_stored =
                matches!(self.field(member, "tag")?, "DW_TAG_member" | "DW_TAG_inheritance")
                    && !self.nodes[&member].rest.contains("DIFlagStaticMember");
            let (start, inner) =
                (self.number(member, "offset").unwrap_or(0) / 8, self.link(member, "baseType"));
            // An array of no stated length reaches to the end.
            let size = inner.and_then(|inner| self.size(inner)).unwrap_or(u64::MAX);
            let name = self.name(member).map_or(String::new(), |name| format!(".{name}"));
            (is_stored && start <= offset && offset - start < size).then_some((name, inner, start))
        });
        members.min_by_key(|member| offset - member.2)
    }
}
