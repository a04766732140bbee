//! Hands the application's modules to the engine.
//!
//! It lends them the connection, turns their errors and panics into the engine's, and gathers their
//! rows into batches.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::Mutex;
use pleach_access::batch::{BATCH_BYTES, Batch, Vector};
use pleach_access::virtual_table::{
    Declaration, IndexChoice, IndexRequest, Module, ModuleHost, ModuleKind, Overloading, Risk,
    ScanArgument, SnapshotReader, TableTraits, TransactionStep, VirtualChange, VirtualColumn,
    VirtualColumns, VirtualCursor, VirtualDefinition, VirtualFunction, VirtualTable,
};
use pleach_access::{Cause, Error, Refusal, Result};
use pleach_value::ValueRef;

use super::raw::{IndexPlan, RawCursor, RawFunction, RawModule, RawTable, TableNames};
use super::{
    Context, Filters, IndexInfo, RawValue, Updates, VTabConfig, VTabConnection, VTabKind, Values,
};
use crate::ffi;
use crate::reentry::contained;

/// The least number that `xFindFunction` returns for a function that is also a constraint.
const FIRST_FUNCTION_CONSTRAINT: u8 = 150;
/// A row may be dear and never be asked for, so batches begin with so many and then double.
const FIRST_BATCH_ROWS: usize = 4;

pub(super) struct ModuleAdapter(pub Arc<dyn RawModule>);

struct TableAdapter(Arc<SharedTable>);

/// What a table has in common with its cursors, which compiled statements keep.
struct SharedTable {
    name: String,
    /// How many columns it has declared.
    width: usize,
    /// None once it is disconnected.
    raw: Mutex<Option<Arc<dyn RawTable>>>,
    /// Whether a plan calls a function of the table's, which may look at the row that a cursor is on.
    has_calls: AtomicBool,
}

struct CursorAdapter {
    table: Arc<SharedTable>,
    plan: Arc<IndexPlan>,
    columns: Vec<VirtualColumn>,
    /// Open from the first scan of a run to its end.
    raw: Option<Box<dyn RawCursor>>,
    /// How many rows the scan has given. After the first, the cursor is still on the last of them.
    given: usize,
    has_ended: bool,
    /// An error that came after some rows of a batch, which are given first.
    failure: Option<Error>,
    result: Context,
    /// Those of the row that was read last, by column.
    subtypes: Vec<u8>,
}

struct FunctionAdapter(RawFunction, Context);

/// Runs the application's code.
fn guarded<T>(work: impl FnOnce() -> crate::Result<T>) -> Result<T> {
    contained(Err(crate::Error::UnwindingPanic), work).map_err(|error| {
        let code = error.sqlite_extended_error_code().unwrap_or(ffi::SQLITE_ERROR);
        Cause::Module { code, message: error.to_string() }.into()
    })
}

/// As [`guarded`], and lends it the connection.
fn lending<T>(host: &mut dyn ModuleHost, work: impl FnOnce() -> crate::Result<T>) -> Result<T> {
    let (mut work, mut result) = (Some(work), None);
    let lent = host.lend(&mut || result = work.take().map(guarded));
    result.expect("the host has run the work").and_then(|value| lent.map(|()| value))
}

impl ModuleAdapter {
    fn declare(
        &self,
        host: &mut dyn ModuleHost,
        definition: &VirtualDefinition,
        is_new: bool,
    ) -> Result<Declaration> {
        let (schema, mut connection) = (Arc::clone(host.schema()), VTabConnection::default());
        let VirtualDefinition { name: table, database, module, arguments, .. } = definition;
        let arguments: Vec<&str> = arguments.iter().map(String::as_str).collect();
        let names = TableNames {
            module,
            database: schema.database_name(*database),
            table,
            arguments: &arguments,
            is_new,
        };
        let (sql, raw) = lending(host, || self.0.connect(&mut connection, &names))?;
        let columns = VirtualColumns::declared((*database, table), &sql, schema.collations())?;
        if raw.is_writable() && !columns.table.has_rowid() && columns.table.primary_key().len() != 1
        {
            return Err(Error::invalid(format!(
                "{table} can be written only if its primary key is one column"
            )));
        }
        let has = |option| connection.options.contains(&option);
        let traits = TableTraits {
            required_arguments: None,
            is_writable: raw.is_writable(),
            honours_conflicts: has(VTabConfig::ConstraintSupport),
            is_applications: true,
            rowid_alias: None,
            risk: match (has(VTabConfig::DirectOnly), has(VTabConfig::Innocuous)) {
                (true, _) => Risk::DirectOnly,
                (_, true) => Risk::Innocuous,
                _ => Risk::Ordinary,
            },
        };
        let shared = SharedTable {
            name: table.clone(),
            width: columns.table.columns.len(),
            raw: Mutex::new(Some(raw)),
            has_calls: AtomicBool::new(false),
        };
        Ok(Declaration { columns, traits, table: Box::new(TableAdapter(Arc::new(shared))) })
    }
}

