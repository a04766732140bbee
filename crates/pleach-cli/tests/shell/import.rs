//! `.import`: the forms that files come in, the types it finds, and the files it refuses.

use crate::sandbox::{Run, Sandbox, utf16};

const CLEAN: &str = "id,name,price\n1,Zoë,1.5\n2,\"Smith, \"\"J\"\"\nJr\",1234.25\n3,,NA\n";
const CLEAN_TABLE: &str = "CREATE TABLE t(id INTEGER, name TEXT, price REAL);\n1,'Zoë',1.5\n2,'Smith, \"J\"\nJr',1234.25\n3,NULL,NULL\n";

/// Imports into `t`, after `setup`, and shows the table.
pub fn import_after(setup: &str, options: &str, file: impl AsRef<[u8]>) -> Run {
    let sandbox = Sandbox::new();
    sandbox.write("a.csv", file);
    let script = format!(
        "{setup}\n.import {options} a.csv t\n.schema\n.mode quote\nSELECT * FROM t ORDER BY rowid;"
    );
    sandbox.pipe(&[], script)
}

pub fn import(options: &str, file: impl AsRef<[u8]>) -> Run {
    import_after("", options, file)
}

fn separated_by(separator: &str) -> String {
    CLEAN.replace(',', separator).replace(&format!("Smith{separator}"), "Smith,")
}

#[test]
fn every_saved_form_gives_the_table_of_the_clean_file() {
    let marked = format!("\u{feff}{CLEAN}");
    let european = separated_by(";").replace("1.5", "1,5");
    let forms: [(&str, Vec<u8>); 23] = [
        ("clean", CLEAN.into()),
        ("no last line break", CLEAN.trim_end().into()),
        ("byte-order mark", marked.clone().into()),
        ("UTF-16LE", utf16(&marked, u16::to_le_bytes)),
        ("UTF-16BE", utf16(&marked, u16::to_be_bytes)),
        ("UTF-16 with no mark", utf16(CLEAN, u16::to_le_bytes)),
        ("Windows-1252", CLEAN.chars().map(|character| character as u8).collect()),
        ("CRLF", CLEAN.replace('\n', "\r\n").into()),
        ("CR", CLEAN.replace('\n', "\r").replace("\rJr", "\nJr").into()),
        ("semicolons", separated_by(";").into()),
        ("tabs", separated_by("\t").into()),
        ("Excel's separator line", format!("sep=|\n{}", separated_by("|")).into()),
        ("decimal commas", european.replace("1234.25", "1234,25").into()),
        ("decimal commas and thousands", european.replace("1234.25", "1.234,25").into()),
        (
            "quoted decimal commas",
            CLEAN.replace("1.5", "\"1,5\"").replace("1234.25", "\"1234,25\"").into(),
        ),
        (
            "decimal points beside semicolons",
            separated_by(";").replace("1234.25", " 1234.25 ").into(),
        ),
        ("thousands", CLEAN.replace("1234.25", "\"1,234.25\"").into()),
        ("blank rows", format!("\n{}\n,,\n  \n", CLEAN.replace("\n3", "\n\n,,\n3")).into()),
        ("a title", format!("Price list\n\n{CLEAN}").into()),
        ("names that span columns", format!("Item,,\n{CLEAN}").into()),
        ("a padded title", format!("Price list,,\nPrinted,today\n,,\n{CLEAN}").into()),
        (
            "a separator ending each line",
            CLEAN.replace('\n', ",\n").replace(",\nJr", "\nJr").into(),
        ),
        ("spaces around names", CLEAN.replace("id,name", " id ,name").into()),
    ];
    for (form, file) in forms {
        let run = import("", file);
        assert_eq!(run.out, CLEAN_TABLE, "{form}: {}", run.err);
    }
}

#[test]
fn what_was_decided_is_told() {
    let run = import("", b"Report\na;b\n1,5;\xe9\nNA;x\n");
    for part in [
        "2 rows",
        "t(a REAL, b TEXT)",
        "windows-1252",
        "';'",
        "line 2",
        "decimal comma",
        "NULL: 1 in all",
    ] {
        assert!(run.err.contains(part), "{part}: {}", run.err);
    }
}

#[test]
fn numbers_that_would_change_stay_text() {
    let file = "zip,long,phone,big,country,mixed\n10115,1,+4420,9007199254740993,NA,9007199254740993\n\
                01067,123456789012345678901,+331,2,DE,0.5\n";
    let expected = "CREATE TABLE t(zip TEXT, long TEXT, phone TEXT, big INTEGER, country TEXT, mixed TEXT);\n\
                    '10115','1','+4420',9007199254740993,'NA','9007199254740993'\n\
                    '01067','123456789012345678901','+331',2,'DE','0.5'\n";
    assert_eq!(import("", file).ok(), expected);
}

