//! `-safe`: keeps a script from every file but its database, and from other programs.

use std::sync::Arc;

use parking_lot::Mutex;
use pleach::Connection;
use pleach::hooks::RawAuthContext;

/// SQLite's numbers for two requests to an authorizer, and for its answers.
const ATTACH: i32 = 24;
const FUNCTION: i32 = 31;
const ALLOW: i32 = 0;
const DENY: i32 = 1;

const UNSAFE_FUNCTIONS: [&str; 3] = ["load_extension", "readfile", "writefile"];

/// As in `sqlite3`, it ends a script.
#[derive(Debug, thiserror::Error)]
#[error("cannot run {0} in safe mode")]
pub struct Unsafe(pub String);

/// Refuses the SQL that names files. It remembers what it refused, since the engine only says "not authorized".
#[derive(Clone, Default)]
pub struct SqlGuard(Arc<Mutex<Option<Unsafe>>>);

impl SqlGuard {
    pub fn watch(&self, connection: &Connection) -> pleach::Result<()> {
        let guard = self.clone();
        connection.raw_authorizer(Some(move |request: &RawAuthContext<'_>| {
            let refused = match (request.code, request.arg1, request.arg2) {
                // A plain VACUUM asks for a database without a name.
                (ATTACH, file, _) if file != Some("") => "ATTACH or VACUUM INTO".to_owned(),
                (FUNCTION, _, Some(name))
                    if UNSAFE_FUNCTIONS.iter().any(|it| it.eq_ignore_ascii_case(name)) =>
                {
                    format!("{name}()")
                }
                _ => return ALLOW,
            };
            *guard.0.lock() = Some(Unsafe(refused));
            DENY
        }))
    }

    /// What it has refused since it was last asked.
    pub fn refusal(&self) -> Option<Unsafe> {
        self.0.lock().take()
    }
}
