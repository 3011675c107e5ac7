//! The models of a campaign, and the verdicts that are expected of them.
//!
//! Options such as `--threads` change the model, and with it perhaps the verdict. So under them
//! only a column of `expected.tsv` that the user names is used.

use std::collections::HashMap;
use std::path::{Component, Path, PathBuf};

use super::row::{RunResult, digest};
use crate::error::Error;
use crate::frontend;
use crate::model::read_bytes;

const LIST_NAME: &str = "expected.tsv";

pub struct Instance {
    pub path: PathBuf,
    pub digest: String,
    pub expected: Option<RunResult>,
}

/// Where verdicts are looked up.
pub struct Expectations {
    column: Option<String>,
    reads_comments: bool,
    /// By folder, the entries of its list.
    lists: HashMap<PathBuf, HashMap<PathBuf, RunResult>>,
}

impl Instance {
    pub fn read(path: &Path, expectations: &mut Expectations) -> Result<Instance, Error> {
        if path.as_os_str() == "-" || path.metadata().is_ok_and(|file| !file.is_file()) {
            let name = path.display();
            return Err(Error::input(format!(
                "{name} is no ordinary file, and each run reads it anew"
            )));
        }
        let bytes = read_bytes(path)?;
        let expected = expectations.of(path, &bytes)?;
        Ok(Instance { path: without_dots(path), digest: digest(&bytes), expected })
    }
}

impl Expectations {
    pub fn new(column: Option<String>, has_model_options: bool) -> Expectations {
        let reads_comments = column.is_none() && !has_model_options;
        let column = column.or(reads_comments.then(|| "verdict".into()));
        Expectations { column, reads_comments, lists: HashMap::new() }
    }

    fn of(&mut self, path: &Path, bytes: &[u8]) -> Result<Option<RunResult>, Error> {
        let text = frontend::decode(bytes).ok().filter(|_| self.reads_comments);
        match (text.as_deref().and_then(stated), self.listed(path)?) {
            (Some(stated), Some(listed)) if stated != listed => Err(Error::input(format!(
                "{}:1: the file expects {}, but {LIST_NAME} lists it as {}",
                path.display(),
                stated.name(),
                listed.name()
            ))),
            (stated, listed) => Ok(stated.or(listed)),
        }
    }

    /// From the nearest list that has a verdict for the file.
    fn listed(&mut self, path: &Path) -> Result<Option<RunResult>, Error> {
        let folder = Path::new(".").join(path).with_file_name("").canonicalize();
        let (Some(column), Ok(folder), Some(name)) = (&self.column, folder, path.file_name())
        else {
            return Ok(None);
        };
        let path = folder.join(name);
        for folder in folder.ancestors() {
            if !self.lists.contains_key(folder) {
                self.lists.insert(folder.into(), read_list(folder, column)?);
            }
            if let Some(&verdict) = self.lists[folder].get(&path) {
                return Ok(Some(verdict));
            }
        }
        Ok(None)
    }
}

fn read_list(folder: &Path, column: &str) -> Result<HashMap<PathBuf, RunResult>, Error> {
    let path = folder.join(LIST_NAME);
    if !path.is_file() {
        return Ok(HashMap::new());
    }
    let text = frontend::decode(&read_bytes(&path)?)
        .map_err(|_| Error::input(format!("{} is not text", path.display())))?;
    let mut lines = text.lines().map(|line| line.split('\t').map(str::trim).collect::<Vec<_>>());
    let header = lines.next().unwrap_or_default();
    let find = |name: &str| {
        header.iter().position(|&cell| cell == name).ok_or_else(|| {
            Error::input(format!("{}:1: no tab-separated column is named `{name}`", path.display()))
        })
    };
    let (file, column) = (find("file")?, find(column)?);
    let entry =
        |cells: Vec<&str>| Some((folder.join(cells.get(file)?), verdict(cells.get(column)?)?));
    Ok(lines.filter_map(entry).collect())
}

/// The verdict in a comment on the first line.
fn stated(text: &str) -> Option<RunResult> {
    let line = text.lines().next()?.trim_start();
    let comment = ["//", "/*", "(*", "#"].iter().find_map(|open| line.strip_prefix(open))?;
    let (label, rest) = comment.split_once(':')?;
    let word = rest.trim_start().split(|c: char| !c.is_alphanumeric()).next()?;
    verdict(word).filter(|_| ["expect", "expected result"].contains(&label.trim()))
}

fn verdict(word: &str) -> Option<RunResult> {
    [RunResult::Safe, RunResult::Unsafe]
        .into_iter()
        .find(|known| known.name().eq_ignore_ascii_case(word))
}

/// So that `./a.tso` resumes `a.tso`.
fn without_dots(path: &Path) -> PathBuf {
    path.components().filter(|part| *part != Component::CurDir).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_format_states_a_verdict_in_its_own_comments() {
        for line in
            ["// expect: safe", "/* expect: safe*/", "(* expect:safe *)", "#expected result: safe"]
        {
            assert_eq!(stated(line), Some(RunResult::Safe), "{line}");
            assert_eq!(stated(&line.replace("safe", "unsafe")), Some(RunResult::Unsafe), "{line}");
        }
        for text in ["expect: safe", "// expect: safety", "// note: safe", "\n// expect: safe", ""]
        {
            assert_eq!(stated(text), None, "{text}");
        }
    }
}
