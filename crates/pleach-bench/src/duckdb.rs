//! DuckDB as an engine of the race, through its shell in a process of its own.
//!
//! A query's time includes printing its rows and reading them from a pipe.

use std::cell::RefCell;
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::path::Path;
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};

use anyhow::{Context, Result, bail, ensure};

use crate::answer::{Datum, RowDigest};
use crate::engine::Engine;

/// The line that follows each answer. No row in `.mode quote` looks like it.
const END_OF_ANSWER: &str = "end";

pub struct DuckDb {
    shell: Child,
    pipes: RefCell<(ChildStdin, BufReader<ChildStdout>)>,
}

impl DuckDb {
    /// The shell ends at its first error, which it prints.
    pub fn open(program: &Path, database: &Path) -> Result<DuckDb> {
        let mut shell = Command::new(program)
            .args(["-batch", "-bail", "-quote", "-noheader", "-separator", ","])
            .arg(database)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .with_context(|| format!("cannot run {}", program.display()))?;
        let pipes = shell.stdin.take().zip(shell.stdout.take().map(BufReader::new));
        Ok(DuckDb { pipes: RefCell::new(pipes.context("DuckDB's shell has no pipes")?), shell })
    }
}

impl Engine for DuckDb {
    fn batch(&self, sql: &str) -> Result<()> {
        self.rows(sql).map(drop)
    }

    fn rows(&self, sql: &str) -> Result<Vec<Vec<Datum>>> {
        let (input, output) = &mut *self.pipes.borrow_mut();
        input.write_all(format!("{sql};\n.print {END_OF_ANSWER}\n").as_bytes())?;
        let mut rows = Vec::new();
        for line in output.lines() {
            match line?.as_str() {
                END_OF_ANSWER => return Ok(rows),
                line => rows.push(values(line).with_context(|| format!("DuckDB printed {line}"))?),
            }
        }
        bail!("DuckDB's shell has ended, at: {sql}")
    }

    fn repeat(&self, sql: &str, calls: &[Vec<Datum>], digest: &mut RowDigest) -> Result<()> {
        for parameters in calls {
            self.rows(&with_literals(sql, parameters)?)?.iter().for_each(|row| digest.add_row(row));
        }
        Ok(())
    }

    fn call(&self, _: &str, _: &[Datum]) -> Result<RowDigest> {
        bail!("DuckDB's shell has no statement cache")
    }

    fn cache_statements(&self, _: usize) {}

    /// It is never interrupted.
    fn interrupter(&self) -> Box<dyn Fn() + Send> {
        Box::new(|| {})
    }

    fn disconnect(self: Box<Self>) -> Result<()> {
        let DuckDb { mut shell, pipes } = *self;
        drop(pipes);
        ensure!(shell.wait()?.success(), "DuckDB's shell has failed");
        Ok(())
    }
}

/// Loads `rows`, each of which is spelt as `a|b|c|`, from a file.
pub fn copy(
    engine: &dyn Engine,
    table: &str,
    mut rows: impl Iterator<Item = String>,
) -> Result<()> {
    let mut file = BufWriter::new(tempfile::NamedTempFile::new()?);
    rows.try_for_each(|row| writeln!(file, "{}", row.strip_suffix('|').unwrap_or(&row)))?;
    file.flush()?;
    let path = file.get_ref().path().to_string_lossy().replace('\'', "''");
    engine.batch(&format!("COPY {table} FROM '{path}' (DELIMITER '|', HEADER false)"))
}

/// The shell takes no parameters, so `?1` and the others are replaced by their values.
fn with_literals(sql: &str, parameters: &[Datum]) -> Result<String> {
    parameters.iter().enumerate().try_rfold(sql.to_owned(), |sql, (index, value)| match value {
        Datum::Integer(integer) => {
            Ok(sql.replace(&format!("?{}", index + 1), &integer.to_string()))
        }
        _ => bail!("DuckDB is given only integers as parameters"),
    })
}

/// The SQL literals of one line, which has commas between them.
fn values(line: &str) -> Result<Vec<Datum>> {
    let mut is_quoted = false;
    let fields = line.split(|letter| {
        is_quoted ^= letter == '\'';
        letter == ',' && !is_quoted
    });
    let value = |field: &str| {
        Ok(match field.strip_prefix('\'').and_then(|it| it.strip_suffix('\'')) {
            Some(text) => Datum::Text(text.replace("''", "'")),
            None if field == "NULL" => Datum::Null,
            None => {
                field.parse().map(Datum::Integer).or_else(|_| field.parse().map(Datum::Real))?
            }
        })
    };
    fields.map(value).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_is_cut_at_the_commas_outside_quotes() {
        let text = Datum::Text("it's, or ''".into());
        let expected = [Datum::Integer(-3), text, Datum::Null, Datum::Real(2.0)];
        assert_eq!(values("-3,'it''s, or \'\'\'\'',NULL,2.0").unwrap(), expected);
        assert!(values("true").is_err());
    }
}