impl Module for ModuleAdapter {
    fn create(
        &self,
        host: &mut dyn ModuleHost,
        definition: &VirtualDefinition,
    ) -> Result<Declaration> {
        self.declare(host, definition, true)
    }

    fn connect(
        &self,
        host: &mut dyn ModuleHost,
        definition: &VirtualDefinition,
    ) -> Result<Declaration> {
        self.declare(host, definition, false)
    }

    fn kind(&self) -> ModuleKind {
        match self.0.kind() {
            VTabKind::Default => ModuleKind::Created,
            VTabKind::Eponymous => ModuleKind::Eponymous,
            VTabKind::EponymousOnly => ModuleKind::EponymousOnly,
        }
    }

    fn is_shadow(&self, suffix: &str) -> bool {
        contained(false, || self.0.is_shadow(suffix))
    }
}

impl SharedTable {
    fn raw(&self) -> Result<Arc<dyn RawTable>> {
        self.raw
            .lock()
            .clone()
            .ok_or_else(|| Error::invalid(format!("no such table: {}", self.name)))
    }
}

impl TableAdapter {
    fn call<T>(
        &self,
        host: &mut dyn ModuleHost,
        method: impl FnOnce(&dyn RawTable) -> crate::Result<T>,
    ) -> Result<T> {
        let raw = self.0.raw()?;
        lending(host, || method(&*raw))
    }
}

impl VirtualTable for TableAdapter {
    fn best_index(
        &self,
        host: &mut dyn ModuleHost,
        request: &IndexRequest,
    ) -> Result<Option<IndexChoice>> {
        let mut info = IndexInfo::new(request);
        self.call(host, |raw| {
            raw.best_index(&mut info)?.then(|| info.into_choice(&self.0.name)).transpose()
        })
    }

    fn cursor(
        &self,
        choice: &IndexChoice,
        columns: &[VirtualColumn],
    ) -> Result<Box<dyn VirtualCursor>> {
        Ok(Box::new(CursorAdapter {
            table: Arc::clone(&self.0),
            plan: Arc::clone(&choice.plan).downcast().unwrap_or_default(),
            columns: columns.to_vec(),
            raw: None,
            given: 0,
            has_ended: true,
            failure: None,
            result: Context::default(),
            subtypes: vec![0; self.0.width],
        }))
    }

    fn overloads(&self, name: &str, arguments: usize) -> Option<Overloading> {
        let raw = self.0.raw().ok()?;
        let (number, _) = contained(None, || raw.function(name, arguments))?;
        let constraint = u8::try_from(number).ok().filter(|it| *it >= FIRST_FUNCTION_CONSTRAINT);
        Some(constraint.map_or(Overloading::Function, Overloading::Constraint))
    }

    fn function(&self, name: &str, arguments: usize) -> Result<Box<dyn VirtualFunction>> {
        let raw = self.0.raw()?;
        let missing =
            || Error::invalid(format!("unable to use function {name} in the requested context"));
        let (_, function) = guarded(|| Ok(raw.function(name, arguments)))?.ok_or_else(missing)?;
        self.0.has_calls.store(true, Relaxed);
        Ok(Box::new(FunctionAdapter(function, Context::default())))
    }

    fn change(&self, host: &mut dyn ModuleHost, change: &VirtualChange<'_>) -> Result<Option<i64>> {
        let mut values = vec![RawValue::plain(change.old.unwrap_or_default())];
        if let Some(new) = &change.new {
            values.push(RawValue::plain(
                new.rowid.map(ValueRef::Integer).or(change.old).unwrap_or_default(),
            ));
            for ((&value, &subtype), &is_kept) in
                new.values.iter().zip(new.subtypes).zip(new.is_kept)
            {
                let mut value = RawValue::plain(value);
                (value.subtype, value.is_kept) = (subtype, is_kept);
                values.push(value);
            }
        }
        self.call(host, |raw| raw.update(&Updates(Values(values), change.conflict))).map(Some)
    }

