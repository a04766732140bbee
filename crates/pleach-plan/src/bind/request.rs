//! The binder's entry points, and what they give.

use std::sync::Arc;

use pleach_catalog::{DatabaseId, Position, Table};
use pleach_sql::ast;
use pleach_value::{Affinity, Collation};

use super::Namespace;
use super::collation::require_compared_collations;
use super::scope::{Clause, FromSource, QueryScope, SourceColumn};
use super::{BindRules, Binder, Caller, CompoundOrigin, Guarded, QueryColumn, Typed};
use crate::authorize::Authority;
use crate::logical::{
    Bound, ColumnId, Definitions, Expr, OutputColumn, Projection, Relation, RelationOp, qualified,
};
use crate::{Error, Result};

/// The context in which a query or expression is bound. Its methods are the binder's entry points.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub namespace: &'a dyn Namespace,
    /// Rows that stay the same for a whole run and are named with their qualifier, such as `NEW`.
    pub outer: &'a [RowShape],
    /// The statement's own `WITH`.
    pub with: Option<&'a ast::With>,
    /// The database of the trigger that this is part of, if it is.
    pub trigger: Option<DatabaseId>,
    /// Who wrote the SQL. Inside a trigger, the trigger's database decides instead.
    pub caller: Caller,
    pub rules: &'a BindRules,
    pub authority: Authority<'a>,
}

/// The column names and types of a row image. An image has a value for each column, then the row
/// key.
#[derive(Clone, Debug)]
pub struct RowShape {
    pub name: String,
    pub database: Option<DatabaseId>,
    pub columns: Vec<ShapeColumn>,
    /// Whether `rowid` names the row key.
    pub has_rowid: bool,
    pub rowid_alias: Option<Position>,
    /// Whether its columns are found only with the qualifier, as those of `excluded` are.
    pub qualified_only: bool,
    /// What the rows belong to, if the authorizer is to be asked about their columns.
    pub guarded: Option<Guarded>,
    /// The table that results are said to come from, if they are columns of these rows.
    pub origin: Option<Arc<Table>>,
}

#[derive(Clone, Debug)]
pub struct ShapeColumn {
    pub name: String,
    pub affinity: Option<Affinity>,
    pub collation: Collation,
    /// Whether `*` leaves it out.
    pub hidden: bool,
}

/// The rows that an `UPDATE` or `DELETE` visits.
#[derive(Clone, Copy)]
pub struct Target<'a> {
    /// A table or a view.
    pub table: &'a ast::NamedTable,
    /// With `FROM`, a row comes once for each of its matches.
    pub from: Option<&'a ast::FromClause>,
    pub filter: Option<&'a ast::Expr>,
}

/// Something wanted of each row of a [`Target`].
#[derive(Clone, Copy)]
pub enum TargetValue<'a> {
    /// The rowid, or the encoded primary key as a blob; NULL for a view.
    Key,
    Column(Position),
    /// An expression of so many values: more than one only for a row value.
    Expr(&'a ast::Expr, usize),
}

impl RowShape {
    pub fn of_table(name: &str, table: &Table) -> RowShape {
        let columns = table.columns.iter().map(|column| ShapeColumn {
            name: column.name.clone(),
            affinity: Some(column.affinity),
            collation: column.collation,
            hidden: false,
        });
        RowShape {
            name: name.to_owned(),
            database: Some(table.tree.database),
            columns: columns.collect(),
            has_rowid: table.has_rowid(),
            rowid_alias: table.rowid_alias(),
            qualified_only: false,
            guarded: None,
            origin: None,
        }
    }
}

