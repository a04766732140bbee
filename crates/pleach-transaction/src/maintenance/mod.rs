//! Work that changes no entry: `adapt` reshapes trees, `transpose` gives them rows or columns, and
//! `compact` gives free space back. `save_indexes` stores adaptive indexes.
//!
//! All go in short steps under the write lock. [`Store::maintain`](crate::Store::maintain) makes
//! one step when it is due, and closing a store makes the last ones.

mod adapt;
mod compact;
mod save_indexes;
mod sweep;
mod transpose;

use pleach_storage::{Durability, Result};

pub(crate) use adapt::{adapt_step, lift_subtree, rebuild_leaves};
pub(crate) use compact::{Compactor, Effort};
pub use save_indexes::{IndexKeeper, IndexSaver};

use crate::transaction::Committer;
use pleach_tree::tree::ERASURE_SLOT;

/// Leaves one file that holds every commit. The last process to close also leaves little free space.
pub(crate) fn leave_one_file(
    committer: &mut Committer,
    compactor: &mut Compactor,
    keeper: Option<&dyn IndexKeeper>,
    is_last: bool,
) -> Result<()> {
    if is_last {
        save_indexes::save_indexes(committer, keeper);
        adapt::save_statistics(committer);
    }
    if !committer.volume().is_repaired() && !committer.volume().has_leftover() {
        return Ok(());
    }
    committer.make_writable()?;
    committer.save()?;
    committer.publish();
    committer.volume().erase_deleted()?;
    // A reader may have held the erasure back, and shared memory does not outlast the processes.
    let is_pending = i64::from(committer.volume().coordinator().is_erasure_wanted());
    if std::mem::replace(&mut committer.trees_mut().version.meta[ERASURE_SLOT], is_pending)
        != is_pending
    {
        committer.checkpoint(Durability::Full)?;
        committer.publish();
    }
    if is_last && committer.volume().pager().counters().writes > 0 {
        compactor.restart();
        while compactor.step(committer, Effort::Closing)?
            && committer.volume().coordinator().is_alone()
        {}
    }
    committer.volume().leave_one_file()
}
