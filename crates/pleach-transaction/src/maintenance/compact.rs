//! Compaction: packs sparse leaves, moves nodes away from the end of the file, and truncates it.
//!
//! A *round* of compaction is made in steps, one before each statement. Each step ends in a
//! checkpoint that frees what it has vacated. Copy-on-write needs free space, so a file under
//! steady writes is left as it is: a round waits until writes have slowed, unless far more is free
//! than they need.

use pleach_storage::{Durability, Generation, PAGE_BYTES, Result};
use pleach_tree::Adaptation;

use super::sweep::{SweepPosition, merge_partitions, move_leaves, pack_leaves, sweep_trees};
use crate::transaction::{Committer, WorkingTrees};

/// A round is wanted when the file is this many times the size of its nodes.
const SPARSE_RATIO: f64 = 1.35;

/// It does not wait when the file is this many times its nodes and what a checkpoint writes.
const URGENT_RATIO: f64 = 1.5;

/// A round moves nodes if more than one page in this many is free.
const FREE_SHARE: u64 = 12;

/// Fewer free pages than this are not worth a checkpoint.
const MIN_FREE_PAGES: u64 = 32;

/// Leaves are packed once one byte in this many of the file's nodes is slack. Inserts will split
/// packed leaves again, so it is not done sooner.
const SLACK_SHARE: u64 = 5;

/// Writes have stopped if so many statements in a row only read.
const QUIET_STATEMENTS: u32 = 64;

/// They have slowed if the next checkpoint is overdue by as many commits as it took, and these.
const SLOWED_COMMITS: u64 = 4;

/// After rounds that fell short, the pause doubles up to this many statements.
const LONGEST_PAUSE: u32 = 4096;

/// Large extents that find no hole in one pass find the space that it vacates in the next.
const PASSES: usize = 8;

/// If two passes leave an eighth of the file free, its holes are too small for its leaves. Every
/// third pass then clears all above the first few holes, which gives the one after it a single
/// large one.
const CLEARING_PERIOD: usize = 3;
const CLEARING_SHARE: u64 = 8;

/// Moving leaves one page in this many spare for the branches, all of which it writes anew.
const BRANCH_SHARE: u64 = 64;

/// How much to do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Effort {
    /// What a statement can wait for.
    Step,
    /// Large steps, since nothing else is going on.
    Closing,
    /// Large steps through every tree.
    Vacuum,
}

impl Effort {
    /// How many bytes of leaves one step reads.
    fn step_bytes(self) -> usize {
        if self == Self::Step { 4 << 20 } else { 32 << 20 }
    }
}

#[derive(Clone, Copy, Default)]
enum CompactionStage {
    #[default]
    Idle,
    /// Emptying the small partitions of indexes, which only closing and `VACUUM` do.
    Merging,
    Packing(SweepPosition),
    /// Deciding whether another pass of moving would pay.
    Surveying {
        passes: usize,
    },
    /// Leaves that end past the page `limit` move.
    Moving {
        place: SweepPosition,
        limit: u64,
        passes: usize,
    },
}

/// What the last round left undone.
#[derive(Clone, Copy)]
struct Shortfall {
    wasted_pages: u64,
    /// The reader that was in the way, if any.
    reader: Option<Generation>,
    pause: u32,
}

/// How far the present round has come, and how the last one ended.
#[derive(Default)]
pub(crate) struct Compactor {
    stage: CompactionStage,
    shortfall: Option<Shortfall>,
    /// The commit at which a round last ended or was put off.
    paused_at: u64,
}

/// How well the file's pages are used.
#[derive(Clone, Copy)]
struct FileUsage {
    file_pages: u64,
    /// The pages that the nodes would take after a checkpoint.
    live_pages: u64,
    /// The unused room within leaves.
    slack_pages: u64,
}

impl FileUsage {
    #[inline]
    fn of(committer: &Committer) -> Self {
        let WorkingTrees { volume, base, .. } = committer.trees();
        Self {
            file_pages: committer.file_pages.max(base.checkpoint.pages()),
            live_pages: volume.pages_in_use() + (base.changed_bytes / PAGE_BYTES) as u64,
            slack_pages: base.slack_bytes / PAGE_BYTES as u64,
        }
    }

