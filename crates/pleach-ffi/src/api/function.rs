//! Defining SQL functions, and what a function can ask of its context.
//!
//! A function's encoding says only which text it prefers. Any is made on demand.

use std::ffi::c_int;
use std::sync::Arc;

use macro_rules_attribute::apply;
use pleach::functions::FunctionFlags;

use crate::boundary::{Bytes, Destructor, Handle, Owned, UserData, export};
use crate::code::Code;
use crate::object::context::{AggregateFunction, Context, Definition, ResultCallback, RowCallback};
use crate::object::database::{Database, Registration};

const LONGEST_NAME: usize = 255;

/// A function's callbacks, of which only some combinations make sense.
#[derive(Default)]
struct Callbacks {
    scalar: Option<RowCallback>,
    step: Option<RowCallback>,
    finish: Option<ResultCallback>,
    value: Option<ResultCallback>,
    inverse: Option<RowCallback>,
}

/// Exports a function that defines one, from its way to read a name and its further parameters.
macro_rules! definer {
    ($name:ident, $read_name:ident, [$($callback:ident: $type:ty),*] $(, $free:ident)?) => {
        #[apply(export)]
        fn $name(
            db: Handle<Database>,
            name: Bytes<'_>,
            count: c_int,
            flags: c_int,
            data: UserData,
            $($callback: Option<$type>,)*
            $($free: Destructor,)?
        ) -> Code {
            let [.., free] = [Destructor::NONE $(, $free)?];
            let owner = free.own(data);
            let callbacks = Callbacks { $($callback,)* ..Callbacks::default() };
            define(db, &name.$read_name()?, count, flags, owner, callbacks)?
        }
    };
}

definer!(sqlite3_create_function, name, [scalar: RowCallback, step: RowCallback, finish: ResultCallback]);
definer!(sqlite3_create_function16, wide_name, [scalar: RowCallback, step: RowCallback, finish: ResultCallback]);
definer!(sqlite3_create_function_v2, name, [scalar: RowCallback, step: RowCallback, finish: ResultCallback], free);
definer!(
    sqlite3_create_window_function, name,
    [step: RowCallback, finish: ResultCallback, value: ResultCallback, inverse: RowCallback], free
);

fn define(
    db: Handle<Database>,
    name: &str,
    count: c_int,
    flags: c_int,
    owner: Owned,
    callbacks: Callbacks,
) -> Option<Code> {
    let (call, flags) = (db.enter()?, FunctionFlags::from_bits_truncate(flags));
    let (definition, owner) = (Definition { database: db, data: owner.data }, Arc::new(owner));
    let Callbacks { scalar, step, finish, value, inverse } = callbacks;
    if name.len() > LONGEST_NAME
        || step.is_some() != finish.is_some()
        || value.is_some() != inverse.is_some()
    {
        return None;
    }
    let window = value.zip(inverse);
    let aggregate = step.zip(finish).map(|(step, finish)| AggregateFunction {
        definition,
        owner: Arc::downgrade(&owner),
        step,
        finish,
        window,
    });
    Some(call.attempt(|db| {
        let (connection, is_removal) = (db.connection(), scalar.is_none() && aggregate.is_none());
        match (scalar, aggregate) {
            (Some(_), Some(_)) => return Err(Code::MISUSE.into()),
            (Some(scalar), None) => {
                connection.create_scalar_function(name, count, flags, move |it| {
                    definition.call(scalar, it, None)
                })?
            }
            (None, Some(it)) if window.is_some() => {
                connection.create_window_function(name, count, flags, it)?
            }
            (None, Some(it)) => connection.create_aggregate_function(name, count, flags, it)?,
            (None, None) => connection.remove_function(name, count)?,
        }
        db.register(
            Registration::Function(name.to_ascii_lowercase(), count),
            (!is_removal).then_some(owner),
        );
        Ok(())
    }))
}

#[apply(export)]
fn sqlite3_user_data(context: Option<&Context<'_>>) -> UserData {
    context?.definition.data
}

#[apply(export)]
fn sqlite3_context_db_handle(context: Option<&Context<'_>>) -> Handle<Database> {
    context?.definition.database
}

#[apply(export)]
fn sqlite3_aggregate_context(context: Option<&Context<'_>>, size: c_int) -> *const u128 {
    let mut memory = context?.group?.memory.borrow_mut();
    if memory.is_empty() {
        let units =
            usize::try_from(size).ok().filter(|size| *size > 0)?.div_ceil(size_of::<u128>());
        memory.try_reserve_exact(units).ok()?;
        memory.resize(units, 0);
    }
    memory.as_mut_ptr()
}

#[apply(export)]
fn sqlite3_aggregate_count(context: Option<&Context<'_>>) -> c_int {
    context?.group?.steps
}

#[apply(export)]
fn sqlite3_get_auxdata(context: Option<&Context<'_>>, index: c_int) -> UserData {
    context?.engine?.get_aux::<Owned>(index).ok()??.data
}

#[apply(export)]
fn sqlite3_set_auxdata(
    context: Option<&Context<'_>>,
    index: c_int,
    data: UserData,
    free: Destructor,
) {
    let data = free.own(data);
    context?.engine?.set_aux(index, data).ok()?;
}
