//! Runs the same code on Pleach and on SQLite, and compares what callbacks have recorded.

use std::sync::{Arc, Mutex};

/// Evaluates `$body` with `$db` as each of the two crates, and gives Pleach's result once it has
/// proved equal to SQLite's.
macro_rules! on_both {
    ($db:ident => $body:expr) => {{
        #[allow(unused_mut, reason = "only rusqlite needs a mutable connection")]
        let ours = {
            use pleach as $db;
            $body
        };
        #[allow(unused_mut, reason = "not every setter of rusqlite's needs it")]
        let theirs = {
            use rusqlite as $db;
            $body
        };
        crate::twins::assert_same(&ours, &theirs);
        ours
    }};
}

/// The code and the message of a failure, or "ok".
macro_rules! outcome {
    ($result:expr) => {
        match $result {
            Ok(_) => "ok".to_owned(),
            Err(error) => {
                let (message, code) =
                    (error.to_string(), error.sqlite_extended_error_code().or(Some(1)));
                // If the error has an offset, rusqlite gives no code and appends the statement.
                let end = message.find(" at offset ").and(message.rfind(" in "));
                format!("{code:?} {}", &message[..end.unwrap_or(message.len())])
            }
        }
    };
}

/// The rows of a query, or its [`outcome!`] if it fails.
macro_rules! answer {
    ($connection:expr, $sql:expr) => {{
        let rows = $connection.prepare($sql).and_then(|mut statement| {
            let width = statement.column_count();
            let rows = statement.query_map([], |row| {
                Ok((0..width).map(|it| format!("{:?}", row.get_ref_unwrap(it))).collect::<Vec<_>>())
            });
            rows?.collect::<Result<Vec<_>, _>>()
        });
        match rows {
            Ok(rows) => format!("{}: {rows:?}", $sql),
            failure => format!("{}: {}", $sql, outcome!(failure)),
        }
    }};
}

/// Lines that callbacks and their test write in turn.
#[derive(Clone, Default)]
pub struct Log(Arc<Mutex<Vec<String>>>);

impl Log {
    pub fn push(&self, line: impl Into<String>) {
        self.0.lock().unwrap().push(line.into());
    }

    pub fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}

#[track_caller]
pub fn assert_same(ours: &[String], theirs: &[String]) {
    let differences: Vec<_> = ours.iter().zip(theirs).filter(|(a, b)| a != b).collect();
    let shown: Vec<_> =
        differences.iter().map(|(a, b)| format!("Pleach: {a}\nSQLite: {b}")).collect();
    assert!(differences.is_empty(), "\n{}", shown.join("\n\n"));
    assert_eq!(ours.len(), theirs.len());
    assert!(!ours.is_empty());
}
