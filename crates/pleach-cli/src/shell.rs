//! The read-eval loop's state, and the running of its input: scripts, SQL and dot commands.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;
use std::process::ExitCode;
use std::rc::Rc;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use pleach::Connection;

use crate::command::{self, CommandContext, Directive};
use crate::database::{CannotOpen, LazyDatabase, OpenMode};
use crate::diagnostic::{self, InputLine, Origin};
use crate::file_tables::FileTables;
use crate::flow::{CUT_SHORT, ShellFlow};
use crate::foreign_keys::{self, CannotSpool, Enforcement, SqlRunner};
use crate::options::{CommandLine, FlagStep};
use crate::output::{self, RowStyle, Sink};
use crate::safety::{SqlGuard, Unsafe};
use crate::script::{self, InputSql, Interpreter};
use crate::settings::{ParameterValues, Switches};
use crate::terminal::{Activity, CtrlC, Piped};
use crate::{program, statistics};

/// Scripts may `.read` one another this deep. More is a script that reads itself.
const MAX_DEPTH: usize = 25;

pub struct Shell {
    pub database: LazyDatabase,
    /// Some SQL or command has been given.
    was_used: bool,
    output: Sink,
    style: RowStyle,
    parameters: ParameterValues,
    switches: Switches,
    file_tables: FileTables,
    foreign_keys: Enforcement,
    /// A script is running, and has not yet been told that foreign key actions change its rows.
    may_warn_of_actions: bool,
    pub interrupt: CtrlC,
    /// How many scripts are being read, one inside another.
    script_depth: usize,
    /// Standard input carries the commands, so it cannot carry data as well.
    input_is_script: bool,
    output_is_closed: Rc<Cell<bool>>,
    /// Something has failed, so the exit status will say so.
    pub failed: bool,
    activity: Activity,
}

impl Shell {
    pub fn start(options: &CommandLine) -> Result<Self> {
        let access = if options.readonly { OpenMode::ReadOnly } else { OpenMode::ReadWrite };
        Ok(Self {
            database: LazyDatabase::new(
                options.file.clone(),
                access,
                options.safe.then(SqlGuard::default),
            )?,
            was_used: false,
            output: Sink::new(),
            style: RowStyle::default(),
            parameters: ParameterValues::default(),
            switches: Switches {
                bail: options.bail,
                echo: options.echo,
                stats: options.stats,
                ..Switches::default()
            },
            file_tables: FileTables::default(),
            foreign_keys: Enforcement::default(),
            may_warn_of_actions: false,
            interrupt: CtrlC::default(),
            script_depth: 0,
            input_is_script: false,
            output_is_closed: Rc::default(),
            failed: false,
            activity: Activity::new(),
        })
    }

    pub fn connect(&mut self) -> Result<()> {
        self.database.connect(&self.interrupt)
    }

    pub fn close(mut self, flow: ShellFlow) -> Result<ExitCode> {
        if !self.was_used && !self.interrupt.is_listening() {
            self.connect()?;
        }
        if let Err(error) = self.output.restore() {
            self.fail(&error.into(), None);
        }
        self.database.close()?;
        Ok(match flow {
            ShellFlow::Exit(status @ 1..) => status.into(),
            _ => u8::from(self.failed).into(),
        })
    }

    /// As in `sqlite3`, an argument that fails ends the run.
    pub fn run_argument(&mut self, text: &str) -> ShellFlow {
        let failed_before = std::mem::take(&mut self.failed);
        let flow = self.run_entry(text);
        let flow =
            if self.failed && flow == ShellFlow::Continue { ShellFlow::Exit(1) } else { flow };
        self.failed |= failed_before;
        flow
    }

    pub fn take_step(&mut self, step: &FlagStep) -> ShellFlow {
        match step {
            FlagStep::Run(text) => return self.run_entry(text),
            FlagStep::Mode(mode) => self.style.set_mode_by_flag(*mode),
            FlagStep::Headers(shown) => self.style.headers = Some(*shown),
            FlagStep::Separator(text) => self.style.set_separator(text),
            FlagStep::Newline(text) => self.style.row_separator.clone_from(text),
            FlagStep::Null(text) => self.style.null = Some(text.clone()),
        }
        ShellFlow::Continue
    }

