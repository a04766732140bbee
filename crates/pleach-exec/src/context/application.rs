//! What one run of a plan keeps for its calls of the application's scalar functions.

use std::cell::RefCell;

use pleach_function::{Annotation, Auxiliary, Pointer, SiteMemory};

#[derive(Default)]
pub(crate) struct ApplicationState {
    /// One for each call in the plan. A call comes after those in its arguments.
    pub sites: Vec<SiteState>,
    pub shared: RefCell<Vec<Auxiliary>>,
    /// See [`Runtime::bound_pointers`](crate::host::Runtime::bound_pointers).
    pub pointers: Vec<(usize, Pointer)>,
    /// How many of the calls are not deterministic.
    pub volatile_sites: usize,
}

#[derive(Default)]
pub(crate) struct SiteState {
    pub memory: SiteMemory,
    /// Those of the results of its last evaluation, row by row.
    pub annotations: Vec<Annotation>,
}

impl ApplicationState {
    /// Drops the application's data, at the end of a run.
    pub fn release(&mut self) {
        self.sites.fill_with(SiteState::default);
        self.shared.get_mut().clear();
        self.pointers.clear();
    }
}
