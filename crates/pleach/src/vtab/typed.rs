//! rusqlite's traits for virtual tables, and the [`Module`] that a type which has them makes.

use std::borrow::Cow;
use std::cell::{Ref, RefCell, RefMut};
use std::ffi::{CStr, c_int};
use std::sync::Arc;

use super::raw::{IndexPlan, RawCursor, RawModule, RawTable, TableNames, TransactionStep};
use super::{Context, Filters, IndexInfo, Inserts, Updates, VTabConnection, VTabKind};
use crate::types::ValueRef;
use crate::{Error, Result, ffi};

/// A table that can be read.
///
/// # Safety
/// Its cursors must bear being moved to another thread together with it.
pub unsafe trait VTab: Sized + Send {
    /// What [`Connection::create_module`](crate::Connection::create_module) passes on to each table.
    type Aux: Send + Sync + 'static;
    /// Its cursor, which may borrow it.
    type Cursor<'a>: VTabCursor
    where
        Self: 'a;

    /// Connects to a table. Gives a `CREATE TABLE` that declares its columns.
    fn connect(
        db: &mut VTabConnection,
        aux: Option<&Self::Aux>,
        module_name: &str,
        database_name: &str,
        table_name: &str,
        args: &[&str],
    ) -> Result<(Cow<'static, CStr>, Self)>;

    /// Chooses how to scan under some constraints. Says whether it can at all.
    fn best_index(&self, info: &mut IndexInfo) -> Result<bool>;

    /// A new cursor.
    fn open(&self) -> Result<Self::Cursor<'_>>;
}

/// A table that `CREATE VIRTUAL TABLE` can make.
pub trait CreateVTab: VTab {
    /// Whether there is also one with the module's own name.
    const KIND: VTabKind;

    /// As [`VTab::connect`], for a new table.
    fn create(
        db: &mut VTabConnection,
        aux: Option<&Self::Aux>,
        module_name: &str,
        database_name: &str,
        table_name: &str,
        args: &[&str],
    ) -> Result<(Cow<'static, CStr>, Self)> {
        Self::connect(db, aux, module_name, database_name, table_name, args)
    }

