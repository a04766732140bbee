//! The trees as a writer is changing them, beside the committed version that they started from.

mod memory;
mod sharing;

use std::ops::Range;

use pleach_storage::{Error, Features, PAGE_BYTES, Result, Volume};
use pleach_tree::TreeId;
use pleach_tree::btree::{BatchStep, LeafSize, OrderedEditor, Reached, Sizing};
use pleach_tree::node::{
    CHUNK_LEAF_PAGES, Decision, LeafEdit, LongValue, MIN_FANOUT, NodeAccounts, PIECE_LEAF_PAGES,
    Payload,
};
use pleach_tree::rtree::SpatialEditor;
use pleach_tree::tree::{TreePart, TreeState, Version};
use pleach_tree::workload::Grid;
use triomphe::Arc;

/// Whether changed nodes leave memory when they outgrow their share of the cache.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum SpillPolicy {
    Spill,
    /// The file is itself memory, or may not be written.
    Stay,
}

/// Whether the trees are changed under the write lock.
pub(crate) enum WriterRole {
    /// They are, and can be committed.
    Main,
    /// They are a concurrent transaction's copy, which is charged so many bytes of the cache's budget.
    Concurrent { charged: usize },
}

pub(crate) struct WorkingTrees {
    pub role: WriterRole,
    pub volume: Volume,
    /// The newest committed version.
    pub base: Arc<Version>,
    /// That version, with the open transaction's changes.
    pub version: Version,
    pub spill_policy: SpillPolicy,
    pub fanout: usize,
    /// Those of the handle that is writing.
    pub settings: WriteSettings,
    /// Whether a separator that holds the start of a deleted key is replaced.
    pub erases_fences: bool,
    /// Whether nodes are being moved toward the start of the file.
    pub is_compacting: bool,
    /// Whether the changes are the user's, which may set a feature flag. Those of maintenance and of
    /// recovery may not.
    pub may_announce: bool,
    /// Whether the open transaction has done anything but delete entries.
    pub has_put: bool,
    /// The changed bytes when the size of the trees was last checked against the page limit.
    checked_bytes: usize,
    /// The editors' buffer for the slots from the root to a leaf.
    path: Vec<usize>,
}

impl WorkingTrees {
    pub fn new(
        volume: Volume,
        base: Arc<Version>,
        spill_policy: SpillPolicy,
        fanout: usize,
    ) -> Self {
        Self {
            role: WriterRole::Main,
            volume,
            version: (*base).clone(),
            base,
            spill_policy,
            fanout: fanout.max(MIN_FANOUT),
            settings: WriteSettings::default(),
            erases_fences: false,
            is_compacting: false,
            may_announce: false,
            has_put: false,
            checked_bytes: 0,
            path: Vec::new(),
        }
    }

    #[inline]
    pub fn configure(&mut self, settings: WriteSettings) {
        (self.settings, self.erases_fences) = (settings, settings.secure_delete);
        if settings.secure_delete && matches!(self.role, WriterRole::Main) {
            self.volume.coordinator().set_erasure_wanted(true);
        }
    }

    /// A tree, for a change to none of its nodes.
    #[inline]
    pub fn state_mut(&mut self, id: TreeId) -> Result<&mut TreeState> {
        let tree = self.version.trees.get_mut(id.index()).ok_or(Error::NoSuchTree(id.0))?;
        Ok(Arc::make_mut(&mut tree.0))
    }

    /// Runs `edit` on one part of a tree, and updates the version's totals.
    #[inline]
    pub fn edit<T>(
        &mut self,
        id: TreeId,
        part: TreePart,
        edit: impl FnOnce(&mut TreeEditor<'_>) -> Result<T>,
    ) -> Result<T> {
        let state = Arc::make_mut(
            &mut self.version.trees.get_mut(id.index()).ok_or(Error::NoSuchTree(id.0))?.0,
        );
        let (before, slack) = (state.changed_bytes(), state.slack_bytes());
        let (root, leaves, grid) = match part {
            TreePart::Main => match state.grid.as_deref() {
                None => (&mut state.main, LeafSize::Following(&state.stats), None),
                grid => (&mut state.main, LeafSize::Fixed(1), grid),
            },
            TreePart::Pieces => (state.root_mut(part), LeafSize::Fixed(PIECE_LEAF_PAGES), None),
            TreePart::Chunks => (state.root_mut(part), LeafSize::Fixed(CHUNK_LEAF_PAGES), None),
            TreePart::Added | TreePart::Removed | TreePart::Indexes => {
                (state.root_mut(part), LeafSize::Fixed(1), None)
            }
        };
        let (top, totals) = root.parts_mut();
        let (loader, ledger) = (&*self.version.loader, self.volume.ledger());
        let allows_postings = part == TreePart::Main
            && grid.is_none()
            && (self.may_announce || self.version.features.contains(Features::POSTING_LEAVES));
        let ordered = OrderedEditor {
            top,
            accounts: NodeAccounts { loader, ledger, totals, owner: id.owner() },
            sizing: Sizing { fanout: self.fanout, leaves, allows_postings },
            erases_fences: self.erases_fences,
            has_made_postings: false,
            path: &mut self.path,
        };
        let mut editor = TreeEditor { ordered, grid };
        let outcome = edit(&mut editor);
        if editor.ordered.has_made_postings && allows_postings {
            self.version.features = self.version.features | Features::POSTING_LEAVES;
        }
        self.version.slack_bytes = self.version.slack_bytes + state.slack_bytes() - slack;
        self.version.changed_bytes = self.version.changed_bytes + state.changed_bytes() - before;
        outcome
    }

    /// Makes the working version the base.
    pub fn advance_base(&mut self) {
        self.base = Arc::new(self.version.clone());
    }

    /// Discards all changes since the base.
    pub fn return_to_base(&mut self) {
        self.version = (*self.base).clone();
        self.volume.roll_back();
    }
}

/// The settings of a handle's transactions, and of the maintenance that it does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WriteSettings {
    /// How many threads may share large batches and writes.
    pub threads: usize,
    /// The most pages that the trees may grow to.
    pub page_limit: Option<u64>,
    /// Whether what is deleted is overwritten, at the next checkpoint that no reader holds back.
    pub secure_delete: bool,
    /// Whether the handle leaves the file as it is: it does no maintenance, not even when it closes.
    pub query_only: bool,
}

