//! The application's virtual tables. One module is written for both Pleach and rusqlite.

use pleach::types::Value;
use pleach::{Connection, ErrorCode};

use crate::twins::Log;

macro_rules! modules {
    ($db:ident) => {
        use std::borrow::Cow;
        use std::collections::BTreeMap;
        use std::ffi::{CStr, c_int};

        use $db::types::{Value, ValueRef};
        use $db::vtab::IndexConstraintOp::*;
        use $db::vtab::*;
        use $db::{Connection, Error, Result, ffi};

        use crate::twins::Log;

        type Rows = BTreeMap<i64, [Value; 2]>;

        /// Rows in memory. A scan can be given a rowid, or a hidden `factor` for the amounts.
        #[repr(C)]
        struct Ledger {
            _base: sqlite3_vtab,
            rows: Rows,
            before: Rows,
            log: Log,
        }

        #[repr(C)]
        struct LedgerCursor<'a> {
            _base: sqlite3_vtab_cursor,
            ledger: &'a Ledger,
            rowids: Vec<i64>,
            factor: i64,
        }

        const BY_ROWID: c_int = 1;
        const BY_FACTOR: c_int = 2;
        const DESCENDING: c_int = 4;
        const LIMITED: c_int = 8;

        pub fn open(log: &Log) -> Connection {
            const MODULE: Module<Ledger> = Module::update_module_with_tx();
            let connection = Connection::open_in_memory().unwrap();
            connection
                .create_module("ledger", &MODULE, Some(std::panic::AssertUnwindSafe(log.clone())))
                .unwrap();
            let flags = $db::functions::FunctionFlags::SQLITE_SUBTYPE;
            connection
                .create_scalar_function("subtype_of", 1, flags, |call| Ok(call.get_subtype(0)))
                .unwrap();
            connection
        }

        // SAFETY: the first field is the one that rusqlite needs.
        unsafe impl Send for Ledger {}

        // SAFETY: as above.
        unsafe impl VTab for Ledger {
            type Aux = std::panic::AssertUnwindSafe<Log>;
            type Cursor<'a> = LedgerCursor<'a>;

            fn connect(
                db: &mut VTabConnection,
                log: Option<&Self::Aux>,
                module: &str,
                database: &str,
                table: &str,
                args: &[&str],
            ) -> Result<(Cow<'static, CStr>, Self)> {
                let log = log.unwrap().0.clone();
                log.push(format!("connect {module} {database} {table} {args:?}"));
                if args.contains(&"broken") {
                    return Err(Error::ModuleError("it is broken".into()));
                }
                db.config(if args.contains(&"direct") {
                    VTabConfig::DirectOnly
                } else {
                    VTabConfig::ConstraintSupport
                })?;
                let ledger = Ledger {
                    _base: Default::default(),
                    rows: Rows::new(),
                    before: Rows::new(),
                    log,
                };
                Ok((
                    c"CREATE TABLE x(name TEXT COLLATE NOCASE, amount INT, factor INT HIDDEN)"
                        .into(),
                    ledger,
                ))
            }

            fn best_index(&self, info: &mut IndexInfo) -> Result<bool> {
                let (mut plan, mut arguments) = (0, 0);
                let offers = [
                    (BY_ROWID, -1, SQLITE_INDEX_CONSTRAINT_EQ),
                    (BY_FACTOR, 2, SQLITE_INDEX_CONSTRAINT_EQ),
                ];
                for (bit, column, op) in offers {
                    let found = info
                        .constraints()
                        .position(|it| it.column() == column && it.operator() == op);
                    let usable = info.constraints().position(|it| {
                        it.is_usable() && it.column() == column && it.operator() == op
                    });
                    if bit == BY_FACTOR && found.is_some() && usable.is_none() {
                        return Ok(false);
                    } else if let Some(place) = usable {
                        (plan, arguments) = (plan | bit, arguments + 1);
                        info.constraint_usage(place).set_argv_index(arguments);
                        info.constraint_usage(place).set_omit(bit == BY_FACTOR);
                    }
                }
                let by_rowid = info
                    .order_bys()
                    .next()
                    .filter(|it| it.column() == -1)
                    .map(|it| it.is_order_by_desc());
                info.set_order_by_consumed(by_rowid.is_some());
                plan |= if by_rowid == Some(true) { DESCENDING } else { 0 };
                let limit = info
                    .constraints()
                    .position(|it| it.operator() == SQLITE_INDEX_CONSTRAINT_LIMIT);
                if let (Some(limit), 1, true) =
                    (limit, info.constraints().count(), by_rowid.is_some())
                {
                    plan |= LIMITED;
                    info.constraint_usage(limit).set_argv_index(1);
                }
                info.set_idx_num(plan);
                info.set_estimated_cost(if plan & BY_ROWID == 0 { 1000.0 } else { 1.0 });
                info.set_estimated_rows(if plan & BY_ROWID == 0 { 1000 } else { 1 });
                Ok(true)
            }

            fn open(&self) -> Result<LedgerCursor<'_>> {
                Ok(LedgerCursor {
                    _base: Default::default(),
                    ledger: self,
                    rowids: Vec::new(),
                    factor: 1,
                })
            }
        }

        impl CreateVTab for Ledger {
            const KIND: VTabKind = VTabKind::Default;

            fn destroy(&self) -> Result<()> {
                Ok(self.log.push("destroy"))
            }
        }

        impl UpdateVTab for Ledger {
            fn delete(&mut self, rowid: ValueRef<'_>) -> Result<()> {
                Ok(drop(self.rows.remove(&rowid.as_i64()?)))
            }

            fn insert(&mut self, args: &Inserts<'_>) -> Result<i64> {
                let next = self.rows.keys().last().map_or(1, |last| last + 1);
                let rowid = args.get::<Option<i64>>(1)?.unwrap_or(next);
                if self.rows.contains_key(&rowid) {
                    return Err(Error::SqliteFailure(
                        ffi::Error::new(ffi::SQLITE_CONSTRAINT),
                        Some("it is taken".into()),
                    ));
                }
                self.log.push(format!("insert with subtype {}", args.get_subtype(2)));
                self.rows.insert(rowid, [args.get(2)?, args.get(3)?]);
                Ok(rowid)
            }

            fn update(&mut self, args: &Updates<'_>) -> Result<()> {
                self.rows.remove(&args.get(0)?);
                Ok(drop(self.rows.insert(args.get(1)?, [args.get(2)?, args.get(3)?])))
            }
        }

        impl TransactionVTab for Ledger {
            fn begin(&mut self) -> Result<()> {
                self.before = self.rows.clone();
                Ok(self.log.push("begin"))
            }

            fn sync(&mut self) -> Result<()> {
                self.log.push("sync");
                let is_refused =
                    self.rows.values().any(|row| row[0] == Value::Text("unsynced".into()));
                if is_refused { Err(Error::ModuleError("no sync".into())) } else { Ok(()) }
            }

            fn commit(&mut self) -> Result<()> {
                Ok(self.log.push("commit"))
            }

            fn rollback(&mut self) -> Result<()> {
                self.rows = self.before.clone();
                Ok(self.log.push("rollback"))
            }
        }

        // SAFETY: as above.
        unsafe impl VTabCursor for LedgerCursor<'_> {
            fn filter(&mut self, plan: c_int, _: Option<&CStr>, args: &Filters<'_>) -> Result<()> {
                self.rowids = self.ledger.rows.keys().copied().collect();
                if plan & BY_ROWID != 0 {
                    let wanted = args.get::<i64>(0).ok();
                    self.rowids.retain(|rowid| Some(*rowid) == wanted);
                }
                self.factor = if plan & BY_FACTOR == 0 { 1 } else { args.get(args.len() - 1)? };
                if plan & DESCENDING != 0 {
                    self.rowids.reverse();
                }
                if plan & LIMITED != 0 {
                    self.ledger.log.push(format!("limit {}", args.get::<i64>(0)?));
                    self.rowids.truncate(args.get::<i64>(0)? as usize);
                }
                Ok(self.rowids.reverse())
            }

            fn next(&mut self) -> Result<()> {
                Ok(_ = self.rowids.pop())
            }

            fn eof(&self) -> bool {
                self.rowids.is_empty()
            }

            fn column(&self, result: &mut Context, column: c_int) -> Result<()> {
                match (column, &self.ledger.rows[&self.rowid()?]) {
                    (0, [Value::Text(name), _]) if name == "panic" => panic!("as the test wants"),
                    (0, [Value::Text(name), _]) if name == "tagged" => {
                        result.set_result(tagged(name))
                    }
                    (0, [name, _]) => result.set_result(name),
                    (1, [_, Value::Integer(amount)]) => result.set_result(amount * self.factor),
                    (1, [_, other]) => result.set_result(other),
                    _ => result.set_result(self.factor),
                }
            }

            fn rowid(&self) -> Result<i64> {
                Ok(self.rowids[self.rowids.len() - 1])
            }
        }
    };
}

