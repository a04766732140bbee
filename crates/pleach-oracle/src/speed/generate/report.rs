//! Queries that sum rows up: aggregates, groups and windows.

use super::column::{Notation, Purpose};
use super::schema::Link;
use super::scope::{Scope, Source};
use super::{Defined, StatementWriter, Written, definition};
use crate::text;

impl<'a> StatementWriter<'a> {
    pub(super) fn group_term(&mut self, source: &Source<'a>) -> String {
        let created = self.column(source, &[Purpose::Created]);
        match (self.random.u32(..10), created.notation) {
            (0, Notation::Timestamp) => format!("date({})", source.named(created)),
            (0, _) => format!("{} / 86400", source.named(created)),
            (1..5, _) if let Some((_, reference)) = self.parent_of(source) => reference,
            _ => source.term(self.column(source, &[Purpose::Category])),
        }
    }

    fn aggregates(&mut self, source: &Source<'a>) -> String {
        let alias = &source.alias;
        let count = self.pick(&[1, 1, 2, 3]);
        let aggregate = |_| match self.random.u32(..10) {
            0..4 => "count(*)".to_owned(),
            4..6 => format!("{}({alias}.amount)", self.pick(&["sum", "avg"])),
            6 => format!("max({alias}.created)"),
            7 => format!("count(DISTINCT {})", self.group_term(source)),
            8 => format!("count(*) FILTER (WHERE {})", self.filter(source)),
            _ => format!("sum(CASE WHEN {} THEN {alias}.amount ELSE 0 END)", self.filter(source)),
        };
        text::list((0..count).map(aggregate))
    }

    /// A foreign key whose parent is not one of the smallest tables, with a source for the parent.
    fn family(&mut self) -> (Link<'a>, Source<'a>) {
        let smallest = self.tables[0].name;
        let link = self.link_where(|link| link.parent.name != smallest).unwrap_or(self.links[0]);
        (link, self.source(link.parent))
    }
}

pub fn total(writer: &mut StatementWriter<'_>) -> Written {
    let scope = writer.scope_with_child(20);
    if writer.chance(25) {
        // An ORM counts the rows of a page's query by wrapping it.
        let (distinct, list) = (writer.perhaps(30, "DISTINCT "), writer.select_list(&scope));
        return (
            format!(
                "SELECT count(*) FROM (SELECT {distinct}{list} {})",
                writer.rows_of(&scope, 35)
            ),
            Defined::Rows,
        );
    }
    let summed = writer.pick(&scope.sources());
    (format!("SELECT {} {}", writer.aggregates(&summed), writer.rows_of(&scope, 25)), Defined::Rows)
}

pub fn extreme(writer: &mut StatementWriter<'_>) -> Written {
    let scope = writer.scope();
    let root = &scope.root;
    let (column, first) = match writer.random.choice(&root.table.indexes) {
        Some(index) if writer.chance(75) => {
            let seek = (index.columns.len() > 1).then(|| writer.through(root, index).sql);
            (&root.table.columns[index.columns[index.columns.len() - 1]], seek)
        }
        _ => (&root.table.columns[0], writer.random.bool().then(|| writer.narrow(&scope).sql)),
    };
    let (term, [one, other]) = (root.term(column), writer.pick(&[["min", "max"], ["max", "min"]]));
    let list = format!("{one}({term}){}", writer.perhaps(15, &format!(", {other}({term})")));
    (
        format!("SELECT {list} FROM {}{}", scope.from, writer.where_clause(&scope, first)),
        Defined::Rows,
    )
}

pub fn groups(writer: &mut StatementWriter<'_>) -> Written {
    let scope = writer.scope_with_child(20);
    let grouped = writer.pick(&scope.sources());
    let (term, aggregates) = (writer.group_term(&grouped), writer.aggregates(&scope.root));
    let (rows, having) = (writer.rows_of(&scope, 20), writer.perhaps(20, " HAVING count(*) > 1"));
    let query = format!("SELECT {term}, {aggregates} {rows} GROUP BY 1{having}");
    if writer.random.bool() {
        return (query, Defined::Rows);
    }
    let order = format!(" ORDER BY {}", writer.pick(&["1", "1 DESC", "2 DESC, 1"]));
    (query + &text::optional(&order) + &writer.limit(), Defined::RowsInOrder)
}

