//! Another tool as a contender: its command template, and how to read its verdict.
//!
//! A *sign* is a phrase in its output, or an exit status, that stands for a verdict. A *sibling* is
//! the same model in the peer's own format, such as `a.rmm` beside `a.tso`.
//!
//! Invariant: a file name reaches the shell as a parameter, never as text of the command.

use std::path::{Path, PathBuf};
use std::process::Command;

use clap::ValueEnum;
use itertools::Itertools;

use super::row::{Row, RunResult, digest, printable};
use super::{Measured, operand};
use crate::engine::Engine;
use crate::error::Error;

/// The shell's exit statuses for a command that cannot be run or found.
const NOT_STARTED: [i32; 2] = [126, 127];

pub struct Peer {
    pub name: String,
    template: String,
    /// A text in the output, or `exit:N`, and the verdict that it stands for.
    signs: Vec<(String, RunResult)>,
}

impl Peer {
    /// From the `NAME=...` values of `--peer`, `--safe` and `--unsafe`.
    pub fn all(
        templates: &[(String, String)],
        safe: &[(String, String)],
        unsafe_signs: &[(String, String)],
    ) -> Result<Vec<Peer>, Error> {
        let names = || templates.iter().map(|(name, _)| name);
        if let Some(name) = names().duplicates().next() {
            return Err(Error::input(format!("two peers are named `{name}`")));
        }
        if let Some((name, _)) =
            safe.iter().chain(unsafe_signs).find(|(name, _)| !names().contains(name))
        {
            return Err(Error::input(format!("no `--peer` is named `{name}`")));
        }
        let peers = templates.iter().map(|(name, template)| {
            let signs = [(safe, RunResult::Safe), (unsafe_signs, RunResult::Unsafe)].map(
                |(signs, verdict)| {
                    let own = signs.iter().filter(|(peer, _)| peer == name);
                    let mut own = own.map(|(_, sign)| single_spaced(sign)).collect_vec();
                    if own.is_empty() {
                        own = vec![verdict.name(), verdict.name().to_uppercase()];
                    }
                    own.into_iter().map(move |sign| (sign, verdict))
                },
            );
            let signs = signs.into_iter().flatten().collect();
            let peer = Peer { name: name.clone(), template: template.clone(), signs };
            peer.flaw().map_or(Ok(peer), |flaw| Err(Error::input(format!("peer `{name}`: {flaw}"))))
        });
        peers.collect()
    }

    /// What is wrong with the definition, if anything.
    fn flaw(&self) -> Option<&'static str> {
        let is_bad_status =
            |sign: &str| sign.strip_prefix("exit:").is_some_and(|n| n.parse::<u8>().is_err());
        if !self.name.chars().all(|c| c.is_alphanumeric() || "-_.+".contains(c)) {
            Some("a name is made of letters, digits and - _ . +")
        } else if Engine::from_str(&self.name, false).is_ok() {
            Some("an engine has that name")
        } else if !["{}", "{.}"].iter().any(|place| self.template.contains(place)) {
            Some("the command must name the file, as {} or, without its extension, as {.}")
        } else if self.signs.iter().any(|(sign, _)| is_bad_status(sign)) {
            Some("`exit:` takes a status from 0 to 255")
        } else {
            let mut pairs = self.signs.iter().tuple_combinations();
            let is_ambiguous = pairs.any(|(a, b)| a.0 == b.0 && a.1 != b.1);
            is_ambiguous.then_some("one sign cannot stand for both verdicts")
        }
    }

    /// The options of `bench` that define this peer.
    pub fn arguments(&self) -> Vec<String> {
        let Peer { name, template, signs } = self;
        let signs =
            signs.iter().map(|(sign, verdict)| format!("--{}={name}={sign}", verdict.name()));
        [format!("--peer={name}={template}")].into_iter().chain(signs).collect()
    }

    /// The template and the signs, as stored.
    pub fn definition(&self) -> String {
        let signs = self.signs.iter().map(|(sign, verdict)| format!("{}: {sign}", verdict.name()));
        printable(&format!("{} # {}", self.template, signs.format("; ")))
    }

    pub fn command(&self, file: &Path) -> Command {
        let (mut command, file) = (Command::new("sh"), operand(file));
        command.args(["-c", &script(&self.template), "sh"]).args([&file, &file.with_extension("")]);
        command
    }

    /// The other files that the template names, as in `{.}.rmm`.
    pub fn siblings(&self, file: &Path) -> Vec<PathBuf> {
        let places = [("{.}", file.with_extension("")), ("{}", file.into())];
        let named = places.iter().flat_map(|(place, start)| {
            self.template.split(place).skip(1).filter_map(|rest| {
                let ending =
                    rest.split(|c: char| !c.is_alphanumeric() && !"._-".contains(c)).next()?;
                let mut path = start.clone().into_os_string();
                path.push(ending);
                (!ending.is_empty()).then(|| PathBuf::from(path))
            })
        });
        named.filter(|sibling| sibling != file).unique().collect()
    }

    /// One hash of the contents of all siblings, or `None` if none exists.
    pub fn sibling_digest(&self, file: &Path) -> Option<String> {
        let siblings = self.siblings(file).into_iter().filter(|sibling| sibling.is_file());
        let digests: String =
            siblings.flat_map(std::fs::read).map(|bytes| digest(&bytes)).collect();
        (!digests.is_empty()).then(|| digest(digests.as_bytes()))
    }

    /// Completes `row` from what the peer did on `file`.
    pub(super) fn interpret(&self, run: &Measured, file: &Path, row: Row) -> Row {
        let output = format!("{}\n{}", run.stdout, run.stderr);
        let output = console::strip_ansi_codes(&output);
        let verdicts = self.verdicts(&output, run.status.code(), file);
        let last_line = output.lines().rfind(|line| !line.trim().is_empty()).unwrap_or("no output");
        let last_line = format!("{last_line:.200} ({})", run.status);
        let missing = self.siblings(file).into_iter().find(|sibling| !sibling.exists());
        let (result, reason) = match (&verdicts[..], missing) {
            _ if run.status.code().is_some_and(|code| NOT_STARTED.contains(&code)) => {
                (RunResult::Error, Some(last_line))
            }
            (&[verdict], None) => (verdict, None),
            // An exit status says nothing about a file that is not there.
            (_, Some(missing)) => match self.verdicts(&output, None, file)[..] {
                [verdict] => (verdict, None),
                _ => (RunResult::Refused, Some(format!("{} does not exist", missing.display()))),
            },
            ([], None) => (RunResult::Unknown, Some(last_line)),
            (_, None) => (RunResult::Unknown, Some("the signs of both verdicts were found".into())),
        };
        // The command may have made its own input.
        let sibling_digest = self.sibling_digest(file);
        Row { result, reason: reason.as_deref().map(printable), sibling_digest, ..row }
    }

    fn verdicts(&self, output: &str, status: Option<i32>, file: &Path) -> Vec<RunResult> {
        // A tool may echo `unsafe/a.tso`, and that is no verdict.
        let mut rest = output.to_owned();
        for path in self.siblings(file).iter().map(PathBuf::as_path).chain([file]) {
            for name in [path.as_os_str()].into_iter().chain(path.file_name()) {
                rest = rest.replace(&*name.to_string_lossy(), "\n");
            }
        }
        let mut rest = rest.lines().map(single_spaced).join("\n");
        let mut verdicts = vec![];
        // The longest goes first and is taken out, so that `not safe` is not also `safe`.
        for (sign, verdict) in self.signs.iter().sorted_by_key(|(sign, _)| sign.len()).rev() {
            let is_shown = match sign.strip_prefix("exit:") {
                Some(code) => code.parse().ok() == status,
                None => has_words(&rest, sign),
            };
            if is_shown && !verdicts.contains(verdict) {
                verdicts.push(*verdict);
            }
            rest = rest.replace(sign, "\n");
        }
        verdicts
    }
}

