//! The SQL functions that only the shell has.

use crate::sandbox::Sandbox;

#[test]
fn files_are_written_and_read() {
    let sandbox = Sandbox::new();
    let query = |sql| sandbox.run(&[":memory:", sql]);
    assert_eq!(
        query("SELECT writefile('new/a.json', '[4,5]'), writefile('b', x'00ff')").ok(),
        "5|2\n"
    );
    let read = "SELECT sum(value), quote(readfile('b')), quote(readfile('none')) FROM json_each(readfile('new/a.json'))";
    assert_eq!(query(read).ok(), "9|X'00FF'|NULL\n");
    query("SELECT readfile('new')").fails_with("cannot read new");
    query("SELECT writefile('b/c', '')").fails_with("cannot write b/c");
    query("CREATE VIEW v AS SELECT readfile('b'); SELECT * FROM v")
        .fails_with("unsafe use of readfile");
    query("SELECT writefile('old', 'x', 384, 86400)").ok();
    let modified = std::fs::metadata(sandbox.path("old")).unwrap().modified().unwrap();
    assert_eq!(modified.duration_since(std::time::UNIX_EPOCH).unwrap().as_secs(), 86_400);
}

#[test]
fn regexp_matches_anywhere_in_a_text() {
    let query = |sql| Sandbox::new().run(&["a.db", ".open b.db", sql]);
    let sql = r"SELECT 'abc' REGEXP 'b', 'abc' REGEXP '^b', 12 REGEXP '^\d{2}$', 'é' NOT REGEXP '^.$',
                quote(NULL REGEXP 'a'), regexpi('AB', 'ab')";
    assert_eq!(query(sql).ok(), "1|0|1|0|NULL|1\n");
    assert_eq!(query("SELECT 'b' REGEXP column1 FROM (VALUES ('a'), ('b'))").ok(), "0\n1\n");
    query("SELECT 'a' REGEXP '('").fails_with("\"(\" is no regular expression: unclosed group");
}
