//! A symbol table, which refuses a second declaration and suggests a name for an unknown one.

use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;

use super::error::Result;
use super::lexer::Token;

/// Things of one kind by name, in order of declaration.
pub struct Table<'a, T>(pub IndexMap<&'a str, T, FxBuildHasher>);

impl<T> Default for Table<'_, T> {
    fn default() -> Self {
        Table(IndexMap::default())
    }
}

impl<'a, T> Table<'a, T> {
    pub fn declare(&mut self, name: Token<'a>, meaning: T) -> Result<()> {
        match self.0.insert(name.text, meaning) {
            None => Ok(()),
            Some(_) => Err(name.error(format!("`{}` is declared twice", name.text))),
        }
    }

    /// The position of `name`, which should be a `kind`.
    pub fn position(&self, name: Token, kind: &str) -> Result<usize> {
        self.0.get_index_of(name.text).ok_or_else(|| {
            let error = name.error(format!("unknown {kind} `{}`", name.text));
            error.suggesting(name.text, self.0.keys().copied())
        })
    }
}
