//! Data types that a library user defines, with their Rust types erased so that programs can hold
//! them. The searches still run on the user's own type: only the call that starts them is dynamic.

use std::any::Any;
use std::fmt::{self, Debug};
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use super::definition::WellStructured;
use super::generic;
use super::graph::Graph;
use crate::budget::{Budget, Stop};
use crate::data::path::Runs;

/// Any [`WellStructured`] type. Clones are cheap, and a type equals only its clones.
#[derive(Clone)]
pub struct CustomType {
    operations: Arc<[String]>,
    semantics: Arc<dyn ErasedType>,
}

/// A value of a [`CustomType`].
#[derive(Clone)]
pub struct CustomValue {
    value: Arc<dyn ErasedValue>,
    size: u64,
}

impl CustomType {
    pub fn new(semantics: impl WellStructured) -> CustomType {
        CustomType { operations: semantics.operations().into(), semantics: Arc::new(semantics) }
    }

    pub fn name(&self) -> &str {
        self.semantics.name()
    }

    pub fn operations(&self) -> &[String] {
        &self.operations
    }

    pub fn initial(&self) -> CustomValue {
        self.semantics.initial()
    }

    pub fn apply(&self, operation: usize, value: &CustomValue) -> Option<CustomValue> {
        self.semantics.apply(operation, value)
    }

    pub(in crate::data) fn decide(&self, graph: &Graph, budget: &Budget) -> Result<Runs, Stop> {
        self.semantics.decide(graph, budget)
    }
}

impl CustomValue {
    fn new<T: WellStructured>(semantics: &T, value: T::Value) -> CustomValue {
        CustomValue { size: semantics.size(&value), value: Arc::new(value) }
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    fn as_any(&self) -> &dyn Any {
        &*self.value
    }
}

trait ErasedType: Send + Sync {
    fn name(&self) -> &str;
    fn initial(&self) -> CustomValue;
    fn apply(&self, operation: usize, value: &CustomValue) -> Option<CustomValue>;
    fn decide(&self, graph: &Graph, budget: &Budget) -> Result<Runs, Stop>;
}

impl<T: WellStructured> ErasedType for T {
    fn name(&self) -> &str {
        WellStructured::name(self)
    }

    fn initial(&self) -> CustomValue {
        CustomValue::new(self, WellStructured::initial(self))
    }

    fn apply(&self, operation: usize, value: &CustomValue) -> Option<CustomValue> {
        let result = WellStructured::apply(self, operation, value.as_any().downcast_ref()?)?;
        Some(CustomValue::new(self, result))
    }

    fn decide(&self, graph: &Graph, budget: &Budget) -> Result<Runs, Stop> {
        generic::decide(self, graph, &|_, _| true, budget)
    }
}

trait ErasedValue: Any + Debug + Send + Sync {
    fn equals(&self, other: &dyn Any) -> bool;
    fn hash_into(&self, hasher: &mut dyn Hasher);
}

impl<V: Any + Debug + Eq + Hash + Send + Sync> ErasedValue for V {
    fn equals(&self, other: &dyn Any) -> bool {
        other.downcast_ref() == Some(self)
    }

    fn hash_into(&self, mut hasher: &mut dyn Hasher) {
        self.hash(&mut hasher);
    }
}

impl PartialEq for CustomType {
    fn eq(&self, other: &CustomType) -> bool {
        Arc::ptr_eq(&self.semantics, &other.semantics)
    }
}

impl Eq for CustomType {}

impl Debug for CustomType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl PartialEq for CustomValue {
    fn eq(&self, other: &CustomValue) -> bool {
        (*self.value).equals(other.as_any())
    }
}

impl Eq for CustomValue {}

impl Hash for CustomValue {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        (*self.value).hash_into(hasher);
    }
}

impl Debug for CustomValue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.value.fmt(f)
    }
}
