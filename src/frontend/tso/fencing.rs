//! Writing fences into the text of a `.tso` model, keeping its layout and comments.
//!
//! An automaton's edge carries one instruction, so a fence after it needs a new state in between.

use itertools::Itertools;
use rustc_hash::FxHashSet;

use super::parser::DIALECT;
use crate::frontend::lexer::{Token, tokenize};
use crate::frontend::{FencePosition, Span};

/// `text`, which the front end has accepted, with a fence at each of `positions`.
pub fn insert_fences<'a>(
    text: &str,
    positions: impl IntoIterator<Item = &'a FencePosition>,
) -> String {
    let tokens = tokenize(text, 0, &DIALECT).expect("the text has been read before");
    let token_at = |offset| tokens.partition_point(|token| token.start() < offset);
    let taken: FxHashSet<_> = tokens.iter().map(|token| token.text).collect();
    let mut fresh_states =
        (1..).map(|number| format!("fenced{number}")).filter(|name| !taken.contains(&**name));
    let mut edits = vec![];
    for position in positions {
        match position {
            FencePosition::Before(offset) => {
                let next = token_at(*offset);
                let indentation = statement_indentation(text, &tokens, next);
                edits.push(insertion(text, &tokens, next, &indentation, "fence;"));
            }
            FencePosition::InC { .. } => unreachable!("this is a .tso file"),
            FencePosition::AfterEdge { target } => {
                let at = token_at(target.start);
                let state = fresh_states.next().expect("there is no last number");
                let edge = format!("{state} -> {}: fence;", tokens[at].text);
                let indentation = indentation(text, tokens[at - 2]);
                edits.push((target.clone(), state));
                edits.push(insertion(text, &tokens, end_of_edge(&tokens, at), indentation, &edge));
            }
        }
    }
    let (mut edited, mut copied) = (String::new(), 0);
    for (span, new) in edits.into_iter().sorted_by_key(|edit| edit.0.start) {
        edited.extend([&text[copied..span.start], &new]);
        copied = span.end;
    }
    edited + &text[copied..]
}

/// Puts `words` before the token `next`: on a line of their own if the line before ends there.
fn insertion(
    text: &str,
    tokens: &[Token],
    next: usize,
    indentation: &str,
    words: &str,
) -> (Span, String) {
    let gap = tokens[next - 1].span().end..tokens[next].start();
    match line_end(&text[gap.clone()]).map(|offset| gap.start + offset) {
        Some(at) => (at..at, format!("\n{indentation}{words}")),
        None if gap.is_empty() => (gap, words.into()),
        None => (gap.end..gap.end, format!("{words} ")),
    }
}

/// The first line break in the `gap` between two tokens that is not inside a `/* */` comment.
fn line_end(gap: &str) -> Option<usize> {
    let mut at = 0;
    loop {
        at += gap[at..].find(['\n', '/'])?;
        match &gap[at..] {
            rest if rest.starts_with("/*") => at += DIALECT.comment_length(rest)?,
            rest => return Some(at + rest.find('\n')?),
        }
    }
}

/// The white space that opens the line of `token`.
fn indentation<'a>(text: &'a str, token: Token) -> &'a str {
    let line = &text[text[..token.start()].rfind('\n').map_or(0, |end| end + 1)..];
    &line[..line.len() - line.trim_start_matches([' ', '\t']).len()]
}

/// How to indent a statement that goes before the token `next`.
fn statement_indentation(text: &str, tokens: &[Token], next: usize) -> String {
    let (previous, following) =
        (indentation(text, tokens[next - 1]), indentation(text, tokens[next]));
    // Labels and closing braces stand further left than statements.
    let is_statement = tokens[next].text != "}" && tokens[next + 1].text != ":";
    match tokens[next - 1].text {
        _ if is_statement => following.into(),
        "{" | ":" => previous.to_owned() + if previous.contains('\t') { "\t" } else { "  " },
        _ => std::cmp::max_by_key(previous, following, |spaces| spaces.len()).into(),
    }
}

/// The token after the edge whose target is the token `target`.
fn end_of_edge(tokens: &[Token], target: usize) -> usize {
    let mut depth = 0;
    let last = tokens[target..].iter().position(|token| {
        depth += i32::from(token.text == "{") - i32::from(token.text == "}");
        depth == 0 && matches!(token.text, ";" | "}")
    });
    target + last.expect("the edge has been read before") + 1
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::frontend::{Format, Overrides, parse};

    /// Puts a fence at each `^`, or after the edge whose target it marks.
    fn fenced(body: &str) -> String {
        let opening = "shared x: bool; process q[1] { assert x; } process p[1] ";
        let marked = format!("{opening}{body}");
        let offsets =
            marked.match_indices('^').enumerate().map(|(n, (at, _))| at - n).collect_vec();
        let text = marked.replace('^', "");
        let sites = parse(&text, Format::Tso, &Overrides::default()).unwrap().fence_sites;
        let positions = sites.iter().map(|site| &site.position).filter(|position| match position {
            FencePosition::Before(offset) => offsets.contains(offset),
            FencePosition::AfterEdge { target } => offsets.contains(&target.start),
            FencePosition::InC { .. } => false,
        });
        let edited = insert_fences(&text, positions);
        parse(&edited, Format::Tso, &Overrides::default()).unwrap();
        edited[opening.len()..].into()
    }

    #[test]
    fn a_fence_takes_the_layout_of_its_neighbours() {
        for (body, expected) in [
            ("{ x := 1; ^await x; ^}", "{ x := 1; fence; await x; fence; }"),
            ("{x:=1;^}", "{x:=1;fence;}"),
            (
                "{\n\tx := 1; // a\n\n\t// b\n\t^skip;\n}",
                "{\n\tx := 1; // a\n\tfence;\n\n\t// b\n\tskip;\n}",
            ),
            (
                "{\n  x := 1; /* a\n// */\n^l:\n^}",
                "{\n  x := 1; /* a\n// */\n  fence;\nl:\n  fence;\n}",
            ),
            ("{\n  x := 1; /* a\n */ ^skip;\n}", "{\n  x := 1; /* a\n */ fence; skip;\n}"),
            ("{\n  x := 1; // /* a\n^}", "{\n  x := 1; // /* a\n  fence;\n}"),
        ] {
            assert_eq!(fenced(body), expected);
        }
    }

    #[test]
    fn an_edge_is_split_at_a_state_with_an_unused_name() {
        assert_eq!(
            fenced("{\n  start a;\n  a -> ^fenced1: x := 1; // b\n  a -> ^a: atomic { skip; } }"),
            "{\n  start a;\n  a -> fenced2: x := 1; // b\n  fenced2 -> fenced1: fence;\n  \
             a -> fenced3: atomic { skip; } fenced3 -> a: fence; }"
        );
    }
}
