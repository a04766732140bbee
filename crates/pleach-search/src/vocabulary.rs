//! `fts5vocab` and `fts4aux`: the terms of a full-text table, with their counts or their places.

use std::collections::VecDeque;
use std::sync::Arc;

use pleach_access::batch::{BATCH_BYTES, Batch};
use pleach_access::inverted::{Detail, IndexView, TermScan};
use pleach_access::virtual_table::{
    CompareOp, ConstraintOp, Declaration, IndexChoice, IndexRequest, Module, ModuleHost,
    ScanArgument, SnapshotReader, TableTraits, UsedConstraint, VirtualColumn, VirtualColumns,
    VirtualCursor, VirtualDefinition, VirtualTable,
};
use pleach_access::{Error, Result};
use pleach_value::{Collation, ValueRef};

use crate::definition::unquoted;
use crate::error;
use crate::storage::Storage;
use crate::table::storage_of;

/// The rows that a vocabulary is taken to have, and the nanoseconds that each takes.
const ASSUMED_TERMS: f64 = 10_000.0;
const TERM_COST: f64 = 500.0;
/// The place of `languageid` in `fts4aux`.
const LANGUAGE_COLUMN: usize = 4;

pub enum VocabularyModule {
    Fts5,
    Fts4,
}

/// What a vocabulary has a row for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Shape {
    Row,
    Column,
    Instance,
    /// `fts4aux`: each term, and then each of its columns.
    Aux,
}

#[derive(Clone)]
struct Vocabulary {
    shape: Shape,
    database: String,
    table: String,
}

/// What an argument of a scan is.
#[derive(Clone, Copy)]
enum Bound {
    Term(CompareOp),
    Language,
}

struct VocabularyCursor {
    vocabulary: Vocabulary,
    bounds: Arc<Vec<Bound>>,
    columns: Vec<VirtualColumn>,
    source: Option<(Arc<Storage>, Arc<IndexView>)>,
    scan: Option<TermScan>,
    /// The bytes that all terms of the index begin with here, and the greatest term that is wanted.
    start: Vec<u8>,
    last: Option<Vec<u8>>,
    language: i32,
    /// Whether the scan's present term may have more instances.
    is_in_term: bool,
    /// The next rows, all of that term.
    rows: VecDeque<TermRow>,
}

/// For an instance, the numbers are its rowid and its offset. Otherwise they count rows and occurrences.
#[derive(Clone, Copy, Default)]
struct TermRow {
    column: Option<usize>,
    numbers: [i64; 2],
}

impl Module for VocabularyModule {
    fn connect(
        &self,
        host: &mut dyn ModuleHost,
        definition: &VirtualDefinition,
    ) -> Result<Declaration> {
        let own_database = host.schema().database_name(definition.database);
        let mut arguments: Vec<String> =
            definition.arguments.iter().map(|it| unquoted(it)).collect();
        let least = if let VocabularyModule::Fts5 = self { 2 } else { 1 };
        if arguments.len() == least {
            arguments.insert(0, own_database.to_owned());
        } else if own_database != "temp" {
            arguments.clear();
        }
        let (shape, columns) = match (self, &arguments[..]) {
            (VocabularyModule::Fts5, [_, _, shape]) => match &shape.to_ascii_lowercase()[..] {
                "row" => (Shape::Row, "term, doc, cnt, PRIMARY KEY(term)"),
                "col" => (Shape::Column, "term, col, doc, cnt, PRIMARY KEY(term, col)"),
                "instance" => {
                    (Shape::Instance, "term, doc, col, offset, PRIMARY KEY(term, doc, col, offset)")
                }
                _ => {
                    return Err(Error::invalid(format!(
                        "fts5vocab: unknown table type: '{shape}'"
                    )));
                }
            },
            (VocabularyModule::Fts4, [_, _]) => (
                Shape::Aux,
                "term, col, documents, occurrences, languageid HIDDEN, PRIMARY KEY(term, col, languageid)",
            ),
            (VocabularyModule::Fts5, _) => {
                return Err(Error::invalid("wrong number of vtable arguments"));
            }
            (VocabularyModule::Fts4, _) => {
                return Err(Error::invalid("invalid arguments to fts4aux constructor"));
            }
        };
        let (name, sql) = (
            (definition.database, &definition.name[..]),
            format!("CREATE TABLE x({columns}) WITHOUT ROWID"),
        );
        Ok(Declaration {
            columns: VirtualColumns::declared(name, &sql, host.schema().collations())?,
            traits: TableTraits::default(),
            table: Box::new(Vocabulary {
                shape,
                database: arguments.remove(0),
                table: arguments.remove(0),
            }),
        })
    }
}

