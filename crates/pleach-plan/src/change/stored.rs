//! The expressions that are stored in a table's definition, bound over its images: generated
//! columns, defaults and the parts of indexes.

use std::sync::Arc;

use pleach_catalog::{Column, Index, Indexed, KeyForm, Table, TableKey, require_collations};
use pleach_sql::ast;
use pleach_value::Affinity;

use super::{ImageColumns, key_column};
use crate::bind::{Bound, Caller, Namespace, Request, RowShape};
use crate::{Error, Result};

/// The executor keeps it with the expression compiled.
pub struct GeneratedColumn<E = Bound> {
    pub column: usize,
    pub affinity: Affinity,
    pub value: E,
}

/// How to read some columns of a table's rows into images.
pub struct ReadPlan {
    pub table: Arc<Table>,
    /// The columns that were asked for, and those that their virtual columns are computed from.
    pub columns: ImageColumns,
    pub virtual_columns: Vec<GeneratedColumn>,
    pub unread: UnreadColumns,
}

/// What an image has in the columns that were not asked for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum UnreadColumns {
    /// No values at all.
    Empty,
    Null,
    /// Enough to write the row again: its stored values, but for those that lie apart from it.
    Carried,
}

/// How to compute the entries of an index from images.
pub struct IndexPlan {
    pub index: Arc<Index>,
    /// The parts that are expressions, and last the condition of a partial index.
    pub expressions: Option<Bound>,
    /// The columns that the entries are made from.
    pub inputs: ImageColumns,
}

/// How to compare the rows behind equal entries of a unique hash index, whose digests may collide.
pub struct RecheckPlan {
    pub entries: IndexPlan,
    pub rows: ReadPlan,
}

impl GeneratedColumn {
    /// The generated columns that `is_wanted` picks, each after those that it reads.
    pub(super) fn bind_all(
        namespace: &dyn Namespace,
        table: &Table,
        is_wanted: impl Fn(&Column) -> bool,
    ) -> Result<Vec<GeneratedColumn>> {
        let mut waiting: Vec<(GeneratedColumn, Vec<usize>)> = Vec::new();
        for (column, declared) in table.columns.iter().enumerate().filter(|it| is_wanted(it.1)) {
            if let Some(expr) = &declared.generated {
                let value = bind_stored(namespace, table, [expr])?;
                let inputs = value.inputs_read().collect();
                let affinity = declared.affinity;
                waiting.push((GeneratedColumn { column, affinity, value }, inputs));
            }
        }
        let mut ordered = Vec::new();
        while let Some((first, _)) = waiting.first() {
            let is_waiting = |column: &usize| waiting.iter().any(|it| it.0.column == *column);
            let Some(ready) = waiting.iter().position(|it| !it.1.iter().any(is_waiting)) else {
                let name = &table.columns[first.column].name;
                return Err(Error::invalid(format!("generated column loop on \"{name}\"")));
            };
            ordered.push(waiting.remove(ready).0);
        }
        Ok(ordered)
    }
}

impl ReadPlan {
    pub fn new(
        namespace: &dyn Namespace,
        table: &Arc<Table>,
        mut columns: ImageColumns,
    ) -> Result<ReadPlan> {
        let mut virtual_columns =
            GeneratedColumn::bind_all(namespace, table, |column| column.field.is_none())?;
        for generated in virtual_columns.iter().rev() {
            if columns.has(generated.column) {
                columns.add_all(generated.value.inputs_read());
            }
        }
        virtual_columns.retain(|generated| columns.has(generated.column));
        Ok(ReadPlan {
            table: Arc::clone(table),
            columns,
            virtual_columns,
            unread: UnreadColumns::Empty,
        })
    }

    /// Asks for more columns.
    pub(super) fn add(
        &mut self,
        namespace: &dyn Namespace,
        columns: impl IntoIterator<Item = usize>,
    ) -> Result<()> {
        let mut lacks_virtual = false;
        for column in columns {
            let is_virtual = self.table.columns.get(column).is_some_and(|it| it.field.is_none());
            lacks_virtual |= is_virtual && !self.columns.has(column);
            self.columns.add(column);
        }
        if lacks_virtual {
            let whole = ReadPlan::new(namespace, &self.table, self.columns.clone())?;
            *self = ReadPlan { unread: self.unread, ..whole };
        }
        Ok(())
    }
}

