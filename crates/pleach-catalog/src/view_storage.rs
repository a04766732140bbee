//! The names of the tables in which a materialized view is stored.

const PREFIX: &str = "sqlite_view_";

/// What one of those tables holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ViewPart {
    /// The view's rows. Its indexes are on this table.
    Rows,
    /// The rows of each group in some order. They are counted from 0.
    Ranking(usize),
}

pub fn storage_table_name(view: &str, part: ViewPart) -> String {
    match part {
        ViewPart::Rows => format!("{PREFIX}rows_{view}"),
        ViewPart::Ranking(place) => format!("{PREFIX}ranking{}_{view}", place + 1),
    }
}

/// The view that a table of this name belongs to.
pub fn view_stored_in(table: &str) -> Option<&str> {
    table.strip_prefix(PREFIX)?.split_once('_').map(|(_, view)| view)
}
