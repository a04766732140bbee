//! Attached databases: homes for the tables of a whole case, and episodes in which tables, views and
//! triggers of the same names come and go in several databases, inside transactions and outside.

use super::CaseGenerator;
use crate::case::StepKind;

/// The databases that an episode attaches and detaches.
const PASSING: [&str; 3] = ["x", "y", "z"];
const DATABASES: [&str; 5] = ["main", "temp", "x", "y", "z"];
const TABLES: [&str; 2] = ["n0", "n1"];
const VIEW: &str = "n_view";
const TRIGGER: &str = "n_trigger";
const STEPS: usize = 40;

impl CaseGenerator<'_> {
    pub(super) fn attach_homes(&mut self) {
        self.is_spread = true;
        self.command("ATTACH ':memory:' AS one".to_owned());
        self.command("ATTACH '' AS two".to_owned());
    }

    /// The qualifier of a new table.
    pub(super) fn home(&mut self) -> &'static str {
        if self.is_spread { self.pick(&["", "one.", "one.", "two."]) } else { "" }
    }

    /// Only a temporary view or trigger can name tables of several databases.
    pub(super) fn temp_if_spread(&self) -> &'static str {
        if self.is_spread { "TEMP " } else { "" }
    }

    pub(super) fn namesakes(&mut self) {
        PASSING.into_iter().for_each(|name| self.attach(name));
        for database in DATABASES {
            for table in TABLES {
                if self.chance(70) {
                    self.create_namesake(&format!("{database}.{table}"));
                }
            }
        }
        (0..STEPS).for_each(|_| self.namesake_step());
        let end = self.pick(&["COMMIT", "ROLLBACK"]);
        self.command("SAVEPOINT n_last".to_owned());
        self.command(end.to_owned());
        for database in DATABASES {
            TABLES.into_iter().for_each(|table| self.show(&format!("{database}.{table}")));
            self.look(format!(
                "SELECT name, tbl_name, sql FROM {database}.sqlite_schema WHERE name GLOB 'n[01_]*'"
            ));
            self.command(format!("DROP TRIGGER IF EXISTS {database}.{TRIGGER}"));
            self.command(format!("DROP VIEW IF EXISTS {database}.{VIEW}"));
        }
        for database in DATABASES {
            for table in TABLES {
                self.command(format!("DROP TABLE IF EXISTS {database}.{table}"));
            }
        }
        PASSING.into_iter().for_each(|name| self.command(format!("DETACH {name}")));
    }

    fn attach(&mut self, name: &str) {
        let file = self.pick(&["':memory:'", "''"]);
        self.command(format!("ATTACH {file} AS {name}"));
    }

    fn create_namesake(&mut self, name: &str) {
        let key = self.pick(&["INTEGER PRIMARY KEY", "INT UNIQUE", "INT"]);
        self.command(format!("CREATE TABLE {name}(id {key}, a)"));
        let value = self.random.u32(..1000);
        self.push(
            StepKind::Change,
            format!("INSERT INTO {name} VALUES (1, {value}), (2, {value})"),
        );
    }

    fn qualifier(&mut self) -> String {
        if self.chance(60) { format!("{}.", self.pick(&DATABASES)) } else { String::new() }
    }

    fn namesake(&mut self) -> String {
        self.qualifier() + self.pick(&TABLES)
    }

    fn namesake_step(&mut self) {
        let (table, other, qualifier) = (self.namesake(), self.namesake(), self.qualifier());
        let (bare, passing) = (self.pick(&TABLES), self.pick(&PASSING));
        let (id, value) = (self.random.u32(1..6), self.random.u32(..1000));
        match self.random.u32(..30) {
            0 => {
                // SQLite forgets such a trigger, but finds its row again when it reloads the schema.
                self.command(format!("DROP TRIGGER IF EXISTS temp.{TRIGGER}"));
                self.command(format!("DETACH {passing}"));
                self.look("SELECT seq, name FROM pragma_database_list WHERE seq > 1".to_owned());
                self.attach(passing);
            }
            1..6 => {
                let verbs = ["BEGIN", "BEGIN IMMEDIATE", "SAVEPOINT n", "ROLLBACK TO n", "RELEASE n", "COMMIT", "ROLLBACK"];
                let verb = self.pick(&verbs);
                if verb == "BEGIN IMMEDIATE" {
                    // Inside a transaction SQLite refuses it, and yet keeps the locks that it took.
                    self.command("COMMIT".to_owned());
                }
                self.command(verb.to_owned());
            }
            6..8 => self.create_namesake(&table),
            8 => self.command(format!("DROP TABLE {table}")),
            9 => self.command(format!("ALTER TABLE {table} RENAME TO {bare}")),
            10 => self.command(format!("CREATE INDEX {qualifier}n_index{id} ON {bare}(a)")),
            11 => self.command(format!("CREATE VIEW {qualifier}{VIEW} AS SELECT * FROM {table}")),
            12 => self.command(format!("DROP VIEW {qualifier}{VIEW}")),
            // SQLite looks such a trigger's table up anew whenever it reloads the schema.
            13..15 if qualifier == "temp." && !table.contains('.') => {}
            13..15 => self.command(format!(
                "CREATE TRIGGER {qualifier}{TRIGGER} AFTER INSERT ON {table} \
                 BEGIN UPDATE {bare} SET a = a + new.id WHERE id = 1; END"
            )),
            15..19 => self.push(StepKind::Change, format!("INSERT INTO {table} VALUES ({id}, {value})")),
            19..21 => self.push(
                StepKind::Change,
                format!("INSERT INTO {table} SELECT id + {id}, a FROM {other} WHERE id < 3 ORDER BY 1, 2"),
            ),
            21 => self.push(StepKind::Change, format!("DELETE FROM {table} WHERE id + {id} IN (SELECT id FROM {other})")),
            22 => self.push(StepKind::Change, format!("UPDATE {table} SET a = {value} WHERE {qualifier}{bare}.id = 2")),
            23..25 => self.show(&format!("{qualifier}{VIEW}")),
            25..28 => self.look(format!("SELECT l.a, r.a FROM {table} AS l JOIN {other} AS r USING (id)")),
            _ => self.look(format!("SELECT {table}.a FROM {table}")),
        }
    }
}
