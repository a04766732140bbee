//! Decodes the entries of a table or an index into the columns of a batch.
//!
//! A [`RowDecoder`] knows, for each wanted column, whether it comes from the key or from a field of the
//! value. It decodes many entries at once for a scan, or one at a time straight from a cursor.

use std::ops::Range;

use pleach_catalog::{Position, Table, TableKey};
use pleach_column::Positions;
use pleach_plan::change::{ImageColumns, UnreadColumns, key_column};
use pleach_plan::logical::KeyEncoding;
use pleach_tree::{ChunkUse, Cursor, Stored, Tree};
use pleach_value::row::{Row, has_references};
use pleach_value::{Malformed, ValueRef, key};

use super::columns::{Decoding, read_rowids};
use super::conditions::{Conditions, Stages};
use super::entry_batch::{EntryBatch, KeptParts, Slices};
use super::field_column::{FieldColumn, NO_FIELD};
use super::key_columns::{self, KeyColumn, KeyStep};
use super::long_fields::{FieldNeeds, Reading};
use super::posting_rowids::PostingRowids;
use crate::Result;
use crate::batch::{BATCH_BYTES, Batch, Vector};

/// Made by [`RowDecoder::for_images`] or [`RowDecoder::for_path`].
pub struct RowDecoder {
    /// The column for the key of a rowid table.
    rowid_column: Option<usize>,
    /// The column for [`EntryBatch::probes`].
    probe_column: Option<usize>,
    key_steps: Vec<KeyStep>,
    fields: Vec<FieldColumn>,
    stages: Stages,
    /// Whether its tree is that of a table with a rowid, which may have columns.
    pub(super) is_of_rowid_table: bool,
    reads_values: bool,
    selected: Vec<u32>,
    scratch: Vec<u8>,
}

impl RowDecoder {
    pub(super) fn new(
        rowid_column: Option<usize>,
        probe_column: Option<usize>,
        key_steps: Vec<KeyStep>,
        fields: Vec<FieldColumn>,
        stages: Stages,
    ) -> RowDecoder {
        RowDecoder {
            reads_values: !fields.is_empty() || key_steps.iter().any(|it| it.field().is_some()),
            rowid_column,
            probe_column,
            key_steps,
            fields,
            stages,
            is_of_rowid_table: false,
            selected: Vec::new(),
            scratch: Vec::new(),
        }
    }

    /// Decodes a table's rows into images. It fills the row key, the primary key of a `WITHOUT ROWID`
    /// table, and the other stored columns that are `wanted`. The rowid's alias is left empty.
    pub fn for_images(table: &Table, wanted: &ImageColumns, unread: UnreadColumns) -> RowDecoder {
        let is_in_key = |position: &Position| match &table.key {
            TableKey::Rowid { alias } => *alias == Some(*position),
            TableKey::Columns(parts) => parts.iter().any(|part| part.0 == *position),
        };
        let field = |it: Position| match wanted.has(it.0) {
            true => FieldColumn::of(&table[it], it.0),
            false => FieldColumn::unread(&table[it], it.0, unread),
        };
        let fields = table.positions().filter(|it| !is_in_key(it)).filter_map(field).collect();
        let TableKey::Columns(parts) = &table.key else {
            return RowDecoder::new(
                Some(key_column(table)),
                None,
                Vec::new(),
                fields,
                Stages::default(),
            );
        };
        let parts = parts.iter().enumerate().map(|(place, &(position, order))| {
            // A key may name a column twice, under two collations.
            let is_first = parts[..place].iter().all(|earlier| earlier.0 != position);
            let (column, affinity) = (position.0, table[position].affinity);
            let field = table[position].field.filter(|_| is_first);
            (KeyEncoding::Value(order), field.map(|field| KeyColumn { column, affinity, field }))
        });
        let key_steps = key_columns::steps(parts, Some((key_column(table), 0)));
        RowDecoder::new(None, None, key_steps, fields, Stages::default())
    }

    /// Makes it read no long text or blob that lies outside its record. Those are empty instead.
    pub fn elide_long_values(&mut self) {
        let whole = self.fields.iter_mut().filter(|it| it.reading == Reading::Whole);
        whole.for_each(|it| it.reading = Reading::Elided);
    }

    fn needs(&self) -> FieldNeeds {
        let fields = || self.fields.iter().filter(|it| it.field != NO_FIELD);
        FieldNeeds {
            decoded: fields().map(|it| it.field).collect(),
            whole: fields().filter(|it| it.reading == Reading::Whole).map(|it| it.field).collect(),
            keyed: self.key_steps.iter().filter_map(KeyStep::field).collect(),
        }
    }

