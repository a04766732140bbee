//! `.import` of delimited text: comments, units, escapes, quoted values, dates and amounts of money.

use crate::import::{import, import_after};

/// The columns and the rows of the new table, on one line, and the notes.
fn imported(options: &str, file: &str) -> (String, String) {
    let run = import(options, file);
    let notes = run.err.clone();
    (run.ok().trim_end().replacen("CREATE TABLE t", "", 1).replace('\n', " "), notes)
}

#[track_caller]
fn check(options: &str, file: &str, table: &str, note: &str) {
    let (found, notes) = imported(options, file);
    assert_eq!(found, table, "{notes}");
    assert!(
        if note.is_empty() { notes.lines().count() == 1 } else { notes.contains(note) },
        "{notes}"
    );
}

/// A file with more rows than the head that types are guessed from. Returns its last row, and the notes.
fn with_late_row(header: &str, usual: &str, late: &str) -> (String, String) {
    let run = import("", format!("{header}\n{}{late}\n", format!("{usual}\n").repeat(3000)));
    let notes = run.err.clone();
    (run.ok().lines().last().unwrap().to_owned(), notes)
}

#[test]
fn comments_above_and_among_the_rows_are_passed_over() {
    let table = "(id INTEGER, name TEXT, depth REAL); 1,'a',0.5 2,'b',0.7";
    for (above, among) in [
        ("# kinds i,s,d\n", ""),
        ("#kinds,of,things\n##\n\n", "#\n"),
        ("# it's \"open, and; more; of; it\n", "# one, two, three\n"),
        ("# note,,\n", "# note,,\n#3,c,0.9\n"),
        (&"# many\n".repeat(300), "#no space\n"),
    ] {
        let file = format!("{above}id,name,depth\n1,a,0.5\n{among}2,b,0.7\n{among}");
        for file in [file.replace('\n', "\r\n"), file] {
            check("", &file, table, "comment lines were passed over");
        }
    }
    check(
        "",
        "# made by me, today\na,b\nx,y\n# so, far\n",
        "(a TEXT, b TEXT); 'x','y'",
        "2 in all, from line 1",
    );
    check("--comment //", "// a,b\na,b\n#x,y\n//\n", "(a TEXT, b TEXT); '#x','y'", "2 in all");
    check("--no-comments", "a,b\n# x,y\n", "(a TEXT, b TEXT); '# x','y'", "");
    import("", "# c\na,b\n1,2\n# c\n3\n4,5\n").fails_with("line 5 has 1 field");
    assert!(
        import_after("CREATE TABLE t(a, b);", "", "# x,y\n1,2\n").ok().ends_with(";\n'1','2'\n")
    );
}

#[test]
fn a_line_with_a_rarer_mark_is_a_comment_only_if_it_is_plainly_no_row() {
    for line in ["// by me", "-- one, two, three", "% made, by me", "  # so, far", "\"# a, b\","] {
        let file = format!("{line}\nid,name\n1,a\n{line}\n2,b\n");
        check("", &file, "(id INTEGER, name TEXT); 1,'a' 2,'b'", "2 in all, from line 1");
    }
    for (file, table) in [
        ("% cover,site\n5,a\n", "(\"% cover\" INTEGER, site TEXT); 5,'a'"),
        ("a,b\nx,y\n-- none --,z\n", "(a TEXT, b TEXT); 'x','y' '-- none --','z'"),
        ("a,b\nx,y\n\"# one\ntwo\",z\n", "(a TEXT, b TEXT); 'x','y' '# one two','z'"),
        ("a,b\nx,\"SELECT 1\n-- why\n\"\n", "(a TEXT, b TEXT); 'x','SELECT 1 -- why '"),
    ] {
        check("", file, table, "");
    }
    check("", "y,n\n2024,1\n% change,5\n", "(y TEXT, n INTEGER); '2024',1 '% change',5", "line 3");
    import("", "a,b\n1,2\n3,4\nSource: us\n").fails_with("--comment TEXT");
}

