//! The entries that rows have in an adaptive index: its parts, encoded as in any B-tree, and the row's key.

use std::sync::Arc;

use pleach_access::batch::{BATCH_ROWS, Batch};
use pleach_access::{Error, Result};
use pleach_plan::logical::{KeyPart, TableUse, columns_of};
use pleach_plan::physical::Direction;
use pleach_tree::{Cursor, Tree};
use pleach_value::key::{self, KeyOrder};
use pleach_value::{Malformed, ValueRef};

use super::Key;
use crate::compiler::Compiler;
use crate::context::ExecContext;
use crate::expr::{Evaluators, Input};
use crate::host::Runtime;
use crate::read::{ReadSpec, ScanReader};

/// A table with a longer value gets no index on it.
const LONGEST_PART: usize = 16 << 10;

/// How an entry is taken apart.
#[derive(Clone, Copy)]
pub(super) struct EntryShape {
    pub parts: usize,
    pub has_rowid: bool,
}

impl EntryShape {
    /// The bytes of its parts.
    #[inline]
    pub fn parts_of(self, entry: &[u8]) -> Result<&[u8]> {
        let rest =
            (0..self.parts).try_fold(entry, |rest, _| key::skip(rest, KeyOrder::ASCENDING))?;
        Ok(&entry[..entry.len() - rest.len()])
    }

    /// The bytes of the last of its `parts`.
    pub fn last_of(self, parts: &[u8]) -> Result<&[u8]> {
        Ok((1..self.parts).try_fold(parts, |rest, _| key::skip(rest, KeyOrder::ASCENDING))?)
    }

    /// The key of its row in the table.
    #[inline]
    pub fn row_of(self, entry: &[u8]) -> Result<Key> {
        let rest = &entry[self.parts_of(entry)?.len()..];
        Ok(match self.has_rowid {
            true => Key::from_slice(&key::rowid(key::decode_rowid_suffix(rest)?)),
            false => Key::from_slice(rest),
        })
    }
}

/// Reads rows, and makes their entries. It has a context of its own, and compiles nothing until it is used.
pub struct EntryReader {
    table: Arc<TableUse>,
    parts: Vec<KeyPart>,
    /// What the parts take to compute for a row.
    pub(super) nanos: f64,
    compiled: Option<Box<CompiledReader>>,
}

struct CompiledReader {
    context: ExecContext,
    reader: ScanReader,
    values: Evaluators,
    orders: Vec<KeyOrder>,
    /// The row key, and then the columns that the parts read.
    rows: Batch,
    entry: Vec<u8>,
}

type EntryVisitor<'v> = &'v mut dyn FnMut(&[u8]) -> Result<()>;

impl EntryReader {
    pub fn new(table: &Arc<TableUse>, parts: Vec<KeyPart>, nanos: f64) -> EntryReader {
        EntryReader { table: Arc::clone(table), parts, nanos, compiled: None }
    }

    pub(super) fn shape(&self) -> EntryShape {
        EntryShape { parts: self.parts.len(), has_rowid: self.table.table.has_rowid() }
    }

    /// Visits the entries of about `most` rows from the key `start` on. Gives the key of the next row.
    pub(super) fn scan(
        &mut self,
        (tree, cx): (&Tree, &ExecContext),
        (start, most): (&[u8], u64),
        visit: EntryVisitor<'_>,
    ) -> Result<Option<Key>> {
        self.with_cursor(tree, cx, |compiled, cursor| {
            let (mut has_more, mut left) = (cursor.seek(start)?, most);
            cursor.expect_scan(None)?;
            while has_more && left > 0 {
                let (slot, entries) = (cursor.slot(), &mut compiled.reader.entries);
                let room = left.min((BATCH_ROWS - entries.len) as u64) as usize;
                let slots = slot..cursor.leaf().len().min(slot + room);
                let taken = entries.take_run(cursor, slots, Direction::Forward)?;
                left -= taken as u64;
                has_more = match slot + taken < cursor.leaf().len() {
                    true => cursor.seek_slot(slot + taken),
                    false => cursor.next_leaf()?,
                };
                if compiled.is_full() {
                    cx.interrupt.check()?;
                    compiled.encode(visit)?;
                }
            }
            compiled.encode(visit)?;
            Ok(has_more.then(|| Key::from_slice(cursor.key())))
        })
    }

