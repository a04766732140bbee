//! Adaptive indexes: those that build themselves from the scans that would have used them.
//!
//! Such an index changes no plan. It only tells a scan of its table which rows it may pass over, so
//! the rows that are left come in the same order, and meet the same conditions, as without it.
//!
//! No writer keeps it up, and no transaction holds it. All connections of a process share it, and
//! whichever uses it first brings it to its own version of the table, by that table's journal.
//!
//! | Module | Job |
//! | --- | --- |
//! | `search` | One use: when an index is begun, extended, caught up and dropped |
//! | `accounts` | What scans have lost without it, and what it has saved and cost |
//! | `contents`, `walk` | Its partitions, and reading them |
//! | `runs` | The sorted runs that scans leave, and their merging |
//! | `entries` | The entries that rows have |
//! | `scratch`, `stored` | Its trees in temporary storage, and in the file |

mod accounts;
mod contents;
mod entries;
mod runs;
mod scratch;
mod search;
mod stored;
mod walk;

use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;
use pleach_catalog::{DatabaseId, Table};
use pleach_transaction::{IndexKeeper, IndexSaver};
use pleach_tree::{PAGE_BYTES, Tree, TreeId};
use smallvec::SmallVec;

use crate::host::Runtime;
use crate::index_definition::fingerprint;
pub use crate::index_definition::{Definition, is_indexable};
pub use accounts::{ScanCost, ScanOutcome};
pub use entries::EntryReader;
use scratch::Scratch;
pub use search::{AdaptiveIndex, Found, FoundRows, IndexSummary, Request, Wanted};

/// The key of a row, or of an entry.
pub type Key = SmallVec<[u8; 16]>;

/// A table has no more, built or not.
const MOST_INDEXES: usize = 32;

/// The adaptive indexes of one database.
#[derive(Default)]
pub struct AdaptiveIndexes {
    tables: Mutex<HashMap<TreeId, TableIndexes>>,
    scratch: Arc<Scratch>,
}

struct TableIndexes {
    /// Of the table's definition, and of what the file had stored, when these were loaded.
    fingerprint: i64,
    edition: Option<u64>,
    /// How many indexes have entries in that edition.
    stored: usize,
    /// The one that was used last comes first.
    indexes: Vec<Arc<AdaptiveIndex>>,
}

impl AdaptiveIndexes {
    /// Those of one of a connection's databases. A worker has none.
    pub fn of(runtime: &Runtime, database: DatabaseId) -> Option<Arc<AdaptiveIndexes>> {
        let (_, indexes) = runtime.adaptive_indexes.iter().find(|it| it.0 == database)?;
        Arc::clone(indexes).downcast().ok()
    }

    /// The index of that definition on the table `tree`, whether or not it has been built.
    pub fn get(&self, tree: &Tree, definition: &Arc<Definition>) -> Arc<AdaptiveIndex> {
        self.with_table(tree, definition.fingerprint, |indexes| {
            let place = indexes.iter().position(|it| it.definition == *definition);
            let place = place.unwrap_or_else(|| {
                make_room(indexes, tree);
                indexes.push(AdaptiveIndex::new(Arc::clone(definition), &self.scratch).into());
                indexes.len() - 1
            });
            indexes[..=place].rotate_right(1);
            Arc::clone(&indexes[0])
        })
    }

    /// Drops the indexes that have gone unused for longest, if one that has grown needs their room.
    pub fn trim(&self, tree: &Tree) {
        self.tables
            .lock()
            .get_mut(&tree.id())
            .into_iter()
            .for_each(|it| make_room(&mut it.indexes, tree));
    }

    /// Those of a table that have been built, wholly or in part.
    pub fn list(&self, table: &Table, tree: &Tree) -> Vec<IndexSummary> {
        let indexes = self.if_known(table, tree, |indexes| indexes.clone()).unwrap_or_default();
        indexes.iter().filter_map(|it| it.summary(tree)).collect()
    }

    /// Drops those of a table that are not `is_wanted`, and all if its columns have changed.
    pub fn retain(&self, table: &Table, tree: &Tree, is_wanted: impl Fn(&Definition) -> bool) {
        self.if_known(table, tree, |indexes| indexes.retain(|it| is_wanted(&it.definition)));
    }

    /// Whether the table has any, or scans have begun to pay for one.
    pub fn knows(&self, tree: &Tree) -> bool {
        tree.stored_indexes().is_some() || self.tables.lock().contains_key(&tree.id())
    }

    /// Drops all that is known of a table that is being dropped.
    pub fn forget(&self, tree: TreeId) {
        self.tables.lock().remove(&tree);
    }

    fn if_known<T>(
        &self,
        table: &Table,
        tree: &Tree,
        work: impl FnOnce(&mut Vec<Arc<AdaptiveIndex>>) -> T,
    ) -> Option<T> {
        self.knows(tree).then(|| self.with_table(tree, fingerprint(table), work))
    }

    fn with_table<T>(
        &self,
        tree: &Tree,
        fingerprint: i64,
        work: impl FnOnce(&mut Vec<Arc<AdaptiveIndex>>) -> T,
    ) -> T {
        let edition = tree.stored_indexes().map(|it| it.edition);
        let is_current =
            |it: &&mut TableIndexes| (it.fingerprint, it.edition) == (fingerprint, edition);
        if let Some(table) = self.tables.lock().get_mut(&tree.id()).filter(is_current) {
            return work(&mut table.indexes);
        }
        let mut indexes = stored::load(tree, &self.scratch);
        let stored = indexes.iter().filter(|it| it.bytes() > 0).count();
        indexes.retain(|it| it.definition.fingerprint == fingerprint);
        let outcome = work(&mut indexes);
        self.tables
            .lock()
            .insert(tree.id(), TableIndexes { fingerprint, edition, stored, indexes });
        outcome
    }
}

/// Leaves room for one more index, and no more bytes than the table's allowance.
fn make_room(indexes: &mut Vec<Arc<AdaptiveIndex>>, tree: &Tree) {
    if indexes.len() >= MOST_INDEXES {
        indexes.remove(indexes.iter().rposition(|it| it.bytes() == 0).unwrap_or(MOST_INDEXES - 1));
    }
    let mut bytes = 0;
    indexes.retain(|it| {
        bytes += it.bytes();
        it.bytes() == 0 || bytes <= most_bytes(tree)
    });
}

/// The most that a table's indexes may take together, wherever they are.
fn most_bytes(tree: &Tree) -> u64 {
    /// A narrow table in columns takes less than one index.
    const BYTES_FOR_A_ROW: u64 = 128;
    tree.shape()
        .pages
        .saturating_mul(PAGE_BYTES as u64)
        .max(tree.len().saturating_mul(BYTES_FOR_A_ROW))
}

impl IndexKeeper for AdaptiveIndexes {
    fn save(&self, saver: &mut IndexSaver<'_>) -> bool {
        let mut tables = std::mem::take(&mut *self.tables.lock());
        saver.trees().iter().filter(|it| !it.is_spatial()).all(|tree| {
            let edition = tree.stored_indexes().map(|it| it.edition);
            let saved = match tables.remove(&tree.id()).filter(|it| it.edition == edition) {
                Some(table) => stored::save(saver, tree, &table.indexes, table.stored),
                None => stored::remove_if_outdated(saver, tree),
            };
            saved.is_ok()
        })
    }
}
