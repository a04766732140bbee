//! Checks a scan's conditions on a group's summary and codes, before any value is decoded.

use std::ops::{Bound, Range};

use pleach_column::{Cell, Chunk, CodeSet, Filtered, Interval, Mask, Summary};
use pleach_tree::{ChunkUse, ColumnReader, Slice, Tree};
use pleach_value::row::LongClass;
use pleach_value::{Value, ValueRef};

use super::Decoding;
use crate::Result;
use crate::batch::BATCH_ROWS;
use crate::row::conditions::Restated;
use crate::row::field_column::FieldColumn;

/// A condition is evaluated for each code only if there are this many rows for a code, or few codes.
const ROWS_PER_CODE: usize = 4;
const FEW_CODES: usize = 32;

/// A join's keys are ignored unless they drop one row in so many: a run is decoded faster than a list.
const LEAST_DROPPED: usize = 8;

/// One condition of a scan, or several that bound the same field.
struct CodeFilter<'d> {
    stage: usize,
    /// One for each stage whose condition it checks: see [`Stages::bit`](crate::row::conditions::Stages::bit).
    bits: u64,
    /// One, or the two that are compared, in their order.
    fields: Vec<&'d FieldColumn>,
    restated: Restated,
}

/// The group that is being filtered.
pub(super) struct Group<'a> {
    pub tree: &'a Tree,
    pub slice: Slice<'a>,
    pub reader: &'a mut ColumnReader,
}

/// Sets `mask` to the rows of `run` that may pass. Returns the bits of the stages that all of those are
/// known to pass.
pub(super) fn filter_codes(
    mut group: Group<'_>,
    (run, mask): (Range<usize>, &mut Mask),
    how: &mut Decoding<'_>,
) -> Result<u64> {
    let filters = code_filters(how);
    let is_excluded = filters.iter().any(|filter| filter.excludes(&group.slice));
    mask.select(if is_excluded { 0..0 } else { run });
    let mut settled = 0;
    for filter in &filters {
        if !mask.is_empty() && filter.apply(&mut group, mask, how)? == Filtered::Fully {
            settled |= filter.bits;
        }
    }
    Ok(settled)
}

fn code_filters<'d>(how: &mut Decoding<'d>) -> Vec<CodeFilter<'d>> {
    let mut filters: Vec<CodeFilter<'_>> = Vec::new();
    for stage in 0..how.stages.len() {
        let (bits, mut fields) = (how.stages.bit(stage), how.stages.fields_of(stage, how.fields));
        let restated = match (how.conditions.restate(stage), &fields[..]) {
            (Some(compared @ Restated::Compared { columns, .. }), [_, _]) => {
                fields.sort_by_key(|field| field.column != columns[0]);
                compared
            }
            (Some(Restated::Compared { .. }), _) => continue,
            (Some(restated), [_]) => restated,
            _ => continue,
        };
        let bounds = filters.iter_mut().find_map(|it| match &mut it.restated {
            Restated::Exactly(interval) if it.fields[0].column == fields[0].column => {
                Some((interval, &mut it.bits))
            }
            _ => None,
        });
        match (bounds, restated) {
            (Some((earlier, earlier_bits)), Restated::Exactly(interval)) => {
                earlier.intersect(interval);
                *earlier_bits |= bits;
            }
            (_, restated) => filters.push(CodeFilter { stage, bits, fields, restated }),
        }
    }
    filters
}

