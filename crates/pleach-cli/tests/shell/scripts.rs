//! Arguments, scripts, errors and exit statuses.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use crate::sandbox::{Sandbox, utf16};

#[test]
fn data_outlives_the_process() {
    let sandbox = Sandbox::new();
    sandbox
        .pipe(&["a.db"], "CREATE TABLE t(a, b);\nINSERT INTO t\nVALUES (1, 'x;\n.y'), (2, NULL)")
        .ok();
    assert_eq!(
        sandbox.run(&["a.db", "SELECT * FROM t", "SELECT 3; SELECT 4"]).ok(),
        "1|x;\n.y\n2|\n3\n4\n"
    );
}

#[test]
fn a_script_goes_on_after_an_error_unless_told_to_bail() {
    let script = "SELECT 1;\nSELECT * FROM missing; SELECT 2;\nSELECT 3;\n";
    assert_eq!(Sandbox::new().pipe(&[], script).fails_with("line 2"), "1\n3\n");
    assert_eq!(Sandbox::new().pipe(&["-bail"], script).fails_with("no such table"), "1\n");
    assert_eq!(Sandbox::new().pipe(&[], format!(".bail on\n{script}")).fails_with("line 3"), "1\n");
}

#[test]
fn a_failed_argument_ends_the_run() {
    assert_eq!(
        Sandbox::new().run(&[":memory:", "SELECT 1", "wrong", "SELECT 2"]).fails_with("wrong"),
        "1\n"
    );
}

#[test]
fn an_error_points_at_its_line_and_column() {
    let sandbox = Sandbox::new();
    sandbox.write("a.sql", "-- first\nSELECT 1;\nSELECT 2; SELECT\n  'é', 1 FROM FROM;\n");
    let run = sandbox.run(&[":memory:", ".read a.sql"]);
    assert!(run.err.ends_with("\n    'é', 1 FROM FROM;\n                ^\n"), "{}", run.err);
    run.fails_with("a.sql, line 4, column 15: ");
}

#[test]
fn comments_do_not_hide_commands_and_triggers_are_one_statement() {
    let script = "-- note\n/* long\n.print no\n*/\n# remark\n.print yes\nCREATE TABLE t(a); -- done\n\
                  CREATE TRIGGER g AFTER INSERT ON t WHEN new.a = 1 BEGIN\nINSERT INTO t VALUES (2);\nEND;\n\
                  INSERT INTO t VALUES (1);\nSELECT sum(a) FROM t; /* end */\n";
    assert_eq!(Sandbox::new().pipe(&[], script).ok(), "yes\n3\n");
}