impl Default for WriteSettings {
    fn default() -> Self {
        Self { threads: 1, page_limit: None, secure_delete: false, query_only: false }
    }
}

/// Passes each edit to the editor for the tree's kind: B+-tree or R*-tree.
pub(crate) struct TreeEditor<'a> {
    /// Also serves a spatial tree, for changes that only follow references.
    pub ordered: OrderedEditor<'a>,
    /// Present if the tree is spatial.
    grid: Option<&'a Grid>,
}

impl<'a> TreeEditor<'a> {
    #[inline]
    pub fn spatial(&mut self) -> Option<SpatialEditor<'_, 'a>> {
        let (grid, OrderedEditor { top, path, accounts, sizing, .. }) =
            (self.grid?, &mut self.ordered);
        Some(SpatialEditor::new((top, path), accounts, grid, sizing.fanout))
    }

    /// Calls `decide` with the key's present value, and makes `edit` if it agrees.
    #[inline]
    pub fn write(
        &mut self,
        edit: LeafEdit<'_>,
        decide: impl FnOnce(Option<Payload<'_>>) -> Decision,
    ) -> Result<Reached> {
        if let Some(mut editor) = self.spatial() {
            return editor.write(edit, decide).map(|()| Reached::Rows);
        }
        self.ordered.write(edit, decide)
    }

    /// Like [`OrderedEditor::begin_step`]. A spatial tree never asks for a merge.
    pub fn begin_step(
        &mut self,
        edits: &[LeafEdit<'_>],
        dropped: &mut Vec<LongValue>,
    ) -> Result<BatchStep> {
        if let Some(mut editor) = self.spatial() {
            return editor.apply_some(edits, dropped).map(BatchStep::Made);
        }
        self.ordered.begin_step(edits, dropped)
    }

    /// Like [`OrderedEditor::rebuild_some`]. A spatial tree is left alone: its ranks follow no order.
    pub fn rebuild_some(&mut self, ranks: Range<u64>, pages: usize) -> Result<u64> {
        if self.grid.is_some() { Ok(ranks.end) } else { self.ordered.rebuild_some(ranks, pages) }
    }
}

/// Counting goes over all trees, so within a statement it is done once for this much change.
const CHECK_PERIOD_BYTES: usize = 256 * 1024;

/// Deferred changes make the trees at most this many times larger, with their own bytes counted.
const DEFERRED_GROWTH: u64 = 4;

/// Holds the trees to a number of pages, for `max_page_count`.
///
/// The limit is on the file as it would be once compacted. Copying on write needs room beyond that,
/// or a full database could not delete. A checkpoint that has used such room gives it back at once.
impl WorkingTrees {
    /// Whether `deferred_bytes` of changes could take the trees near `limit` pages.
    pub fn may_near_limit(&self, deferred_bytes: usize, limit: u64) -> bool {
        let deferred = (deferred_bytes / PAGE_BYTES) as u64;
        self.version.pages_needed().saturating_add(deferred) > limit / DEFERRED_GROWTH
    }

    /// Like [`WorkingTrees::check_pages`], if much has changed since the last check.
    pub fn check_pages_periodically(&mut self, limit: u64) -> Result<()> {
        let is_due = self.version.changed_bytes.abs_diff(self.checked_bytes) >= CHECK_PERIOD_BYTES;
        if is_due && !self.is_compacting { self.check_pages(limit) } else { Ok(()) }
    }

    /// Fails if the trees have grown past `limit` pages. A transaction that only deletes is never
    /// refused, even where it leaves the leaves less tightly packed.
    pub fn check_pages(&mut self, limit: u64) -> Result<()> {
        self.checked_bytes = self.version.changed_bytes;
        let pages = self.version.pages_needed();
        let has_grown = || self.has_put && pages > self.base.pages_needed();
        if pages > limit && has_grown() { Err(Error::PageLimit(limit)) } else { Ok(()) }
    }

    pub fn is_past_limit(&self, pages: u64) -> bool {
        self.settings.page_limit.is_some_and(|limit| pages > limit)
    }
}
