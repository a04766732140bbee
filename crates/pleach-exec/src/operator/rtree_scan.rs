//! Reads the entries of an R*-tree that lie in a window, or in one window for each probe of a join.

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_access::index::WindowBounds;
use pleach_plan::logical::ColumnId;
use pleach_plan::physical::{self, ScanMode};
use pleach_runtime::compiler::Compiler;
use pleach_runtime::context::{ExecContext, ProbeNeed, TreeSlot};
use pleach_runtime::read::{Ranges, ReadSpec, ScanReader};
use pleach_tree::WindowSearch;

use super::{BoxedOperator, Operator, batch_rows};

struct RTreeScan {
    tree: TreeSlot,
    ranges: Ranges<WindowBounds>,
    reader: ScanReader,
    search: Option<WindowSearch>,
    /// How many of the entries that the search has found in its leaf have been taken.
    taken: usize,
    scanned: usize,
    /// The probes of the index join above, and how many of them have been begun.
    probes: Option<(usize, usize)>,
    operands_per_probe: usize,
    /// The nodes that the finished searches have visited.
    node_visits: u64,
}

pub(crate) fn compile(
    compiler: &mut Compiler<'_>,
    scan: &physical::Scan,
    search: WindowBounds,
    output: &[ColumnId],
) -> Result<BoxedOperator> {
    let path = scan.access_path();
    let probes = compiler.probes.filter(|_| scan.mode == ScanMode::Probes);
    let spec = ReadSpec::new(compiler, (&scan.table, scan.path), &scan.filter, output);
    Ok(Box::new(RTreeScan {
        tree: compiler.context.tree_slot(path.tree),
        ranges: match probes {
            Some(_) => Ranges::unbound(search),
            None => Ranges::compile(compiler, search, &scan.ranges)?,
        },
        reader: ScanReader::compile(compiler, &spec)?,
        search: None,
        taken: 0,
        scanned: 0,
        probes: probes.map(|slot| (slot, 0)),
        operands_per_probe: scan.ranges.iter().map(|range| range.operands.len()).sum(),
        node_visits: 0,
    }))
}

impl RTreeScan {
    fn begin_search(&mut self, cx: &ExecContext) -> Result<()> {
        let tree = cx.tree(self.tree)?;
        self.search = Some(tree.search(&self.ranges.window)?);
        self.taken = 0;
        Ok(())
    }

    fn end_search(&mut self) {
        self.node_visits += self.search.take().map_or(0, |search| search.node_visits());
    }

    fn begin_next_probe(&mut self, cx: &mut ExecContext) -> Result<bool> {
        let Some((slot, begun)) = self.probes.filter(|&(slot, begun)| begun < cx.probes[slot].len)
        else {
            return Ok(false);
        };
        self.probes = Some((slot, begun + 1));
        self.ranges.start_probe(slot, begun * self.operands_per_probe, cx)?;
        self.begin_search(cx).map(|()| true)
    }

    /// Takes up to about `most` entries.
    fn gather(&mut self, most: usize, cx: &mut ExecContext) -> Result<()> {
        if let Some((slot, begun @ 1..)) = self.probes
            && cx.probes[slot].is_answered(begun - 1)
        {
            self.end_search();
        }
        let may_end_early =
            self.probes.is_some_and(|(slot, _)| cx.probes[slot].need != ProbeNeed::All);
        let mut leaves_of_probe = 0;
        while self.reader.entries.len < most && !self.reader.entries.is_full() {
            cx.interrupt.check()?;
            let Some(search) = &mut self.search else {
                if !self.begin_next_probe(cx)? {
                    break;
                }
                leaves_of_probe = 0;
                continue;
            };
            let entries = &mut self.reader.entries;
            if let Some((leaf, slots)) =
                search.found().filter(|(_, slots)| self.taken < slots.len())
            {
                let slots = &slots[self.taken..slots.len().min(self.taken + most - entries.len)];
                let taken = entries.take_slots(search.tree(), leaf, slots)?;
                if let Some((_, begun)) = self.probes {
                    entries.probes.extend_integers(std::iter::repeat_n(begun as i64 - 1, taken));
                }
                self.taken += taken;
                leaves_of_probe += 1;
            } else if may_end_early && leaves_of_probe > 1 {
                // Return these to the join first, since one match may end the probe.
                break;
            } else if search.next_leaf()? {
                self.taken = 0;
            } else {
                self.end_search();
            }
        }
        Ok(())
    }
}

impl Operator for RTreeScan {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.end_search();
        self.scanned = 0;
        if let Some((_, begun)) = &mut self.probes {
            *begun = 0;
            return Ok(());
        }
        self.ranges.start(cx)?;
        self.begin_search(cx)
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        loop {
            self.gather(batch_rows(wanted.max(self.scanned)), cx)?;
            if self.reader.entries.len == 0 {
                return Ok(false);
            }
            self.scanned += self.reader.entries.len;
            if self.reader.decode(cx, out)? {
                return Ok(true);
            }
        }
    }

    fn close(&mut self) {
        self.end_search();
        self.reader.entries.clear();
    }

    fn node_visits(&self) -> u64 {
        self.node_visits + self.search.as_ref().map_or(0, WindowSearch::node_visits)
    }
}
