//! The conditions of a scan, as a decoder sees them. Each is one *stage* of decoding a batch.

use std::sync::Arc;

use pleach_column::{IntegerSet, Interval};

use super::field_column::FieldColumn;
use super::long_fields::Reading;
use crate::Result;
use crate::batch::Batch;

/// Evaluates the conditions for a [`RowDecoder`](super::RowDecoder).
pub trait Conditions {
    /// Sets `chosen` to the `rows` that pass one condition. They have the columns that it reads.
    fn select(&mut self, stage: usize, rows: &Batch, chosen: &mut Vec<u32>) -> Result<()>;

    /// A condition in a form that can be checked on codes, if it may be checked before the conditions
    /// that precede it.
    fn restate(&mut self, stage: usize) -> Option<Restated>;
}

/// What is known of a condition.
#[derive(Debug)]
pub enum Restated {
    /// It holds for these values of its one column, and no others.
    Exactly(Interval),
    /// No row is wanted whose one column has another integer, or NULL. It may let some through.
    Among(Arc<IntegerSet>),
    /// It compares the columns at these places, and holds if the first is less, equal or greater as
    /// far as each of the three is accepted.
    Compared { columns: [usize; 2], accepted: [bool; 3] },
    /// If it reads one column, it depends on that alone, and may be evaluated on values that no row has.
    OfOneValue,
}

/// Which columns each stage reads.
#[derive(Default)]
pub(super) struct Stages {
    /// For each stage, how many of the decoder's fields are decoded before it is checked.
    pub ends: Vec<usize>,
    /// The bits of the stages that read a column of the key.
    pub read_key: u64,
}

impl Stages {
    /// The bit of the output, and of the stages that are too late to have their own.
    pub const LAST: u64 = 1 << 63;

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// The bit of a stage in [`FieldColumn::read_by`]. The stage after the last is the output.
    pub fn bit(&self, stage: usize) -> u64 {
        Self::bit_among(stage, self.len())
    }

    pub fn bit_among(stage: usize, stages: usize) -> u64 {
        if stage < stages.min(63) { 1 << stage } else { Self::LAST }
    }

    /// The fields that a stage reads, if it reads nothing else of the rows.
    pub fn fields_of<'f>(&self, stage: usize, fields: &'f [FieldColumn]) -> Vec<&'f FieldColumn> {
        let bit = self.bit(stage);
        let read = fields.iter().filter(|field| field.read_by & bit != 0);
        let is_whole = read.clone().all(|field| field.reading == Reading::Whole);
        read.filter(|_| is_whole && bit & (Self::LAST | self.read_key) == 0).collect()
    }
}
