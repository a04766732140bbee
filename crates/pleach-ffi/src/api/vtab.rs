//! Defining modules of virtual tables, and what their methods can ask. `object/module.rs` calls those.

use std::ffi::{c_char, c_int};
use std::sync::Arc;

use macro_rules_attribute::apply;
use pleach::functions::FunctionFlags;
use pleach::vtab::VTabConfig;

use crate::boundary::{
    Arguments, Array, Bytes, Destructor, Handle, ModulePointer, Out, Owned, UserData, export,
    variadic_twin,
};
use crate::code::Code;
use crate::failure::Failure;
use crate::object::context::Context;
use crate::object::database::Database;
use crate::object::index_info::IndexInfo;
use crate::object::module::Module;
use crate::object::value::Value;

#[apply(export)]
fn sqlite3_create_module(
    db: Handle<Database>,
    name: Bytes<'_>,
    methods: ModulePointer,
    data: UserData,
) -> Code {
    define(db, name, methods, Owned::lent(data))?
}

#[apply(export)]
fn sqlite3_create_module_v2(
    db: Handle<Database>,
    name: Bytes<'_>,
    methods: ModulePointer,
    data: UserData,
    free: Destructor,
) -> Code {
    define(db, name, methods, free.own(data))?
}

fn define(
    db: Handle<Database>,
    name: Bytes<'_>,
    methods: ModulePointer,
    data: Owned,
) -> Option<Code> {
    let (name, module) = (name.name()?, Module::new(db, methods, data));
    let module = module.map(|module| Arc::new(module) as _);
    Some(db.enter()?.configure(|connection| connection.create_raw_module(&name, module)))
}

#[apply(export)]
fn sqlite3_drop_modules(db: Handle<Database>, kept: Array<Bytes<'_>>) -> Code {
    let kept = kept.texts();
    db.enter()?.configure(|connection| {
        let mut names = connection.module_names()?;
        names.retain(|name| !kept.contains(&name.as_bytes()));
        names.iter().try_for_each(|name| connection.remove_module(name.as_str()))
    })
}

#[apply(export)]
fn sqlite3_overload_function(db: Handle<Database>, name: Bytes<'_>, count: c_int) -> Code {
    let name = name.name()?;
    db.enter()?.configure(|connection| {
        if connection.has_function(&name, count)? {
            return Ok(());
        }
        let refusal = format!("unable to use function {name} in the requested context");
        connection.create_scalar_function(&*name, count, FunctionFlags::empty(), move |_| {
            Err::<i64, _>(Failure::new(Code::ERROR, &*refusal).into())
        })
    })
}

/// The text is parsed once the constructor has returned.
#[apply(export)]
fn sqlite3_declare_vtab(db: Handle<Database>, sql: Bytes<'_>) -> Code {
    let sql = sql.name()?.into_owned();
    db.enter()?.attempt(|db| {
        let mut construction = db.construction.borrow_mut();
        let undeclared = construction.as_mut().filter(|it| it.declaration.is_none());
        undeclared.ok_or(Code::MISUSE)?.declaration = Some(sql);
        Ok(())
    })
}

/// `sqlite3_vtab_config`.
#[apply(variadic_twin)]
fn pleach_vtab_config(db: Handle<Database>, option: c_int, rest: Arguments) -> Code {
    use VTabConfig::*;
    let db = db.enter()?;
    let option = [ConstraintSupport, Innocuous, DirectOnly, UsesAllSchemas]
        .into_iter()
        .find(|known| *known as c_int == option)?;
    let mut construction = db.construction.borrow_mut();
    let options = &mut construction.as_mut()?.options;
    options.retain(|earlier| *earlier != option);
    if option != ConstraintSupport || rest.int() != 0 {
        options.push(option);
    }
    Code::OK
}

#[apply(export)]
fn sqlite3_vtab_on_conflict(db: Handle<Database>) -> c_int {
    db.enter()?.conflict.get() as c_int
}

/// An update reads even the columns that it leaves as they are.
#[apply(export)]
fn sqlite3_vtab_nochange(_: Option<&Context<'_>>) -> c_int {
    0
}

#[apply(export)]
fn sqlite3_value_nochange(value: Option<&Value>) -> c_int {
    value?.is_unchanged.get().into()
}

#[apply(export)]
fn sqlite3_vtab_collation(info: Option<&IndexInfo<'_>>, constraint: c_int) -> *const c_char {
    info?.collation(constraint as usize)?.as_ptr()
}

/// The order that is offered is always needed in full.
#[apply(export)]
fn sqlite3_vtab_distinct(_: Option<&IndexInfo<'_>>) -> c_int {
    0
}

#[apply(export)]
fn sqlite3_vtab_rhs_value(
    info: Option<&IndexInfo<'_>>,
    constraint: c_int,
    operand: Out<*const Value>,
) -> Code {
    give(info?.operand(constraint as usize).map_err(|it| it.code), Code::NOTFOUND, &operand)
}

#[apply(export)]
fn sqlite3_vtab_in(info: Option<&IndexInfo<'_>>, constraint: c_int, takes_list: c_int) -> c_int {
    info?.is_list(constraint as usize, (takes_list >= 0).then_some(takes_list != 0)).into()
}

#[apply(export)]
fn sqlite3_vtab_in_first(list: Option<&Value>, first: Out<*const Value>) -> Code {
    give(list?.list.as_ref().map(|it| it.restart()).ok_or(Code::ERROR), Code::DONE, &first)
}

#[apply(export)]
fn sqlite3_vtab_in_next(list: Option<&Value>, next: Out<*const Value>) -> Code {
    give(list?.list.as_ref().map(|it| it.advance()).ok_or(Code::ERROR), Code::DONE, &next)
}

/// Gives C a value, or else a null pointer and the reason.
fn give(found: Result<Option<&Value>, Code>, if_none: Code, out: &Out<*const Value>) -> Code {
    let found = found.and_then(|value| value.ok_or(if_none));
    out.set(found.map_or(std::ptr::null(), std::ptr::from_ref));
    found.err().unwrap_or(Code::OK)
}
