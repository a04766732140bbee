//! The dot commands: one table that dispatch, `.help` and completion all read.

pub mod catalog;
mod dump;
mod settings;
mod shape;
mod words;

use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};

use crate::output::Duration;
use crate::shell::{Access, Flow, Shell, Switches};
use crate::{diagnostic, import, script};

/// Returned by a command whose arguments make no sense. The user is then shown its usage.
#[derive(Debug)]
pub struct Usage;

impl std::fmt::Display for Usage {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("wrong arguments")
    }
}

enum Action {
    Run(fn(&mut Shell, &[&str]) -> Result<()>),
    /// A command that may end the shell.
    Steer(fn(&mut Shell, &[&str]) -> Result<Flow>),
    Switch(fn(&mut Switches) -> &mut bool),
}

struct Command {
    name: &'static str,
    arguments: &'static str,
    purpose: &'static str,
    action: Action,
}

const fn command(
    name: &'static str,
    arguments: &'static str,
    purpose: &'static str,
    action: Action,
) -> Command {
    Command { name, arguments, purpose, action }
}

use Action::{Run, Steer, Switch};

const COMMANDS: &[Command] = &[
    command("backup", "FILE", "Copy the database to FILE, replacing what it holds", Run(backup)),
    command("bail", "on|off", "Stop at the first error", Switch(|switches| &mut switches.bail)),
    command(
        "changes",
        "on|off",
        "Show how many rows each statement changed",
        Switch(|switches| &mut switches.changes),
    ),
    command("dump", "[OPTIONS] [PATTERN]...", "Print the database as SQL", Run(dump::run)),
    command(
        "echo",
        "on|off",
        "Print each command before running it",
        Switch(|switches| &mut switches.echo),
    ),
    command("exit", "[STATUS]", "Leave the shell", Steer(exit)),
    command("headers", "on|off", "Print column names", Run(settings::headers)),
    command("help", "[COMMAND]", "List the commands, or explain one", Run(help)),
    command(
        "import",
        "[OPTIONS] FILE TABLE",
        "Load a CSV file, or - for standard input",
        Run(import::run),
    ),
    command("indexes", "[TABLE]", "List the indexes", Run(catalog::indexes)),
    command(
        "maxrows",
        "N",
        "Show this many rows of a long result in auto mode",
        Run(settings::max_rows),
    ),
    command("mode", "[MODE [TABLE]]", "Choose how rows are printed", Run(settings::mode)),
    command("nullvalue", "TEXT", "Print this for NULL", Run(settings::null_value)),
    command("once", "FILE", "Send the next result to a file", Run(once)),
    command("open", "[--readonly] [FILE]", "Close the database and open another", Run(open)),
    command("output", "[FILE]", "Send results to a file, or back to the screen", Run(output)),
    command("print", "TEXT...", "Print the text", Run(print)),
    command("quit", "", "Leave the shell", Steer(exit)),
    command("read", "FILE", "Run a script", Steer(read)),
    command("schema", "[PATTERN]", "Show the CREATE statements", Run(catalog::schema)),
    command(
        "separator",
        "COLUMN [ROW]",
        "Print these between columns and rows",
        Run(settings::separator),
    ),
    command(
        "shape",
        "NAME",
        "Draw a tree's leaf size, depth and heat along its keys",
        Run(shape::run),
    ),
    command("tables", "[PATTERN]", "List the tables and views", Run(catalog::tables)),
    command("timeout", "MILLISECONDS", "Wait this long for another writer", Run(settings::timeout)),
    command(
        "timer",
        "on|off",
        "Show how long each statement takes",
        Switch(|switches| &mut switches.timer),
    ),
    command(
        "width",
        "N...",
        "Set column widths; a negative one aligns right",
        Run(settings::widths),
    ),
];

pub fn names() -> impl Iterator<Item = &'static str> {
    COMMANDS.iter().map(|command| command.name)
}

/// Whether `line` is a command that names a file.
pub fn takes_path(line: &str) -> bool {
    let name = line.strip_prefix('.').and_then(|rest| rest.split_whitespace().next());
    name.and_then(|name| find(name).ok()).is_some_and(|command| command.arguments.contains("FILE"))
}

