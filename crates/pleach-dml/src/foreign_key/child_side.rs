//! The child table's side of a foreign key: an added row needs a parent, and a removed orphan lowers
//! the count.
//!
//! A *reference* is the values of a parent's key, encoded as that key's tree has them. A child's
//! values are first converted as the parent's columns would store them. Under a collation of the application's,
//! a reference has the texts themselves, and [`collated_key`] makes the key from it.

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_access::collated::CollatedKeys;
use pleach_access::row::row_key;
use pleach_access::table::AttachedCursor;
use pleach_plan::change::{ChildSidePlan, ForeignKeyLink, key_column};
use pleach_runtime::host::{Host, Runtime};
use pleach_runtime::spill::Sorter;
use pleach_tree::Cursor;
use pleach_value::key::{self, Comparator, KeyOrder};
use pleach_value::{ValueRef, append};

use super::child_index::entry_key;
use super::{ForeignKeyState, KeyChecks, describe};
use crate::context::WriteContext;
use crate::profile::Work;
use crate::table::Rechecker;

pub struct ChildSide {
    pub link: ForeignKeyLink,
    /// See [`ChildSidePlan::is_checked`].
    is_checked: bool,
    /// The references that are removed and added, each with its row's key.
    removed: Sorter,
    added: Sorter,
    cursor: Cursor,
    reference: Vec<u8>,
    key: Vec<u8>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ChildRows {
    Removed,
    Added,
}

impl ChildSide {
    pub fn new(ChildSidePlan { link, is_checked }: ChildSidePlan, runtime: &Runtime) -> ChildSide {
        let budget = &runtime.budget;
        let (removed, added) = (Sorter::new(budget), Sorter::new(budget));
        let (cursor, reference, key) = Default::default();
        ChildSide { link, is_checked, removed, added, cursor, reference, key }
    }

    pub fn must_see_removals(&self, state: &ForeignKeyState) -> bool {
        state.subtracts_for(&self.link) || state.child_indexes.has(&self.link)
    }

    pub fn collect(&mut self, image: &Batch, rows: ChildRows) -> Result<()> {
        let sorter = if rows == ChildRows::Added { &mut self.added } else { &mut self.removed };
        for row in 0..image.len {
            if child_reference(&self.link, image, row, &mut self.reference)? {
                self.key.clear();
                row_key(image.get(row, key_column(&self.link.child)), &mut self.key);
                sorter.push(&self.reference, &self.key)?;
            }
        }
        Ok(())
    }

    pub fn subtract_removed(&mut self, checks: &mut KeyChecks) -> Result<()> {
        if !self.removed.is_empty() && self.must_see_removals(checks.state) {
            let gone = self.count_orphans(checks, ChildRows::Removed)?;
            if checks.state.subtracts_for(&self.link) {
                checks.state.counts.remove_each(self.link.check_time, gone);
            }
        }
        self.removed.clear();
        Ok(())
    }

    pub fn count_added(&mut self, checks: &mut KeyChecks) -> Result<()> {
        if !self.added.is_empty() {
            let new = self.count_orphans(checks, ChildRows::Added)?;
            checks.state.counts.add(self.link.check_time, new);
        }
        self.added.clear();
        Ok(())
    }

    /// Counts the orphans among the collected rows, and keeps any transient index up to date.
    fn count_orphans(&mut self, checks: &mut KeyChecks, rows: ChildRows) -> Result<i64> {
        let sorter = if rows == ChildRows::Added { &mut self.added } else { &mut self.removed };
        sorter.sort()?;
        let (start, visits) = (checks.log.start(), self.cursor.node_visits());
        let mut work = Work::default();
        let mut parents = Parents::open(&self.link, checks.context, &mut self.cursor)?;
        let mut index = checks.state.child_indexes.editor(&self.link);
        let (mut orphans, mut is_orphan) = (0, false);
        self.reference.clear();
        while let Some((reference, key)) = sorter.next_record()? {
            if self.is_checked && reference != self.reference {
                self.reference.clear();
                append(&mut self.reference, reference)?;
                is_orphan = !parents.has(checks.context, reference)?;
                work.lookups += 1;
                work.rows += u64::from(!is_orphan);
            }
            orphans += i64::from(is_orphan);
            if let Some((store, index)) = &mut index {
                let key = entry_key(reference, key)?;
                match rows {
                    ChildRows::Added => store.put(*index, &key, &[])?,
                    ChildRows::Removed => store.delete(*index, &key).map(drop)?,
                }
            }
        }
        checks.log.record(start.filter(|_| self.is_checked), || {
            let node_reads = parents.cursor.node_visits() - visits;
            (format!("FindParents {}", describe(&self.link)), Work { node_reads, ..work })
        });
        Ok(orphans)
    }