#[test]
fn a_late_value_widens_its_column() {
    let file = format!("a,b,c,d\n1,1.50,,NA\n{}2.5,n.a.,7,x\n", "1,2,,3\n".repeat(25_000));
    let run = import("", file);
    assert!(run.err.contains("b is TEXT because line 25003 has \"n.a.\""), "{}", run.err);
    let table = run.ok();
    assert!(
        table.starts_with(
            "CREATE TABLE t(a REAL, b TEXT, c INTEGER, d TEXT);\n1.0,'1.50',NULL,'NA'\n"
        ),
        "{}",
        &table[..99]
    );
    assert!(table.ends_with("\n2.5,'n.a.',7,'x'\n") && table.lines().count() == 25_003);
}

#[test]
fn repeated_and_empty_names_are_made_distinct() {
    let table = import("", "a,A,,a_2,select\n1,2,3,4,5\n").ok();
    assert!(table.starts_with("CREATE TABLE t(a INTEGER, A_3 INTEGER, column3 INTEGER, a_2 INTEGER, \"select\" INTEGER);"), "{table}");
}

#[test]
fn a_first_row_of_numbers_is_data_unless_they_are_years() {
    assert_eq!(
        import("", "1,x\n2,y\n").ok(),
        "CREATE TABLE t(column1 INTEGER, column2 TEXT);\n1,'x'\n2,'y'\n"
    );
    assert_eq!(
        import("--header", "1,x\n2,y\n").ok(),
        "CREATE TABLE t(\"1\" INTEGER, x TEXT);\n2,'y'\n"
    );
    assert!(
        import("", "land,2020,2021\nx,1,2\n")
            .ok()
            .starts_with("CREATE TABLE t(land TEXT, \"2020\" INTEGER")
    );
    assert_eq!(
        import("", "name,\nbob,x\n").ok(),
        "CREATE TABLE t(name TEXT, column2 TEXT);\n'bob','x'\n"
    );
}

#[test]
fn an_ambiguous_file_names_the_option_that_settles_it() {
    let thousands = "a;b\nx;1,234\n";
    assert_eq!(import("", thousands).fails_with("line 2: the mark in 1,234"), "");
    assert!(import("--decimal ,", thousands).ok().ends_with("'x',1.234\n"));
    assert!(import("--decimal .", thousands).ok().ends_with("'x',1234\n"));
    import("", "a;b\nx;1.234\n").fails_with("--decimal");
    assert!(import("", "a;b;c\n−0,5;1.234;1.5\n").ok().ends_with("-0.5,1234,1.5\n"));

    let either = "a,b;c\nx,y;z\n";
    import("", either).fails_with("--separator");
    assert!(import("--separator ;", either).ok().ends_with("'x,y','z'\n"));
    assert!(import("--csv", either).ok().ends_with("'x','y;z'\n"));
    assert!(import_after(".separator ;", "", either).ok().ends_with("'x,y','z'\n"));

    import("", b"a\n\xc3\xa9\n\xe9\n").fails_with("line 3 is not UTF-8");
    import("", b"a\n\xcc\xee\xf1\xea\xe2\xe0\n").fails_with("--encoding");
    assert!(import("--encoding windows-1250", b"a\n\xb3\n").ok().ends_with("'ł'\n"));
}

#[test]
fn a_text_that_is_not_western_is_refused_wherever_it_shows() {
    let [shift_jis, macintosh, dos, cyrillic]: [&[u8]; 4] =
        [b"\x93\x8c\x8b\x9e", b"Caf\x8e", b"Z\x81rich", b"\xcc\xee\xf1\xea\xe2\xe0"];
    let head = "word\n".repeat(20_000);
    for word in [shift_jis, macintosh, dos, cyrillic] {
        import("", [head.as_bytes(), word].concat()).fails_with("line 20001 is not UTF-8");
    }
    assert!(import("--encoding macintosh", b"a\nCaf\x8e\n").ok().ends_with("'Café'\n"));
    assert!(import("", b"a\n\x84\x8akoda\x93 \x80\n").ok().ends_with("'„Škoda“ €'\n"));
}

#[test]
fn a_bad_row_is_reported_by_line_and_nothing_is_imported() {
    for (file, message) in [
        ("a,b\r\n1,\"x\r\ny\"\r\n\r\n3\r\n4,z\r\n", "line 5 has 1 field and"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "line 3 has 3 fields"),
        ("a,b\n1,2,3\n4,5,6\n", "line 2 has 3 fields"),
        ("a,b\n1,x\n2,\"y\n3,z\n", "line 3: a quoted field is never closed"),
        ("a,b\n1,\"x\n2,\"y\n", "line 2: a quoted field has more text"),
        ("", "it is empty"),
        ("PK\x03\x04", "zip"),
        ("<!DOCTYPE html>\n<p>Not found\n", "it is HTML or XML"),
    ] {
        assert_eq!(import("", file).fails_with(message), "", "{file}");
    }
    assert!(import("--no-quotes", "a,b\n1,\"x\n").ok().ends_with("1,'\"x'\n"));
}

