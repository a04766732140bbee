//! Puts or deletes one entry.

use pleach_storage::{Error, Result};

use super::balance::is_underfull;
use super::{OrderedEditor, Splice};
use crate::key;
use crate::node::{
    BlockEdit, Branch, Decision, Fill, Leaf, LeafEdit, Listing, MAX_ENTRY_OVERHEAD_BYTES, Node,
    Packer, Payload, Siblings, descend,
};
use crate::shape::MIN_ENTRIES;

/// A posting leaf that overflows is split unless encoding it again frees one part in this many.
const POSTINGS_ROOM_SHARE: usize = 8;

/// The kind of leaf in which an edit has fallen.
#[derive(Clone, Copy, PartialEq, Eq)]
#[must_use]
pub enum Reached {
    Rows,
    /// Nothing has been decided or changed.
    Columns,
}

impl Reached {
    /// For a caller who knows that there are no columns at the key.
    pub fn in_rows(self) -> Result<()> {
        match self {
            Self::Rows => Ok(()),
            Self::Columns => Err(Error::corrupt("a column leaf lies where none can be")),
        }
    }
}

enum EditKind {
    InColumns,
    Nothing,
    Remove(usize),
    Overwrite(usize),
    InPlace(Result<usize, usize>),
    InBlock(Result<usize, usize>, BlockEdit),
    Overflow(Result<usize, usize>, Leaf),
}

impl OrderedEditor<'_> {
    /// Calls `decide` with the key's present value, and makes `edit` if it agrees.
    #[inline]
    pub fn write(
        &mut self,
        edit: LeafEdit<'_>,
        decide: impl FnOnce(Option<Payload<'_>>) -> Decision,
    ) -> Result<Reached> {
        let is_eager = self.listing(0) == Listing::Eager;
        let (loader, path) = (self.accounts.loader, &mut *self.path);
        path.clear();
        let (sample, mut rank, mut pages) = (loader.tuning.sample(), 0, 0);
        let mut choose = |branch: &Branch| {
            let slot = *path.push_mut(branch.slot_for(edit.key));
            rank += sample.map_or(0, |_| branch.count_before(slot));
            slot
        };
        let kind = descend(
            loader,
            &*loader.load(&self.top.child, self.top.entries)?,
            &mut choose,
            |leaf| {
                if leaf.has_columns() {
                    return EditKind::InColumns;
                }
                let found = leaf.search(edit.key);
                pages = leaf.pages();
                let old = found.ok().map(|slot| leaf.payload(slot));
                let size = |payload: Payload<'_>| (payload.bytes.len(), payload.is_long);
                match (decide(old), edit.payload) {
                    (Decision::Decline, _) => EditKind::Nothing,
                    (_, None) if found.is_err() => EditKind::Nothing,
                    _ if leaf.has_postings() => match leaf.plan_block_edit(found, edit) {
                        Some(planned) => EditKind::InBlock(found, planned),
                        None => EditKind::Overflow(found, leaf.clone()),
                    },
                    (_, None) => found.map_or(EditKind::Nothing, EditKind::Remove),
                    (_, Some(payload)) if old.map(size) == Some(size(payload)) => {
                        found.map_or(EditKind::Nothing, EditKind::Overwrite)
                    }
                    (_, Some(payload))
                        if is_eager
                            && found
                                .is_err_and(|slot| leaf.would_join(slot, edit.key, payload)) =>
                    {
                        EditKind::Overflow(found, leaf.clone())
                    }
                    (_, Some(payload)) if leaf.accepts(found, edit.key, payload) => {
                        EditKind::InPlace(found)
                    }
                    (_, Some(_)) => EditKind::Overflow(found, leaf.clone()),
                }
            },
        )?;
        if let EditKind::InColumns = kind {
            return Ok(Reached::Columns);
        }
        if let Some(weight) = sample.filter(|_| !matches!(kind, EditKind::Nothing)) {
            self.note_updates(rank, weight, pages);
        }
        match (kind, edit.payload) {
            (EditKind::Overwrite(slot), Some(payload)) => {
                self.change_leaf(|leaf| leaf.overwrite(slot, payload.bytes))
            }
            (EditKind::InPlace(found), Some(payload)) => {
                self.change_leaf(|leaf| leaf.put(found, edit.key, payload))
            }
            (EditKind::Overflow(found, leaf), _) => {
                self.accounts.totals.forget_slack([&leaf]);
                self.overflow(leaf, found, edit)
            }
            (EditKind::Remove(slot), _) => self.remove(slot, edit.key, |leaf| leaf.remove(slot)),
            (EditKind::InBlock(Ok(slot), planned), None) => {
                self.remove(slot, edit.key, |leaf| leaf.edit_block(planned))
            }
            (EditKind::InBlock(_, planned), _) => self.change_leaf(|leaf| leaf.edit_block(planned)),
            _ => Ok(()),
        }
        .map(|()| Reached::Rows)
    }

    /// Deletes `key`, which `removal` takes out of `slot`.
    fn remove(&mut self, slot: usize, key: &[u8], removal: impl FnOnce(&mut Leaf)) -> Result<()> {
        let mut underflows = false;
        self.change_leaf(|leaf| {
            removal(leaf);
            underflows = is_underfull(leaf);
        })?;
        if underflows {
            self.rebalance_leaf(key)?;
        }
        if slot == 0 { self.erase_fence(key) } else { Ok(()) }
    }

    /// Makes an edit that `leaf` cannot take as it is laid out. By how its contents compare with the
    /// size that leaves here should have, the leaf expands, splits, or merges with its neighbours.
    fn overflow(
        &mut self,
        leaf: Leaf,
        found: Result<usize, usize>,
        edit: LeafEdit<'_>,
    ) -> Result<()> {
        let site = self.locate_key(edit.key)?;
        let pages = self.target_pages(site.rank);
        let is_append =
            found == Err(leaf.len()) && site.high.is_none() && site.slot + 1 == site.parent.len();
        drop(site);
        let (fill, put) = (if is_append { Fill::Packed } else { Fill::Even }, [edit]);
        let entry_bytes = edit.key.len() + edit.payload.map_or(0, |payload| payload.bytes.len());
        let is_full = leaf.used() + entry_bytes + MAX_ENTRY_OVERHEAD_BYTES > leaf.size();
        let mut packer = Packer::new(self.listing(0));
        packer.keep(&leaf, 0..found.unwrap_or_else(|slot| slot));
        packer.put(if edit.payload.is_some() { &put } else { &[] });
        packer.keep(&leaf, found.map_or_else(|slot| slot, |slot| slot + 1)..leaf.len());
        if is_append
            && is_full
            && leaf.pages() >= pages
            && leaf.len() >= MIN_ENTRIES
            && (leaf.has_postings() || !packer.suits_postings())
        {
            let mut packer = Packer::default();
            packer.put(&put);
            let last_key = leaf.key(leaf.len() - 1);
            let mut siblings = Siblings::one(Node::Leaf(leaf.clone()).into());
            for new in packer.pack(pages, fill).into_subtrees() {
                siblings.push(key::shortest_separator(&last_key, edit.key), new);
            }
            return self.splice(Splice::new(1, siblings, fill));
        }
        if leaf.has_postings() && !is_append {
            packer.leave_room(POSTINGS_ROOM_SHARE);
        }
        self.splice(Splice::new(1, packer.pack(pages, fill), fill))?;
        if found == Ok(0) && edit.payload.is_none() {
            self.erase_fence(edit.key)?;
        }
        if !is_append && pages > 2 * leaf.pages() { self.rebalance_leaf(edit.key) } else { Ok(()) }
    }
}
