//! The functions that a full-text table computes for a row, which its first argument [names](super::handle).
//!
//! A function finds the row's phrases again. Where it reads the row's text anyway, and that is sure to be what
//! was indexed, it looks there. Otherwise it asks the index.

use std::sync::Arc;

use foldhash::HashMap;
use pleach_access::batch::Vector;
use pleach_access::inverted::{Detail, IndexView, RowOrder};
use pleach_access::virtual_table::{ModuleHost, SnapshotReader, VirtualFunction};
use pleach_access::{Error, Result};
use pleach_value::parse::until_nul;
use pleach_value::row::LongClass;
use pleach_value::{SizeError, Spelling, ValueRef};

use super::handle;
use crate::definition::{Content, Dialect};
use crate::error;
use crate::excerpt::fts3_hits::{self, ColumnTotal};
use crate::excerpt::fts3_reports::{self, MatchFacts};
use crate::excerpt::{Excerpt, Markup, RowText, fts3_snippet, fts5};
use crate::matching::{IndexSource, Matcher, Pace, TEXT_KEY};
use crate::query::QueryText;
use crate::ranking::{Scoring, Search, Statistics};
use crate::storage::{ContentField, ContentRows, SizeReader, Storage, row_texts};

/// The statistics of this many queries are kept, for rows of a join that come in no order.
const MOST_REMEMBERED: usize = 1024;
const FTS3_SNIPPET_TOKENS: i64 = 15;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FunctionKind {
    Bm25,
    Highlight,
    Snippet,
    Offsets,
    Matchinfo,
}

pub struct FunctionCall {
    storage: Arc<Storage>,
    kind: FunctionKind,
    texts: ContentRows,
    /// What the running statement has taken of the database.
    snapshot: Option<Snapshot>,
}

struct Snapshot {
    view: Arc<IndexView>,
    sizes: Option<SizeReader>,
    memory: usize,
    pace: Pace,
    /// The query of the last row, and what finds its phrases.
    text: QueryText,
    finder: Option<Finder>,
    /// What `matchinfo` reports of them in all rows.
    phrase_totals: Option<Vec<Vec<ColumnTotal>>>,
    statistics: HashMap<QueryText, Arc<Statistics>>,
}

enum Finder {
    Index(Box<Search>),
    Text(Box<Matcher>),
}

impl FunctionKind {
    pub fn named(name: &str, dialect: Dialect) -> Option<FunctionKind> {
        Some(match (name, dialect == Dialect::Fts5) {
            ("bm25", true) => FunctionKind::Bm25,
            ("highlight", true) => FunctionKind::Highlight,
            ("snippet", _) => FunctionKind::Snippet,
            ("offsets", false) => FunctionKind::Offsets,
            ("matchinfo", false) => FunctionKind::Matchinfo,
            _ => return None,
        })
    }

    fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }

    fn shows_text(self) -> bool {
        !matches!(self, FunctionKind::Bm25 | FunctionKind::Matchinfo)
    }
}

impl Snapshot {
    /// Makes ready to find the phrases of a query.
    fn turn_to(
        &mut self,
        storage: &Storage,
        kind: FunctionKind,
        text: &[u8],
        needs_occurrences: bool,
    ) -> Result<()> {
        let is_lacking = matches!(&self.finder, Some(Finder::Index(it)) if needs_occurrences && !it.has_occurrences);
        if self.text.0 == text && !is_lacking {
            return Ok(());
        }
        let (definition, last) = (&storage.definition, std::mem::take(&mut self.text));
        if let Some(Finder::Index(search)) = self.finder.take() {
            if self.statistics.len() == MOST_REMEMBERED {
                self.statistics.clear();
            }
            self.statistics.extend(search.statistics.map(|it| (last, it)));
        }
        let text = QueryText(text.to_vec());
        let query = if text.0.is_empty() {
            None
        } else {
            text.parse(definition, self.memory)?.map(Arc::new)
        };
        let is_by_text = kind.shows_text()
            && (definition.content == Content::Own || definition.detail != Detail::Offsets);
        self.finder = match query {
            None => None,
            Some(query) if is_by_text => {
                Some(Finder::Text(Box::new(Matcher::on_text(&query, self.view.interrupt.clone()))))
            }
            Some(query) => {
                let (view, order, memory) = (&self.view, RowOrder::Ascending, self.memory);
                let mut search = Search::new(
                    &query,
                    &IndexSource { definition, view, order, memory, needs_occurrences },
                );
                search.statistics = self.statistics.get(&text).cloned();
                search.matcher.expect_all()?;
                Some(Finder::Index(Box::new(search)))
            }
        };
        (self.text, self.phrase_totals) = (text, None);
        Ok(())
    }

