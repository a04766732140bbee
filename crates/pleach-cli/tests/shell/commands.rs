//! The dot commands that list, redirect and steer.

use crate::sandbox::Sandbox;

const SCHEMA: &str = "CREATE TABLE b(x);\nCREATE INDEX b_x ON b(x);\nCREATE TABLE long_name(y);\nCREATE VIEW a AS SELECT 1;\n";

#[test]
fn the_schema_is_listed() {
    let run = |command: &str| Sandbox::new().pipe(&[], format!("{SCHEMA}{command}")).ok();
    assert_eq!(run(".tables"), "a          b          long_name\n");
    assert_eq!(run(".ta l%"), "long_name\n");
    assert_eq!(run(".indexes b"), "b_x\n");
    assert_eq!(run(".schema"), SCHEMA.replace("1;", "1\n/* a(\"1\") */;"));
    assert_eq!(run(".schema b"), "CREATE TABLE b(x);\nCREATE INDEX b_x ON b(x);\n");
}

#[test]
fn results_go_to_files_and_come_back() {
    let sandbox = Sandbox::new();
    let script = ".once 'a b.txt'\nSELECT 1;\nSELECT 2;\n.output c.txt\nSELECT 3;\n.print 4\n.output\nSELECT 5;\n";
    assert_eq!(sandbox.pipe(&[], script).ok(), "2\n5\n");
    assert_eq!((sandbox.read("a b.txt"), sandbox.read("c.txt")), ("1\n".into(), "3\n4\n".into()));
    sandbox.run(&[":memory:", ".output no/such/folder"]).fails_with("cannot write");
}

#[test]
fn open_and_backup_move_between_databases() {
    let script = "CREATE TABLE one(a);\n.backup copy.db\n.open b.db\nCREATE TABLE two(a);\n.tables\n.open copy.db\n.tables\n";
    assert_eq!(Sandbox::new().pipe(&["a.db"], script).ok(), "two\none\n");
}

#[test]
fn echo_timer_and_changes_report_on_statements() {
    let sandbox = Sandbox::new();
    assert_eq!(
        sandbox.pipe(&[], ".echo on\nSELECT 1;\n.print a  \"b\\tc\"\n").ok(),
        "SELECT 1;\n1\n.print a  \"b\\tc\"\na b\tc\n"
    );
    assert!(sandbox.pipe(&[], ".timer on\nSELECT 1;").ok().starts_with("1\nRun Time: real 0."));
    let script = "CREATE TABLE t(a);\n.changes on\nINSERT INTO t VALUES (1), (2);";
    assert_eq!(sandbox.pipe(&[], script).ok(), "changes: 2   total_changes: 2\n");
}

#[test]
fn exit_gives_its_status() {
    let run = Sandbox::new().pipe(&[], "SELECT 1;\n.exit 3\nSELECT 2;\n");
    assert_eq!((run.status, run.out.as_str()), (3, "1\n"));
    Sandbox::new().pipe(&[], "wrong;\n.quit\n").fails_with("wrong");
}

#[test]
fn a_mistyped_command_gets_advice() {
    let run = |command| Sandbox::new().run(&[":memory:", command]);
    run(".tabels").fails_with("did you mean tables?");
    run(".timer maybe").fails_with("usage: .timer on|off");
    run(".exit soon").fails_with("usage: .exit");
    run(".mode fancy").fails_with("the modes are line, column");
    run(".import a.csv").fails_with("<TABLE>");
    assert!(run(".help import").ok().contains("--skip <N>"));
}

#[test]
fn shape_draws_heat_where_the_scans_were() {
    let setup = "CREATE TABLE tree(id INTEGER PRIMARY KEY, n); INSERT INTO tree SELECT value, 1 FROM generate_series(1, 50000);\n";
    let scans = "SELECT sum(n) FROM tree WHERE id < 10000;\n".repeat(50);
    let drawing = Sandbox::new().pipe(&[], format!("{setup}{scans}.shape tree\n")).ok();
    assert!(drawing.contains("tree: 50000 entries in "), "{drawing}");
    let heat: Vec<char> = drawing
        .lines()
        .find_map(|line| line.strip_prefix("scans    "))
        .unwrap()
        .chars()
        .take(64)
        .collect();
    assert!(!heat[..8].contains(&'·') && heat[32..] == ['·'; 32], "{drawing}");
    Sandbox::new().pipe(&[], format!("{setup}.shape tre\n")).fails_with("did you mean tree?");
}

#[test]
fn shape_draws_an_rtree_as_a_map_with_heat_where_the_windows_were() {
    let setup = "CREATE TABLE spot AS SELECT value % 200 AS x, value / 200 AS y FROM generate_series(0, 39999);
                 CREATE INDEX map ON spot USING rtree (x, y);\n";
    let windows = "SELECT count(*) FROM spot WHERE x <= 45 AND y >= 155;\n".repeat(20);
    let drawing = Sandbox::new().pipe(&[], format!("{setup}{windows}.shape map\n")).ok();
    assert!(drawing.contains("map: 40000 entries in "), "{drawing}");
    assert!(drawing.ends_with("across: 0 to 199, upward: 0 to 199\n"), "{drawing}");
    let scans = drawing.lines().skip_while(|line| !line.starts_with("scans")).skip(1).take(16);
    for (row, line) in scans.enumerate() {
        let hot = if row < 4 { 8 } else { 0 };
        assert!(line.starts_with(&("█".repeat(hot) + &"·".repeat(32 - hot))), "{drawing}");
    }
}

