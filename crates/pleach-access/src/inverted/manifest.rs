//! The manifest: the one row that lists an index's segments, its totals and its unfinished merges.

use std::sync::Arc;

use pleach_storage::codec::{Decoder, put_bytes, put_varint};

use super::page::Page;
use crate::list::{Block, unzigzag, zigzag};

/// The start of every manifest. The last byte is the version of the format.
const MARK: &[u8] = b"pleach\x01";

#[derive(Default)]
pub(super) struct Manifest {
    pub totals: Totals,
    /// Whether a row may be in two segments at once, or lists have been edited. The stored counts and
    /// peaks are then not to be relied on.
    pub is_inexact: bool,
    pub next_id: u64,
    /// Oldest first.
    pub segments: Vec<Segment>,
    pub merges: Vec<Merge>,
    /// The ids of segments that have been merged, and whose pages are still to be removed.
    pub obsolete: Vec<u64>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Totals {
    pub rows: i64,
    /// The terms in each column of all rows.
    pub columns: Vec<i64>,
}

#[derive(Clone, Default)]
pub(super) struct Segment {
    pub id: u64,
    pub bytes: u64,
    pub rows: RowSpan,
    pub deleted: RowSpan,
    /// The pages of a segment that is not stored.
    pub memory: Option<Arc<[Page]>>,
}

/// The size and the bounds of a list.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct RowSpan {
    pub count: u64,
    pub first: i64,
    pub last: i64,
}

/// A merge of adjacent segments. Readers use those until the output is whole.
pub(super) struct Merge {
    pub first_input: u64,
    pub inputs: usize,
    pub output: Segment,
    pub progress: Progress,
}

/// Where the writing of a segment goes on.
#[derive(Default)]
pub(super) struct Progress {
    pub term: Vec<u8>,
    /// The rows of that term that have been written.
    pub rows: u64,
    /// The least rowid of it that is still to come.
    pub rowid: i64,
}

impl Totals {
    pub fn terms(&self) -> i64 {
        self.columns.iter().fold(0, |sum, &column| sum.wrapping_add(column))
    }

    /// Counts a row of these `sizes` so many `times`.
    pub fn add_row(&mut self, sizes: &[u32], times: i64) {
        self.add(times, sizes.iter().map(|&size| i64::from(size) * times));
    }

    pub(super) fn add_all(&mut self, other: &Totals) {
        self.add(other.rows, other.columns.iter().copied());
    }

    fn add(&mut self, rows: i64, columns: impl ExactSizeIterator<Item = i64>) {
        self.rows = self.rows.wrapping_add(rows);
        self.columns.resize(self.columns.len().max(columns.len()), 0);
        self.columns.iter_mut().zip(columns).for_each(|(sum, it)| *sum = sum.wrapping_add(it));
    }
}

impl RowSpan {
    pub fn add(&mut self, block: &Block<'_>) {
        self.first = if self.count == 0 { block.first } else { self.first };
        (self.count, self.last) = (self.count.saturating_add(block.rows as u64), block.last);
    }

    pub fn overlaps(&self, first: i64, last: i64) -> bool {
        self.count > 0 && self.first <= last && first <= self.last
    }

    fn encode(&self, out: &mut Vec<u8>) {
        put_varint(out, self.count);
        if self.count > 0 {
            put_varint(out, zigzag(self.first));
            put_varint(out, self.last.abs_diff(self.first));
        }
    }

    fn decode(fields: &mut Decoder<'_>) -> Option<RowSpan> {
        let count = read_size(fields)?;
        if count == 0 {
            return Some(RowSpan::default());
        }
        let first = unzigzag(fields.varint()?);
        Some(RowSpan { count, first, last: first.checked_add_unsigned(fields.varint()?)? })
    }
}

impl Segment {
    pub fn is_empty(&self) -> bool {
        self.rows.count == 0 && self.deleted.count == 0
    }

    fn encode(&self, out: &mut Vec<u8>) {
        put_varint(out, self.id);
        put_varint(out, self.bytes);
        self.rows.encode(out);
        self.deleted.encode(out);
    }

