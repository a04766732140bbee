//! The dot commands: one table that dispatch, `.help` and completion all read.

mod catalog;
mod dump;
mod dump_plan;
mod dump_search;
mod expert;
mod files;
mod indent;
mod map;
mod parameters;
mod recover;
mod settings;
mod shape;
mod words;

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, bail};
use pleach::Connection;

use crate::database::{LazyDatabase, OpenMode};
use crate::import::{self, Importer};
use crate::output::{RowStyle, Sink};
use crate::safety::Unsafe;
use crate::settings::{ParameterValues, Switches};
use crate::terminal::{Activity, CtrlC};
use crate::{diagnostic, unsupported};
use words::Bare;

/// Returned by a command whose arguments make no sense. The user is then shown its usage.
#[derive(Debug, thiserror::Error)]
#[error("wrong arguments")]
pub struct UsageError;

/// The parts of the shell that some command uses. The table gives each command only its own.
pub struct CommandContext<'a> {
    pub database: &'a mut LazyDatabase,
    pub output: &'a mut Sink,
    pub style: &'a mut RowStyle,
    pub switches: &'a mut Switches,
    pub parameters: &'a mut ParameterValues,
    pub interrupt: &'a CtrlC,
    pub activity: &'a Activity,
    pub input_is_script: bool,
}

/// What a command asks of the read-eval loop that ran it.
pub enum Directive {
    Exit(u8),
    ReadFile(PathBuf),
    /// Run what this command line prints as a script.
    ReadOutputOf(String),
    Open {
        path: Option<PathBuf>,
        access: OpenMode,
        is_new: bool,
    },
}

