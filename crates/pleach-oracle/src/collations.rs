//! The collations that both engines are given, as an application would define them.
//!
//! None orders as a built-in one does, and none takes texts for equal that differ in more than ASCII case
//! and trailing spaces, which is all that [`Datum::representative`](crate::value::Datum::representative) overlooks.

use std::cmp::Ordering;

/// Those that are comparison functions in both engines.
pub const CALLBACKS: [&str; 2] = ["backward", "by_length"];
/// The one that Pleach has as a sort key.
pub const SORT_KEY: &str = "by_ending";

fn backward(a: &str, b: &str) -> Ordering {
    b.to_ascii_lowercase().cmp(&a.to_ascii_lowercase())
}

fn by_length(a: &str, b: &str) -> Ordering {
    let [a, b] = [a, b].map(|text| text.trim_end_matches(' '));
    (a.len(), a).cmp(&(b.len(), b))
}

fn ending(text: &str) -> Vec<u8> {
    text.trim_end_matches(' ').to_ascii_lowercase().bytes().rev().collect()
}

pub fn define_in_pleach(connection: &pleach::Connection) -> pleach::Result<()> {
    connection.create_collation(CALLBACKS[0], backward)?;
    connection.create_collation(CALLBACKS[1], by_length)?;
    connection.create_sort_key_collation(SORT_KEY, ending)
}

pub fn define_in_sqlite(connection: &rusqlite::Connection) -> rusqlite::Result<()> {
    connection.create_collation(CALLBACKS[0], backward)?;
    connection.create_collation(CALLBACKS[1], by_length)?;
    connection.create_collation(SORT_KEY, |a, b| ending(a).cmp(&ending(b)))
}