impl CodeFilter<'_> {
    /// Whether the summary shows that no row of the group passes.
    fn excludes(&self, slice: &Slice<'_>) -> bool {
        let bounds = || Summary(slice.summary).bounds(self.fields[0].field);
        match &self.restated {
            Restated::Exactly(interval) => bounds().is_some_and(|it| interval.misses(it)),
            Restated::Among(set) => {
                let (least, greatest) = set.bounds().into_inner();
                let [low, high] = [least, greatest].map(|key| Bound::Included(Value::Integer(key)));
                // A text may be compared as a number.
                let numbers = bounds().filter(|&[_, greatest]| LongClass::of(greatest).is_none());
                numbers.is_some_and(|it| Interval { low, high }.misses(it))
            }
            Restated::Compared { .. } | Restated::OfOneValue => false,
        }
    }

    /// Takes rows that fail out of `mask`.
    fn apply(
        &self,
        group: &mut Group<'_>,
        mask: &mut Mask,
        how: &mut Decoding<'_>,
    ) -> Result<Filtered> {
        let Group { tree, slice, reader } = group;
        if !self.fields.iter().all(|field| field.is_in(slice)) {
            return Ok(Filtered::Partly);
        }
        for field in &self.fields {
            reader.chunk(tree, &slice.name, field.field, ChunkUse::Scan)?;
        }
        let chunk = |place: usize| Chunk::parse(reader.last_chunk(self.fields[place].field));
        let applied = chunk(0).and_then(|first| match self.restated {
            Restated::Compared { accepted, .. } => first.retain_pairs(&chunk(1)?, mask, accepted),
            _ => self.apply_to(&first, (slice, mask), how),
        });
        Ok(applied.ok_or_else(|| slice.name.damage())?)
    }

    /// As [`CodeFilter::apply`], for a condition on one field. None if its chunk is malformed.
    fn apply_to(
        &self,
        chunk: &Chunk<'_>,
        (slice, mask): (&Slice<'_>, &mut Mask),
        how: &mut Decoding<'_>,
    ) -> Option<Filtered> {
        let when_absent = self.fields[0].when_absent.as_ref();
        if let Restated::Exactly(interval) = &self.restated {
            let Some(codes) = chunk.codes_within(interval) else { return Some(Filtered::Partly) };
            let passes = |cell: Cell<'_>| interval.place_of(cell.unwrap_or(when_absent)).is_eq();
            return chunk.retain(mask, &codes, passes).map(|()| Filtered::Fully);
        }
        if let Restated::Among(set) = &self.restated
            && let Some(codes) = chunk.codes_among(set)
        {
            let before = mask.clone();
            chunk.retain(mask, &codes, |cell| !cell.unwrap_or(when_absent).is_null())?;
            if (before.count() - mask.count()) * LEAST_DROPPED < before.count() {
                *mask = before;
            }
            return Some(Filtered::Fully);
        }
        let Some((codes, [null_passes, absent_passes])) = self.evaluate_codes(chunk, slice, how)
        else {
            return Some(Filtered::Partly);
        };
        let mut filtered = Filtered::Fully;
        chunk.retain(mask, &codes, |cell| match cell {
            Some(ValueRef::Null) => null_passes,
            None => absent_passes,
            Some(_) => {
                filtered = Filtered::Partly;
                true
            }
        })?;
        Some(filtered)
    }

    /// Evaluates the condition once for each code, for NULL and for a row that lacks the field. None if
    /// the codes are too many, or if that fails: the rows will meet the failure, should any have the value.
    fn evaluate_codes(
        &self,
        chunk: &Chunk<'_>,
        slice: &Slice<'_>,
        Decoding { conditions, chosen, out: probe, .. }: &mut Decoding<'_>,
    ) -> Option<(CodeSet, [bool; 2])> {
        let most =
            (usize::from(slice.group_entries) / ROWS_PER_CODE).clamp(FEW_CODES, BATCH_ROWS - 2);
        let domain = chunk.domain().filter(|it| it.end().abs_diff(*it.start()) < most as u64)?;
        let (field, mut scratch) = (self.fields[0], Vec::new());
        probe.clear();
        let column = &mut probe.columns[field.column];
        for code in domain.clone() {
            column.push(chunk.value_of(code, &mut scratch)?);
        }
        let codes = column.len() as u32;
        column.push(ValueRef::Null);
        column.try_push(field.when_absent.as_ref()).ok()?;
        probe.len = column.len();
        conditions.select(self.stage, probe, chosen).ok()?;
        let (passing, irregular) = chosen.split_at(chosen.partition_point(|&row| row < codes));
        Some((
            CodeSet::of(*domain.start(), passing),
            [codes, codes + 1].map(|it| irregular.contains(&it)),
        ))
    }
}
