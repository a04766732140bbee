//! One attempt to convert every row and put it in the table.

use std::ops::ControlFlow;

use anyhow::Result;
use pleach::types::ValueRef;
use pleach::{Connection, params_from_iter};

use super::number::{self, Notation, Number};
use super::survey::{EXACT_IN_REAL, Extent, Kind, Survey};
use super::target::{Column, Rule};
use super::{Options, Records, Target};
use crate::literal;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Path {
    /// Through the appender, which may notice a broken constraint long after the row that broke it.
    Bulk,
    /// By one INSERT for each row, so that an error has a line.
    RowByRow,
}

pub enum Outcome {
    Loaded {
        rows: u64,
        missing: u64,
    },
    /// A value does not fit the types that the head of the file suggested.
    Misfit,
    /// An existing table refused some row on the bulk path.
    Refused,
}

/// Why the rows stopped short.
enum Stop {
    Misfit,
    Failed { error: pleach::Error, offset: u64 },
}

pub struct Load<'a> {
    pub records: &'a Records<'a>,
    pub options: &'a Options,
    pub survey: &'a Survey,
    pub columns: &'a [Column],
}

impl Load<'_> {
    pub fn run(&self, connection: &Connection, target: &Target, path: Path) -> Result<Outcome> {
        if !target.exists() {
            target.create(connection, self.columns)?;
        }
        if path == Path::RowByRow || !target.is_filled_by(self.columns) {
            return self.insert(connection, target);
        }
        match self.append(connection, target)? {
            Ok(outcome) => Ok(outcome),
            // Inside a transaction that a conflict has just rolled back, a second attempt would commit on its own.
            Err(_) if target.exists() && !connection.is_autocommit() => Ok(Outcome::Refused),
            Err(error) => Err(error.into()),
        }
    }

    /// The outer error is the file's, the inner one the database's.
    fn append(&self, connection: &Connection, target: &Target) -> Result<pleach::Result<Outcome>> {
        let mut appender = match connection.appender(&target.name) {
            Ok(appender) => appender,
            Err(error) => return Ok(Err(error)),
        };
        Ok(match self.stream(|values| appender.append_row(params_from_iter(values)))? {
            Ok(outcome) => appender.finish().map(|_| outcome),
            Err(Stop::Misfit) => Ok(Outcome::Misfit),
            Err(Stop::Failed { error, .. }) => Err(error),
        })
    }

    fn insert(&self, connection: &Connection, target: &Target) -> Result<Outcome> {
        let names: Vec<String> =
            self.columns.iter().map(|column| literal::quoted(&column.name)).collect();
        let (table, marks) = (literal::quoted(&target.name), vec!["?"; names.len()].join(","));
        let mut statement = connection
            .prepare(&format!("INSERT INTO {table}({}) VALUES ({marks})", names.join(",")))?;
        match self.stream(|values| statement.execute(params_from_iter(values)).map(drop))? {
            Ok(outcome) => Ok(outcome),
            Err(Stop::Misfit) => Ok(Outcome::Misfit),
            Err(Stop::Failed { error, offset }) => Err(anyhow::Error::from(error)
                .context(format!("line {}", self.records.source.line_at(offset)?))),
        }
    }

    fn stream(
        &self,
        mut sink: impl FnMut(&[ValueRef<'_>]) -> pleach::Result<()>,
    ) -> Result<Result<Outcome, Stop>> {
        let (mut rows, mut missing) = (0, 0);
        let rules = self
            .columns
            .iter()
            .enumerate()
            .map(|(field, column)| (column.rule, self.survey.notation_of(field)));
        let rules: Vec<_> = rules.collect();
        let flow = self.records.each("importing", |record, offset| {
            let mut values = Vec::with_capacity(self.columns.len());
            for (cell, &(rule, notation)) in record.iter().zip(&rules) {
                match self.value(cell, rule, notation, &mut missing) {
                    Some(value) => values.push(value),
                    None => return Ok(ControlFlow::Break(Stop::Misfit)),
                }
            }
            rows += 1;
            Ok(sink(&values).map_or_else(
                |error| ControlFlow::Break(Stop::Failed { error, offset }),
                ControlFlow::Continue,
            ))
        })?;
        Ok(flow.break_value().map_or(Ok(Outcome::Loaded { rows, missing }), Err))
    }

    /// A cell's value, or nothing if it shows that the survey stopped too early.
    #[inline]
    fn value<'c>(
        &self,
        cell: &'c str,
        rule: Rule,
        notation: Notation,
        missing: &mut u64,
    ) -> Option<ValueRef<'c>> {
        let text = ValueRef::Text(cell.as_bytes());
        let text_unless_guessing = (self.survey.extent == Extent::Whole).then_some(text);
        match rule {
            _ if self.options.is_null(cell) => return Some(ValueRef::Null),
            Rule::RequiredText => return Some(text),
            _ if cell.is_empty() => return Some(ValueRef::Null),
            Rule::Text | Rule::New(Kind::Text) => return Some(text),
            Rule::New(Kind::Empty) => return text_unless_guessing,
            _ => {}
        }
        match (number::parse(cell, notation), rule) {
            (Some(Number::Integer(integer)), Rule::New(Kind::Real)) => {
                (integer.unsigned_abs() <= EXACT_IN_REAL).then_some(ValueRef::Real(integer as f64))
            }
            (Some(Number::Integer(integer)), _) => Some(ValueRef::Integer(integer)),
            (Some(Number::Real(real)), Rule::New(Kind::Real) | Rule::Numeric) => {
                Some(ValueRef::Real(real))
            }
            (None, _) if cell.trim().is_empty() => Some(ValueRef::Null),
            (None, _) if number::is_missing(cell) => {
                *missing += 1;
                Some(ValueRef::Null)
            }
            _ => text_unless_guessing,
        }
    }
}
