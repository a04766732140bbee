//! INSERT, UPDATE and DELETE, alone and in transactions.

use super::CaseGenerator;
use super::model::{ColumnRole, FromScope, GenColumn, GenTable, ValueSet};
use super::schema::LOG;
use crate::case::StepKind;
use crate::{Feature, text};

/// Keys stay small enough to be summed exactly.
const LARGEST_KEY_SHIFT: u64 = 1 << 30;

/// Whether the change is going to be rolled back, so that it may as well ruin the table.
#[derive(Clone, Copy, PartialEq)]
enum Fate {
    Kept,
    Undone,
}

impl CaseGenerator<'_> {
    pub(super) fn changes(&mut self) {
        let table = self.any_table();
        if self.chance(30) {
            self.switch_techniques();
        }
        match self.random.u32(..10) {
            0..5 => self.change(&table, Fate::Kept),
            5..8 => self.transaction(&table, Fate::Kept),
            _ => self.transaction(&table, Fate::Undone),
        }
        if table.rows < 1000 || self.chance(50) {
            self.show(&table.name);
        }
        if self.uses(Feature::Triggers, 20) {
            self.show(LOG);
        }
        self.show_materialized();
    }

    fn transaction(&mut self, table: &GenTable, fate: Fate) {
        self.command("BEGIN".to_owned());
        for _ in 0..self.random.u32(1..6) {
            match self.random.u32(..10) {
                0..2 => self.query_under_several_plans(),
                // A run of small changes, which Pleach may hold back from the indexes.
                2..4 => (0..self.random.u32(3..12)).for_each(|_| self.change_of_one_row(table)),
                4..6 if self.has(Feature::Conflicts) => {
                    self.command("SAVEPOINT s".to_owned());
                    self.change(table, fate);
                    let ending = self.pick(&["ROLLBACK TO s", "ROLLBACK TO s", "RELEASE s"]);
                    self.command(ending.to_owned());
                }
                _ => self.change(table, fate),
            }
        }
        if fate == Fate::Undone {
            self.show(&table.name);
        } else {
            self.command("COMMIT".to_owned());
        }
        // After a COMMIT too, which a deferred foreign key may have refused.
        if fate == Fate::Undone || self.has(Feature::ForeignKeys) {
            self.command("ROLLBACK".to_owned());
        }
    }

    fn change(&mut self, table: &GenTable, fate: Fate) {
        self.bound = self.pick(&[0, 0, 100]);
        let scope = table.scope(&format!("{}.", table.name));
        let marked = match self.random.u32(..100) {
            0..15 => return self.change_of_one_row(table),
            15..30 => self.insert_values(table, 30),
            30..42 => self.insert_select(table),
            42..50 if self.has(Feature::Conflicts) => self.update_from(table, &scope),
            50..80 => {
                let assignments = self.bulk_assignments(table, &scope);
                format!("UPDATE {} SET {assignments}{}", table.name, self.filter(&scope, 90))
            }
            _ if fate == Fate::Undone => {
                format!("DELETE FROM {}{}", table.name, self.filter(&scope, 90))
            }
            _ => format!(
                "DELETE FROM {0} WHERE {1} AND {0}.id % 8 = {2}",
                table.name,
                self.predicate(&scope, 2),
                self.random.u32(..8)
            ),
        };
        self.push_change(marked, table);
    }

    fn change_of_one_row(&mut self, table: &GenTable) {
        self.bound = self.pick(&[0, 100]);
        let key = self.comparand(table.columns[0].domain);
        let marked = match self.random.u32(..10) {
            0..5 => self.insert_values(table, 1),
            5..9 => {
                let column = self.pick(&table.stored_columns());
                let value = self.new_value(&column);
                format!(
                    "UPDATE {}{} SET {} = {value} WHERE id = {key}",
                    self.conflict_clause(),
                    table.name,
                    column.name
                )
            }
            _ => format!("DELETE FROM {} WHERE id = {key}", table.name),
        };
        self.push_change(marked, table);
    }

    fn push_change(&mut self, marked: String, table: &GenTable) {
        let percent = if self.has(Feature::Conflicts) { 15 } else { 0 };
        let returning =
            self.perhaps(percent, |this| format!(" RETURNING {}", this.pick(&table.columns).name));
        self.push(StepKind::Change, marked + &returning);
    }

    fn conflict_clause(&mut self) -> String {
        let percent = if self.has(Feature::Conflicts) { 40 } else { 0 };
        self.perhaps(percent, |this| {
            this.pick(&[
                "OR IGNORE ",
                "OR IGNORE ",
                "OR REPLACE ",
                "OR REPLACE ",
                "OR ABORT ",
                "OR FAIL ",
            ])
            .to_owned()
        })
    }

    fn new_value(&mut self, column: &GenColumn) -> String {
        let literal =
            if self.chance(1) { "NULL".to_owned() } else { self.stored_value(column, None) };
        self.passed(&literal)
    }

    fn insert_values(&mut self, table: &GenTable, most: usize) -> String {
        let mut columns = table.stored_columns();
        if self.chance(25) {
            columns.remove(self.random.usize(..columns.len()));
        }
        let most = self.pick(&[1, 3, most]).min(most);
        let rows = self.some(most, |this| {
            format!(
                "({})",
                columns.iter().map(|column| this.new_value(column)).collect::<Vec<_>>().join(", ")
            )
        });
        let (upsert, conflict) = if self.uses(Feature::Conflicts, 30) {
            (self.upsert(table), String::new())
        } else {
            (String::new(), self.conflict_clause())
        };
        format!(
            "INSERT {conflict}INTO {}({}) VALUES {}{upsert}",
            table.name,
            names(&columns),
            text::list(rows)
        )
    }

    fn upsert(&mut self, table: &GenTable) -> String {
        if self.chance(30) {
            return " ON CONFLICT DO NOTHING".to_owned();
        }
        let name = self.pick(&table.stored_columns()[1..]).name;
        let condition = self.perhaps(30, |_| format!(" WHERE excluded.{name} > {name}"));
        format!(" ON CONFLICT (id) DO UPDATE SET {name} = excluded.{name}{condition}")
    }

    /// Copies rows of the table under new keys, in an order that is defined.
    fn insert_select(&mut self, table: &GenTable) -> String {
        let (from, scope) = self.aliased(table);
        let (columns, shift) = (table.stored_columns(), self.random.usize(..table.rows * 4 + 9));
        let copied = |column: &GenColumn| {
            if column.role == ColumnRole::Plain {
                column.name.clone()
            } else {
                format!("{} + {shift}", column.name)
            }
        };
        let outputs: Vec<String> = columns.iter().map(copied).collect();
        let (conflict, filter) = (self.conflict_clause(), self.filter(&scope, 80));
        let limit = 3 + table.rows / 10;
        format!(
            "INSERT {conflict}INTO {}({}) SELECT {} FROM {from}{filter} ORDER BY id LIMIT {limit}",
            table.name,
            names(&columns),
            outputs.join(", ")
        )
    }

    /// Each row matches at most one row of the other table, by its key.
    fn update_from(&mut self, table: &GenTable, scope: &FromScope) -> String {
        let other = self.any_table();
        let (from, joined) = self.aliased(&other);
        let link = format!("{} = {}", joined.columns[0].sql, self.number(scope).sql);
        let both = scope.joined(&joined, scope.rows);
        format!(
            "UPDATE {} SET {} FROM {from} WHERE {link} AND {}",
            table.name,
            self.bulk_assignments(table, &both),
            self.predicate(&both, 1)
        )
    }

    fn bulk_assignments(&mut self, table: &GenTable, scope: &FromScope) -> String {
        let mut columns = table.stored_columns();
        self.random.shuffle(&mut columns);
        // Rows that all take one value, or that all move past every other, collide at the end if they collide at all.
        match &columns[0] {
            GenColumn { role: ColumnRole::Key | ColumnRole::Serial, name, .. }
                if self.key_shift < LARGEST_KEY_SHIFT && self.chance(30) =>
            {
                self.key_shift *= 2;
                return format!("{name} = {}.{name} + {}", table.name, self.key_shift);
            }
            column
                if column.guarded
                    && (column.role == ColumnRole::Plain
                        || self.chance(20)
                        || columns.iter().all(|column| column.guarded)) =>
            {
                return format!("{} = {}", column.name, self.new_value(column));
            }
            _ => columns.retain(|column| !column.guarded),
        }
        columns.truncate(self.random.usize(1..=3));
        // SQLite lets a subquery in SET see the rows that the statement has changed so far.
        self.changing = Some(table.name.clone());
        let assignments =
            text::list(columns.iter().map(|column| {
                format!("{} = {}", column.name, self.assigned(table, column, scope))
            }));
        self.changing = None;
        assignments
    }

    /// An expression whose values stay within the column's domain.
    fn assigned(&mut self, table: &GenTable, column: &GenColumn, scope: &FromScope) -> String {
        let old = format!("{}.{}", table.name, column.name);
        match (column.domain, self.random.u32(..10)) {
            (_, 0..2) => self.new_value(column),
            (ValueSet::Integer(_) | ValueSet::Real, 2..6) => {
                format!("{old} {} 1", self.pick(&["+", "-"]))
            }
            (ValueSet::Integer(bound), _) => format!("1 + {} % {bound}", self.number(scope).sql),
            (ValueSet::Real, _) => format!("{} % 80 / 4.0", self.number(scope).sql),
            (ValueSet::Text, 2..6) => format!("{}({old})", self.pick(&["upper", "lower"])),
            (ValueSet::Text, _) => format!("substr({old} || {}, -9)", self.column_in(scope).sql),
            (ValueSet::Mixed, _) => self.expression(scope, 2).sql,
        }
    }
}

fn names(columns: &[GenColumn]) -> String {
    columns.iter().map(|column| column.name.as_str()).collect::<Vec<_>>().join(", ")
}
