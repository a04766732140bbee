//! The definitions of a database, and the little that a conversion reads out of their text.

use std::collections::BTreeSet;
use std::fmt;
use std::ops::Range;

use pleach::TokenKind;

use crate::connection::SqlError;
use crate::database::Database;

const BUILT_IN_COLLATIONS: [&str; 3] = ["binary", "nocase", "rtrim"];

/// A row of `sqlite_schema`.
#[derive(Clone, Debug, PartialEq)]
pub struct SchemaObject {
    /// `table`, `index`, `view` or `trigger`.
    pub kind: String,
    pub name: String,
    pub table: String,
    /// Empty for the index of a constraint.
    pub sql: String,
}

impl SchemaObject {
    /// All the objects of a database, oldest first.
    pub fn all(database: &Database<'_>) -> Result<Vec<Self>, SqlError> {
        let rows =
            database.texts("SELECT type, name, tbl_name, sql FROM sqlite_master ORDER BY rowid")?;
        let fields = rows.into_iter().filter_map(|row| <[String; 4]>::try_from(row).ok());
        Ok(fields.map(|[kind, name, table, sql]| Self { kind, name, table, sql }).collect())
    }

    /// Whether the engine makes it, and no statement may.
    pub fn is_internal(&self) -> bool {
        self.name.starts_with("sqlite_")
    }

    pub fn is_table(&self) -> bool {
        self.kind == "table"
    }

    /// Whether its definition has this name as a word.
    pub fn mentions(&self, name: &str) -> bool {
        words(&self.sql).any(|(word, _)| unquoted(word).eq_ignore_ascii_case(name))
    }

    pub fn is_without_rowid(&self) -> bool {
        let words: Vec<_> = words(&self.sql).map(|(word, _)| word).collect();
        let mut options = words.iter().rev().take_while(|&&word| word != ")");
        options.any(|word| word.eq_ignore_ascii_case("WITHOUT"))
    }
}

impl fmt::Display for SchemaObject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the {} {}", self.kind, self.name)
    }
}

/// The collations that tables and indexes name, and that only the database's own program defines.
pub fn foreign_collations(objects: &[SchemaObject]) -> BTreeSet<String> {
    let mut names = BTreeSet::new();
    for object in objects.iter().filter(|object| object.is_table() || object.kind == "index") {
        let words: Vec<_> = words(&object.sql).map(|(word, _)| word).collect();
        let clauses = words.windows(2).filter(|pair| pair[0].eq_ignore_ascii_case("COLLATE"));
        names.extend(clauses.map(|pair| unquoted(pair[1]).to_ascii_lowercase()));
    }
    names.retain(|name| !BUILT_IN_COLLATIONS.contains(&name.as_str()));
    names
}

/// A CREATE INDEX without what only Pleach knows: a `USING METHOD` before its keys, and an `INCLUDE (...)` after them.
pub fn plain_index(sql: &str) -> String {
    let words: Vec<_> = words(sql).collect();
    let is = |position: usize, text: &str| {
        words.get(position).is_some_and(|(word, _)| word.eq_ignore_ascii_case(text))
    };
    let find = |from: usize, text: &str| (from..words.len()).find(|&at| is(at, text));
    let using = find(0, "(").and_then(|keys| keys.checked_sub(2)).filter(|&at| is(at, "USING"));
    let include =
        (1..words.len()).find(|&at| is(at - 1, ")") && is(at, "INCLUDE") && is(at + 1, "("));
    let clauses = [include.and_then(|at| Some((at, find(at, ")")?))), using.map(|at| (at, at + 1))];
    let mut plain = sql.to_owned();
    for (first, last) in clauses.into_iter().flatten() {
        plain.replace_range(words[first - 1].1.end..words[last].1.end, "");
    }
    plain
}

/// The definition of a plain view with the same query, if `sql` is that of a materialized view.
pub fn plain_view(sql: &str) -> Option<String> {
    sql.strip_prefix("CREATE MATERIALIZED ").map(|rest| format!("CREATE {rest}"))
}

/// The tokens of a definition and their places, without its comments.
pub fn words(sql: &str) -> impl Iterator<Item = (&str, Range<usize>)> {
    let tokens = pleach::tokens(sql).filter(|token| token.kind != TokenKind::Comment);
    tokens.map(|token| (&sql[token.span.clone()], token.span))
}

pub fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

pub fn string(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

/// A name or a string without its quotes.
pub fn unquoted(word: &str) -> String {
    let inner = word.get(1..word.len().saturating_sub(1)).unwrap_or_default();
    match word.get(..1) {
        Some("[") => inner.to_owned(),
        Some(quote @ ("\"" | "'" | "`")) => inner.replace(&quote.repeat(2), quote),
        _ => word.to_owned(),
    }
}
