//! Parses one statement.
//!
//! The statement's tokens go to a `sqlparser` parser that runs under our [`dialect`]. That parser holds
//! the position, and reads expressions: it climbs precedence and builds operators and `CASE`, which
//! [`expr`] lowers to our tree. Its own trees for statements and clauses cannot hold SQLite's forms, the
//! source text that SQLite keeps, or keywords used as names, so a [`Reader`] walks those token by token.
//! Nothing backtracks: the token at which reading stops is the one that an error names.

mod alter;
mod change;
mod constraint;
mod dialect;
mod expr;
mod from;
mod input;
mod operand;
mod operator;
mod parameters;
mod query;
mod reader;
mod schema;
mod statement;
mod table;
mod trigger;
mod window;

use self::dialect::Sqlite;
use self::input::Input;
use self::reader::Reader;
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

/// Parses the first statement of a text, if it has one, and returns it with the offset of what follows.
/// The rest is not looked at.
pub fn parse_first(text: &str) -> Result<Option<(Parsed, usize)>> {
    let mut scanner = Scanner::new(text);
    Ok(next_statement(text, &mut scanner)?.map(|parsed| (parsed, scanner.position())))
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
    rule: impl FnOnce(&mut Reader) -> Result<T>,
) -> Result<T> {
    let dialect = Sqlite::new(Input::scan(text, scanner)?);
    let mut parser = dialect.parser();
    let mut reader = Reader::new(&dialect, &mut parser);
    let output = rule(&mut reader)?;
    if reader.at_end() { Ok(output) } else { Err(reader.unexpected()) }
}

fn expect_no_more(mut scanner: Scanner<'_>) -> Result<()> {
    match skip_empty_statements(&mut scanner) {
        Some(offset) => Err(ErrorKind::MultipleStatements.at(offset)),
        None => Ok(()),
    }
}