    fn sizes_of(&mut self, storage: &Storage, rowid: i64) -> Result<Option<Vec<u32>>> {
        let found = self
            .sizes
            .as_mut()
            .map(|it| it.find(&storage.definition, rowid)?.ok_or_else(error::damage));
        found.transpose()
    }

    fn matchinfo(
        &mut self,
        storage: &Storage,
        rowid: i64,
        format: Option<&ValueRef<'_>>,
    ) -> Result<Vec<u8>> {
        let (definition, format) =
            (&storage.definition, format.filter(|it| !it.is_null()).map(|it| it.spelling()));
        let format = format.as_deref().map_or(&b"pcx"[..], until_nul);
        let wants_sizes = format.contains(&b'l') && self.finder.is_some();
        let sizes = if wants_sizes { self.sizes_of(storage, rowid)? } else { None };
        let Some(Finder::Index(search)) = &mut self.finder else { return Ok(Vec::new()) };
        fts3_reports::check_format(definition, format)?;
        if format.contains(&b'x') && self.phrase_totals.is_none() {
            self.phrase_totals =
                Some(fts3_hits::totals(&mut search.matcher, definition.columns.len())?);
        }
        let facts = MatchFacts {
            definition,
            hits: &fts3_hits::hits(&mut search.matcher, rowid)?,
            table: self.view.totals(),
            phrases: self.phrase_totals.as_deref().unwrap_or_default(),
            sizes: sizes.as_deref().unwrap_or_default(),
        };
        fts3_reports::matchinfo(&facts, format)
    }
}

impl Finder {
    /// The matcher for a row, and the row's key in it.
    fn at(&mut self, row: &RowText<'_>, rowid: i64) -> Result<(&mut Matcher, i64)> {
        match self {
            Finder::Index(search) => Ok((&mut search.matcher, rowid)),
            Finder::Text(matcher) => {
                matcher.read_row(row.definition, row.texts).map(|()| (&mut **matcher, TEXT_KEY))
            }
        }
    }
}

impl FunctionCall {
    pub fn new(storage: &Arc<Storage>, kind: FunctionKind) -> FunctionCall {
        let texts =
            ContentRows::by_rowid(&storage.definition, &ContentField::all(&storage.definition));
        FunctionCall { storage: Arc::clone(storage), kind, texts, snapshot: None }
    }

    fn check_count(&self, arguments: usize) -> Result<()> {
        let is_right = match (self.kind, self.storage.definition.is_fts5()) {
            (FunctionKind::Highlight, _) => arguments == 3,
            (FunctionKind::Snippet, true) => arguments == 5,
            (FunctionKind::Snippet, false) => arguments <= 5,
            _ => true,
        };
        let wrong = || {
            Error::invalid(format!("wrong number of arguments to function {}()", self.kind.name()))
        };
        is_right.then_some(()).ok_or_else(wrong)
    }