    /// Runs an argument, or what was typed at one prompt.
    pub fn run_entry(&mut self, text: &str) -> ShellFlow {
        script::run(self, text.as_bytes(), Origin::Entry)
            .unwrap_or_else(|error| self.fail(&error, None))
    }

    pub fn run_file(&mut self, path: &Path) -> Result<ShellFlow> {
        let failure = || format!("cannot read {}", path.display());
        let file = File::open(path).with_context(failure)?;
        self.run_script(file, Origin::File(path)).with_context(failure)
    }

    pub fn run_standard_input(&mut self) -> Result<ShellFlow> {
        self.input_is_script = true;
        let input = Piped(self.output_is_closed.clone());
        self.run_script(input, Origin::StandardInput).context("cannot read standard input")
    }

    fn run_script(&mut self, input: impl Read, source: Origin<'_>) -> Result<ShellFlow> {
        ensure!(self.script_depth < MAX_DEPTH, "scripts are nested more than {MAX_DEPTH} deep");
        let input = script::decoded(input)?;
        self.may_warn_of_actions |= self.script_depth == 0;
        self.script_depth += 1;
        let flow = script::run(self, input, source);
        let settled = if self.script_depth == 1 {
            foreign_keys::end_script(self)
        } else {
            ShellFlow::Continue
        };
        self.script_depth -= 1;
        self.may_warn_of_actions &= self.script_depth > 0;
        flow.map(|flow| if flow == ShellFlow::Continue { settled } else { flow })
    }

    /// Runs a dot command, and does what it asks for.
    fn dispatch(&mut self, line: &str) -> Result<ShellFlow> {
        let context = CommandContext {
            database: &mut self.database,
            output: &mut self.output,
            style: &mut self.style,
            switches: &mut self.switches,
            parameters: &mut self.parameters,
            interrupt: &self.interrupt,
            activity: &self.activity,
            input_is_script: self.input_is_script,
        };
        match command::run(context, line)? {
            None => Ok(ShellFlow::Continue),
            Some(Directive::Exit(status)) => Ok(ShellFlow::Exit(status)),
            Some(Directive::ReadFile(path)) => self.run_file(&path),
            Some(Directive::ReadOutputOf(line)) => {
                self.run_script(program::output_of(&line)?, Origin::File(Path::new(&line)))
            }
            Some(Directive::Open { path, access, is_new }) => {
                self.foreign_keys = Enforcement::default();
                self.database.switch_to(path, access)?;
                self.connect()?;
                if is_new {
                    self.database.empty()?;
                }
                Ok(ShellFlow::Continue)
            }
        }
    }

    fn run_statements(&mut self, sql: &str, place: InputLine<'_>) -> ShellFlow {
        // The latest statement, with its offset and its place.
        let (mut current, mut start, mut here) = (sql, 0, place);
        let outcome = self.in_turn(sql, |shell| {
            shell.connect()?;
            for (number, text) in pleach::split_statements(sql).enumerate() {
                let offset = text.as_ptr().addr() - sql.as_ptr().addr();
                (current, start, here) = (text, offset, here.after(&sql[start..offset]));
                let statement = InputSql { sql: text, place: here, is_first: number == 0 };
                foreign_keys::run_postponed(shell, statement).unwrap_or_else(|| {
                    shell.run_statement(statement).or_else(|error| {
                        foreign_keys::postpone(shell, statement, &sql[start..], error)
                    })
                })?;
            }
            if shell.switches.changes {
                let (last, total) =
                    (shell.connection().changes(), shell.connection().total_changes());
                writeln!(shell.output, "changes: {last}   total_changes: {total}")?;
            }
            Ok(())
        });
        outcome.map(|()| ShellFlow::Continue).unwrap_or_else(|error| {
            let offset = error.downcast_ref::<pleach::Error>().and_then(pleach::Error::offset);
            let location =
                offset.map_or_else(|| here.describe(), |at| place.point_at(sql, start + at));
            match self.fail(&error, Some(location)) {
                ShellFlow::OutputClosed if !script::is_blank(&sql[start + current.len()..]) => {
                    CUT_SHORT
                }
                flow => flow,
            }
        })
    }

