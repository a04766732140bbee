//! A module that C has defined, with its tables and their cursors, as the engine's traits.

use std::ffi::c_int;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use fallible_streaming_iterator::FallibleStreamingIterator;
use pleach::vtab::raw::{
    IndexPlan, RawCursor, RawFunction, RawModule, RawTable, TableNames, TransactionStep,
};
use pleach::vtab::{self, Filters, Updates, VTabConfig, VTabConnection, VTabKind, Values};

use super::context::{Context, Definition};
use super::database::Database;
use super::index_info::IndexInfo;
use super::value::{Value, ValueList};
use crate::boundary::{
    Allocation, Bytes, CursorPointer, Handle, MethodObjects, Methods, ModulePointer, Owned,
    TablePointer, UserData,
};
use crate::code::Code;
use crate::encoding::Encoding;
use crate::failure::{Failure, Result};

struct Objects;

impl MethodObjects for Objects {
    type Database = Database;
    type Value = Value;
    type Context<'a> = Context<'a>;
    type IndexInfo<'a> = IndexInfo<'a>;
}

/// Its tables share it, so its data is destroyed after the last of them.
#[derive(Clone)]
pub struct Module(Arc<Definitions>);

struct Definitions {
    database: Handle<Database>,
    pointer: ModulePointer,
    methods: Methods<Objects>,
    data: Owned,
}

/// What a constructor has said of its table so far.
#[derive(Default)]
pub struct Construction {
    pub declaration: Option<String>,
    pub options: Vec<VTabConfig>,
}

struct Table {
    module: Arc<Definitions>,
    pointer: TablePointer,
    /// Its database and its name, terminated.
    names: [Vec<u8>; 2],
    /// Whether `xDestroy` has freed it.
    is_destroyed: AtomicBool,
}

struct Cursor {
    table: Arc<Table>,
    pointer: CursorPointer,
    /// The arguments of the scan, whose texts a table may go on reading.
    arguments: Arguments,
}

/// Values for C. They are used on one thread at a time.
#[derive(Default)]
struct Arguments(Vec<Value>);

impl Module {
    /// `None` if the pointer is null.
    pub fn new(database: Handle<Database>, pointer: ModulePointer, data: Owned) -> Option<Module> {
        Some(Module(Arc::new(Definitions { database, pointer, methods: pointer.methods()?, data })))
    }

    fn construct(&self, names: &TableNames<'_>) -> Result<(Table, Construction)> {
        let Definitions { database: handle, pointer: module, methods, data } = &*self.0;
        let constructor = required(if names.is_new { methods.create } else { methods.connect })?;
        let words = [names.module, names.database, names.table];
        let words: Vec<_> = words.iter().chain(names.arguments).map(|it| terminated(it)).collect();
        let pointers: Vec<_> = words.iter().map(|word| word.as_ptr()).collect();
        let (count, database) = (words.len() as c_int, handle.get().ok_or(Code::MISUSE)?);
        let (mut table, mut message) = (TablePointer::default(), Allocation::NULL);

        let outer = database.construction.replace(Some(Construction::default()));
        let code =
            constructor(*handle, data.data, count, pointers.as_ptr(), &mut table, &mut message);
        let construction = database.construction.replace(outer).unwrap_or_default();

        let message = message.into_message();
        let Some(pointer) = (code == Code::OK).then(|| table.initialize(*module)).flatten() else {
            let general = || format!("vtable constructor failed: {}", names.table).into();
            let code = if code == Code::OK { Code::ERROR } else { code };
            return Err(Failure::new(code, message.unwrap_or_else(general)));
        };
        let (module, names) = (Arc::clone(&self.0), [names.database, names.table].map(terminated));
        Ok((Table { module, pointer, names, is_destroyed: AtomicBool::new(false) }, construction))
    }
}

impl RawModule for Module {
    fn kind(&self) -> VTabKind {
        match (self.0.methods.create, self.0.methods.connect) {
            (None, _) => VTabKind::EponymousOnly,
            (Some(create), Some(connect)) if std::ptr::fn_addr_eq(create, connect) => {
                VTabKind::Eponymous
            }
            _ => VTabKind::Default,
        }
    }

