//! Finds collations by name, and refuses a statement that compares under one that is not defined.
//!
//! A column may have a collation that the connection lacks. That matters only where its values are
//! compared, which is known once the statement has been bound.

use pleach_catalog::require_collations;
use pleach_sql::ast::Name;
use pleach_value::Collation;

use super::Binder;
use crate::Result;
use crate::logical::{
    Bound, Definitions, Expr, GroupKey, Projection, RelationOp, SortKey, WindowFunction,
};

impl Binder<'_> {
    pub(super) fn named_collation(&self, name: &Name) -> Result<Collation> {
        let collations = self.namespace.schema().collations();
        if self.may_be_unneeded { Ok(collations.stored(name)) } else { collations.require(name) }
    }
}

pub(super) fn require_compared_collations(bound: &Bound) -> Result<()> {
    let definitions = &bound.definitions;
    let subqueries = definitions.subqueries.iter().map(|it| &it.body);
    let bodies = subqueries.chain(definitions.shared.iter().map(|it| &it.body));
    let mut used = Vec::new();
    for Projection { relation, values } in [&bound.body].into_iter().chain(bodies) {
        let mut exprs: Vec<&Expr> = values.iter().collect();
        relation.walk(&mut |op| {
            used.extend(own_collations(op));
            if !is_virtual_column(op, definitions) {
                exprs.extend(op.exprs());
            }
        });
        exprs.iter().for_each(|expr| expr.walk(&mut |part| used.extend(part.op.collations())));
    }
    require_collations(used)
}

/// Such a column is computed only if it is read, and fails only then.
fn is_virtual_column(op: &RelationOp, definitions: &Definitions) -> bool {
    let RelationOp::Compute(columns) = op else { return false };
    columns.iter().all(|(id, _)| definitions.tables.iter().any(|it| it.position(*id).is_some()))
}

/// The collations under which an operator compares, apart from those in its expressions.
fn own_collations(op: &RelationOp) -> Vec<Collation> {
    let of_order = |keys: &[SortKey]| keys.iter().map(|key| key.collation).collect::<Vec<_>>();
    let of_group = |key: &GroupKey| key.collation;
    match op {
        RelationOp::Sort(keys) => of_order(keys),
        RelationOp::Distinct(keys) => keys.iter().map(of_group).collect(),
        RelationOp::Aggregate(aggregation) => {
            let calls = || aggregation.calls.iter().map(|(_, call)| call);
            let comparing = calls().filter(|call| call.distinct || call.is_min_or_max());
            let keys = aggregation.keys.iter().map(|(_, key)| of_group(key));
            let orders = calls().flat_map(|call| of_order(&call.order));
            keys.chain(comparing.map(|call| call.collation)).chain(orders).collect()
        }
        RelationOp::Window(window) => {
            let extremes = window.calls.iter().filter(|(_, call)| {
                matches!(&call.function, WindowFunction::Aggregate(name, _) if name == "min" || name == "max")
            });
            let extremes = extremes.map(|(_, call)| call.collation).collect();
            [of_order(&window.partition), of_order(&window.order), extremes].concat()
        }
        RelationOp::Recursive(recursion) => {
            [recursion.distinct.clone().unwrap_or_default(), of_order(&recursion.order)].concat()
        }
        _ => Vec::new(),
    }
}
