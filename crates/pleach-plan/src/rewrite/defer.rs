//! Leaves until after `ORDER BY` and `LIMIT` what only adds columns, so that it is done only for the
//! rows that are returned: computed columns, and left joins that find at most one row.

use crate::logical::{
    ColumnSet, Definitions, Dependencies, Expr, JoinKind, Relation, RelationOp, columns_of,
};
use crate::with_stack;

pub(super) fn past_limits(relation: &mut Relation, definitions: &Definitions) {
    relation.walk_mut(&mut |limit| {
        let (RelationOp::Limit(_), [below]) = (&limit.op, &mut limit.inputs[..]) else { return };
        let (keys, input) = match &below.op {
            RelationOp::Sort(keys) => (&keys[..], &mut below.inputs[0]),
            _ => (&[][..], below),
        };
        if input
            .count(|op| matches!(op, RelationOp::Compute(_) | RelationOp::Join(JoinKind::Left, _)))
            == 0
        {
            return;
        }
        let keys = keys.to_vec();
        let mut deferral = Deferral {
            definitions,
            read: columns_of(keys.iter().map(|key| &key.value)),
            can_sort_again: !keys.is_empty() && keys.iter().all(|key| key.value.is_repeatable()),
            taken: Vec::new(),
        };
        deferral.take_from(input, Depth::Top);
        // A join may change the order of its rows. The planner drops this sort if it does not.
        let last_join = deferral.taken.iter().position(|it| matches!(it.op, RelationOp::Join(..)));
        if let Some(place) = last_join {
            deferral.taken.insert(place, Relation::leaf(RelationOp::Sort(keys)));
        }
        for mut deferred in deferral.taken.into_iter().rev() {
            deferred.inputs.insert(0, std::mem::take(limit));
            *limit = deferred;
        }
    });
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Depth {
    /// Its rows are those that are sorted and counted.
    Top,
    /// A filter or a join lies between.
    Within,
}

struct Deferral<'a> {
    definitions: &'a Definitions,
    /// The columns that the operators which stay read.
    read: ColumnSet,
    can_sort_again: bool,
    /// The deferred operators, the topmost first, each without its first input.
    taken: Vec<Relation>,
}

impl Deferral<'_> {
    fn take_from(&mut self, relation: &mut Relation, depth: Depth) {
        let open_inputs = match &mut relation.op {
            RelationOp::Compute(columns) => {
                let deferred: Vec<_> = (columns.extract_if(.., |(id, value)| {
                    !self.read.contains(id) && (depth == Depth::Top || !value.is_volatile())
                }))
                .collect();
                if !deferred.is_empty() {
                    self.taken.push(Relation::leaf(RelationOp::Compute(deferred)));
                }
                if columns.is_empty() {
                    relation.remove_op();
                    return with_stack(|| self.take_from(relation, Depth::Within));
                }
                1
            }
            RelationOp::Join(JoinKind::Left, on) if self.only_adds(&relation.inputs[1], on) => {
                let left = relation.inputs.remove(0);
                self.taken.push(std::mem::replace(relation, left));
                return with_stack(|| self.take_from(relation, Depth::Within));
            }
            RelationOp::Join(JoinKind::Inner, _) => 2,
            RelationOp::Join(JoinKind::Left | JoinKind::Semi | JoinKind::Anti, _)
            | RelationOp::Filter(_) => 1,
            _ => 0,
        };
        self.note_reads(&relation.op);
        // The right side of a join goes first, since a table function there reads the left.
        for (side, input) in relation.inputs.iter_mut().enumerate().rev() {
            match side < open_inputs {
                true => with_stack(|| self.take_from(input, Depth::Within)),
                false => input.walk(&mut |op| self.note_reads(op)),
            }
        }
    }

    fn note_reads(&mut self, op: &RelationOp) {
        op.exprs().into_iter().for_each(|expr| expr.collect_columns(&mut self.read));
    }

    /// Whether a left join with `right` changes neither the rows nor anything that decides on them.
    fn only_adds(&self, right: &Relation, on: &[Expr]) -> bool {
        self.can_sort_again
            && right.columns().is_disjoint(&self.read)
            && !on.iter().any(Expr::is_volatile)
            && Dependencies::has_one_match(right, on, self.definitions)
    }
}
