//! Names and comments for files that other tools read.
//!
//! Invariant: text from a model cannot end a symbol, a line or a comment, and different variables
//! get different names.

use rustc_hash::FxHashMap;

use super::{Term, Terms};

const COMMENT_WIDTH: usize = 96;

pub struct Names {
    terms: Terms,
    given: FxHashMap<Term, String>,
    uses: FxHashMap<String, usize>,
}

impl Names {
    pub fn new(terms: &Terms) -> Names {
        Names { terms: terms.clone(), given: FxHashMap::default(), uses: FxHashMap::default() }
    }

    /// Printable ASCII without blanks, `|`, `\` or `;`. A name that is taken gets `~2`, `~3`, ...
    pub fn of(&mut self, variable: Term) -> &str {
        self.given.entry(variable).or_insert_with(|| {
            let is_unfit = |c: char| !c.is_ascii_graphic() || "|\\;#~".contains(c);
            let name = self.terms.name(variable).replace(is_unfit, "_");
            match self.uses.entry(name.clone()).and_modify(|uses| *uses += 1).or_insert(1) {
                1 => name,
                uses => format!("{name}~{uses}"),
            }
        })
    }

    /// `name#position`, or just the name of a Boolean.
    pub fn of_bit(&mut self, variable: Term, position: usize) -> String {
        match self.terms.sort(variable) {
            Some(_) => format!("{}#{position}", self.of(variable)),
            None => self.of(variable).to_owned(),
        }
    }
}

/// A paragraph as lines that each begin with `prefix`.
pub fn comment(prefix: &str, paragraph: &str) -> String {
    let (mut text, mut column) = (String::from(prefix), 0);
    let words = paragraph.split(|c: char| c.is_whitespace() || c.is_control());
    for word in words.filter(|word| !word.is_empty()) {
        if column > 0 && column + word.len() > COMMENT_WIDTH {
            text.extend(["\n", prefix]);
            column = 0;
        }
        text.extend([if column > 0 { " " } else { "" }, word]);
        column += word.len() + 1;
    }
    text + "\n"
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_distinct_and_harmless() {
        let terms = Terms::default();
        let mut names = Names::new(&terms);
        let given = ["a|b", "a\nb", "a_b~2", "a;b"]
            .map(|name| names.of(terms.variable(name.into(), None)).to_owned());
        assert_eq!(given, ["a_b", "a_b~2", "a_b_2", "a_b~3"]);
    }

    #[test]
    fn a_comment_cannot_be_left() {
        assert_eq!(comment("; ", "a\n(exit)\r\0b"), "; a (exit) b\n");
        assert!(comment("c ", &"word ".repeat(50)).lines().all(|line| line.starts_with("c w")));
    }
}
