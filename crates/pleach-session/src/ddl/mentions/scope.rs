//! What a name of a table or column stands for, where it is written.

use pleach_catalog::{Object, is_rowid_name};
use pleach_plan::bind::Request;
use pleach_sql::ast::{self, Name, QualifiedName, Quote};

use super::Finder;
use crate::ddl::look_up;

/// One `SELECT` or statement.
pub(super) struct MentionScope {
    pub sources: Vec<MentionSource>,
    /// The aliases of the result columns, once other clauses may use them.
    pub aliases: Vec<Name>,
}

#[derive(Clone, Default)]
pub(super) struct MentionSource {
    pub name: Option<Name>,
    pub columns: Vec<String>,
    pub is_sought: bool,
    /// Whether it goes by the table's own name, and not by an alias.
    pub has_own_name: bool,
    /// Whether its columns are found only with the qualifier, as those of `NEW` are.
    pub qualified_only: bool,
}

impl MentionScope {
    pub fn of(sources: Vec<MentionSource>) -> MentionScope {
        MentionScope { sources, aliases: Vec::new() }
    }
}

impl MentionSource {
    /// One row of this source, under a name such as `NEW`.
    pub fn as_image(&self, name: &str) -> MentionSource {
        MentionSource { qualified_only: true, ..self.clone().aliased(Some(&Name::new(name))) }
    }

    pub fn aliased(self, alias: Option<&Name>) -> MentionSource {
        match alias {
            Some(alias) => MentionSource { name: Some(alias.clone()), has_own_name: false, ..self },
            None => self,
        }
    }

    pub fn answers_to(&self, qualifier: Option<&Name>) -> bool {
        qualifier.map_or(!self.qualified_only, |qualifier| self.name.as_ref() == Some(qualifier))
    }

    pub fn is_sought_by_name(&self) -> bool {
        self.is_sought && self.has_own_name
    }

    pub fn has(&self, column: &Name) -> bool {
        self.columns.iter().any(|name| column.is(name))
    }
}

impl Finder<'_> {
    pub(super) fn within<T>(
        &mut self,
        sources: Vec<MentionSource>,
        visit: impl FnOnce(&mut Self) -> T,
    ) -> T {
        self.scopes.push(MentionScope::of(sources));
        let result = visit(self);
        self.scopes.pop();
        result
    }

    pub(super) fn table(&mut self, table: &ast::NamedTable) -> MentionSource {
        self.named(&table.name).aliased(table.alias.as_ref())
    }

    /// A source that a query or statement uses by name.
    pub(super) fn named(&mut self, name: &QualifiedName) -> MentionSource {
        let mut common = self.common_tables.iter().rev().filter(|_| name.schema.is_none());
        if let Some((name, columns)) = common.find(|(common, _)| *common == name.name) {
            return MentionSource {
                name: Some(name.clone()),
                columns: columns.clone(),
                ..MentionSource::default()
            };
        }
        let source = self.stored(name);
        self.found.uses.extend(source.is_sought.then(|| name.name.clone()));
        source
    }

    /// A table, view or table function. One that is missing has no columns.
    pub(super) fn stored(&mut self, name: &QualifiedName) -> MentionSource {
        self.found.databases.extend(name.schema.clone());
        let home = Some(self.database).filter(|database| !database.is_temp());
        let schema = self.names.schema;
        let object = match home {
            Some(_) => schema.object(home, &name.name.text),
            None => look_up(schema, name, |database, name| schema.object(database, name)),
        };
        let is_it = |sought: &pleach_catalog::Table| {
            object.is_some_and(|it| {
                (it.database(), it.name()) == (sought.tree.database, &sought.name)
            })
        };
        MentionSource {
            name: Some(name.name.clone()),
            columns: self.sought.map_or(Vec::new(), |_| self.columns_of(object, &name.name)),
            is_sought: self.sought.is_some_and(is_it),
            has_own_name: true,
            qualified_only: false,
        }
    }

    fn columns_of(&self, object: Option<&Object>, name: &Name) -> Vec<String> {
        match object {
            Some(Object::Table(table)) => table.columns.iter().map(|it| it.name.clone()).collect(),
            Some(Object::View(view)) => {
                let name = self.names.schema.qualified_name(view.database, &name.text);
                let bound = Request::new(&self.names).object(&name);
                bound.into_iter().flat_map(|it| it.columns).map(|column| column.name).collect()
            }
            Some(Object::Virtual(_)) | None => {
                let table = self.names.modules.find(object, &name.text).ok().flatten();
                table.iter().flat_map(|it| &it.table.columns).map(|it| it.name.clone()).collect()
            }
        }
    }

    /// Notes what a column reference mentions, and says whether it is a column or alias at all.
    pub(super) fn resolve(&mut self, reference: &ast::ColumnRef) -> bool {
        let (qualifier, column) = (reference.table.as_ref(), &reference.column);
        for scope in self.scopes.iter().rev() {
            let mut sources = scope.sources.iter().filter(|source| source.answers_to(qualifier));
            let declared = sources.clone().find(|source| source.has(column));
            if let Some(source) =
                declared.or(sources.next().filter(|_| is_rowid_name(&column.text)))
            {
                self.found.uses.extend(qualifier.filter(|_| source.is_sought_by_name()).cloned());
                self.found.read.extend(source.is_sought.then(|| column.clone()));
                return true;
            }
            if qualifier.is_none() && scope.aliases.contains(column) {
                return true;
            }
        }
        false
    }

    pub(super) fn column(&mut self, reference: &ast::ColumnRef) {
        let may_be_string = reference.table.is_none() && reference.column.quote == Quote::Double;
        if !self.resolve(reference) && may_be_string {
            self.found.strings.push(reference.column.clone());
        }
    }
}
