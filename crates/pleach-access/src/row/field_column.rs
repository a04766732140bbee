//! One column of a decoder's batches, and the field of the stored records that fills it.

use pleach_catalog::Column;
use pleach_plan::change::UnreadColumns;
use pleach_tree::Tree;
use pleach_value::Value;
use pleach_value::row::{Field, Row};

use super::long_fields::Reading;
use crate::Result;
use crate::batch::Vector;

/// A column that is filled from one field of the value.
pub(super) struct FieldColumn {
    pub column: usize,
    pub field: usize,
    /// What the column is in a record that was stored before the column was added.
    pub when_absent: Value,
    pub reading: Reading,
    /// The bits of the stages that read it.
    pub read_by: u64,
}

/// No record has this field.
pub(super) const NO_FIELD: usize = usize::MAX;

impl FieldColumn {
    /// Fills `column` from a table's records, unless `definition` is of a virtual column.
    pub fn of(definition: &Column, column: usize) -> Option<FieldColumn> {
        let field = definition.field?;
        let when_absent = definition.value_when_absent.clone();
        Some(FieldColumn { column, field, when_absent, reading: Reading::Whole, read_by: 0 })
    }

    /// Fills `column` from a field of an index's entries.
    pub fn of_index(field: usize, column: usize) -> FieldColumn {
        FieldColumn { column, field, when_absent: Value::Null, reading: Reading::Whole, read_by: 0 }
    }

    /// How a column of an image is filled that no expression reads.
    pub fn unread(definition: &Column, column: usize, how: UnreadColumns) -> Option<FieldColumn> {
        match (how, FieldColumn::of(definition, column)) {
            (UnreadColumns::Empty, _) => None,
            (UnreadColumns::Carried, Some(it)) => {
                Some(FieldColumn { reading: Reading::Carried, ..it })
            }
            _ => Some(FieldColumn::of_index(NO_FIELD, column)),
        }
    }

    /// Appends its value in a record that may have references.
    pub fn push(&self, record: &[u8], tree: Option<&Tree>, column: &mut Vector) -> Result<()> {
        let field = match record {
            [] => None,
            _ => Row::parse(record)?.field_or_reference(self.field)?,
        };
        self.reading.push(field.unwrap_or(Field::Value(self.when_absent.as_ref())), tree, column)
    }

    /// Appends its value in each of `records`. Those with references come with their `tree`.
    #[inline]
    pub fn extend(
        &self,
        records: &[&[u8]],
        tree: Option<&Tree>,
        column: &mut Vector,
    ) -> Result<()> {
        if tree.is_none() && self.reading.is_plain() {
            column.extend_fields(records, self.field, self.when_absent.as_ref())
        } else {
            records.iter().try_for_each(|record| self.push(record, tree, column))
        }
    }
}
