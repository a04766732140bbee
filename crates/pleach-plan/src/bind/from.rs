//! The sources of a `FROM` clause: views, common tables and subqueries.

use foldhash::HashSet;
use pleach_catalog::{Object, View};
use pleach_sql::ast;
use pleach_value::Affinity;

use super::rules::UnreadSource;
use super::scope::{FromSource, SourceColumn};
use super::{Binder, BoundQuery, Caller, CompoundOrigin, Typed};
use crate::logical::{Op, Relation, qualified};
use crate::{Error, ErrorKind, Result};

impl<'a> Binder<'a> {
    /// A source that is given by name alone.
    pub(super) fn named_source(
        &mut self,
        table: &ast::NamedTable,
    ) -> Result<(Relation, FromSource<'a>)> {
        let name = &table.name;
        let alias = table.alias.as_ref().unwrap_or(&name.name);
        if table.may_be_common()
            && let Some(query) = self.common_table(&name.name)?
        {
            refuse_index_hint(table)?;
            return Ok(self.derived(query, Some(alias)));
        }
        self.stored_object(table)
    }

    /// A table or view of the schema, or else the table of a module.
    pub(super) fn stored_object(
        &mut self,
        table: &ast::NamedTable,
    ) -> Result<(Relation, FromSource<'a>)> {
        let name = &table.name;
        let alias = table.alias.as_ref().unwrap_or(&name.name);
        let found = match &table.as_of {
            Some(point) => Some(self.object_as_of(name, point)?),
            None => self.find_object(name)?,
        };
        let Some(object) = found else {
            let eponymous = self.eponymous(name)?;
            refuse_index_hint(table)?;
            return self.virtual_source(eponymous, alias).map_err(|it| it.at(name.name.span));
        };
        let (relation, source) = match object {
            // It would show what the authorizer may hide in the view's tables.
            Object::Table(stored)
                if self.authority.is_present() && stored.stored_view().is_some() =>
            {
                let message = format!("access to {} is prohibited", stored.name);
                return Err(Error::of_kind(ErrorKind::Denied, message));
            }
            Object::Table(stored) => self.table(stored, alias, table.index_hint.as_ref())?,
            Object::Virtual(definition) => {
                refuse_index_hint(table)?;
                let connected = self.namespace.connected(definition)?;
                self.virtual_source(connected, alias).map_err(|it| it.at(name.name.span))?
            }
            Object::View(view) => {
                if !view.is_materialized {
                    refuse_index_hint(table)?;
                }
                let ignored_before = self.ignored_parts;
                let query =
                    self.view(view).map_err(|error| error.without_offset().at(name.name.span))?;
                let (mut relation, source) = self.derived(query, Some(alias));
                if view.is_materialized && self.ignored_parts == ignored_before {
                    relation = self.stored_rows(view, (relation, &source), table)?;
                }
                (relation, FromSource { database: Some(view.database), ..source })
            }
        };
        let qualifier = (name.schema.is_some() || self.home.is_some()).then(|| object.database());
        let (guarded, unread) =
            (self.guard(object.database(), object.name()), Some(UnreadSource { qualifier }));
        Ok((relation, FromSource { guarded, unread, ..source }))
    }