#[test]
fn skip_and_null_are_obeyed() {
    assert_eq!(
        import("--skip 2 --null -", "x,\"y\nz\na,b\n1,-\n-,w\n").ok(),
        "CREATE TABLE t(a INTEGER, b TEXT);\n1,NULL\nNULL,'w'\n"
    );
}

#[test]
fn an_existing_table_takes_rows_by_position_or_by_name() {
    let setup = "CREATE TABLE t(a INTEGER, b TEXT NOT NULL, c REAL DEFAULT 9);";
    let rows = |options, file| import_after(setup, options, file).ok().replacen(setup, "", 1);
    assert_eq!(rows("", "1,007,2\nx,,NA\n"), "\n1,'007',2.0\n'x','',NULL\n");
    assert_eq!(rows("", "A,B,C\n1,y,2\n"), "\n1,'y',2.0\n");
    assert_eq!(rows("--csv --skip 1", "p,q,r\n1,y,\n"), "\n1,'y',NULL\n");
    assert_eq!(rows("", "b,a\ny,1\n"), "\n1,'y',9.0\n");
    assert_eq!(rows("", ""), "\n");
    import_after(setup, "", "1,2\n").fails_with("2 fields and t has 3 columns");
}

#[test]
fn a_broken_constraint_is_reported_by_line_and_the_transaction_goes_on() {
    let setup = "CREATE TABLE t(a UNIQUE);\nBEGIN; INSERT INTO t VALUES ('kept');";
    let shown =
        import_after(setup, "", "x\ny\nx\nz\n").fails_with("line 3: UNIQUE constraint failed");
    assert_eq!(shown, "CREATE TABLE t(a UNIQUE);\n'kept'\n");
}

#[test]
fn standard_input_can_be_imported_unless_it_is_the_script() {
    let sandbox = Sandbox::new();
    assert_eq!(
        sandbox.pipe(&[":memory:", ".import - t", "SELECT sum(price) FROM t"], CLEAN).ok(),
        "1235.75\n"
    );
    sandbox.pipe(&[], ".import - t\n").fails_with("already the script");
}

#[test]
fn a_title_is_told_from_a_header_with_few_names() {
    let table = "CREATE TABLE t(name TEXT, city TEXT);\n'Ann','Rome'\n";
    for gap in ["\n,\n", "\n\n", "\r\n\r\n"] {
        assert_eq!(import("", format!("Report,{gap}name,city\nAnn,Rome\n")).ok(), table);
    }
    let doubtful = import("", "Report,\r\nname,city\r\nAnn,Rome\r\n");
    assert!(doubtful.err.contains("--skip N passes over a title"), "{doubtful:?}");
    let spanning = import("", "Who,,How much,\na,b,c,d\nx,y,1,2\n").ok();
    assert_eq!(spanning, "CREATE TABLE t(a TEXT, b TEXT, c INTEGER, d INTEGER);\n'x','y',1,2\n");
}

#[test]
fn rows_that_may_not_be_data_are_pointed_out() {
    let run = import("", "item,mass\n,kg\nx,1\n,\ny,2\nTotal,3\n");
    for part in
        ["line 2 holds units (kg)", "mass INTEGER", "passed over: 1 in all", "line 6, the last"]
    {
        assert!(run.err.contains(part), "{part}: {}", run.err);
    }
    let run = import_after("CREATE TABLE t(a, b);", "", "item,mass\nx,1\n");
    assert!(run.err.contains("--header passes over it"), "{}", run.err);
}

#[test]
fn a_bad_row_after_many_leaves_no_table() {
    let file = format!("a,b\n{}3\n", format!("1,{}\n", "x".repeat(1000)).repeat(5000));
    assert_eq!(import("", file).fails_with("line 5002 has 1 field"), "");
}

#[test]
fn a_large_file_keeps_its_order() {
    let sandbox = Sandbox::new();
    let rows: String = (1..=5000).map(|n| format!("{n},x{n:01000}\n")).collect();
    sandbox.write("a.csv", format!("a,b\n{rows}"));
    let check = "SELECT count(*) FROM t WHERE a = rowid AND b = printf('x%01000d', a)";
    assert_eq!(sandbox.run(&[":memory:", ".import a.csv t", check]).ok(), "5000\n");
}

