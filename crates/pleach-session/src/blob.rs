//! Blob handles: reading and changing parts of one text or blob.
//!
//! Each use of a handle is a statement of its own, which first looks at the row. If SQL has changed that,
//! the handle has *expired*. Handles on one row share their copy of it, so that they see each other's
//! changes and do not expire by them.
//!
//! Outside a transaction, a handle that writes keeps one open until it is closed, as in SQLite.

use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;
use pleach_access::table::StoredRow;
use pleach_access::{Cause, Error, Result};
use pleach_catalog::{Index, Indexed, Object, Position, Table};
use pleach_plan::bind::Request;
use pleach_runtime::host::Host;
use pleach_sql::ast::{Expr, walk};

use crate::session::{AccessLevel, BlobWriter, Epoch, OpenRow, Session};

/// A long read is made in parts of this size.
const READ_BYTES: usize = 1 << 20;

/// The column that a handle is opened on.
pub struct BlobColumn {
    pub database: String,
    pub table: String,
    pub column: String,
    pub is_writable: bool,
}

pub struct BlobHandle {
    name: BlobColumn,
    place: FieldPlace,
    /// Absent once it has expired.
    row: Option<Arc<Mutex<OpenRow>>>,
    writer: Option<BlobWriter>,
}

/// What a [`BlobColumn`] means in one epoch.
struct FieldPlace {
    table: Arc<Table>,
    field: usize,
    epoch: Epoch,
}

impl BlobHandle {
    pub fn open(session: &mut Session, name: BlobColumn, rowid: i64) -> Result<BlobHandle> {
        session
            .patient_statement(|session| {
                session.refresh()?;
                let mut place = name.resolve(session)?;
                let writer = name
                    .is_writable
                    .then(|| session.hold_for_blob(place.table.tree.database))
                    .transpose()?;
                session.refresh()?;
                if place.epoch != session.epoch() {
                    place = name.resolve(session)?;
                }
                Ok((Some(place.open_row(session, rowid)?), place, writer))
            })
            .map(|(row, place, writer)| BlobHandle { name, place, row, writer })
    }

    /// The bytes of the value, or 0 once the handle is known to have expired.
    pub fn length(&self) -> usize {
        let length = self.row.as_ref().and_then(|it| it.lock().row.length(self.place.field).ok());
        length.unwrap_or(0)
    }

    pub fn has_expired(&self) -> bool {
        self.row.is_none()
    }

    /// Moves to another row. If that fails, the handle expires.
    pub fn reopen(&mut self, session: &mut Session, rowid: i64) -> Result<()> {
        self.row.take().ok_or(Cause::Expired)?;
        session.statement(|session| {
            let opened =
                self.revalidate(session).and_then(|()| self.place.open_row(session, rowid));
            self.row = Some(opened.inspect_err(|_| self.writer = None)?);
            Ok(())
        })
    }

    /// Fills `out` with the bytes from `start` on.
    pub fn read(&mut self, session: &mut Session, start: usize, out: &mut [u8]) -> Result<()> {
        session.statement(|session| {
            let open = self.current_row(session, Need::Snapshot)?;
            let (open, field, mut bytes) = (open.lock(), self.place.field, Vec::new());
            check_range(start..start.saturating_add(out.len()), open.row.length(field)?)?;
            let rows = open.rows.as_ref().ok_or(Cause::Expired)?;
            for (from, part) in (start..).step_by(READ_BYTES).zip(out.chunks_mut(READ_BYTES)) {
                bytes.clear();
                open.row.read(rows, field, from..from + part.len(), &mut bytes)?;
                part.copy_from_slice(&bytes);
            }
            session.await_earlier_commits()
        })
    }

    /// Puts `bytes` in the place of `range`.
    pub fn splice(
        &mut self,
        session: &mut Session,
        range: Range<usize>,
        bytes: &[u8],
    ) -> Result<()> {
        if !self.name.is_writable {
            return Err(pleach_tree::Error::ReadOnly.into());
        }
        session.patient_statement(|session| {
            self.revalidate(session)?;
            session.check_settled(|table| table.tree == self.place.table.tree)?;
            if self.row.is_some() {
                self.writer = Some(session.hold_for_blob(self.place.table.tree.database)?);
            }
            let open = self.current_row(session, Need::Latest)?;
            let (mut row, FieldPlace { table, field, .. }) =
                (Arc::clone(&open.lock().row), &self.place);
            check_range(range.clone(), row.length(*field)?)?;
            if range.is_empty() && bytes.is_empty() {
                return Ok(());
            }
            // A tree that is held would have its nodes copied.
            open.lock().rows = None;
            session.atomically(|session| {
                let transaction = session.writer(table.tree.database)?;
                row = Arc::new(row.splice((table, transaction), *field, range.clone(), bytes)?);
                Ok::<(), Error>(())
            })?;
            open.lock().row = row;
            Ok(())
        })
    }

    /// Commits, if this is the last handle that has kept a transaction open.
    pub fn close(&mut self, session: &mut Session) -> Result<()> {
        self.row = None;
        match self.writer.take().map(|writer| writer.is_undone()) {
            None => Ok(()),
            Some(true) => Err(Cause::Expired.into()),
            Some(false) => session.statement(|_| Ok(())),
        }
    }

