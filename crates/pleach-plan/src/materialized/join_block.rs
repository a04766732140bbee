//! A tree of inner joins and filters, taken apart.

use std::sync::Arc;

use crate::logical::{Expr, JoinKind, Relation, RelationOp, TableUse};
use crate::rewrite::normalize;
use crate::with_stack;

#[derive(Default)]
pub(super) struct JoinBlock<'r> {
    pub tables: Vec<&'r Arc<TableUse>>,
    /// The inputs that are no stored tables.
    pub others: Vec<&'r Relation>,
    /// Normalized.
    pub conditions: Vec<Expr>,
}

impl<'r> JoinBlock<'r> {
    pub fn of(relation: &'r Relation) -> JoinBlock<'r> {
        let mut block = JoinBlock::default();
        block.add(relation);
        JoinBlock { conditions: normalize(block.conditions), ..block }
    }

    fn add(&mut self, relation: &'r Relation) {
        match &relation.op {
            RelationOp::Table(table) => self.tables.push(table),
            RelationOp::Filter(conditions) | RelationOp::Join(JoinKind::Inner, conditions) => {
                relation.inputs.iter().for_each(|input| with_stack(|| self.add(input)));
                self.conditions.extend_from_slice(conditions);
            }
            _ => self.others.push(relation),
        }
    }
}

/// The rows of all combinations of `inputs` that meet `conditions`.
pub(super) fn joined(
    inputs: impl IntoIterator<Item = Relation>,
    conditions: Vec<Expr>,
) -> Relation {
    let join = |left: Relation, right| left.join(JoinKind::Inner, right, Vec::new());
    inputs.into_iter().reduce(join).unwrap_or_default().filter(conditions)
}

pub(super) fn scan(table: &Arc<TableUse>) -> Relation {
    Relation::leaf(RelationOp::Table(Arc::clone(table)))
}