    /// Visits the entries of those of the `rows` that are there.
    pub(super) fn fetch(
        &mut self,
        (tree, cx): (&Tree, &ExecContext),
        rows: &[Key],
        visit: EntryVisitor<'_>,
    ) -> Result<()> {
        self.with_cursor(tree, cx, |compiled, cursor| {
            for row in rows {
                if cursor.find(row)? {
                    compiled.reader.entries.take_found(cursor)?;
                }
                if compiled.is_full() {
                    compiled.encode(visit)?;
                }
            }
            compiled.encode(visit)
        })
    }

    /// What it reads is no part of the transaction, nor of the table's workload.
    fn with_cursor<T>(
        &mut self,
        tree: &Tree,
        cx: &ExecContext,
        work: impl FnOnce(&mut CompiledReader, &mut Cursor) -> Result<T>,
    ) -> Result<T> {
        let mut compiled = self.compiled.take().map_or_else(|| self.compile(cx), Ok)?;
        let outcome = work(&mut compiled, &mut tree.clone().unrecorded().unobserved_cursor())?;
        compiled.reader.entries.clear();
        compiled.rows.release();
        compiled.context.end();
        self.compiled = Some(compiled);
        Ok(outcome)
    }

    fn compile(&self, cx: &ExecContext) -> Result<Box<CompiledReader>> {
        let (budget, environment) = (cx.budget.clone(), cx.environment.clone());
        let runtime = Runtime { budget, environment, ..Runtime::default() };
        let mut context = ExecContext::new(&runtime, 0);
        context.stored_in = Some("an index");
        let (table, values) = (&*self.table, self.parts.iter().map(|part| &part.value));
        let read = columns_of(values.clone()).into_iter().filter(|it| *it != table.key);
        let layout: Vec<_> = [table.key].into_iter().chain(read).collect();
        let compiler = &mut Compiler::new(&runtime, &mut context);
        let spec = ReadSpec::new(compiler, (table, TableUse::PRIMARY), &[], &layout);
        let (reader, values) =
            (ScanReader::compile(compiler, &spec)?, compiler.exprs(values, &layout)?);
        let order =
            |part: &KeyPart| KeyOrder { collation: part.encoding.collation(), descending: false };
        let (orders, rows) = (self.parts.iter().map(order).collect(), Batch::new(layout.len()));
        Ok(Box::new(CompiledReader { context, reader, values, orders, rows, entry: Vec::new() }))
    }
}

impl CompiledReader {
    fn is_full(&self) -> bool {
        self.reader.entries.len >= BATCH_ROWS || self.reader.entries.is_full()
    }

    /// Visits the entries of the rows that have been taken.
    fn encode(&mut self, visit: EntryVisitor<'_>) -> Result<()> {
        let Self { context, reader, values, orders, rows, entry } = self;
        if reader.entries.len == 0 || !reader.decode(context, rows)? {
            return Ok(());
        }
        let values = values.evaluate(Input::all(rows), context)?;
        for row in 0..rows.len {
            entry.clear();
            for (values, &order) in values.iter().zip(&*orders) {
                match values.get(row) {
                    ValueRef::Integer(integer) => key::encode_integer(integer, order, entry),
                    value if value.byte_length() <= LONGEST_PART => {
                        key::encode(value, order, entry)
                    }
                    _ => return Err(Error::invalid("a value is too long for an adaptive index")),
                }
            }
            match rows.get(row, 0) {
                ValueRef::Integer(rowid) => key::encode_rowid_suffix(rowid, entry),
                ValueRef::Blob(primary_key) => entry.extend_from_slice(primary_key),
                _ => return Err(Malformed::Row.into()),
            }
            visit(entry)?;
        }
        Ok(())
    }
}
