//! What the arguments of `CREATE VIRTUAL TABLE` say of a full-text table, and the terms that follow from it.

mod fts3;
mod fts5;
mod quoting;

use pleach_access::inverted::{Detail, RowOrder};
use pleach_access::list::Occurrence;
use pleach_access::virtual_table::{DatabaseId, ModuleHost, VirtualDefinition};
use pleach_access::{Error, Result};
use pleach_value::parse::until_nul;

pub use quoting::{is_bareword, quoted_name, quoted_text, split_quoted, unquoted};

use crate::tokenizer::Tokenizer;

/// Further prefixes get no lists of their own.
const MOST_PREFIXES: usize = 31;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    Fts5,
    Fts4,
    Fts3,
}

pub struct Definition {
    pub dialect: Dialect,
    pub name: String,
    pub database: DatabaseId,
    pub database_name: String,
    pub columns: Vec<TextColumn>,
    pub tokenizer: Tokenizer,
    pub content: Content,
    pub detail: Detail,
    /// Whether a shadow table has the number of tokens in each column of each row.
    pub has_sizes: bool,
    /// The lengths, in characters, of the prefixes that have lists of their own.
    pub prefixes: Vec<usize>,
    /// FTS5's `contentless_delete` and `locale`.
    pub allows_deletes: bool,
    pub has_locales: bool,
    /// FTS4's `languageid`, `order`, and `compress` with `uncompress`.
    pub language: Option<String>,
    pub order: RowOrder,
    pub compression: Option<(String, String)>,
}

pub struct TextColumn {
    pub name: String,
    pub is_indexed: bool,
}

/// Where the texts of the rows are.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Content {
    Own,
    /// In a table or view of the application's, under the key `rowid`.
    External {
        table: String,
        rowid: String,
    },
    /// Only the columns that are not indexed are kept.
    Unindexed,
    Nothing,
}

impl Definition {
    pub fn parse(
        dialect: Dialect,
        host: &mut dyn ModuleHost,
        table: &VirtualDefinition,
    ) -> Result<Definition> {
        let mut definition = Definition {
            dialect,
            name: table.name.clone(),
            database: table.database,
            database_name: host.schema().database_name(table.database).to_owned(),
            columns: Vec::new(),
            tokenizer: Tokenizer::of_fts3(&[])?,
            content: Content::Own,
            detail: Detail::Offsets,
            has_sizes: dialect != Dialect::Fts3,
            prefixes: Vec::new(),
            allows_deletes: false,
            has_locales: false,
            language: None,
            order: RowOrder::Ascending,
            compression: None,
        };
        match dialect {
            Dialect::Fts5 => fts5::parse(&mut definition, &table.arguments)?,
            _ => fts3::parse(&mut definition, host, &table.arguments)?,
        }
        if definition.columns.len() > Occurrence::MOST_COLUMNS {
            return Err(Error::invalid(format!("too many columns on {}", table.name)));
        }
        definition.prefixes.sort_unstable();
        definition.prefixes.dedup();
        definition.prefixes.truncate(MOST_PREFIXES);
        Ok(definition)
    }

    pub fn is_fts5(&self) -> bool {
        self.dialect == Dialect::Fts5
    }

    /// Whether the texts of its indexed columns are lost.
    pub fn is_contentless(&self) -> bool {
        matches!(self.content, Content::Unindexed | Content::Nothing)
    }

    /// The table's columns. After the texts come the hidden one of the table's name, and then `rank`, or
    /// `docid` and the language.
    pub fn declaration(&self) -> String {
        let columns: Vec<String> = self.columns.iter().map(|it| quoted_name(&it.name)).collect();
        let (columns, name) = (columns.join(", "), quoted_name(&self.name));
        match self.dialect {
            Dialect::Fts5 => format!("CREATE TABLE x({columns}, {name} BLOB HIDDEN, rank HIDDEN)"),
            _ => {
                let language = quoted_name(self.language.as_deref().unwrap_or("__langid"));
                format!("CREATE TABLE x({columns}, {name} HIDDEN, docid HIDDEN, {language} HIDDEN)")
            }
        }
    }

    /// Makes `out` the bytes that the index has before a token's term. They keep languages apart, and whole
    /// terms from those of each of the [`prefixes`](Definition::prefixes).
    pub fn start_term(&self, prefix: Option<usize>, language: i32, out: &mut Vec<u8>) {
        out.clear();
        out.push(prefix.map_or(1, |index| 2 + index as u8));
        if self.language.is_some() {
            out.extend_from_slice(&language.to_be_bytes());
        }
    }

    /// The part of a column's text that is indexed.
    pub fn indexed_part<'t>(&self, text: &'t [u8]) -> &'t [u8] {
        if self.is_fts5() { text } else { until_nul(text) }
    }
}

/// The first so many characters of `term`, if it has that many. A character's first byte alone gives its
/// length, so that what follows a prefix has no bearing on it, even in text that is not UTF-8.
pub fn leading_characters(term: &[u8], count: usize) -> Option<&[u8]> {
    let after = |end: usize| Some(end + term.get(end)?.leading_ones().max(1) as usize);
    term.get(..(0..count).try_fold(0, |end, _| after(end))?)
}
