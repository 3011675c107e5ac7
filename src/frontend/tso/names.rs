//! What names mean where they stand, and the rules that keep threads apart from numbers.
//!
//! A loop's variable hides a procedure's names, which hide its process's, which hide the file's. All
//! of them hide the words that the language gives a meaning only by default, such as `none`.

use super::declarations::{Domain, Variable};
use crate::frontend::error::{Result, SourceError, Span};
use crate::frontend::lexer::Token;
use crate::frontend::table::Table;
use crate::program::{Count, Scope, Value};

#[derive(Clone, Copy)]
pub enum Meaning {
    Constant(Value),
    Variable(Variable),
}

pub type Names<'a> = Table<'a, Meaning>;

/// The count of each process, once the constants that it needs are known.
pub type Processes<'a> = Table<'a, Option<Count>>;

pub struct Signature {
    pub parameters: Vec<Variable>,
    /// The cell in which a call leaves its result.
    pub result: Option<Variable>,
}

/// What a value may be used for. A thread of a process with a fixed count is just a number.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sort {
    Number,
    /// A thread of this `[*]` process, or `none`.
    Thread(usize),
    /// The word `none`, which belongs to every process.
    NoThread,
}

pub fn check_declarable(name: Token) -> Result<()> {
    if matches!(name.text, "true" | "false" | "self" | "bool") {
        return Err(name.error(format!("`{}` is reserved, and cannot be declared", name.text)));
    }
    Ok(())
}

impl<'a> Names<'a> {
    pub fn bind(&mut self, name: Token<'a>, meaning: Meaning) -> Result<()> {
        check_declarable(name)?;
        self.declare(name, meaning)
    }
}

/// The scopes that enclose an expression.
#[derive(Clone, Copy)]
pub struct Resolver<'r> {
    /// The variables of the enclosing `for` loops, the innermost last.
    pub loops: &'r [(&'r str, Variable)],
    /// The innermost first.
    pub tables: &'r [&'r Names<'r>],
    pub processes: &'r Processes<'r>,
    /// `None` where only constants may stand.
    pub code: Option<Code<'r>>,
}

/// The code that is being lowered.
#[derive(Clone, Copy)]
pub struct Code<'r> {
    /// `None` in the condition of a `forbid`.
    pub process: Option<usize>,
    pub procedures: &'r Table<'r, Signature>,
}

impl<'r> Resolver<'r> {
    pub fn of_constants(tables: &'r [&'r Names<'r>], processes: &'r Processes<'r>) -> Self {
        Resolver { loops: &[], tables, processes, code: None }
    }

    pub fn lookup(self, name: Token) -> Option<Meaning> {
        let counter = self.loops.iter().rfind(|(text, _)| *text == name.text);
        let declared = || self.tables.iter().find_map(|table| table.0.get(name.text)).copied();
        counter.map(|&(_, variable)| Meaning::Variable(variable)).or_else(declared)
    }

    pub fn meaning(self, name: Token) -> Result<Meaning> {
        self.lookup(name).ok_or_else(|| {
            let text = name.text;
            if self.processes.0.contains_key(text) {
                let error = name.error(format!("`{text}` is a process, not a value"));
                return error.with_help(format!("`count({text})` is its number of threads"));
            }
            let known = self.tables.iter().flat_map(|table| table.0.keys().copied());
            let known = known.chain(self.loops.iter().map(|counter| counter.0));
            name.error(format!("`{text}` is not declared"))
                .with_help(match self.code {
                    Some(_) => "declare it with `shared`, `local` or `const`",
                    None => "declare it with `const`, above any constant that uses it",
                })
                .suggesting(text, known.chain(["true", "false", "self", "none"]))
        })
    }

    pub fn is_shared(self, name: Token) -> bool {
        matches!(self.lookup(name), Some(Meaning::Variable(Variable { scope: Scope::Shared, .. })))
    }

    pub fn signature(self, name: Token) -> Option<&'r Signature> {
        self.code?.procedures.0.get(name.text)
    }

    /// The number and the count of the process `name`.
    pub fn process(self, name: Token) -> Result<(usize, Count)> {
        let process = self.processes.position(name, "process")?;
        let count = self.processes.0[process].ok_or_else(|| {
            name.error(format!("the number of threads of `{}` is not known yet", name.text))
                .with_help("it must follow from the constants and processes above")
        })?;
        Ok((process, count))
    }

    /// The sort of the threads of `process`.
    pub fn thread_sort(self, process: usize) -> Sort {
        match self.processes.0[process] {
            Some(Count::Any) => Sort::Thread(process),
            _ => Sort::Number,
        }
    }

    pub fn sort(self, domain: Domain) -> Sort {
        domain.thread_of.map_or(Sort::Number, |process| self.thread_sort(process))
    }

    /// Refuses a value of the sort `found` where one of the sort `wanted` must stand.
    pub fn check_sort(self, found: Sort, wanted: Sort, span: &Span) -> Result<()> {
        let has_numbered_threads =
            || self.processes.0.values().any(|&count| count != Some(Count::Any));
        let describe = |sort| match sort {
            Sort::Number => "a number".to_owned(),
            Sort::NoThread => "`none`".to_owned(),
            Sort::Thread(process) => {
                format!(
                    "a thread of `{}`",
                    self.processes.0.get_index(process).expect("declared").0
                )
            }
        };
        match (found, wanted) {
            _ if found == wanted => Ok(()),
            (Sort::NoThread, Sort::Thread(_)) => Ok(()),
            (Sort::NoThread, Sort::Number) if has_numbered_threads() => Ok(()),
            _ => {
                let message =
                    format!("this is {}, but {} is needed", describe(found), describe(wanted));
                Err(SourceError::new(span.clone(), message).with_help(
                    "under `[*]` or `--threads any` there is no arithmetic on threads: one can only be \
                     assigned to a variable of its process's type, compared with another or with `none`, \
                     or index an array declared like `a[process]`",
                ))
            }
        }
    }
}