    /// An empty batch that keeps of each entry what this decoder reads.
    pub fn entry_batch(&self) -> EntryBatch {
        let mut batch = EntryBatch::new(KeptParts {
            rowids: self.rowid_column.is_some(),
            keys: !self.key_steps.is_empty(),
            values: self.reads_values,
            fields: self.needs(),
            reports_scans: self.may_read_columns(),
        });
        batch.posting_rowids =
            PostingRowids::of(&self.key_steps).filter(|_| !self.reads_values).map(Box::new);
        batch
    }

    /// Appends the row of a table that `cursor` is at to `out`, and returns about how many bytes that
    /// took. After an error, `out` must be cleared.
    #[inline]
    pub fn decode_current(&mut self, cursor: &mut Cursor, out: &mut Batch) -> Result<usize> {
        if !self.reads_values {
            return self.decode_key(cursor.key(), &[], out).map(|()| 0);
        }
        if cursor.leaf().has_columns() {
            return self.decode_columns(cursor, 1, out).map(|(_, bytes)| bytes);
        }
        if cursor.tree().is_some_and(Tree::has_long_values) {
            return self.decode_with_long_values(cursor, out);
        }
        let (key, record) = cursor.entry()?;
        self.decode_row(key, record, out).map(|()| record.len())
    }

    /// Appends up to `most` rows of a column leaf, from the one that `cursor` is at. Returns how many,
    /// and about how many bytes they took.
    #[inline(never)]
    pub fn decode_columns(
        &mut self,
        cursor: &mut Cursor,
        most: usize,
        out: &mut Batch,
    ) -> Result<(usize, usize)> {
        let (leaf, first) = (cursor.leaf().clone(), cursor.slot());
        let slice = leaf.slice().filter(|_| self.key_steps.is_empty()).ok_or(Malformed::Row)?;
        let fitting = BATCH_BYTES / (usize::from(slice.value_bytes) + 1);
        let slots = first..leaf.len().min(first + most.min(fitting));
        let why = if most > 1 { ChunkUse::Scan } else { ChunkUse::Lookup };
        let positions = Positions::Run(slice.positions(slots.clone()));
        for field in &self.fields {
            let chunk = field.is_in(&slice).then(|| cursor.chunk(&slice.name, field.field, why));
            let column = &mut out.columns[field.column];
            field.extend_from_chunk((&slice, chunk.transpose()?), &positions, column)?;
        }
        if let Some(column) = self.rowid_column {
            read_rowids(&leaf, slots.clone(), &mut out.columns[column]);
        }
        out.len += slots.len();
        Ok((slots.len(), slots.len() * usize::from(slice.value_bytes)))
    }

    #[inline(never)]
    fn decode_with_long_values(&mut self, cursor: &mut Cursor, out: &mut Batch) -> Result<usize> {
        let mut record = Vec::new();
        match (cursor.leaf().value(cursor.slot()), cursor.tree()) {
            (Stored::Long(long), Some(tree)) => self.needs().abridge(tree, &long, &mut record)?,
            (Stored::Inline(bytes), _) if has_references(bytes) => record.extend(bytes),
            _ => {
                let (key, record) = cursor.entry()?;
                return self.decode_row(key, record, out).map(|()| record.len());
            }
        }
        let mut bytes = record.len();
        for field in &self.fields {
            let column = &mut out.columns[field.column];
            field.push(&record, cursor.tree(), column)?;
            bytes += column.long_bytes_at(column.len() - 1);
        }
        self.decode_key(cursor.key(), &record, out).map(|()| bytes)
    }

    /// As [`RowDecoder::decode_current`], given a record without references.
    #[inline]
    pub fn decode_row(&mut self, key: &[u8], record: &[u8], out: &mut Batch) -> Result<()> {
        if self.reads_values {
            let record = Row::parse(record)?;
            for FieldColumn { column, field, when_absent, .. } in &self.fields {
                let value = record.field(*field)?.unwrap_or_else(|| when_absent.as_ref());
                out.columns[*column].try_push(value)?;
            }
        }
        self.decode_key(key, record, out)
    }

