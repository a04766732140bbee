//! What the functions of full-text tables make of the places at which a row has its query's phrases.
//!
//! `fts5` has `highlight` and `snippet`. `fts3_hits` finds the places that FTS3 counts, for `fts3_snippet`,
//! and for `offsets` and `matchinfo` in `fts3_reports`. All give SQLite's results, oddities included.

pub mod fts3_hits;
pub mod fts3_reports;
pub mod fts3_snippet;
pub mod fts5;

use pleach_access::Result;
use pleach_value::parse::until_nul;
use pleach_value::{Spelling, ValueRef};

use crate::definition::Definition;

/// The most tokens in a snippet.
const MOST_TOKENS: i64 = 64;

/// The columns of one row.
pub struct RowText<'a> {
    pub definition: &'a Definition,
    pub values: Vec<ValueRef<'a>>,
    pub texts: &'a [Spelling<'a>],
}

/// What is put around a phrase, and where text is left out.
pub struct Markup<'a> {
    pub open: &'a [u8],
    pub close: &'a [u8],
    pub ellipsis: &'a [u8],
}

/// A result that is being put together. It is NULL until something is added.
#[derive(Default)]
pub struct Excerpt(pub Option<Vec<u8>>);

impl RowText<'_> {
    /// None for NULL.
    fn text(&self, column: usize) -> Option<&[u8]> {
        self.values.get(column).filter(|it| !it.is_null()).map(|_| &*self.texts[column])
    }
}

impl Excerpt {
    pub fn empty() -> Excerpt {
        Excerpt(Some(Vec::new()))
    }

    /// Adds `text` up to its first zero byte.
    fn add(&mut self, text: &[u8]) -> Result<()> {
        Ok(pleach_value::append(self.0.get_or_insert_default(), until_nul(text))?)
    }
}