impl VirtualTable for Vocabulary {
    fn best_index(
        &self,
        _: &mut dyn ModuleHost,
        request: &IndexRequest,
    ) -> Result<Option<IndexChoice>> {
        use CompareOp::{Eq, Gt, GtEq, Lt, LtEq};
        let (mut bounds, mut used, mut rows) = (Vec::new(), Vec::new(), ASSUMED_TERMS);
        for (place, it) in
            request.constraints.iter().enumerate().filter(|it| it.1.collation == Collation::Binary)
        {
            let (bound, share) = match (it.column.map(|it| it.0), it.op) {
                (Some(0), ConstraintOp::Compare(Eq)) => (Bound::Term(Eq), 1.0 / ASSUMED_TERMS),
                (Some(0), ConstraintOp::Compare(op @ (Lt | LtEq | Gt | GtEq))) => {
                    (Bound::Term(op), 0.1)
                }
                (Some(LANGUAGE_COLUMN), ConstraintOp::Compare(Eq)) => (Bound::Language, 1.0),
                _ => continue,
            };
            bounds.push(bound);
            used.push(UsedConstraint { constraint: place, is_exact: false, takes_list: false });
            rows = (rows * share).max(1.0);
        }
        let is_by_term = request
            .order
            .first()
            .is_some_and(|it| it.column.is_some_and(|it| it.0 == 0) && !it.descending);
        let label = if bounds.is_empty() { "" } else { "term range" }.to_owned();
        let (sorted, cost) = (usize::from(is_by_term), rows * TERM_COST);
        Ok(Some(IndexChoice {
            plan: Arc::new(bounds),
            label,
            used,
            sorted,
            rows,
            cost,
            startup: TERM_COST,
        }))
    }

    fn cursor(
        &self,
        choice: &IndexChoice,
        columns: &[VirtualColumn],
    ) -> Result<Box<dyn VirtualCursor>> {
        Ok(Box::new(VocabularyCursor {
            vocabulary: self.clone(),
            bounds: Arc::clone(&choice.plan).downcast().map_err(|_| error::misuse())?,
            columns: columns.to_vec(),
            source: None,
            scan: None,
            start: Vec::new(),
            last: None,
            language: 0,
            is_in_term: false,
            rows: VecDeque::new(),
        }))
    }
}

impl VocabularyCursor {
    /// Reads the next rows of the present term, or of the next. Says whether there may be more.
    fn fill(&mut self) -> Result<bool> {
        let (Some(scan), Some((storage, _))) = (&mut self.scan, &self.source) else {
            return Ok(false);
        };
        if !self.is_in_term {
            let term = scan.next_term()?.and_then(|it| it.strip_prefix(&self.start[..]));
            if term.is_none_or(|term| self.last.as_deref().is_some_and(|last| term > last)) {
                self.scan = None;
                return Ok(false);
            }
        }
        let (shape, columns) = (self.vocabulary.shape, storage.definition.columns.len());
        let (mut all, mut found) = (TermRow::default(), Vec::new());
        let mut each =
            vec![[0; 2]; if matches!(shape, Shape::Column | Shape::Aux) { columns } else { 0 }];
        self.is_in_term = false;
        while !self.is_in_term
            && let Some((block, rows)) = scan.next_rows()?
        {
            for row in rows {
                all.numbers = [all.numbers[0] + 1, all.numbers[1] + i64::from(block.count(row)?)];
                found.clear();
                if shape != Shape::Row {
                    block.occurrences(row, &mut found)?;
                }
                if found.last().is_some_and(|it| it.column() >= columns) {
                    return Err(error::damage());
                }
                if shape == Shape::Instance {
                    let at = |column, offset: u32| TermRow {
                        column,
                        numbers: [block.rowid(row), offset.into()],
                    };
                    self.rows.extend(found.iter().map(|it| at(Some(it.column()), it.offset())));
                    self.rows.extend(found.is_empty().then(|| at(None, 0)));
                    self.is_in_term = true;
                    continue;
                }
                for own in found.chunk_by(|a, b| a.column() == b.column()) {
                    let [rows, occurrences] = &mut each[own[0].column()];
                    (*rows, *occurrences) = (*rows + 1, *occurrences + own.len() as i64);
                }
            }
        }
        let has_total = matches!(shape, Shape::Row | Shape::Aux)
            || shape == Shape::Column && storage.definition.detail == Detail::Rows;
        self.rows.extend(Some(all).filter(|it| has_total && it.numbers[0] > 0));
        let each = each
            .into_iter()
            .enumerate()
            .map(|(column, numbers)| TermRow { column: Some(column), numbers });
        self.rows.extend(each.filter(|it| it.numbers[0] > 0));
        Ok(true)
    }
}