/// A command's function, by what it is given besides its arguments.
enum CommandAction {
    Switch(fn(&mut Switches) -> &mut bool),
    SetStyle(fn(&mut RowStyle, &[&str]) -> Result<()>),
    Print(fn(&mut Sink, &[&str]) -> Result<()>),
    Ask(fn(&[&str]) -> Result<Directive>),
    /// The database is opened first.
    Query(fn(&Connection, &mut Sink, &[&str]) -> Result<()>),
    /// Any other parts of the context. The database is opened first.
    Online(fn(CommandContext<'_>, &[&str]) -> Result<()>),
    /// Any other parts of the context. The database is left unopened.
    Offline(fn(CommandContext<'_>, &[&str]) -> Result<()>),
}

struct Command {
    name: &'static str,
    arguments: &'static str,
    purpose: &'static str,
    action: CommandAction,
}

const fn command(
    name: &'static str,
    arguments: &'static str,
    purpose: &'static str,
    action: CommandAction,
) -> Command {
    Command { name, arguments, purpose, action }
}

use CommandAction::{Ask, Offline, Online, Print, Query, SetStyle, Switch};

#[rustfmt::skip]
const COMMANDS: &[Command] = &[
    command("backup", "[DB] FILE", "Copy the database to FILE, replacing what it holds",
        Online(|it, words| files::backup(&it.database.connection, it.activity, words))),
    command("bail", "on|off", "Stop at the first error", Switch(|it| &mut it.bail)),
    command("cd", "FOLDER", "Change the working folder", Query(files::change_folder)),
    command("changes", "on|off", "Show how many rows each statement changed", Switch(|it| &mut it.changes)),
    command("databases", "", "List the databases and their files", Query(files::databases)),
    command("dump", "[OPTIONS] [PATTERN]...", "Print the database as SQL", Query(dump::run)),
    command("echo", "on|off", "Print each command before running it", Switch(|it| &mut it.echo)),
    command("eqp", "on|off", "Show each statement's plan before its rows", Switch(|it| &mut it.plans)),
    command("exit", "[STATUS]", "Leave the shell", Ask(exit)),
    command("expert", "", "Show the CREATE INDEX statements of the indexes that have built themselves", Query(expert::run)),
    command("fullschema", "[--indent]", "Show the CREATE statements and any statistics of SQLite's", Query(catalog::full_schema)),
    command("headers", "on|off", "Print column names", SetStyle(settings::headers)),
    command("help", "[COMMAND]", "List the commands, or explain one", Print(help)),
    command("import", "[OPTIONS] FILE TABLE", "Load a CSV, JSON or Parquet file, or - for standard input", Online(import)),
    command("indexes", "[TABLE]", "List the indexes", Query(catalog::indexes)),
    command("load", "FILE [ENTRY]", "Load an extension of SQLite's",
        Online(|it, words| files::load(&it.database.connection, words))),
    command("maxrows", "N", "Show this many rows of a long result in auto mode", SetStyle(settings::max_rows)),
    command("mode", "[MODE] [OPTIONS]", "Choose how rows are printed",
        Offline(|it, words| settings::mode(it.style, it.output, words))),
    command("nullvalue", "TEXT", "Print this for NULL", SetStyle(settings::null_value)),
    command("once", "[--bom] FILE", "Send the next result to a file, or to |COMMAND", Print(files::once)),
    command("open", "[--new|--readonly] [FILE]", "Close the database and open another", Ask(files::open)),
    command("output", "[--bom] [FILE]", "Send results to a file, or back to the screen", Print(files::output)),
    command("parameter", "ACTION [NAME [VALUE]]", "Set, unset, list or clear the values of parameters",
        Online(|it, words| parameters::run(it.parameters, &it.database.connection, it.output, words))),
    command("print", "TEXT...", "Print the text", Print(print)),
    command("quit", "", "Leave the shell", Ask(exit)),
    command("read", "FILE", "Run a script", Ask(files::read)),
    command("recover", "[FILE]", "Print what is left of a damaged database as SQL",
        Offline(|it, words| recover::run(it.database.path.as_deref(), it.interrupt, it.output, words))),
    command("restore", "[DB] FILE", "Replace the database by a copy of FILE",
        Online(|it, words| files::restore(&it.database.connection, it.activity, words))),
    command("schema", "[--indent] [--nosys] [PATTERN]", "Show the CREATE statements", Query(catalog::schema)),
    command("separator", "COLUMN [ROW]", "Print these between columns and rows", SetStyle(settings::separator)),
    command("shape", "NAME", "Draw a tree's leaf size, depth and heat along its keys", Query(shape::run)),
    command("show", "", "Show the settings", Offline(settings::show)),
    command("stats", "[on|off]", "Show counts of work after each statement, or those of the process now",
        Offline(|it, words| settings::stats(it.switches, it.output, words))),
    command("system", "COMMAND...", "Run a command of the operating system", Print(files::system)),
    command("tables", "[PATTERN]", "List the tables and views", Query(catalog::tables)),
    command("timeout", "MILLISECONDS", "Wait this long for another writer", Query(settings::timeout)),
    command("timer", "on|off", "Show how long each statement takes", Switch(|it| &mut it.timer)),
    command("version", "", "Show the version", Print(version)),
    command("width", "N...", "Set column widths; a negative one aligns right", SetStyle(settings::widths)),
];

/// Other names, and the short ones that several commands start with but `sqlite3` gives to one.
const ALIASES: &[(&str, &str)] = &[
    ("d", "dump"),
    ("ex", "exit"),
    ("h", "headers"),
    ("he", "headers"),
    ("i", "indexes"),
    ("indices", "indexes"),
    ("m", "mode"),
    ("o", "output"),
    ("p", "print"),
    ("re", "read"),
    ("s", "schema"),
    ("save", "backup"),
    ("sh", "shape"),
    ("shell", "system"),
    ("t", "tables"),
];

impl Command {
    fn takes_path(&self) -> bool {
        ["FILE", "FOLDER"].iter().any(|word| self.arguments.contains(word))
    }

    /// Whether it reaches no other file or program, with these arguments.
    fn is_safe(&self, arguments: &[&str]) -> bool {
        match self.name {
            "open" => matches!(arguments, [] | [":memory:"]),
            "recover" => arguments.is_empty(),
            name => name != "system" && !self.takes_path(),
        }
    }
}

pub fn names() -> impl Iterator<Item = &'static str> {
    COMMANDS.iter().map(|command| command.name)
}

/// Whether `line` is a command that names a file.
pub fn takes_path(line: &str) -> bool {
    let name = line.strip_prefix('.').and_then(|rest| rest.split_whitespace().next());
    name.and_then(|name| find(name).ok()).is_some_and(Command::takes_path)
}

pub fn run(context: CommandContext<'_>, line: &str) -> Result<Option<Directive>> {
    let bare = if takes_path(line) { Bare::Literal } else { Bare::Escape };
    let words = words::split(line.trim_start_matches('.'), bare)?;
    let words: Vec<&str> = words.iter().map(String::as_str).collect();
    let Some((name, arguments)) = words.split_first() else { return Ok(None) };
    let command = find(name)?;
    if context.database.is_safe() && !command.is_safe(arguments) {
        bail!(Unsafe(format!(".{}", command.name)));
    }
    if matches!(command.action, Query(_) | Online(_)) {
        context.database.connect(context.interrupt)?;
    }
    let mut request = None;
    let outcome = match command.action {
        Switch(switch) => settings::on_or_off(arguments).map(|on| *switch(context.switches) = on),
        SetStyle(run) => run(context.style, arguments),
        Print(run) => run(context.output, arguments),
        Ask(run) => run(arguments).map(|asked| request = Some(asked)),
        Query(run) => run(&context.database.connection, context.output, arguments),
        Online(run) | Offline(run) => run(context, arguments),
    };
    outcome.map(|()| request).map_err(|error| {
        if error.is::<UsageError>() {
            anyhow!("usage: .{} {}", command.name, command.arguments)
        } else {
            error
        }
    })
}

/// A command by its name, or by any start of it that no other has.
fn find(name: &str) -> Result<&'static Command> {
    let name = ALIASES.iter().find(|(alias, _)| *alias == name).map_or(name, |(_, meant)| meant);
    match COMMANDS.iter().filter(|command| command.name.starts_with(name)).collect::<Vec<_>>()[..] {
        [command] => Ok(command),
        [first, second, ..] => bail!(".{name} could be .{} or .{}", first.name, second.name),
        [] if unsupported::is_command(name) => bail!(".{name} of sqlite3 is not supported"),
        [] => bail!(
            "no such command: .{name}{}; .help lists them",
            diagnostic::suggestion(name, names())
        ),
    }
}

fn help(output: &mut Sink, arguments: &[&str]) -> Result<()> {
    let commands = match arguments {
        [] => COMMANDS,
        [name] => std::slice::from_ref(find(name.trim_start_matches('.'))?),
        _ => bail!(UsageError),
    };
    for Command { name, arguments, purpose, .. } in commands {
        writeln!(output, "{:<32} {purpose}", format!(".{name} {arguments}"))?;
    }
    let details = match commands {
        [Command { name: "import", .. }] => import::options_help(),
        [Command { name: "dump", .. }] => dump::OPTIONS_HELP.to_owned(),
        [Command { name: "mode", .. }] => {
            format!(
                "  MODE is one of: {}\n{}",
                settings::mode_names().join(" "),
                settings::MODE_HELP
            )
        }
        _ => String::new(),
    };
    Ok(output.write_all(details.as_bytes())?)
}

fn import(context: CommandContext<'_>, arguments: &[&str]) -> Result<()> {
    let CommandContext { database, style, interrupt, activity, input_is_script, .. } = context;
    let connection = &database.connection;
    import::run(&Importer { connection, style, interrupt, activity, input_is_script }, arguments)
}

fn exit(arguments: &[&str]) -> Result<Directive> {
    match arguments {
        [] => Ok(Directive::Exit(0)),
        [status] => Ok(Directive::Exit(status.parse().context(UsageError)?)),
        _ => bail!(UsageError),
    }
}

fn print(output: &mut Sink, arguments: &[&str]) -> Result<()> {
    Ok(writeln!(output, "{}", arguments.join(" "))?)
}

fn version(output: &mut Sink, _: &[&str]) -> Result<()> {
    let (own, dialect) = (env!("CARGO_PKG_VERSION"), pleach::version());
    Ok(writeln!(output, "Pleach {own}, with the dialect of SQLite {dialect}")?)
}

/// Takes the leading options off `arguments`, and says for each of `known` whether it was among them.
fn flags<const N: usize>(arguments: &mut &[&str], known: [&str; N]) -> Result<[bool; N]> {
    let mut given = [false; N];
    while let [option, rest @ ..] = *arguments
        && option.starts_with('-')
    {
        let position = known.iter().position(|name| *name == option.trim_start_matches('-'));
        given[position.with_context(|| format!("the option {option} is not supported"))?] = true;
        *arguments = rest;
    }
    Ok(given)
}
