//! What a plan keeps for its calls of the application's scalar functions, and when that is dropped.
//!
//! A query drops it when it stops. A projector is never told that its statement has ended, so it
//! lists its state with the connection, which drops the data then.

use std::cell::RefCell;
use std::sync::Arc;

use parking_lot::Mutex;
use pleach_function::{Annotation, Auxiliary, Pointer, SiteMemory};

pub(crate) type SharedState = Arc<Mutex<ApplicationState>>;

#[derive(Default)]
pub struct ApplicationState {
    /// One for each call in the plan. A call comes after those in its arguments.
    pub sites: Vec<SiteState>,
    pub shared: RefCell<Vec<Auxiliary>>,
    /// A copy of [`ApplicationData::pointers`].
    pub pointers: Vec<(usize, Pointer)>,
    is_listed: bool,
}

#[derive(Default)]
pub struct SiteState {
    pub memory: SiteMemory,
    /// Those of the results of its last evaluation, row by row.
    pub annotations: Vec<Annotation>,
}

/// The application's data in the statement that is starting, or that writes.
#[derive(Default)]
pub struct ApplicationData {
    /// The pointers among its parameters, each with its position.
    pub pointers: Vec<(usize, Pointer)>,
    projectors: RefCell<Vec<SharedState>>,
}

impl ApplicationState {
    /// Drops the application's data, at the end of a run.
    pub fn release(&mut self) {
        self.sites.fill_with(SiteState::default);
        self.shared.get_mut().clear();
        self.pointers.clear();
    }
}

impl ApplicationData {
    /// Has a projector's `state` released at the end of the statement. Says whether that is new.
    pub fn enlist(&self, state: &SharedState) -> bool {
        let is_new = !std::mem::replace(&mut state.lock().is_listed, true);
        if is_new {
            self.projectors.borrow_mut().push(Arc::clone(state));
        }
        is_new
    }

    /// Drops it all, at the end of the statement.
    pub fn release(&mut self) {
        self.pointers.clear();
        for state in self.projectors.get_mut().drain(..) {
            let mut state = state.lock();
            state.is_listed = false;
            state.release();
        }
    }
}