    fn connect(
        &self,
        connection: &mut VTabConnection,
        names: &TableNames<'_>,
    ) -> pleach::Result<(String, Arc<dyn RawTable>)> {
        let (table, Construction { declaration, options }) = self.construct(names)?;
        let undeclared = || format!("vtable constructor did not declare schema: {}", names.table);
        let declaration = declaration.ok_or_else(|| Failure::new(Code::ERROR, undeclared()))?;
        options.into_iter().try_for_each(|option| connection.config(option))?;
        Ok((declaration, Arc::new(table)))
    }

    fn is_shadow(&self, suffix: &str) -> bool {
        self.0.methods.shadow_name.is_some_and(|test| test(Bytes::of(&terminated(suffix))) != 0)
    }
}

impl Table {
    #[inline]
    fn methods(&self) -> &Methods<Objects> {
        &self.module.methods
    }

    /// The outcome of a method, with the message that it has left.
    #[inline]
    fn outcome(&self, code: Code) -> Result {
        match (code, self.pointer.take_message()) {
            (Code::OK, _) => Ok(()),
            (code, message) => Err(Failure { message, ..code.into() }),
        }
    }

    fn definition(&self, data: UserData) -> Definition {
        Definition { database: self.module.database, data }
    }
}

impl RawTable for Table {
    fn is_writable(&self) -> bool {
        self.methods().update.is_some()
    }

    fn best_index(&self, offer: &mut vtab::IndexInfo<'_>) -> pleach::Result<bool> {
        let best_index = required(self.methods().best_index)?;
        let choose = |info: &IndexInfo<'_>| match self.outcome(best_index(self.pointer, info)) {
            Err(failure) if failure.code == Code::CONSTRAINT => Ok(false),
            outcome => outcome.map(|()| true),
        };
        Ok(IndexInfo::consult(offer, choose)?)
    }

    fn open(self: Arc<Self>) -> pleach::Result<Box<dyn RawCursor>> {
        let mut cursor = CursorPointer::default();
        self.outcome(required(self.methods().open)?(self.pointer, &mut cursor))?;
        let pointer = required(cursor.initialize(self.pointer))?;
        Ok(Box::new(Cursor { table: self, pointer, arguments: Arguments::default() }))
    }

    fn update(&self, given: &Updates<'_>) -> pleach::Result<i64> {
        let (update, arguments) = (required(self.methods().update)?, Arguments::of(given)?);
        for (index, value) in arguments.0.iter().enumerate() {
            value.is_unchanged.set(given.no_change(index));
        }
        let (database, mut rowid) = (required(self.module.database.get())?, 0);
        let outer = database.conflict.replace(given.on_conflict());
        let code = arguments.pass(|count, values| update(self.pointer, count, values, &mut rowid));
        database.conflict.set(outer);
        self.outcome(code)?;
        Ok(rowid)
    }

    fn transaction(&self, step: TransactionStep) -> pleach::Result<()> {
        let (methods, table) = (self.methods(), self.pointer);
        let code = match step {
            TransactionStep::Begin => methods.begin.map(|it| it(table)),
            TransactionStep::Sync => methods.sync.map(|it| it(table)),
            TransactionStep::Commit => methods.commit.map(|it| it(table)),
            TransactionStep::Rollback => methods.rollback.map(|it| it(table)),
            TransactionStep::Savepoint(at) => methods.savepoint.map(|it| it(table, at as c_int)),
            TransactionStep::Release(at) => methods.release.map(|it| it(table, at as c_int)),
            TransactionStep::RollbackTo(at) => methods.rollback_to.map(|it| it(table, at as c_int)),
            TransactionStep::Flush => None,
        };
        Ok(code.map_or(Ok(()), |code| self.outcome(code))?)
    }

    fn destroy(&self) -> pleach::Result<()> {
        match self.methods().destroy.map(|destroy| destroy(self.pointer)) {
            None => {}
            Some(Code::OK) => self.is_destroyed.store(true, Relaxed),
            Some(code) => self.outcome(code)?,
        }
        Ok(())
    }

    fn rename(&self, to: &str) -> pleach::Result<()> {
        let Some(rename) = self.methods().rename else { return Ok(()) };
        Ok(self.outcome(rename(self.pointer, Bytes::of(&terminated(to))))?)
    }

    fn check(&self, is_quick: bool) -> pleach::Result<Option<String>> {
        let Some(check) = self.methods().integrity else { return Ok(None) };
        let ([database, name], mut fault) = (&self.names, Allocation::NULL);
        let code =
            check(self.pointer, Bytes::of(database), Bytes::of(name), is_quick.into(), &mut fault);
        let fault = fault.into_message().map(String::from);
        self.outcome(code)?;
        Ok(fault)
    }

    fn function(&self, name: &str, count: usize) -> Option<(c_int, RawFunction)> {
        let (find, name) = (self.methods().find_function?, terminated(name));
        let (mut body, mut data) = (None, UserData::NULL);
        let number = find(self.pointer, count as c_int, Bytes::of(&name), &mut body, &mut data);
        let (body, definition) = (body.filter(|_| number != 0)?, self.definition(data));
        let call = move |given: &Values<'_>, result: &mut vtab::Context| {
            let arguments = Arguments::of(given)?;
            result.set_result(definition.evaluate(None, None, |context| {
                arguments.pass(|count, values| body(context, count, values));
            })?)
        };
        Some((number, Box::new(call)))
    }
}

