//! Where in the source each step comes from, and the places where a fence could go.

use std::rc::Rc;
use std::sync::Arc;

use indexmap::IndexMap;
use rustc_hash::FxHashMap;

use super::ir::{Module, NodeId, SymbolId};
use super::state::Frame;
use crate::frontend::limits;
use crate::frontend::sites::{FencePosition, FenceSites};
use crate::program::{Call, Mention, Origin, OriginKind, Source};

/// Code in headers under this folder is shown at the user's line that calls it.
const SYSTEM_FOLDER: &str = "/usr/";
const LONGEST_TEXT: usize = 200;

/// The file that was asked to be checked.
pub struct Input<'a> {
    pub name: &'a str,
    pub text: &'a str,
    /// What was parsed: `text` itself, or what clang made of it.
    pub ir: &'a str,
}

struct File {
    text: Arc<str>,
    line_starts: Vec<usize>,
}

#[derive(Clone)]
struct Position {
    call: Call,
    column: usize,
    text: Arc<str>,
}

pub struct Sources<'a> {
    module: &'a Module<'a>,
    input: Input<'a>,
    /// By the name that runs show.
    files: IndexMap<Arc<str>, File>,
    /// `None` for a system header.
    names: FxHashMap<NodeId, Option<Arc<str>>>,
    /// By function, block and position.
    positions: FxHashMap<(SymbolId, usize, usize), Rc<[Position]>>,
    pub sites: FenceSites,
}

impl File {
    fn new(text: Arc<str>) -> File {
        let line_starts =
            [0].into_iter().chain(text.match_indices('\n').map(|end| end.0 + 1)).collect();
        File { text, line_starts }
    }

    fn line(&self, number: usize) -> Arc<str> {
        let rest = number
            .checked_sub(1)
            .and_then(|index| self.line_starts.get(index))
            .map_or("", |&start| &self.text[start..]);
        let line = rest.lines().next().unwrap_or_default().trim().trim_end_matches([';', '{', ' ']);
        line.chars()
            .take(LONGEST_TEXT)
            .map(|c| if c.is_control() { ' ' } else { c })
            .collect::<String>()
            .into()
    }
}

impl<'a> Sources<'a> {
    pub fn new(module: &'a Module, input: Input<'a>) -> Sources<'a> {
        let files = IndexMap::from([(base_name(input.name).into(), File::new(input.text.into()))]);
        Sources {
            module,
            input,
            files,
            names: FxHashMap::default(),
            positions: FxHashMap::default(),
            sites: FenceSites::default(),
        }
    }

    /// The name and the text of each file that a step comes from.
    pub fn files(&self) -> Vec<(Arc<str>, Arc<str>)> {
        self.files.iter().map(|(name, file)| (name.clone(), file.text.clone())).collect()
    }

    /// A file goes by its last component, unless another has that.
    fn file_name(&mut self, node: NodeId) -> Option<Arc<str>> {
        if let Some(name) = self.names.get(&node) {
            return name.clone();
        }
        let (given, path) = self.module.debug.file(node);
        let is_input = self.input.text != self.input.ir
            && given.trim_start_matches("./") == self.input.name.trim_start_matches("./");
        let is_readable = || {
            path.metadata()
                .is_ok_and(|file| file.is_file() && file.len() <= limits::FILE_BYTES.most)
        };
        let name = (is_input || !path.starts_with(SYSTEM_FOLDER)).then(|| {
            let bytes = if !is_input && is_readable() {
                std::fs::read(&path).unwrap_or_default()
            } else {
                vec![]
            };
            let text =
                if is_input { self.input.text.into() } else { String::from_utf8_lossy(&bytes) };
            let is_free = self.files.get(base_name(&given)).is_none_or(|file| *file.text == *text);
            let name: Arc<str> = if is_free { base_name(&given) } else { &given }.into();
            self.files.entry(name.clone()).or_insert_with(|| File::new(text.into()));
            name
        });
        self.names.entry(node).or_insert(name).clone()
    }

    fn positions_of(&mut self, node: NodeId) -> Vec<Position> {
        let module = self.module;
        let positions = module
            .debug
            .positions(node)
            .filter(|position| position.line > 0)
            .filter_map(|position| {
                let file = self.file_name(position.file)?;
                let text = self.files[&file].line(position.line);
                Some(Position {
                    call: Call { function: position.function.into(), file, line: position.line },
                    column: position.column,
                    text,
                })
            });
        positions.collect()
    }

    /// From the innermost inlined call. IR without debug information is its own source.
    fn positions(&mut self, frame: &Frame) -> Rc<[Position]> {
        let key = (frame.function, frame.block, frame.position);
        if let Some(known) = self.positions.get(&key) {
            return known.clone();
        }
        let function = self.module.body(frame.function);
        let statement = &function.blocks[frame.block][frame.position];
        let positions = match (statement.debug.or(function.debug), statement.offset) {
            (Some(node), _) => self.positions_of(node),
            (None, Some(offset)) if self.input.text == self.input.ir => {
                let (name, file) = self.files.first().expect("the input is there");
                let line = file.line_starts.partition_point(|&start| start <= offset);
                let call = Call {
                    function: self.module.name(frame.function).into(),
                    file: name.clone(),
                    line,
                };
                vec![Position { call, column: 0, text: file.line(line) }]
            }
            _ => vec![],
        };
        self.positions.entry(key).or_insert(positions.into()).clone()
    }

    fn stack(&mut self, frames: &[Frame]) -> Vec<Position> {
        frames.iter().rev().flat_map(|frame| self.positions(frame).to_vec()).collect()
    }

    /// A step outside the user's code is put at the head of `function`, that of its thread.
    pub fn origin(&mut self, frames: &[Frame], function: SymbolId, kind: OriginKind) -> Origin {
        let mut stack = self.stack(frames);
        if stack.is_empty() {
            let head = self
                .module
                .function(function)
                .and_then(|function| function.debug)
                .map(|node| self.positions_of(node));
            let nowhere = || Call {
                function: self.module.source_name(function).into(),
                file: base_name(self.input.name).into(),
                line: 0,
            };
            let call = head.and_then(|mut head| head.pop()).map_or_else(nowhere, |head| head.call);
            let text =
                if frames[0].position == 0 { "(the thread starts)" } else { "(the thread ends)" };
            stack.push(Position { call, column: 0, text: text.into() });
        }
        let (line, text) = (stack[0].call.line, stack[0].text.clone());
        let calls = stack.into_iter().map(|position| position.call).collect();
        Origin { line, text, kind, source: Some(Arc::new(Source { calls, trouble: None })) }
    }

    /// The site after a store, or before a load. `None` outside the user's code.
    pub fn fence_site(&mut self, frames: &[Frame], access: Mention) -> Option<Origin> {
        let Position { call, column, text } = self.stack(frames).into_iter().next()?;
        let position = FencePosition::InC {
            file: call.file,
            line: call.line,
            column,
            text,
            follows_store: access == Mention::Write,
        };
        Some(self.sites.origin(call.line, position))
    }
}

fn base_name(path: &str) -> &str {
    path.rsplit(['/', '\\']).next().unwrap_or(path)
}
