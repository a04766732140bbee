//! The structures that a module of virtual tables shares with the library, as `sqlite3.h` lays them out.

use std::ffi::c_int;
use std::mem::offset_of;

use super::{Allocation, Bytes, Handle, UserData};
use crate::code::Code;

/// What a module's methods are given pointers to. The layer above defines these types.
pub trait MethodObjects {
    type Database;
    type Value;
    type Context<'a>;
    type IndexInfo<'a>;
}

type Constructor<Database> = extern "C" fn(
    Handle<Database>,
    UserData,
    c_int,
    *const *const u8,
    &mut TablePointer,
    &mut Allocation,
) -> Code;
pub type TableMethod = extern "C" fn(TablePointer) -> Code;
pub type SavepointMethod = extern "C" fn(TablePointer, c_int) -> Code;
type Filter<Value> = extern "C" fn(CursorPointer, c_int, Bytes<'_>, c_int, *const &Value) -> Code;
type Column<O> = extern "C" fn(CursorPointer, &<O as MethodObjects>::Context<'_>, c_int) -> Code;
type Update<Value> = extern "C" fn(TablePointer, c_int, *const &Value, &mut i64) -> Code;
type Function<O> =
    extern "C" fn(&<O as MethodObjects>::Context<'_>, c_int, *const &<O as MethodObjects>::Value);
type FindFunction<O> =
    extern "C" fn(TablePointer, c_int, Bytes<'_>, &mut Option<Function<O>>, &mut UserData) -> c_int;
type Integrity = extern "C" fn(TablePointer, Bytes<'_>, Bytes<'_>, c_int, &mut Allocation) -> Code;

/// `sqlite3_module`.
#[repr(C)]
pub struct Methods<O: MethodObjects> {
    version: c_int,
    pub create: Option<Constructor<O::Database>>,
    pub connect: Option<Constructor<O::Database>>,
    pub best_index: Option<extern "C" fn(TablePointer, &O::IndexInfo<'_>) -> Code>,
    pub disconnect: Option<TableMethod>,
    pub destroy: Option<TableMethod>,
    pub open: Option<extern "C" fn(TablePointer, &mut CursorPointer) -> Code>,
    pub close: Option<extern "C" fn(CursorPointer) -> Code>,
    pub filter: Option<Filter<O::Value>>,
    pub next: Option<extern "C" fn(CursorPointer) -> Code>,
    pub eof: Option<extern "C" fn(CursorPointer) -> c_int>,
    pub column: Option<Column<O>>,
    pub rowid: Option<extern "C" fn(CursorPointer, &mut i64) -> Code>,
    pub update: Option<Update<O::Value>>,
    pub begin: Option<TableMethod>,
    pub sync: Option<TableMethod>,
    pub commit: Option<TableMethod>,
    pub rollback: Option<TableMethod>,
    pub find_function: Option<FindFunction<O>>,
    pub rename: Option<extern "C" fn(TablePointer, Bytes<'_>) -> Code>,
    pub savepoint: Option<SavepointMethod>,
    pub release: Option<SavepointMethod>,
    pub rollback_to: Option<SavepointMethod>,
    pub shadow_name: Option<extern "C" fn(Bytes<'_>) -> c_int>,
    pub integrity: Option<Integrity>,
}

/// The start of `sqlite3_vtab`, to which the module adds its own fields.
#[repr(C)]
struct TableHeader {
    module: ModulePointer,
    references: c_int,
    message: Allocation,
}

/// C's pointer to its methods. An early version of the structure is shorter than [`Methods`].
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct ModulePointer(UserData);

/// C's pointer to a table, from its constructor to `xDisconnect` or `xDestroy`.
#[derive(Clone, Copy, Default)]
#[repr(transparent)]
pub struct TablePointer(UserData);

/// C's pointer to a cursor, whose first field is its table.
#[derive(Clone, Copy, Default)]
#[repr(transparent)]
pub struct CursorPointer(UserData);

impl ModulePointer {
    /// A copy of the methods that its version has. `None` for a null pointer.
    pub fn methods<O: MethodObjects>(self) -> Option<Methods<O>> {
        let source = self.0.as_mut_ptr::<u8>();
        // SAFETY: all fields but the version are optional functions, which zeros make `None`.
        let mut methods: Methods<O> = unsafe { std::mem::zeroed() };
        // SAFETY: by the contract, it is null or points to a module, which starts with its version.
        let length = match unsafe { source.cast::<c_int>().as_ref() }? {
            ..=1 => offset_of!(Methods<O>, savepoint),
            2 => offset_of!(Methods<O>, shadow_name),
            3 => offset_of!(Methods<O>, integrity),
            4.. => size_of::<Methods<O>>(),
        };
        // SAFETY: a module of that version has these fields, each null or a function of its type.
        unsafe { source.copy_to_nonoverlapping((&raw mut methods).cast(), length) };
        Some(methods)
    }
}

impl TablePointer {
    /// Fills in the fields that are the library's. `None` if the constructor has given no table.
    pub fn initialize(self, module: ModulePointer) -> Option<TablePointer> {
        let header = TableHeader { module, references: 1, message: Allocation::NULL };
        let place = std::ptr::NonNull::new(self.0.as_mut_ptr::<TableHeader>())?;
        // SAFETY: by the contract, the constructor has allocated a structure that starts with a header.
        unsafe { place.write(header) };
        Some(self)
    }

    /// The message that a method has left, if any.
    #[inline]
    pub fn take_message(self) -> Option<Box<str>> {
        let header = self.0.as_mut_ptr::<TableHeader>();
        // SAFETY: the table is initialized and not yet freed, and by the contract owns its message.
        unsafe { (&raw mut (*header).message).replace(Allocation::NULL) }.into_message()
    }
}

impl CursorPointer {
    /// Tells the cursor of its table. `None` if `xOpen` has given no cursor.
    pub fn initialize(self, table: TablePointer) -> Option<CursorPointer> {
        let place = std::ptr::NonNull::new(self.0.as_mut_ptr::<TablePointer>())?;
        // SAFETY: by the contract, `xOpen` has allocated a structure that starts with this field.
        unsafe { place.write(table) };
        Some(self)
    }
}
