//! What planning has learned by sampling each tree, shared by all connections to a file.
//!
//! It is kept until a fifth of the tree's entries have changed. It only ever serves estimates, so
//! it does no harm that connections see different versions of a tree.

use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::Arc;

use foldhash::HashMap;
use foldhash::fast::FixedState;
use parking_lot::Mutex;
use pleach_access::batch::Batch;
use pleach_catalog::{DatabaseId, PerDatabase, Table, TreeRef};
use pleach_plan::logical::AccessPath;

const STALE_AFTER_ONE_IN: u64 = 5;
/// The sampled rows of one file take no more. That is room for some tens of usual tables.
const MOST_BYTES: usize = 8 << 20;

/// A connection's way to the samples of its databases.
pub struct Samples(PerDatabase<Arc<SampleCache>>);

/// The samples of one file.
#[derive(Default)]
pub struct SampleCache(Mutex<SampledTrees>);

#[derive(Default)]
struct SampledTrees {
    by_id: HashMap<u32, TreeSamples>,
    /// Counts the uses, to tell which samples have gone unused for longest.
    clock: u64,
}

#[derive(Default)]
struct TreeSamples {
    /// How many entries the tree had when it was sampled, and how many rows have changed since.
    entries: u64,
    changes: u64,
    last_use: u64,
    /// Each sample is kept with the [`SampledTree::definition`] that it was drawn under.
    rows: Option<(u64, Sampled<Arc<RowSample>>)>,
    /// The distinct values of so many leading key parts.
    prefixes: HashMap<usize, (u64, Sampled<f64>)>,
}

/// A tree as a connection now sees it.
#[derive(Clone, Copy)]
pub struct SampledTree {
    tree: TreeRef,
    /// A hash of what the tree holds, since its id may be given to another, and columns may change.
    definition: u64,
    entries: u64,
}

/// Something learned from a sample of up to `size` entries.
#[derive(Clone)]
pub struct Sampled<T> {
    pub value: T,
    pub size: u64,
}

/// Rows with a table's stored columns, in their order.
pub struct RowSample {
    pub rows: Batch,
    /// The row that follows each in the table. It is empty if `rows` is the whole table.
    pub successors: Batch,
}

impl SampledTree {
    pub fn of_table(table: &Table, entries: u64) -> SampledTree {
        let mut hasher = FixedState::default().build_hasher();
        table.name.hash(&mut hasher);
        table.columns.iter().for_each(|column| (&column.name, column.field).hash(&mut hasher));
        SampledTree { tree: table.tree, definition: hasher.finish(), entries }
    }

    pub fn of_path(path: &AccessPath, entries: u64) -> SampledTree {
        let mut hasher = FixedState::default().build_hasher();
        if let Some(index) = &path.index {
            index.name.hash(&mut hasher);
            index.parts.iter().for_each(|part| part.column().hash(&mut hasher));
        }
        SampledTree { tree: path.tree, definition: hasher.finish(), entries }
    }
}

impl Default for Samples {
    fn default() -> Samples {
        Samples::sharing(Arc::default())
    }
}

impl Samples {
    pub fn sharing(main: Arc<SampleCache>) -> Samples {
        Samples(PerDatabase::new(main, Arc::default()))
    }

    pub fn attach(&mut self, database: DatabaseId, cache: Arc<SampleCache>) {
        self.0.insert(database, cache);
    }

    pub fn detach(&mut self, database: DatabaseId) {
        self.0.remove(database);
    }

    #[inline]
    pub fn note_changes(&self, tree: TreeRef, rows: u64) {
        if let Some(known) = self.cache_for(tree).0.lock().by_id.get_mut(&tree.id) {
            known.changes += rows;
        }
    }

    pub fn rows(&self, tree: SampledTree) -> Option<Sampled<Arc<RowSample>>> {
        let (definition, rows) = self.cache_for(tree.tree).0.lock().current(tree).rows.clone()?;
        (definition == tree.definition).then_some(rows)
    }

    pub fn keep_rows(&self, tree: SampledTree, rows: Sampled<Arc<RowSample>>) {
        let mut trees = self.cache_for(tree.tree).0.lock();
        trees.current(tree).rows = Some((tree.definition, rows));
        trees.shed_rows();
    }

    pub fn prefixes(&self, tree: SampledTree, parts: usize) -> Option<Sampled<f64>> {
        let mut trees = self.cache_for(tree.tree).0.lock();
        let (definition, count) = trees.current(tree).prefixes.get(&parts)?;
        (*definition == tree.definition).then(|| count.clone())
    }

    pub fn keep_prefixes(&self, tree: SampledTree, parts: usize, count: Sampled<f64>) {
        let mut trees = self.cache_for(tree.tree).0.lock();
        trees.current(tree).prefixes.insert(parts, (tree.definition, count));
    }

    #[inline]
    fn cache_for(&self, tree: TreeRef) -> &SampleCache {
        &self.0[tree.database]
    }
}

impl SampledTrees {
    /// The samples of a tree, after dropping them if they are stale.
    fn current(&mut self, SampledTree { tree, entries, .. }: SampledTree) -> &mut TreeSamples {
        let known = self.by_id.entry(tree.id).or_default();
        if known.changes.max(known.entries.abs_diff(entries)) * STALE_AFTER_ONE_IN > known.entries {
            *known = TreeSamples { entries, ..TreeSamples::default() };
        }
        self.clock += 1;
        known.last_use = self.clock;
        known
    }

    /// Drops the sampled rows that do not fit after those that were used later.
    fn shed_rows(&mut self) {
        let mut sampled: Vec<_> = self.by_id.values_mut().filter(|it| it.rows.is_some()).collect();
        sampled.sort_by_key(|known| std::cmp::Reverse(known.last_use));
        let mut bytes = 0;
        for known in sampled {
            known.rows.take_if(|(_, Sampled { value, .. })| {
                bytes += value.rows.capacity() + value.successors.capacity();
                bytes > MOST_BYTES
            });
        }
    }
}
