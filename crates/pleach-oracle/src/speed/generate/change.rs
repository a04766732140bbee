//! INSERT, UPDATE and DELETE. Each is rolled back, so all meet the data as it was loaded.

use super::column::{Column, Purpose};
use super::schema::{ARCHIVE, ARCHIVED};
use super::scope::{Scope, Source};
use super::{Defined, StatementWriter, Written, definition};
use crate::text;

#[derive(Clone, Copy, PartialEq)]
enum Keys {
    New,
    Existing,
}

impl<'a> StatementWriter<'a> {
    /// A VALUES clause with copies of some of the table's rows. In a table keyed by references, all keys exist.
    fn values(&mut self, source: &Source<'a>, keys: Keys) -> String {
        let (table, count) = (source.table, self.pick(&[1, 1, 1, 5, 50]));
        let row = |row: u64| {
            let value = |column: &Column| match column.purpose {
                Purpose::Key | Purpose::Code if keys == Keys::New => {
                    column.literal(column.numbers.end + row)
                }
                _ => column.stored(row, table.rows),
            };
            let values: Vec<_> =
                table.columns.iter().map(|column| (self.mark)(&value(column))).collect();
            format!("({})", values.join(", "))
        };
        let others: String = (source.row + 1..table.rows)
            .take(count - 1)
            .map(|at| format!(", {}", row(at)))
            .collect();
        format!("VALUES {}{}", row(source.row), text::optional(&others))
    }

    /// The WHERE clause of an UPDATE or a DELETE.
    fn targets(&mut self, target: &Source<'a>) -> String {
        match self.random.u32(..10) {
            0..3 => format!(" WHERE {}", self.by_key(target)),
            3..5 => {
                // A batch of the oldest rows, as a queue or a clean-up takes them.
                let inner = self.source(target.table);
                let inner = self.scope_at(inner);
                let (keys, alias) = (inner.root.key().join(", "), &inner.root.alias);
                let batch = format!(
                    "SELECT {keys} {} ORDER BY {alias}.created{}",
                    self.rows_of(&inner, 40),
                    self.limit()
                );
                format!(" WHERE ({}) IN ({batch})", target.key().join(", "))
            }
            _ => {
                let scope = Scope::of(target.clone());
                let first = self.narrow(&scope).sql;
                self.where_clause(&scope, Some(first))
            }
        }
    }

    fn assignments(&mut self, target: &Source<'a>) -> String {
        let column = self.column(
            target,
            &[Purpose::Category, Purpose::Time, Purpose::Amount, Purpose::Name, Purpose::Prose],
        );
        let number = self.values.u64(column.numbers.clone());
        let mut assignments = vec!["version = version + 1".to_owned()];
        assignments.extend(
            self.chance(80)
                .then(|| format!("{} = {}", column.name, (self.mark)(&column.literal(number)))),
        );
        if column.purpose != Purpose::Amount && self.chance(25) {
            assignments.push(format!("amount = coalesce({}, 0)", self.scalar(target)));
        }
        text::list(assignments)
    }

    fn returning(&mut self, target: &Source<'a>) -> String {
        self.perhaps(20, &format!(" RETURNING {}", definition::names(target.table.key())))
    }
}

pub fn insert(writer: &mut StatementWriter<'_>) -> Written {
    if writer.chance(30) {
        let root = writer.source(&writer.tables[ARCHIVED]);
        let (archive, scope) = (writer.tables[ARCHIVE].name, Scope::of(root));
        return (
            format!("INSERT INTO {archive} SELECT * {}", writer.rows_of(&scope, 0)),
            Defined::Changes,
        );
    }
    let target = writer.any_source();
    let ignore = if target.table.columns[0].purpose == Purpose::Key { "" } else { " OR IGNORE" };
    let (values, returning) = (writer.values(&target, Keys::New), writer.returning(&target));
    (format!("INSERT{ignore} INTO {} {values}{returning}", target.table.name), Defined::Changes)
}

pub fn upsert(writer: &mut StatementWriter<'_>) -> Written {
    let target = writer.any_source();
    let keys = writer.pick(&[Keys::New, Keys::Existing, Keys::Existing]);
    let (name, values) = (target.table.name, writer.values(&target, keys));
    if writer.chance(20) {
        return (format!("INSERT OR REPLACE INTO {name} {values}"), Defined::Changes);
    }
    let conflict = match target.table.having(&[Purpose::Code]).first() {
        Some(code) if writer.chance(40) => code.name.clone(),
        _ => definition::names(target.table.key()),
    };
    let action = writer.pick(&[
        "NOTHING",
        "UPDATE SET amount = amount + excluded.amount",
        "UPDATE SET status = excluded.status, due = excluded.created, version = version + 1",
        "UPDATE SET due = excluded.created WHERE due IS NOT excluded.created",
    ]);
    (
        format!(
            "INSERT INTO {name} {values} ON CONFLICT ({conflict}) DO {action}{}",
            writer.returning(&target)
        ),
        Defined::Changes,
    )
}

pub fn update(writer: &mut StatementWriter<'_>) -> Written {
    let target = writer.any_source();
    let head = format!("UPDATE {} AS {} SET", target.table.name, target.alias);
    let sql = match writer.parent_of(&target).filter(|_| writer.chance(15)) {
        Some((parent, reference)) => {
            let (owners, alias) = (writer.seek(&parent).sql, &parent.alias);
            format!(
                "{head} amount = {alias}.amount FROM {} WHERE {alias}.id = {reference} AND {owners}",
                parent.aliased()
            )
        }
        None => format!(
            "{head} {}{}{}",
            writer.assignments(&target),
            writer.targets(&target),
            writer.returning(&target)
        ),
    };
    (sql, Defined::Changes)
}

pub fn delete(writer: &mut StatementWriter<'_>) -> Written {
    let target = writer.any_source();
    // A row of the smaller tables takes thousands with it, so programs delete those one at a time.
    let is_small = target.table.rows < writer.tables[ARCHIVE].rows / 2;
    let targets = if is_small {
        format!(" WHERE {}", writer.by_key(&target))
    } else {
        writer.targets(&target)
    };
    (
        format!(
            "DELETE FROM {} AS {}{targets}{}",
            target.table.name,
            target.alias,
            writer.returning(&target)
        ),
        Defined::Changes,
    )
}