    /// Removes what it stores, for `DROP TABLE`.
    fn destroy(&self) -> Result<()> {
        Ok(())
    }
}

/// A table that can be changed. While a query of it is running, a change fails with `SQLITE_LOCKED`,
/// since the cursor borrows the table.
pub trait UpdateVTab: CreateVTab {
    /// Deletes the row that has this rowid or primary key.
    fn delete(&mut self, arg: ValueRef<'_>) -> Result<()>;

    /// Inserts a row, and gives its rowid.
    fn insert(&mut self, args: &Inserts<'_>) -> Result<i64>;

    /// Replaces a row.
    fn update(&mut self, args: &Updates<'_>) -> Result<()>;
}

/// A table that takes part in the transactions that change it.
pub trait TransactionVTab: UpdateVTab {
    /// Its first change is next.
    fn begin(&mut self) -> Result<()> {
        Ok(())
    }

    /// The commit is next, unless this fails.
    fn sync(&mut self) -> Result<()> {
        Ok(())
    }

    /// The transaction has been committed.
    fn commit(&mut self) -> Result<()> {
        Ok(())
    }

    /// It has been rolled back.
    fn rollback(&mut self) -> Result<()> {
        Ok(())
    }
}

/// A scan of a table.
///
/// # Safety
/// See [`VTab`].
pub unsafe trait VTabCursor: Sized {
    /// Goes to the first row of a scan that [`VTab::best_index`] has chosen.
    fn filter(&mut self, idx_num: c_int, idx_str: Option<&CStr>, args: &Filters<'_>) -> Result<()>;

    /// Goes to the next row.
    fn next(&mut self) -> Result<()>;

    /// Whether it is past the last.
    fn eof(&self) -> bool;

    /// Gives `ctx` the value of column `i`.
    fn column(&self, ctx: &mut Context, i: c_int) -> Result<()>;

    /// The rowid of its row.
    fn rowid(&self) -> Result<i64>;
}

type Constructor<T> = fn(
    &mut VTabConnection,
    Option<&<T as VTab>::Aux>,
    &str,
    &str,
    &str,
    &[&str],
) -> Result<(Cow<'static, CStr>, T)>;
type Writer<T> = fn(&mut T, &Updates<'_>) -> Result<i64>;

/// What the tables of type `T` can do.
pub struct Module<T: VTab> {
    kind: VTabKind,
    create: Constructor<T>,
    destroy: fn(&T) -> Result<()>,
    update: Option<Writer<T>>,
    transaction: Option<fn(&mut T, TransactionStep) -> Result<()>>,
    syncs: bool,
}

struct TypedModule<T: VTab + 'static> {
    methods: &'static Module<T>,
    aux: Option<T::Aux>,
}

struct TypedTable<T: VTab + 'static> {
    methods: &'static Module<T>,
    table: RefCell<T>,
    /// The steps that came while it was borrowed. It is told of them before it is next used.
    missed: RefCell<Vec<TransactionStep>>,
}

/// Each field borrows from the next, and is dropped before it.
struct TypedCursor<T: VTab + 'static> {
    cursor: T::Cursor<'static>,
    _borrow: Ref<'static, T>,
    _table: Arc<TypedTable<T>>,
}

// SAFETY: a table is reached only through its connection, which one thread uses at a time.
unsafe impl<T: VTab> Sync for TypedTable<T> {}
// SAFETY: `VTab` promises that a cursor may move with its table, and both move only with their connection.
unsafe impl<T: VTab> Send for TypedCursor<T> {}

impl<T: VTab> Module<T> {
    /// A module with one table, which has its name and can only be read: a table-valued function.
    pub const fn eponymous_only_module() -> Self {
        Module {
            kind: VTabKind::EponymousOnly,
            create: T::connect,
            destroy: |_| Ok(()),
            update: None,
            transaction: None,
            syncs: true,
        }
    }

    /// A module whose tables can only be read.
    pub const fn read_only_module() -> Self
    where
        T: CreateVTab,
    {
        Module {
            kind: T::KIND,
            create: T::create,
            destroy: T::destroy,
            ..Self::eponymous_only_module()
        }
    }

    /// A module whose tables can be changed.
    pub const fn update_module() -> Self
    where
        T: UpdateVTab,
    {
        let update: Writer<T> =
            |table, arguments| match arguments.iter().next().unwrap_or(ValueRef::Null) {
                key if arguments.len() == 1 => table.delete(key).map(|()| 0),
                ValueRef::Null => table.insert(arguments),
                _ => table.update(arguments).map(|()| 0),
            };
        Module { update: Some(update), ..Self::read_only_module() }
    }

    /// A module whose tables take part in transactions.
    pub const fn update_module_with_tx() -> Self
    where
        T: TransactionVTab,
    {
        let transaction: fn(&mut T, TransactionStep) -> Result<()> = |table, step| match step {
            TransactionStep::Begin => table.begin(),
            TransactionStep::Sync => table.sync(),
            TransactionStep::Commit => table.commit(),
            _ => table.rollback(),
        };
        Module { transaction: Some(transaction), ..Self::update_module() }
    }

    /// The same module. Whether a table has rowids follows from what it declares.
    pub const fn without_rowid(self) -> Self {
        self
    }

    /// The same module, whose [`TransactionVTab::sync`] is never called.
    pub const fn without_sync(self) -> Self {
        Module { syncs: false, ..self }
    }

    pub(super) fn with(&'static self, aux: Option<T::Aux>) -> Arc<dyn RawModule> {
        Arc::new(TypedModule { methods: self, aux })
    }
}

impl<T: VTab> std::fmt::Debug for Module<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Module").field(&self.kind).finish()
    }
}

impl<T: VTab> RawModule for TypedModule<T> {
    fn kind(&self) -> VTabKind {
        self.methods.kind
    }

