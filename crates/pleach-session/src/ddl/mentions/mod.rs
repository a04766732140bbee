//! Finds where the text of a stored object mentions a table and its columns.
//!
//! `ALTER TABLE` needs the places, to write new names there. The binder cannot tell them: it skips
//! what a statement never uses and stops at the first name that is missing. So this walk follows
//! the same rules of scope, knows only names, and never fails.

mod query;
mod scope;

use pleach_catalog::{DatabaseId, Table};
use pleach_runtime::host::Names;
use pleach_sql::ast::{
    self, ColumnConstraintKind, Expr, InSet, Name, TableConstraintKind, TriggerEvent, TriggerStep,
    UpsertAction, walk,
};

use scope::{MentionScope, MentionSource};

/// Names in one text, each with its place there.
#[derive(Default)]
pub(super) struct Mentions {
    /// The table as the object's subject: what it defines, indexes or fires on.
    pub subject: Vec<Name>,
    /// The table as the parent of a foreign key.
    pub parent: Vec<Name>,
    /// The table in a query, a statement or a qualified column.
    pub uses: Vec<Name>,
    /// Its columns where they are declared, listed or assigned to.
    pub listed: Vec<Name>,
    /// Its columns where they are read.
    pub read: Vec<Name>,
    /// Its columns that a `USING` clause pairs with another table's.
    pub using: Vec<Name>,
    /// Its columns that a `NATURAL JOIN` pairs with another table's. These do not appear in the
    /// text.
    pub natural: Vec<Name>,
    /// Strings in double quotes, which would become columns if one took their name.
    pub strings: Vec<Name>,
    /// The databases that any table is qualified with.
    pub databases: Vec<Name>,
}

pub(super) struct Finder<'a> {
    names: Names<'a>,
    /// Where the text is stored.
    database: DatabaseId,
    sought: Option<&'a Table>,
    /// Outermost first.
    scopes: Vec<MentionScope>,
    /// The common tables in scope, innermost last, with their columns.
    common_tables: Vec<(Name, Vec<String>)>,
    found: Mentions,
}

