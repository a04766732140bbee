//! Where the columns of a result come from, how tables declare theirs, and where errors lie.

use crate::database;

const SCHEMA: &str = "
    CREATE TABLE t (id INTEGER PRIMARY KEY AUTOINCREMENT, name VARCHAR(9) NOT NULL COLLATE NOCASE, plain);
    CREATE TEMP TABLE u (a REAL); CREATE TABLE keyed (a TEXT, b, PRIMARY KEY (a)) WITHOUT ROWID;
    CREATE VIEW v (title, twice) AS SELECT name, 2 * id FROM t;
    ATTACH '' AS other; CREATE TABLE other.far (b BLOB)";

#[test]
fn origins_are_followed_through_views_and_subqueries() {
    let connection = database(SCHEMA);
    let origins = |sql| {
        let statement = connection.prepare(sql).unwrap();
        let shown = statement.columns_with_metadata().map(|it| {
            let names = [it.database_name(), it.table_name(), it.origin_name()];
            names.into_iter().flatten().collect::<Vec<_>>().join(".")
        });
        shown.collect::<Vec<_>>()
    };
    assert_eq!(
        origins("SELECT NAME AS n, rowid, +id FROM t AS x"),
        ["main.t.name", "main.t.id", ""]
    );
    assert_eq!(origins("SELECT * FROM v"), ["main.t.name", ""]);
    assert_eq!(
        origins("SELECT rowid, (SELECT b FROM far) FROM u"),
        ["temp.u.rowid", "other.far.b"]
    );
    assert_eq!(
        origins("WITH c AS (SELECT title FROM v) SELECT * FROM (SELECT * FROM c)"),
        ["main.t.name"]
    );
    let statement = connection.prepare("SELECT title, twice FROM v").unwrap();
    let (_, table, name, declared_type, ..) = statement.column_metadata(0).unwrap().unwrap();
    assert_eq!((&*table, &*name, declared_type.as_deref()), (c"t", c"name", Some(c"VARCHAR(9)")));
    assert_eq!(statement.column_metadata(1), Ok(None));
}

#[test]
fn declared_types_are_sqlites() {
    on_both!(db => {
        let connection = db::Connection::open_in_memory().unwrap();
        connection.execute_batch(SCHEMA).unwrap();
        [
            "SELECT *, rowid FROM t", "SELECT * FROM v", "SELECT (SELECT a FROM u), max(name) FROM t",
            "SELECT a FROM u UNION SELECT name FROM t", "SELECT * FROM (SELECT a FROM u UNION ALL SELECT name FROM t)",
            "SELECT name COLLATE BINARY, (name), CAST(name AS TEXT) FROM t", "SELECT name FROM t GROUP BY name",
            "SELECT * FROM u FULL JOIN keyed USING (a)", "SELECT * FROM u LEFT JOIN keyed USING (a)",
            "INSERT INTO t (name) VALUES (1) RETURNING *, rowid, 1", "SELECT * FROM sqlite_schema",
            "WITH RECURSIVE n AS (SELECT a FROM u UNION SELECT a FROM n) SELECT * FROM n",
        ]
        .map(|sql| {
            let statement = connection.prepare(sql).unwrap();
            let types: Vec<_> = statement.columns().map(|it| it.decl_type().map(str::to_owned)).collect();
            format!("{sql}: {types:?}")
        })
    });
}

#[test]
fn a_tables_columns_are_described_as_in_sqlite() {
    on_both!(db => {
        let connection = db::Connection::open_in_memory().unwrap();
        connection.execute_batch(SCHEMA).unwrap();
        [
            (None, "t", "id"), (None, "T", "NAME"), (Some("main"), "t", "plain"), (None, "t", "oid"),
            (None, "u", "rowid"), (None, "keyed", "a"), (None, "keyed", "rowid"), (None, "far", "b"),
            (Some("temp"), "t", "id"), (Some("none"), "t", "id"), (None, "v", "title"), (None, "t", "none"),
        ]
        .map(|(database, table, column)| {
            let described = connection.column_metadata(database, table, column).map_err(|it| it.to_string());
            let exist = (connection.table_exists(database, table), connection.column_exists(database, table, column));
            format!("{table}.{column}: {described:?} {exist:?}")
        })
    });
}

#[test]
fn errors_lie_where_sqlite_says() {
    on_both!(db => {
        let connection = db::Connection::open_in_memory().unwrap();
        connection.execute_batch(SCHEMA).unwrap();
        [
            "SELECT FROM t", "SELECT id, zzz FROM t", "SELECT t.zzz FROM t", "SELECT 1, zzz(1)", "SELECT abs(1, 2)",
            "SELECT a FROM u, keyed", "SELECT 'open", "SELECT 1 FROM t WHERE max(id)", "SELECT ?0",
            "CREATE TABLE t (a)", "UPDATE t SET name = zzz WHERE id = 5", "SELECT abs(1) OVER ()",
        ]
        .map(|sql| match connection.prepare(sql).unwrap_err() {
            db::Error::SqlInputError { offset, .. } => format!("{sql}: {offset}"),
            _ => format!("{sql}: nowhere"),
        })
    });
}