#[allow(clippy::unit_arg)]
mod ours {
    modules!(pleach);

    fn tagged(name: &str) -> (&str, Option<u32>) {
        (name, Some(7))
    }
}

#[allow(clippy::unit_arg)]
mod theirs {
    modules!(rusqlite);

    /// rusqlite cannot give a column a subtype.
    fn tagged(name: &str) -> &str {
        name
    }
}

const SETUP: &str = "CREATE VIRTUAL TABLE l USING ledger(a b, 'c,d', (e, f), , g=1);
    INSERT INTO l VALUES ('ash', 1), ('Birch', 2), ('cedar', '3'), (NULL, 2);
    CREATE TABLE t(id INTEGER PRIMARY KEY, n); INSERT INTO t VALUES (1, 10), (3, 20), (9, 30)";

/// Runs each line on both, and compares the answers and what the module has been told.
#[track_caller]
fn agree(script: &str) {
    macro_rules! run {
        ($side:ident) => {{
            let log = Log::default();
            let connection = $side::open(&log);
            connection.execute_batch(SETUP).unwrap();
            for sql in script.lines().map(str::trim) {
                log.push(answer!(connection, sql));
            }
            log.take()
        }};
    }
    crate::twins::assert_same(&run!(ours), &run!(theirs));
}

