//! A scenario's tables, view and triggers, and `ALTER TABLE` on them.

use super::{COLUMNS, CaseGenerator, TABLES, TRACE, VIEW};
use crate::text;

/// The name that a table has for a moment.
pub const RENAMED: &str = "p_renamed";

/// The last two change the child.
const ACTIONS: [&str; 7] =
    ["CASCADE", "CASCADE", "CASCADE", "NO ACTION", "RESTRICT", "SET NULL", "SET DEFAULT"];
pub const RESOLUTIONS: [&str; 7] =
    ["IGNORE", "IGNORE", "REPLACE", "REPLACE", "FAIL", "ABORT", "ROLLBACK"];

impl CaseGenerator<'_> {
    pub(super) fn define_scenario(&mut self, temporary: &str) {
        self.command(format!("CREATE {temporary}TABLE {TRACE}(event, id, a, b)"));
        for (position, table) in TABLES.into_iter().enumerate() {
            let body = self.table_body(position);
            self.command(format!("CREATE {temporary}TABLE {table}{body}"));
            if self.chance(40) {
                let (name, unique) = (self.name("pi"), self.pick(&["", "UNIQUE "]));
                let key = self.pick(&["c", "c DESC, b", "b + c", "c COLLATE NOCASE"]);
                let condition = self.perhaps(40, |_| " WHERE b > 2".to_owned());
                self.command(format!("CREATE {unique}INDEX {name} ON {table}({key}){condition}"));
            }
        }
        self.command(format!(
            "CREATE {temporary}VIEW {VIEW} AS SELECT id, a, b, c FROM p1 NOT INDEXED"
        ));
        for (event, action) in [
            ("INSERT", "INSERT INTO p1(id, a, b, c) VALUES (new.id, new.a, new.b, new.c)"),
            ("UPDATE", "UPDATE p1 SET a = new.a, b = new.b, c = new.c WHERE id = old.id"),
            ("DELETE", "DELETE FROM p1 WHERE id = old.id"),
        ] {
            self.command(format!(
                "CREATE TRIGGER {VIEW}_{event} INSTEAD OF {event} ON {VIEW} BEGIN {action}; END"
            ));
        }
        (0..self.pick(&[0, 1, 3, 5])).for_each(|_| self.scenario_trigger());
    }

    /// `a` is always unique, so that it can be a parent key and the target of an upsert.
    fn table_body(&mut self, position: usize) -> String {
        let is_strict = self.chance(25);
        let (key, option) = self.pick(&[
            ("", None),
            ("", None),
            (" AUTOINCREMENT", None),
            ("", Some("WITHOUT ROWID")),
        ]);
        let (conflict, collation) =
            (self.on_conflict(), option.map_or("", |_| &self.scenario_collation));
        let mut parts = vec![format!("id INTEGER{collation} PRIMARY KEY{conflict}{key}")];
        for name in COLUMNS {
            parts.push(self.scenario_column(name, is_strict));
        }
        if self.chance(30) {
            let value = self.pick(&["a + b", "coalesce(b, c) * 2", "length(c)"]);
            let (kind, rule) = (
                self.pick(&["VIRTUAL", "STORED"]),
                self.pick(&["", "", " UNIQUE", " CHECK (g <> 6)"]),
            );
            parts.push(format!("g INT AS ({value}) {kind}{rule}"));
        }
        parts.push(format!("UNIQUE (a){}", self.on_conflict()));
        let keys = ["(b) REFERENCES @", "(c) REFERENCES @(a)", "(b, c) REFERENCES @(id, a)"];
        for key in keys {
            if self.chance(if position == 0 { 8 } else { 25 }) {
                let parent = self.random.usize(..=position);
                // What an action sets in the very row that `UPDATE OR REPLACE` is changing, SQLite overwrites.
                let on_delete = if parent == position { &ACTIONS[..5] } else { &ACTIONS };
                let key = key.replace('@', TABLES[parent]);
                parts.push(format!("FOREIGN KEY {key}{}", self.key_actions(on_delete)));
            }
        }
        parts.push("UNIQUE (id, a)".to_owned());
        if is_strict {
            // SQLite then checks types before it seeks conflicts, as Pleach always does.
            parts.push("CHECK (id > 0)".to_owned());
        }
        let options: Vec<&str> = option.into_iter().chain(is_strict.then_some("STRICT")).collect();
        format!("({}) {}", parts.join(", "), options.join(", "))
    }

    /// Parent and child keys have like affinities: where they differ, so do the engines, on purpose.
    fn scenario_column(&mut self, name: &str, is_strict: bool) -> String {
        let declared = self.pick(&["INT", "INTEGER", if is_strict { "INT" } else { "NUMERIC" }]);
        let default = self.perhaps(50, |this| format!(" DEFAULT {}", this.random.u32(1..5)));
        let required = self.perhaps(15, |this| format!(" NOT NULL{}", this.on_conflict()));
        let check =
            self.perhaps(10, |this| format!(" CHECK ({name} <> {})", this.random.u32(1..7)));
        let unique = self.perhaps(if name == "a" { 0 } else { 12 }, |this| {
            format!(" UNIQUE{}", this.on_conflict())
        });
        format!("{name} {declared}{}{default}{required}{check}{unique}", self.scenario_collation)
    }

    fn on_conflict(&mut self) -> String {
        self.perhaps(35, |this| format!(" ON CONFLICT {}", this.pick(&RESOLUTIONS)))
    }

    fn key_actions(&mut self, on_delete: &[&str]) -> String {
        let [on_delete, on_update] =
            [("DELETE", on_delete), ("UPDATE", &ACTIONS)].map(|(event, actions)| {
                self.perhaps(85, |this| format!(" ON {event} {}", this.pick(actions)))
            });
        on_delete + &on_update + &self.perhaps(35, |_| " DEFERRABLE INITIALLY DEFERRED".to_owned())
    }

    /// Only an `AFTER` trigger changes the tables: what one does to its own row beforehand is undefined.
    fn scenario_trigger(&mut self) {
        let (name, table, time) =
            (self.name("pr"), self.pick(&TABLES), self.pick(&["BEFORE", "AFTER"]));
        let (event, row) = self.pick(&[
            ("INSERT", "new"),
            ("UPDATE", "old"),
            ("UPDATE OF a, c", "new"),
            ("DELETE", "old"),
        ]);
        let (other, column) = (self.pick(&TABLES), self.pick(&COLUMNS));
        let chosen = format!("{row}.{column} = {}", self.random.u32(1..7));
        let action = match (self.random.u32(..8), time) {
            (0, _) => format!("SELECT RAISE(IGNORE) WHERE {chosen}"),
            (1, _) => {
                let action = self.pick(&["ABORT", "FAIL", "ROLLBACK"]);
                format!("SELECT RAISE({action}, 'refused') WHERE {chosen}")
            }
            (2, "AFTER") => format!("DELETE FROM {other} WHERE id = {row}.{column}"),
            (3, "AFTER") => {
                format!("UPDATE {other} SET b = {row}.a WHERE id = {row}.c AND b IS NOT {row}.a")
            }
            (4, "AFTER") => format!(
                "INSERT {}INTO {other}(id, a) SELECT {row}.id + 1, {row}.{column} WHERE {row}.id < 6",
                self.or_clause()
            ),
            _ => {
                format!(
                    "INSERT INTO {TRACE} SELECT 'seen', count(*), sum(id), max(b COLLATE BINARY) FROM {other}"
                )
            }
        };
        let condition = self.perhaps(30, |_| format!(" WHEN {row}.b > 2"));
        self.command(format!(
            "CREATE TRIGGER {name} {time} {event} ON {table}{condition} BEGIN {}\
             INSERT INTO {TRACE} VALUES ('{name}', {row}.id, {row}.a, {row}.b); END",
            text::optional(&format!("{action}; "))
        ));
    }

    /// Each alteration is looked at and then undone, so that later statements still fit.
    pub(super) fn alter_scenario(&mut self, temporary: &str) {
        let (table, column) = (self.pick(&TABLES), self.pick(&COLUMNS));
        let alter = |action: &str| format!("ALTER TABLE {table} {action}");
        let (change, changed, undoing) = match self.random.u32(..6) {
            0 => (
                alter(&format!("RENAME TO {RENAMED}")),
                RENAMED,
                format!("ALTER TABLE {RENAMED} RENAME TO {table}"),
            ),
            1 => (
                alter(&format!("RENAME {column} TO {}", self.pick(&["z", "\"z\""]))),
                table,
                alter(&format!("RENAME COLUMN z TO {column}")),
            ),
            2 => (alter("DROP COLUMN c"), table, alter("ADD COLUMN c INT DEFAULT 2")),
            3 => (
                format!(
                    "CREATE {temporary}TABLE {RENAMED} AS SELECT *, a + 1, CAST(b AS TEXT) AS t FROM {table}"
                ),
                RENAMED,
                format!("DROP TABLE {RENAMED}"),
            ),
            _ => {
                let rest = self.pick(&[
                    "TEXT DEFAULT 5",
                    "REAL NOT NULL DEFAULT '-1'",
                    "ANY DEFAULT x'01'",
                    "INT NOT NULL",
                    "INT AS (a * 2)",
                    "INT DEFAULT 3 CHECK (e > a)",
                    "INT REFERENCES p0",
                ]);
                (alter(&format!("ADD e {rest}")), table, alter("DROP e"))
            }
        };
        self.command(change);
        self.look(format!("SELECT * FROM {changed}"));
        let columns = "type, name, tbl_name, sql";
        self.look(format!(
            "SELECT * FROM (SELECT {columns} FROM sqlite_schema UNION ALL \
             SELECT {columns} FROM sqlite_temp_schema) WHERE tbl_name GLOB 'p*'"
        ));
        self.command(undoing);
    }
}
