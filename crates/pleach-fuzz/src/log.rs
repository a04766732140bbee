//! Patches to a log, after which its records are chained and summed again.

use std::ops::Range;
use std::sync::LazyLock;

use crate::image::{self, CHECKSUM_BYTES, PatchRegion, put_u32, u32_at};

/// The database that the log continues.
pub const DATABASE: &[u8] = include_bytes!("../../pleach-sim/formats/2/crashed.db");
const SOUND: &[u8] = include_bytes!("../../pleach-sim/formats/2/crashed.db-pleach-log");

// These are as `docs/file-format.md` has them.
const ORIGIN: Range<usize> = 16..32;
const SALT_AT: usize = 32;
const HEADER_CHECKSUM_AT: usize = 36;
const FIRST_RECORD_AT: usize = 512;
const PREVIOUS_AT: usize = 8;
const LENGTH_AT: usize = 12;
const RECORD_HEADER_BYTES: usize = 32;
const ALIGNMENT: usize = 8;

static REGIONS: LazyLock<Vec<PatchRegion>> = LazyLock::new(|| {
    let after = |record: &Range<usize>| record_at(SOUND, record.end.next_multiple_of(ALIGNMENT));
    let records = std::iter::successors(record_at(SOUND, FIRST_RECORD_AT), after);
    let bodies = records.map(|record| record.start + LENGTH_AT..record.end);
    bodies.chain([ORIGIN]).map(|bytes| PatchRegion::of(SOUND, bytes)).collect()
});

/// A record that has the header's salt and fits in the file.
fn record_at(log: &[u8], start: usize) -> Option<Range<usize>> {
    let end = start + RECORD_HEADER_BYTES + u32_at(log, start + LENGTH_AT)? as usize;
    (u32_at(log, start) == u32_at(log, SALT_AT) && end <= log.len()).then_some(start..end)
}

pub fn patched(input: &[u8]) -> Vec<u8> {
    let mut log = SOUND.to_vec();
    image::apply(&mut log, &REGIONS, input);
    let checksum = crc32fast::hash(&log[..HEADER_CHECKSUM_AT]);
    put_u32(&mut log, HEADER_CHECKSUM_AT, checksum);
    let (mut start, mut previous) = (FIRST_RECORD_AT, u32_at(&log, SALT_AT).unwrap_or(0));
    while let Some(record) = record_at(&log, start) {
        put_u32(&mut log, start + PREVIOUS_AT, previous);
        previous = crc32fast::hash(&[&log[ORIGIN], &log[start + PREVIOUS_AT..record.end]].concat());
        put_u32(&mut log, start + CHECKSUM_BYTES, previous);
        start = record.end.next_multiple_of(ALIGNMENT);
    }
    log
}
