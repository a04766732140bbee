//! Sorting rows: each becomes a record whose key sorts as bytes the way that `ORDER BY` does.

use std::cmp::Ordering;

use pleach_access::Result;
use pleach_access::batch::{BATCH_BYTES, Batch, Kind, Vector};
use pleach_plan::logical::{ColumnId, SortKey};
use pleach_runtime::compiler::Compiler;
use pleach_runtime::context::ExecContext;
use pleach_runtime::expr::{Evaluators, Input, Vectors};
use pleach_runtime::spill::{Budget, Sorter};
use pleach_value::ValueRef;
use pleach_value::key::{self, Comparator, KeyOrder};
use pleach_value::row::{Row, RowWriter};

use super::{Operator, batch_rows};

/// How the values of sort keys become bytes.
#[derive(Clone, Default)]
pub(super) struct KeyEncoder {
    /// The order of each key, and whether its NULLs sort above its other values.
    parts: Vec<(KeyOrder, bool)>,
}

/// Sort keys that are computed from rows.
pub(super) struct SortOrder {
    values: Evaluators,
    encoder: KeyEncoder,
}

impl KeyEncoder {
    #[inline]
    pub fn append(&self, keys: &[&Vector], row: usize, out: &mut Vec<u8>) -> Result<()> {
        for (column, &(order, nulls_high)) in keys.iter().zip(&self.parts) {
            let value = column.get(row);
            if nulls_high {
                let is_last = value.is_null() != order.descending;
                key::encode_integer(is_last.into(), KeyOrder::ASCENDING, out);
            }
            key::try_encode(value, order, out)?;
        }
        Ok(())
    }

    /// The start of an encoded `key` that has its first `count` values, or all of it if it is cut before their end.
    pub fn prefix<'k>(&self, key: &'k [u8], count: usize) -> &'k [u8] {
        let rest = self.orders(count).try_fold(key, key::skip).unwrap_or_default();
        &key[..key.len() - rest.len()]
    }

    /// The orders of the columns that the first `count` values are encoded as.
    fn orders(&self, count: usize) -> impl Iterator<Item = KeyOrder> + Clone {
        self.parts.iter().take(count).flat_map(|&(order, nulls_high)| {
            nulls_high.then_some(KeyOrder::ASCENDING).into_iter().chain([order])
        })
    }

    pub fn descends(&self, place: usize) -> bool {
        self.parts[place].0.descending
    }

    /// How two values of the key at `place` are ordered.
    #[inline]
    pub fn compare(&self, place: usize, a: ValueRef<'_>, b: ValueRef<'_>) -> Ordering {
        let (order, nulls_high) = self.parts[place];
        let ordering = pleach_value::compare(a, b, order.collation);
        let is_reversed = order.descending != (nulls_high && (a.is_null() || b.is_null()));
        if is_reversed { ordering.reverse() } else { ordering }
    }

    /// The order of two rows of `keys`, in which the earlier of equal rows comes first.
    pub fn row_order<'a>(&'a self, keys: &'a [&Vector]) -> impl Fn(&u32, &u32) -> Ordering + 'a {
        move |&a, &b| {
            for (place, key) in keys.iter().enumerate() {
                let ordering = match (key.is_all(Kind::Integer), key.words()) {
                    (true, words) => {
                        let ordering = (words[a as usize] as i64).cmp(&(words[b as usize] as i64));
                        if self.parts[place].0.descending { ordering.reverse() } else { ordering }
                    }
                    _ => self.compare(place, key.get(a as usize), key.get(b as usize)),
                };
                if ordering.is_ne() {
                    return ordering;
                }
            }
            a.cmp(&b)
        }
    }

    /// Keeps the `most` of `rows` that sort first, in the order that they had, and gives the last of
    /// them in the sort order. None if there are fewer.
    pub fn keep_first(&self, keys: &[&Vector], rows: &mut Vec<u32>, most: usize) -> Option<u32> {
        let last = most.checked_sub(1).filter(|&last| last < rows.len())?;
        let worst = *rows.select_nth_unstable_by(last, self.row_order(keys)).1;
        rows.truncate(most);
        rows.sort_unstable();
        Some(worst)
    }
}

impl SortOrder {
    pub fn compile(
        compiler: &mut Compiler<'_>,
        keys: &[SortKey],
        layout: &[ColumnId],
    ) -> Result<SortOrder> {
        let parts = keys.iter().map(|key| {
            (KeyOrder { collation: key.collation, descending: key.descending }, key.nulls_high)
        });
        Ok(SortOrder {
            values: compiler.exprs(keys.iter().map(|key| &key.value), layout)?,
            encoder: KeyEncoder { parts: parts.collect() },
        })
    }

