//! What a tree calls to turn a table's records into columns and back.

use std::ops::Range;

use pleach_column::{GroupEncoder, Summary, rebuild_records};
use pleach_transaction::Options;
use pleach_tree::{ColumnCodec, EncodedGroup, ValueList, parallel};
use pleach_value::row::has_references;

/// A group with fewer values is encoded in less time than it takes to start a thread.
const FEWEST_SHARED_VALUES: usize = 20_000;

/// The codec of every store that holds tables.
pub static RECORD_CODEC: RecordCodec = RecordCodec;

/// The options with which such a store is opened, unless its user has others.
pub fn store_options() -> Options {
    Options { codec: Some(&RECORD_CODEC), ..Options::default() }
}

/// Gives each field of the records a column.
#[derive(Debug)]
pub struct RecordCodec;

impl ColumnCodec for RecordCodec {
    fn accepts(&self, record: &[u8]) -> bool {
        !record.is_empty() && !has_references(record)
    }

    fn encode(&self, records: &[&[u8]], threads: usize) -> Option<EncodedGroup> {
        let encoder = GroupEncoder::new(records)?;
        let is_shared = records.len() * encoder.fields() >= FEWEST_SHARED_VALUES;
        // Long texts tend to come last, and take longest.
        let fields = (0..encoder.fields()).rev().collect();
        let fields =
            parallel::map(if is_shared { threads } else { 1 }, fields, |it| encoder.encode(it));
        let fields: Vec<_> = fields.ok()?.into_iter().rev().collect::<Option<_>>()?;
        let summary = Summary::write(&fields)?;
        Some(EncodedGroup { summary, chunks: fields.into_iter().map(|it| it.chunk).collect() })
    }

    fn decode(
        &self,
        chunks: &[Option<&[u8]>],
        positions: Range<usize>,
        out: &mut ValueList,
    ) -> Option<()> {
        rebuild_records(chunks, positions, (&mut out.bytes, &mut out.ends))
    }
}
