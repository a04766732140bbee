//! The interactive shell, driven through a pseudo-terminal of 80 columns.

use rexpect::session::{PtySession, spawn_command};

use crate::sandbox::Sandbox;

/// Only a test that is about to fail waits this long.
const PATIENCE_MS: u64 = 60_000;
const PROMPT: &str = "pleach> ";
/// The editor turns bracketed paste off when it accepts an entry, so what follows is the answer.
const ACCEPTED: &str = "\x1b[?2004l";

struct Terminal(PtySession);

impl Terminal {
    fn open(sandbox: &Sandbox, no_color: &str) -> Self {
        let mut command = sandbox.command(&[]);
        command.env("TERM", "xterm").env("NO_COLOR", no_color);
        let mut terminal = Self(spawn_command(command, Some(PATIENCE_MS)).unwrap());
        terminal.wait_for(PROMPT);
        terminal
    }

    fn press(&mut self, keys: &str) {
        self.0.send(keys).unwrap();
        self.0.flush().unwrap();
    }

    /// What appears before `text`. The session gives one character for each byte.
    fn wait_for(&mut self, text: &str) -> String {
        let bytes: Vec<u8> =
            self.0.exp_string(text).unwrap().chars().map(|byte| byte as u8).collect();
        String::from_utf8_lossy(&bytes).replace("\r\n", "\n")
    }

    fn enter(&mut self, keys: &str) -> String {
        self.press(&format!("{keys}\r"));
        self.wait_for(ACCEPTED);
        self.wait_for(PROMPT)
    }

    fn leave(mut self) {
        self.press("\x04");
        self.0.exp_eof().unwrap();
    }
}

#[test]
fn a_table_aligns_numbers_shows_null_and_escapes_controls() {
    let sandbox = Sandbox::new();
    let mut terminal = Terminal::open(&sandbox, "1");
    let table = terminal.enter("SELECT 1 AS n, NULL AS t UNION ALL SELECT 100, char(27) || '[2J';");
    assert!(
        table.contains("│   1 ┆ NULL    │\n│ 100 ┆ \\x1b[2J │\n") && table.contains("2 rows"),
        "{table}"
    );
    terminal.enter(".mode list");
    assert!(terminal.enter("SELECT char(27);").contains("\\x1b\n"));
}

#[test]
fn a_large_result_is_cut_to_the_screen_with_its_true_size() {
    let sandbox = Sandbox::new();
    let mut terminal = Terminal::open(&sandbox, "1");
    let columns = ["'a long text that would not fit more than twice' AS t"; 6].join(", ");
    let count = "WITH RECURSIVE c(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM c WHERE n < 5000)";
    let table = terminal.enter(&format!("{count} SELECT n, {columns} FROM c;"));
    assert!(
        table.contains("│ 5000 ┆") && table.contains('⋮') && !table.contains(" 2500 "),
        "{table}"
    );
    assert!(
        table.contains("5000 rows (40 shown") && table.contains("7 columns (4 shown"),
        "{table}"
    );
    assert!(
        table.lines().filter(|line| line.contains('│')).all(|line| line.chars().count() <= 80),
        "{table}"
    );
}

#[test]
fn a_statement_of_several_lines_is_one_entry_of_a_saved_history() {
    let sandbox = Sandbox::new();
    let mut first = Terminal::open(&sandbox, "1");
    assert!(first.enter("SELECT 6\r* 7 AS answer;").contains(" 42 "));
    first.leave();
    assert!(Terminal::open(&sandbox, "1").enter("\x1b[A").contains(" 42 "));
}

#[test]
fn tab_completes_keywords_tables_columns_and_commands() {
    let sandbox = Sandbox::new();
    let mut terminal = Terminal::open(&sandbox, "1");
    terminal.enter("CREATE TABLE orchard(pears); INSERT INTO orchard VALUES (314);");
    assert!(terminal.enter("sele\t pe\t FROM or\t;").contains(" 314 "));
    assert!(terminal.enter(".tab\t").contains("orchard"));
}

#[test]
fn sql_is_coloured_unless_no_color_is_set() {
    for (no_color, coloured) in [("", true), ("1", false)] {
        let sandbox = Sandbox::new();
        let mut terminal = Terminal::open(&sandbox, no_color);
        terminal.press("SELECT 1;\r");
        assert_eq!(terminal.wait_for("1 row").contains("\x1b[34mSELECT"), coloured);
    }
}

#[test]
fn long_work_shows_progress_and_ctrl_c_stops_it() {
    let sandbox = Sandbox::new();
    let mut terminal = Terminal::open(&sandbox, "1");
    terminal.press(
        "WITH RECURSIVE c(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM c) SELECT count(*) FROM c;\r",
    );
    terminal.wait_for("working");
    terminal.press("\x03");
    assert!(terminal.wait_for(PROMPT).contains("interrupted"));
    assert!(terminal.enter("SELECT 6 * 7;").contains(" 42 "));
}

#[test]
fn a_large_import_shows_a_bar() {
    let sandbox = Sandbox::new();
    sandbox.write("a.csv", format!("a,b\n{}", format!("1,{}\n", "x".repeat(500)).repeat(10_000)));
    let screen = Terminal::open(&sandbox, "1").enter(".import a.csv t");
    assert!(screen.contains("importing [") && screen.contains("Imported 10000 rows"), "{screen}");
}

#[test]
fn a_long_index_build_shows_how_far_it_has_come() {
    let sandbox = Sandbox::new();
    let mut terminal = Terminal::open(&sandbox, "1");
    terminal.enter("CREATE TABLE t AS SELECT 1000000 + value AS n FROM generate_series(1, 50000);");
    terminal.press("CREATE INDEX i ON t(length(replace(hex(zeroblob(n / 100)), '0', '')));\r");
    terminal.wait_for("reading t [");
    terminal.wait_for("of 50,000");
    terminal.press("\x03");
    assert!(terminal.wait_for(PROMPT).contains("interrupted"));
}

#[test]
fn an_error_marks_its_place_and_suggests_a_name() {
    let sandbox = Sandbox::new();
    let mut terminal = Terminal::open(&sandbox, "1");
    terminal.enter("CREATE TABLE t(name);");
    let screen = terminal.enter("SELECT 1,\r  nmae FROM t;");
    assert!(
        screen.contains("line 2, column 3: no such column: nmae (did you mean name?)"),
        "{screen}"
    );
    terminal.press("quit\r");
    terminal.0.exp_eof().unwrap();
}

#[test]
fn ctrl_c_gives_up_an_import_from_the_keyboard() {
    let sandbox = Sandbox::new();
    let mut terminal = Terminal::open(&sandbox, "1");
    terminal.press(".import - t\r");
    terminal.wait_for("Type the rows");
    terminal.press("a\r1\r\x03");
    let screen = terminal.wait_for(PROMPT);
    assert!(screen.contains("nothing was imported") && !screen.contains("^C"), "{screen}");
}