    /// Runs `work` with what all pieces of input share: the echo before it, and the end of a `.once` after it.
    fn in_turn<T>(&mut self, text: &str, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.was_used = true;
        if self.switches.echo {
            writeln!(self.output, "{}", text.trim())?;
        }
        let outcome = work(self);
        let refusal = self.database.guard.as_ref().and_then(SqlGuard::refusal);
        let outcome = refusal.map_or(outcome, |refusal| Err(refusal.into()));
        let flushed = self.output.end_turn();
        outcome.and_then(|value| Ok(flushed.map(|()| value)?))
    }
}

impl Interpreter for Shell {
    fn run_command(&mut self, line: &str, place: InputLine<'_>) -> ShellFlow {
        // The parents may be in another script.
        let reads = line.starts_with(".read ");
        let settled = if reads { ShellFlow::Continue } else { foreign_keys::settle(self, None) };
        settled.then(|| {
            let outcome = self.in_turn(line, |shell| shell.dispatch(line));
            outcome.unwrap_or_else(|error| self.fail(&error, Some(place.describe())))
        })
    }

    fn run_sql(&mut self, sql: &str, place: InputLine<'_>) -> ShellFlow {
        foreign_keys::settle(self, Some(sql)).then(|| self.run_statements(sql, place))
    }

    fn skip(&mut self, line: &str) -> ShellFlow {
        if !self.switches.echo {
            return ShellFlow::Continue;
        }
        let echoed = writeln!(self.output, "{line}").and_then(|()| self.output.flush());
        echoed.map_or_else(|error| self.fail(&error.into(), None), |()| ShellFlow::Continue)
    }

    fn is_interrupted(&self) -> bool {
        self.interrupt.is_raised()
    }
}

impl SqlRunner for Shell {
    fn connection(&self) -> &Connection {
        &self.database.connection
    }

    fn enforcement(&mut self) -> &mut Enforcement {
        &mut self.foreign_keys
    }

    fn is_in_script(&self) -> bool {
        self.script_depth > 0
    }

    fn run_statement(&mut self, InputSql { sql, place, .. }: InputSql<'_>) -> Result<()> {
        let connection = &self.database.connection;
        let (started, actions) = (Instant::now(), connection.action_changes());
        let (_modules, mut statement) =
            self.file_tables.prepare(connection, sql, &self.interrupt, self.database.is_safe())?;
        if self.switches.plans && statement.is_explain() == 0 {
            let mut plan = connection.prepare(&format!("EXPLAIN QUERY PLAN {sql}"))?;
            self.parameters.bind(&mut plan)?;
            let busy = self.activity.begin(connection);
            output::print(&mut plan, &self.style, &mut self.output, busy)?;
        }
        self.parameters.bind(&mut statement)?;
        let busy = self.activity.begin(connection);
        output::print(&mut statement, &self.style, &mut self.output, busy)?;
        if let Some(warning) =
            self.foreign_keys.observe(connection, sql, actions, &mut self.may_warn_of_actions)
        {
            diagnostic::warn(&warning, place.describe());
        }
        // These go to the screen, so that they never land in an exported file.
        if self.switches.stats {
            self.output.flush()?;
            statistics::write_of_statement(&mut io::stdout(), &statement)?;
            statistics::write_of_process(&mut io::stdout())?;
        }
        if self.switches.timer {
            self.output.flush()?;
            writeln!(io::stdout(), "Run Time: real {:.6}", started.elapsed().as_secs_f64())?;
        }
        Ok(())
    }

    fn fail(
        &mut self,
        error: &anyhow::Error,
        location: Option<diagnostic::ErrorSite>,
    ) -> ShellFlow {
        if error
            .downcast_ref::<io::Error>()
            .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
        {
            self.output_is_closed.set(true);
            return ShellFlow::OutputClosed;
        }
        diagnostic::report(error, location.unwrap_or_default());
        self.failed = true;
        // Without its database or its earlier statements, the rest of a script could only fail in the same way.
        let ends_script = self.switches.bail
            || error.is::<CannotOpen>()
            || error.is::<CannotSpool>()
            || error.is::<Unsafe>();
        if ends_script && (self.script_depth > 0 || !self.interrupt.is_listening()) {
            ShellFlow::Exit(1)
        } else {
            ShellFlow::Continue
        }
    }
}