    fn decode(fields: &mut Decoder<'_>) -> Option<Segment> {
        let (id, bytes) = (read_size(fields)?, read_size(fields)?);
        let (rows, deleted) = (RowSpan::decode(fields)?, RowSpan::decode(fields)?);
        Some(Segment { id, bytes, rows, deleted, memory: None })
    }
}

impl Merge {
    fn encode(&self, out: &mut Vec<u8>) {
        put_varint(out, self.first_input);
        put_varint(out, self.inputs as u64);
        self.output.encode(out);
        put_bytes(out, &self.progress.term);
        put_varint(out, self.progress.rows);
        put_varint(out, zigzag(self.progress.rowid));
    }

    fn decode(fields: &mut Decoder<'_>) -> Option<Merge> {
        let (first_input, inputs) = (fields.varint()?, fields.small_varint()?);
        let (output, term) = (Segment::decode(fields)?, fields.bytes()?.to_vec());
        let progress =
            Progress { term, rows: read_size(fields)?, rowid: unzigzag(fields.varint()?) };
        Some(Merge { first_input, inputs, output, progress })
    }
}

impl Manifest {
    pub fn is_marked(bytes: &[u8]) -> bool {
        bytes.starts_with(MARK)
    }

    pub fn new_segment(&mut self) -> Segment {
        self.next_id += 1;
        Segment { id: self.next_id - 1, ..Segment::default() }
    }

    /// The places of a merge's inputs among the segments.
    pub fn inputs(&self, merge: &Merge) -> Option<std::ops::Range<usize>> {
        let start = self.segments.iter().position(|it| it.id == merge.first_input)?;
        let end = start.checked_add(merge.inputs)?;
        (start < end && end <= self.segments.len()).then_some(start..end)
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(64 + 16 * self.segments.len());
        out.extend_from_slice(MARK);
        out.push(self.is_inexact.into());
        put_varint(&mut out, self.next_id);
        put_varint(&mut out, zigzag(self.totals.rows));
        put_list(&self.totals.columns, &mut out, |&it, out| put_varint(out, zigzag(it)));
        put_list(&self.segments, &mut out, Segment::encode);
        put_list(&self.merges, &mut out, Merge::encode);
        put_list(&self.obsolete, &mut out, |&it, out| put_varint(out, it));
        out
    }

    pub fn decode(bytes: &[u8]) -> Option<Manifest> {
        let fields = &mut Decoder::new(bytes.strip_prefix(MARK)?);
        let manifest = Manifest {
            is_inexact: fields.u8()? != 0,
            next_id: read_size(fields)?,
            totals: Totals {
                rows: unzigzag(fields.varint()?),
                columns: read_list(fields, |it| it.varint().map(unzigzag))?,
            },
            segments: read_list(fields, Segment::decode)?,
            merges: read_list(fields, Merge::decode)?,
            obsolete: read_list(fields, read_size)?,
        };
        fields.rest().is_empty().then_some(manifest)
    }
}

fn put_list<T>(items: &[T], out: &mut Vec<u8>, put: impl Fn(&T, &mut Vec<u8>)) {
    put_varint(out, items.len() as u64);
    items.iter().for_each(|item| put(item, out));
}

/// No list of a manifest is longer. With [`read_size`], this keeps sums over a damaged one from overflowing.
const MOST_ITEMS: usize = 1 << 12;

fn read_list<T>(
    fields: &mut Decoder<'_>,
    read: impl Fn(&mut Decoder<'_>) -> Option<T>,
) -> Option<Vec<T>> {
    let len = fields.small_varint().filter(|&len| len <= MOST_ITEMS)?;
    let mut items = Vec::with_capacity(len);
    for _ in 0..len {
        items.push(read(fields)?);
    }
    Some(items)
}

fn read_size(fields: &mut Decoder<'_>) -> Option<u64> {
    fields.varint().filter(|&size| size < 1 << 50)
}
