//! The conditions of a scan, as a decoder sees them. Each is one *stage* of decoding a batch.

use pleach_column::Interval;

use super::field_column::FieldColumn;
use super::long_fields::Reading;
use crate::Result;
use crate::batch::Batch;

/// Evaluates the conditions for a [`RowDecoder`](super::RowDecoder).
pub trait Conditions {
    /// Sets `chosen` to the `rows` that pass one condition. They have the columns that it reads.
    fn select(&mut self, stage: usize, rows: &Batch, chosen: &mut Vec<u32>) -> Result<()>;

    /// A condition on one column in a form that can be checked on codes, if it may be checked before
    /// the conditions that precede it.
    fn restate(&mut self, stage: usize) -> Option<Restated>;

    /// A number that changes whenever a condition may give another result for the same value.
    fn stamp(&self) -> u64;
}

/// What is known of a condition on one column.
#[derive(Clone, Debug, PartialEq)]
pub enum Restated {
    /// It holds for these values and no others.
    Exactly(Interval),
    /// No row with another number is wanted. A text may be, as it may be compared as a number.
    NumbersWithin(Interval),
    /// It depends on the value alone, and may be evaluated on values that no row has.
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

    /// The field that a stage reads, if it reads no other column.
    pub fn only_field<'f>(
        &self,
        stage: usize,
        fields: &'f [FieldColumn],
    ) -> Option<&'f FieldColumn> {
        let bit = Some(self.bit(stage)).filter(|bit| bit & (Self::LAST | self.read_key) == 0)?;
        let mut read = fields.iter().filter(|field| field.read_by & bit != 0);
        read.next().filter(|field| field.reading == Reading::Whole && read.next().is_none())
    }
}