#[test]
fn a_first_row_of_dates_or_amounts_is_data_unless_it_heads_numbers() {
    check("", "Ann,$5\nBob,$6\n", "(column1 TEXT, column2 INTEGER); 'Ann',5 'Bob',6", "is data");
    check(
        "",
        "2024-03-15,in\n2024-03-16,out\n",
        "(column1 TEXT, column2 TEXT); '2024-03-15','in' '2024-03-16','out'",
        "--header settles it",
    );
    check("", "land,1/22/20\nx,5\n", "(land TEXT, \"1/22/20\" INTEGER); 'x',5", "");
}

#[test]
fn a_summary_above_a_gap_is_a_title() {
    let table = "Date,Name,Amount\n15/03/2024,Ann,$5\n16/03/2024,Bob,$6\n";
    for summary in ["Account:,12345\nMonth:,March\n\n", "Account:,12345,\nMonth:,March,\n,,\n"] {
        check(
            "",
            &format!("{summary}{table}"),
            "(Date TEXT, Name TEXT, Amount INTEGER); '2024-03-15','Ann',5 '2024-03-16','Bob',6",
            "the table starts at line 4",
        );
    }
}

#[test]
fn the_headers_of_joined_files_are_passed_over() {
    let file = "\u{feff}id,name\n1,name\n".repeat(2);
    check("", &file, "(id INTEGER, name TEXT); 1,'name' 1,'name'", "repeat the header");
    check("", "word\nword\n", "(word TEXT); 'word'", "");
}

#[test]
fn spaces_and_apostrophes_group_digits_but_not_those_of_a_telephone() {
    let table = "(n INTEGER, v REAL); 1,1234.5 2,12.0";
    check("", "n;v\n1;1 234,50\n2;12,00\n", table, "decimal comma");
    check("", "n;v\n1;1'234.50\n2;12.00\n", table, "--decimal");
    check("", "n,v\n1,612 345 678\n", "(n INTEGER, v TEXT); 1,'612 345 678'", "");
}

#[test]
fn a_note_names_the_cell_that_is_no_number_in_any_notation() {
    for cells in ["1,5|k.A.|2,5|3,5", "1,234.50|k.A.|2,000.00", "1,50 €|k.A.|2,50 €"] {
        let (_, notes) = imported("", &format!("n;v\n1;{}\n", cells.replace('|', "\n1;")));
        assert!(notes.contains("line 3 has \"k.A.\""), "{notes}");
    }
}

#[test]
fn rows_that_start_with_a_hash_are_kept() {
    for (file, table) in [
        ("#,name\n1,a\n", "(\"#\" INTEGER, name TEXT); 1,'a'"),
        ("# x,y\n1,2\n", "(\"# x\" INTEGER, y INTEGER); 1,2"),
        ("#name,city\nAnn,Rome\n", "(\"#name\" TEXT, city TEXT); 'Ann','Rome'"),
        ("code,name\n#f00,red\nblue,blue\n", "(code TEXT, name TEXT); '#f00','red' 'blue','blue'"),
        ("tag\n#rust\n#sql\n", "(tag TEXT); '#rust' '#sql'"),
        (
            "what,n\nsum of all,7\n# of items,5\n",
            "(what TEXT, n INTEGER); 'sum of all',7 '# of items',5",
        ),
        ("n,text\n1,\"a\n# title\nb\"\n", "(n INTEGER, text TEXT); 1,'a # title b'"),
    ] {
        check("", file, table, "");
    }
    check("", "n,m\n1,2\n#N/A,3\n", "(n INTEGER, m INTEGER); 1,2 NULL,3", "became NULL");
}

#[test]
fn a_row_of_units_is_passed_over_and_a_row_of_data_is_not() {
    let table = "(site TEXT, depth REAL, flow INTEGER); 'up',1.5,20";
    for units in [",m,l/s", "-,[ft],(gallons a day)", "name,°C,%", ",,kWh", "(text),mg/m3,µs"] {
        check("", &format!("site,depth,flow\n{units}\nup,1.5,20\n"), table, "line 2 holds units");
    }
    check("--units", "site,depth,flow\n,fathoms,tuns\nup,1.5,20\n", table, "fathoms, tuns");
    for (options, row) in
        [("", "Bob,unknown"), ("", ",unknown"), ("", "Bob,m"), ("", ",n/a"), ("--no-units", ",m")]
    {
        let (_, notes) = imported(options, &format!("name,age\n{row}\nAnn,3\n"));
        assert!(notes.contains("Imported 2 rows"), "{notes}");
    }
}

