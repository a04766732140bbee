//! Transient indexes on the foreign keys of child tables that have no index for them.
//!
//! One is built when a statement looks for children repeatedly. It is kept up to date while the
//! statement runs, and dropped at its end. Its keys are a reference followed by a child's row key. It
//! lives in a temporary store, so it costs the database no writes and the connection little memory.

use pleach_access::Result;
use pleach_access::index::TreeEntry;
use pleach_access::table::KeyShape;
use pleach_plan::change::{ForeignKeyLink, LinkId};
use pleach_transaction::Transaction;
use pleach_tree::{Tree, TreeId};
use pleach_value::{append, reserve};

use crate::context::WriteContext;
use crate::table::{ApplyMode, TreeChanges};

pub type ChildVisitor<'f> = &'f mut dyn FnMut(&[u8], &[u8]) -> Result<()>;

/// Building an index costs about as much as this many scans by a query.
const SCANS_BEFORE_INDEX: u64 = 8;
/// A lookup through an index on part of the key is taken to cost as much as indexing this many rows.
const ROWS_PER_PARTIAL_LOOKUP: u64 = 16;
/// Scanning a table this small is as quick as searching it.
const FEW_ROWS: u64 = 32;

#[derive(Default)]
pub struct ChildIndexes {
    uses: Vec<ChildIndex>,
    /// The temporary store of the indexes. It is never committed.
    store: Option<Box<Transaction>>,
}

struct ChildIndex {
    link: LinkId,
    lookups: u64,
    index: Option<TreeId>,
}

impl ChildIndexes {
    #[inline]
    pub fn clear(&mut self) {
        if !self.uses.is_empty() {
            *self = ChildIndexes::default();
        }
    }

    #[inline]
    pub fn has(&self, link: &ForeignKeyLink) -> bool {
        self.index_of(link).is_some()
    }

    /// The store and the tree of the index, if it has been built.
    #[inline]
    pub fn editor(&mut self, link: &ForeignKeyLink) -> Option<(&mut Transaction, TreeId)> {
        let index = self.index_of(link)?;
        Some((self.store.as_deref_mut()?, index))
    }

    /// Counts `lookups`, and gives the index once there have been enough to pay for building it.
    /// `scan` lists each child's reference and row key.
    pub fn index(
        &mut self,
        context: &mut dyn WriteContext,
        link: &ForeignKeyLink,
        lookups: u64,
        scan: impl FnOnce(&mut dyn WriteContext, ChildVisitor) -> Result<()>,
    ) -> Result<Option<Tree>> {
        let place = self.place_of(link).unwrap_or_else(|| {
            self.uses.push(ChildIndex { link: link.id(), lookups: 0, index: None });
            self.uses.len() - 1
        });
        self.uses[place].lookups += lookups;
        if self.uses[place].index.is_none()
            && self.uses[place].lookups > SCANS_BEFORE_INDEX
            && link.has_normal_references()
            && let rows = context.tree(link.child.tree)?.len()
            && rows > FEW_ROWS
            && (self.uses[place].lookups > rows / ROWS_PER_PARTIAL_LOOKUP
                || !link.is_partly_indexed())
        {
            self.uses[place].index = Some(self.build(context, link, scan)?);
        }
        Ok(self.editor(link).map(|(store, index)| store.tree(index)).transpose()?)
    }

    fn build(
        &mut self,
        context: &mut dyn WriteContext,
        link: &ForeignKeyLink,
        scan: impl FnOnce(&mut dyn WriteContext, ChildVisitor) -> Result<()>,
    ) -> Result<TreeId> {
        let budget = context.runtime().budget.clone();
        let store = match &mut self.store {
            Some(store) => store,
            absent => absent.insert(Box::new(budget.temporary_trees()?)),
        };
        let index = store.create_tree()?;
        let mut shape = KeyShape::new(&link.child, None);
        (shape.tree.id, shape.unique) = (index.0, false);
        let (mut entries, mut entry) = (TreeChanges::new(shape, &budget), TreeEntry::default());
        scan(context, &mut |reference, key| {
            entry.key.clear();
            append(&mut entry.key, reference)?;
            append(&mut entry.key, key)?;
            entries.add(&entry)
        })?;
        entries.apply(store, ApplyMode::Batch, &context.runtime().interrupt)?;
        Ok(index)
    }

    #[inline]
    fn place_of(&self, link: &ForeignKeyLink) -> Option<usize> {
        self.uses.iter().position(|it| it.link == link.id())
    }

    #[inline]
    fn index_of(&self, link: &ForeignKeyLink) -> Option<TreeId> {
        self.uses[self.place_of(link)?].index
    }
}

pub fn entry_key(reference: &[u8], row_key: &[u8]) -> Result<Vec<u8>> {
    let mut key = Vec::new();
    reserve(&mut key, reference.len() + row_key.len())?;
    key.extend(reference.iter().chain(row_key));
    Ok(key)
}