#[test]
fn conditions_arguments_and_order_reach_the_table() {
    agree(
        "SELECT rowid, * FROM l
        SELECT *, factor FROM l(5) WHERE rowid = 2
        SELECT amount FROM l WHERE factor = 3 AND name = 'BIRCH'
        SELECT rowid FROM l WHERE rowid IN (3, 1, 3, '2', NULL) ORDER BY rowid DESC
        SELECT factor, amount FROM l WHERE factor IN (2, 7) AND rowid IN (SELECT id FROM t) ORDER BY 1, 2
        SELECT rowid FROM l WHERE rowid = 1 OR (rowid = 4 AND amount = 2) OR rowid = 1 + 0 ORDER BY 1
        SELECT rowid FROM l ORDER BY rowid DESC LIMIT 2
        SELECT rowid FROM l WHERE amount = 2 ORDER BY rowid LIMIT 1
        SELECT id, amount FROM l, t WHERE l.rowid = t.id AND factor = n ORDER BY 1
        SELECT id, amount FROM t LEFT JOIN l(n) ON l.rowid = t.id ORDER BY 1
        SELECT id, (SELECT sum(amount) FROM l(n) WHERE rowid > id) FROM t
        SELECT count(*), count(name), max(rowid) FROM main.l
        SELECT * FROM l(1, 2)
        SELECT * FROM pragma_table_xinfo('l')
        PRAGMA table_info(l)
        PRAGMA table_list(l)
        SELECT * FROM sqlite_schema WHERE name = 'l'
        PRAGMA integrity_check",
    );
}

