//! `.parameter`: values for the parameters of the statements that follow.

use std::collections::BTreeMap;
use std::io::Write;

use anyhow::{Result, bail};
use pleach::Statement;
use pleach::types::Value;

use super::Usage;
use crate::literal;
use crate::shell::Shell;

/// The values by name, with its sign. A bare `?` goes by its number, as `?1`.
#[derive(Default)]
pub struct Parameters(BTreeMap<String, Value>);

impl Parameters {
    /// A parameter that has no value is left NULL.
    pub fn bind(&self, statement: &mut Statement<'_>) -> pleach::Result<()> {
        for number in 1..=statement.parameter_count() {
            let name = statement
                .parameter_name(number)
                .map_or_else(|| format!("?{number}"), str::to_owned);
            if let Some(value) = self.0.get(&name) {
                statement.raw_bind_parameter(number, value)?;
            }
        }
        Ok(())
    }
}

pub fn run(shell: &mut Shell, arguments: &[&str]) -> Result<()> {
    let values = &mut shell.parameters.0;
    match *arguments {
        // sqlite3 keeps the values in a table, which this makes.
        ["init"] => {}
        ["clear"] => values.clear(),
        ["unset", name] => drop(values.remove(name)),
        ["set", name, text] => {
            // What is not an expression is a text, so that a word needs no second pair of quotes.
            let value = shell.connection.query_row(&format!("SELECT {text}"), [], |row| row.get(0));
            values.insert(name.to_owned(), value.unwrap_or_else(|_| text.to_owned().into()));
        }
        ["list"] => {
            let width = values.keys().map(String::len).max().unwrap_or(0);
            for (name, value) in values.iter() {
                write!(shell.output, "{name:<width$} ")?;
                literal::write_value(&mut shell.output, value.into())?;
                writeln!(shell.output)?;
            }
        }
        _ => bail!(Usage),
    }
    Ok(())
}
