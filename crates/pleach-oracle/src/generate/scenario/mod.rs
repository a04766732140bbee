//! Scenarios: a few tiny tables with every kind of constraint, key and trigger, and changes that
//! run into them.
//!
//! All tables have the columns `id`, `a`, `b` and `c`, so any statement fits any of them and no model is needed.
//! A statement that has stopped making sense, because an `ALTER TABLE` was refused, must fail in both engines.
//! Conditions are on `id` or on `+column`, which no index serves. Both engines then visit rows in key order, so
//! that conflicts, and the order in which triggers fire, can be compared.

mod change;
mod definition;
mod materialized;

use super::CaseGenerator;
use crate::Feature;

const TABLES: [&str; 3] = ["p0", "p1", "p2"];
const COLUMNS: [&str; 3] = ["a", "b", "c"];
const VIEW: &str = "pv";
/// What triggers write to, in the order in which they fire.
const TRACE: &str = "trace";
const STEPS: usize = 40;

const DESCRIPTIONS: [&str; 5] =
    ["table_info", "table_xinfo", "index_list", "foreign_key_list", "foreign_key_check"];

impl CaseGenerator<'_> {
    pub(super) fn scenario(&mut self) {
        // Temporary tables would not outlast Pleach's reopening, as they do SQLite's staying open.
        let temporary = if !self.on_file && self.chance(25) { "TEMP " } else { "" };
        let switches = [self.chance(85), self.chance(35)];
        self.set_switches(switches);
        let is_collated = self.has(Feature::Collations) && self.chance(50);
        self.scenario_collation = if is_collated { self.collate(&[]) } else { String::new() };
        self.define_scenario(temporary);
        // A collation that is a callback cannot order the stored groups.
        let has_views =
            temporary.is_empty() && self.uses(Feature::Materialized, 70) && !is_collated;
        if has_views {
            self.define_scenario_views();
        }
        for table in TABLES {
            (0..4).for_each(|_| self.scenario_insert(table));
        }
        for _ in 0..STEPS {
            match self.random.u32(..100) {
                0..3 if self.on_file => {
                    self.reopen();
                    self.set_switches(switches);
                }
                7..13 => self.alter_scenario(temporary),
                13..17 => self.describe(),
                17..30 => self.scenario_transaction(),
                _ => self.observed_change(),
            }
            if has_views {
                self.show_scenario_views();
            }
        }
        if has_views {
            self.drop_scenario_views();
        }
        self.end_scenario();
    }

    fn scenario_transaction(&mut self) {
        let (begin, commit) =
            self.pick(&[("BEGIN", "COMMIT"), ("SAVEPOINT outer1", "RELEASE outer1")]);
        self.command(begin.to_owned());
        if self.chance(20) {
            self.command("PRAGMA defer_foreign_keys = ON".to_owned());
        }
        let mut savepoints = Vec::new();
        for _ in 0..self.random.u32(2..8) {
            match self.random.u32(..10) {
                0..2 => {
                    savepoints.push(self.pick(&["s1", "s2"]));
                    self.command(format!("SAVEPOINT {}", savepoints[savepoints.len() - 1]));
                }
                2..5 if !savepoints.is_empty() => {
                    let (verb, name) =
                        (self.pick(&["ROLLBACK TO", "RELEASE"]), self.pick(&savepoints));
                    self.command(format!("{verb} {name}"));
                }
                5 if self.chance(30) => self.alter_scenario(""),
                _ => self.observed_change(),
            }
        }
        if self.chance(75) {
            self.command(commit.to_owned());
        }
        // After a commit too, which a deferred key may have refused.
        self.command("ROLLBACK".to_owned());
        self.show_scenario();
    }

    fn observed_change(&mut self) {
        self.scenario_change();
        self.show_scenario();
    }

    /// One statement, so that the count of statements is mostly of those that do something.
    fn show_scenario(&mut self) {
        let tables = TABLES.map(|table| format!("SELECT '{table}', id, a, b, c FROM {table}"));
        let trace = format!("SELECT rowid, * FROM {TRACE}");
        self.look(format!("{} UNION ALL {trace}", tables.join(" UNION ALL ")));
    }

    fn describe(&mut self) {
        let (pragma, table) = (self.pick(&DESCRIPTIONS), self.pick(&TABLES));
        let query = match self.random.u32(..5) {
            0 => format!("PRAGMA {pragma}({table})"),
            1 => format!("SELECT * FROM pragma_{pragma}('{table}')"),
            2 => format!(
                "SELECT l.name, i.* FROM pragma_index_list('{table}') AS l, pragma_index_info AS i \
                 WHERE i.arg = l.name"
            ),
            3 => "SELECT * FROM sqlite_sequence WHERE name GLOB 'p*' AND seq > 0".to_owned(),
            _ => format!("SELECT * FROM {table}"),
        };
        self.look(query);
    }

    /// They hold for a whole scenario: the engines differ on rows that were orphans before keys were enforced.
    fn set_switches(&mut self, [foreign_keys, recursive_triggers]: [bool; 2]) {
        self.command(format!("PRAGMA foreign_keys = {foreign_keys}"));
        self.command(format!("PRAGMA recursive_triggers = {recursive_triggers}"));
    }

    fn end_scenario(&mut self) {
        self.command("PRAGMA foreign_keys = OFF".to_owned());
        self.command(format!("DROP VIEW IF EXISTS {VIEW}"));
        for table in TABLES.into_iter().chain([TRACE, definition::RENAMED]) {
            self.command(format!("DROP TABLE IF EXISTS {table}"));
        }
        self.set_switches([true, false]);
    }

    /// Few enough values that rows often collide and keys often match.
    fn small_value(&mut self) -> String {
        match self.random.u32(..100) {
            0..10 => "NULL".to_owned(),
            16..70 if !self.scenario_collation.is_empty() => {
                self.pick(&["'x'", "'X'", "'x '", "'y'", "'Y'", "'xy'", "'yx'"]).to_owned()
            }
            10..16 => self.pick(&["'2'", "3.0", "2.5", "'x'", "'X'"]).to_owned(),
            _ => self.random.u32(1..7).to_string(),
        }
    }
}