#[test]
fn a_column_passes_its_subtype_to_a_function_and_to_a_table() {
    let log = Log::default();
    let connection = ours::open(&log);
    connection.execute_batch(&format!("{SETUP}; INSERT INTO l VALUES ('tagged', 5)")).unwrap();
    for (query, expected) in [
        ("SELECT subtype_of(name) FROM l", "0,0,0,0,7"),
        ("SELECT subtype_of(amount) + subtype_of(name || '') FROM l", "0,0,0,0,0"),
        ("SELECT subtype_of((SELECT name FROM l WHERE rowid = id + 2)) FROM t", "0,7,0"),
        ("SELECT rowid FROM l WHERE subtype_of(name) = 7", "5"),
        ("SELECT subtype_of(name) FROM t LEFT JOIN l ON l.rowid = id + 2 ORDER BY id", "0,7,0"),
        ("SELECT sum(subtype_of(name)) FROM l WHERE rowid = 1 OR rowid = 5", "7"),
        ("SELECT subtype_of(name) FROM l GROUP BY name ORDER BY name DESC LIMIT 2", "7,0"),
        ("SELECT (SELECT max(subtype_of(name) + n) FROM t) FROM l", "30,30,30,30,37"),
    ] {
        let sql = format!("WITH q(x) AS ({query}) SELECT group_concat(x) FROM q");
        assert_eq!(
            connection.query_one(&sql, [], |row| row.get(0)),
            Ok(expected.to_owned()),
            "{query}"
        );
    }
    let copy = "CREATE VIRTUAL TABLE m USING ledger; INSERT INTO m SELECT name, amount FROM l";
    connection.execute_batch(copy).unwrap();
    assert!(log.take().iter().any(|it| it == "insert with subtype 7"));
}

#[test]
fn changes_and_transactions_reach_the_table() {
    agree(
        "UPDATE l SET amount = amount + 1 WHERE name > 'b'
        UPDATE l SET rowid = l.rowid + 10, name = t.n FROM t WHERE t.id = l.rowid
        DELETE FROM l WHERE rowid = 2
        SELECT changes(), last_insert_rowid(), total_changes()
        INSERT INTO l SELECT * FROM l
        INSERT INTO l(rowid, name) VALUES (4, 'again')
        INSERT OR IGNORE INTO l(rowid, name) VALUES (4, 'again'), (50, json('[]'))
        SELECT changes(), last_insert_rowid()
        INSERT OR FAIL INTO l(rowid) VALUES (60), (60)
        BEGIN
        DELETE FROM l
        INSERT INTO l(rowid) VALUES ('x')
        INSERT OR ROLLBACK INTO l(rowid) VALUES (1), (1)
        COMMIT
        INSERT INTO l VALUES ('unsynced', 0)
        CREATE TRIGGER copy AFTER INSERT ON t BEGIN INSERT INTO l VALUES ('copied', new.n); END
        INSERT INTO t VALUES (20, 5)
        INSERT INTO l VALUES ('returned', 1) RETURNING *
        SELECT rowid, * FROM l",
    );
}

#[test]
fn definitions_are_checked_as_in_sqlite() {
    agree(
        "CREATE VIRTUAL TABLE l USING ledger
        CREATE VIRTUAL TABLE IF NOT EXISTS l USING absent
        CREATE VIRTUAL TABLE temp.d USING ledger(direct)
        CREATE VIRTUAL TABLE e USING ledger(direct)
        CREATE VIEW v AS SELECT * FROM e
        SELECT * FROM v
        DROP VIEW v
        CREATE INDEX i ON l(name)
        CREATE TRIGGER r AFTER INSERT ON l BEGIN SELECT 1; END
        ALTER TABLE l ADD COLUMN c
        INSERT INTO l VALUES (1, 2) ON CONFLICT DO NOTHING
        DELETE FROM l RETURNING name
        DELETE FROM json_each
        DROP VIEW l
        DROP TABLE l
        SELECT name FROM sqlite_schema",
    );
    // SQLite connects anew after each of these.
    agree("CREATE VIRTUAL TABLE b USING ledger(broken)");
    agree("ALTER TABLE l RENAME COLUMN name TO title");
    agree("ALTER TABLE l DROP COLUMN name");
}