#[test]
fn sparse_rows_are_not_taken_for_a_title_against_the_options_or_the_table() {
    let (table, file) = ("CREATE TABLE t(a, b, c);", "u1,,\nu2,,\nu3,Bob,x\nu4,Cy,y\n");
    for (setup, options) in [(table, "--csv --no-header"), (table, ""), ("", "--no-header")] {
        assert!(import_after(setup, options, file).err.contains("Imported 4 rows"), "{options}");
    }
    assert!(
        import("", format!("{}u,Bob,x\n", "u,,\n".repeat(150))).err.contains("Imported 150 rows")
    );
    assert!(import("--header", "name,,\nAnn,x,y\nBob,p,q\n").ok().contains("t(name TEXT, column2"));
    let titled = import_after(table, "", "Report\na,b,c\nx,y,z\n");
    assert!(
        titled.err.contains("Imported 1 row") && titled.err.contains("starts \"Report\""),
        "{titled:?}"
    );
    import("", "id,name\nA1,Ann,x\nA2,Bob,3\nA3,Cy,4\n").fails_with("line 2 has 3 fields");
}

#[test]
fn one_column_is_not_split_by_a_guess() {
    let (tags, names) = ("tags\nred;blue\ngreen;pink\nx;y\n", "name\nSmith, John\nDoe, Jane\n");
    for options in ["--csv", "--separator ,", "--skip 0"] {
        assert!(import(options, tags).ok().contains("t(tags TEXT);\n'red;blue'"), "{options}");
    }
    import("", tags).fails_with("could be one column");
    import("", names).fails_with("--separator tab");
    assert!(import("--skip 1", tags).ok().contains("t(red TEXT, blue TEXT)"));
    assert!(import_after(".mode tabs", "", names).ok().contains("t(name TEXT);\n'Smith, John'"));
    let ragged = import_after(".separator |", "", "x,y|a\nz,w|b\nq,r|c\nd,e|f|\n").ok();
    assert!(ragged.ends_with("'d,e','f'\n"), "{ragged}");
    let gaps = import("", "n\n1\n\n\"\"\n2\n").err;
    assert!(gaps.contains("passed over: 1 in all") && gaps.contains("empty lines"), "{gaps}");
}

#[test]
fn settings_that_an_import_cannot_follow_are_refused() {
    import_after(".separator , ;", "", "a,b;1,2;").fails_with("row separator");
    import_after(".mode ascii", "", "a\x1fb\x1e").fails_with("row separator");
    import_after(".separator ::", "", "a::b\n").fails_with("one ASCII character");
    Sandbox::new().run(&[":memory:", ".import a.csv main.t"]).fails_with("without its database");
}

#[test]
fn an_existing_table_is_not_filled_crosswise_and_tells_what_it_kept() {
    let people = "CREATE TABLE t(name, city, age);";
    import_after(people, "", "city,name,Age (y)\nRome,Ann,3\n")
        .fails_with("city would go into name");
    assert!(
        import_after(people, "", "name,city,Age (y)\nAnn,Rome,3\n").err.contains("Imported 1 row")
    );
    let skipped = import_after("CREATE TABLE t(yes, no);", "--csv --skip 1", "yes,no\nno,yes\n");
    assert!(skipped.ok().ends_with("\n'no','yes'\n"));
    let ignoring = import_after("CREATE TABLE t(a UNIQUE ON CONFLICT IGNORE);", "", "x\nx\n").err;
    assert!(ignoring.contains("Imported 1 row ") && ignoring.contains("left out: 1"), "{ignoring}");
    let texts = import_after("CREATE TABLE t(zip TEXT, amt TEXT);", "", "zip,amt\n\"1,234\",x\n");
    assert!(texts.ok().ends_with("'1,234','x'\n"));
}

#[test]
fn what_only_looks_like_a_number_stays_text_or_is_pointed_out() {
    let kept = import("", "ip;p;long\n192.168.100.200;1,5;123456789012345678.5\n").ok();
    assert!(kept.ends_with("'192.168.100.200',1.5,'123456789012345678.5'\n"), "{kept}");
    let told = import("", "ids,code\n\"101,102\",1E5\n\"103,104,105\",12e10\n").err;
    for part in ["in ids, \"101,102\" was read as 101102", "in code, \"1E5\" was read as 100000.0"]
    {
        assert!(told.contains(part), "{told}");
    }
}

#[test]
fn quotes_count_after_padding() {
    let table = import("", "a, b\n1, \"x\"\n2, \"y, \"\"z\"\"\"\n3, w \n").ok();
    assert_eq!(table, "CREATE TABLE t(a INTEGER, b TEXT);\n1,'x'\n2,'y, \"z\"'\n3,'w'\n");
}
