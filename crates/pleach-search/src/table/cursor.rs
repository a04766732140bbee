//! Scans a full-text table: the matches of a query by rowid or by rank, or else the rows of its content.
//!
//! A join starts a scan for each of its outer rows. The parsed query is kept while its text stays the same,
//! and so are the cursors on its terms, until the statement ends.

use std::sync::Arc;

use pleach_access::batch::{BATCH_BYTES, Batch};
use pleach_access::inverted::{IndexView, RowOrder};
use pleach_access::virtual_table::{
    CompareOp, ModuleHost, ScanArgument, SnapshotReader, VirtualColumn, VirtualCursor,
};
use pleach_access::{Error, Result};
use pleach_value::ValueRef;

use super::handle;
use super::plan::{Role, ScanPlan};
use super::rowids::Rowids;
use crate::definition::{Content, Definition};
use crate::matching::IndexSource;
use crate::query::{Query, QueryText};
use crate::ranking::{BestRows, Scoring, Search};
use crate::storage::{ContentField, ContentRows, RankFunction, Storage};

pub struct FullTextCursor {
    storage: Arc<Storage>,
    plan: Arc<ScanPlan>,
    output: Output,
    /// Read the fields of the output by rowid and in order, and all texts of a row for its score.
    lookup: ContentRows,
    range: ContentRows,
    texts: ContentRows,
    /// What the running statement has taken of the database.
    view: Option<Arc<IndexView>>,
    default_rank: RankFunction,
    memory: usize,
    /// The conditions of the last scan, and what they have been parsed into.
    parsed: Option<(QueryText, Option<Arc<Query>>)>,
    text: QueryText,
    search: Option<Search>,
    rank: RankFunction,
    /// The weights of a ranking by a call of `bm25`.
    weights: Vec<f64>,
    rowids: Rowids,
    source: RowSource,
}

/// The columns that a scan gives.
struct Output {
    columns: Vec<OutputColumn>,
    /// The fields that they need of the content.
    fields: Vec<ContentField>,
    handle: Vec<u8>,
}

#[derive(Clone, Copy, PartialEq)]
enum OutputColumn {
    Rowid,
    /// One of [`Output::fields`].
    Field(usize),
    Handle,
    Rank,
    /// The language that the query has asked for.
    Language,
    Constant(ValueRef<'static>),
}

enum RowSource {
    Nothing,
    Matches,
    Best(BestRows),
    Lookups,
    Range,
}

impl Output {
    fn new(definition: &Definition, plan: &ScanPlan, columns: &[VirtualColumn]) -> Output {
        let mut fields = Vec::new();
        let mut field = |field| {
            fields.push(field);
            OutputColumn::Field(fields.len() - 1)
        };
        let is_lost = definition.content == Content::Nothing && definition.is_fts5();
        let columns = columns.iter().map(|column| {
            match column.map(|it| (it.0, it.0.checked_sub(definition.columns.len()))) {
                None => OutputColumn::Rowid,
                Some((_, None)) if is_lost => OutputColumn::Constant(ValueRef::Null),
                Some((column, None)) => field(ContentField::Text(column)),
                Some((_, Some(0))) => OutputColumn::Handle,
                Some((_, Some(1))) if definition.is_fts5() => OutputColumn::Rank,
                Some((_, Some(1))) => OutputColumn::Rowid,
                _ if definition.language.is_none() => OutputColumn::Constant(ValueRef::Integer(0)),
                _ if plan.has_match() => OutputColumn::Language,
                _ => field(ContentField::Language),
            }
        });
        Output { columns: columns.collect(), fields, handle: Vec::new() }
    }

    fn has(&self, column: OutputColumn) -> bool {
        self.columns.contains(&column)
    }

    /// Appends a row, whose fields are a row of `content`.
    #[inline]
    fn push(
        &mut self,
        row: FoundRow<'_>,
        content: Option<(&Batch, usize)>,
        out: &mut Batch,
    ) -> Result<()> {
        for (column, values) in self.columns.iter().zip(&mut out.columns) {
            match (*column, content) {
                (OutputColumn::Rowid, _) => values.push(ValueRef::Integer(row.rowid)),
                (OutputColumn::Field(field), Some((batch, row))) => {
                    values.push_from(&batch.columns[field], row)
                }
                (OutputColumn::Field(_), None) => values.push(ValueRef::Null),
                (OutputColumn::Rank, _) => {
                    values.push(row.rank.map_or(ValueRef::Null, ValueRef::real))
                }
                (OutputColumn::Language, _) => values.push(ValueRef::Integer(row.language.into())),
                (OutputColumn::Constant(value), _) => values.push(value),
                (OutputColumn::Handle, _) => {
                    handle::encode(row.rowid, row.query, &mut self.handle);
                    values.try_push(ValueRef::Blob(&self.handle))?;
                }
            }
        }
        out.len += 1;
        Ok(())
    }
}

/// What is known of a row apart from its content.
#[derive(Clone, Copy)]
struct FoundRow<'a> {
    rowid: i64,
    query: &'a QueryText,
    rank: Option<f64>,
    language: i32,
}