#[test]
fn shape_frames_a_small_rtree_that_was_filled_by_inserts() {
    let script = "CREATE TEMP TABLE z(a, b); CREATE INDEX map ON z USING rtree (a, b);\n.shape map
                  INSERT INTO z VALUES (100, 200), (300, 400), (500, 900), (700, 100);\n.shape map\n";
    let drawing = Sandbox::new().pipe(&[], script).ok();
    assert!(drawing.starts_with("map: 0 entries"), "{drawing}");
    assert!(drawing.ends_with("across: 100 to 700, upward: 100 to 900\n"), "{drawing}");
}

#[test]
fn the_schema_is_picked_and_spelled_as_by_sqlite3() {
    let setup = format!("{SCHEMA}CREATE TABLE \"c d\"(n INTEGER PRIMARY KEY AUTOINCREMENT);\n");
    let run = |command: &str| Sandbox::new().pipe(&[], format!("{setup}{command}")).ok();
    let quoted = "CREATE TABLE IF NOT EXISTS \"c d\"(n INTEGER PRIMARY KEY AUTOINCREMENT);\n";
    assert_eq!(run(".schema c*"), quoted);
    assert!(run(".schema").contains("sqlite_sequence") && run(".schema --nosys").ends_with(quoted));
    assert_eq!(run(".indexes b_x"), "");
}

#[test]
fn words_take_escapes_and_commands_take_short_names() {
    let script = ".print a\\tb \"c\\\"\\101\" 'd\\t'\n.h 2\n.m c\n.m lis\n.separator '\\t'\nSELECT 1 AS a, 2 AS b;\n.q";
    assert_eq!(Sandbox::new().pipe(&[], script).ok(), "a\tb c\"A d\\t\na\\tb\n1\\t2\n");
}

#[test]
fn echo_shows_comments_and_blank_lines() {
    let script = "-- note\n\n# remark\nSELECT 1;\n";
    assert_eq!(Sandbox::new().pipe(&["-echo"], script).ok(), format!("{script}1\n"));
}

#[test]
fn restore_and_open_new_replace_a_database_but_no_other_file() {
    let sandbox = Sandbox::new();
    let script = "CREATE TABLE one(a);\n.save a.db\n.open\n.restore a.db\n.tables\n.open --new a.db\n.tables\n";
    assert_eq!(sandbox.pipe(&[], script).ok(), "one\n");
    sandbox.write("letter", "Dear reader");
    sandbox.pipe(&[], ".open --new letter\n").fails_with("letter");
    assert_eq!(sandbox.read("letter"), "Dear reader");
    assert_eq!(sandbox.run(&[":memory:", ".databases"]).ok(), "main: \"\" r/w\n");
}

#[cfg(unix)]
#[test]
fn programs_stand_in_for_files() {
    let sandbox = Sandbox::new();
    let script = ".once |tr 1 2\nSELECT 1;\n.read |echo SELECT 3\n.system echo 4\n\
                  .import '|echo a; echo 5' t\n.output |head -1\nSELECT a FROM t, generate_series(1, 99999);\n";
    assert_eq!(sandbox.pipe(&[], script).ok(), "2\n3\n4\n5\n");
    let failing = ".import '|echo a; echo 5; exit 3' t\n.tables\n";
    assert_eq!(sandbox.pipe(&[], failing).fails_with("exit status: 3"), "");
}

#[test]
fn an_export_can_start_with_a_byte_order_mark_in_another_folder() {
    let sandbox = Sandbox::new();
    std::fs::create_dir(sandbox.path("out")).unwrap();
    sandbox.run(&[":memory:", ".cd out", ".once --bom a.csv", "SELECT 1"]).ok();
    assert_eq!(sandbox.read("out/a.csv"), "\u{feff}1\n");
}

#[test]
fn parameters_keep_their_values_until_unset() {
    let script = ".parameter set :n 2+3\n.parameter set ?2 word\nSELECT :n, ?;\n.parameter unset ?2\n.parameter list\n";
    assert_eq!(Sandbox::new().pipe(&[], script).ok(), "5|word\n:n 5\n");
}

#[test]
fn a_plan_comes_before_the_rows_and_no_mode_touches_it() {
    let setup = "CREATE TABLE t(a); CREATE INDEX by_a ON t(a); INSERT INTO t VALUES (7)";
    let query = "SELECT a FROM t WHERE a = 7";
    let plan =
        Sandbox::new().run(&[":memory:", setup, &format!("EXPLAIN QUERY PLAN {query}")]).ok();
    let shown = Sandbox::new().run(&["-json", ":memory:", setup, ".eqp on", query]).ok();
    assert!(plan.contains("by_a"), "{plan}");
    assert_eq!(shown, format!("{plan}[{{\"a\":7}}]\n"));
}