/// Parents with aggregates of their children, as an ORM annotates them.
pub fn children_counted(writer: &mut StatementWriter<'_>) -> Written {
    let (link, parent) = writer.family();
    let (child, alias) = (writer.source(link.child), parent.alias.clone());
    let mut scope = Scope::of(parent);
    scope.from += &writer.join(&child, &format!("{} = {alias}.id", child.named(link.column)));
    let list = text::reducible(
        &format!("{alias}.id"),
        &format!("{alias}.id, {alias}.name, {alias}.created"),
    );
    let (aggregates, rows) = (writer.aggregates(&child), writer.rows_of(&scope, 25));
    let order = writer.pick(&["@id", "@created DESC", "@name, @id", "count(*) DESC, @id"]);
    let order = text::optional(&format!(" ORDER BY {}", scope.root.qualify(order)));
    (
        format!("SELECT {list}, {aggregates} {rows} GROUP BY {alias}.id{order}{}", writer.limit()),
        Defined::RowsInOrder,
    )
}

/// Parents joined to a grouped view or subquery.
pub fn totals_joined(writer: &mut StatementWriter<'_>) -> Written {
    let (link, parent) = writer.family();
    let view = definition::totals_view(link);
    if writer.chance(15) {
        let owner = writer.value(link.column, parent.number(&link.parent.columns[0]));
        return (format!("SELECT * FROM {view} WHERE owner = {owner}"), Defined::Rows);
    }
    let totals =
        if writer.random.bool() { view } else { format!("({})", definition::totals(link)) };
    let mut scope = Scope::of(parent);
    let left = writer.perhaps(60, " LEFT");
    scope.from += &format!("{left} JOIN {totals} totals ON totals.owner = {}.id", scope.root.alias);
    let list =
        text::list(["totals.n".to_owned(), "totals.latest".to_owned(), writer.select_list(&scope)]);
    let (rows, (order, defined)) = (writer.rows_of(&scope, 15), writer.order_by(&scope, None));
    (format!("SELECT {list} {rows}{order}{}", writer.limit()), defined)
}

/// The newest child of each of some parents, in the ways that people write that.
pub fn latest_of_each(writer: &mut StatementWriter<'_>) -> Written {
    let (link, parent) = writer.family();
    let (table, reference, owners) = (link.child.name, &link.column.name, writer.seek(&parent).sql);
    let (aliased, key) = (parent.aliased(), format!("{}.id", parent.alias));
    let joined = format!(
        "SELECT {key}, c.created, c.status FROM {aliased} JOIN {table} c ON c.{reference} = {key}"
    );
    let (chosen, siblings) = (
        format!("{reference} IN (SELECT id FROM {aliased} WHERE {owners})"),
        format!("s.{reference} = c.{reference}"),
    );
    let later = format!("{siblings} AND s.created > c.created");
    let sql = match writer.random.u32(..5) {
        0 => format!(
            "{joined} WHERE {owners} AND c.created = (SELECT max(s.created) FROM {table} s WHERE {siblings})"
        ),
        1 => format!(
            "{joined} WHERE {owners} AND NOT EXISTS (SELECT 1 FROM {table} s WHERE {later})"
        ),
        2 => {
            format!("{joined} LEFT JOIN {table} s ON {later} WHERE {owners} AND s.created IS NULL")
        }
        3 => format!(
            "SELECT {reference}, max(created), status FROM {table} WHERE {chosen} GROUP BY {reference}"
        ),
        _ => format!(
            "SELECT * FROM (SELECT {reference}, created, status, row_number() OVER (PARTITION BY {reference} \
             ORDER BY created DESC) AS place FROM {table} WHERE {chosen}) WHERE place = 1"
        ),
    };
    (sql, Defined::Rows)
}

pub fn window(writer: &mut StatementWriter<'_>) -> Written {
    let scope = writer.scope();
    let partition = format!("PARTITION BY {} ", writer.group_term(&scope.root));
    let over = format!("{}ORDER BY @created", writer.perhaps(50, &partition));
    let call = match writer.random.u32(..6) {
        0 => "count(*) OVER ()".to_owned(),
        1 => "rank() OVER (ORDER BY @amount DESC)".to_owned(),
        2 => format!("row_number() OVER ({over})"),
        3 => format!("lag(@amount) OVER ({over})"),
        4 => format!("sum(@amount) OVER ({over})"),
        _ => format!("avg(@amount) OVER ({over} ROWS 6 PRECEDING)"),
    };
    let list = text::list([scope.root.qualify(&call), writer.select_list(&scope)]);
    let query = format!("SELECT {list} {}", writer.rows_of(&scope, 0));
    match writer.random.bool() {
        true => (query, Defined::Rows),
        false => (
            query + &scope.root.qualify(" ORDER BY @created") + &writer.limit(),
            Defined::RowsInOrder,
        ),
    }
}
