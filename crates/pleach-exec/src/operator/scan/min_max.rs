//! Reads only the ends of each range, for `min`, `max` and `DISTINCT`.

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_plan::logical::KeyEncoding;
use pleach_plan::physical::{Direction, Scan, ScanMode};
use pleach_runtime::context::ExecContext;
use pleach_runtime::iterator::Operator;
use pleach_value::key;

use super::cursor::{ScanCursor, until_rows};

pub(super) struct MinMaxScan {
    scan: ScanCursor,
    mode: ScanMode,
    /// How the last restricted key part is encoded.
    last_part: KeyEncoding,
}

impl MinMaxScan {
    pub fn new(scan: ScanCursor, plan: &Scan) -> MinMaxScan {
        let last_part = plan.access_path().parts[plan.ranges.len().saturating_sub(1)].encoding;
        MinMaxScan { scan, mode: plan.mode, last_part }
    }

    fn take_ends(&mut self) -> Result<()> {
        let directions = match &self.mode {
            ScanMode::Ends => &[Direction::Forward, Direction::Backward],
            &ScanMode::End(direction) => &[direction][..],
            _ => return self.take_end(self.scan.direction).map(drop),
        };
        // `min` and `max` ignore NULL, so after an end that is NULL the next value is taken too.
        for &direction in directions {
            while self.take_end(direction)? == Some(true) {}
        }
        Ok(())
    }

    /// Takes the entry at one end of the range, and narrows the range to the other values of the last part.
    /// Says whether that part of the entry is NULL; None if the range is empty.
    fn take_end(&mut self, direction: Direction) -> Result<Option<bool>> {
        let scan = &mut self.scan;
        if !scan.seek_end(direction)? {
            return Ok(None);
        }
        let (key, start) = (scan.cursor.key(), scan.ranges.prefix_length());
        if !(&scan.ranges.low[..]..&scan.ranges.high[..]).contains(&key) {
            return Ok(None);
        }
        let (end, is_null) = match self.last_part {
            KeyEncoding::Value(order) => (
                key.len() - key::skip(&key[start..], order)?.len(),
                key::starts_with_null(&key[start..], order),
            ),
            _ => (key.len(), false),
        };
        match direction {
            Direction::Forward => {
                key[..end].clone_into(&mut scan.ranges.low);
                scan.ranges.low.push(key::AFTER_PREFIX);
            }
            Direction::Backward => key[..end].clone_into(&mut scan.ranges.high),
        }
        scan.reader.entries.take_one(&scan.cursor)?;
        Ok(Some(is_null))
    }
}

impl Operator for MinMaxScan {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.scan.open(cx)?;
        self.scan.ranges.start(cx)
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        until_rows(cx, |cx| {
            let most = self.scan.batch_entries(wanted);
            while self.scan.has_room(most) && self.scan.next_range(cx)? {
                self.take_ends()?;
            }
            self.scan.decode(cx, out)
        })
    }

    fn close(&mut self) {
        self.scan.close();
    }

    fn node_visits(&self) -> u64 {
        self.scan.cursor.node_visits()
    }
}