impl Drop for Table {
    fn drop(&mut self) {
        if let Some(disconnect) =
            self.methods().disconnect.filter(|_| !self.is_destroyed.load(Relaxed))
        {
            disconnect(self.pointer);
        }
    }
}

impl RawCursor for Cursor {
    fn filter(&mut self, plan: &IndexPlan, given: &Filters<'_>) -> pleach::Result<()> {
        let (filter, mut arguments) =
            (required(self.table.methods().filter)?, Arguments::of(given)?);
        for (index, value) in arguments.0.iter_mut().enumerate().filter(|it| given.is_list(it.0)) {
            let (mut list, mut values) = (given.in_values(index)?, Vec::new());
            while let Some(item) = list.next()? {
                values.push(Value::of(item.get_raw())?);
            }
            value.list = Some(Box::new(ValueList::new(values)));
        }
        let (number, text) = (plan.number, IndexInfo::text_of(plan));
        let code =
            arguments.pass(|count, values| filter(self.pointer, number, text, count, values));
        self.arguments = arguments;
        Ok(self.table.outcome(code)?)
    }

    fn next(&mut self) -> pleach::Result<()> {
        Ok(self.table.outcome(required(self.table.methods().next)?(self.pointer))?)
    }

    fn eof(&self) -> bool {
        self.table.methods().eof.is_none_or(|eof| eof(self.pointer) != 0)
    }

    fn column(&self, result: &mut vtab::Context, position: c_int) -> pleach::Result<()> {
        let (column, mut code) = (required(self.table.methods().column)?, Code::OK);
        let value = self.table.definition(UserData::NULL).evaluate(None, None, |context| {
            code = column(self.pointer, context, position);
        });
        let (outcome, value) = (self.table.outcome(code), value?);
        outcome?;
        result.set_result(value)
    }

    fn rowid(&self) -> pleach::Result<i64> {
        let mut rowid = 0;
        self.table.outcome(required(self.table.methods().rowid)?(self.pointer, &mut rowid))?;
        Ok(rowid)
    }
}

impl Drop for Cursor {
    fn drop(&mut self) {
        if let Some(close) = self.table.methods().close {
            close(self.pointer);
        }
    }
}

impl Arguments {
    fn of(given: &Values<'_>) -> Result<Arguments> {
        let argument = |(index, value)| {
            let value = Value::of(value)?;
            value.subtype.set(given.get_subtype(index) as u8);
            value.pointer.replace(given.get_raw_pointer(index));
            Ok(value)
        };
        given.iter().enumerate().map(argument).collect::<Result<_>>().map(Arguments)
    }

    /// Calls `method` with their number and an array of pointers to them.
    fn pass<T>(&self, method: impl FnOnce(c_int, *const &Value) -> T) -> T {
        let pointers: Vec<&Value> = self.0.iter().collect();
        method(pointers.len() as c_int, pointers.as_ptr())
    }
}

/// What the module must have given.
#[inline]
fn required<T>(given: Option<T>) -> Result<T> {
    given.ok_or_else(|| Code::MISUSE.into())
}

fn terminated(text: &str) -> Vec<u8> {
    Encoding::Utf8.terminated(text.as_bytes())
}
