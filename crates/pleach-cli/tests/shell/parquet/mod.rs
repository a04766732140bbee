//! Parquet: the files that `write.py` has DuckDB and pyarrow write, and our own.

use crate::import::{import, import_after};
use crate::sandbox::Sandbox;

const CODECS: &[u8] = include_bytes!("codecs.parquet");

#[test]
fn the_types_of_duckdb_are_read() {
    let columns = [
        ("flag INTEGER", "1"),
        ("tiny INTEGER", "-8"),
        ("unsigned INTEGER", "4000000000"),
        ("huge TEXT", "'18446744073709551615'"),
        ("single REAL", "1.5"),
        ("price REAL", "-12.34"),
        ("wide REAL", "1234.5"),
        ("precise TEXT", "'0.1234567890123456789'"),
        ("word TEXT", "'é'"),
        ("bytes BLOB", "X'00ff'"),
        ("day TEXT", "'1900-03-01'"),
        ("clock TEXT", "'01:02:03.500'"),
        ("moment TEXT", "'1969-12-31 23:59:59.000001'"),
        ("instant TEXT", "'2024-02-29 10:00:00'"),
        ("span TEXT", "'P14M3DT1.5S'"),
        ("id TEXT", "'00112233-4455-6677-8899-aabbccddeeff'"),
        ("document TEXT", r#"'{"a":1}'"#),
        ("lists TEXT", "'[[1,null],[],null]'"),
        ("record TEXT", r#"'{"n":[{"d":"2024-01-01"}],"s":"x\""}'"#),
        ("pairs TEXT", r#"'{"1":true,"2":null}'"#),
    ];
    let (names, values): (Vec<_>, Vec<_>) = columns.into_iter().unzip();
    let (names, values, nulls) = (names.join(", "), values.join(","), "NULL,".repeat(17));
    let run = import("", include_bytes!("duckdb.parquet"));
    assert!(
        run.err.contains("precise is read as text") && run.err.contains("instant are in UTC"),
        "{run:?}"
    );
    assert_eq!(run.ok(), format!("CREATE TABLE t({names});\n{values}\n{nulls}'[]',NULL,'{{}}'\n"));
}

#[test]
fn the_types_of_pyarrow_are_read() {
    let run = import("", include_bytes!("pyarrow.parquet"));
    assert!(run.err.contains("NaN became NULL: 1 in all"), "{run:?}");
    let expected = format!(
        "CREATE TABLE t(half REAL, spark TEXT, long TEXT, \"nothing\" TEXT, kind TEXT);\n\
         0.5,'2024-03-15 14:30:00','-{}.5',NULL,'a'\nNULL,NULL,NULL,NULL,'a'\n",
        "9".repeat(50)
    );
    assert_eq!(run.ok(), expected);
}

#[test]
fn every_codec_is_read_across_row_groups() {
    let sandbox = Sandbox::new();
    sandbox.write("a", CODECS);
    let check =
        "SELECT count(*) FROM t WHERE (snappy, gzip, zstd, lz4) = (brotli, brotli, brotli, brotli)
                 AND brotli = (rowid - 1) % 7 AND json_array_length(items) = (rowid - 1) % 3";
    assert_eq!(sandbox.run(&[":memory:", ".import a t", check]).ok(), "2500\n");
}

#[test]
fn a_damaged_file_and_a_wrong_option_are_refused() {
    assert_eq!(import("", &CODECS[..CODECS.len() / 2]).fails_with("damaged or cut short"), "");
    let mut flipped = CODECS.to_vec();
    flipped[40..60].fill(0x55);
    assert_eq!(import("", flipped).fails_with("damaged or cut short"), "");
    import("--skip 1", CODECS).fails_with("it is Parquet, to which --skip does not apply");
    import_after("CREATE TABLE t(snappy);", "", CODECS).fails_with("t has no column gzip");
}

#[test]
fn results_are_written_with_the_types_of_their_values() {
    let sandbox = Sandbox::new();
    let script = "CREATE TABLE s(i, r, t, b, mixed, never INTEGER);
        INSERT INTO s VALUES (1, 2, 'é', x'00', 1, NULL), (NULL, 0.5, '', NULL, 'one', NULL);
        .once a.parquet\nSELECT *, i FROM s;\n.mode parquet\n.once none\nSELECT never FROM s LIMIT 0;
        .mode quote\n.import a.parquet a\n.import none b\n.schema a\n.schema b\nSELECT * FROM a;";
    let run = sandbox.pipe(&[], script.replace("        .", "."));
    assert!(run.err.contains("mixed has values of several types"), "{run:?}");
    let expected = "CREATE TABLE a(i INTEGER, r REAL, t TEXT, b BLOB, mixed TEXT, never INTEGER, i_2 INTEGER);\n\
                    CREATE TABLE b(never INTEGER);\n1,2.0,'é',X'00','1',NULL,1\nNULL,0.5,'',NULL,'one',NULL,NULL\n";
    assert_eq!(run.ok(), expected);
    let two = [":memory:", ".output two.parquet", "SELECT 1; SELECT 2"];
    sandbox.run(&two).fails_with("holds one result");
}

#[test]
fn a_long_result_takes_several_row_groups() {
    let rows =
        "SELECT value, iif(value % 3, 'x' || value, NULL) AS s FROM generate_series(1, 140000)";
    let check = "SELECT sum(value = rowid AND s IS iif(value % 3, 'x' || value, NULL)) FROM t";
    let session = [":memory:", ".once a.parquet", rows, ".import a.parquet t", check];
    assert_eq!(Sandbox::new().run(&session).ok(), "140000\n");
}