    #[inline]
    pub fn clear(&mut self) {
        self.removed.clear();
        self.added.clear();
    }
}

/// Looks for the parents of references, fastest when those ascend.
pub struct Parents<'c> {
    cursor: AttachedCursor<'c>,
    by_rowid: bool,
    /// Present if the parent's key is a hash index.
    hashed: Option<Box<Rechecker>>,
    /// Present if it has a collation of the application's.
    collated: Option<(Box<CollatedKeys>, &'c ForeignKeyLink)>,
}

impl<'c> Parents<'c> {
    pub fn open(
        link: &'c ForeignKeyLink,
        context: &mut dyn WriteContext,
        cursor: &'c mut Cursor,
    ) -> Result<Parents<'c>> {
        let by_rowid = link.parent_tree == link.parent.tree && link.parent.has_rowid();
        let index = link.parent.indexes.iter().find(|index| index.tree == link.parent_tree);
        let hashed = index.map_or(Ok(None), |index| {
            Rechecker::of(context.compile_context(), &link.parent, index)
        })?;
        let cursor = AttachedCursor::new(cursor, context.tree(link.parent_tree)?);
        let collated =
            CollatedKeys::of(&link.parent, index.map(|it| &**it)).map(|keys| (keys, link));
        Ok(Parents { cursor, by_rowid, hashed, collated })
    }

    #[inline]
    pub fn has(&mut self, host: &mut dyn Host, reference: &[u8]) -> Result<bool> {
        let (Some((keys, link)), Some(tree)) = (&self.collated, self.cursor.tree()) else {
            return self.has_key(host, reference);
        };
        let mut key = collated_key(link, reference)?;
        Ok(keys.locate(tree, &mut key)? && self.has_key(host, &key)?)
    }

    #[inline]
    fn has_key(&mut self, host: &mut dyn Host, reference: &[u8]) -> Result<bool> {
        if let Some(hashed) = &mut self.hashed {
            return Ok(hashed.find(host, reference, &[])?.is_some());
        }
        if !self.by_rowid {
            return Ok(self.cursor.seek_prefix(reference)?);
        }
        match key::decode_integer(reference, KeyOrder::ASCENDING) {
            Some((rowid, _)) => Ok(self.cursor.find(&key::rowid(rowid))?),
            None => Ok(false),
        }
    }
}

/// Makes `out` the reference of a child row. With a NULL among its values, it has none.
#[inline]
pub fn child_reference(
    link: &ForeignKeyLink,
    image: &Batch,
    row: usize,
    out: &mut Vec<u8>,
) -> Result<bool> {
    out.clear();
    for part in &link.parts {
        let mut spelled = Vec::new();
        let value = part.affinity.apply(image.get(row, part.child.0), &mut spelled);
        key::try_encode(value, part.reference_order(), out)?;
        if value.is_null() {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Makes `out` the reference to a parent row. With a NULL in its key, there can be none.
#[inline]
pub fn parent_reference(
    link: &ForeignKeyLink,
    image: &Batch,
    row: usize,
    out: &mut Vec<u8>,
) -> Result<bool> {
    out.clear();
    for part in &link.parts {
        let value: ValueRef = image.get(row, part.parent.0);
        key::try_encode(value, part.reference_order(), out)?;
        if value.is_null() {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Whether two references are to the same parent.
#[inline]
pub fn is_same_reference(link: &ForeignKeyLink, a: &[u8], b: &[u8]) -> Result<bool> {
    if a == b || link.has_normal_references() {
        return Ok(a == b);
    }
    let comparator = Comparator::new(link.parts.iter().map(|part| part.order));
    Ok(comparator.compare(&collated_key(link, a)?, &collated_key(link, b)?).is_eq())
}

/// The values of `reference`, encoded under the collations of the parent's key.
fn collated_key(link: &ForeignKeyLink, mut reference: &[u8]) -> Result<Vec<u8>> {
    let (mut key, mut scratch) = (Vec::new(), Vec::new());
    for part in &link.parts {
        let value;
        (value, reference) = key::decode(reference, part.order, &mut scratch)?;
        key::try_encode(value, part.order, &mut key)?;
    }
    Ok(key)
}
