//! Ctrl-C at the prompt stops the running statement, script or import, and leaves the shell open.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use pleach::{Connection, InterruptHandle};

/// The status of a process that SIGINT has ended.
const INTERRUPTED: i32 = 130;

#[derive(Default)]
struct CtrlCState {
    has_handler: AtomicBool,
    is_caught: AtomicBool,
    raised: AtomicBool,
    target: Mutex<Option<InterruptHandle>>,
}

/// Until `listen` or `catch` is called, Ctrl-C ends the process as usual. Clones share one state.
#[derive(Clone, Default)]
pub struct CtrlC(Arc<CtrlCState>);

/// While it lives, Ctrl-C only raises the flag.
pub struct Catching<'a>(&'a CtrlC);

impl CtrlC {
    pub fn listen(&self, connection: &Connection) -> Result<(), ctrlc::Error> {
        *self.0.target.lock() = Some(connection.get_interrupt_handle());
        self.set_handler()
    }

    /// For work that has files to remove before the process may end.
    pub fn catch(&self) -> Result<Catching<'_>, ctrlc::Error> {
        self.0.is_caught.store(true, Ordering::Relaxed);
        self.set_handler().map(|()| Catching(self))
    }

    fn set_handler(&self) -> Result<(), ctrlc::Error> {
        if self.0.has_handler.swap(true, Ordering::Relaxed) {
            return Ok(());
        }
        let shared = Arc::clone(&self.0);
        ctrlc::set_handler(move || {
            shared.raised.store(true, Ordering::Relaxed);
            match &*shared.target.lock() {
                Some(target) => target.interrupt(),
                None if shared.is_caught.load(Ordering::Relaxed) => {}
                None => std::process::exit(INTERRUPTED),
            }
        })
    }

    pub fn is_listening(&self) -> bool {
        self.0.target.lock().is_some()
    }

    /// Has Ctrl-C interrupt `connection` from now on, if the shell is listening.
    pub fn aim_at(&self, connection: &Connection) {
        if let Some(target) = &mut *self.0.target.lock() {
            *target = connection.get_interrupt_handle();
        }
    }

    pub fn is_raised(&self) -> bool {
        self.0.raised.load(Ordering::Relaxed)
    }

    pub fn check(&self) -> anyhow::Result<()> {
        anyhow::ensure!(!self.is_raised(), "interrupted");
        Ok(())
    }

    pub fn lower(&self) {
        self.0.raised.store(false, Ordering::Relaxed);
    }
}

impl Drop for Catching<'_> {
    fn drop(&mut self) {
        self.0.0.is_caught.store(false, Ordering::Relaxed);
    }
}
