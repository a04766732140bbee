//! Aggregate calls, and the step from a query's rows to its groups.

use pleach_sql::ast;
use pleach_value::Collation;

use super::function::collation_of;
use super::scope::Clause;
use super::typed::Collating;
use super::{Binder, Typed};
use crate::logical::{
    AggregateCall, AggregateFunction, Aggregation, ColumnId, ColumnSet, Definitions, Expr,
    GroupKey, Op, columns_of,
};
use crate::signature::AggregateKind;
use crate::{Error, Result};

impl<'a> Binder<'a> {
    /// An aggregate belongs to the innermost query whose columns it reads, which may be an outer one.
    pub(super) fn aggregate_call(
        &mut self,
        function: AggregateFunction,
        call: &'a ast::FunctionCall,
    ) -> Result<Typed> {
        let name = call.name.text.to_ascii_lowercase();
        let kind = match function {
            AggregateFunction::Named(_, kind) => Some(kind),
            _ => None,
        };
        if call.distinct && call.arguments.len() != 1 {
            let message = "DISTINCT aggregates must have exactly one argument";
            return Err(Error::invalid(message).at(call.name.span));
        }
        let misuse = || {
            Error::invalid(format!("misuse of aggregate function {}()", call.name))
                .at(call.name.span)
        };
        let (mut arguments, filter, mut order) = self.in_clause(Clause::Row, |binder| {
            let filter = call.filter.as_ref().map(|it| binder.expr(it)).transpose()?;
            Ok((binder.exprs(&call.arguments)?, filter, binder.sort_keys(&call.order_by)?))
        })?;
        if !matches!(kind, Some(AggregateKind::Other | AggregateKind::Sum)) {
            order.clear();
        }
        if kind == Some(AggregateKind::Other) {
            self.unmark_json_of_subqueries(&mut arguments);
        }
        let collating = Collating::inherited(&arguments);
        let bound = AggregateCall {
            function,
            collation: collation_of(&arguments),
            arguments: arguments.into_iter().map(|argument| argument.expr).collect(),
            distinct: call.distinct
                && !matches!(kind, Some(AggregateKind::Min | AggregateKind::Max)),
            filter: filter.map(|it| it.expr),
            order,
        };
        let read = columns_of(bound.exprs());
        let mut aggregates = self.scopes.iter().flat_map(|scope| &scope.aggregates);
        if aggregates.any(|(id, _)| read.contains(id)) {
            return Err(misuse());
        }
        let owner = read
            .last()
            .and_then(|newest| self.scopes.iter().rposition(|it| it.first_column <= *newest));
        let owner = owner.filter(|&level| level > 0).unwrap_or(self.scopes.len() - 1);
        let scope = &mut self.scopes[owner];
        if scope.clause == Clause::Row {
            return Err(misuse());
        }
        let id = find_or_add(&mut scope.aggregates, bound, || {
            self.definitions.add_computed(format!("{name}()"))
        });
        Ok(Typed { collating, ..Expr::from(id).into() })
    }
}

/// The column of `item`, which is added unless an equal one is there.
pub(super) fn find_or_add<T: PartialEq>(
    items: &mut Vec<(ColumnId, T)>,
    item: T,
    new_column: impl FnOnce() -> ColumnId,
) -> ColumnId {
    if let Some((id, _)) = items.iter().find(|(_, it)| *it == item) {
        return *id;
    }
    let id = new_column();
    items.push((id, item));
    id
}

/// Restates expressions over a query's rows as expressions over its groups.
pub(super) struct GroupRewriter {
    pub aggregation: Aggregation,
    /// The columns of the rows.
    input: ColumnSet,
    /// The `min` or `max` that picks the row from which ungrouped columns are taken.
    leader: Option<AggregateCall>,
    /// Whether some groups lack some keys, which must then read as NULL.
    pub has_sets: bool,
}

impl GroupRewriter {
    pub fn new(
        keys: Vec<GroupKey>,
        calls: Vec<(ColumnId, AggregateCall)>,
        input: ColumnSet,
        definitions: &mut Definitions,
    ) -> GroupRewriter {
        let keys = keys.into_iter().map(|key| (definitions.add_copy_of(&key.value), key)).collect();
        let leader = calls.iter().rfind(|(_, call)| call.is_min_or_max()).map(|(_, it)| it.clone());
        GroupRewriter { aggregation: Aggregation { keys, calls }, input, leader, has_sets: false }
    }

    pub fn restate(&mut self, expr: &mut Expr, definitions: &mut Definitions) {
        expr.replace(&mut |part| {
            // Under NOCASE equal keys may be spelt differently. The group key has the spelling of
            // the group's first row, which may not be the row that `leader` picks.
            let spelt_alike = |key: &GroupKey| {
                self.leader.is_none() || self.has_sets || key.collation == Collation::Binary
            };
            let mut keys = self.aggregation.keys.iter();
            if let Some((id, _)) = keys.find(|(_, key)| key.value == *part && spelt_alike(key)) {
                return Some((*id).into());
            }
            part.as_column().filter(|column| self.input.contains(column))?;
            let call = self.bare_column(part, definitions);
            Some(
                find_or_add(&mut self.aggregation.calls, call, || definitions.add_copy_of(part))
                    .into(),
            )
        });
    }

    fn bare_column(&self, column: &Expr, definitions: &mut Definitions) -> AggregateCall {
        let Some(leader) = &self.leader else {
            return AggregateCall::plain(AggregateFunction::First, vec![column.clone()]);
        };
        let is_min = leader.kind() == Some(AggregateKind::Min);
        let function = if is_min { AggregateFunction::AtMin } else { AggregateFunction::AtMax };
        let mut compared = definitions.duplicate(&leader.arguments[0]);
        // The column needs a value even in a group where no row passes the aggregate's `FILTER`.
        if let Some(filter) = &leader.filter {
            compared =
                Expr::new(Op::Case, vec![definitions.duplicate(filter), compared, Expr::NULL]);
        }
        AggregateCall {
            collation: leader.collation,
            ..AggregateCall::plain(function, vec![compared, column.clone()])
        }
    }
}
