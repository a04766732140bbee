//! The plan of an `INSERT`: where its values come from, which column each goes to, and the defaults
//! of the other columns.

use pleach_catalog::{Table, constant_value};
use pleach_sql::ast;
use pleach_value::{Affinity, Value};

use super::stored::bind_defaults;
use super::target::{ChangeTarget, column_for, column_named};
use super::write::WritePurpose;
use super::{
    ChangeBinder, ChangePlan, DestinationPlan, RowOperation, StatementPlan, TriggerScope,
    UpsertPlan,
};
use crate::authorize::Act;
use crate::bind::Bound;
use crate::{Error, Result};

pub struct InsertPlan {
    pub rows: InsertRows,
    pub destination: DestinationPlan,
    /// The `DO UPDATE` clauses.
    pub upserts: Vec<UpsertPlan>,
}

/// How the images of the new rows are filled, apart from the columns that follow from others.
pub struct InsertRows {
    pub source: InsertInput,
    /// The number of columns in an image.
    pub width: usize,
    /// Where each of the source's values goes. `None` for one that another value overrides.
    pub given: Vec<Option<InsertedColumn>>,
    pub constant_defaults: Vec<(InsertedColumn, Value)>,
    /// The other defaults, which are evaluated for each row.
    pub computed_defaults: Option<(Vec<InsertedColumn>, Bound)>,
}

pub enum InsertInput {
    /// A `VALUES` list that needs no evaluation, row after row.
    Values {
        values: Vec<PlainValue>,
        rows: usize,
    },
    Query(Box<Bound>),
    /// Rows that the caller supplies for each run.
    Supplied,
}

pub enum PlainValue {
    Constant(Value),
    /// Counted from 0.
    Parameter(usize),
}

/// An image column, and the affinity that is applied to the values that go there.
#[derive(Clone, Copy)]
pub struct InsertedColumn {
    pub column: usize,
    pub affinity: Affinity,
}

impl ChangeBinder<'_> {
    /// An insert of supplied rows, which have a value for each of `columns`, or if there are none, for each column
    /// that is not generated.
    pub fn append(&mut self, table: &Table, columns: &[ast::Name]) -> Result<ChangePlan> {
        let name = self.namespace.schema().qualified_name(table.tree.database, &table.name);
        let target = self.target(&name, TriggerScope::default())?;
        let authority = TriggerScope::default().authority(self.namespace);
        let source = match self.may_change(Act::Insert, &target, authority)? {
            true => InsertInput::Supplied,
            false => InsertInput::NOTHING,
        };
        let destination =
            self.destination(&target, RowOperation::Insert, None, WritePurpose::Statement, None)?;
        let rows = self.rows(&target, source, &listed_columns(&target, &name, columns)?)?;
        let plan = InsertPlan { rows, destination, upserts: Vec::new() };
        Ok(ChangePlan { statement: StatementPlan::Insert(Box::new(plan)), returning: None })
    }

    pub(super) fn insert(
        &mut self,
        insert: &ast::Insert,
        scope: TriggerScope,
    ) -> Result<ChangePlan> {
        let target = self.target(&insert.table.name, scope)?;
        let is_allowed = self.may_change(Act::Insert, &target, scope.authority(self.namespace))?;
        let returning = self.returning(&target, &insert.returning, insert.with.as_ref())?;
        let conflict = scope.conflict.or(insert.on_conflict);
        let is_one_row = scope.database.is_none() && has_one_row(&insert.source);
        let purpose = if is_one_row { WritePurpose::OneRow } else { WritePurpose::Statement };
        let mut destination =
            self.destination(&target, RowOperation::Insert, conflict, purpose, returning.as_ref())?;
        let columns = listed_columns(&target, &insert.table.name, &insert.columns)?;
        let (mut source, width) = self.source(insert, scope)?;
        check_width(&target, insert, columns.len(), width)?;
        if let (DestinationPlan::Virtual(plan), InsertInput::Query(query)) =
            (&mut destination, &mut source)
        {
            plan.take_values_of(query, &columns[..width]);
        }
        let source = if is_allowed { source } else { InsertInput::NOTHING };
        let rows = self.rows(&target, source, &columns[..width])?;
        if let DestinationPlan::Table(write) = &mut destination {
            write.keeps_row_order |= rows.observe_changes();
        }
        let upserts = match &mut destination {
            _ if insert.upserts.is_empty() => Vec::new(),
            DestinationPlan::Table(write) => {
                self.upserts(&target, insert, scope, write, returning.as_ref())?
            }
            DestinationPlan::View(_) => return Err(Error::invalid("cannot UPSERT a view")),
            DestinationPlan::Virtual(plan) => {
                let message =
                    format!("UPSERT not implemented for virtual table \"{}\"", plan.table.name());
                return Err(Error::invalid(message));
            }
        };
        let plan = InsertPlan { rows, destination, upserts };
        Ok(ChangePlan { statement: StatementPlan::Insert(Box::new(plan)), returning })
    }

    /// The source, and how many values it has in a row.
    fn source(&self, insert: &ast::Insert, scope: TriggerScope) -> Result<(InsertInput, usize)> {
        let ast::InsertSource::Query(query) = &insert.source else {
            return Ok((InsertInput::Values { values: Vec::new(), rows: 1 }, 0));
        };
        if let Some(plain) = plain_values(query) {
            return Ok(plain);
        }
        let request = scope.request(self.namespace, insert.with.as_ref());
        let bound = if has_one_row(&insert.source) {
            request.values(query)
        } else {
            request.query_with_alternatives(query)
        }?;
        let width = bound.columns.len();
        Ok((InsertInput::Query(Box::new(bound)), width))
    }

    /// `given` has the image column for each of the source's values.
    fn rows(
        &self,
        target: &ChangeTarget,
        source: InsertInput,
        given: &[usize],
    ) -> Result<InsertRows> {
        let (shape, table) = (&target.shape, target.object.as_table());
        let width = shape.columns.len() + 1;
        let (mut constant_defaults, mut computed) = (Vec::new(), Vec::new());
        for column in (0..width).filter(|column| !given.contains(column)) {
            if target.is_generated(column) || column_for(shape, column) != column {
                continue;
            }
            let default = table.and_then(|table| table.columns.get(column)?.default.as_ref());
            match default.map_or(Some(Value::Null), |default| constant_value(&default.expr)) {
                Some(value) => constant_defaults.push((InsertedColumn::new(target, column), value)),
                None => computed.push(column),
            }
        }
        let mut computed_defaults = None;
        if let (Some(table), false) = (table, computed.is_empty()) {
            let columns = computed.iter().map(|&it| InsertedColumn::new(target, it)).collect();
            computed_defaults = Some((columns, bind_defaults(self.namespace, table, &computed)?));
        }
        let given = without_overridden(target, given);
        Ok(InsertRows { source, width, given, constant_defaults, computed_defaults })
    }
}