    /// Whether many pages are free.
    #[inline]
    fn is_sparse(self) -> bool {
        let Self { file_pages: file, live_pages: live, .. } = self;
        file > live + 2 * MIN_FREE_PAGES && file as f64 > live as f64 * SPARSE_RATIO
    }

    /// Whether the leaves have much unused room.
    #[inline]
    fn is_loose(self) -> bool {
        self.slack_pages > MIN_FREE_PAGES.max(self.live_pages / SLACK_SHARE)
    }

    fn wasted_pages(self) -> u64 {
        self.file_pages.saturating_sub(self.live_pages)
    }
}

impl Compactor {
    /// After how many statements without a commit a step is due, or zero if none is wanted.
    #[inline]
    pub fn delay(&self, committer: &Committer) -> u32 {
        if !matches!(self.stage, CompactionStage::Idle) {
            return 1;
        }
        let (usage, churn, trees) = (FileUsage::of(committer), committer.churn, committer.trees());
        if !trees.volume.is_logged() || !(usage.is_loose() || usage.is_sparse()) {
            return 0;
        }
        let FileUsage { file_pages: file, live_pages: live, .. } = usage;
        let is_urgent = file as f64 > (live + churn.pages.min(live)) as f64 * URGENT_RATIO;
        let since = |commit| trees.base.commit.saturating_sub(commit);
        let has_slowed = since(churn.last_commit) >= 2 * churn.commits + SLOWED_COMMITS;
        let pause = self.shortfall.map_or(0, |it| u64::from(it.pause));
        let wait = if is_urgent || has_slowed { 1 } else { QUIET_STATEMENTS };
        wait.max(pause.saturating_sub(since(self.paused_at)) as u32)
    }

    /// Makes the next step start a new round.
    pub fn restart(&mut self) {
        (self.stage, self.shortfall) = (CompactionStage::Idle, None);
    }

    /// Makes one step and publishes its result. Returns whether the round goes on.
    pub fn step(&mut self, committer: &mut Committer, effort: Effort) -> Result<bool> {
        committer.trees_mut().is_compacting = true;
        let stepped =
            committer.make_writable().and_then(|()| self.advance_round(committer, effort));
        committer.trees_mut().is_compacting = false;
        stepped.inspect_err(|_| self.give_up_round(committer))?;
        Ok(!matches!(self.stage, CompactionStage::Idle))
    }

    /// Erases and gives back what a checkpoint has freed, once that has been published. A file that
    /// has grown past its page limit is compacted, unless that cannot bring it back.
    pub fn release_space(&mut self, committer: &mut Committer) -> Result<()> {
        committer.volume().erase_deleted()?;
        let trees = committer.trees();
        if trees.is_past_limit(trees.base.checkpoint.pages())
            && !trees.is_past_limit(trees.base.pages_needed())
            && trees.volume.oldest_reader().is_none()
        {
            self.restart();
            while self.step(committer, Effort::Closing)? {}
        }
        committer.file_pages = committer.volume().trim()?;
        Ok(())
    }