impl<'a> Request<'a> {
    /// For SQL that the engine binds on its own.
    pub fn new(namespace: &'a dyn Namespace) -> Request<'a> {
        Request {
            namespace,
            outer: &[],
            with: None,
            trigger: None,
            caller: Caller::Application,
            rules: &BindRules::LENIENT,
            authority: Authority::default(),
        }
    }

    /// For a part of the application's statement, which its rules and its authorizer apply to.
    pub fn for_statement(namespace: &'a dyn Namespace) -> Request<'a> {
        let authority = Authority { authorizer: namespace.authorizer(), accessor: None };
        Request { rules: namespace.rules(), authority, ..Request::new(namespace) }
    }

    /// For the expressions that define `table` or its indexes.
    pub fn for_table(namespace: &'a dyn Namespace, table: &Table) -> Request<'a> {
        Request { caller: Caller::stored_in(table.tree.database), ..Request::new(namespace) }
    }

    pub fn query(self, query: &'a ast::Query) -> Result<Bound> {
        self.bind(|binder| binder.query(query).map(|it| (it.relation, it.columns, Vec::new())))
    }

    /// A list of `VALUES` to insert, which the authorizer does not take for a query.
    pub fn values(self, query: &'a ast::Query) -> Result<Bound> {
        self.bind(|binder| binder.query_body(query).map(|it| (it.relation, it.columns, Vec::new())))
    }

    /// All of a table or view, under the column names that a query would use for it.
    pub fn object(self, name: &'a ast::QualifiedName) -> Result<Bound> {
        self.bind(|binder| {
            binder.compound_origin = CompoundOrigin::First;
            binder.whole_table(name, None).map(|it| (it.relation, it.columns, Vec::new()))
        })
    }

    pub fn target(self, target: Target<'a>, values: &[TargetValue<'a>]) -> Result<Bound> {
        self.bind(|binder| {
            let (relation, values) = binder.in_scope(|binder| binder.target(target, values))?;
            Ok((relation, values.into_iter().map(QueryColumn::unnamed).collect(), Vec::new()))
        })
    }

    /// Expressions over the images of `rows`, each with its number of values.
    pub fn expressions(
        self,
        rows: &'a [RowShape],
        exprs: &[(&'a ast::Expr, usize)],
    ) -> Result<Bound> {
        self.expressions_in_turn(rows, exprs, |_| Ok(()))
    }

    /// As [`Request::expressions`], and calls `after` with the position of each once that is bound.
    pub fn expressions_in_turn(
        self,
        rows: &'a [RowShape],
        exprs: &[(&'a ast::Expr, usize)],
        mut after: impl FnMut(usize) -> Result<()>,
    ) -> Result<Bound> {
        self.over_rows(rows, |binder| {
            let mut columns = Vec::new();
            for (position, &(expr, width)) in exprs.iter().enumerate() {
                columns.extend(binder.assigned(expr, width)?.into_iter().map(QueryColumn::unnamed));
                after(position)?;
            }
            Ok(columns)
        })
    }

    /// A `RETURNING` list over the images of `rows`.
    pub fn result_columns(
        self,
        rows: &'a [RowShape],
        list: &'a [ast::ResultColumn],
    ) -> Result<Bound> {
        if list.iter().any(|column| matches!(column, ast::ResultColumn::AllOf(_))) {
            return Err(Error::invalid("RETURNING may not use \"TABLE.*\" wildcards"));
        }
        self.over_rows(rows, |binder| {
            Ok(binder.result_columns(list)?.into_iter().map(|it| it.column).collect())
        })
    }

    fn over_rows(
        self,
        rows: &'a [RowShape],
        columns: impl FnOnce(&mut Binder<'a>) -> Result<Vec<QueryColumn>>,
    ) -> Result<Bound> {
        self.bind(|binder| {
            binder.in_scope(|binder| {
                let input = rows.iter().flat_map(|row| binder.add_image(row)).collect();
                Ok((Relation::default(), columns(binder)?, input))
            })
        })
    }

    pub(super) fn bind(
        self,
        bind: impl FnOnce(&mut Binder<'a>) -> Result<(Relation, Vec<QueryColumn>, Vec<ColumnId>)>,
    ) -> Result<Bound> {
        let mut binder = Binder {
            namespace: self.namespace,
            definitions: Definitions::default(),
            scopes: vec![QueryScope::new(ColumnId(0))],
            common_tables: Vec::new(),
            home: self.trigger.filter(|database| !database.is_temp()),
            open_views: Vec::new(),
            in_trigger: self.trigger.is_some(),
            caller: self.trigger.map_or(self.caller, Caller::stored_in),
            may_be_unneeded: self.caller == Caller::SchemaOnDemand,
            depth: 0,
            queries: 0,
            rules: self.rules,
            authority: self.authority,
            ignored_parts: 0,
            compound_origin: CompoundOrigin::Last,
            operations: 0,
            common_table_uses: 0,
        };
        let outer = self.outer.iter().flat_map(|row| binder.add_image(row)).collect();
        binder.scope().sources.iter_mut().for_each(|source| source.qualified_only = true);
        let (relation, columns, input) = binder.with(self.with, bind)?;
        let (columns, values) = columns.into_iter().map(QueryColumn::into_output).unzip();
        let body = Projection { relation, values };
        let (definitions, alternatives) = (binder.definitions, Vec::new());
        let bound = Bound { columns, body, definitions, outer, input, alternatives };
        if !binder.may_be_unneeded && self.namespace.schema().collations().has_unknown() {
            require_compared_collations(&bound)?;
        }
        Ok(bound)
    }
}

impl QueryColumn {
    fn unnamed(value: Typed) -> QueryColumn {
        QueryColumn::named(String::new(), value)
    }

    pub(super) fn named(name: String, value: Typed) -> QueryColumn {
        QueryColumn { inner_name: name.clone(), name, value, last: None }
    }

    fn into_output(self) -> (OutputColumn, Expr) {
        let collation = self.value.collation();
        let Typed { expr, affinity, origin, .. } = self.value;
        let declared_type = origin.as_ref().and_then(|(table, position)| match *position {
            Some(position) => table[position].declared_type.clone(),
            None => Some("INTEGER".to_owned()),
        });
        (OutputColumn { name: self.name, affinity, collation, declared_type, origin }, expr)
    }
}

impl<'a> Binder<'a> {
    /// Brings a row image into the current scope, and gives its columns.
    fn add_image(&mut self, row: &'a RowShape) -> Vec<ColumnId> {
        let mut ids = Vec::with_capacity(row.columns.len() + 1);
        let mut source = FromSource::new(Some(row.name.clone()));
        source.columns.reserve(row.columns.len());
        let origin = |position| row.origin.clone().map(|table| (table, position));
        for (position, column) in row.columns.iter().enumerate() {
            let id = self.definitions.add_computed(qualified(&row.name, &column.name));
            let value = Typed::column(id, column.affinity, column.collation);
            let value = Typed { origin: origin(Some(Position(position))), ..value };
            source.columns.push(SourceColumn {
                hidden: column.hidden,
                ..SourceColumn::new(&column.name, value)
            });
            ids.push(id);
        }
        let key = self.definitions.add_computed(qualified(&row.name, "rowid"));
        ids.push(key);
        source.database = row.database;
        source.guarded = row.guarded.clone();
        source.qualified_only = row.qualified_only;
        if row.has_rowid {
            source.set_rowid(
                Typed { origin: origin(row.rowid_alias), ..Typed::rowid(key) },
                row.rowid_alias,
            );
        }
        self.scope().sources.push(source);
        ids
    }

    fn target(
        &mut self,
        target: Target<'a>,
        wanted: &[TargetValue<'a>],
    ) -> Result<(Relation, Vec<Typed>)> {
        let (mut relation, source) = self.stored_object(target.table)?;
        let key = source.key.map_or(Expr::NULL, Expr::from);
        let columns: Vec<Typed> = source.columns.iter().map(|it| it.value.clone()).collect();
        if let Some(from) = target.from {
            let others = self.joined_tables(from)?;
            let clash = |other: &FromSource<'_>| {
                other.is_called(source.name.as_deref().unwrap_or_default())
                    && other
                        .table()
                        .is_some_and(|it| source.table().is_some_and(|own| std::ptr::eq(it, own)))
            };
            if self.scope().sources.iter().any(clash) {
                let name = &target.table.name.name;
                return Err(Error::invalid(format!(
                    "target object/alias may not appear in FROM clause: {name}"
                )));
            }
            self.scope().sources.push(source);
            let others = self.join_conditions(others)?;
            relation = relation.join(crate::logical::JoinKind::Inner, others, Vec::new());
        } else {
            self.scope().sources.push(source);
        }
        self.scope().clause = Clause::Row;
        let mut relation = relation.filter(self.conditions(target.filter)?);
        self.settle_arguments(&mut relation)?;
        // With `FROM`, the new values are the result of a query, and may use windows.
        self.scope().clause = if target.from.is_some() { Clause::Result } else { Clause::Row };
        let mut values = Vec::new();
        for value in wanted {
            match *value {
                TargetValue::Key => values.push(Typed::from(key.clone())),
                TargetValue::Column(position) => values.push(columns[position.0].clone()),
                TargetValue::Expr(expr, width) => values.extend(self.assigned(expr, width)?),
            }
        }
        if !self.scope().aggregates.is_empty() {
            return Err(Error::unsupported("an aggregate in the SET of an UPDATE"));
        }
        if target.from.is_some() {
            self.authorize_unread_sources()?;
        }
        while let Some(window) = self.scope().windows.pop() {
            relation = self.over_window(relation, RelationOp::Window(window));
        }
        Ok((relation, values))
    }

    /// The values of an expression that is assigned to `width` columns.
    fn assigned(&mut self, expr: &'a ast::Expr, width: usize) -> Result<Vec<Typed>> {
        if width == 1 {
            return Ok(vec![self.expr(expr)?]);
        }
        let values = self.row(expr)?;
        if values.len() != width {
            return Err(Error::invalid(format!(
                "{width} columns assigned {} values",
                values.len()
            )));
        }
        Ok(values)
    }
}