#[test]
fn a_renamed_table_keeps_its_views() {
    let connection = ours::open(&Log::default());
    connection.execute_batch(SETUP).unwrap();
    connection
        .execute_batch("CREATE VIEW v AS SELECT l.name FROM l; ALTER TABLE l RENAME TO m")
        .unwrap();
    connection.execute_batch("INSERT INTO m VALUES ('new', 1)").unwrap();
    assert_eq!(
        connection.query_one("SELECT * FROM v", [], |row| row.get(0)),
        Ok(Value::Text("new".into()))
    );
}

#[test]
fn a_panic_is_an_error_that_follows_the_rows_before_it() {
    let connection = ours::open(&Log::default());
    connection.execute_batch(SETUP).unwrap();
    connection.execute_batch("UPDATE l SET name = 'panic' WHERE rowid = 2").unwrap();
    let names = connection.query_map("SELECT name FROM l", [], |row| row.get::<_, String>(0));
    assert_eq!(
        names.unwrap().map(|name| name.ok()).collect::<Vec<_>>(),
        [Some("ash".into()), None]
    );
    connection.execute_batch("DELETE FROM l").unwrap();
}

#[test]
fn a_table_that_a_cursor_borrows_is_neither_changed_nor_dropped() {
    let connection = ours::open(&Log::default());
    connection.execute_batch(SETUP).unwrap();
    let mut reading = connection.prepare("SELECT name FROM l").unwrap();
    let mut rows = reading.query([]).unwrap();
    rows.next().unwrap();
    for sql in ["DELETE FROM l", "DROP TABLE l"] {
        assert_eq!(
            connection.execute_batch(sql).unwrap_err().sqlite_error_code(),
            Some(ErrorCode::DatabaseLocked)
        );
    }
    drop(rows);
    connection.execute_batch("DROP TABLE l").unwrap();
}

#[test]
fn a_file_opens_without_the_module_and_uses_it_once_it_is_there() {
    let folder = tempfile::tempdir().unwrap();
    let attach = format!("ATTACH '{}' AS f", folder.path().join("db").display());
    let connection = ours::open(&Log::default());
    connection
        .execute_batch(&format!(
            "{attach}; CREATE VIRTUAL TABLE f.l USING ledger; CREATE TABLE f.t(a)"
        ))
        .unwrap();
    let without = Connection::open(folder.path().join("db")).unwrap();
    without.execute_batch("INSERT INTO t VALUES (1); VACUUM; PRAGMA integrity_check").unwrap();
    for sql in ["SELECT * FROM l", "DROP TABLE l"] {
        assert_eq!(without.execute_batch(sql).unwrap_err().to_string(), "no such module: ledger");
    }
    without.execute_batch("CREATE TABLE u(a)").unwrap();
    assert_eq!(connection.execute("INSERT INTO l SELECT a, a FROM t", []), Ok(1));
}

#[test]
fn an_array_is_a_table() {
    let connection = crate::database("CREATE TABLE t(a); INSERT INTO t VALUES (1), (2), (3)");
    pleach::vtab::array::load_module(&connection).unwrap();
    let values = std::rc::Rc::new(vec![Value::Integer(3), Value::Integer(1)]);
    assert_eq!(
        connection
            .query_one("SELECT sum(a) FROM t WHERE a IN rarray(?1)", [values], |row| row.get(0)),
        Ok(4)
    );
}
