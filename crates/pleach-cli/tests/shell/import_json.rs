//! `.import` of JSON and of gzipped files, and JSON lines as output.

use std::io::Write;

use crate::import::{import, import_after};
use crate::sandbox::{Sandbox, utf16};

const FIRST: &str =
    r#"{"id": 1, "name": "Zo\u00eb \"Z\"", "tags": [ "a b", {"k": null} ], "score": 2}"#;
const SECOND: &str = r#"{"score": 0.5, "id": 2, "ok": true, "name": null}"#;
const TABLE: &str = "CREATE TABLE t(id INTEGER, name TEXT, tags TEXT, score REAL, ok INTEGER);\n\
                     1,'Zoë \"Z\"','[\"a b\",{\"k\":null}]',2.0,NULL\n2,NULL,NULL,0.5,1\n";

fn gzipped(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn every_saved_form_gives_the_same_table() {
    let (array, lines) = (format!("[{FIRST},{SECOND}]"), format!("{FIRST}\n{SECOND}\n"));
    let forms: [Vec<u8>; 13] = [
        array.clone().into(),
        format!("\u{feff} {}\r\n", array.replace(", ", ",\r\n\t")).into(),
        utf16(&array, u16::to_le_bytes),
        format!("[{FIRST}, null, {SECOND},]").into(),
        format!("[{FIRST}]\n[{SECOND}]\n").into(),
        format!(r#"{{"count": 2, "data": {array}, "next": null}}"#).into(),
        format!(r#"{{"people": {array}}}"#).into(),
        lines.clone().into(),
        format!("\n{FIRST},\r\n\r\n{SECOND}").into(),
        format!("\x1e{FIRST}\n\x1e{SECOND}\n").into(),
        format!("// exported\n```json\n{FIRST}\n# next\n{SECOND}\n```\n").into(),
        gzipped(&array),
        [gzipped(&lines[..30]), gzipped(&lines[30..])].concat(),
    ];
    for (form, file) in forms.iter().enumerate() {
        let run = import("", file);
        assert_eq!(run.out, TABLE, "form {form}: {}", run.err);
    }
    assert_eq!(
        import("", gzipped("a;b\n1;x\n")).ok(),
        "CREATE TABLE t(a INTEGER, b TEXT);\n1,'x'\n"
    );
}

#[test]
fn records_of_other_shapes_become_rows() {
    for (options, file, table) in [
        ("", "[1, 2.5]", "(value REAL);\n1.0\n2.5"),
        ("", "[[1, \"x\"], [2, null]]", "(column1 INTEGER, column2 TEXT);\n1,'x'\n2,NULL"),
        ("", "[\"n\", \"s\"]\n[1, \"x\"]\n", "(n INTEGER, s TEXT);\n1,'x'"),
        ("", r#"{"id": 7, "items": [{"a": 1}]}"#, "(id INTEGER, items TEXT);\n7,'[{\"a\":1}]'"),
        ("--key items", r#"{"id": 7, "items": [{"a": 1}]}"#, "(a INTEGER);\n1"),
        ("", r#"[{"a": 1, "A": 2, "": 3}]"#, "(a INTEGER, A_2 INTEGER, column3 INTEGER);\n1,2,3"),
        ("", r#"[{"v": 1}, {"v": "007"}, {"v": 0.5}]"#, "(v);\n1\n'007'\n0.5"),
        ("", r#"[{"v": 123456789012345678901}]"#, "(v TEXT);\n'123456789012345678901'"),
        ("--null - --skip 1", "junk\n{\"v\": 1}\n{\"v\": \"-\"}", "(v INTEGER);\n1\nNULL"),
        ("", r#"[{"v": NaN}, {"v": -Infinity}, {"v": 1}]"#, "(v REAL);\nNULL\n-9.0e+999\n1.0"),
        ("", r#"{"v": ["\u00e9 \/", NaN]}"#, "(v TEXT);\n'[\"é /\",null]'"),
        (
            "",
            r#"{"d": "15/03/2024", "p": "$1.50", "n": "1"}"#,
            "(d TEXT, p REAL, n TEXT);\n'2024-03-15',1.5,'1'",
        ),
        (
            "--as-written",
            r#"{"d": "15/03/2024", "p": "$1.50"}"#,
            "(d TEXT, p TEXT);\n'15/03/2024','$1.50'",
        ),
        ("", "[id],[name]\n1,x\n", "(\"[id]\" INTEGER, \"[name]\" TEXT);\n1,'x'"),
    ] {
        assert_eq!(import(options, file).ok(), format!("CREATE TABLE t{table}\n"), "{file}");
    }
}

#[test]
fn an_object_of_columns_is_pointed_out() {
    for file in [r#"{"a": {"0": 1, "1": 2}}"#, r#"{"a": [1, 2], "b": [3, 4]}"#] {
        assert!(import("", file).err.contains("orient='records'"), "{file}");
    }
}

#[test]
fn values_may_be_longer_than_a_block_and_keys_may_come_late() {
    let sandbox = Sandbox::new();
    let rows: String =
        (1..=20_000).map(|n| format!("{{\"n\":{n}.25e1,\"s\":\"é\\n{n}\"}},\n")).collect();
    sandbox.write("a", format!("[{rows}{{\"late\":\"{}\"}}]", "x".repeat(300_000)));
    let check = "SELECT sum(n = rowid * 10 + 2.5 AND s = 'é' || char(10) || rowid), max(length(late)) FROM t";
    assert_eq!(sandbox.run(&[":memory:", ".import a t", check]).ok(), "20000|300000\n");
}

#[test]
fn a_bad_file_is_reported_by_line_and_nothing_is_imported() {
    for (options, file, message) in [
        ("", "{\"a\": 1}\n{\"a\":\nNone}\n", "line 3 is not valid JSON: expected value at `None}`"),
        ("", "[{\"a\": 1},\n{\"a\": 2}", "line 2 is not valid JSON: the file ends"),
        ("", "[{\"a\": 1}\n{\"a\": 2}]", "line 2 is not valid JSON: expected `,` or `]`"),
        ("", "[{'a': 1}]", "key must be a string"),
        ("", "{\"a\": 1}\n{\"a\": \"\\ud800\"}", "line 2"),
        ("", "{\"a\": 1}\n[2]", "line 2: this is an array"),
        ("", "[[1, 2],\n[3]]", "line 2: this array has 1"),
        ("", "[]", "it has no values"),
        ("--key b", "{\"a\": []}", "no array under the key \"b\""),
        ("--no-quotes", "{\"a\": 1}", "--no-quotes does not apply"),
    ] {
        assert_eq!(import(options, file).fails_with(message), "", "{file}");
    }
    let whole = gzipped(&"a,b\n1,2\n".repeat(100));
    import("", &whole[..whole.len() - 9]).fails_with("gzip data is damaged or cut short");
}

#[test]
fn an_existing_table_takes_values_by_key() {
    let setup = "CREATE TABLE t(a UNIQUE, b TEXT, c DEFAULT 9);";
    assert!(import_after(setup, "", r#"[{"B": 1, "a": 2}]"#).ok().ends_with("\n2,'1',9\n"));
    assert!(import_after(setup, "", "[[1, 2, 3]]").ok().ends_with("\n1,'2',3\n"));
    assert!(import_after(setup, "", "[]").err.contains("Imported 0 rows"));
    import_after(setup, "", r#"{"d": 1}"#).fails_with("t has no column d");
    import_after(setup, "", "{\"a\": 1}\n{\"a\": 1}\n").fails_with("line 2: UNIQUE");
    let whole_lines = import_after("CREATE TABLE t(line);\n.mode tabs", "", "{\"a\": 1}\n");
    assert!(whole_lines.ok().ends_with("\n'{\"a\": 1}'\n"));
}

#[test]
fn json_lines_are_written_and_read_back() {
    let sandbox = Sandbox::new();
    let rows = "SELECT 1 AS n, 'a\"' || char(10) AS s UNION ALL SELECT 9e999, NULL";
    let lines = sandbox.run(&["-jsonl", ":memory:", rows]).ok();
    assert_eq!(lines, "{\"n\":1,\"s\":\"a\\\"\\n\"}\n{\"n\":9.0e+999,\"s\":null}\n");
    let check = format!("SELECT count(*) FROM (SELECT * FROM t INTERSECT SELECT * FROM ({rows}))");
    assert_eq!(sandbox.pipe(&[":memory:", ".import - t", &check], lines).ok(), "2\n");
}
