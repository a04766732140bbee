//! Checks a scan's conditions on summaries and codes, before any value is decoded.

use pleach_column::{Cell, Chunk, Class, CodeSet, Interval, Mask, Summary};
use pleach_tree::{ChunkUse, ColumnReader, GroupName, Slice, Tree};
use pleach_value::ValueRef;
use pleach_value::row::LongClass;

use crate::Result;
use crate::batch::{BATCH_ROWS, Batch};
use crate::row::conditions::{Conditions, Restated};
use crate::row::field_column::FieldColumn;

/// A condition is evaluated for each code only if there are this many rows for a code, or few codes.
const ROWS_PER_CODE: usize = 4;
const FEW_CODES: usize = 32;

/// One condition of a scan, which reads one field.
pub(super) struct CodeFilter<'d> {
    pub stage: usize,
    pub field: &'d FieldColumn,
    pub restated: Restated,
}

/// What a condition came to in the last group, which serves all batches of that group.
#[derive(Debug)]
pub(super) struct Verdict {
    group: GroupName,
    stamp: u64,
    restated: Restated,
    /// The codes that pass, unless that cannot be told.
    codes: Option<CodeSet>,
    /// For [`Restated::OfOneValue`], whether a NULL passes, and a row that lacks the field.
    irregular: [bool; 2],
}

/// What a [`CodeFilter`] works with.
pub(super) struct FilterContext<'a> {
    pub tree: &'a Tree,
    pub reader: &'a mut ColumnReader,
    pub conditions: &'a mut dyn Conditions,
    /// An empty batch with the columns that the conditions expect.
    pub probe: &'a mut Batch,
    pub chosen: &'a mut Vec<u32>,
}

impl CodeFilter<'_> {
    fn interval(&self) -> Option<&Interval> {
        match &self.restated {
            Restated::Exactly(interval) | Restated::NumbersWithin(interval) => Some(interval),
            Restated::OfOneValue => None,
        }
    }

    /// Whether the summary shows that no row of the group passes.
    pub fn excludes(&self, slice: &Slice<'_>) -> bool {
        let bounds = Summary(slice.summary).bounds(self.field.field);
        let bounds = bounds.filter(|&[_, greatest]| self.judges(greatest));
        self.interval().zip(bounds).is_some_and(|(interval, bounds)| interval.misses(bounds))
    }

    /// Whether it has anything to say of values like this one.
    fn judges(&self, value: ValueRef<'_>) -> bool {
        LongClass::of(value).is_none() || !matches!(self.restated, Restated::NumbersWithin(_))
    }

    /// Takes rows that fail out of `mask`, and says whether all that are left are sure to pass.
    pub fn apply(
        &self,
        (slice, mask): (&Slice<'_>, &mut Mask),
        verdict: &mut Option<Verdict>,
        cx: &mut FilterContext<'_>,
    ) -> Result<bool> {
        if self.field.field >= slice.columns.into() {
            return Ok(false);
        }
        let (damage, stamp) = (|| slice.name.damage(), cx.conditions.stamp());
        let bytes = cx.reader.chunk(cx.tree, &slice.name, self.field.field, ChunkUse::Scan)?;
        let chunk = Chunk::parse(bytes).ok_or_else(damage)?;
        if matches!(chunk.class(), Class::Bytes(class) if !self.judges(class.value(&[]))) {
            return Ok(false);
        }
        verdict.take_if(|it| {
            (it.group, it.stamp, &it.restated) != (slice.name, stamp, &self.restated)
        });
        let verdict = verdict.get_or_insert_with(|| {
            let (codes, irregular) = match self.interval() {
                Some(interval) => (chunk.codes_within(interval), [false; 2]),
                None => self
                    .evaluate_codes(&chunk, slice, (cx.conditions, cx.probe, cx.chosen))
                    .map_or((None, [false; 2]), |(codes, irregular)| (Some(codes), irregular)),
            };
            Verdict { group: slice.name, stamp, restated: self.restated.clone(), codes, irregular }
        });
        let Some(codes) = &verdict.codes else { return Ok(false) };
        let mut is_sure = !matches!(self.restated, Restated::NumbersWithin(_));
        let passes = |cell: Cell<'_>| match (self.interval(), cell) {
            (Some(interval), _) => {
                let value = cell.unwrap_or(self.field.when_absent.as_ref());
                !self.judges(value) || interval.place_of(value).is_eq()
            }
            (None, Some(ValueRef::Null)) => verdict.irregular[0],
            (None, None) => verdict.irregular[1],
            (None, Some(_)) => {
                is_sure = false;
                true
            }
        };
        chunk.retain(mask, codes, passes).ok_or_else(damage)?;
        Ok(is_sure)
    }

    /// Evaluates the condition once for each code. If that fails, the rows will meet the failure
    /// themselves, should any of them have the value.
    fn evaluate_codes(
        &self,
        chunk: &Chunk<'_>,
        slice: &Slice<'_>,
        (conditions, probe, chosen): (&mut dyn Conditions, &mut Batch, &mut Vec<u32>),
    ) -> Option<(CodeSet, [bool; 2])> {
        let most =
            (usize::from(slice.group_entries) / ROWS_PER_CODE).clamp(FEW_CODES, BATCH_ROWS - 2);
        let domain = chunk.domain().filter(|it| it.end().abs_diff(*it.start()) < most as u64)?;
        let (column, mut scratch) = (&mut probe.columns[self.field.column], Vec::new());
        let filled = domain
            .clone()
            .try_for_each(|code| chunk.value_of(code, &mut scratch).map(|it| column.push(it)));
        let codes = column.len() as u32;
        column.push(ValueRef::Null);
        let filled = filled.and(column.try_push(self.field.when_absent.as_ref()).ok());
        probe.len = column.len();
        let selected = filled.and_then(|()| conditions.select(self.stage, probe, chosen).ok());
        probe.columns[self.field.column].clear();
        selected?;
        let (passing, irregular) = chosen.split_at(chosen.partition_point(|&row| row < codes));
        Some((
            CodeSet::of(*domain.start(), passing),
            [codes, codes + 1].map(|it| irregular.contains(&it)),
        ))
    }
}
