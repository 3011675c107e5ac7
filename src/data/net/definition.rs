//! A Petri net as a model declares it.

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Net {
    pub places: Vec<NetPlace>,
    pub transitions: Vec<NetTransition>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NetPlace {
    pub name: String,
    pub initial: u64,
}

/// Each side lists a place at most once, with a positive number of tokens.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NetTransition {
    pub name: String,
    pub takes: Vec<(usize, u64)>,
    pub gives: Vec<(usize, u64)>,
}
