//! The places in a source text where a fence could be written.
//!
//! Lowering marks each with a `skip` edge, which fence insertion can turn into a `fence`.
//!
//! Invariant: a position has one site, however many copies of its code the program holds.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::Span;
use super::lexer::Token;
use crate::program::{Origin, OriginKind};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FenceSite {
    /// The first process whose code holds the site.
    pub process: usize,
    /// The line that holds `position`.
    pub line: usize,
    pub position: FencePosition,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum FencePosition {
    /// Before the statement, label, instruction or closing brace at this byte offset.
    Before(usize),
    /// After the instruction of an automaton's edge, whose target state is named at this span.
    AfterEdge { target: Span },
    /// After a store, or before a load, in C. `text` is that of the line.
    InC { file: Arc<str>, line: usize, column: usize, text: Arc<str>, follows_store: bool },
}

#[derive(Default)]
pub(super) struct FenceSites {
    /// The process being read.
    pub process: usize,
    pub sites: Vec<FenceSite>,
    known: FxHashMap<FencePosition, usize>,
}

impl FenceSites {
    /// The origin for the `skip` that marks the site.
    pub fn origin(&mut self, line: usize, position: FencePosition) -> Origin {
        let site = *self.known.entry(position.clone()).or_insert_with(|| {
            self.sites.push(FenceSite { process: self.process, line, position });
            self.sites.len() - 1
        });
        Origin { kind: OriginKind::FenceSite(site), ..Origin::glue(line) }
    }

    pub fn before(&mut self, token: Token) -> Origin {
        self.origin(token.line(), FencePosition::Before(token.start()))
    }
}
