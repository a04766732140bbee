//! Prints the rows of a statement in the chosen mode.
//!
//! Each mode is a `RowPrinter`. Those in `streamed` write a row as it comes; `columnar` and `fitted` need the widths first.
//! `parquet` writes a whole file for each result.

mod columnar;
mod destination;
mod fitted;
mod parquet;
mod streamed;
mod style;

use std::io::{self, Write};

use anyhow::Result;
use pleach::types::ValueRef;
use pleach::{Row, Statement};

pub use destination::{RedirectionLength, Sink};
pub use style::{Cells, OutputMode, RowStyle};

use crate::terminal::{self, Busy};
use style::Page;

trait RowPrinter {
    fn row(&mut self, out: &mut dyn Write, values: &[ValueRef<'_>]) -> io::Result<()>;

    /// Called after the last row, if there was one.
    fn finish(&mut self, out: &mut dyn Write) -> io::Result<()>;
}

/// Runs a statement and prints its rows. `busy` is dropped before anything is written.
pub fn print(
    statement: &mut Statement<'_>,
    style: &RowStyle,
    output: &mut Sink,
    busy: Busy,
) -> Result<()> {
    let mode = match style.mode {
        OutputMode::Auto if output.is_parquet_file() => OutputMode::Parquet,
        OutputMode::Auto if !output.is_terminal() => OutputMode::List,
        mode => mode,
    };
    if statement.is_explain() != 0 {
        return print_plan(statement, output, busy);
    }
    if mode == OutputMode::Parquet && statement.column_count() > 0 {
        return parquet::write(statement, output, busy);
    }
    let names = statement.column_names().map(str::to_owned).collect();
    let page = Page { style, mode, names, on_terminal: output.is_terminal() };
    let mut printer: Box<dyn RowPrinter> = match mode {
        OutputMode::Auto => Box::new(fitted::Fitted::new(&page)),
        _ if mode.is_aligned() => Box::new(columnar::Columnar::new(&page)),
        _ => Box::new(streamed::Streamed::new(&page)),
    };
    let mut busy = Some(busy);
    let mut any_rows = false;
    let mut rows = statement.raw_query();
    while let Some(row) = rows.next()? {
        let values = values_of(row, page.names.len())?;
        busy.take_if(|_| mode != OutputMode::Auto);
        printer.row(output, &values)?;
        any_rows = true;
    }
    drop(busy);
    if any_rows {
        printer.finish(output)?;
    } else if mode == OutputMode::Auto && !page.names.is_empty() {
        writeln!(output, "no rows")?;
    }
    Ok(())
}

fn values_of<'r>(row: &'r Row<'_>, width: usize) -> pleach::Result<Vec<ValueRef<'r>>> {
    (0..width).map(|column| row.get_ref(column)).collect()
}

/// A plan is a drawing, which no mode may quote, wrap or cut.
fn print_plan(statement: &mut Statement<'_>, output: &mut Sink, busy: Busy) -> Result<()> {
    let lines = statement.raw_query().mapped(|row| row.get(0));
    let lines: Vec<String> = lines.collect::<pleach::Result<_>>()?;
    drop(busy);
    for line in lines {
        let line = if output.is_terminal() { terminal::escape_controls(&line) } else { line };
        writeln!(output, "{line}")?;
    }
    Ok(())
}