fn single_spaced(line: &str) -> String {
    line.split_whitespace().join(" ")
}

/// Whether `words` occurs in `text` other than as part of a longer word.
fn has_words(text: &str, words: &str) -> bool {
    let in_word = |c: char| c.is_alphanumeric() || c == '_';
    let joins = |left: &str, right: &str| left.ends_with(in_word) && right.starts_with(in_word);
    let mut places = text.match_indices(words);
    places.any(|(at, _)| !joins(&text[..at], words) && !joins(words, &text[at + words.len()..]))
}

/// The template with `$1` for `{}` and `$2` for `{.}`, each one word inside or outside quotes.
fn script(template: &str) -> String {
    let (mut script, mut rest, mut quote) = (String::new(), template, None);
    while let Some(next) = rest.chars().next() {
        let places = [("{}", "${1}"), ("{.}", "${2}")];
        if let Some((place, parameter)) = places.iter().find(|(place, _)| rest.starts_with(place)) {
            let around = quote.map(String::from).unwrap_or_default();
            script += &format!("{around}\"{parameter}\"{around}");
            rest = &rest[place.len()..];
            continue;
        }
        let mut length = next.len_utf8();
        match (next, quote) {
            ('\\', None | Some('"')) => {
                length += rest[1..].chars().next().map_or(0, char::len_utf8)
            }
            ('\'' | '"', None) => quote = Some(next),
            _ if quote == Some(next) => quote = None,
            _ => {}
        }
        script += &rest[..length];
        rest = &rest[length..];
    }
    script
}

#[cfg(test)]
mod tests {
    use super::*;

    fn peer(template: &str, unsafe_signs: &[&str]) -> Peer {
        let named = |text: &&str| ("tool".to_owned(), text.to_string());
        let unsafe_signs = unsafe_signs.iter().map(named).collect_vec();
        Peer::all(&[named(&template)], &[], &unsafe_signs).unwrap().remove(0)
    }

    #[test]
    fn a_file_name_is_one_word_however_the_template_quotes_it() {
        let peer = peer(r#"printf '%s|' {} "read {.}.aig; it's" 'a "{}' \"{}"#, &[]);
        let stem = "a  b'\"$(echo c)*;";
        let output = peer.command(Path::new(&format!("{stem}.tso"))).output().unwrap();
        let expected = format!("{stem}.tso|read {stem}.aig; it's|a \"{stem}.tso|\"{stem}.tso|");
        assert_eq!(String::from_utf8(output.stdout).unwrap(), expected);
    }

    #[test]
    fn a_sign_does_not_count_inside_a_word_a_longer_sign_or_the_file_name() {
        let verdicts = |unsafe_signs, output| {
            peer("t {.}.cub", unsafe_signs).verdicts(output, Some(0), Path::new("unsafe/safe.tso"))
        };
        assert_eq!(verdicts(&[], "UNSAFE"), [RunResult::Unsafe]);
        assert_eq!(verdicts(&[], "unsafe/safe.cub is SAFE."), [RunResult::Safe]);
        assert_eq!(verdicts(&[], "safety of safe.cub"), []);
        assert_eq!(verdicts(&["not safe"], "it is not safe"), [RunResult::Unsafe]);
    }
}
