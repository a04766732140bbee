//! The release of SQLite whose dialect Pleach speaks.

const MAJOR: i32 = 3;
const MINOR: i32 = 55;

/// That release as text, as `sqlite_version()` gives it. It is not Pleach's own version.
pub const fn version() -> &'static str {
    "3.55.0"
}

/// That release as a number: a million times the major part, plus a thousand times the minor.
pub fn version_number() -> i32 {
    MAJOR * 1_000_000 + MINOR * 1000
}