impl SnapshotReader for VocabularyCursor {
    fn resume(&mut self, host: &mut dyn ModuleHost) -> Result<()> {
        let Vocabulary { shape, database, table } = &self.vocabulary;
        let found = host
            .schema()
            .database_named(database)
            .map(|it| host.virtual_table(it, table))
            .transpose()?
            .flatten();
        let storage = found
            .as_deref()
            .and_then(storage_of)
            .filter(|it| it.definition.is_fts5() != (*shape == Shape::Aux));
        let kind = if *shape == Shape::Aux { "fts4" } else { "fts5" };
        let storage = storage
            .ok_or_else(|| Error::invalid(format!("no such {kind} table: {database}.{table}")))?;
        self.source = Some((Arc::clone(storage), storage.view(host)?));
        Ok(())
    }

    fn suspend(&mut self) {
        (self.source, self.scan) = (None, None);
        self.rows.clear();
    }
}

impl VirtualCursor for VocabularyCursor {
    fn filter(&mut self, arguments: &[ScanArgument]) -> Result<()> {
        let (storage, view) = self.source.as_ref().ok_or_else(error::misuse)?;
        let mut first: &[u8] = &[];
        (self.last, self.language, self.is_in_term) = (None, 0, false);
        self.rows.clear();
        for (bound, argument) in self.bounds.iter().zip(arguments) {
            match (*bound, argument.value()) {
                (Bound::Term(op), ValueRef::Text(term)) => {
                    first =
                        if matches!(op, CompareOp::Lt | CompareOp::LtEq) { first } else { term };
                    if !matches!(op, CompareOp::Gt | CompareOp::GtEq) {
                        self.last = Some(term.to_vec());
                    }
                }
                (Bound::Language, value) if storage.definition.language.is_some() => {
                    self.language = value.to_integer() as i32
                }
                _ => {}
            }
        }
        storage.definition.start_term(None, self.language, &mut self.start);
        self.scan = Some(TermScan::new(view, &[&self.start, first].concat())?);
        Ok(())
    }

    fn next(&mut self, most: usize, out: &mut Batch) -> Result<()> {
        while out.len < most
            && out.size() < BATCH_BYTES
            && (!self.rows.is_empty() || self.fill()?)
        {
            let (Some(row), Some(scan), Some((storage, _))) =
                (self.rows.pop_front(), &self.scan, &self.source)
            else {
                continue;
            };
            let (definition, [first, second]) =
                (&storage.definition, row.numbers.map(ValueRef::Integer));
            let second = if definition.detail == Detail::Offsets { second } else { ValueRef::Null };
            let name = row.column.map_or(ValueRef::Null, |it| {
                ValueRef::Text(definition.columns[it].name.as_bytes())
            });
            let rest = match self.vocabulary.shape {
                Shape::Row => [first, second, ValueRef::Null],
                Shape::Column => [name, first, second],
                Shape::Instance => [first, name, second],
                Shape::Aux => [
                    row.column.map_or(ValueRef::Text(b"*"), |it| ValueRef::Integer(it as i64)),
                    first,
                    second,
                ],
            };
            out.push_row(self.columns.iter().map(|column| match column.map(|it| it.0) {
                None => ValueRef::Null,
                Some(0) => ValueRef::Text(&scan.term()[self.start.len()..]),
                Some(LANGUAGE_COLUMN) => ValueRef::Integer(self.language.into()),
                Some(column) => rest[column - 1],
            }));
        }
        Ok(())
    }
}