    /// In a stored view or trigger, a qualifier is the name that its own database had when it was
    /// created. The database may have another now.
    pub(super) fn find_object(&self, name: &ast::QualifiedName) -> Result<Option<&'a Object>> {
        let database = match &name.schema {
            Some(schema) if self.home.is_none() => {
                let database = self.namespace.schema().database_named(&schema.text);
                Some(database.ok_or_else(|| self.no_such_table(name))?)
            }
            _ => self.home,
        };
        Ok(self.namespace.schema().object(database, &name.name.text))
    }

    pub(super) fn no_such_table(&self, name: &ast::QualifiedName) -> Error {
        let shown = match (&name.schema, self.home) {
            (None, Some(home)) => format!("{}.{name}", self.namespace.schema().database_name(home)),
            _ => name.to_string(),
        };
        Error::no_such("table", shown, self.namespace.schema().object_names()).at(name.name.span)
    }

    /// Binds a view's query, which cannot name the columns or common tables of the statement that
    /// uses it.
    pub(super) fn view(&mut self, view: &'a View) -> Result<BoundQuery> {
        if self.open_views.iter().any(|open| std::ptr::eq(*open, view.name.as_str())) {
            return Err(Error::invalid(format!("view {} is circularly defined", view.name)));
        }
        if !self.rules.views && !view.database.is_temp() {
            return Err(Error::invalid(format!("access to view \"{}\" prohibited", view.name)));
        }
        self.open_views.push(&view.name);
        let home = Some(view.database).filter(|database| !database.is_temp());
        let home = std::mem::replace(&mut self.home, home);
        let common_tables = std::mem::take(&mut self.common_tables);
        let bound = self.on_behalf_of(Caller::stored_in(view.database), |binder| {
            binder.accessed_by(&view.name, |it| it.in_isolation(|it| it.query(&view.query)))
        });
        (self.home, self.common_tables) = (home, common_tables);
        self.open_views.pop();
        let mut bound = bound?;
        let (found, wanted) = (bound.columns.len(), view.columns.len());
        if wanted != 0 && wanted != found {
            return Err(Error::invalid(format!(
                "expected {wanted} columns for '{}' but got {found}",
                view.name
            )));
        }
        // Unlike a subquery, a view calls a stored column as its table does, however the query spelt it.
        for column in bound.columns.iter_mut().filter(|column| column.value.origin.is_some()) {
            column.inner_name.clone_from(&column.name);
        }
        for (column, name) in bound.columns.iter_mut().zip(&view.columns) {
            column.inner_name.clone_from(&name.text);
        }
        Ok(bound)
    }

    /// Binds with no column in scope.
    pub(super) fn in_isolation<T>(
        &mut self,
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        self.within_scopes(0, |binder| binder.in_scope(bind))
    }

    /// Binds a query of a `FROM` clause, which sees outer queries but not the tables beside it.
    pub(super) fn apart_from_siblings<T>(&mut self, bind: impl FnOnce(&mut Self) -> T) -> T {
        let siblings = std::mem::take(&mut self.scope().sources);
        let result = bind(self);
        self.scope().sources = siblings;
        result
    }

    /// A query as a source: its results become columns with distinct names.
    pub(super) fn derived(
        &mut self,
        query: BoundQuery,
        alias: Option<&ast::Name>,
    ) -> (Relation, FromSource<'a>) {
        let mut source = FromSource::new(alias.map(|name| name.text.clone()));
        let mut taken = HashSet::default();
        let mut computed = Vec::new();
        for (index, mut column) in query.columns.into_iter().enumerate() {
            // Where one part of a compound is a REAL column, SQLite reads the others' integers as reals.
            if column.value.affinity == Some(Affinity::Real)
                && self.definitions.stored_as(&column.value.expr) != Affinity::Real
            {
                column.value.expr = column.value.expr.under(Op::Coerce(Affinity::Real));
            }
            let name = distinct_name(column.inner_name, index, &mut taken);
            let label = alias.map_or_else(|| name.clone(), |alias| qualified(&alias.text, &name));
            let id =
                self.definitions.add_column(label, self.definitions.stored_as(&column.value.expr));
            let value = Typed::column(id, column.value.affinity, column.value.collation());
            let last = column.last.filter(|_| self.compound_origin == CompoundOrigin::Last);
            let origin = last.map_or(column.value.origin, |last| last.origin);
            source.columns.push(SourceColumn::new(name, Typed { origin, ..value }));
            match self.definitions.is_function_column(&column.value.expr) {
                true => self.definitions.function_columns.insert(id),
                false => self.definitions.derived_columns.insert(id),
            };
            computed.push((id, column.value.expr));
        }
        (query.relation.compute(computed), source)
    }

    /// `SELECT * FROM name`, which is what `IN name` means.
    pub(super) fn whole_table(
        &mut self,
        name: &ast::QualifiedName,
        arguments: Option<&'a [ast::Expr]>,
    ) -> Result<BoundQuery> {
        self.in_scope(|binder| {
            let (relation, source) = match arguments {
                Some(arguments) => binder.called_source(name, arguments.len(), None)?,
                None => binder.named_source(&ast::NamedTable {
                    name: name.clone(),
                    alias: None,
                    index_hint: None,
                    as_of: None,
                })?,
            };
            let mut relation = binder.with_arguments(relation, arguments.unwrap_or_default())?;
            binder.settle_arguments(&mut relation)?;
            binder.scope().sources.push(source);
            Ok(BoundQuery { relation, columns: binder.all_columns(None)? })
        })
    }
}

fn refuse_index_hint(table: &ast::NamedTable) -> Result<()> {
    match &table.index_hint {
        Some(ast::IndexHint::IndexedBy(index)) => {
            Err(Error::invalid(format!("no such index: {index}")).at(index.span))
        }
        _ => Ok(()),
    }
}

/// `name`, or `name:1` and so on if it is taken. `true` and `false` must stay truth values.
fn distinct_name(mut name: String, index: usize, taken: &mut HashSet<String>) -> String {
    if ast::Name::new(name.as_str()).as_boolean().is_some() {
        name = format!("column{}", index + 1);
    }
    if taken.insert(name.to_ascii_lowercase()) {
        return name;
    }
    let stem = match name.rsplit_once(':') {
        Some((stem, number)) if number.bytes().all(|it| it.is_ascii_digit()) => stem,
        _ => &name,
    };
    let mut numbered = (1_usize..).map(|count| format!("{stem}:{count}"));
    numbered.find(|it| taken.insert(it.to_ascii_lowercase())).expect("the numbers have no end")
}
