//! Files that a query reads in place.

use crate::sandbox::Sandbox;

#[test]
fn files_are_queried_joined_and_copied() {
    let sandbox = Sandbox::new();
    let rows: String = (1..=5000).map(|n| format!("{n},{}\n", n % 2)).collect();
    sandbox.write("my orders.csv", format!("id,kind\n{rows}0.5,\n"));
    sandbox.write("kinds.json", r#"[{"kind": 0, "name": "even"}, {"kind": 1, "name": "odd"}]"#);
    let query = |sql| sandbox.run(&[":memory:", sql]).ok();
    assert_eq!(query("SELECT id, rowid FROM 'my orders.csv' LIMIT 1"), "1.0|1\n");
    let joined =
        "SELECT name, count(*) FROM 'my orders.csv' JOIN \"kinds.json\" USING (kind) GROUP BY 1";
    assert_eq!(query(joined), "even|2500\nodd|2500\n");
    let twice = "SELECT count(*) FROM 'my orders.csv' a JOIN 'my orders.csv' b ON a.id = b.id + 1";
    assert_eq!(query(twice), "4999\n");
    let copied = "CREATE TABLE t AS SELECT * FROM 'kinds.json'; INSERT INTO t SELECT * FROM './kinds.json' WHERE kind = '1';
                  CREATE TEMP VIEW v AS SELECT * FROM 'kinds.json'; SELECT count(*) FROM t, v";
    assert_eq!(query(copied), "6\n");
}

#[test]
fn notes_are_given_once_and_a_changed_file_is_read_anew() {
    let sandbox = Sandbox::new();
    sandbox.write("a.csv", "p\n$2\n");
    let read = "SELECT * FROM 'a.csv'";
    let run =
        sandbox.run(&[":memory:", read, read, "SELECT writefile('a.csv', 'p,q\n3,4\n')", read]);
    assert_eq!(run.err.matches("p holds amounts").count(), 1, "{run:?}");
    assert_eq!(run.ok(), "2\n2\n8\n3|4\n");
}

#[test]
fn a_table_comes_first_and_mistakes_are_named() {
    let sandbox = Sandbox::new();
    sandbox.write("a.csv", "p\n1\n");
    sandbox.write("bad.csv", "p,q\n1,2\n3\n4,5\n");
    let query = |sql| sandbox.run(&[":memory:", sql]);
    assert_eq!(query("CREATE TABLE 'a.csv' AS SELECT 7; SELECT * FROM 'a.csv'").ok(), "7\n");
    query("SELECT * FROM 'b.csv'").fails_with("no such table: b.csv");
    query("SELECT * FROM a.csv").fails_with("write 'a.csv' in quotes");
    query("SELECT * FROM 'bad.csv'").fails_with("cannot read bad.csv: line 3 has 1 field");
    query("DELETE FROM 'a.csv'").fails_with("may not be modified");
    assert_eq!(
        query("CREATE VIEW v AS SELECT * FROM 'a.csv'; SELECT * FROM v, 'a.csv'")
            .fails_with("a.csv"),
        ""
    );
}
