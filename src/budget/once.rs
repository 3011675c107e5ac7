//! A value that several searches need, built by the first that asks for it.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use super::{Budget, Stop, pause};

/// The builder may be paused halfway, so unlike with a plain [`OnceLock`], those who wait for it
/// must not block the thread. They pass on their turns instead.
pub struct Once<T> {
    result: OnceLock<Result<T, Stop>>,
    has_builder: AtomicBool,
}

impl<T> Default for Once<T> {
    fn default() -> Self {
        Once { result: OnceLock::new(), has_builder: AtomicBool::new(false) }
    }
}

impl<T> Once<T> {
    pub fn get_or_build(
        &self,
        budget: &Budget,
        build: impl FnOnce() -> Result<T, Stop>,
    ) -> Result<&T, Stop> {
        while self.result.get().is_none() {
            if !self.has_builder.swap(true, Ordering::Acquire) {
                match build() {
                    result @ (Ok(_) | Err(Stop::GaveUp(_))) => _ = self.result.set(result),
                    // The builder was stopped, which need not happen to the next one.
                    Err(stop) => {
                        self.has_builder.store(false, Ordering::Release);
                        return Err(stop);
                    }
                }
                break;
            }
            pause()?;
            budget.check()?;
            std::thread::yield_now();
        }
        self.result.get().expect("built").as_ref().map_err(Stop::clone)
    }
}
