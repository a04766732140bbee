//! Runs any text as a script. It may be refused, but must leave a sound database.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use pleach::{Connection, ErrorCode, OpenFlags};

use crate::FuzzOutcome;

/// A script may be endless. One that ignores the interrupt shows as a hang.
const PATIENCE: Duration = Duration::from_millis(100);

/// A text with both of these could name a file, and is not run.
const UNSAFE_WORDS: [&str; 2] = ["vacuum", "into"];

/// With these a script is free to break what `integrity_check` looks at.
const LAX_WORDS: [&str; 2] = ["ignore_check_constraints", "writable_schema"];

pub fn run(input: &[u8]) -> FuzzOutcome {
    let script = String::from_utf8_lossy(input);
    let lower_case = script.to_ascii_lowercase();
    let has = |word: &&str| lower_case.contains(word);
    if UNSAFE_WORDS.iter().all(has) {
        return FuzzOutcome::Refused("the script may name a file".to_owned());
    }
    // With this flag, whatever `ATTACH` names is in memory too.
    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_MEMORY;
    let connection =
        Connection::open_in_memory_with_flags(flags).expect("a database in memory always opens");
    let mut outcome = FuzzOutcome::Accepted;
    impatiently(&connection, || {
        for statement in pleach::split_statements(&script) {
            let result = run_script(&connection, statement);
            let code = result.as_ref().err().and_then(pleach::Error::sqlite_error_code);
            let is_our_fault =
                matches!(code, Some(ErrorCode::DatabaseCorrupt | ErrorCode::InternalMalfunction));
            assert!(!is_our_fault || LAX_WORDS.iter().any(has), "{statement}: {result:?}");
            outcome.note(result);
            if code == Some(ErrorCode::OperationInterrupted) {
                return;
            }
        }
        let check =
            connection.query_row("PRAGMA integrity_check", [], |row| row.get::<_, String>(0));
        if let (Ok(finding), false) = (check, LAX_WORDS.iter().any(has)) {
            assert_eq!(finding, "ok");
        }
    });
    outcome
}

/// Runs each statement to its last row.
pub fn run_script(connection: &Connection, script: &str) -> pleach::Result<()> {
    for sql in pleach::split_statements(script) {
        let mut statement = connection.prepare(sql)?;
        let mut rows = statement.raw_query();
        while rows.next()?.is_some() {}
    }
    Ok(())
}

/// Interrupts `work` once it has taken too long, and again until it ends.
fn impatiently(connection: &Connection, work: impl FnOnce()) {
    let (handle, (alive, ended)) = (connection.get_interrupt_handle(), mpsc::channel::<()>());
    thread::scope(|scope| {
        scope.spawn(move || {
            while ended.recv_timeout(PATIENCE) == Err(RecvTimeoutError::Timeout) {
                handle.interrupt();
            }
        });
        let _alive = alive;
        work();
    });
}
