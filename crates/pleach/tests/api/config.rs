//! The options of `set_db_config`.

use pleach::config::DbConfig;
use pleach::{Connection, ErrorCode};

use crate::{database, on_disk, one};

/// Runs each statement on both engines with the option off, and then with it on.
macro_rules! like_sqlite {
    ($option:ident, $statements:expr) => {
        let lines = on_both!(db => {
            let mut lines = Vec::new();
            for value in [false, true] {
                let connection = db::Connection::open_in_memory().unwrap();
                connection.execute_batch(SCHEMA).unwrap();
                $statements.iter().for_each(|sql| drop(connection.prepare(sql)));
                assert_eq!(connection.set_db_config(db::config::DbConfig::$option, value), Ok(value));
                lines.extend($statements.iter().map(|sql| answer!(connection, sql)));
            }
            lines
        });
        assert_ne!(lines[..lines.len() / 2], lines[lines.len() / 2..]);
    };
}

const SCHEMA: &str = r#"CREATE TABLE p (id INTEGER PRIMARY KEY); CREATE TABLE log (a);
    CREATE TABLE t (a CHECK (a <> "bad"), p REFERENCES p); CREATE INDEX i ON t (a || "x");
    CREATE TRIGGER stored AFTER INSERT ON t BEGIN INSERT INTO log VALUES (1); END;
    CREATE TEMP TRIGGER passing AFTER INSERT ON t BEGIN INSERT INTO log VALUES (2); END;
    CREATE VIEW v AS SELECT "word"; CREATE TEMP VIEW w AS SELECT 1"#;

#[test]
fn options_act_as_in_sqlite() {
    like_sqlite!(
        SQLITE_DBCONFIG_ENABLE_FKEY,
        ["INSERT INTO t VALUES (1, 1)", "PRAGMA foreign_keys"]
    );
    like_sqlite!(
        SQLITE_DBCONFIG_ENABLE_TRIGGER,
        ["INSERT INTO t (a) VALUES (1)", "SELECT * FROM log"]
    );
    like_sqlite!(SQLITE_DBCONFIG_ENABLE_VIEW, ["SELECT * FROM v", "SELECT * FROM w"]);
    like_sqlite!(
        SQLITE_DBCONFIG_DQS_DML,
        [
            r#"SELECT "word""#,
            "SELECT * FROM v",
            "INSERT INTO t (a) VALUES (1)",
            "SELECT a FROM t",
            r#"CREATE TABLE n (a CHECK (a <> "bad"))"#,
        ]
    );
    like_sqlite!(
        SQLITE_DBCONFIG_DQS_DDL,
        [
            r#"SELECT "word""#,
            r#"CREATE TABLE n (a CHECK (a <> "bad"))"#,
            r#"CREATE INDEX m ON t (a) WHERE a = "x""#,
            "INSERT INTO t (a) VALUES (1)",
        ]
    );
    like_sqlite!(SQLITE_DBCONFIG_ENABLE_COMMENTS, ["SELECT 1 /* one */", "SELECT '--'"]);
    like_sqlite!(SQLITE_DBCONFIG_TRUSTED_SCHEMA, ["PRAGMA trusted_schema"]);
    like_sqlite!(SQLITE_DBCONFIG_LEGACY_ALTER_TABLE, ["PRAGMA legacy_alter_table"]);
    like_sqlite!(SQLITE_DBCONFIG_WRITABLE_SCHEMA, ["UPDATE sqlite_master SET sql = sql WHERE 0"]);
    like_sqlite!(
        SQLITE_DBCONFIG_DEFENSIVE,
        [
            "PRAGMA writable_schema = ON",
            "UPDATE sqlite_master SET sql = sql WHERE 0",
            "PRAGMA schema_version = 1000",
            "SELECT schema_version = 1000 FROM pragma_schema_version",
        ]
    );
}

#[test]
fn an_option_that_pleach_lacks_is_refused_by_name() {
    let (connection, option) = (database(""), DbConfig::SQLITE_DBCONFIG_REVERSE_SCANORDER);
    let error = connection.set_db_config(option, true).unwrap_err();
    assert_eq!(error.to_string(), "SQLITE_DBCONFIG_REVERSE_SCANORDER is not supported");
    assert_eq!(connection.set_db_config(option, false), Ok(false));
}

#[test]
fn a_reset_empties_the_database_for_every_connection() {
    let (connection, path, _folder) = on_disk(
        "CREATE TABLE t (a UNIQUE); INSERT INTO t SELECT randomblob(500) FROM generate_series(1, 2000);
         PRAGMA user_version = 7",
    );
    let other = Connection::open(&path).unwrap();
    connection.execute_batch("VACUUM").unwrap();
    let full: i64 = one(&other, "PRAGMA page_count");
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_RESET_DATABASE, true).unwrap();
    connection.execute_batch("VACUUM").unwrap();
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_RESET_DATABASE, false).unwrap();
    assert!(other.prepare("SELECT * FROM t").is_err());
    assert_eq!(one::<i64>(&other, "PRAGMA user_version"), 0);
    assert!(one::<i64>(&other, "PRAGMA page_count") < full / 10);
    connection.execute_batch("CREATE TABLE t (a); VACUUM; INSERT INTO t VALUES (1)").unwrap();
    assert_eq!(one::<String>(&other, "PRAGMA integrity_check"), "ok");
}

#[test]
fn attach_can_be_kept_from_making_and_from_writing_files() {
    let (_owner, path, folder) = on_disk("CREATE TABLE t (a)");
    let connection = database("");
    let attach = |path: &std::path::Path| connection.execute("ATTACH ? AS other", [path.to_str()]);
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_ATTACH_CREATE, false).unwrap();
    let missing = attach(&folder.path().join("new")).unwrap_err();
    assert_eq!(missing.sqlite_error_code(), Some(ErrorCode::CannotOpen));
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_ATTACH_WRITE, false).unwrap();
    attach(&path).unwrap();
    let refused = connection.execute("INSERT INTO t VALUES (1)", []).unwrap_err();
    assert_eq!(refused.sqlite_error_code(), Some(ErrorCode::ReadOnly));
}