    /// Goes through stages until one has done some work, or the round is over.
    fn advance_round(&mut self, committer: &mut Committer, effort: Effort) -> Result<()> {
        use CompactionStage::{Idle, Merging, Moving, Packing, Surveying};
        let (mut budget, packs_all) = (effort.step_bytes(), effort == Effort::Vacuum);
        let is_adaptive = committer.version().loader.tuning.adaptation() == Adaptation::On;
        let merges = packs_all || effort == Effort::Closing && is_adaptive;
        while budget == effort.step_bytes() {
            self.stage = match self.stage {
                Idle if self.would_fall_short_again(committer) => {
                    self.give_up_round(committer);
                    return Ok(());
                }
                Idle => {
                    // What commits have given up is free only after a checkpoint.
                    committer.save()?;
                    committer.publish();
                    Merging
                }
                Merging if merges && merge_partitions(&mut committer.workspace, budget)? => {
                    return commit_step(committer, true);
                }
                Merging if packs_all || FileUsage::of(committer).is_loose() => {
                    Packing(SweepPosition::default())
                }
                Merging => Surveying { passes: 0 },
                Packing(place) => {
                    let pack = |workspace: &mut _, at| pack_leaves(workspace, at, packs_all);
                    sweep_trees(&mut committer.workspace, place, &mut budget, pack)?
                        .map_or(Surveying { passes: 0 }, Packing)
                }
                Surveying { passes } => match limit_of_pass(committer.trees_mut(), passes) {
                    Some(limit) => {
                        Moving { place: SweepPosition::default(), limit, passes: passes + 1 }
                    }
                    None => return self.end_round(committer),
                },
                Moving { place, limit, passes } => {
                    let relocate = |workspace: &mut _, at| move_leaves(workspace, at, limit);
                    self.stage =
                        sweep_trees(&mut committer.workspace, place, &mut budget, relocate)?
                            .map_or(Surveying { passes }, |place| Moving { place, limit, passes });
                    // Even if no node has moved, the manifest does.
                    return commit_step(committer, true);
                }
            };
        }
        let WorkingTrees { version, base, .. } = committer.trees();
        let has_changed = version.changed_bytes != base.changed_bytes;
        commit_step(committer, has_changed)
    }

    fn end_round(&mut self, committer: &mut Committer) -> Result<()> {
        if committer.volume().is_logged() {
            committer.file_pages = committer.volume().cut_tail()?;
        }
        if FileUsage::of(committer).is_sparse() {
            self.give_up_round(committer);
        } else {
            self.restart();
        }
        Ok(())
    }

    /// Whether nothing has changed that would let a round do better than the last.
    fn would_fall_short_again(&self, committer: &Committer) -> bool {
        let usage = FileUsage::of(committer);
        self.shortfall.is_some_and(|last| {
            !usage.is_loose()
                && last.reader.is_none_or(|it| Some(it) == committer.trees().volume.oldest_reader())
                && usage.wasted_pages() < last.wasted_pages + last.wasted_pages / 2
        })
    }

    fn give_up_round(&mut self, committer: &Committer) {
        let shortfall = match (self.stage, self.shortfall) {
            (CompactionStage::Idle, Some(last)) => last,
            (_, last) => Shortfall {
                wasted_pages: FileUsage::of(committer).wasted_pages(),
                reader: committer.trees().volume.oldest_reader(),
                pause: last.map_or(QUIET_STATEMENTS, |it| LONGEST_PAUSE.min(2 * it.pause)),
            },
        };
        self.stage = CompactionStage::Idle;
        (self.shortfall, self.paused_at) = (Some(shortfall), committer.trees().base.commit);
    }
}

/// The page past which leaves should move after so many `passes`, if another would pay.
fn limit_of_pass(trees: &mut WorkingTrees, passes: usize) -> Option<u64> {
    let (pages, free) = trees.volume.occupancy();
    let is_dense = free < MIN_FREE_PAGES.max(pages / FREE_SHARE) && !trees.is_past_limit(pages);
    let spare = (pages - free) / BRANCH_SHARE;
    // The nodes of stored snapshots stay where they are, and the file cannot end before them.
    let least_pages = trees.volume.snapshots().uses().end();
    if least_pages > 0 && pages < least_pages + MIN_FREE_PAGES.max(pages / FREE_SHARE) {
        return None;
    }
    match (passes + 1).is_multiple_of(CLEARING_PERIOD) {
        _ if is_dense || passes == PASSES || !trees.volume.is_logged() => None,
        true if free < pages / CLEARING_SHARE && !trees.is_past_limit(pages) => None,
        true => Some(trees.volume.page_after_free(spare).max(least_pages)),
        false => Some((pages - free + spare).max(least_pages)),
    }
}

fn commit_step(committer: &mut Committer, frees_space: bool) -> Result<()> {
    if committer.trees_mut().needs_checkpoint() || (frees_space && committer.volume().is_logged()) {
        committer.checkpoint(Durability::Normal)?;
    } else {
        committer.keep_in_memory();
    }
    committer.publish();
    Ok(())
}
