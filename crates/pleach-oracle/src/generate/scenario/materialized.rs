//! Materialized views of a scenario's tables, and triggers that read them in the middle of a change.

use super::{CaseGenerator, TABLES, TRACE};
use crate::generate::materialized::keyword;

const VIEWS: [&str; 2] = ["m0", "m1"];

/// Each has three columns. `@` and `#` stand for two tables, which may be the same.
const QUERIES: [&str; 5] = [
    "SELECT l.id, l.b, r.a FROM @ AS l JOIN # AS r ON r.id = l.b",
    "SELECT l.a, r.a, l.b + r.b FROM @ AS l, # AS r WHERE l.b < r.a",
    "SELECT r.id, count(*), sum(l.a) FROM @ AS l JOIN # AS r ON r.id = l.b GROUP BY r.id",
    "SELECT b COLLATE BINARY, min(a COLLATE BINARY), avg(id) FROM @ GROUP BY 1",
    "SELECT count(b), max(b COLLATE BINARY), total(a) FROM # WHERE id <> 2",
];

impl CaseGenerator<'_> {
    pub(super) fn define_scenario_views(&mut self) {
        for view in VIEWS {
            let (left, right) = (self.pick(&TABLES), self.pick(&TABLES));
            let query = self.pick(&QUERIES).replace('@', left).replace('#', right);
            self.command(format!("CREATE {}VIEW {view}(x, y, z) AS {query}", keyword()));
            if self.chance(50) {
                let (name, time) = (self.name("pr"), self.pick(&["BEFORE", "AFTER"]));
                let event = self.pick(&["INSERT", "UPDATE", "DELETE"]);
                self.command(format!(
                    "CREATE TRIGGER {name} {time} {event} ON {left} BEGIN \
                     INSERT INTO {TRACE} SELECT '{view}', count(*), count(y), max(z COLLATE BINARY) FROM {view}; END"
                ));
            }
        }
    }

    pub(super) fn show_scenario_views(&mut self) {
        self.look(
            VIEWS
                .map(|view| format!("SELECT '{view}', quote(x), quote(y), quote(z) FROM {view}"))
                .join(" UNION ALL "),
        );
    }

    pub(super) fn drop_scenario_views(&mut self) {
        for view in VIEWS {
            self.look(format!("PRAGMA integrity_check({view})"));
            self.command(format!("DROP {}VIEW {view}", keyword()));
        }
    }
}
