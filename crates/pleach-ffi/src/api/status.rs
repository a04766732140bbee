//! Counters. Those of the parts that Pleach does not have, such as lookaside memory, are zero.

use std::ffi::c_int;

use macro_rules_attribute::apply;
use pleach::StatementStatus;

use crate::boundary::{Handle, Out, export, heap_usage};
use crate::code::Code;
use crate::object::database::Database;
use crate::object::statement::Statement;

const STATUS_MEMORY_USED: c_int = 0;
const LAST_STATUS: c_int = 9;
const DBSTATUS_CACHE_USED: c_int = 1;
const DBSTATUS_SCHEMA_USED: c_int = 2;
const DBSTATUS_STMT_USED: c_int = 3;
const DBSTATUS_DEFERRED_FKS: c_int = 10;
const DBSTATUS_CACHE_USED_SHARED: c_int = 11;
const LAST_DBSTATUS: c_int = 13;

#[apply(export)]
fn sqlite3_status(counter: c_int, current: Out<c_int>, peak: Out<c_int>, resets: c_int) -> Code {
    let (now, most) = of_process(counter, resets)?;
    report((now as c_int, most as c_int), &current, &peak)
}

#[apply(export)]
fn sqlite3_status64(counter: c_int, current: Out<i64>, peak: Out<i64>, resets: c_int) -> Code {
    report(of_process(counter, resets)?, &current, &peak)
}

#[apply(export)]
fn sqlite3_db_status(
    db: Handle<Database>,
    counter: c_int,
    current: Out<c_int>,
    peak: Out<c_int>,
    _: c_int,
) -> Code {
    of_connection(&*db.enter()?, counter)
        .map_or(Code::ERROR, |now| report((now, 0), &current, &peak))
}

#[apply(export)]
fn sqlite3_db_status64(
    db: Handle<Database>,
    counter: c_int,
    current: Out<i64>,
    peak: Out<i64>,
    _: c_int,
) -> Code {
    of_connection(&*db.enter()?, counter)
        .map_or(Code::ERROR, |now| report((now.into(), 0), &current, &peak))
}

#[apply(export)]
fn sqlite3_stmt_status(statement: Handle<Statement>, counter: c_int, resets: c_int) -> c_int {
    let counter = StatementStatus::try_from(counter).ok()?;
    let read = |it: &pleach::Statement<'_>| {
        if resets != 0 { it.reset_status(counter) } else { it.get_status(counter) }
    };
    statement.enter(|it| it.with_engine(|engine| read(engine.statement())))??
}

fn of_process(counter: c_int, resets: c_int) -> Option<(i64, i64)> {
    match counter {
        STATUS_MEMORY_USED => Some(heap_usage(resets != 0)),
        1..=LAST_STATUS => Some((0, 0)),
        _ => None,
    }
}

fn of_connection(db: &Database, counter: c_int) -> Option<c_int> {
    let bytes = |count: usize| count.try_into().unwrap_or(c_int::MAX);
    let used = || db.connection().cache_and_schema_bytes().ok();
    let of_statement = |statement: &Handle<Statement>| {
        statement.get()?.with_engine(|it| it.statement().get_status(StatementStatus::MemUsed))
    };
    match counter {
        DBSTATUS_CACHE_USED | DBSTATUS_CACHE_USED_SHARED => used().map(|(cache, _)| bytes(cache)),
        DBSTATUS_SCHEMA_USED => used().map(|(_, schema)| bytes(schema)),
        DBSTATUS_STMT_USED => Some(
            db.statements.borrow().values().filter_map(of_statement).fold(0, c_int::saturating_add),
        ),
        DBSTATUS_DEFERRED_FKS => Some(db.connection().has_foreign_key_violations().into()),
        0..=LAST_DBSTATUS => Some(0),
        _ => None,
    }
}

fn report<T>((now, most): (T, T), current: &Out<T>, peak: &Out<T>) -> Code {
    current.set(now);
    peak.set(most);
    Code::OK
}
