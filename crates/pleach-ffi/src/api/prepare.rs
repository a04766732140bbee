//! Compiling a statement, and asking what it is.

use std::ffi::{c_int, c_uint};

use macro_rules_attribute::apply;

use crate::boundary::{Allocation, Bytes, Handle, Out, export};
use crate::code::Code;
use crate::encoding::Encoding::{self, Utf8};
use crate::failure::Failure;
use crate::object::database::Database;
use crate::object::sql_text::{first_statement, readable};
use crate::object::statement::{Interface, Phase, Statement};

/// Exports one form of `sqlite3_prepare`. The flags of the third version are only hints.
macro_rules! prepare_as {
    ($name:ident, $prepare:ident, $interface:ident $(, $flags:ty)?) => {
        #[apply(export)]
        fn $name(
            db: Handle<Database>,
            sql: Bytes<'_>,
            length: c_int,
            $(_: $flags,)?
            prepared: Out<Handle<Statement>>,
            tail: Out<*const u8>,
        ) -> Code {
            prepared.required()?.set(Handle::NULL);
            let most = usize::try_from(length).unwrap_or(usize::MAX);
            let (code, used) = $prepare(db, sql, most, Interface::$interface, &prepared)?;
            tail.set(sql.as_ptr().wrapping_add(used));
            code
        }
    };
}

prepare_as!(sqlite3_prepare, prepare, Legacy);
prepare_as!(sqlite3_prepare_v2, prepare, Current);
prepare_as!(sqlite3_prepare_v3, prepare, Current, c_uint);
prepare_as!(sqlite3_prepare16, prepare_wide, Legacy);
prepare_as!(sqlite3_prepare16_v2, prepare_wide, Current);
prepare_as!(sqlite3_prepare16_v3, prepare_wide, Current, c_uint);

/// Gives the outcome, and the bytes of the text that come before its tail.
fn prepare(
    db: Handle<Database>,
    sql: Bytes<'_>,
    most: usize,
    interface: Interface,
    prepared: &Out<Handle<Statement>>,
) -> Option<(Code, usize)> {
    let (database, text) = (db.share()?, first_statement(sql, most)?);
    let code = database.enter().attempt(|_| {
        prepared.set(Statement::prepare(&database, &text, interface)?.unwrap_or(Handle::NULL));
        Ok(())
    });
    Some((code, text.bytes.len()))
}

fn prepare_wide(
    db: Handle<Database>,
    sql: Bytes<'_>,
    most: usize,
    interface: Interface,
    prepared: &Out<Handle<Statement>>,
) -> Option<(Code, usize)> {
    let wide = sql.wide_text_within(most)?;
    let narrow = Utf8.terminated(&Encoding::UTF16.decode(wide));
    let (code, used) = prepare(db, Bytes::of(&narrow), narrow.len(), interface, prepared)?;
    let tail = Encoding::UTF16.encode(Bytes::of(&narrow[used..]).text()?).len();
    Some((code, wide.len().saturating_sub(tail)))
}

#[apply(export)]
fn sqlite3_complete(sql: Bytes<'_>) -> c_int {
    pleach::is_complete(&readable(sql.text()?)).into()
}

#[apply(export)]
fn sqlite3_complete16(sql: Bytes<'_>) -> c_int {
    pleach::is_complete(&sql.wide_name()?).into()
}

#[apply(export)]
fn sqlite3_sql(statement: Handle<Statement>) -> *const u8 {
    statement.get()?.sql().as_ptr()
}

#[apply(export)]
fn sqlite3_expanded_sql(statement: Handle<Statement>) -> Allocation {
    Allocation::of_text(&statement.enter(Statement::expanded_sql)??)
}

#[apply(export)]
fn sqlite3_db_handle(statement: Handle<Statement>) -> Handle<Database> {
    statement.get()?.database.handle
}

/// The newest statement comes first.
#[apply(export)]
fn sqlite3_next_stmt(db: Handle<Database>, previous: Handle<Statement>) -> Handle<Statement> {
    let before = if previous.is_null() { u64::MAX } else { previous.get()?.serial };
    *db.enter()?.statements.borrow().range(..before).next_back()?.1
}

#[apply(export)]
fn sqlite3_stmt_readonly(statement: Handle<Statement>) -> c_int {
    statement.get().is_none_or(|it| it.is_read_only).into()
}

#[apply(export)]
fn sqlite3_stmt_isexplain(statement: Handle<Statement>) -> c_int {
    statement.get()?.explain_mode
}

#[apply(export)]
fn sqlite3_stmt_explain(statement: Handle<Statement>, mode: c_int) -> Code {
    statement.enter(|it| match it.explain_mode == mode {
        true => Code::OK,
        false => it.database.status.fail(&Failure::unsupported("sqlite3_stmt_explain")),
    })?
}

#[apply(export)]
fn sqlite3_stmt_busy(statement: Handle<Statement>) -> c_int {
    statement.enter(|it| !matches!(it.phase.get(), Phase::Ready | Phase::Halted))?.into()
}

/// A statement compiles itself again, and so never expires.
#[apply(export)]
fn sqlite3_expired(statement: Handle<Statement>) -> c_int {
    statement.get().is_none().into()
}
