//! A global that the child of a fork does not inherit.
//!
//! The parent's value describes files and threads that are not the child's, and another thread may
//! have held its mutex at the fork. So the child leaves it alone, and appends a value of its own.

use std::sync::OnceLock;

pub(super) struct PerProcess<T>(OnceLock<Box<Generation<T>>>);

struct Generation<T> {
    process: u32,
    value: T,
    child: PerProcess<T>,
}

impl<T: Default> PerProcess<T> {
    pub const fn new() -> Self {
        PerProcess(OnceLock::new())
    }

    pub fn get(&self) -> &T {
        let process = std::process::id();
        let own = || Box::new(Generation { process, value: T::default(), child: Self::new() });
        let mut generation = self.0.get_or_init(own);
        // Only the last counts: an ancestor that has ended may have had this process's id.
        while generation.process != process || generation.child.0.get().is_some() {
            generation = generation.child.0.get_or_init(own);
        }
        &generation.value
    }
}