impl IndexPlan {
    pub fn new(namespace: &dyn Namespace, table: &Table, index: &Arc<Index>) -> Result<IndexPlan> {
        let (mut inputs, mut exprs) = (ImageColumns::none(table), Vec::new());
        for part in &index.parts {
            match &part.value {
                Indexed::Column(position) => inputs.add(position.0),
                Indexed::Expr(expr) => exprs.push(only_where(index.filter.as_ref(), expr)),
            }
        }
        match &table.key {
            TableKey::Columns(parts) => inputs.add_all(parts.iter().map(|part| part.0.0)),
            TableKey::Rowid { .. } => inputs.add(key_column(table)),
        }
        inputs.add_all(index.include.iter().map(|position| position.0));
        exprs.extend(index.filter.clone());
        let expressions =
            (!exprs.is_empty()).then(|| bind_stored(namespace, table, &exprs)).transpose()?;
        inputs.add_all(expressions.iter().flat_map(Bound::inputs_read));
        Ok(IndexPlan { index: Arc::clone(index), expressions, inputs })
    }

    /// Fails unless the entries can be made under the collations that the connection has.
    pub fn check_collations(&self) -> Result<()> {
        let index = &self.index;
        require_collations(index.collated_orders().map(|order| order.collation))?;
        if index.has_callback() && index.method.capabilities().key_form == KeyForm::Digest {
            return Err(Error::invalid(format!(
                "the hash index {} needs collations that have sort keys, not comparison functions",
                index.name
            )));
        }
        Ok(())
    }
}

impl RecheckPlan {
    /// Gives `None` unless `index` is unique and its keys can collide.
    pub fn of(
        namespace: &dyn Namespace,
        table: &Arc<Table>,
        index: &Arc<Index>,
    ) -> Result<Option<Box<RecheckPlan>>> {
        if !index.unique || !index.method.capabilities().has_collisions() {
            return Ok(None);
        }
        let entries = IndexPlan::new(namespace, table, index)?;
        let rows = ReadPlan::new(namespace, table, entries.inputs.clone())?;
        Ok(Some(Box::new(RecheckPlan { entries, rows })))
    }
}

pub(super) fn bind_stored<'e>(
    namespace: &dyn Namespace,
    table: &Table,
    exprs: impl IntoIterator<Item = &'e ast::Expr>,
) -> Result<Bound> {
    let exprs: Vec<_> = exprs.into_iter().map(|expr| (expr, 1)).collect();
    let shape = [RowShape::of_table(table.indexed_name(), table)];
    // An update needs only those that read a column that it changes.
    let caller = Caller::stored_in(table.tree.database).on_demand();
    let bound = Request { caller, ..Request::new(namespace) }.expressions(&shape, &exprs);
    bound.map_err(Error::without_offset)
}

/// The defaults of the columns at `positions`: NULL for a column that has none.
pub(super) fn bind_defaults(
    namespace: &dyn Namespace,
    table: &Table,
    positions: &[usize],
) -> Result<Bound> {
    const NULL: &ast::Expr = &ast::Expr::Literal(ast::Literal::Null);
    let default_of = |&position: &usize| table.columns.get(position)?.default.as_ref();
    let exprs = positions.iter().map(|it| (default_of(it).map_or(NULL, |it| &it.expr), 1));
    let bound = Request::for_table(namespace, table).expressions(&[], &exprs.collect::<Vec<_>>());
    bound.map_err(Error::without_offset)
}

/// `expr`, left unevaluated on the rows that a partial index omits, since it may fail on them.
fn only_where(filter: Option<&ast::Expr>, expr: &ast::Expr) -> ast::Expr {
    let Some(filter) = filter else { return expr.clone() };
    let branches = vec![ast::CaseBranch { when: filter.clone(), then: expr.clone() }];
    ast::Expr::Case { operand: None, branches, otherwise: None }
}
