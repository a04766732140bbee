//! `.expert`: prints the statements that would make the adaptive indexes permanent.

use std::io::Write;

use anyhow::Result;
use pleach::Connection;

use super::UsageError;
use crate::output::Sink;

pub fn run(connection: &Connection, output: &mut Sink, arguments: &[&str]) -> Result<()> {
    if !arguments.is_empty() {
        return Err(UsageError.into());
    }
    let mut statement = connection.prepare(
        "SELECT printf('%s;  -- %,d %s saved about %,d ms', sql, uses, iif(uses = 1, 'use has', 'uses have'), round(saved_ms))
         FROM pleach_adaptive_indexes WHERE uses > 0 ORDER BY saved_ms DESC",
    )?;
    let lines = statement.query_map([], |row| row.get(0))?.collect::<Result<Vec<String>, _>>()?;
    if lines.is_empty() {
        writeln!(
            output,
            "-- No index has built itself yet. Run the queries that matter some dozens of times."
        )?;
    }
    Ok(lines.iter().try_for_each(|line| writeln!(output, "{line}"))?)
}
