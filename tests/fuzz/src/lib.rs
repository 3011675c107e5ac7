//! Fuzzing the parsers. From the root of the repository, for `tso`, `rmm`, `litmus`, `spec` or `ll`,
//! with a folder of models in that format as seeds:
//!
//! ```text
//! mkdir -p tests/fuzz/corpus/tso
//! cargo fuzz run --fuzz-dir tests/fuzz -s none -a tso tests/fuzz/corpus/tso tests/cases
//! ```

use pivotmc::{ErrorKind, Format, Model};

/// Panics unless the bytes give a model, or an error that blames the input.
pub fn read(bytes: &[u8], format: Format) {
    if let Err(error) = Model::parse(&String::from_utf8_lossy(bytes), format) {
        assert_eq!(error.kind(), ErrorKind::Input, "{error}");
    }
}
