//! The inner side of an index join: reads the ranges of each of the join's [`Probes`].
//!
//! Every entry is tagged with the number of its probe, by which the join finds its outer rows.

use std::ops::Range;

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_plan::physical::{Direction, Scan};
use pleach_runtime::compiler::Compiler;
use pleach_runtime::context::{ExecContext, ProbeNeed, Probes};
use pleach_runtime::iterator::Operator;
use pleach_value::ValueRef;

use super::cursor::{ScanCursor, until_rows};
use crate::operator::read_plan::ReadPlanner;

/// The entries that a probe of a semi or anti join takes at first. It doubles while they give no match.
const FIRST_ALLOWANCE: usize = 8;

pub(super) struct ProbeScan {
    scan: ScanCursor,
    /// Whether each probe is one whole key of the tree, and so finds at most one entry.
    is_whole_key: bool,
    /// The place of the probes in [`ExecContext::probes`], and how many of them have been begun.
    slot: usize,
    begun: usize,
    operands_per_probe: usize,
    /// How many more entries the current probe may take before the join checks them, out of `granted`.
    allowance: usize,
    granted: usize,
    planner: ReadPlanner,
    /// Present if the keys of all probes have been made at once, to be announced to the cursor.
    listed: Option<Box<ListedKeys>>,
}

#[derive(Default)]
struct ListedKeys {
    bytes: Vec<u8>,
    /// The number of each key's probe, and the key's place among the bytes.
    keys: Vec<(usize, Range<usize>)>,
    done: usize,
}

impl ProbeScan {
    pub fn new(
        scan: ScanCursor,
        plan: &Scan,
        slot: usize,
        is_whole_key: bool,
        compiler: &Compiler<'_>,
    ) -> ProbeScan {
        ProbeScan {
            scan,
            is_whole_key,
            slot,
            begun: 0,
            operands_per_probe: plan.ranges.iter().map(|range| range.operands.len()).sum(),
            allowance: usize::MAX,
            granted: 0,
            listed: None,
            planner: ReadPlanner::new(compiler),
        }
    }

    /// Takes up to about `most` entries.
    fn gather(&mut self, most: usize, cx: &mut ExecContext) -> Result<()> {
        if let Some(listed) = &mut self.listed {
            return listed.look_up(&mut self.scan, most);
        }
        if self.begun > 0 && cx.probes[self.slot].is_answered(self.begun - 1) {
            self.end_probe();
        }
        if self.scan.is_in_range {
            self.scan.apply_cutoff(cx);
        }
        while self.scan.has_room(most) {
            let (before, scan) = (self.scan.taken(), &mut self.scan);
            if scan.is_in_range {
                scan.take_from_leaf((most - before).min(self.allowance), most)?;
                self.allowance -= scan.taken() - before;
            } else if !self.enter_next_range(cx)? && !self.begin_next_probe(cx)? {
                break;
            }
            let (number, taken) = (self.begun as i64 - 1, self.scan.taken() - before);
            match (taken, &mut self.scan.reader.entries.probes) {
                (0, _) => {}
                (1, numbers) => numbers.push(ValueRef::Integer(number)),
                (_, numbers) => numbers.extend_integers(std::iter::repeat_n(number, taken)),
            }
            if self.allowance == 0 && self.granted == 1 {
                self.end_probe();
            } else if self.allowance == 0 {
                self.granted *= 2;
                self.allowance = self.granted;
                if self.scan.is_in_range {
                    break;
                }
            }
        }
        Ok(())
    }

    #[inline]
    fn end_probe(&mut self) {
        self.scan.is_in_range = false;
        self.scan.ranges.stop();
    }

    /// Says whether the current probe had another range.
    #[inline]
    fn enter_next_range(&mut self, cx: &ExecContext) -> Result<bool> {
        let scan = &mut self.scan;
        if self.is_whole_key {
            return scan.take_next_key(cx);
        }
        let may_end_early = cx.probes[self.slot].need != ProbeNeed::All || scan.cutoff.is_some();
        if scan.direction == Direction::Forward && !may_end_early {
            return scan.enter_whole_range(cx);
        }
        let has_range = scan.next_range(cx)?;
        scan.is_in_range = has_range && scan.seek_end(scan.direction)?;
        Ok(has_range)
    }

    fn begin_next_probe(&mut self, cx: &mut ExecContext) -> Result<bool> {
        if self.begun >= cx.probes[self.slot].len {
            return Ok(false);
        }
        let first_operand = self.begun * self.operands_per_probe;
        self.begun += 1;
        self.granted = match cx.probes[self.slot].need {
            ProbeNeed::All => usize::MAX,
            ProbeNeed::First if !self.scan.reader.has_filter() => 1,
            _ => FIRST_ALLOWANCE,
        };
        self.allowance = self.granted;
        self.scan.ranges.start_probe(self.slot, first_operand, cx).map(|()| true)
    }

    #[inline(never)]
    fn announce_keys(&mut self, cx: &mut ExecContext) -> Result<()> {
        let mut listed = ListedKeys::default();
        while self.begin_next_probe(cx)? {
            if self.scan.ranges.advance(&mut self.scan.cursor, cx)? {
                let start = listed.bytes.len();
                listed.bytes.extend_from_slice(&self.scan.ranges.low);
                listed.keys.push((self.begun - 1, start..listed.bytes.len()));
            }
        }
        let ListedKeys { bytes, keys, .. } = &**self.listed.insert(Box::new(listed));
        ReadPlanner::announce(
            &mut self.scan.cursor,
            keys.iter().map(|(_, key)| &bytes[key.clone()]),
            cx,
        )
    }
}

impl ListedKeys {
    /// Takes the entries of the next keys, up to `most`.
    fn look_up(&mut self, scan: &mut ScanCursor, most: usize) -> Result<()> {
        while let Some((probe, key)) = self.keys.get(self.done).filter(|_| scan.has_room(most)) {
            self.done += 1;
            if scan.cursor.find(&self.bytes[key.clone()])? {
                scan.reader.entries.take_found(&scan.cursor)?;
                scan.reader.entries.probes.push(ValueRef::Integer(*probe as i64));
            }
        }
        Ok(())
    }
}

impl Operator for ProbeScan {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        (self.begun, self.listed) = (0, None);
        self.scan.open(cx)?;
        let Probes { len, ascend, .. } = cx.probes[self.slot];
        if self.is_whole_key && ascend && self.planner.is_worthwhile(&self.scan.cursor, len) {
            self.announce_keys(cx)?;
        }
        self.scan.ranges.stop();
        Ok(())
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        until_rows(cx, |cx| {
            self.gather(self.scan.batch_entries(wanted), cx)?;
            self.scan.decode(cx, out)
        })
    }

    fn close(&mut self) {
        self.listed = None;
        self.scan.close();
    }

    fn node_visits(&self) -> u64 {
        self.scan.cursor.node_visits()
    }
}
