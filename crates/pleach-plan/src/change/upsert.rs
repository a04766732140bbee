//! An insert's `ON CONFLICT` clauses: which unique key each is for, and the plan of `DO UPDATE`.

use std::sync::Arc;

use pleach_catalog::{Indexed, Position, Table, TableKey, TreeRef};
use pleach_sql::ast;
use pleach_value::Collation;

use super::target::{ChangeTarget, assigned_values, pseudo_row};
use super::write::{WritePurpose, WriteRequest};
use super::{ChangeBinder, Resolution, ReturningPlan, TriggerScope, WritePlan, key_column};
use crate::bind::{Bound, Request, RowShape};
use crate::logical::Expr;
use crate::{Error, Result};

const EXCLUDED: &str = "excluded";

/// A `DO UPDATE`. Its expressions are over two images: the existing row, then the excluded one.
pub struct UpsertPlan {
    pub filter: Option<Bound>,
    pub values: Bound,
    pub write: WritePlan,
}

impl ChangeBinder<'_> {
    /// Sets how `write` resolves conflicts, and gives the updates that those resolutions refer to.
    pub(super) fn upserts(
        &mut self,
        target: &ChangeTarget,
        insert: &ast::Insert,
        scope: TriggerScope,
        write: &mut WritePlan,
        returning: Option<&ReturningPlan>,
    ) -> Result<Vec<UpsertPlan>> {
        let request = scope.request(self.namespace, insert.with.as_ref());
        let (table, shape) =
            (Arc::clone(&write.table), target.shape_as(insert.table.alias.as_ref()));
        let keys =
            KeyMatcher { request: Request::new(self.namespace), table: &table, shape: &shape };
        // A table that is itself called `excluded` hides the row of that name.
        let excluded = if shape.name.eq_ignore_ascii_case(EXCLUDED) { "" } else { EXCLUDED };
        let rows = [shape.clone(), RowShape { guarded: None, ..pseudo_row(excluded, &shape) }];
        let (mut clauses, mut updates) = (Vec::new(), Vec::new());
        for upsert in &insert.upserts {
            let key = upsert.target.as_ref().map(|target| keys.key_for(target)).transpose()?;
            let ast::UpsertAction::Update { assignments, filter } = &upsert.action else {
                clauses.push((key, Resolution::Ignore));
                continue;
            };
            let mut assigned = target.assigned_columns(assignments)?;
            let list = (&assignments[..], &mut assigned[..]);
            let authorize = self.authorizing_assignments(target, list, request.authority);
            let values =
                request.expressions_in_turn(&rows, &assigned_values(assignments), authorize)?;
            let filter = filter.as_ref().map(|filter| request.expressions(&rows, &[(filter, 1)]));
            clauses.push((key, Resolution::Upsert(updates.len())));
            let update = WriteRequest::update(&table, assigned, WritePurpose::Statement);
            let filter = filter.transpose()?;
            let exprs = filter.iter().chain([&values]).chain(returning.map(|it| &it.values));
            let existing =
                exprs.flat_map(Bound::inputs_read).filter(|&it| it <= key_column(&table));
            let mut write = self.write(&update)?;
            write.also_read(self.namespace, existing)?;
            updates.push(UpsertPlan { filter, values, write });
        }
        write.resolve_by(&clauses);
        Ok(updates)
    }
}

/// Matches conflict targets to keys by comparing their bound expressions.
struct KeyMatcher<'a> {
    request: Request<'a>,
    table: &'a Table,
    /// The table under the statement's name for it.
    shape: &'a RowShape,
}

/// One part of a key or of a target. A target need not name the collation.
type KeyTerm = (Expr, Option<Collation>);

impl KeyMatcher<'_> {
    /// The tree whose key `target` means.
    fn key_for(&self, target: &ast::ConflictTarget) -> Result<TreeRef> {
        let terms = target.columns.iter().map(|it| self.term(it)).collect::<Result<Vec<_>>>()?;
        let filter = target.filter.as_ref().map(|it| self.bind(self.shape, it)).transpose()?;
        let own = RowShape::of_table(&self.table.name, self.table);
        if matches(&terms, &self.table_key(&own)?) {
            return Ok(self.table.tree);
        }
        for index in self.table.indexes.iter().rev().filter(|index| index.unique) {
            let parts = index.parts.iter().map(|part| match &part.value {
                Indexed::Column(position) => self.column(&own, *position, part.order.collation),
                Indexed::Expr(expr) => Ok((self.bind(&own, expr)?, Some(part.order.collation))),
            });
            let condition = index.filter.as_ref().map(|it| self.bind(&own, it)).transpose()?;
            if matches(&terms, &parts.collect::<Result<Vec<_>>>()?)
                && (condition.is_none() || condition == filter)
            {
                return Ok(index.tree);
            }
        }
        Err(Error::invalid(
            "ON CONFLICT clause does not match any PRIMARY KEY or UNIQUE constraint",
        ))
    }

    fn table_key(&self, own: &RowShape) -> Result<Vec<KeyTerm>> {
        match &self.table.key {
            TableKey::Columns(parts) => {
                parts.iter().map(|part| self.column(own, part.0, part.1.collation)).collect()
            }
            TableKey::Rowid { .. } => {
                let image = self.request.expressions(std::slice::from_ref(own), &[])?.input;
                Ok(image.last().map(|&rowid| (rowid.into(), None)).into_iter().collect())
            }
        }
    }

    fn term(&self, column: &ast::IndexedColumn) -> Result<KeyTerm> {
        let collations = self.request.namespace.schema().collations();
        let collation = column.collation.as_ref().map(|name| collations.require(name));
        Ok((self.bind(self.shape, &column.expr)?, collation.transpose()?))
    }

    fn column(&self, own: &RowShape, position: Position, collation: Collation) -> Result<KeyTerm> {
        let column = ast::Name::new(&self.table[position].name);
        let name =
            ast::Expr::Column(Box::new(ast::ColumnRef { schema: None, table: None, column }));
        Ok((self.bind(own, &name)?, Some(collation)))
    }

    /// Each is bound alone, so that equal expressions get equal column ids.
    fn bind(&self, shape: &RowShape, expr: &ast::Expr) -> Result<Expr> {
        let mut bound = self.request.expressions(std::slice::from_ref(shape), &[(expr, 1)])?;
        let mut value = bound.body.values.pop().unwrap_or_default();
        if let (Some(alias), Some(&rowid)) = (shape.rowid_alias, bound.input.last()) {
            let alias = Some(bound.input[alias.0]);
            value.replace(&mut |part| (part.as_column() == alias).then(|| rowid.into()));
        }
        Ok(value)
    }
}

/// Whether the terms of a target are the parts of a key, in any order.
fn matches(terms: &[KeyTerm], parts: &[KeyTerm]) -> bool {
    let is_named = |part: &KeyTerm| {
        terms.iter().any(|term| term.0 == part.0 && (term.1.is_none() || term.1 == part.1))
    };
    terms.len() == parts.len() && parts.iter().all(is_named)
}
