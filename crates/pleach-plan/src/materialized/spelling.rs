//! Which values are the same in all rows of a group, and not merely equal.
//!
//! Equal values may be *spelt* differently: 1 and 1.0, or `'Ann'` and `'ann'` under `NOCASE`. The rules here
//! decide what a view stores, so they must not become sharper while files of the present format exist.

use std::sync::Arc;

use pleach_catalog::IndexOrigin;
use pleach_value::{Affinity, Collation};

use crate::logical::{
    AccessPath, ColumnSet, CompareOp, Comparison, Definitions, Expr, GroupKey, KeyPart, Op,
    TableUse,
};

/// Whether values of `expr` that are equal under `collation` are the same value.
pub(super) fn has_one_spelling(
    expr: &Expr,
    collation: Collation,
    definitions: &Definitions,
) -> bool {
    collation == Collation::Binary
        && match expr.op {
            Op::Column(_) | Op::Coerce(_) => definitions.stored_as(expr) != Affinity::Blob,
            Op::Cast(affinity) => affinity != Affinity::Numeric,
            Op::Literal(_) | Op::Concat | Op::BitNot | Op::Not | Op::And | Op::Or => true,
            Op::IsNull | Op::Is(_) | Op::Compare(..) | Op::InList(_) | Op::Match(_) => true,
            _ => false,
        }
}

/// Whether the comparison `how` treats all spellings of `key` alike.
pub(super) fn overlooks_spelling(
    how: Comparison,
    key: &GroupKey,
    definitions: &Definitions,
) -> bool {
    [Collation::Binary, how.collation].contains(&key.collation)
        && (how.affinity != Affinity::Text || definitions.stored_as(&key.value) == Affinity::Text)
        && (how.affinity == Affinity::Blob || key.collation.is_built_in())
}

/// The columns of the sources that have only one row in each group, since `keys` fix a key of theirs.
pub(super) fn fixed_columns(
    (sources, conditions): (&[Arc<TableUse>], &[Expr]),
    keys: &[GroupKey],
    definitions: &Definitions,
) -> ColumnSet {
    let mut fixed = ColumnSet::new();
    loop {
        let is_fixed = |table: &TableUse, part: &KeyPart| {
            let collation = part.encoding.collation();
            let is_grouped_by = |key: &GroupKey| {
                key.value == part.value && [Collation::Binary, collation].contains(&key.collation)
            };
            let mut equalities = conditions.iter().flat_map(Expr::orientations);
            let is_never_null = part.value.as_column().is_some_and(|it| table.is_never_null(it));
            is_never_null && keys.iter().any(is_grouped_by)
                || equalities.any(|(subject, op, how, other)| {
                    let is_key = |key: &GroupKey| {
                        key.value == *other && overlooks_spelling(how, key, definitions)
                    };
                    (subject, op, how.collation) == (&part.value, CompareOp::Eq, collation)
                        && how.leaves_unchanged(part.affinity)
                        && (other.as_column().is_some_and(|it| fixed.contains(&it))
                            || keys.iter().any(is_key))
                })
        };
        let next = sources.iter().filter(|table| !fixed.contains(&table.key)).find(|table| {
            let mut paths = table.paths.iter().filter(|path| is_constraint(path));
            paths.any(|path| path.parts[..path.declared].iter().all(|part| is_fixed(table, part)))
        });
        match next {
            Some(table) => fixed.extend(table.stored_columns()),
            None => return fixed,
        }
    }
}

/// Whether it is that of a unique key which cannot be dropped.
fn is_constraint(path: &AccessPath) -> bool {
    path.index.as_ref().is_none_or(|index| index.origin != IndexOrigin::CreateIndex)
}
