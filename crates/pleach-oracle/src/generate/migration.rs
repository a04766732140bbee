//! Migrations: tables with foreign keys are changed, dropped, renamed and rebuilt inside transactions
//! and savepoints, while `defer_foreign_keys` and `foreign_keys` are switched.
//!
//! Whether a commit succeeds then depends on which violations each engine has counted and forgotten.
//! No table references itself, since the engines differ on the old orphans of such a table.

use super::CaseGenerator;
use crate::case::StepKind;

/// Each may reference those before it.
const TABLES: [&str; 3] = ["m0", "m1", "m2"];
/// The name that a table has while it is rebuilt.
const SPARE: &str = "m_spare";
const ACTIONS: [&str; 6] = ["NO ACTION", "NO ACTION", "RESTRICT", "CASCADE", "CASCADE", "SET NULL"];
const TRANSACTIONS: usize = 6;

impl CaseGenerator<'_> {
    pub(super) fn migration(&mut self) {
        for _ in 0..TRANSACTIONS {
            self.create_and_fill_migrated();
            let (begin, commit) = self.pick(&[("BEGIN", "COMMIT"), ("SAVEPOINT m", "RELEASE m")]);
            self.command(begin.to_owned());
            if self.chance(60) {
                self.command("PRAGMA defer_foreign_keys = ON".to_owned());
            }
            // A commit that is refused leaves the transaction open, to be mended.
            for _ in 0..2 {
                (0..self.random.u32(1..8)).for_each(|_| self.migration_step());
                self.command(commit.to_owned());
                self.command("SAVEPOINT m".to_owned());
            }
            self.command("ROLLBACK".to_owned());
            self.look("SELECT * FROM pragma_defer_foreign_keys, pragma_foreign_keys".to_owned());
            TABLES.into_iter().for_each(|table| self.show(table));
            self.command("PRAGMA foreign_keys = OFF".to_owned());
            for table in TABLES.into_iter().chain([SPARE]) {
                self.command(format!("DROP TABLE IF EXISTS {table}"));
            }
        }
        self.command("PRAGMA foreign_keys = ON".to_owned());
    }

    /// Some rows may be orphans from the start, but not in a table with two foreign keys, where the engines differ.
    fn create_and_fill_migrated(&mut self) {
        self.command("PRAGMA foreign_keys = OFF".to_owned());
        let references = self.pick(&[3, 3, 5]);
        for (position, table) in TABLES.into_iter().enumerate() {
            let references = if self.create_migrated(table, position) < 2 { references } else { 3 };
            let mut key = || self.random.u32(1..=references);
            let rows = [1, 2, 3].map(|id| format!("({id}, {}, {})", key(), key()));
            self.command(format!("INSERT INTO {table} VALUES {}", rows.join(", ")));
        }
        let is_enforced = self.chance(90);
        self.command(format!("PRAGMA foreign_keys = {is_enforced}"));
    }

    /// Gives the number of its foreign keys.
    fn create_migrated(&mut self, name: &str, position: usize) -> usize {
        let [a, b] = [90, 25].map(|percent| {
            self.perhaps(if position == 0 { 0 } else { percent }, |this| {
                let parent = this.pick(&TABLES[..position]);
                let (on_delete, on_update) = (this.pick(&ACTIONS), this.pick(&ACTIONS));
                let timing = this.pick(&["", "", " DEFERRABLE INITIALLY DEFERRED"]);
                format!(" REFERENCES {parent} ON DELETE {on_delete} ON UPDATE {on_update}{timing}")
            })
        });
        self.command(format!("CREATE TABLE {name}(id INTEGER PRIMARY KEY, a INT{a}, b INT{b})"));
        [a, b].iter().filter(|it| !it.is_empty()).count()
    }

    fn migration_step(&mut self) {
        let position = self.random.usize(..TABLES.len());
        let (table, on) = (TABLES[position], self.chance(50));
        match self.random.u32(..20) {
            0..3 => self.command(format!("PRAGMA defer_foreign_keys = {on}")),
            3 => self.command(format!("PRAGMA foreign_keys = {on}")),
            4..8 => {
                let verb = self.pick(&["SAVEPOINT", "SAVEPOINT", "ROLLBACK TO", "RELEASE"]);
                self.command(format!("{verb} inner1"));
            }
            8..10 => self.command(format!("DROP TABLE {table}")),
            10..13 => self.rebuild_migrated(position),
            _ => self.change_migrated(table),
        }
    }

    /// Makes a table anew in one of the three orders that tools use.
    fn rebuild_migrated(&mut self, position: usize) {
        let table = TABLES[position];
        let copy =
            |from: &str, to: &str| format!("INSERT INTO {to} SELECT * FROM {from} ORDER BY id");
        match self.random.u32(..3) {
            0 => {
                self.create_migrated(SPARE, position);
                self.command(copy(table, SPARE));
                self.command(format!("DROP TABLE {table}"));
                self.command(format!("ALTER TABLE {SPARE} RENAME TO {table}"));
            }
            1 => {
                self.command(format!("ALTER TABLE {table} RENAME TO {SPARE}"));
                self.create_migrated(table, position);
                self.command(copy(SPARE, table));
            }
            _ => {
                self.command(format!("CREATE TABLE {SPARE} AS SELECT * FROM {table}"));
                self.command(format!("DROP TABLE {table}"));
                self.create_migrated(table, position);
                self.command(copy(SPARE, table));
            }
        }
        self.command(format!("DROP TABLE {SPARE}"));
    }

    fn change_migrated(&mut self, table: &str) {
        let [id, a, b] = [(); 3].map(|()| self.random.u32(1..6));
        let change = match self.random.u32(..8) {
            0..3 => format!("INSERT INTO {table} VALUES ({id}, {a}, {b})"),
            3 => format!("UPDATE {table} SET a = {a} WHERE id = {id}"),
            4 => format!("UPDATE {table} SET id = {} WHERE id = {id}", (id + a % 4) % 5 + 1),
            5 => format!("DELETE FROM {table}"),
            _ => format!("DELETE FROM {table} WHERE id = {id}"),
        };
        self.push(StepKind::Change, change);
    }
}
