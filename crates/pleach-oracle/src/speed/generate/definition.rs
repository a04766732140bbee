//! The SQL that creates an application's tables, indexes, views and triggers.

use super::column::{Column, Purpose};
use super::schema::{ARCHIVE, ARCHIVED, AppIndex, AppTable, Link, links};
use crate::generate::QUALIFIER;

/// The tables that triggers watch.
const WATCHED: [&str; 2] = ["event", "person"];

pub fn create_table(table: &AppTable, tables: &[AppTable]) -> String {
    let define = |column: &Column| {
        let not_null = if column.null_percent == 0 { " NOT NULL" } else { "" };
        let action = if column.null_percent == 0 { "CASCADE" } else { "SET NULL" };
        let reference = match column.purpose {
            Purpose::Reference(parent) => {
                format!(" REFERENCES {} ON DELETE {action}", tables[parent].name)
            }
            _ => String::new(),
        };
        format!("{} {}{not_null}{reference}", column.name, column.declared_type())
    };
    format!(
        "CREATE TABLE {}({}, PRIMARY KEY ({})){}",
        table.name,
        table.columns.iter().map(define).collect::<Vec<_>>().join(", "),
        names(table.key()),
        if table.without_rowid { " WITHOUT ROWID" } else { "" }
    )
}

pub fn names(columns: &[Column]) -> String {
    columns.iter().map(|column| column.name.as_str()).collect::<Vec<_>>().join(", ")
}

/// What is created once the tables have their rows.
pub fn after_loading(tables: &[AppTable]) -> Vec<String> {
    let mut statements =
        vec!["CREATE TABLE audit(id INTEGER PRIMARY KEY, subject, was, became)".to_owned()];
    for table in tables {
        statements.extend(table.indexes.iter().map(|index| create_index(table, index)));
        let name = table.name;
        statements
            .push(format!("CREATE VIEW live_{name} AS SELECT * FROM {name} WHERE deleted IS NULL"));
    }
    let (current, archive) = (tables[ARCHIVED].name, tables[ARCHIVE].name);
    statements.push(format!(
        "CREATE VIEW any_{current} AS SELECT * FROM {current} UNION ALL SELECT * FROM {archive}"
    ));
    let mut described = Vec::new();
    for link in links(tables) {
        statements.push(format!("CREATE VIEW {} AS {}", totals_view(link), totals(link)));
        if !described.contains(&link.child.name) {
            described.push(link.child.name);
            statements.extend(on_first_link(link));
        }
    }
    statements
}

/// The views that have all the columns of `table`.
pub fn views_of(table: &AppTable, tables: &[AppTable]) -> Vec<String> {
    let has_parent = links(tables).iter().any(|link| link.child.name == table.name);
    let prefixes =
        [("live", true), ("full", has_parent), ("any", table.name == tables[ARCHIVED].name)];
    let existing = prefixes.into_iter().filter(|(_, exists)| *exists);
    existing.map(|(prefix, _)| format!("{prefix}_{}", table.name)).collect()
}

pub fn totals_view(link: Link<'_>) -> String {
    format!("{}_by_{}", link.child.name, link.column.name)
}

/// A query with one row for each parent that has children.
pub fn totals(Link { child, column, .. }: Link<'_>) -> String {
    format!(
        "SELECT {0} AS owner, count(*) AS n, sum(amount) AS total, max(created) AS latest FROM {1} GROUP BY {0}",
        column.name, child.name
    )
}

fn on_first_link(Link { child, column, parent }: Link<'_>) -> Vec<String> {
    let (child, column, parent) = (child.name, &column.name, parent.name);
    let mut statements = vec![format!(
        "CREATE VIEW full_{child} AS SELECT c.*, p.name AS parent_name FROM {child} c LEFT JOIN {parent} p ON p.id = c.{column}"
    )];
    if WATCHED.contains(&child) {
        let touch = |change: &str, row: &str| {
            format!(
                "CREATE TRIGGER {child}_{change} AFTER {change} ON {child} BEGIN UPDATE {parent} SET version = version + 1 WHERE id = {row}.{column}; END"
            )
        };
        let audit = format!(
            "CREATE TRIGGER {child}_audit AFTER UPDATE OF status ON {child} WHEN new.status <> old.status BEGIN INSERT INTO audit(subject, was, became) VALUES (new.id, old.status, new.status); END"
        );
        statements.extend([touch("insert", "new"), touch("delete", "old"), audit]);
    }
    statements
}

fn create_index(table: &AppTable, index: &AppIndex) -> String {
    let first = &table.columns[index.columns[0]];
    let unique = if first.purpose == Purpose::Code { "UNIQUE " } else { "" };
    format!(
        "CREATE {unique}INDEX {0}_{1} ON {0}{2}",
        table.name,
        first.name,
        index_terms(table, index)
    )
}

fn index_terms(table: &AppTable, index: &AppIndex) -> String {
    let terms: Vec<_> = index.columns.iter().map(|&at| table.columns[at].term.as_str()).collect();
    let direction = if index.last_descends { " DESC" } else { "" };
    let condition = index.condition.as_ref().map(|condition| format!(" WHERE {condition}"));
    format!("({}{direction}){}", terms.join(", "), condition.unwrap_or_default())
        .replace(QUALIFIER, "")
}

/// One line on a table, with what a reader of plans needs.
pub fn summary(table: &AppTable) -> String {
    let indexes: Vec<_> = table.indexes.iter().map(|index| index_terms(table, index)).collect();
    format!(
        "{}: {} rows of {} columns, {} key ({}){}; indexes {}",
        table.name,
        table.rows,
        table.columns.len(),
        table.columns[0].declared_type(),
        names(table.key()),
        if table.without_rowid { " WITHOUT ROWID" } else { "" },
        indexes.join(", ")
    )
}
