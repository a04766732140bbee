//! The plan of an `UPDATE` or `DELETE`: a query finds the keys of all the rows, which then change in
//! key order.
//!
//! As in SQLite, an update computes a row's values just before it changes that row, so they reflect
//! what has been done to earlier rows. With `FROM`, or on a view, the query computes them all
//! beforehand. It does so too for correlated subqueries where the result is the same, since the
//! planner can then turn them into joins.

use pleach_catalog::Position;
use pleach_sql::ast;

use super::target::{assigned_values, reads_table};
use super::write::WritePurpose;
use super::{ChangeBinder, ChangePlan, DestinationPlan, RowOperation, StatementPlan, TriggerScope};
use crate::Result;
use crate::authorize::Act;
use crate::bind::{Bound, Target, TargetValue, check_count};

pub struct ModifyPlan {
    /// Gives each row's key, then for a view its columns, then the assigned values unless
    /// `assignments` computes those.
    pub source: Bound,
    pub keying: Keying,
    /// An update's values, over the image of the row as it is just before it changes.
    pub assignments: Option<Bound>,
    pub destination: DestinationPlan,
    /// Whether this deletes every row of a table with no triggers and no child tables, and returns
    /// none, so that it may clear the trees instead.
    pub may_clear: bool,
}

/// What the keys that the source query gives are like.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Keying {
    Distinct,
    /// A row may come several times, as in `UPDATE ... FROM`, and the last time counts.
    Repeated,
    /// There are none, as in a view. The rows stay in the order in which they come.
    Absent,
}

impl ChangeBinder<'_> {
    pub(super) fn update(
        &mut self,
        update: &ast::Update,
        scope: TriggerScope,
    ) -> Result<ChangePlan> {
        let target = self.target(&update.table.name, scope)?;
        let mut columns = target.assigned_columns(&update.assignments)?;
        check_count(columns.len(), self.namespace.rules().limits.columns, "columns in set list")?;
        let request = scope.request(self.namespace, update.with.as_ref());
        let values = assigned_values(&update.assignments);
        let over_image = if target.object.as_table().is_some() && update.from.is_none() {
            let shape = [target.shape_as(update.table.alias.as_ref())];
            let list = (&update.assignments[..], &mut columns[..]);
            let authorize = self.authorizing_assignments(&target, list, request.authority);
            Some(request.expressions_in_turn(&shape, &values, authorize)?)
        } else {
            let table = (&target.shape, target.object.database());
            self.authorize_update(table, &mut columns, request.authority).map(|()| None)?
        };
        let returning = self.returning(&target, &update.returning, update.with.as_ref())?;
        let (conflict, purpose) = (scope.conflict.or(update.on_conflict), WritePurpose::Statement);
        let operation = RowOperation::Update(columns);
        let mut destination =
            self.destination(&target, operation, conflict, purpose, returning.as_ref())?;
        let mut assignments = None;
        if let (DestinationPlan::Table(write), Some(bound)) = (&mut destination, over_image) {
            let subqueries = &bound.definitions.subqueries;
            let is_correlated = subqueries.iter().any(|subquery| !subquery.parameters.is_empty());
            write.keeps_row_order |=
                is_correlated && reads_table(&bound, &write.table) || bound.observes_changes();
            assignments = (!is_correlated || write.keeps_row_order).then_some(bound);
            write.also_read(self.namespace, assignments.iter().flat_map(Bound::inputs_read))?;
        }
        let mut wanted = destination.row_identity();
        if assignments.is_none() {
            wanted.extend(values.iter().map(|&(expr, width)| TargetValue::Expr(expr, width)));
        }
        let (from, filter) = (update.from.as_ref(), update.filter.as_ref());
        let mut source = request.target(Target { table: &update.table, from, filter }, &wanted)?;
        if let DestinationPlan::Virtual(plan) = &mut destination {
            let assigned = plan.operation.assigned().to_vec();
            plan.take_values_of(&mut source, &assigned);
        }
        let keying = destination.keying(from);
        let plan = ModifyPlan { source, keying, assignments, destination, may_clear: false };
        Ok(ChangePlan { statement: StatementPlan::Modify(Box::new(plan)), returning })
    }

    pub(super) fn delete(
        &mut self,
        delete: &ast::Delete,
        scope: TriggerScope,
    ) -> Result<ChangePlan> {
        let target = self.target(&delete.table.name, scope)?;
        // As in SQLite, a delete that the authorizer ignores goes on, but row by row.
        let is_allowed = self.may_change(Act::Delete, &target, scope.authority(self.namespace))?;
        let returning = self.returning(&target, &delete.returning, delete.with.as_ref())?;
        let purpose = WritePurpose::Statement;
        let destination =
            self.destination(&target, RowOperation::Delete, None, purpose, returning.as_ref())?;
        let rows = Target { table: &delete.table, from: None, filter: delete.filter.as_ref() };
        let request = scope.request(self.namespace, delete.with.as_ref());
        let source = request.target(rows, &destination.row_identity())?;
        let may_clear = is_allowed
            && delete.filter.is_none()
            && returning.is_none()
            && matches!(&destination, DestinationPlan::Table(write) if write.may_clear());
        let keying = destination.keying(None);
        let plan = ModifyPlan { source, keying, assignments: None, destination, may_clear };
        Ok(ChangePlan { statement: StatementPlan::Modify(Box::new(plan)), returning })
    }
}

impl DestinationPlan {
    /// What the source query must give to identify a row: its key, and in a view all its columns.
    /// A virtual table's key is one of the values, since it may be of any type.
    fn row_identity<'a>(&self) -> Vec<TargetValue<'a>> {
        let values: Vec<_> = match self {
            DestinationPlan::Table(_) => Vec::new(),
            DestinationPlan::View(view) => {
                (0..view.affinities.len()).map(|it| TargetValue::Column(Position(it))).collect()
            }
            DestinationPlan::Virtual(plan) => {
                let kept = plan.kept.iter().copied().map(TargetValue::Column);
                [TargetValue::Key].into_iter().chain(kept).collect()
            }
        };
        [TargetValue::Key].into_iter().chain(values).collect()
    }

    fn keying(&self, from: Option<&ast::FromClause>) -> Keying {
        match (self, from) {
            (DestinationPlan::View(_) | DestinationPlan::Virtual(_), _) => Keying::Absent,
            (DestinationPlan::Table(_), Some(_)) => Keying::Repeated,
            (DestinationPlan::Table(_), None) => Keying::Distinct,
        }
    }
}