    fn connect(
        &self,
        connection: &mut VTabConnection,
        names: &TableNames<'_>,
    ) -> Result<(String, Arc<dyn RawTable>)> {
        let TableNames { module, database, table, arguments, is_new } = *names;
        let construct = if is_new { self.methods.create } else { T::connect };
        let (sql, table) =
            construct(connection, self.aux.as_ref(), module, database, table, arguments)?;
        let table = TypedTable {
            methods: self.methods,
            table: RefCell::new(table),
            missed: RefCell::default(),
        };
        Ok((sql.to_str()?.to_owned(), Arc::new(table)))
    }
}

fn locked<E>(_: E) -> Error {
    Error::failure(ffi::SQLITE_LOCKED, "database table is locked")
}

impl<T: VTab> TypedTable<T> {
    fn exclusive(&self) -> Result<RefMut<'_, T>> {
        let mut table = self.table.try_borrow_mut().map_err(locked)?;
        for step in self.missed.take() {
            self.methods.transaction.map(|tell| tell(&mut table, step));
        }
        Ok(table)
    }

    fn shared(&self) -> Result<Ref<'_, T>> {
        drop(self.exclusive());
        self.table.try_borrow().map_err(locked)
    }
}

impl<T: VTab> RawTable for TypedTable<T> {
    fn is_writable(&self) -> bool {
        self.methods.update.is_some()
    }

    fn best_index(&self, info: &mut IndexInfo<'_>) -> Result<bool> {
        self.shared()?.best_index(info)
    }

    fn open(self: Arc<Self>) -> Result<Box<dyn RawCursor>> {
        // SAFETY: the cursor keeps `self` alive, at this address, for longer than what borrows from it.
        let borrow = unsafe { &*Arc::as_ptr(&self) }.shared()?;
        // SAFETY: it keeps `borrow` too, so nothing changes the table meanwhile.
        let cursor = unsafe { &*std::ptr::from_ref::<T>(&borrow) }.open()?;
        Ok(Box::new(TypedCursor::<T> { cursor, _borrow: borrow, _table: self }))
    }

    fn update(&self, arguments: &Updates<'_>) -> Result<i64> {
        let update = self
            .methods
            .update
            .ok_or_else(|| Error::failure(ffi::SQLITE_READONLY, "the table cannot be changed"))?;
        update(&mut *self.exclusive()?, arguments)
    }

    fn transaction(&self, step: TransactionStep) -> Result<()> {
        use TransactionStep::{Begin, Commit, Rollback, Sync};
        let is_told =
            matches!(step, Begin | Commit | Rollback) || step == Sync && self.methods.syncs;
        let Some(tell) = self.methods.transaction.filter(|_| is_told) else { return Ok(()) };
        match self.exclusive() {
            Ok(mut table) => tell(&mut table, step),
            Err(error) if step == Begin => Err(error),
            Err(_) => {
                self.missed.borrow_mut().push(step);
                Ok(())
            }
        }
    }

    fn destroy(&self) -> Result<()> {
        (self.methods.destroy)(&*self.shared()?)
    }
}

impl<T: VTab> RawCursor for TypedCursor<T> {
    fn filter(&mut self, plan: &IndexPlan, arguments: &Filters<'_>) -> Result<()> {
        self.cursor.filter(plan.number, plan.text.as_deref(), arguments)
    }

    fn next(&mut self) -> Result<()> {
        self.cursor.next()
    }

    fn eof(&self) -> bool {
        self.cursor.eof()
    }

    fn column(&self, result: &mut Context, column: c_int) -> Result<()> {
        self.cursor.column(result, column)
    }

    fn rowid(&self) -> Result<i64> {
        self.cursor.rowid()
    }
}
