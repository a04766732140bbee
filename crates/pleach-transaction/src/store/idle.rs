//! The idle-snapshot thread, which keeps idle stores from holding old checkpoints.
//!
//! A store keeps a read mark on the last checkpoint that it saw, so other processes cannot reuse
//! that space. An idle store would never move on, so one thread periodically catches all shared
//! stores up. It never writes, and it ends when no such store is open.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use pleach_tree::parallel;

use super::per_process::PerProcess;
use super::shared::Core;

const PERIOD: Duration = Duration::from_millis(500);

#[derive(Default)]
struct IdleStores {
    stores: Vec<Arc<Core>>,
    has_thread: bool,
}

static IDLE_STORES: PerProcess<Mutex<IdleStores>> = PerProcess::new();

pub(super) fn watch_while_idle(store: &Arc<Core>) {
    let mut idle = IDLE_STORES.get().lock();
    idle.stores.push(store.clone());
    if !idle.has_thread {
        // Without the thread, space only comes back later.
        idle.has_thread = parallel::spawn("idle", run).is_some();
    }
}

/// Returns once the thread has let go of `store`.
pub(super) fn stop_watching(store: &Arc<Core>) {
    IDLE_STORES.get().lock().stores.retain(|other| !Arc::ptr_eq(other, store));
}

fn run() {
    loop {
        std::thread::sleep(PERIOD);
        let mut idle = IDLE_STORES.get().lock();
        if idle.stores.is_empty() {
            idle.has_thread = false;
            return;
        }
        idle.stores.iter().for_each(|store| store.leave_old_checkpoint());
    }
}
