//! The shell's state, and the running of one piece of input: some SQL, or one dot command.

use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;
use std::time::Instant;

use anyhow::{Context, Result};
use pleach::{Connection, OpenFlags};

use crate::diagnostic::{self, Place};
use crate::options::Options;
use crate::output::{self, Output, Style};
use crate::terminal::{Activity, Interrupt};
use crate::{command, script};

/// Whether the shell goes on after a piece of input.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Flow {
    Continue,
    /// Leave with this status. Zero still gives a failure if anything failed before.
    Exit(u8),
}

impl Flow {
    pub fn then(self, next: impl FnOnce() -> Flow) -> Flow {
        if self == Flow::Continue { next() } else { self }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Access {
    ReadWrite,
    ReadOnly,
}

/// The switches that dot commands turn on and off.
#[derive(Debug, Default)]
pub struct Switches {
    pub bail: bool,
    pub changes: bool,
    pub echo: bool,
    pub timer: bool,
}

pub struct Shell {
    pub connection: Connection,
    pub output: Output,
    pub style: Style,
    pub switches: Switches,
    pub interrupt: Interrupt,
    /// How many scripts are being read, one inside another.
    pub script_depth: usize,
    /// Standard input carries the commands, so it cannot carry data as well.
    pub input_is_script: bool,
    /// Something has failed, so the exit status will say so.
    pub failed: bool,
    pub activity: Activity,
}

impl Shell {
    pub fn start(options: &Options) -> Result<Self> {
        let access = if options.readonly { Access::ReadOnly } else { Access::ReadWrite };
        Ok(Self {
            connection: connect(options.file.as_deref(), access)?,
            output: Output::new(),
            style: Style::from_options(options),
            switches: Switches { bail: options.bail, echo: options.echo, ..Switches::default() },
            interrupt: Interrupt::default(),
            script_depth: 0,
            input_is_script: false,
            failed: false,
            activity: Activity::new(),
        })
    }

    /// Closes the database and opens another. If that fails, the shell is left on an empty one in memory.
    pub fn open(&mut self, path: Option<&Path>, access: Access) -> Result<()> {
        disconnect(std::mem::replace(&mut self.connection, Connection::open_in_memory()?))?;
        self.connection = connect(path, access)?;
        self.interrupt.aim_at(&self.connection);
        Ok(())
    }

    pub fn close(self, flow: Flow) -> Result<ExitCode> {
        disconnect(self.connection)?;
        Ok(match flow {
            Flow::Exit(status @ 1..) => status.into(),
            _ => u8::from(self.failed).into(),
        })
    }

    pub fn stop_if_failed(&self) -> Flow {
        if self.failed { Flow::Exit(1) } else { Flow::Continue }
    }

    /// Runs an argument, or what was typed at one prompt.
    pub fn run_entry(&mut self, text: &str) -> Flow {
        script::run(self, text.as_bytes(), diagnostic::Source::Entry)
            .unwrap_or_else(|error| self.fail(&error, None))
    }

    pub fn run_command(&mut self, line: &str, place: Place<'_>) -> Flow {
        let outcome = self.in_turn(line, |shell| command::run(shell, line));
        outcome.unwrap_or_else(|error| self.fail(&error, Some(place.describe())))
    }

    /// Runs the statements of `sql`, up to the first that fails.
    pub fn run_sql(&mut self, sql: &str, place: Place<'_>) -> Flow {
        let mut current = sql;
        let outcome = self.in_turn(sql, |shell| {
            pleach::split_statements(sql).try_for_each(|statement| {
                current = statement;
                shell.run_statement(statement)
            })
        });
        outcome.map(|()| Flow::Continue).unwrap_or_else(|error| {
            let offset = error.downcast_ref::<pleach::Error>().and_then(pleach::Error::offset);
            let start = current.as_ptr().addr() - sql.as_ptr().addr();
            let location = offset.map_or_else(
                || place.after(&sql[..start]).describe(),
                |at| place.point_at(sql, start + at),
            );
            self.fail(&error, Some(location))
        })
    }

    /// What every piece of input has in common: the echo, and the end of a `.once`.
    fn in_turn<T>(&mut self, text: &str, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.switches.echo {
            writeln!(self.output, "{}", text.trim_end())?;
        }
        let outcome = work(self);
        let flushed = self.output.end_turn();
        outcome.and_then(|value| Ok(flushed.map(|()| value)?))
    }

    fn run_statement(&mut self, sql: &str) -> Result<()> {
        let started = Instant::now();
        let mut statement = self.connection.prepare(sql)?;
        output::print(&mut statement, &self.style, &mut self.output, self.activity.begin())?;
        if self.switches.changes {
            let (last, total) = (self.connection.changes(), self.connection.total_changes());
            writeln!(self.output, "changes: {last}   total_changes: {total}")?;
        }
        if self.switches.timer {
            // On the screen, as sqlite3 has it, so that it never lands in an exported file.
            self.output.flush()?;
            writeln!(io::stdout(), "Run Time: real {:.6}", started.elapsed().as_secs_f64())?;
        }
        Ok(())
    }

    fn fail(&mut self, error: &anyhow::Error, location: Option<diagnostic::Location>) -> Flow {
        if error
            .downcast_ref::<io::Error>()
            .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
        {
            // The reader has all it wants, as after `| head`.
            return Flow::Exit(0);
        }
        diagnostic::report(error, location.unwrap_or_default());
        self.failed = true;
        if self.switches.bail && (self.script_depth > 0 || !self.interrupt.is_listening()) {
            Flow::Exit(1)
        } else {
            Flow::Continue
        }
    }
}

fn connect(path: Option<&Path>, access: Access) -> Result<Connection> {
    let Some(path) = path else { return Ok(Connection::open_in_memory()?) };
    match access {
        Access::ReadWrite => Connection::open(path),
        Access::ReadOnly => Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY),
    }
    .map_err(|error| match error.to_string() {
        named if named.contains(&*path.to_string_lossy()) => anyhow::Error::new(error),
        _ => anyhow::Error::new(error).context(format!("cannot open {}", path.display())),
    })
}

fn disconnect(connection: Connection) -> Result<()> {
    connection.close().map_err(|(_, error)| error).context("cannot close the database")
}
