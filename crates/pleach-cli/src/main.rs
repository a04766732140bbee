//! The `pleach` shell.
//!
//! Start reading at `shell`. Each module imports only from the rows below its own.
//!
//! | Modules | Job |
//! | --- | --- |
//! | `prompt` | Reads entries from a terminal. |
//! | `shell` | The read-eval loop: runs SQL, dot commands and the scripts that they name. |
//! | `command`, `foreign_keys`, `options` | Dot commands; postponed checks of foreign keys; the command line. |
//! | `import`, `file_tables`, `script` | Loads data files; queries them in place; cuts a script into SQL and commands. |
//! | `database` | Opens the database, and gives it the shell's functions. |
//! | `conversion`, `functions`, `safety`, `statistics` | `--convert`; `readfile` and its kin; `-safe`; `.stats`. |
//! | `program`, `schema`, `settings`, `output`, `diagnostic` | What commands work on, and where rows and errors go. |
//! | `terminal`, `flow`, `literal`, `unsupported` | Small parts that import no other. |

#![deny(unsafe_code)]

mod command;
mod conversion;
mod database;
mod diagnostic;
mod extensions;
mod file_tables;
mod flow;
mod foreign_keys;
mod functions;
mod import;
mod literal;
mod options;
mod output;
mod program;
mod prompt;
mod safety;
mod schema;
mod script;
mod settings;
mod shell;
mod statistics;
mod terminal;
mod unsupported;

use std::io::{self, IsTerminal};
use std::process::ExitCode;

use anyhow::Result;
use pleach_slt::{KnownFailures, Storage, Suite};

use flow::{CUT_SHORT, ShellFlow};
use options::CommandLine;
use shell::Shell;

fn main() -> ExitCode {
    let options = CommandLine::from_arguments();
    let outcome = match &options.convert[..] {
        [from, to] => conversion::run(from, to).map(|()| ExitCode::SUCCESS),
        _ if options.test.is_empty() => run_shell(&options),
        _ => run_tests(&options),
    };
    outcome.unwrap_or_else(|error| {
        diagnostic::report(&error, diagnostic::ErrorSite::default());
        ExitCode::FAILURE
    })
}

fn run_shell(options: &CommandLine) -> Result<ExitCode> {
    let mut shell = Shell::start(options)?;
    let flow = feed(&mut shell, options);
    let status = shell.close(flow.as_ref().map_or(ShellFlow::Continue, |flow| *flow))?;
    flow.map(|_| status)
}

fn feed(shell: &mut Shell, options: &CommandLine) -> Result<ShellFlow> {
    let mut flow =
        options.init_file().map_or(Ok(ShellFlow::Continue), |path| shell.run_file(&path))?;
    for step in &options.steps {
        flow = flow.then(|| shell.take_step(step));
    }
    if !options.commands.is_empty() {
        for text in &options.commands {
            flow = flow.then(|| shell.run_argument(text));
        }
        return Ok(flow);
    }
    match flow {
        ShellFlow::Exit(_) => Ok(flow),
        ShellFlow::OutputClosed => Ok(CUT_SHORT),
        ShellFlow::Continue if io::stdin().is_terminal() && !options.batch => prompt::run(shell),
        ShellFlow::Continue => shell.run_standard_input(),
    }
}

fn run_tests(options: &CommandLine) -> Result<ExitCode> {
    let suite = Suite {
        storage: match options {
            CommandLine { in_columns: true, .. } => Storage::Columns,
            CommandLine { switching: true, .. } => Storage::Switching,
            CommandLine { on_file: true, .. } => Storage::File,
            _ => Storage::Memory,
        },
        known_failures: options
            .known_failures
            .as_deref()
            .map(KnownFailures::read)
            .transpose()?
            .unwrap_or_default(),
    };
    let mut report = io::stdout();
    let summary = suite.run(&options.test, &mut report)?;
    io::Write::write_all(&mut report, format!("{summary}\n").as_bytes())?;
    Ok(if summary.failed == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