impl InsertInput {
    const NOTHING: InsertInput = InsertInput::Values { values: Vec::new(), rows: 0 };
}

impl InsertRows {
    /// Whether computing a row may observe the rows inserted before it.
    pub fn observe_changes(&self) -> bool {
        matches!(&self.source, InsertInput::Query(query) if query.observes_changes())
            || self.computed_defaults.as_ref().is_some_and(|(_, values)| values.observes_changes())
    }
}

impl InsertedColumn {
    /// A view's triggers and a virtual table get the values unconverted.
    fn new(target: &ChangeTarget, column: usize) -> InsertedColumn {
        let affinity = target.object.as_table().map_or(Affinity::Blob, |table| {
            table.columns.get(column).map_or(Affinity::Integer, |column| column.affinity)
        });
        InsertedColumn { column, affinity }
    }
}

impl PlainValue {
    fn new(expr: &ast::Expr) -> Option<PlainValue> {
        match expr {
            ast::Expr::Parameter(number) => {
                (*number as usize).checked_sub(1).map(PlainValue::Parameter)
            }
            ast::Expr::Literal(_) => constant_value(expr).map(PlainValue::Constant),
            _ => None,
        }
    }
}

fn has_one_row(source: &ast::InsertSource) -> bool {
    let ast::InsertSource::Query(query) = source else { return true };
    query.compounds.is_empty()
        && matches!(&query.first, ast::QueryCore::Values(rows) if rows.len() == 1)
}

/// A query that is only a list of literals and parameters, with the width of its rows.
fn plain_values(query: &ast::Query) -> Option<(InsertInput, usize)> {
    let ast::QueryCore::Values(rows) = &query.first else { return None };
    if !query.compounds.is_empty() || !query.order_by.is_empty() || query.limit.is_some() {
        return None;
    }
    let values = rows.iter().flatten().map(PlainValue::new).collect::<Option<_>>()?;
    Some((InsertInput::Values { values, rows: rows.len() }, rows.first()?.len()))
}

/// The image columns that the statement's values are for.
fn listed_columns(
    target: &ChangeTarget,
    table: &ast::QualifiedName,
    names: &[ast::Name],
) -> Result<Vec<usize>> {
    let shape = &target.shape;
    if names.is_empty() {
        return Ok(all_columns(target));
    }
    let resolve = |name: &ast::Name| {
        let message = match column_named(shape, name) {
            Some(column) if !target.is_generated(column) => return Ok(column),
            Some(column) => {
                format!("cannot INSERT into generated column \"{}\"", shape.columns[column].name)
            }
            None => format!("table {table} has no column named {name}"),
        };
        Err(Error::invalid(message).at(name.span))
    };
    names.iter().map(resolve).collect()
}

fn all_columns(target: &ChangeTarget) -> Vec<usize> {
    let positions = (0..target.shape.columns.len())
        .filter(|&it| !target.is_generated(it) && !target.shape.columns[it].hidden);
    positions.map(|position| column_for(&target.shape, position)).collect()
}

fn check_width(
    target: &ChangeTarget,
    insert: &ast::Insert,
    columns: usize,
    values: usize,
) -> Result<()> {
    let name = &target.shape.name;
    match insert.columns.is_empty() {
        _ if values == columns => Ok(()),
        true if values == 0 => Ok(()),
        true => Err(Error::invalid(format!(
            "table {name} has {columns} columns but {values} values were supplied"
        ))),
        false => Err(Error::invalid(format!("{values} values for {columns} columns"))),
    }
}

/// Of two values for one column the first counts, but for the rowid the last.
fn without_overridden(target: &ChangeTarget, columns: &[usize]) -> Vec<Option<InsertedColumn>> {
    let key = target.shape.columns.len();
    let unless_overridden = |(place, &column): (usize, &usize)| {
        let overriding = if column == key { &columns[place + 1..] } else { &columns[..place] };
        (!overriding.contains(&column)).then(|| InsertedColumn::new(target, column))
    };
    columns.iter().enumerate().map(unless_overridden).collect()
}
