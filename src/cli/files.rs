//! From the paths on a command line to the models that they stand for.
//!
//! Invariant: the order is that of the arguments, and by name within a folder.

use std::path::PathBuf;

use walkdir::WalkDir;

use crate::error::Error;
use crate::frontend::Format;

pub struct Input {
    pub path: PathBuf,
    /// Set if the path is a folder without models, or could not be listed.
    pub problem: Option<Error>,
}

pub fn expand(paths: &[PathBuf]) -> Vec<Input> {
    let mut inputs = vec![];
    for path in paths {
        if !path.is_dir() {
            inputs.push(Input { path: path.clone(), problem: None });
            continue;
        }
        let before = inputs.len();
        for entry in WalkDir::new(path).follow_links(true).sort_by_file_name() {
            match entry {
                Ok(entry)
                    if entry.file_type().is_file() && Format::from_path(entry.path()).is_some() =>
                {
                    inputs.push(Input { path: entry.into_path(), problem: None });
                }
                Err(error) if error.loop_ancestor().is_none() => {
                    let path = error.path().unwrap_or(path).to_owned();
                    inputs.push(Input { path, problem: Some(Error::input(error)) });
                }
                _ => {}
            }
        }
        // Beside models, C files are more likely a harness or generated code.
        let is_real_code =
            |input: &Input| Format::from_path(&input.path).is_some_and(Format::is_real_code);
        if inputs[before..].iter().any(|input| input.problem.is_none() && !is_real_code(input)) {
            inputs.extract_if(before.., |input| is_real_code(input)).for_each(drop);
        }
        if inputs.len() == before {
            let problem =
                format!("{} holds no .tso, .rmm, .litmus, .spec or C file", path.display());
            inputs.push(Input { path: path.clone(), problem: Some(Error::input(problem)) });
        }
    }
    inputs
}

impl Input {
    pub fn name(&self) -> String {
        self.path.display().to_string()
    }

    pub fn read(&self, options: &crate::model::ModelOptions) -> Result<crate::model::Model, Error> {
        self.problem.clone().map_or_else(|| options.read(&self.path), Err)
    }
}
