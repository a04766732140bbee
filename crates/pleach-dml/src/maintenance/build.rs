//! Builds an index from its table: the entries are sorted, and loaded in one pass.

use std::sync::Arc;

use pleach_access::Result;
use pleach_access::batch::{Batch, parts};
use pleach_access::collated::CollatedKeys;
use pleach_access::index::{Delta, RowEntries, TreeEntry};
use pleach_access::row::empty_image;
use pleach_access::table::KeyShape;
use pleach_catalog::{Index, Table};
use pleach_plan::change::{IndexPlan, ReadPlan};
use pleach_runtime::host::Host;
use pleach_tree::{Difference, Differences, Tree, TreeId};
use pleach_value::CollationFault;

use crate::context::{ChangeCompileContext, WriteContext};
use crate::table::{
    ApplyMode, IndexEncoder, NewEntries, RowReader, TreeChanges, announce_collations,
};

/// Fills the tree of `index`, which is empty. It fails if the index is unique and the rows are not.
pub fn build_index(context: &mut dyn WriteContext, table: &Table, index: &Index) -> Result<()> {
    IndexBuild::gather(context, &Arc::new(table.clone()), index)?.finish(context)
}

/// The changes that have been gathered for a new index and not yet applied.
pub struct IndexBuild {
    table: Arc<Table>,
    index: Arc<Index>,
    changes: TreeChanges,
    collated: Option<Box<CollatedKeys>>,
}

impl IndexBuild {
    /// Starts with the entries of all the table's rows.
    pub fn gather(
        context: &mut dyn WriteContext,
        table: &Arc<Table>,
        index: &Index,
    ) -> Result<IndexBuild> {
        let (table, index) = (Arc::clone(table), Arc::new(index.clone()));
        let shape = KeyShape::new(&table, Some(&index));
        let mut changes = TreeChanges::new(shape, &context.runtime().budget);
        let collated = CollatedKeys::of(&table, Some(&index));
        let mut entries = NewEntries::new(collated.as_deref(), &context.runtime().budget);
        each_entry(context, &table, &index, |entry| entries.add(entry, &mut changes))?;
        entries.finish(&mut changes, &context.runtime().interrupt)?;
        let label = format!("building {}", index.name);
        changes.meter = Some(context.runtime().progress.begin(label, changes.len()));
        Ok(IndexBuild { table, index, changes, collated })
    }

    /// Adds the changes for the rows that differ between two versions of the table, and counts those rows.
    /// The index must not have labels.
    pub fn gather_differences(
        &mut self,
        context: &mut dyn WriteContext,
        old: &Tree,
        new: &Tree,
    ) -> Result<u64> {
        let (mut reader, mut encoder) =
            compile_entries(context.compile_context(), &self.table, &self.index)?;
        let (mut image, mut computed) = (empty_image(&self.table), Batch::default());
        let (mut differences, mut delta, mut rows) =
            (Differences::between(old, new), Delta::default(), 0);
        while let Some(Difference { key, .. }) = differences.next_difference()? {
            context.runtime().interrupt.check()?;
            for (version, entries) in [(old, &mut delta.old), (new, &mut delta.new)] {
                entries.clear();
                reader
                    .fetch_from(version.clone(), context, &mut image, |it| it.add(key).map(drop))?;
                if image.len > 0 {
                    encoder.compute(context, &image, &mut computed)?;
                    encoder.entries.encode(&image, &computed, 0, entries)?;
                }
            }
            self.changes.push(&delta)?;
            rows += 1;
        }
        self.sort().map(|()| rows)
    }

    /// Sorts the changes now, so that this is not done while the write lock is held.
    pub fn sort(&mut self) -> Result<()> {
        self.changes.sort()
    }

    /// Redirects the changes from the index's tree to `tree`.
    pub fn aim_at(&mut self, tree: TreeId) {
        self.changes.aim_at(tree);
    }

    /// Applies up to `most` of the first entries, and returns whether there may be more.
    pub fn load(&mut self, context: &mut dyn WriteContext, most: usize) -> Result<bool> {
        CollationFault::take()?;
        self.collated.iter().try_for_each(|keys| announce_collations(context, keys))?;
        let interrupt = context.runtime().interrupt.clone();
        let transaction = context.transaction(self.index.tree.database)?;
        self.changes.apply_some(transaction, ApplyMode::Batch, &interrupt, most)
    }

    /// Applies all the changes.
    pub fn apply(&mut self, context: &mut dyn WriteContext) -> Result<()> {
        self.load(context, usize::MAX).map(drop)
    }

    /// Applies the last changes, after which the index agrees with the table.
    pub fn finish(&mut self, context: &mut dyn WriteContext) -> Result<()> {
        self.apply(context)?;
        self.changes.recheck(context)
    }
}

/// Calls `visit` with each entry that `index` should have, in the order of the table's rows.
pub(super) fn each_entry(
    context: &mut dyn WriteContext,
    table: &Arc<Table>,
    index: &Arc<Index>,
    mut visit: impl FnMut(&TreeEntry) -> Result<()>,
) -> Result<()> {
    let (mut reader, mut encoder) = compile_entries(context.compile_context(), table, index)?;
    let (mut computed, mut entries) = (Batch::default(), RowEntries::default());
    let rows = context.tree(table.tree)?.len();
    let mut meter = context.runtime().progress.begin(format!("reading {}", table.name), rows);
    reader.scan(context, |context, image| {
        meter.advance(image.len);
        visit_entries(&mut encoder, context, image, (&mut computed, &mut entries), &mut visit)
    })
}

/// An encoder of the entries of `index`, and a reader of the columns that it needs.
fn compile_entries(
    context: ChangeCompileContext,
    table: &Arc<Table>,
    index: &Arc<Index>,
) -> Result<(RowReader, IndexEncoder)> {
    let entries = IndexPlan::new(&context.names, table, index)?;
    entries.check_collations()?;
    let rows = ReadPlan::new(&context.names, table, entries.inputs.clone())?;
    Ok((RowReader::new(rows, context.runtime), IndexEncoder::new(table, entries, context.runtime)))
}

fn visit_entries(
    encoder: &mut IndexEncoder,
    host: &mut dyn Host,
    image: &Batch,
    (computed, entries): (&mut Batch, &mut RowEntries),
    visit: &mut impl FnMut(&TreeEntry) -> Result<()>,
) -> Result<()> {
    let fitting = encoder.compute(host, image, computed)?;
    if fitting < image.len {
        return parts(image.len, fitting).try_for_each(|rows| {
            visit_entries(encoder, host, &image.part(rows), (computed, entries), visit)
        });
    }
    for row in 0..image.len {
        encoder.entries.encode(image, computed, row, entries)?;
        entries.as_slice().iter().try_for_each(&mut *visit)?;
    }
    Ok(())
}
