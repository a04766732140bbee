//! Makes the [`RowDecoder`] for a scan, by finding where an access path stores each column of a plan.

use pleach_plan::logical::{ColumnId, Measure, TableUse};
use pleach_plan::physical::PROBE_NUMBER;

use super::conditions::Stages;
use super::decoder::RowDecoder;
use super::field_column::FieldColumn;
use super::key_columns::{self, KeyColumn, KeyStep};
use super::long_fields::Reading;
use crate::{Error, Result};

/// Where one access path stores the columns of its table.
struct PathLayout<'a> {
    table: &'a TableUse,
    path: usize,
}

impl RowDecoder {
    /// Decodes the entries of one access path of `table`, given the columns that each condition reads
    /// and those of the `output`. Also returns the columns of the batches that it fills.
    pub fn for_path(
        table: &TableUse,
        path: usize,
        conditions: &[Vec<ColumnId>],
        output: &[ColumnId],
    ) -> Result<(RowDecoder, Vec<ColumnId>)> {
        let layout = PathLayout { table, path };
        let needs = || conditions.iter().map(Vec::as_slice).chain([output]);
        let (mut columns, mut fields, mut stages) = (Vec::new(), Vec::new(), Stages::default());
        for &id in needs().flatten() {
            if !columns.contains(&id) && layout.is_in_key(id) {
                columns.push(id);
            }
        }
        let keys = columns.len();
        for (stage, needed) in needs().enumerate() {
            let bit = Stages::bit_among(stage, conditions.len());
            for &id in needed {
                let column = position(&columns, id).unwrap_or(columns.len());
                if column == columns.len() {
                    fields.push(layout.field(id, column).ok_or_else(|| {
                        Error::invalid(
                            "internal error: an index lacks a column that the plan reads",
                        )
                    })?);
                    columns.push(id);
                }
                *column
                    .checked_sub(keys)
                    .map_or(&mut stages.read_key, |it| &mut fields[it].read_by) |= bit;
            }
            stages.ends.extend((stage < conditions.len()).then_some(fields.len()));
        }
        let is_of_rowid_table = path == TableUse::PRIMARY && table.table.has_rowid();
        let (rowid_column, key_steps) = match is_of_rowid_table {
            true => (position(&columns, table.key), Vec::new()),
            false => (None, layout.key_steps(&columns)),
        };
        let probe_column = position(&columns, PROBE_NUMBER);
        let mut decoder = RowDecoder::new(rowid_column, probe_column, key_steps, fields, stages);
        decoder.is_of_rowid_table = is_of_rowid_table;
        Ok((decoder, columns))
    }
}

impl PathLayout<'_> {
    /// The first part of the key that is this column.
    fn key_part(&self, id: ColumnId) -> Option<usize> {
        self.table.paths[self.path].parts.iter().position(|it| it.value.as_column() == Some(id))
    }

    fn is_in_key(&self, id: ColumnId) -> bool {
        id == self.table.key || id == PROBE_NUMBER || self.key_part(id).is_some()
    }

    /// The field of the entry's value that has the column `id`, or its original if it is in the key.
    fn field(&self, id: ColumnId, column: usize) -> Option<FieldColumn> {
        if let Some(measured) = self.table.measured.iter().find(|it| it.id == id) {
            let reading = match measured.measure {
                Measure::Class => Reading::Elided,
                Measure::Length => Reading::Length,
                Measure::OctetLength => Reading::OctetLength,
            };
            let field = FieldColumn::of(&self.table.table[measured.position], column)?;
            return (self.path == TableUse::PRIMARY).then_some(FieldColumn { reading, ..field });
        }
        let (position, path) = (self.table.position(id)?, &self.table.paths[self.path]);
        let Some(index) = &path.index else {
            return FieldColumn::of(&self.table.table[position], column);
        };
        let included =
            || Some(path.parts.len() + index.include.iter().position(|it| *it == position)?);
        let field = self.key_part(id).or_else(included)?;
        Some(FieldColumn::of_index(field, column))
    }

    fn key_steps(&self, columns: &[ColumnId]) -> Vec<KeyStep> {
        let path = &self.table.paths[self.path];
        let target = |place: usize| {
            let part = &path.parts[place];
            let is_decoded = |&id: &_| id != self.table.key && self.key_part(id) == Some(place);
            let id = part.value.as_column().filter(is_decoded)?;
            let FieldColumn { column, field, .. } = self.field(id, position(columns, id)?)?;
            Some(KeyColumn { column, field, affinity: part.affinity })
        };
        let parts = path.parts.iter().enumerate().map(|(place, it)| (it.encoding, target(place)));
        let row_key_start = if self.path == TableUse::PRIMARY { 0 } else { path.declared };
        key_columns::steps(parts, position(columns, self.table.key).map(|it| (it, row_key_start)))
    }
}

fn position(columns: &[ColumnId], id: ColumnId) -> Option<usize> {
    columns.iter().position(|it| *it == id)
}