impl FoundRow<'_> {
    /// A row that no query has found.
    fn scanned(rowid: i64) -> FoundRow<'static> {
        static NO_QUERY: QueryText = QueryText(Vec::new());
        FoundRow { rowid, query: &NO_QUERY, rank: None, language: 0 }
    }
}

impl FullTextCursor {
    pub fn new(
        storage: &Arc<Storage>,
        plan: Arc<ScanPlan>,
        columns: &[VirtualColumn],
    ) -> FullTextCursor {
        let definition = &storage.definition;
        let output = Output::new(definition, &plan, columns);
        FullTextCursor {
            storage: Arc::clone(storage),
            lookup: ContentRows::by_rowid(definition, &output.fields),
            range: ContentRows::in_range(definition, &output.fields, plan.order),
            texts: ContentRows::by_rowid(definition, &ContentField::all(definition)),
            rowids: Rowids::all(plan.order),
            plan,
            output,
            view: None,
            default_rank: RankFunction::default(),
            memory: 0,
            parsed: None,
            text: QueryText::default(),
            search: None,
            rank: RankFunction::default(),
            weights: Vec::new(),
            source: RowSource::Nothing,
        }
    }

    fn is_scored(&self) -> bool {
        self.plan.has_text() && (self.plan.ranking.is_some() || self.output.has(OutputColumn::Rank))
    }

    /// Sets the bounds, the text of the query and the weights.
    fn take_arguments(&mut self, arguments: &[ScanArgument]) -> Result<()> {
        let (roles, has_languages) = (&self.plan.roles, self.storage.definition.language.is_some());
        let language = roles.iter().position(|it| *it == Role::Language).filter(|_| has_languages);
        self.text.start(language.map_or(0, |it| arguments[it].value().to_integer() as i32));
        self.rowids = Rowids::all(self.plan.order);
        self.rank.clone_from(&self.default_rank);
        for (role, argument) in roles.iter().zip(arguments) {
            match *role {
                Role::Text(syntax, column) => self.text.add(syntax, column, argument.value())?,
                Role::Rowid(op) => self.rowids.restrict(op, argument.value()),
                Role::RowidList => self.rowids.restrict_to(&argument.values),
                Role::Rank if self.plan.has_text() => {
                    let call =
                        || String::from_utf8_lossy(&argument.value().spelling()).into_owned();
                    let failure =
                        || Error::invalid(format!("parse error in rank function: {}", call()));
                    self.rank = RankFunction::parse(argument.value()).ok_or_else(failure)?;
                }
                Role::Rank | Role::Language => {}
            }
        }
        self.weights.clear();
        self.weights.extend(arguments[roles.len()..].iter().map(|it| it.value().to_real()));
        Ok(())
    }

    /// Makes the search for the text, unless the last one serves. Says whether the text has anything to search for.
    fn prepare_search(&mut self) -> Result<bool> {
        let definition = &self.storage.definition;
        let query = match &mut self.parsed {
            Some((text, query)) if *text == self.text => query,
            parsed => {
                self.search = None;
                &mut parsed
                    .insert((
                        self.text.clone(),
                        self.text.parse(definition, self.memory)?.map(Arc::new),
                    ))
                    .1
            }
        };
        let (Some(query), Some(view)) = (query, &self.view) else { return Ok(false) };
        let needs_occurrences = Scoring::is_weighted(&self.weights)
            || self.rank.weights().is_ok_and(Scoring::is_weighted);
        if self.search.as_ref().is_none_or(|it| needs_occurrences && !it.has_occurrences) {
            let source = IndexSource {
                definition,
                view,
                order: self.plan.order,
                memory: self.memory,
                needs_occurrences,
            };
            let search = self.search.insert(Search::new(query, &source));
            if self.plan.wanted_rows.is_none() || self.plan.has_points() {
                search.matcher.expect_all()?;
            }
        }
        Ok(true)
    }

    /// The key of the next match, and its score if the ranking has computed that of `rank`.
    #[inline]
    fn next_match(&mut self) -> Result<Option<(i64, Option<f64>)>> {
        let Some(search) = &mut self.search else { return Ok(None) };
        if let RowSource::Best(best) = &mut self.source {
            let is_call = self.plan.ranking.is_some_and(|it| it.is_call);
            let weights = if is_call { &self.weights } else { self.rank.weights()? };
            let mut scoring =
                Scoring { definition: &self.storage.definition, weights, texts: &mut self.texts };
            return Ok(best
                .next(search, &mut scoring)?
                .map(|(key, score)| (key, (!is_call).then_some(score))));
        }
        while let Some((first, last)) = self.rowids.next_keys() {
            let found = search.matcher.next(first, last)?;
            self.rowids.pass(found.unwrap_or(last));
            if let Some(key) = found {
                return Ok(Some((key, None)));
            }
        }
        Ok(None)
    }