#[test]
fn the_manual_has_every_command() {
    let manual =
        std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/shell.md"))
            .unwrap();
    let help = Sandbox::new().run(&[":memory:", ".help"]).ok();
    let commands = help.lines().filter_map(|line| line.split(' ').next());
    let missing: Vec<_> = commands.filter(|name| !manual.contains(&format!("`{name}"))).collect();
    assert!(help.contains(".import") && missing.is_empty(), "{missing:?}");
}

#[test]
fn what_the_manual_calls_refused_is_refused_by_name() {
    let manual = include_str!("../../../../docs/shell.md");
    let rows = manual.lines().filter(|line| line.contains("that are refused |"));
    let names: Vec<_> = rows.flat_map(|row| row.split('`').skip(1).step_by(2)).collect();
    assert!(names.contains(&"-vfs") && names.contains(&".lint"));
    for name in names {
        let run = Sandbox::new().run(&[":memory:", name]);
        let refusal = format!("{name} of sqlite3 is not supported");
        assert!(run.status != 0 && run.err.contains(&refusal), "{run:?}");
    }
}

#[test]
fn the_objects_of_attached_databases_are_shown_with_their_database() {
    let sandbox = Sandbox::new();
    let setup = "ATTACH ':memory:' AS \"my db\"; CREATE TABLE t(a); CREATE VIEW \"my db\".v AS SELECT 1 AS b";
    let shown = |command| sandbox.run(&[":memory:", setup, command]).ok();
    assert_eq!(shown(".databases"), "main: \"\" r/w\nmy db: \"\" r/w\n");
    assert_eq!(shown(".tables"), "my db.v  t      \n");
    let view = "CREATE VIEW \"my db\".v AS SELECT 1 AS b\n/* \"my db\".v(b) */;\n";
    assert_eq!(shown(".schema"), format!("CREATE TABLE t(a);\n{view}"));
    assert_eq!(shown(".schema 'my db.*'"), view);
    assert!(!shown(".dump").contains("VIEW"));
    shown(".backup 'my db' copy.db");
    assert_eq!(sandbox.run(&["copy.db", ".tables"]).ok(), "v\n");
}

#[test]
fn long_definitions_are_indented_on_request() {
    let setup = "CREATE TABLE t(a integer primary key, b text not null default 'x,  y', c real check(c>0 and c<1000));
                 CREATE TABLE u( x,\n  y ); CREATE TABLE w(x, -- first\n y); CREATE VIEW v AS SELECT  1 AS n";
    let shown = |command| Sandbox::new().run(&[":memory:", setup, command]).ok();
    let tables = "CREATE TABLE t(\n  a integer primary key,\n  b text not null default 'x,  y',\n  \
                  c real check(c>0 and c<1000)\n);\nCREATE TABLE u(x, y);\nCREATE TABLE w(\n  x, -- first\n  y\n);\n\
                  CREATE VIEW v AS SELECT  1 AS n";
    assert_eq!(shown(".schema --indent"), format!("{tables}\n/* v(n) */;\n"));
    assert_eq!(
        shown(".fullschema --indent"),
        format!("{tables};\n/* No STAT tables available */\n")
    );
}

#[test]
fn the_full_schema_has_the_statistics_of_a_dump() {
    let script = "CREATE TABLE t(a);\nANALYZE sqlite_schema;\nINSERT INTO sqlite_stat1 VALUES('t',NULL,'7');\n\
                  ANALYZE sqlite_schema;\n";
    assert_eq!(Sandbox::new().run(&[":memory:", script, ".fullschema"]).ok(), script);
}

#[test]
fn settings_and_statistics_are_shown() {
    let shown = Sandbox::new().run(&["a.db", ".mode csv", ".width 3 -4", ".show"]).ok();
    for line in [
        "        mode: csv",
        "rowseparator: \"\\r\\n\"",
        "       width: 3 -4 ",
        "    filename: a.db",
    ] {
        assert!(shown.lines().any(|it| it == line), "{line}: {shown}");
    }
    let script = "CREATE TABLE t AS SELECT value FROM generate_series(1, 100);\n.stats on\n\
                  SELECT value FROM t ORDER BY -value;\n.stats off\nSELECT 1;";
    let shown = Sandbox::new().pipe(&[], script).ok();
    let figures = |label| {
        Vec::from_iter(shown.lines().filter_map(|it| it.strip_prefix(label)).map(str::trim))
    };
    assert_eq!([figures("Fullscan Steps:"), figures("Sort Operations:")], [["99"], ["1"]]);
}

#[cfg(unix)]
#[test]
fn the_init_file_runs_first_unless_another_is_named() {
    let sandbox = Sandbox::new();
    sandbox.write(".pleachrc", ".mode quote\n");
    sandbox.write("other", ".headers on\n");
    let shown =
        |flags: &[&str]| sandbox.run(&[flags, &[":memory:", "SELECT 'x' AS a"]].concat()).ok();
    let outputs = [&[][..], &["-list"], &["-noinit"], &["-init", "other"]].map(shown);
    assert_eq!(outputs, ["'x'\n", "x\n", "x\n", "a\nx\n"]);
}