    pub fn encoder(&self) -> &KeyEncoder {
        &self.encoder
    }

    /// The order of the encoded keys.
    pub fn comparator(&self) -> Comparator {
        Comparator::new(self.encoder.orders(usize::MAX))
    }

    pub fn evaluate<'a>(
        &'a mut self,
        input: Input<'a>,
        cx: &mut ExecContext,
    ) -> Result<(Vectors<'a>, &'a KeyEncoder)> {
        Ok((self.values.evaluate(input, cx)?, &self.encoder))
    }
}

/// Takes rows with their keys, and once sorted gives them back as an operator does.
pub(super) struct RowSorter {
    pub records: Sorter,
    /// The key of the row that is to be pushed.
    pub key: Vec<u8>,
    codec: RowCodec,
    /// How many columns its rows have.
    width: usize,
}

/// Turns rows into the values of records, and back.
#[derive(Default)]
pub(super) struct RowCodec {
    row: Vec<u8>,
    writer: RowWriter,
    /// An encoded row has no mark for JSON, so one that may have some ends in its values' kinds.
    kinds: Vec<u8>,
}

impl RowCodec {
    /// Encodes that row of `columns`. `extra` is stored as the field after them, and is not decoded.
    #[inline]
    pub fn encode(
        &mut self,
        columns: &[Vector],
        row: usize,
        extra: Option<ValueRef<'_>>,
    ) -> Result<&[u8]> {
        let values = columns.iter().map(|column| column.get(row));
        self.row.clear();
        if columns.iter().any(|column| column.may_have(Kind::Json)) {
            self.kinds.clear();
            self.kinds.extend(columns.iter().map(|column| column.kinds()[row] as u8));
            let rest = [extra.unwrap_or_default(), ValueRef::Blob(&self.kinds)];
            self.writer.write(values.chain(rest), &mut self.row)?;
        } else {
            self.writer.write(values.chain(extra), &mut self.row)?;
        }
        Ok(&self.row)
    }

    /// Appends an encoded row of so many columns, which are at least those of `out`.
    #[inline]
    pub fn decode(bytes: &[u8], width: usize, out: &mut Batch) -> Result<()> {
        let row = Row::parse(bytes)?;
        for (index, column) in out.columns.iter_mut().enumerate() {
            column.try_push(row.field(index)?.unwrap_or_default())?;
        }
        out.len += 1;
        if let Some(ValueRef::Blob(kinds)) = row.field(width + 1)? {
            let columns = out.columns.iter_mut().zip(kinds);
            columns
                .filter(|(_, kind)| **kind == Kind::Json as u8)
                .for_each(|(it, _)| it.mark_last_as_json());
        }
        Ok(())
    }
}

impl RowSorter {
    pub fn new(budget: &Budget) -> RowSorter {
        RowSorter {
            records: Sorter::new(budget),
            key: Vec::new(),
            codec: RowCodec::default(),
            width: 0,
        }
    }

    /// For the keys of `order`.
    pub fn by(order: &SortOrder, budget: &Budget) -> RowSorter {
        RowSorter {
            records: Sorter::new(budget).ordered_by(order.comparator()),
            ..RowSorter::new(budget)
        }
    }

    #[inline]
    pub fn set_key(&mut self, encoder: &KeyEncoder, keys: &[&Vector], row: usize) -> Result<()> {
        self.key.clear();
        encoder.append(keys, row, &mut self.key)
    }

    /// Adds that row of `columns`. `extra` is stored as the field after them, and is not given back.
    #[inline]
    pub fn push(
        &mut self,
        columns: &[Vector],
        row: usize,
        extra: Option<ValueRef<'_>>,
    ) -> Result<()> {
        self.width = columns.len();
        self.records.push(&self.key, self.codec.encode(columns, row, extra)?)
    }
}

impl Operator for RowSorter {
    fn open(&mut self, _: &mut ExecContext) -> Result<()> {
        self.records.sort()
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        cx.interrupt.check()?;
        out.clear();
        let mut bytes = 0;
        while out.len < batch_rows(wanted) && bytes < BATCH_BYTES {
            let Some((_, row)) = self.records.next_record()? else { break };
            bytes += row.len();
            RowCodec::decode(row, self.width, out)?;
        }
        Ok(out.len > 0)
    }

    fn close(&mut self) {
        self.records.clear();
    }
}