    /// Completes a row whose fields have been decoded.
    #[inline(always)]
    fn decode_key(&mut self, mut key: &[u8], record: &[u8], out: &mut Batch) -> Result<()> {
        let columns = &mut out.columns[..];
        if let Some(column) = self.rowid_column {
            columns[column].push(ValueRef::Integer(key::decode_rowid(key)?));
        }
        for step in &self.key_steps {
            step.take(&mut key, record, columns, &mut self.scratch)?;
        }
        out.len += 1;
        Ok(())
    }

    /// Fills `entries`, which has none, with up to `most` of the `slots` of the cursor's column leaf. It
    /// passes over those that fail `conditions` by their codes, and returns how many slots it has dealt with.
    /// `scratch` has the columns of the decoder's batches.
    pub fn take_passing(
        &mut self,
        entries: &mut EntryBatch,
        (cursor, slots, most): (&Cursor, Range<usize>, usize),
        (conditions, scratch): (&mut dyn Conditions, &mut Batch),
    ) -> Result<usize> {
        let (fields, stages, chosen) = (&self.fields[..], &self.stages, &mut self.selected);
        let how = Decoding { fields, stages, conditions, chosen, out: scratch };
        entries.take_passing(cursor, (slots, most), how)
    }

    /// Whether it reads any field of a table that may have columns.
    pub fn may_read_columns(&self) -> bool {
        self.is_of_rowid_table && self.reads_values
    }

    /// Makes `out` the rows of `entries` that pass all `conditions`. A field is decoded only for the rows
    /// that have passed the conditions before the first that reads it.
    #[inline]
    pub fn decode_batch(
        &mut self,
        entries: &mut EntryBatch,
        out: &mut Batch,
        conditions: &mut impl Conditions,
    ) -> Result<()> {
        out.clear();
        out.len = entries.len;
        let listed = entries.posting_rowids.as_ref().filter(|_| !entries.rowids.is_empty());
        if let Some(column) = self.rowid_column.or(listed.map(|it| it.column)) {
            std::mem::swap(&mut out.columns[column], &mut entries.rowids);
        }
        if let Some(column) = self.probe_column {
            std::mem::swap(&mut out.columns[column], &mut entries.probes);
        }
        let in_columns = entries.in_columns();
        match in_columns {
            _ if out.len == 0 => {}
            0 => self.decode_records(entries, out, conditions)?,
            _ => self.decode_with_columns(entries, out, conditions)?,
        }
        if let Some(site) = entries.scan_site.take() {
            site.report(
                (entries.len + entries.dropped, in_columns + entries.dropped),
                out.columns.iter().map(Vector::text_bytes).sum(),
            );
        }
        Ok(())
    }

    #[inline(never)]
    fn decode_with_columns(
        &mut self,
        entries: &mut EntryBatch,
        out: &mut Batch,
        conditions: &mut dyn Conditions,
    ) -> Result<()> {
        let mut columns =
            entries.columns.take().filter(|_| self.is_of_rowid_table).ok_or(Malformed::Row)?;
        let (fields, stages, chosen) = (&self.fields[..], &self.stages, &mut self.selected);
        let records =
            if entries.len > columns.count { entries.values().into_vec() } else { Vec::new() };
        let decoded = columns.decode(records, Decoding { fields, stages, conditions, chosen, out });
        entries.columns = Some(columns);
        decoded
    }

    #[inline]
    fn decode_records(
        &mut self,
        entries: &EntryBatch,
        out: &mut Batch,
        conditions: &mut impl Conditions,
    ) -> Result<()> {
        // The values of most index entries are empty, and then no list of them is made.
        let needs_values = entries.has_values() || !self.fields.is_empty();
        let mut values = if needs_values { entries.values() } else { Slices::new() };
        let mut values = &mut values[..];
        if !self.key_steps.is_empty() {
            key_columns::decode(&self.key_steps, &mut entries.keys(), values, &mut out.columns)?;
        }
        let mut decoded = 0;
        for stage in 0.. {
            let end = self.stages.ends.get(stage).copied().unwrap_or(self.fields.len());
            for field in &self.fields[decoded..end] {
                field.extend(values, entries.referred_tree(), &mut out.columns[field.column])?;
            }
            decoded = end;
            if stage == self.stages.len() {
                break;
            }
            conditions.select(stage, out, &mut self.selected)?;
            if self.selected.len() < out.len {
                out.retain_filled(&self.selected);
                if !values.is_empty() {
                    for (to, &from) in self.selected.iter().enumerate() {
                        values[to] = values[from as usize];
                    }
                    values = &mut values[..out.len];
                }
            }
            if out.len == 0 {
                break;
            }
        }
        Ok(())
    }
}