    /// The handle's row, with a version of the table that has it. The handle expires if there is none.
    fn current_row(&mut self, session: &mut Session, need: Need) -> Result<Arc<Mutex<OpenRow>>> {
        self.revalidate(session)?;
        let shared = Arc::clone(self.row.as_ref().ok_or(Cause::Expired)?);
        let (mut open, tree) = (shared.lock(), self.place.table.tree);
        let (rows, changes) = (session.tree(tree)?, session.runtime().environment.total_changes);
        if StoredRow::find(&rows, open.row.rowid)?.is_some_and(|row| row == *open.row) {
            let is_committed = session.access(tree.database) != Some(AccessLevel::Write);
            (open.rows, open.committed_at) = (Some(rows), is_committed.then_some(changes));
        } else if need == Need::Latest || open.committed_at != Some(changes) || open.rows.is_none()
        {
            return Err(self.expire());
        }
        drop(open);
        Ok(shared)
    }

    /// The handle expires if its writes are lost, or the schema has ruled it out or moved its column.
    fn revalidate(&mut self, session: &mut Session) -> Result<()> {
        if self.writer.as_ref().is_some_and(BlobWriter::is_undone) {
            return Err(self.expire());
        }
        session.refresh()?;
        if self.place.epoch != session.epoch() {
            let is_same = |it: &FieldPlace| {
                (it.table.tree, it.field) == (self.place.table.tree, self.place.field)
            };
            let place = self.name.resolve(session).ok().filter(is_same);
            self.place = place.ok_or_else(|| self.expire())?;
        }
        Ok(())
    }

    fn expire(&mut self) -> Error {
        (self.row, self.writer) = (None, None);
        Cause::Expired.into()
    }
}

/// Which version of its row a use of a handle needs.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Need {
    Latest,
    /// Where only another connection has changed the row, the version that the handle saw last will do.
    Snapshot,
}

impl FieldPlace {
    fn open_row(&self, session: &mut Session, rowid: i64) -> Result<Arc<Mutex<OpenRow>>> {
        let (tree, rows) = (self.table.tree, session.tree(self.table.tree)?);
        let row = StoredRow::find(&rows, rowid)?;
        let row = row.ok_or_else(|| Error::invalid(format!("no such rowid: {rowid}")))?;
        row.length(self.field)?;
        Ok(session.share_row(tree, rows, row))
    }
}

impl BlobColumn {
    /// Refuses what SQLite does, in its words.
    fn resolve(&self, session: &Session) -> Result<FieldPlace> {
        let (BlobColumn { database, table: name, column, .. }, schema) = (self, session.schema());
        let object = schema.database_named(database).and_then(|it| schema.object(Some(it), name));
        session.check_schema()?;
        let refuse = |what: &str| Err(Error::invalid(format!("cannot open {what}: {name}")));
        let table = match object {
            None => return Err(Error::invalid(format!("no such table: {database}.{name}"))),
            Some(Object::View(_)) => return refuse("view"),
            Some(Object::Virtual(_)) => return refuse("virtual table"),
            Some(Object::Table(table)) if !table.has_rowid() => {
                return refuse("table without rowid");
            }
            Some(Object::Table(table)) if table.columns.iter().any(|it| it.generated.is_some()) => {
                return refuse("table with generated columns");
            }
            Some(Object::Table(table)) => table,
        };
        let position = table.position(column);
        let position =
            position.ok_or_else(|| Error::invalid(format!("no such column: \"{column}\"")))?;
        if self.is_writable {
            check_writable(table, position, session.settings().changes.foreign_keys)?;
            for view in schema.views_over(table) {
                let read =
                    Request::new(&session.names()).materialized_view(view)?.columns_read(table);
                if read.contains(&position.0) {
                    let message = format!(
                        "cannot open column for writing: materialized view {} reads it",
                        view.name
                    );
                    return Err(Error::invalid(message));
                }
            }
        }
        // Without generated columns, each column has the field at its own position.
        Ok(FieldPlace { table: Arc::clone(table), field: position.0, epoch: session.epoch() })
    }
}

/// A write changes only the row, so nothing else may depend on the column.
fn check_writable(table: &Table, position: Position, enforces_keys: bool) -> Result<()> {
    let mut is_column =
        |expr: &Expr| matches!(expr, Expr::Column(it) if it.column.is(&table[position].name));
    let depends = |index: &Arc<Index>| {
        index
            .parts
            .iter()
            .any(|part| !matches!(part.value, Indexed::Column(other) if other != position))
            || index.include.contains(&position)
            || index.filter.as_ref().is_some_and(|filter| walk::any(filter, &mut is_column))
    };
    let kind = if table.is_catalog() {
        return Err(Error::invalid(format!("table {} may not be modified", table.name)));
    } else if table.indexes.iter().any(depends) {
        "indexed"
    } else if enforces_keys && table.foreign_keys.iter().any(|key| key.columns.contains(&position))
    {
        "foreign key"
    } else {
        return Ok(());
    };
    Err(Error::invalid(format!("cannot open {kind} column for writing")))
}

fn check_range(Range { start, end }: Range<usize>, length: usize) -> Result<()> {
    if start <= end && end <= length {
        return Ok(());
    }
    Err(Error::invalid(format!("bytes {start}..{end} are not within a value of {length} bytes")))
}
