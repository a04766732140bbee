//! A bulk load: rows are gathered, on file if they are many, and then inserted by one statement.

use std::sync::Arc;

use pleach_access::batch::{BATCH_BYTES, BATCH_ROWS, Batch};
use pleach_access::{Error, Result};
use pleach_catalog::{Object, Schema, Table};
use pleach_dml::{CompiledChange, WriteContext};
use pleach_function::StatementClock;
use pleach_runtime::host::Host;
use pleach_runtime::spill::Spool;
use pleach_sql::ast::Name;
use pleach_value::ValueRef;

use crate::session::Session;

pub struct Load {
    table: Arc<Table>,
    /// The columns that a row has values for. With none, those are all that are not generated.
    columns: Vec<Name>,
    batch: Batch,
    spool: Spool,
}

impl Load {
    pub fn new(session: &mut Session, table: &str, columns: &[&str]) -> Result<Load> {
        let columns: Vec<Name> = columns.iter().copied().map(Name::new).collect();
        let table = session.statement(|session| {
            session.refresh()?;
            let table = find_table(session.schema(), table)?;
            // What cannot be inserted into is refused before any row is gathered.
            session
                .connecting(|it| CompiledChange::appending(it.compile_context(), &table, &columns))
                .map(|_| table)
        })?;
        let width = if columns.is_empty() { given_columns(&table).count() } else { columns.len() };
        Ok(Load {
            table,
            columns,
            batch: Batch::new(width),
            spool: Spool::new(&session.runtime().budget),
        })
    }

    /// How many values a row has.
    pub fn width(&self) -> usize {
        self.batch.columns.len()
    }

    #[inline]
    pub fn push<'v>(&mut self, row: impl Iterator<Item = ValueRef<'v>>) -> Result<()> {
        /// How often the size of the batch is added up.
        const ROWS_BETWEEN_LOOKS: usize = 32;
        self.batch.push_row(row);
        let is_large =
            self.batch.len.is_multiple_of(ROWS_BETWEEN_LOOKS) && self.batch.size() >= BATCH_BYTES;
        if self.batch.len >= BATCH_ROWS || is_large { self.spool_batch() } else { Ok(()) }
    }

    /// Adds rows of the same width. Those that already make a batch are copied whole.
    pub fn push_all(&mut self, rows: &Batch) -> Result<()> {
        if self.batch.len == 0 && rows.len == BATCH_ROWS && rows.size() <= BATCH_BYTES {
            return self.spool.push(rows);
        }
        (0..rows.len).try_for_each(|row| self.push(rows.row(row)))
    }

    /// Inserts all the rows so far, or none. Either way they are then forgotten.
    pub fn flush(&mut self, session: &mut Session) -> Result<()> {
        let inserted = self.insert(session);
        self.batch.clear();
        self.spool.clear();
        inserted
    }

    fn insert(&mut self, session: &mut Session) -> Result<()> {
        if self.batch.len > 0 {
            self.spool_batch()?;
        }
        session.patient_statement(|session| {
            session.lock(self.table.tree.database)?;
            session.refresh()?;
            let table = find_table(session.schema(), &self.table.name)?;
            if !given_columns(&table).eq(given_columns(&self.table)) {
                let name = &table.name;
                return Err(Error::invalid(format!(
                    "table {name} changed while rows were appended"
                )));
            }
            session.runtime_mut().environment.clock = StatementClock::default();
            let (mut insert, dependencies) = session.connecting(|session| {
                let compile =
                    || CompiledChange::appending(session.compile_context(), &table, &self.columns);
                let (insert, dependencies) = session.schema().record_lookups(compile);
                Ok((insert?, dependencies))
            })?;
            session.check_tables_settled(&dependencies)?;
            session.check_schema()?;
            session.atomically(|session| insert.run_from(session, &mut self.spool))
        })
    }

    fn spool_batch(&mut self) -> Result<()> {
        self.spool.push(&self.batch)?;
        self.batch.clear();
        Ok(())
    }
}

fn find_table(schema: &Schema, name: &str) -> Result<Arc<Table>> {
    match schema.object(None, name) {
        Some(Object::Table(table)) => Ok(Arc::clone(table)),
        Some(Object::View(_)) => {
            Err(Error::invalid(format!("cannot append to {name}: it is a view")))
        }
        Some(Object::Virtual(_)) => {
            Err(Error::invalid(format!("cannot append to {name}: it is a virtual table")))
        }
        None => Err(pleach_plan::Error::no_such("table", name, schema.object_names()).into()),
    }
}

fn given_columns(table: &Table) -> impl Iterator<Item = &str> {
    table.columns.iter().filter(|column| column.generated.is_none()).map(|it| it.name.as_str())
}
