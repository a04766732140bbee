//! Running a statement.

use macro_rules_attribute::apply;

use crate::boundary::{Handle, export};
use crate::code::Code;
use crate::object::statement::Statement;

#[apply(export)]
fn sqlite3_step(statement: Handle<Statement>) -> Code {
    statement.enter(Statement::step)??
}

#[apply(export)]
fn sqlite3_reset(statement: Handle<Statement>) -> Code {
    if statement.is_null() { Code::OK } else { statement.enter(Statement::reset)?? }
}

#[apply(export)]
fn sqlite3_finalize(statement: Handle<Statement>) -> Code {
    if statement.is_null() { Code::OK } else { Statement::finalize(statement)? }
}
