//! Seeded property tests: the rules for values against SQLite, and the encodings against the rules.

mod key;
mod row;
mod sample;
mod sqlite;
