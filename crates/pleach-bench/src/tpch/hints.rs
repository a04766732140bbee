//! The hints that SQLite gets where the plan that it picks after `ANALYZE` is plainly bad.
//!
//! In each case it reaches a large table through an index in random order, and only then applies the filter that
//! leaves few rows. A hint changes a FROM clause and nothing else.

pub struct SqliteHint {
    query: i32,
    /// The tables of the FROM clause, as the query has them.
    tables: &'static str,
    remedy: Remedy,
}

enum Remedy {
    /// Join the tables in this order.
    Order(&'static [&'static str]),
    /// Scan the table.
    NoIndex,
}

const fn order(query: i32, tables: &'static str, order: &'static [&'static str]) -> SqliteHint {
    SqliteHint { query, tables, remedy: Remedy::Order(order) }
}

const ALL: &[SqliteHint] = &[
    order(
        2,
        "part, supplier, partsupp, nation, region",
        &["part", "partsupp", "supplier", "nation", "region"],
    ),
    order(3, "customer, orders, lineitem", &["orders", "customer", "lineitem"]),
    order(
        5,
        "customer, orders, lineitem, supplier, nation, region",
        &["orders", "customer", "nation", "region", "lineitem", "supplier"],
    ),
    order(
        7,
        "supplier, lineitem, orders, customer, nation n1, nation n2",
        &["nation n1", "nation n2", "supplier", "lineitem", "orders", "customer"],
    ),
    order(
        9,
        "part, supplier, lineitem, partsupp, orders, nation",
        &["part", "partsupp", "supplier", "nation", "lineitem", "orders"],
    ),
    order(10, "customer, orders, lineitem, nation", &["orders", "lineitem", "customer", "nation"]),
    order(12, "orders, lineitem", &["lineitem", "orders"]),
    order(14, "lineitem, part", &["lineitem", "part"]),
    SqliteHint { query: 15, tables: "lineitem", remedy: Remedy::NoIndex },
];

impl SqliteHint {
    pub fn of(query: i32) -> Option<&'static SqliteHint> {
        ALL.iter().find(|hint| hint.query == query)
    }

    pub fn keywords(&self) -> &'static str {
        match self.remedy {
            Remedy::Order(_) => "CROSS JOIN",
            Remedy::NoIndex => "NOT INDEXED",
        }
    }

    pub fn apply(&self, sql: &str) -> String {
        let (tables, keywords) = (self.tables, self.keywords());
        let hinted = match self.remedy {
            Remedy::Order(order) => order.join(&format!(" {keywords} ")),
            Remedy::NoIndex => format!("{tables} {keywords}"),
        };
        sql.replace(&format!("from {tables} where"), &format!("from {hinted} where"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_hint_finds_its_clause_and_is_valid_in_sqlite() {
        let sqlite = rusqlite::Connection::open_in_memory().unwrap();
        sqlite.execute_batch(include_str!("tables.sql")).unwrap();
        for hint in ALL {
            let plain = crate::tpch::queries::text(
                hint.query,
                1.0,
                crate::contestant::Competitor::Sqlite,
                &mut fastrand::Rng::with_seed(1),
            );
            let sql = hint.apply(&plain);
            assert!(sql.contains(hint.keywords()) && sqlite.prepare(&sql).is_ok(), "{sql}");
        }
    }
}
