//! Functional dependencies: what rows that agree on some values must also agree on.
//!
//! Rows that agree on a unique key of a table come from one row of it, and so agree on all its
//! columns. An equality carries that on to the tables that it joins.

use pleach_value::{Affinity, Collation};

use super::{
    AccessPath, ColumnSet, CompareOp, Definitions, Expr, GroupKey, JoinKind, KeyEncoding, KeyPart,
    Op, Relation, RelationOp, TableUse,
};
use crate::with_stack;

/// What is known of some rows of a relation that agree on the values that have been fixed.
#[derive(Clone)]
pub struct Dependencies<'a> {
    definitions: &'a Definitions,
    /// The relation's own columns. Any other is a variable, and the same in all its rows.
    columns: ColumnSet,
    conditions: Vec<&'a Expr>,
    /// The joined relations of which the rows may still come from several rows.
    open: Vec<Source<'a>>,
    /// The columns of the others.
    determined: ColumnSet,
    /// The values that are equal in all the rows, under these collations.
    equal: Vec<(&'a Expr, Collation)>,
    /// A value for which only the rows in which it is not NULL matter.
    present: Option<&'a Expr>,
}

#[derive(Clone, Copy)]
struct Source<'a> {
    relation: &'a Relation,
    /// For the right side of a left join, the conditions of a match.
    on: Option<&'a [Expr]>,
}

