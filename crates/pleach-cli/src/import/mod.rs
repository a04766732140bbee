//! `.import`: loads a delimited text file into a table, whole or not at all.
//!
//! The file is first brought to UTF-8 (`source`). Its head gives the separator and the header (`layout`) and a guess at
//! the columns' types (`survey`), and the rows stream in under that guess (`convert`, `load`). If a late value proves the guess
//! wrong, the load is undone and done again after a survey of the whole file. So the usual file is parsed once, and
//! every file gets the table that a full survey would give it.

mod convert;
mod fields;
mod layout;
mod load;
mod number;
mod options;
mod quotes;
mod records;
mod source;
mod survey;
mod target;

use anyhow::{Context, Result, ensure};
use pleach::Connection;

use crate::shell::Shell;
use crate::{diagnostic, terminal};
use layout::Layout;
use load::{Load, Outcome, Path};
use options::Options;
pub use options::help as options_help;
use records::Records;
use source::Source;
use survey::Extent;
use target::Target;

/// What was decided about the file. It is told to the user once the import has succeeded.
type Notes = Vec<String>;

pub fn run(shell: &mut Shell, arguments: &[&str]) -> Result<()> {
    let options = Options::from_words(arguments)?;
    ensure!(
        !(options.reads_standard_input() && shell.input_is_script),
        "standard input is already the script: give the command as an argument, as in `pleach FILE '.import - TABLE'`"
    );
    let notes = import(shell, &options)
        .with_context(|| format!("nothing was imported from {}", options.file_name()))?;
    diagnostic::note(terminal::escape_controls(&notes.join("\n  ")));
    Ok(())
}

fn import(shell: &Shell, options: &Options) -> Result<Notes> {
    let mut notes = Notes::new();
    let source = Source::open(options, &mut notes)?;
    let target = Target::find(&shell.connection, &options.table)?;
    let layout =
        Layout::detect(&source, options, shell.style.separator.as_deref(), &target, &mut notes)?;
    let records = Records { source: &source, layout: &layout, interrupt: &shell.interrupt };
    let (mut extent, mut path) = (Extent::Head, Path::Bulk);
    loop {
        let survey = survey::survey(&records, options, extent)?;
        let columns = target.columns(&layout, &survey)?;
        let load = Load {
            connection: &shell.connection,
            activity: &shell.activity,
            target: &target,
            records: &records,
            options,
            survey: &survey,
            columns: &columns,
        };
        match atomically(&shell.connection, || load.run(path))? {
            Outcome::Loaded { tally, missing } => {
                notes.insert(0, target.summary(options, tally.rows, &columns));
                notes.extend(records.notes(&tally)?);
                notes.extend(survey.notes(&source, &columns, missing)?);
                return Ok(notes);
            }
            Outcome::Misfit => extent = Extent::Whole,
            Outcome::Refused => path = Path::RowByRow,
        }
    }
}

/// Keeps the changes of `attempt` only if it loaded every row.
fn atomically(
    connection: &Connection,
    attempt: impl FnOnce() -> Result<Outcome>,
) -> Result<Outcome> {
    connection.execute_batch("SAVEPOINT import")?;
    let outcome = attempt().and_then(|outcome| {
        if matches!(outcome, Outcome::Loaded { .. }) {
            connection.execute_batch("RELEASE import")?;
        }
        Ok(outcome)
    });
    // A conflict clause or a trigger may have rolled everything back already.
    if !matches!(outcome, Ok(Outcome::Loaded { .. })) && !connection.is_autocommit() {
        connection.execute_batch("ROLLBACK TO import; RELEASE import")?;
    }
    outcome
}