    fn excerpt(&mut self, rowid: i64, arguments: &[ValueRef<'_>]) -> Result<Excerpt> {
        let (storage, definition) = (&*self.storage, &self.storage.definition);
        let snapshot = self.snapshot.as_mut().ok_or_else(error::misuse)?;
        let is_lost = definition.content == Content::Nothing && definition.is_fts5();
        let batch =
            if is_lost { None } else { self.texts.indexed_row(definition, rowid)?.map(|it| &*it) };
        let (texts, values) =
            (row_texts(definition, batch, 0), batch.iter().flat_map(|it| it.row(0)).collect());
        let row = RowText { definition, values, texts: &texts };
        let words: Vec<Spelling<'_>> = arguments.iter().map(|it| it.spelling()).collect();
        let word =
            |at: usize, default: &'static str| words.get(at).map_or(default.as_bytes(), |it| it);
        let number =
            |at: usize, default: i64| arguments.get(at).map_or(default, |it| it.to_integer());
        if definition.is_fts5() {
            let is_snippet = self.kind == FunctionKind::Snippet;
            let sizes = if is_snippet { snapshot.sizes_of(storage, rowid)? } else { None };
            let found = snapshot
                .finder
                .as_mut()
                .map(|it| it.at(&row, rowid).and_then(|(it, key)| fts5::instances(it, key)));
            let (instances, column) =
                (found.transpose()?.unwrap_or_default(), usize::try_from(number(0, 0)).ok());
            let markup = Markup { open: word(1, ""), close: word(2, ""), ellipsis: word(3, "") };
            return match column.filter(|&it| it < definition.columns.len()) {
                _ if is_snippet => fts5::snippet(
                    (&row, sizes.as_deref()),
                    &instances,
                    (column, number(4, 0)),
                    (&markup, &mut snapshot.pace),
                ),
                Some(column) => fts5::highlight(&row, &instances, column, &markup),
                None => Ok(Excerpt::empty()),
            };
        }
        if arguments.iter().take(3).any(|it| it.is_null()) {
            return Err(SizeError::OutOfMemory.into());
        }
        let (column, tokens) =
            (usize::try_from(number(3, -1)).ok(), number(4, FTS3_SNIPPET_TOKENS));
        let is_empty = tokens == 0 || column.is_some_and(|it| it >= definition.columns.len());
        let Some(finder) = snapshot.finder.as_mut().filter(|_| !is_empty) else {
            return Ok(Excerpt::empty());
        };
        let hits =
            finder.at(&row, rowid).and_then(|(matcher, key)| fts3_hits::hits(matcher, key))?;
        let markup = Markup {
            open: word(0, "<b>"),
            close: word(1, "</b>"),
            ellipsis: word(2, "<b>...</b>"),
        };
        match self.kind {
            FunctionKind::Offsets => fts3_reports::offsets(&row, &hits),
            _ => {
                fts3_snippet::snippet(&row, &hits, (column, tokens), (&markup, &mut snapshot.pace))
            }
        }
    }
}

impl SnapshotReader for FunctionCall {
    fn resume(&mut self, host: &mut dyn ModuleHost) -> Result<()> {
        let needs_sizes = matches!(self.kind, FunctionKind::Snippet | FunctionKind::Matchinfo);
        self.snapshot = Some(Snapshot {
            view: self.storage.view(host)?,
            sizes: if needs_sizes { self.storage.sizes(host)? } else { None },
            memory: host.work_memory(),
            pace: Pace::new(host.interrupt(), 16),
            text: QueryText::default(),
            finder: None,
            phrase_totals: None,
            statistics: HashMap::default(),
        });
        let reads_texts = self.kind.shows_text() || Scoring::reads_texts(&self.storage.definition);
        if reads_texts { self.texts.resume(host) } else { Ok(()) }
    }

    fn suspend(&mut self) {
        self.snapshot = None;
        self.texts.suspend();
    }
}

impl VirtualFunction for FunctionCall {
    fn call(&mut self, arguments: &[ValueRef<'_>], out: &mut Vector) -> Result<()> {
        let (&first, arguments) = arguments.split_first().ok_or_else(error::misuse)?;
        let (rowid, text) =
            handle::decode(first).ok_or_else(|| match self.storage.definition.is_fts5() {
                true => Error::invalid(format!("no such cursor: {}", first.to_integer())),
                false => Error::invalid(format!("illegal first argument to {}", self.kind.name())),
            })?;
        self.check_count(arguments.len())?;
        let weights: Vec<f64> = arguments
            .iter()
            .filter(|_| self.kind == FunctionKind::Bm25)
            .map(|it| it.to_real())
            .collect();
        let snapshot = self.snapshot.as_mut().ok_or_else(error::misuse)?;
        snapshot.turn_to(
            &self.storage,
            self.kind,
            text,
            self.kind != FunctionKind::Bm25 || Scoring::is_weighted(&weights),
        )?;
        match (self.kind, &mut snapshot.finder) {
            (FunctionKind::Bm25, Some(Finder::Index(search))) => {
                let mut scoring = Scoring {
                    definition: &self.storage.definition,
                    weights: &weights,
                    texts: &mut self.texts,
                };
                out.push(ValueRef::real(search.score(rowid, &mut scoring)?));
            }
            (FunctionKind::Bm25, _) => out.push(ValueRef::Real(-0.0)),
            (FunctionKind::Matchinfo, _) => out.push_owned(
                LongClass::Blob,
                snapshot.matchinfo(&self.storage, rowid, arguments.first())?,
            ),
            _ => match self.excerpt(rowid, arguments)?.0 {
                Some(text) => out.push_owned(LongClass::Text, text),
                None => out.push(ValueRef::Null),
            },
        }
        Ok(())
    }
}