impl<'a> Dependencies<'a> {
    /// For the rows that agree on all of `keys`.
    pub fn new(
        relation: &'a Relation,
        keys: impl IntoIterator<Item = &'a GroupKey>,
        definitions: &'a Definitions,
    ) -> Dependencies<'a> {
        let mut dependencies = Dependencies {
            definitions,
            columns: relation.columns(),
            conditions: Vec::new(),
            open: Vec::new(),
            determined: ColumnSet::new(),
            equal: keys.into_iter().map(|key| (&key.value, key.collation)).collect(),
            present: None,
        };
        dependencies.add(relation);
        dependencies.deduce();
        dependencies
    }

    /// Whether at most one row of `relation` meets `on`, whatever the other columns that those read.
    pub fn has_one_match(relation: &Relation, on: &[Expr], definitions: &Definitions) -> bool {
        let mut dependencies = Dependencies::new(relation, [], definitions);
        dependencies.conditions.extend(on);
        dependencies.deduce();
        dependencies.is_one_row()
    }

    pub fn fix(&mut self, value: &'a Expr, collation: Collation) {
        self.equal.push((value, collation));
        self.deduce();
    }

    /// As [`Dependencies::fix`], and leaves out the rows in which the value is NULL.
    pub fn fix_present(&mut self, value: &'a Expr, collation: Collation) {
        self.present = Some(value);
        self.fix(value, collation);
    }

    pub fn is_one_row(&self) -> bool {
        self.open.is_empty()
    }

    pub fn determines_any(&self) -> bool {
        !self.determined.is_empty()
    }

    /// Whether `value` is identical, not merely equal, in all the rows.
    pub fn determines(&self, value: &Expr) -> bool {
        let is_open = |column| self.columns.contains(&column) && !self.determined.contains(&column);
        !value.contains(&mut |part| part.as_column().is_some_and(is_open)) && !value.is_volatile()
    }

    /// Whether a condition allows `value` only one value, as far as `collation` can tell.
    pub fn is_constant(&self, value: &Expr, collation: Collation) -> bool {
        self.conditions.iter().any(|condition| {
            (condition.op == Op::IsNull && condition.operands[0] == *value)
                || condition.orientations().any(|(subject, op, how, other)| {
                    subject == value
                        && matches!(op, CompareOp::Eq | CompareOp::Is)
                        && (how.collation == collation || how.collation == Collation::Binary)
                        && how.leaves_unchanged(self.definitions.stored_as(subject))
                        && !other.reads_any(&self.columns)
                        && !other.is_volatile()
                })
        })
    }

    fn add(&mut self, relation: &'a Relation) {
        let open_inputs = match &relation.op {
            RelationOp::Filter(conditions) | RelationOp::Join(JoinKind::Inner, conditions) => {
                self.conditions.extend(conditions);
                &relation.inputs[..]
            }
            RelationOp::Join(JoinKind::Left, on) => {
                self.open.push(Source { relation: &relation.inputs[1], on: Some(on) });
                &relation.inputs[..1]
            }
            RelationOp::Join(JoinKind::Semi | JoinKind::Anti, _)
            | RelationOp::Compute(_)
            | RelationOp::Window(_)
            | RelationOp::Sort(_)
            | RelationOp::Limit(_) => &relation.inputs[..1],
            _ => return self.open.push(Source { relation, on: None }),
        };
        open_inputs.iter().for_each(|input| with_stack(|| self.add(input)));
    }

    fn deduce(&mut self) {
        while !self.open.is_empty() {
            if let Some(place) = self.open.iter().position(|source| self.is_determined(source)) {
                self.determined.extend(self.open.swap_remove(place).relation.columns());
            } else if !self.follow_equalities() {
                return;
            }
        }
    }

    /// Whether they told anything new.
    fn follow_equalities(&mut self) -> bool {
        let before = self.equal.len();
        for place in 0..self.conditions.len() {
            let condition = self.conditions[place];
            for (subject, op, how, other) in condition.orientations() {
                // 1 and 1.0 are equal, but not once they are converted to text.
                let stays_equal = how.affinity != Affinity::Text
                    || self.definitions.stored_as(other) == Affinity::Text;
                if matches!(op, CompareOp::Eq | CompareOp::Is)
                    && how.leaves_unchanged(self.definitions.stored_as(subject))
                    && (self.determines(other)
                        || (stays_equal && self.is_equal(other, how.collation)))
                    && !self.is_equal(subject, how.collation)
                    && !condition.is_volatile()
                {
                    self.equal.push((subject, how.collation));
                }
            }
        }
        self.equal.len() > before
    }

    fn is_equal(&self, value: &Expr, collation: Collation) -> bool {
        let is_as_strict = |known| known == collation || known == Collation::Binary;
        self.equal.iter().any(|&(known, under)| known == value && is_as_strict(under))
            || (self.determines(value) && value.as_literal().is_none())
    }

    fn is_determined(&self, source: &Source<'_>) -> bool {
        let relation = match &source.relation.op {
            RelationOp::Filter(_) => &source.relation.inputs[0],
            _ => source.relation,
        };
        let is_keyed = match (&relation.op, source.on) {
            (RelationOp::Table(table), _) => table.paths.iter().any(|it| self.is_key(table, it)),
            // A key that is NULL does not tell a row of these from the lack of one.
            (_, Some(_)) => false,
            (RelationOp::Aggregate(aggregation), _) => {
                aggregation.keys.iter().all(|(id, key)| self.is_equal(&(*id).into(), key.collation))
            }
            (RelationOp::Distinct(keys), _) => keys
                .iter()
                .all(|key| key.value.is_repeatable() && self.is_equal(&key.value, key.collation)),
            (RelationOp::Values(values), _) => values.rows.len() == 1 && values.columns.is_empty(),
            _ => false,
        };
        is_keyed || source.on.is_some_and(|on| self.has_same_match(source.relation, on))
    }

    /// Whether all the rows find the same one row, or none, on the right of a left join.
    fn has_same_match(&self, right: &Relation, on: &[Expr]) -> bool {
        let own = right.columns();
        let mut is_open =
            |it: &Expr| it.as_column().is_some_and(|id| !own.contains(&id)) && !self.determines(it);
        !on.iter().any(|it| it.contains(&mut is_open) || it.is_volatile())
            && with_stack(|| Dependencies::has_one_match(right, on, self.definitions))
    }

    fn is_key(&self, table: &TableUse, path: &AccessPath) -> bool {
        let is_fixed = |part: &KeyPart| match part.encoding {
            KeyEncoding::Value(order) => self.is_equal(&part.value, order.collation),
            // No collation makes two integers equal.
            KeyEncoding::Rowid => {
                self.equal.iter().any(|it| *it.0 == part.value) || self.determines(&part.value)
            }
            KeyEncoding::RowidSuffix | KeyEncoding::Coordinate => false,
        };
        let declared = &path.parts[..path.declared];
        path.unique
            && declared.iter().all(is_fixed)
            && declared.iter().all(|part| self.is_never_null(table, &part.value))
            && path.filter.iter().all(|term| self.conditions.contains(&term))
    }

    fn is_never_null(&self, table: &TableUse, value: &Expr) -> bool {
        self.present == Some(value)
            || value.as_column().is_some_and(|column| table.is_never_null(column))
            || self.conditions.iter().any(|condition| condition.excludes_null(value))
    }
}