#[test]
fn every_saved_form_of_a_script_reads_the_same() {
    let plain =
        ".mode csv\n.mode list\n-- é\nSELECT 'é\nb' = 'é' || char(10) || 'b';\nSELECT 'ü';\n";
    let marked = format!("\u{feff}{plain}");
    let forms = [
        plain.into(),
        marked.clone().into(),
        plain.replace('\n', "\r\n").into(),
        plain.replace('\n', "\r").into(),
        utf16(&marked.replace('\n', "\r\n"), u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(plain, u16::to_le_bytes),
    ];
    let sandbox = Sandbox::new();
    for form in forms {
        sandbox.write("a.sql", &form);
        assert_eq!(sandbox.run(&[":memory:", ".read a.sql"]).ok(), "1\nü\n");
        assert_eq!(sandbox.pipe(&[], form).ok(), "1\nü\n");
    }
    sandbox.pipe(&[], b"SELECT 1;\nSELECT '\xe9';").fails_with("line 2 is not UTF-8");
}

#[test]
fn a_script_that_reads_itself_is_stopped() {
    let sandbox = Sandbox::new();
    sandbox.write("a.sql", ".read a.sql\n");
    sandbox.run(&[":memory:", ".read a.sql"]).fails_with("nested");
}

#[test]
fn init_and_cmd_run_before_the_rest() {
    let sandbox = Sandbox::new();
    sandbox.write("init.sql", "CREATE TABLE t(a);");
    let arguments = [
        "-cmd",
        "INSERT INTO t VALUES (7)",
        "-init",
        "init.sql",
        ":memory:",
        "-- all\nSELECT a FROM t",
    ];
    assert_eq!(sandbox.run(&arguments).ok(), "7\n");
}

#[test]
fn readonly_refuses_writes_and_makes_no_file() {
    let sandbox = Sandbox::new();
    sandbox.run(&["-readonly", "a.db", "SELECT 1"]).fails_with("cannot open a.db");
    assert!(!sandbox.path("a.db").exists());
    sandbox.run(&["a.db", "CREATE TABLE t(a)"]).ok();
    assert_eq!(
        sandbox
            .run(&["-readonly", "a.db", "SELECT count(*) FROM t", "DROP TABLE t"])
            .fails_with("read"),
        "0\n"
    );
}

#[test]
fn each_answer_comes_at_once_and_a_closed_pipe_ends_the_shell_quietly() {
    let sandbox = Sandbox::new();
    let (output, mut probe) = std::io::pipe().unwrap();
    let mut child = sandbox
        .command(&[])
        .stdin(Stdio::piped())
        .stdout(probe.try_clone().unwrap())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let (mut input, mut line) = (child.stdin.take().unwrap(), String::new());
    input.write_all(b"SELECT 5;\n").unwrap();
    BufReader::new(output).read_line(&mut line).unwrap();
    assert_eq!(line, "5\n");
    // A process that another test is starting may still hold the reading end for a moment.
    while probe.write_all(b"?").is_ok() {}
    input.write_all(b"SELECT 6;\n").unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
}

#[test]
fn the_script_runner_reports_and_fails() {
    let sandbox = Sandbox::new();
    sandbox.write("a.test", "statement ok\nSELECT 1\n\nquery I\nSELECT 2\n----\n3\n");
    let report = sandbox.run(&["--test", "a.test"]).fails_with("");
    assert!(
        report.starts_with("a.test:4: SELECT 2\n  expected: 3\n  actual:   2\n")
            && report.ends_with("\n1 passed, 1 failed\n")
    );
    sandbox.write("known", "a.test:4 two is not three\n");
    assert!(
        sandbox
            .run(&["--test", ".", "--known-failures", "known", "--on-file"])
            .ok()
            .ends_with("\n1 passed, 0 failed\n")
    );
    sandbox.run(&["--test", "b.test"]).fails_with("cannot read b.test");
}

#[test]
fn a_file_is_opened_only_when_needed_and_a_failure_ends_the_script() {
    let sandbox = Sandbox::new();
    sandbox.write("letter", "Dear reader");
    assert_eq!(sandbox.run(&["letter", ".print hello"]).ok(), "hello\n");
    let script = ".print before\nSELECT 1;\n.print after\n";
    assert_eq!(sandbox.pipe(&["letter"], script).fails_with("letter"), "before\n");
    sandbox.run(&["letter"]).fails_with("letter");
}

#[test]
fn a_failed_cmd_leaves_the_arguments_to_run() {
    let run = Sandbox::new().run(&["-cmd", "SELECT nope", ":memory:", "SELECT 2", "SELECT 3"]);
    assert_eq!(run.fails_with("nope"), "2\n3\n");
}

#[test]
fn a_closed_pipe_that_leaves_input_undone_shows_in_the_status() {
    let sandbox = Sandbox::new();
    let long = "SELECT value FROM generate_series(1, 1000000);";
    let (same_line, next_line) = (format!("{long} SELECT 1;"), format!("{long}\n\nSELECT 1;"));
    for (arguments, status) in
        [(&[long][..], 0), (&[long, "SELECT 1"], 141), (&[&same_line], 141), (&[&next_line], 141)]
    {
        let mut command = sandbox.command(&[&[":memory:"], arguments].concat());
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        drop(child.stdout.take());
        let output = child.wait_with_output().unwrap();
        assert_eq!((output.status.code(), output.stderr.len()), (Some(status), 0), "{arguments:?}");
    }
}
