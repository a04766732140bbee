//! Parses one statement, with `sqlparser`.
//!
//! 1. [`input`] scans the statement. [`layout`] respells the few clauses that SQLite writes its own way,
//!    [`enclosed`] the parts of a compound that stand in parentheses, and
//!    [`vocabulary`] picks the keywords that `sqlparser` gets to see.
//! 2. `sqlparser` parses those tokens under our [`dialect`], whose hooks ([`operand`], [`operator`]) give it
//!    SQLite's precedence and keep it from backtracking.
//! 3. [`lower`] turns its tree into ours, and refuses what SQLite would not take.
//!
//! [`statement`] starts this off, or turns to [`grammar`] for what `sqlparser`'s trees cannot hold.

mod dialect;
mod enclosed;
mod grammar;
mod input;
mod layout;
mod lower;
mod operand;
mod operator;
mod parameters;
mod reader;
mod statement;
mod vocabulary;

use self::dialect::Sqlite;
use self::input::ParserInput;
use self::reader::TokenReader;
use crate::ast::{Expr, Parsed};
use crate::error::{ErrorKind, Result};
use crate::scanner::Scanner;
use crate::script::skip_empty_statements;

/// Parses a text that holds exactly one statement, with or without a semicolon.
pub fn parse(text: &str) -> Result<Parsed> {
    let mut scanner = Scanner::new(text);
    let parsed =
        next_statement(text, &mut scanner)?.ok_or_else(|| ErrorKind::NoStatement.at(text.len()))?;
    expect_no_more(scanner)?;
    Ok(parsed)
}

/// Parses a text that holds exactly one expression.
pub fn parse_expr(text: &str) -> Result<Expr> {
    let mut scanner = Scanner::new(text);
    let expr = read(text, &mut scanner, |reader| reader.expr())?;
    expect_no_more(scanner)?;
    Ok(expr)
}

fn next_statement(text: &str, scanner: &mut Scanner<'_>) -> Result<Option<Parsed>> {
    skip_empty_statements(scanner)
        .map(|_| read(text, scanner, |reader| reader.parsed_statement()))
        .transpose()
}

/// Applies a rule of the grammar to the tokens up to the end of the statement, which it must use up.
fn read<T>(
    text: &str,
    scanner: &mut Scanner<'_>,
    rule: impl FnOnce(&mut TokenReader) -> Result<T>,
) -> Result<T> {
    let dialect = Sqlite::new(ParserInput::scan(text, scanner)?);
    let mut parser = dialect.parser();
    let mut reader = TokenReader::new(&dialect, &mut parser);
    let output = rule(&mut reader)?;
    if reader.at_end() { Ok(output) } else { Err(reader.unexpected()) }
}

fn expect_no_more(mut scanner: Scanner<'_>) -> Result<()> {
    match skip_empty_statements(&mut scanner) {
        Some(offset) => Err(ErrorKind::MultipleStatements.at(offset)),
        None => Ok(()),
    }
}