    fn transaction(&self, host: &mut dyn ModuleHost, step: TransactionStep) -> Result<()> {
        if step == TransactionStep::Flush {
            Ok(())
        } else {
            self.call(host, |raw| raw.transaction(step))
        }
    }

    fn rename(&self, host: &mut dyn ModuleHost, to: &str) -> Result<()> {
        self.call(host, |raw| raw.rename(to))
    }

    fn destroy(&self, host: &mut dyn ModuleHost) -> Result<()> {
        // Each open cursor has a reference.
        if self.0.raw.lock().as_ref().is_some_and(|raw| Arc::strong_count(raw) > 1) {
            return Err(Refusal::TableLocked.because("database table is locked"));
        }
        self.call(host, |raw| raw.destroy())?;
        host.lend(&mut || self.disconnect())
    }

    fn check(&self, host: &mut dyn ModuleHost, is_quick: bool) -> Result<Vec<String>> {
        self.call(host, |raw| raw.check(is_quick)).map(Vec::from_iter)
    }

    fn disconnect(&self) {
        let raw = self.0.raw.lock().take();
        contained((), || drop(raw));
    }
}

impl CursorAdapter {
    /// Appends the next row, if there is one.
    fn read_row(&mut self, out: &mut Batch) -> Result<()> {
        let raw =
            self.raw.as_mut().ok_or_else(|| Error::invalid("the statement is not running"))?;
        let is_on_old_row = self.given > 0;
        self.has_ended =
            guarded(|| if is_on_old_row { raw.next().map(|()| raw.eof()) } else { Ok(raw.eof()) })?;
        if self.has_ended {
            return Ok(());
        }
        let width = self.table.width;
        for (column, values) in self.columns.iter().zip(&mut out.columns) {
            match column.map(|it| it.0) {
                None => values.push(ValueRef::Integer(guarded(|| raw.rowid())?)),
                Some(position) if position < width => {
                    guarded(|| raw.column(&mut self.result, position as i32))?;
                    self.subtypes[position] = self.result.move_to(values)?;
                }
                Some(_) => {}
            }
        }
        for (column, values) in self.columns.iter().zip(&mut out.columns) {
            if let Some(position) = column.and_then(|it| it.0.checked_sub(width)) {
                values.push(ValueRef::Integer(self.subtypes[position].into()));
            }
        }
        (out.len, self.given) = (out.len + 1, self.given + 1);
        Ok(())
    }
}

impl SnapshotReader for CursorAdapter {
    fn resume(&mut self, host: &mut dyn ModuleHost) -> Result<()> {
        host.keep_snapshots();
        Ok(())
    }

    fn suspend(&mut self) {
        let raw = self.raw.take();
        contained((), || drop(raw));
        (self.failure, self.result) = Default::default();
    }
}

impl VirtualCursor for CursorAdapter {
    fn filter(&mut self, arguments: &[ScanArgument]) -> Result<()> {
        let raw = match &mut self.raw {
            Some(raw) => raw,
            closed => {
                let table = self.table.raw()?;
                closed.insert(guarded(|| table.open())?)
            }
        };
        (self.given, self.has_ended, self.failure) = (0, false, None);
        let arguments = Filters(Values(arguments.iter().map(RawValue::of_argument).collect()));
        guarded(|| raw.filter(&self.plan, &arguments))
    }

    fn next(&mut self, most: usize, out: &mut Batch) -> Result<()> {
        let most = if self.table.has_calls.load(Relaxed) {
            1
        } else {
            most.min(self.given.max(FIRST_BATCH_ROWS))
        };
        while self.failure.is_none()
            && !self.has_ended
            && out.len < most
            && out.size() < BATCH_BYTES
        {
            self.failure = self.read_row(out).err();
        }
        out.columns.iter_mut().for_each(|values| values.truncate(out.len));
        self.failure.take_if(|_| out.len == 0).map_or(Ok(()), Err)
    }
}

impl SnapshotReader for FunctionAdapter {}

impl VirtualFunction for FunctionAdapter {
    fn call(&mut self, arguments: &[ValueRef<'_>], out: &mut Vector) -> Result<()> {
        let arguments = Values(arguments.iter().copied().map(RawValue::plain).collect());
        guarded(|| self.0(&arguments, &mut self.1))?;
        self.1.move_to(out).map(drop)
    }
}
