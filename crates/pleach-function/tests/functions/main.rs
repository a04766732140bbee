//! The built-in functions against SQLite's, on seeded odd arguments, one family a file.

mod aggregate;
mod arguments;
mod datetime;
mod documents;
mod interface;
mod json;
mod jsonb;
mod oracle;
mod pattern;
mod printf;
mod scalar;
