//! Estimates of selectivity and of distinct values.
//!
//! Ranges of an index are counted exactly, in `access`. Other conditions on one table are evaluated
//! on a sample, all together so that correlations are captured. The rest get a fixed guess by their
//! form.

use std::sync::Arc;

use pleach_plan::logical::{
    ColumnId, ColumnSet, CompareOp, Expr, Op, Relation, RelationOp, TableUse,
};
use pleach_plan::with_stack;
use pleach_tree::PAGE_BYTES;
use pleach_value::Affinity;

use super::graph::Unit;
use super::{Planner, cost};
use crate::statistics::{DistinctCount, TreeSize};

/// No plan for smaller tables is bad enough to be worth a sample, unless a large one is joined to them.
const SMALLEST_SAMPLED: f64 = 32.0;
const LARGE_TABLE: f64 = 1_000.0;
/// About how many leaves are read to draw a sample of a large table.
const SAMPLE_READS: f64 = 512.0;
/// With fewer hits than this, a sample gives only an upper bound.
const FEWEST_HITS: f64 = 6.0;
pub(super) const RANGE_GUESS: f64 = 0.3;
const EQUALITY_GUESS: f64 = 0.05;
const PATTERN_GUESS: f64 = 0.1;
const BLIND_GUESS: f64 = 0.5;

/// The share of a table's rows that meet some conditions.
#[derive(Clone, Copy)]
pub(super) struct Selectivity {
    pub share: f64,
    /// Whether it rests on enough rows to be trusted over a product of separate shares.
    pub is_measured: bool,
}