#[test]
fn backslashes_escape_only_where_the_file_is_not_standard() {
    let table = r#"(id INTEGER, label TEXT); 1,'bolt "M6"' 2,'a, b\'"#;
    for rows in [
        r#""1","bolt \"M6\""|"2","a\, b\\""#,
        r#"1,bolt \"M6\"|2,a\, b\\"#,
        r#"1,"bolt \"M6\""|2,"a, b\\""#,
    ] {
        check(
            "",
            &format!("id,label\n{}\n", rows.replace('|', "\n")),
            table,
            "a backslash escapes",
        );
    }
    check("", "p,q\n\"C:\\\",D:\\\\x\\\n", r"(p TEXT, q TEXT); 'C:\','D:\\x\'", "");
    check(
        "--backslash",
        "p,q\na\\\\b,c\\\nd\n",
        r"(p TEXT, q TEXT); 'a\b','c d'",
        "a backslash escapes",
    );
    let (last, _) = with_late_row("a,b", "1,\"x\"", r#"2,"6\"""#);
    assert_eq!(last, "2,'6\"'");
}

#[test]
fn a_quoted_empty_cell_is_a_text_unless_the_file_quotes_everything() {
    check(
        "",
        "id,s\n1,\"\"\n2,\n3,\"x\"\n",
        "(id INTEGER, s TEXT); 1,'' 2,NULL 3,'x'",
        "empty text",
    );
    check("", "id,s\n1,\"\"\n\"\",x\n", "(id INTEGER, s TEXT); 1,'' NULL,'x'", "empty text");
    check("", "\"id\",\"s\"\n\"1\",\"\"\n\"2\",\"x\"\n", "(id INTEGER, s TEXT); 1,NULL 2,'x'", "");
    check("--null ''", "id,s\n1,\"\"\n2,\n", "(id INTEGER, s TEXT); 1,NULL 2,NULL", "");
    let (last, _) = with_late_row("id,s,t", "1,\"x\",\"y\"", "2,,\"\"");
    assert_eq!(last, "2,NULL,''");
}

#[test]
fn two_spellings_never_become_one_number_without_a_note() {
    let file = "\"code\",\"n\"\n\"1.10\",1\n\"1.1\",2\n\"12e3\",3\n";
    check("", file, "(code TEXT, n INTEGER); '1.10',1 '1.1',2 '12e3',3", "code is TEXT");
    check("", "p,n\n\"1.10\",1\n\"2.25\",2\n", "(p REAL, n INTEGER); 1.1,1 2.25,2", "");
    assert_eq!(with_late_row("code,n", "\"1.1\",1", "\"1.10\",2").0, "'1.10',2");
    for (usual, late) in [
        ("1.1", "1.10"),
        ("1.10", "1.1"),
        ("1", "1.0"),
        ("1000.0", "1e3"),
        ("0", "-0"),
        ("0.5", ".5"),
        ("0.1", "0.10000000000000001"),
    ] {
        let (_, notes) = with_late_row("v", usual, late);
        assert!(notes.contains("in v, "), "{usual} and {late}: {notes}");
    }
    for one_style in ["1\n1.5\n0.25", "1.0\n1.25\n-3.5", "1.10\n2.00\n3.25"] {
        assert_eq!(imported("", &format!("v\n{one_style}\n")).1.lines().count(), 1, "{one_style}");
    }
}

#[test]
fn dates_become_iso_text() {
    let table = "(d TEXT); '2024-04-02' '2024-03-15'";
    for dates in [
        "02/04/2024|15/03/2024",
        "4/2/2024|3/15/2024",
        "4/2/24|3/15/24",
        "02.04.2024|15.03.2024",
        "2 Apr 2024|\"March 15, 2024\"",
        "2024/04/02|2024-03-15",
    ] {
        check("", &format!("d\n{}\n", dates.replace('|', "\n")), table, "d holds dates");
    }
    check(
        "",
        "d\n3/15/2024 2:30 PM\nNA\n",
        "(d TEXT); '2024-03-15 14:30:00' NULL",
        "was read as 2024-03-15 14:30:00",
    );
    check(
        "",
        "d\n2024-03-15 14:30:00 UTC\n2024-03-15 14:30:00 +0100\n",
        "(d TEXT); '2024-03-15 14:30:00Z' '2024-03-15 14:30:00+01:00'",
        "d holds dates",
    );
    check("", "d\n01.02.2024\n", "(d TEXT); '2024-02-01'", "--date-order settles it");
    check("--date-order mdy", "d\n01/02/2024\n", "(d TEXT); '2024-01-02'", "d holds dates");
    check("--date-order ymd", "d\n24-01-02\n", "(d TEXT); '2024-01-02'", "years of two digits");
    assert_eq!(with_late_row("d", "01/02/2024", "02/13/2024").0, "'2024-02-13'");
    assert_eq!(with_late_row("d", "2024-01-02", "13 Feb 2024").0, "'2024-02-13'");
}

#[test]
fn dates_in_doubt_stay_as_written() {
    for (options, cells, note) in [
        ("", "01/02/2024|03/04/2024", "--date-order dmy"),
        ("", "13/02/2024|02/13/2024", "different orders"),
        ("", "13/02/2024|14/02/2024|30/02/2024", "line 4 has \"30/02/2024\""),
        ("--date-order mdy", "01/02/2024|01/03/2024|13/02/2024", "line 4"),
        ("--as-written", "13/02/2024", ""),
        ("", "2024-02-13T10:00:00Z|NA", ""),
        ("", "1.2.10|2024.1.15", ""),
        ("", "13/02/2024|soon", "line 3 has \"soon\""),
        ("", "2/13/2024 2:30 PM CST", "the zone CST"),
    ] {
        let table = format!("(d TEXT); '{}'", cells.replace('|', "' '"));
        check(options, &format!("d\n{}\n", cells.replace('|', "\n")), &table, note);
    }
    let (last, notes) = with_late_row("d", "13/02/2024", "soon");
    assert!(last == "'soon'" && notes.contains("stays as written"), "{notes}");
    assert!(
        import_after("CREATE TABLE t(d DATE);", "", "13/02/2024\n")
            .ok()
            .ends_with("'13/02/2024'\n")
    );
}

#[test]
fn amounts_of_money_become_numbers() {
    for cells in [
        "$19.99|\"-$1,250.50\"|$0",
        "£19.99|\"(£1,250.50)\"| £ -  ",
        "\"19,99 €\"|\"-1.250,50 €\"|0",
        "\"€ 19,99\"|\"€ -1 250,5\"|€0",
        "CHF 19.99|CHF -1'250.50|CHF 0.00",
        "Fr. 19.99|Fr. 1'250.50-|Fr. 0.-",
        "+$19.99 USD|-$1250.50 USD|$0 USD",
        "\"19,99 R$\"|\"-1.250,50 R$\"|\"0,- R$\"",
        "\"kr. 19,99\"|\"-1.250,50 kr.\"|0",
    ] {
        let file = format!("n,p\n1,{}\n", cells.replace('|', "\n1,"));
        check("", &file, "(n INTEGER, p REAL); 1,19.99 1,-1250.5 1,0.0", "p holds amounts in");
    }
    check(
        "",
        "n,p\n1,\"$1,250\"\n2,NA\n",
        "(n INTEGER, p INTEGER); 1,1250 2,NULL",
        "was read as 1250",
    );
    check("", "n,p\n1,\"₹12,34,567.50\"\n", "(n INTEGER, p REAL); 1,1234567.5", "amounts in ₹");
    check("", "p\n$1 USD\n$2 CAD\n", "(p TEXT); '$1 USD' '$2 CAD'", "both USD and CAD");
    check("", "p\n1.250 €\n", "(p TEXT); '1.250 €'", "--decimal");
    check("--decimal ,", "p\n1.250 €\n", "(p INTEGER); 1250", "amounts in €");
    check("", "p\n$1\n€2\n", "(p TEXT); '$1' '€2'", "both $ and €");
    check("--as-written", "p\n$1\n", "(p TEXT); '$1'", "");
    check("", "p\n$HOME\n$PATH\n", "(p TEXT); '$HOME' '$PATH'", "");
    assert_eq!(with_late_row("p", "5", "$2.50").0, "2.5");
    assert_eq!(with_late_row("p", "$5", "£2").0, "'£2'");
}
