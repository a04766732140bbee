//! The clauses that most statements share: FROM with its joins, the select list, ORDER BY and LIMIT.

use super::column::{Column, Purpose};
use super::schema::{AppTable, Link};
use super::{Defined, StatementWriter, definition};
use crate::generate::QUALIFIER;
use crate::text;

/// Statements start more often from the large tables. These are numbers of tables.
const STARTS: [usize; 12] = [2, 2, 3, 4, 4, 4, 4, 5, 5, 5, 7, 8];

/// A table in a FROM clause.
#[derive(Clone)]
pub struct Source<'a> {
    pub table: &'a AppTable,
    pub alias: String,
    /// The row from which conditions take their values, so that together they match at least one.
    pub row: u64,
}

impl Source<'_> {
    pub fn qualify(&self, sql: &str) -> String {
        sql.replace(QUALIFIER, &format!("{}.", self.alias))
    }

    pub fn named(&self, column: &Column) -> String {
        format!("{}.{}", self.alias, column.name)
    }

    pub fn term(&self, column: &Column) -> String {
        self.qualify(&column.term)
    }

    pub fn number(&self, column: &Column) -> u64 {
        column.number(self.row, self.table.rows)
    }

    pub fn key(&self) -> Vec<String> {
        self.table.key().iter().map(|column| self.named(column)).collect()
    }

    pub fn aliased(&self) -> String {
        format!("{} {}", self.table.name, self.alias)
    }
}

/// A FROM clause. Each of its rows is one of `root`, unless there is a `child`.
pub struct Scope<'a> {
    pub from: String,
    pub root: Source<'a>,
    pub parents: Vec<Source<'a>>,
    pub child: Option<Source<'a>>,
}

impl<'a> Scope<'a> {
    pub fn of(root: Source<'a>) -> Self {
        Self { from: root.aliased(), root, parents: Vec::new(), child: None }
    }

    pub fn sources(&self) -> Vec<Source<'a>> {
        [&self.root].into_iter().chain(&self.parents).chain(&self.child).cloned().collect()
    }
}

impl<'a> StatementWriter<'a> {
    pub(super) fn source(&mut self, table: &'a AppTable) -> Source<'a> {
        self.aliases += 1;
        let alias = format!("{}{}", &table.name[..1], self.aliases);
        // Half of what a program reads is recent.
        let oldest = if self.values.bool() { table.rows - table.rows.div_ceil(20) } else { 0 };
        Source { table, alias, row: self.values.u64(oldest..table.rows) }
    }

    pub(super) fn any_source(&mut self) -> Source<'a> {
        let table = &self.tables[self.pick(&STARTS)];
        self.source(table)
    }

