//! The runner itself: it must fail what is wrong, and say where.

use pleach_slt::{KnownFailures, Storage, Suite, run_script};

fn failed_lines(script: &str) -> Vec<usize> {
    run_script(script, Storage::Memory).failures.iter().map(|failure| failure.line).collect()
}

#[test]
fn a_wrong_answer_is_reported_and_the_script_goes_on() {
    let outcome = run_script(
        "# sums\nquery I\nSELECT 1 + 1\n----\n3\n\nquery I\nSELECT 4\n----\n4\n",
        Storage::Memory,
    );
    assert_eq!(outcome.passed, 1);
    let [failure] = &outcome.failures[..] else { panic!("{outcome:?}") };
    assert_eq!((failure.line, &*failure.expected, &*failure.actual), (2, "3", "2"));
}

#[test]
fn an_error_must_happen_and_carry_the_text() {
    let script = "statement error\nSELECT 1\n\nstatement error no such table\nSELECT * FROM t\n\n\
                  statement error syntax\nSELECT * FROM t\n\nstatement ok\nSELECT 1; SELECT * FROM t\n";
    assert_eq!(failed_lines(script), [1, 7, 10]);
}

#[test]
fn conditions_and_halt_choose_the_records() {
    let script = "skipif sqlite # why\r\nstatement ok\r\nwrong\r\n\r\nonlyif mysql\r\nhalt\r\n\r\n\
                  onlyif sqlite\r\nstatement ok\r\nwrong\r\n\r\nhalt\r\n\r\nstatement ok\r\nwrong\r\n";
    assert_eq!(failed_lines(script), [9]);
}

#[test]
fn values_are_rendered_sorted_and_hashed() {
    let script = "query TRT rowsort\nSELECT 'é', 2, NULL UNION ALL SELECT '', 0.5, ' '\n----\n\
                  (empty)\n0.500\n \n@@\n2.000\nNULL\n\n\
                  query II valuesort\nSELECT 2, 1\n----\n2 values hashing to 6ddb4095eb719e2a9f0a3f95677d24e0\n\n\
                  query II nosort\nSELECT 2, 1\n----\n2 values hashing to 6ddb4095eb719e2a9f0a3f95677d24e0\n";
    assert_eq!(failed_lines(script), [16]);
}

#[test]
fn a_malformed_record_fails() {
    assert_eq!(
        failed_lines(
            "statment ok\nSELECT 1\n\nquery X\nSELECT 1\n\nquery I\nSELECT 1, 2\n----\n1\n"
        ),
        [1, 4, 7]
    );
}

#[test]
fn reopening_keeps_what_was_committed_and_no_more() {
    let script = "statement ok\nCREATE TABLE t(a); INSERT INTO t VALUES (1); BEGIN; INSERT INTO t VALUES (2)\n\n\
                  reopen\n\nquery I\nSELECT a FROM t\n----\n1\n";
    assert_eq!(failed_lines(script), [0; 0]);
}

#[test]
fn a_listed_failure_is_excused_and_a_listed_success_is_not() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("a.test"), "statement ok\nwrong\n\nstatement ok\nworse\n")
        .unwrap();
    std::fs::write(folder.path().join("b.test"), "statement ok\nSELECT 1\n").unwrap();
    let known_failures =
        KnownFailures::parse("# list\na.test:1 not SQL\nb.test mended since\n").unwrap();
    let mut report = Vec::new();
    let summary = Suite { known_failures, ..Suite::default() }
        .run(&[folder.path().into()], &mut report)
        .unwrap();
    let report = String::from_utf8(report).unwrap();
    assert_eq!((summary.passed, summary.failed, summary.known), (1, 2, 1));
    assert!(
        report.contains("a.test:4: worse") && report.contains("b.test (mended since) passes"),
        "{report}"
    );
    assert!(KnownFailures::parse("a.test\n").is_err());
}