impl<'a> Finder<'a> {
    pub fn new(names: Names<'a>, database: DatabaseId, sought: Option<&'a Table>) -> Finder<'a> {
        let (scopes, common_tables, found) = (Vec::new(), Vec::new(), Mentions::default());
        Finder { names, database, sought, scopes, common_tables, found }
    }

    pub fn in_table(mut self, name: &Name, definition: &ast::TableDefinition) -> Mentions {
        let own = self.enter_subject(name);
        for column in &definition.columns {
            self.list(own, [&column.name]);
            for constraint in &column.constraints {
                match &constraint.kind {
                    ColumnConstraintKind::Check(value)
                    | ColumnConstraintKind::Generated { value, .. } => self.expr(&value.expr),
                    ColumnConstraintKind::References(key) => self.foreign_key(key),
                    _ => {}
                }
            }
        }
        for constraint in &definition.constraints {
            match &constraint.kind {
                TableConstraintKind::PrimaryKey { columns, .. }
                | TableConstraintKind::Unique { columns, .. } => self.key(columns),
                TableConstraintKind::Check(check) => self.expr(&check.expr),
                TableConstraintKind::ForeignKey { columns, references } => {
                    self.list(own, columns);
                    self.foreign_key(references);
                }
            }
        }
        self.found
    }

    pub fn in_index(mut self, index: &ast::CreateIndex) -> Mentions {
        let own = self.enter_subject(&index.table);
        self.key(&index.columns);
        self.list(own, &index.include);
        self.exprs(&index.filter);
        self.found
    }

    pub fn in_view(mut self, query: &ast::Query) -> Mentions {
        self.query(query);
        self.found
    }

    pub fn in_trigger(mut self, trigger: &ast::CreateTrigger) -> Mentions {
        let subject = self.stored(&trigger.table);
        if subject.is_sought {
            self.found.subject.push(trigger.table.name.clone());
        }
        if let TriggerEvent::Update(columns) = &trigger.event {
            self.list(subject.is_sought, columns);
        }
        self.scopes.push(MentionScope::of(vec![subject.as_image("old"), subject.as_image("new")]));
        self.exprs(&trigger.when);
        for step in &trigger.body {
            match step {
                TriggerStep::Query(query) => drop(self.query(query)),
                TriggerStep::Insert(insert) => self.insert(insert),
                TriggerStep::Update(update) => self.update(update),
                TriggerStep::Delete(delete) => {
                    let target = self.table(&delete.table);
                    self.within(vec![target], |finder| finder.exprs(&delete.filter));
                }
            }
        }
        self.found
    }

    /// Brings the table that the text is about into scope, and says whether it is the one sought.
    fn enter_subject(&mut self, name: &Name) -> bool {
        let schema = Some(Name::new(self.names.schema.database_name(self.database)));
        let subject = self.stored(&ast::QualifiedName { schema, name: name.clone() });
        let is_sought = subject.is_sought;
        self.found.subject.extend(is_sought.then(|| name.clone()));
        self.scopes.push(MentionScope::of(vec![subject]));
        is_sought
    }

    fn list<'n>(&mut self, of_sought: bool, columns: impl IntoIterator<Item = &'n Name>) {
        self.found.listed.extend(columns.into_iter().filter(|_| of_sought).cloned());
    }

    fn key(&mut self, columns: &[ast::IndexedColumn]) {
        self.exprs(columns.iter().map(|column| &column.expr));
    }

    fn foreign_key(&mut self, key: &ast::ForeignKey) {
        let is_parent = |it: &Table| it.tree.database == self.database && key.table.is(&it.name);
        if self.sought.is_some_and(is_parent) {
            self.found.parent.push(key.table.clone());
            self.list(true, &key.columns);
        }
    }

    fn insert(&mut self, insert: &ast::Insert) {
        if let ast::InsertSource::Query(query) = &insert.source {
            self.query(query);
        }
        let target = self.table(&insert.table);
        let is_sought = target.is_sought;
        self.list(is_sought, &insert.columns);
        self.within(vec![target.as_image("excluded"), target], |finder| {
            for upsert in &insert.upserts {
                if let Some(conflict) = &upsert.target {
                    finder.key(&conflict.columns);
                    finder.exprs(&conflict.filter);
                }
                if let UpsertAction::Update { assignments, filter } = &upsert.action {
                    finder.assignments(is_sought, assignments);
                    finder.exprs(filter);
                }
            }
        });
    }

    fn update(&mut self, update: &ast::Update) {
        let target = self.table(&update.table);
        let is_sought = target.is_sought;
        self.within(vec![target], |finder| {
            if let Some(from) = &update.from {
                finder.add_sources(from);
                finder.join_conditions(from);
            }
            finder.assignments(is_sought, &update.assignments);
            finder.exprs(&update.filter);
        });
    }

    fn assignments(&mut self, to_sought: bool, assignments: &[ast::Assignment]) {
        for assignment in assignments {
            self.list(to_sought, &assignment.columns);
            self.expr(&assignment.value);
        }
    }

    fn exprs<'e>(&mut self, exprs: impl IntoIterator<Item = &'e Expr>) {
        exprs.into_iter().for_each(|expr| self.expr(expr));
    }

    fn expr(&mut self, expr: &Expr) {
        walk::any(expr, &mut |part| {
            match part {
                Expr::Column(reference) => self.column(reference),
                Expr::Subquery(query)
                | Expr::Exists(query)
                | Expr::In { set: InSet::Query(query), .. } => drop(self.query(query)),
                Expr::In { set: InSet::Table { name, .. }, .. } => drop(self.named(name)),
                _ => {}
            }
            false
        });
    }
}