    fn give_matches(&mut self, most: usize, out: &mut Batch) -> Result<()> {
        let (has_rank, has_fields) =
            (self.output.has(OutputColumn::Rank), !self.output.fields.is_empty());
        let may_be_long = has_fields || self.output.has(OutputColumn::Handle);
        while out.len < most
            && !(may_be_long && out.size() >= BATCH_BYTES)
            && let Some((key, mut rank)) = self.next_match()?
            && let Some(search) = &mut self.search
        {
            let (definition, rowid) = (&self.storage.definition, self.plan.order.key(key));
            if has_rank && rank.is_none() {
                let mut scoring =
                    Scoring { definition, weights: self.rank.weights()?, texts: &mut self.texts };
                rank = Some(search.score(key, &mut scoring)?);
            }
            let content =
                if has_fields { self.lookup.indexed_row(definition, rowid)? } else { None };
            let row = FoundRow {
                rowid,
                query: &self.text,
                rank,
                language: search.matcher.query.language,
            };
            self.output.push(row, content.map(|it| (&*it, 0)), out)?;
        }
        Ok(())
    }

    fn give_lookups(&mut self, most: usize, out: &mut Batch) -> Result<()> {
        while out.len < most
            && out.size() < BATCH_BYTES
            && let Some((key, _)) = self.rowids.next_keys()
        {
            let rowid = self.plan.order.key(key);
            self.rowids.pass(key);
            if let Some(content) = self.lookup.find(rowid)? {
                self.output.push(FoundRow::scanned(rowid), Some((content, 0)), out)?;
            }
        }
        Ok(())
    }

    fn give_range(&mut self, most: usize, out: &mut Batch) -> Result<()> {
        let Some(content) = self.range.next(most)? else {
            self.source = RowSource::Nothing;
            return Ok(());
        };
        (0..content.len).try_for_each(|row| {
            let rowid = content.get(row, self.output.fields.len()).to_integer();
            self.output.push(FoundRow::scanned(rowid), Some((content, row)), out)
        })
    }
}

impl SnapshotReader for FullTextCursor {
    fn resume(&mut self, host: &mut dyn ModuleHost) -> Result<()> {
        self.suspend();
        let (has_text, may_scan, has_points) =
            (self.plan.has_text(), !self.plan.has_match(), self.plan.has_points());
        self.memory = host.work_memory();
        if has_text {
            self.view = Some(self.storage.view(host)?);
        }
        if self.is_scored() {
            self.default_rank = self.storage.settings(host)?.rank;
        }
        let wanted = [
            has_text && !self.output.fields.is_empty() || may_scan && has_points,
            may_scan && !has_points,
            self.is_scored() && Scoring::reads_texts(&self.storage.definition),
        ];
        let readers = [&mut self.lookup, &mut self.range, &mut self.texts];
        readers.into_iter().zip(wanted).filter(|it| it.1).try_for_each(|it| it.0.resume(host))
    }

    fn suspend(&mut self) {
        (self.view, self.search, self.source) = (None, None, RowSource::Nothing);
        [&mut self.lookup, &mut self.range, &mut self.texts]
            .into_iter()
            .for_each(SnapshotReader::suspend);
    }
}

impl VirtualCursor for FullTextCursor {
    fn filter(&mut self, arguments: &[ScanArgument]) -> Result<()> {
        self.source = RowSource::Nothing;
        self.take_arguments(arguments)?;
        let is_search = self.plan.has_text() && self.prepare_search()?;
        let (low, high) = self.rowids.bounds().unwrap_or((1, 0));
        self.source = match self.plan.ranking {
            Some(ranking) if is_search => {
                let range = self.plan.order.keys(low, high);
                RowSource::Best(BestRows::new(
                    ranking.order,
                    range,
                    self.plan.wanted_rows,
                    self.memory,
                ))
            }
            _ if is_search => RowSource::Matches,
            _ if self.plan.has_match() => RowSource::Nothing,
            _ if self.plan.has_points() => RowSource::Lookups,
            _ => {
                self.range.start(&[low, high].map(ValueRef::Integer)).map(|()| RowSource::Range)?
            }
        };
        Ok(())
    }

    fn next(&mut self, most: usize, out: &mut Batch) -> Result<()> {
        match self.source {
            RowSource::Nothing => Ok(()),
            RowSource::Matches | RowSource::Best(_) => self.give_matches(most, out),
            RowSource::Lookups => self.give_lookups(most, out),
            RowSource::Range => self.give_range(most, out),
        }
    }

    fn skip_to(&mut self, rowid: i64) -> Result<()> {
        if self.plan.order == RowOrder::Ascending {
            self.rowids.restrict(CompareOp::GtEq, ValueRef::Integer(rowid));
        }
        Ok(())
    }
}
