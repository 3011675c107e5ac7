use crate::frontend::{Format, Overrides, parse};

#[test]
fn every_bundled_case_parses() {
    let root = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cases");
    let files = walkdir::WalkDir::new(root).into_iter().map(|entry| entry.unwrap().into_path());
    let files: Vec<_> = files.filter(|path| Format::from_path(path) == Some(Format::Tso)).collect();
    assert!(files.len() > 20);
    for path in files {
        let text = std::fs::read_to_string(&path).unwrap();
        if let Err(error) = parse(&text, Format::Tso, &Overrides::default()) {
            panic!("{}", error.render(&path.to_string_lossy(), &text));
        }
    }
}
