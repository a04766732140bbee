//! The dot commands that list, redirect and steer.

use crate::sandbox::Sandbox;

const SCHEMA: &str = "CREATE TABLE b(x);\nCREATE INDEX b_x ON b(x);\nCREATE TABLE long_name(y);\nCREATE VIEW a AS SELECT 1;\n";

#[test]
fn the_schema_is_listed() {
    let run = |command: &str| Sandbox::new().pipe(&[], format!("{SCHEMA}{command}")).ok();
    assert_eq!(run(".tables"), "a          b          long_name\n");
    assert_eq!(run(".ta l%"), "long_name\n");
    assert_eq!(run(".indexes b"), "b_x\n");
    assert_eq!(run(".schema"), SCHEMA);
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
    run(".mode fancy").fails_with("the modes are auto, list");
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