    pub(super) fn column(&mut self, source: &Source<'a>, purposes: &[Purpose]) -> &'a Column {
        self.pick(&source.table.having(purposes))
    }

    pub(super) fn link_where(&mut self, suits: impl Fn(&Link<'a>) -> bool) -> Option<Link<'a>> {
        self.random.choice(self.links.iter().copied().filter(suits).collect::<Vec<_>>())
    }

    /// A table that `source` refers to, at the row that its row refers to, and the column that does so.
    pub(super) fn parent_of(&mut self, source: &Source<'a>) -> Option<(Source<'a>, String)> {
        let link = self.link_where(|link| link.child.name == source.table.name)?;
        let row = source.number(link.column) - link.column.numbers.start;
        Some((Source { row, ..self.source(link.parent) }, source.named(link.column)))
    }

    /// A table that refers to `source`, and the column that does so.
    pub(super) fn child_of(&mut self, source: &Source<'a>) -> Option<(Source<'a>, String)> {
        let link = self.link_where(|link| link.parent.name == source.table.name)?;
        let child = self.source(link.child);
        let reference = child.named(link.column);
        Some((child, reference))
    }

    /// A table or a view of it, often joined to tables that it refers to.
    pub(super) fn scope_at(&mut self, root: Source<'a>) -> Scope<'a> {
        let mut scope = Scope::of(root);
        if self.chance(15) {
            let Source { table, alias, .. } = &scope.root;
            let view = self.pick(&definition::views_of(table, self.tables));
            scope.from = format!("{} {alias}", text::reducible(table.name, &view));
        }
        for _ in 0..self.pick(&[0, 0, 0, 1, 1, 1, 2, 2, 3, 4]) {
            let from = self.pick(&scope.sources());
            self.join_parent(&mut scope, &from);
        }
        scope
    }

    /// Joins a table that `source` refers to, unless the scope has that join already.
    pub(super) fn join_parent(&mut self, scope: &mut Scope<'a>, source: &Source<'a>) {
        if let Some((parent, reference)) = self.parent_of(source)
            && !scope.from.contains(&reference)
        {
            scope.from += &self.join(&parent, &format!("{}.id = {reference}", parent.alias));
            scope.parents.push(parent);
        }
    }

    pub(super) fn scope(&mut self) -> Scope<'a> {
        let root = self.any_source();
        self.scope_at(root)
    }

    /// A scope that, `percent` times in a hundred, also joins a table that refers to its root.
    pub(super) fn scope_with_child(&mut self, percent: u32) -> Scope<'a> {
        let mut scope = self.scope();
        if self.chance(percent)
            && let Some((child, reference)) = self.child_of(&scope.root)
        {
            scope.from += &self.join(&child, &format!("{reference} = {}.id", scope.root.alias));
            if self.chance(50) {
                self.join_parent(&mut scope, &child);
            }
            scope.child = Some(child);
        }
        scope
    }

    pub(super) fn join(&mut self, source: &Source<'a>, on: &str) -> String {
        let left = self.perhaps(40, " LEFT");
        let filter = format!(" AND {}", self.filter(source));
        let filter = self.perhaps(15, &filter);
        text::optional(&format!("{left} JOIN {} ON {on}{filter}", source.aliased()))
    }

    pub(super) fn select_list(&mut self, scope: &Scope<'a>) -> String {
        let mut items = vec![scope.root.key().remove(0)];
        for source in scope.sources() {
            if self.chance(25) {
                items.push(format!("{}.*", source.alias));
                continue;
            }
            for _ in 0..self.random.usize(1..=3) {
                items.push(
                    source.named(
                        &source.table.columns[self.random.usize(..source.table.columns.len())],
                    ),
                );
            }
        }
        while self.chance(20) {
            items.push(self.scalar(&scope.root));
        }
        text::list(items)
    }

    /// An ORDER BY clause, and what it defines of the rows under a LIMIT.
    pub(super) fn order_by(
        &mut self,
        scope: &Scope<'a>,
        indexed: Option<&'a Column>,
    ) -> (String, Defined) {
        let root = &scope.root;
        let sortable = [Purpose::Created, Purpose::Time, Purpose::Amount, Purpose::Name];
        let (source, column) = match (self.random.u32(..100), indexed) {
            (0..60, Some(column)) => (root.clone(), column),
            (0..25, None) => (root.clone(), self.column(root, &[Purpose::Created])),
            (25..45, None) => (root.clone(), &root.table.columns[0]),
            (45..80, _) if !root.table.indexes.is_empty() => {
                (root.clone(), &root.table.columns[self.pick(&root.table.indexes).columns[0]])
            }
            _ => {
                let source = self.pick(&scope.sources());
                let column = self.column(&source, &sortable);
                (source, column)
            }
        };
        let direction = self.perhaps(55, " DESC");
        let nulls = self.pick(&[" NULLS FIRST", " NULLS LAST"]);
        let nulls = self.perhaps(if column.null_percent > 0 { 40 } else { 0 }, nulls);
        let mut terms = vec![format!("{}{direction}{nulls}", source.term(column))];
        if self.chance(8) {
            // Rows that are pinned, or that match better, come first.
            terms.insert(0, format!("({}) DESC", self.filter(root)));
        }
        let is_total = scope.child.is_none()
            && source.alias == root.alias
            && matches!(column.purpose, Purpose::Key | Purpose::Code | Purpose::Created);
        let breaks_ties = !is_total && self.chance(70);
        if breaks_ties {
            let direction = if self.chance(75) { direction } else { String::new() };
            let keys = [root].into_iter().chain(&scope.child).flat_map(Source::key);
            terms.extend(keys.map(|key| format!("{key}{direction}")));
        }
        let defined =
            if is_total || breaks_ties { Defined::RowsInOrder } else { Defined::RowCount };
        (text::optional(&format!(" ORDER BY {}", text::list(terms))), defined)
    }

    /// The shrinker never drops a LIMIT, since a page without one is another kind of statement.
    pub(super) fn limit(&mut self) -> String {
        format!(" LIMIT {}", self.pick(&[1, 10, 20, 20, 50, 100]))
    }
}