pub fn run(shell: &mut Shell, line: &str) -> Result<Flow> {
    let words = words::split(line.trim_start_matches('.'))?;
    let words: Vec<&str> = words.iter().map(String::as_str).collect();
    let Some((name, arguments)) = words.split_first() else { return Ok(Flow::Continue) };
    let command = find(name)?;
    let outcome = match command.action {
        Run(run) => run(shell, arguments).map(|()| Flow::Continue),
        Steer(run) => run(shell, arguments),
        Switch(switch) => settings::on_or_off(arguments).map(|on| {
            *switch(&mut shell.switches) = on;
            Flow::Continue
        }),
    };
    outcome.map_err(|error| {
        if error.is::<Usage>() {
            anyhow!("usage: .{} {}", command.name, command.arguments)
        } else {
            error
        }
    })
}

/// A command by its name, or by any start of it that no other has.
fn find(name: &str) -> Result<&'static Command> {
    let name = if name == "indices" { "indexes" } else { name };
    match COMMANDS.iter().filter(|command| command.name.starts_with(name)).collect::<Vec<_>>()[..] {
        [command] => Ok(command),
        [first, second, ..] => bail!(".{name} could be .{} or .{}", first.name, second.name),
        [] => bail!(
            "no such command: .{name}{}; .help lists them",
            diagnostic::suggestion(name, names())
        ),
    }
}

fn help(shell: &mut Shell, arguments: &[&str]) -> Result<()> {
    let commands = match arguments {
        [] => COMMANDS,
        [name] => std::slice::from_ref(find(name.trim_start_matches('.'))?),
        _ => bail!(Usage),
    };
    for Command { name, arguments, purpose, .. } in commands {
        writeln!(shell.output, "{:<30} {purpose}", format!(".{name} {arguments}"))?;
    }
    let details = match commands {
        [Command { name: "import", .. }] => import::options_help(),
        [Command { name: "dump", .. }] => dump::OPTIONS_HELP.to_owned(),
        [Command { name: "mode", .. }] => {
            format!("  MODE is one of: {}\n", settings::mode_names().join(" "))
        }
        _ => String::new(),
    };
    Ok(shell.output.write_all(details.as_bytes())?)
}

fn exit(_: &mut Shell, arguments: &[&str]) -> Result<Flow> {
    match arguments {
        [] => Ok(Flow::Exit(0)),
        [status] => Ok(Flow::Exit(status.parse().context(Usage)?)),
        _ => bail!(Usage),
    }
}

fn print(shell: &mut Shell, arguments: &[&str]) -> Result<()> {
    Ok(writeln!(shell.output, "{}", arguments.join(" "))?)
}

/// The one argument of a command that takes a file.
fn path<'a>(arguments: &[&'a str]) -> Result<&'a Path> {
    match arguments {
        [pipe, ..] if pipe.starts_with('|') => {
            bail!("pipes to and from commands are not supported: name a file")
        }
        [option, ..] if option.starts_with('-') => bail!("the option {option} is not supported"),
        [path] => Ok(Path::new(*path)),
        _ => bail!(Usage),
    }
}

fn read(shell: &mut Shell, arguments: &[&str]) -> Result<Flow> {
    script::run_file(shell, path(arguments)?)
}

fn backup(shell: &mut Shell, arguments: &[&str]) -> Result<()> {
    Ok(shell.connection.backup(path(arguments.strip_prefix(&["main"]).unwrap_or(arguments))?)?)
}

fn open(shell: &mut Shell, arguments: &[&str]) -> Result<()> {
    match arguments {
        [] => shell.open(None, Access::ReadWrite),
        ["--readonly" | "-readonly", rest @ ..] => shell.open(Some(path(rest)?), Access::ReadOnly),
        _ => shell.open(Some(path(arguments)?), Access::ReadWrite),
    }
}

fn once(shell: &mut Shell, arguments: &[&str]) -> Result<()> {
    shell.output.redirect(path(arguments)?, Duration::NextTurn)
}

fn output(shell: &mut Shell, arguments: &[&str]) -> Result<()> {
    match arguments {
        [] | ["stdout"] => Ok(shell.output.restore()?),
        _ => shell.output.redirect(path(arguments)?, Duration::UntilChanged),
    }
}
