//! What schema statements arrive as, and the text that they keep.

use pleach_sql::ast::*;
use rusqlite::Connection;

use crate::trees::{expr, statement};

fn table(sql: &str) -> TableDefinition {
    let Statement::CreateTable(table) = statement(sql) else { panic!("not a table: {sql}") };
    let TableBody::Definition(definition) = table.body else { panic!("no columns: {sql}") };
    definition
}

fn index(sql: &str) -> CreateIndex {
    let Statement::CreateIndex(index) = statement(sql) else { panic!("not an index: {sql}") };
    *index
}

#[test]
fn stored_text_is_what_sqlite_stores() {
    for sql in [
        "create  table if not exists main.\"n\" ( a /* first */ , b )  ;",
        "create table n (a primary key) without rowid ;",
        "create unique  index if not exists main.n on t(a) where a > 0 ;",
        "create view if not exists n as select 1 \n;",
        "create trigger if not exists main.n insert on t begin select 1; end ;",
    ] {
        let sqlite = Connection::open_in_memory().unwrap();
        sqlite.execute_batch(&format!("CREATE TABLE t (a); {sql}")).unwrap();
        let expected: String = sqlite
            .query_row("SELECT sql FROM sqlite_schema WHERE name = 'n'", [], |row| row.get(0))
            .unwrap();
        let stored = match statement(sql) {
            Statement::CreateIndex(index) => index.sql,
            Statement::CreateView(view) => view.sql,
            Statement::CreateTrigger(trigger) => trigger.sql,
            _ => table(sql).sql,
        };
        assert_eq!(stored, expected);
    }
}

#[test]
fn columns_keep_their_types_and_places() {
    let sql = "CREATE TABLE t (a, b Decimal (10, 2) NOT NULL, c [int], d INT GENERATED ALWAYS AS (a) , UNIQUE (a))";
    let table = table(sql);
    let columns: Vec<_> = table
        .columns
        .iter()
        .map(|column| (column.type_name.as_deref(), &sql[column.span.range()]))
        .collect();
    assert_eq!(
        columns,
        [
            (None, "a"),
            (Some("Decimal (10, 2)"), "b Decimal (10, 2) NOT NULL"),
            (Some("int"), "c [int]"),
            (Some("INT"), "d INT GENERATED ALWAYS AS (a)"),
        ]
    );
    assert_eq!(&sql[table.columns_end..], ", UNIQUE (a))");
}

#[test]
fn defaults_keep_their_text() {
    for (written, text, value) in [
        ("- 5", "- 5", "-5"),
        ("+'a'", "+'a'", "'a'"),
        ("( 1+2 )", "1+2", "1 + 2"),
        ("word", "word", "'word'"),
        ("\"true\"", "\"true\"", "'true'"),
        ("TRUE", "TRUE", "1"),
        ("current_time", "current_time", "CURRENT_TIME"),
    ] {
        let table = table(&format!("CREATE TABLE t (a DEFAULT {written} NOT NULL)"));
        let ColumnConstraintKind::Default(default) = &table.columns[0].constraints[0].kind else {
            panic!()
        };
        assert_eq!((default.text.as_str(), &default.expr), (text, &expr(value)));
    }
}

#[test]
fn a_constraint_name_reaches_the_checks_up_to_the_next_comma() {
    let sql = "CREATE TABLE t (a, CONSTRAINT n UNIQUE (a) CHECK (a > 0) UNIQUE (a), CHECK (a))";
    let table = table(sql);
    let constraints: Vec<_> = table
        .constraints
        .iter()
        .map(|each| (each.name.as_ref().map(Name::as_str), &sql[each.span.range()]))
        .collect();
    assert_eq!(
        constraints,
        [
            (Some("n"), "CONSTRAINT n UNIQUE (a)"),
            (Some("n"), "CHECK (a > 0)"),
            (None, "UNIQUE (a)"),
            (None, "CHECK (a)")
        ]
    );
}

#[test]
fn deferrable_finds_its_key_past_other_constraints() {
    let table = table(
        "CREATE TABLE t (a REFERENCES p (k) ON UPDATE SET NULL NOT NULL DEFERRABLE INITIALLY DEFERRED)",
    );
    let key = ForeignKey {
        table: Name::new("p"),
        columns: vec![Name::new("k")],
        on_delete: ReferenceAction::NoAction,
        on_update: ReferenceAction::SetNull,
        deferred: true,
    };
    assert_eq!(table.columns[0].constraints[0].kind, ColumnConstraintKind::References(key));
}

#[test]
fn key_parts_have_their_collation_taken_off_and_strings_read_as_columns() {
    let part = |text, collation: Option<&str>, direction| IndexedColumn {
        expr: expr(text),
        collation: collation.map(Name::new),
        direction,
    };
    assert_eq!(
        index("CREATE INDEX i ON t ('a' COLLATE nocase DESC, b || c COLLATE rtrim)").columns,
        [
            part("a", Some("nocase"), Direction::Descending),
            part("b || c COLLATE rtrim", None, Direction::Ascending)
        ]
    );
}

#[test]
fn an_index_takes_a_method_and_included_columns() {
    let created = index(
        "CREATE INDEX CONCURRENTLY IF NOT EXISTS i ON t USING rtree (x, y) INCLUDE (z) WHERE z",
    );
    assert!(created.concurrently && created.if_not_exists);
    assert_eq!((created.method, created.include), (Some(Name::new("rtree")), vec![Name::new("z")]));
    assert_eq!(created.sql, "CREATE INDEX i ON t USING rtree (x, y) INCLUDE (z) WHERE z");

    let plain = index("CREATE INDEX concurrently ON t (include)");
    assert_eq!((plain.concurrently, plain.name.name), (false, Name::new("concurrently")));
}

#[test]
fn an_added_column_keeps_its_text() {
    let Statement::AlterTable(alter) = statement("ALTER TABLE t ADD COLUMN c  INT DEFAULT 1 ;")
    else {
        panic!()
    };
    assert!(
        matches!(alter.action, AlterAction::AddColumn { sql, .. } if sql == "c  INT DEFAULT 1")
    );
}