impl Planner<'_> {
    pub(super) fn note_origins(&mut self, relation: &Relation) {
        relation.inputs.iter().for_each(|input| with_stack(|| self.note_origins(input)));
        match &relation.op {
            RelationOp::Table(table) => {
                self.largest_table = self.largest_table.max(self.table_rows(table));
                self.origins.extend(table.stored_columns().map(|it| (it, (Arc::clone(table), it))))
            }
            RelationOp::Aggregate(aggregation) => {
                aggregation.keys.iter().for_each(|(id, key)| self.note_copy(*id, &key.value));
            }
            RelationOp::Shared(id, columns) => {
                let values = &self.definitions.shared[id.0].body.values;
                columns.iter().zip(values).for_each(|(id, value)| self.note_copy(*id, value));
            }
            _ => {}
        }
    }

    fn note_copy(&mut self, copy: ColumnId, value: &Expr) {
        let origin = value.as_column().and_then(|column| self.origins.get(&column)).cloned();
        self.origins.extend(origin.map(|origin| (copy, origin)));
    }

    pub(super) fn table_rows(&mut self, table: &TableUse) -> f64 {
        self.statistics.size(table.table.tree).entries
    }

    /// The room that `columns` take in one row of `unit`, in values. A table's columns that are not
    /// numeric are taken to share its bytes equally.
    pub(super) fn width(&mut self, unit: &Unit<'_>, columns: &ColumnSet) -> usize {
        let read = || columns.intersection(&unit.columns).copied();
        let Some(table) = unit.table() else { return read().count() };
        let has_bytes = |column: &ColumnId| {
            matches!(self.definitions.stored_as(&(*column).into()), Affinity::Text | Affinity::Blob)
        };
        let share = read().filter(has_bytes).count() as f64
            / table.stored_columns().filter(has_bytes).count().max(1) as f64;
        let TreeSize { entries, pages, in_columns, .. } = self.statistics.size(table.table.tree);
        // Columns take about a third of the space.
        let pages = pages * (1.0 + 2.0 * in_columns);
        let row_bytes = (pages - 1.0).max(0.0) * PAGE_BYTES as f64 / entries.max(1.0);
        read().count() + (share * row_bytes / cost::BYTES_IN_A_VALUE) as usize
    }

    /// Whether the statement reads a table on which a bad plan would be felt.
    pub(super) fn has_large_table(&self) -> bool {
        self.largest_table >= LARGE_TABLE
    }

    /// The conditions will be checked on about `candidates` rows. A sample is not drawn if that would
    /// take more reads than they do.
    pub(super) fn selectivity(
        &mut self,
        table: &TableUse,
        conditions: &[&Expr],
        candidates: f64,
    ) -> Selectivity {
        let own: ColumnSet = table.stored_columns().collect();
        let TreeSize { entries: rows, leaves, .. } = self.statistics.size(table.table.tree);
        let matters = rows >= SMALLEST_SAMPLED || (rows > 1.0 && self.has_large_table());
        let is_sampled = matters && candidates >= leaves.min(SAMPLE_READS);
        let (known, others): (Vec<&Expr>, Vec<&Expr>) =
            conditions.iter().partition(|it| is_sampled && is_sampled_on(it, &own));
        let guessed = self.guess_all(others.iter().copied());
        let sample = if known.is_empty() { None } else { self.statistics.sample(table, &known) };
        match sample {
            Some(sample) if sample.hits >= FEWEST_HITS || sample.rows >= rows => Selectivity {
                share: guessed * sample.hits.max(0.5) / sample.rows.max(1.0),
                is_measured: others.is_empty(),
            },
            Some(sample) => {
                let most = (sample.hits + 0.7) / sample.rows.max(1.0);
                let share = if sample.hits == 0.0 { self.guess_all(known).min(most) } else { most };
                Selectivity { share: guessed * share, is_measured: false }
            }
            None => Selectivity { share: guessed * self.guess_all(known), is_measured: false },
        }
    }

    pub(super) fn guess_all<'e>(&mut self, conditions: impl IntoIterator<Item = &'e Expr>) -> f64 {
        /// Longer lists are not searched for pairs.
        const MOST_PAIRED: usize = 16;
        let mut open: Vec<&Expr> = conditions.into_iter().collect();
        let mut share = 1.0;
        while let Some(condition) = open.pop() {
            let mut partners = open.iter().enumerate().rev().take(MOST_PAIRED);
            let band =
                partners.find_map(|(place, other)| Some((place, band_subject(condition, other)?)));
            share *= match band.and_then(|(place, subject)| Some((place, self.distinct(subject)?)))
            {
                Some((place, values)) => {
                    open.remove(place);
                    band_share(values)
                }
                None => with_stack(|| self.guess(condition)),
            };
        }
        share
    }

    /// As [`Planner::guess_all`], for conditions between the rows of a join. An `OR` such as
    /// `a.x = 1 AND b.y = 2 OR a.x = 3 AND b.y = 4` has already left only rows that suit some branch.
    pub(super) fn guess_between_rows(&mut self, conditions: &[Expr]) -> f64 {
        let is_prefiltered = |condition: &&Expr| {
            let mut terms = condition.operands.iter().flat_map(|branch| branch.terms(&Op::And));
            condition.op == Op::Or
                && condition.operands.iter().all(|branch| branch.op == Op::And)
                && terms.all(|term| term.columns().len() <= 1)
        };
        let (prefiltered, others): (Vec<&Expr>, Vec<&Expr>) =
            conditions.iter().partition(is_prefiltered);
        self.guess_all(others)
            / prefiltered.iter().map(|it| it.operands.len() as f64).product::<f64>()
    }

    fn guess(&mut self, condition: &Expr) -> f64 {
        let mut equality = |operands: &[Expr]| {
            let counts = operands.iter().filter_map(|it| self.distinct(it));
            counts.reduce(f64::max).map_or(EQUALITY_GUESS, |count| 1.0 / count)
        };
        let operands = &condition.operands[..];
        match condition.op {
            Op::Compare(CompareOp::Eq | CompareOp::Is, _) => equality(operands),
            Op::Compare(CompareOp::NotEq, _) => 1.0 - EQUALITY_GUESS,
            Op::Compare(..) => RANGE_GUESS,
            Op::InList(_) => {
                (equality(&operands[..1]) * (operands.len() - 1) as f64).min(BLIND_GUESS)
            }
            Op::IsNull => EQUALITY_GUESS,
            Op::Match(_) => PATTERN_GUESS,
            Op::Not => (1.0 - self.guess_all(operands)).max(EQUALITY_GUESS),
            Op::And => self.guess_all(operands),
            Op::Or => {
                1.0 - operands.iter().map(|branch| 1.0 - self.guess_all([branch])).product::<f64>()
            }
            _ => BLIND_GUESS,
        }
    }

    /// How many different values an expression has over the whole of the one table that it reads.
    pub(super) fn distinct(&mut self, value: &Expr) -> Option<f64> {
        self.distinct_count(value).map(|count| count.likely)
    }

    pub(super) fn distinct_count(&mut self, value: &Expr) -> Option<DistinctCount> {
        let columns = value.columns();
        let (table, stored) = self.origins.get(columns.first()?)?.clone();
        let value = &if value.as_column().is_some() { stored.into() } else { value.clone() };
        let rows = self.table_rows(&table).max(1.0);
        let leading = table.paths.iter().find(|path| {
            path.filter.is_empty()
                && path.capabilities().is_ordered
                && path.parts[0].value == *value
        });
        let count = match leading {
            Some(path) if path.unique && path.declared == 1 => DistinctCount::exactly(rows),
            _ if rows < SMALLEST_SAMPLED && !self.has_large_table() => DistinctCount::exactly(rows),
            Some(path) => DistinctCount::exactly(self.statistics.distinct_prefixes(path, 1)),
            None if value.is_repeatable()
                && value
                    .columns()
                    .iter()
                    .all(|it| table.stored_columns().any(|own| own == *it)) =>
            {
                self.statistics.distinct_values(&table, value)?
            }
            None => return None,
        };
        Some(DistinctCount { likely: count.likely.clamp(1.0, rows), ..count })
    }

    /// How many different combinations `values` have among `rows` rows.
    pub(super) fn groups<'e>(
        &mut self,
        values: impl IntoIterator<Item = &'e Expr>,
        rows: f64,
    ) -> f64 {
        // The columns of one table have no more combinations than it has rows.
        let mut tables: Vec<(Option<ColumnId>, f64, f64)> = Vec::new();
        for value in values {
            let count = self.distinct(value).unwrap_or(rows.powf(0.75));
            let origin = value.as_column().and_then(|it| self.origins.get(&it));
            let table = origin.map(|(table, _)| table.key);
            match tables.iter_mut().find(|it| table.is_some() && it.0 == table) {
                Some((_, product, most)) => *product = most.min(*product * count),
                None => tables.push((table, count, self.source_rows(value).unwrap_or(count))),
            }
        }
        let possible: f64 = tables.iter().map(|(_, product, _)| product).product();
        let possible = possible.clamp(1.0, cost::MOST_ROWS);
        (possible * -(-rows / possible).exp_m1()).max(rows.min(1.0))
    }

    /// The number of rows in the largest table whose columns `value` reads.
    pub(super) fn source_rows(&mut self, value: &Expr) -> Option<f64> {
        let tables: Vec<_> = value
            .columns()
            .iter()
            .filter_map(|it| self.origins.get(it))
            .map(|it| Arc::clone(&it.0))
            .collect();
        tables.iter().map(|table| self.table_rows(table)).reduce(f64::max)
    }
}

/// The share of so many values that lies between two bounds which come from another row. Such bands
/// are nearly always narrow, and taking a wide one for narrow costs far less than the reverse.
pub(super) fn band_share(values: f64) -> f64 {
    (values.max(1.0).cbrt() / values.max(1.0)).min(RANGE_GUESS)
}

/// What one condition bounds from below and the other from above, by values that are not constant.
fn band_subject<'e>(one: &'e Expr, other: &Expr) -> Option<&'e Expr> {
    one.orientations().find_map(|(subject, op, _, bound)| {
        let closes_band = |(also, closing, _, limit): (&Expr, CompareOp, _, &Expr)| {
            also == subject
                && !limit.is_constant()
                && op.bounds_from_below().is_some_and(|it| closing.bounds_from_below() == Some(!it))
        };
        (!bound.is_constant() && other.orientations().any(closes_band)).then_some(subject)
    })
}

/// Whether a condition can be checked on a sample that has the columns `own`.
fn is_sampled_on(condition: &Expr, own: &ColumnSet) -> bool {
    condition.is_repeatable() && condition.columns().is_subset(own)
}
