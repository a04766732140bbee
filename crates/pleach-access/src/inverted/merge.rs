//! Which segments are merged, and one step of a merge.
//!
//! Segments of about the same size form a *tier*. When a tier has enough of them, they become one of the
//! next tier. So a row is rewritten once for each tier, and a search reads a few segments of each. Only
//! adjacent segments are merged, since a deletion holds for the segments before its own.

use std::ops::Range;
use std::sync::Arc;

use pleach_value::Malformed;

use super::DELETED;
use super::manifest::{Manifest, Merge, Progress, Segment};
use super::page::Page;
use super::scan::{Rows, TermScan};
use super::segment_writer::SegmentWriter;
use super::view::IndexView;
use crate::Result;

/// Segments below this size are all of the lowest tier.
const TIER_UNIT: u64 = 256;
/// A tier is merged when it has this many segments, whatever the policy says.
const MOST_FANOUT: usize = 64;
/// The work done is looked at after this many blocks and terms.
const CHECK_INTERVAL: u32 = 64;

#[derive(Clone, Copy, Debug)]
pub struct MergePolicy {
    /// How many segments of a tier are merged.
    pub fanout: usize,
    /// All segments are merged when this share of their rows has been deleted. Zero means never.
    pub deleted_percent: u64,
}

pub(super) struct MergeStep {
    pub pages: Vec<Page>,
    pub work: u64,
    pub is_last: bool,
}

impl Default for MergePolicy {
    fn default() -> MergePolicy {
        MergePolicy { fanout: 8, deleted_percent: 20 }
    }
}

impl MergePolicy {
    pub(super) fn start_merges(&self, manifest: &mut Manifest) {
        let sum = |of: fn(&Segment) -> u64| manifest.segments.iter().map(of).sum::<u64>();
        let (rows, deleted) = (sum(|it| it.rows.count), sum(|it| it.deleted.count));
        let is_stale =
            deleted > 0 && deleted.saturating_mul(100) >= rows.saturating_mul(self.deleted_percent);
        if is_stale && self.deleted_percent > 0 && manifest.merges.is_empty() {
            return start_full(manifest);
        }
        // Segments older than a merge that is under way wait for it.
        let busy = manifest.merges.iter().filter_map(|it| manifest.inputs(it));
        let mut start = busy.map(|it| it.end).max().unwrap_or(0);
        let fanout = self.fanout.clamp(2, MOST_FANOUT);
        let tier = |segment: &Segment| (segment.bytes / TIER_UNIT).max(1).ilog(fanout as u64);
        // A small segment counts with a larger one that follows it.
        while let Some(last) =
            (start..manifest.segments.len()).max_by_key(|&it| tier(&manifest.segments[it]))
        {
            if last + 1 - start >= fanout {
                begin(manifest, start..last + 1);
            }
            start = last + 1;
        }
    }
}

pub(super) fn start_full(manifest: &mut Manifest) {
    let all = 0..manifest.segments.len();
    let is_needed = all.len() > 1 || manifest.segments.iter().any(|it| it.deleted.count > 0);
    if is_needed && !manifest.merges.iter().any(|it| it.inputs == all.len()) {
        manifest.obsolete.extend(manifest.merges.drain(..).map(|it| it.output.id));
        begin(manifest, all);
    }
}

fn begin(manifest: &mut Manifest, inputs: Range<usize>) {
    let (first_input, output) = (manifest.segments[inputs.start].id, manifest.new_segment());
    manifest.merges.push(Merge {
        first_input,
        inputs: inputs.len(),
        output,
        progress: Progress::default(),
    });
}

/// The place of the merge that was begun last, and the places of its inputs.
pub(super) fn newest(manifest: &Manifest) -> Result<(usize, Range<usize>)> {
    let inputs = manifest.merges.last().and_then(|merge| manifest.inputs(merge));
    Ok((manifest.merges.len().saturating_sub(1), inputs.ok_or(Malformed::List)?))
}

/// Merges about so many bytes of the segments of `view`, which come after those that are `older`.
pub(super) fn step(
    view: Arc<IndexView>,
    merge: &mut Merge,
    older: &[Segment],
    work: u64,
) -> Result<MergeStep> {
    let start = std::mem::take(&mut merge.progress);
    let floor = if start.term.is_empty() { i64::MIN } else { start.rowid };
    let mut scan = TermScan::starting_at(&view, &start.term, floor)?;
    let mut writer = SegmentWriter::new(merge.output.clone(), view.detail, &start);
    let (mut steps, mut stopped_at) = (0u32, None);
    'terms: while let Some(term) = scan.next_term()? {
        let is_deletions = term == DELETED;
        writer.start_term(term);
        if term == start.term {
            scan.skip_to(floor);
        }
        loop {
            steps += 1;
            if steps.is_multiple_of(CHECK_INTERVAL) && scan.bytes_read() >= work {
                stopped_at = scan.floor();
                if stopped_at.is_some() {
                    break 'terms;
                }
            }
            // A deletion has done its work unless an older segment may have the row.
            let is_kept =
                |first, last| !is_deletions || older.iter().any(|it| it.rows.overlaps(first, last));
            match scan.next_block()? {
                Some(Rows::Block(block, is_last, reader)) if is_kept(block.first, block.last) => {
                    writer.add_block(&block, is_last, reader)?
                }
                Some(Rows::Part(reader, rows))
                    if is_kept(reader.rowid(rows.start), reader.rowid(rows.end - 1)) =>
                {
                    writer.add_rows(reader, rows)?
                }
                Some(_) => {}
                None => break,
            }
        }
    }
    let (output, pages, rows) = writer.finish();
    merge.output = output;
    if let Some(rowid) = stopped_at {
        merge.progress = Progress { term: scan.term().to_vec(), rows, rowid };
    }
    Ok(MergeStep { pages, work: scan.bytes_read(), is_last: stopped_at.is_none() })
}
