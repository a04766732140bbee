//! What a function is given and what it gives back.

use std::sync::OnceLock;

pub use pleach_access::batch::Outcome;
use pleach_value::{
    Collation, MAX_LENGTH, MAX_PATTERN_LENGTH, SizeError, Spelling, ValueRef, reserve,
};

use super::FunctionError;

pub(super) type Result<T = Outcome> = std::result::Result<T, FunctionError>;

/// The state of the connection that functions can read.
#[derive(Debug, Clone, Default)]
pub struct Environment {
    /// The rowid of the latest row inserted.
    pub last_insert_rowid: i64,
    /// The rows changed by the latest INSERT, UPDATE or DELETE.
    pub changes: i64,
    /// The rows changed since the connection was opened.
    pub total_changes: i64,
    /// Those of them that foreign key actions and their triggers have changed.
    pub action_changes: i64,
    /// The statement's time. Replace it with a default one as each statement begins.
    pub clock: StatementClock,
    /// Whether `PRAGMA case_sensitive_like` is on.
    pub case_sensitive_like: bool,
    pub compile_options: CompileOptions,
    /// The connection's limits.
    pub limits: ValueLimits,
}

/// The most bytes of a value and of a pattern.
#[derive(Debug, Clone, Copy)]
pub struct ValueLimits {
    /// Of a text or blob.
    pub length: usize,
    /// Of a pattern for `LIKE` or `GLOB`.
    pub pattern_length: usize,
}

impl Default for ValueLimits {
    fn default() -> ValueLimits {
        ValueLimits { length: MAX_LENGTH, pattern_length: MAX_PATTERN_LENGTH }
    }
}

impl ValueLimits {
    /// Refuses a value of that length.
    #[inline]
    pub fn check_length(self, length: usize) -> Result<()> {
        if length > self.length { Err(SizeError::TooBig.into()) } else { Ok(()) }
    }

    /// Refuses a pattern that is too long.
    pub fn check_pattern(self, pattern: &[u8]) -> Result<()> {
        if pattern.len() > self.pattern_length {
            return Err(FunctionError::Invalid("LIKE or GLOB pattern too complex"));
        }
        Ok(())
    }
}

/// The options that a build of SQLite with the same features would report, without `SQLITE_`.
/// Only the C library has any.
#[derive(Debug, Clone, Copy, Default)]
pub struct CompileOptions(pub &'static [&'static std::ffi::CStr]);

impl CompileOptions {
    /// Whether there is an option of this name, or of this name and value.
    pub fn contains(self, name: &[u8]) -> bool {
        let name = name.to_ascii_uppercase();
        let name = name.strip_prefix(b"SQLITE_").unwrap_or(&name);
        let mut rests = self.0.iter().filter_map(|option| option.to_bytes().strip_prefix(name));
        rests.any(|rest| matches!(rest, [] | [b'=', ..]))
    }
}

/// The time, read on first use and fixed from then on, so that a statement sees one "now" and
/// most statements make no system call for it.
#[derive(Debug, Clone, Default)]
pub struct StatementClock(OnceLock<i64>);

impl StatementClock {
    /// A clock fixed at that many milliseconds after the Unix epoch.
    pub fn at(unix_millis: i64) -> Self {
        StatementClock(OnceLock::from(unix_millis))
    }

    /// Milliseconds since the Unix epoch.
    pub fn unix_millis(&self) -> i64 {
        *self.0.get_or_init(|| jiff::Timestamp::now().as_millisecond())
    }
}

/// One call of a function on one row.
#[derive(Debug, Clone, Copy)]
pub struct Call<'a> {
    /// The arguments: as many as the function was resolved with.
    pub arguments: &'a [ValueRef<'a>],
    /// Which arguments came straight from an [`Outcome::Json`]. Those beyond its end did not.
    pub json: &'a [bool],
    /// The collation of the first argument that has one, if [`super::Flags::uses_collation`].
    pub collation: Collation,
    /// The connection's state.
    pub environment: &'a Environment,
    /// Set where the result must never vary, so that `date('now')` is refused: "an index",
    /// "a CHECK constraint" or "a generated column".
    pub stored_in: Option<&'static str>,
}

impl<'a> Call<'a> {
    /// A call with no JSON arguments, under the binary collation.
    #[inline]
    pub fn new(arguments: &'a [ValueRef<'a>], environment: &'a Environment) -> Self {
        Call { arguments, json: &[], collation: Collation::Binary, environment, stored_in: None }
    }

    /// An argument; NULL beyond the last.
    #[inline]
    pub fn value(&self, index: usize) -> ValueRef<'a> {
        self.arguments.get(index).copied().unwrap_or_default()
    }

    /// An argument as text; empty if it is NULL.
    #[inline]
    pub fn text(&self, index: usize) -> Spelling<'a> {
        self.value(index).spelling()
    }

    /// Whether an argument is text that a JSON function made.
    #[inline]
    pub fn is_json(&self, index: usize) -> bool {
        self.json.get(index) == Some(&true) && matches!(self.value(index), ValueRef::Text(_))
    }
}

/// Refuses a result of that length, before the memory for it is taken.
#[inline]
pub(super) fn check_length(length: usize) -> Result<()> {
    ValueLimits::default().check_length(length)
}

/// Makes room for `more` bytes of the result that begins at `start`, unless that would be too long.
#[inline]
pub(super) fn make_room(out: &mut Vec<u8>, start: usize, more: usize) -> Result<()> {
    check_length((out.len() - start).saturating_add(more))?;
    Ok(reserve(out, more)?)
}

/// As [`Outcome::text`], for a text that may be long.
#[inline]
pub(super) fn try_text(text: &[u8], out: &mut Vec<u8>) -> Result {
    reserve(out, text.len())?;
    Ok(Outcome::text(text, out))
}

/// As [`Outcome::from_value`], for a value that may be long.
#[inline]
pub fn try_outcome(value: ValueRef<'_>, out: &mut Vec<u8>) -> Result {
    reserve(out, value.byte_length())?;
    Ok(Outcome::from_value(value, out))
}
