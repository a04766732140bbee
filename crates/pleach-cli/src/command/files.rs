//! The commands that name a file, a folder or another program.

use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result, bail};
use pleach::backup::NO_PROGRESS;
use pleach::{Connection, MAIN_DB};

use super::{Usage, flags};
use crate::output::Duration;
use crate::shell::{Access, Flow, Shell};
use crate::{program, script};

const BYTE_ORDER_MARK: &str = "\u{feff}";

/// The one argument of a command that takes a file.
pub fn path<'a>(mut arguments: &[&'a str]) -> Result<&'a Path> {
    flags(&mut arguments, [])?;
    match arguments {
        [path] => Ok(Path::new(*path)),
        [] => bail!(Usage),
        _ => bail!("only one file can be named: put a name that has spaces in quotes"),
    }
}

/// The command line of arguments such as `|sort -n`.
fn piped(arguments: &[&str]) -> Option<String> {
    arguments.join(" ").strip_prefix('|').map(str::to_owned)
}

pub fn read(shell: &mut Shell, arguments: &[&str]) -> Result<Flow> {
    match piped(arguments) {
        Some(line) => script::run_output_of(shell, &line),
        None => script::run_file(shell, path(arguments)?),
    }
}

pub fn backup(shell: &mut Shell, arguments: &[&str]) -> Result<()> {
    let _busy = shell.activity.begin(&shell.connection);
    Ok(shell.connection.backup(MAIN_DB, path(without_main(arguments))?, NO_PROGRESS)?)
}

pub fn restore(shell: &mut Shell, arguments: &[&str]) -> Result<()> {
    let _busy = shell.activity.begin(&shell.connection);
    Ok(shell.connection.restore(MAIN_DB, path(without_main(arguments))?, NO_PROGRESS)?)
}

fn without_main<'a, 'b>(arguments: &'a [&'b str]) -> &'a [&'b str] {
    if let ["main", _] = arguments { &arguments[1..] } else { arguments }
}

pub fn open(shell: &mut Shell, mut arguments: &[&str]) -> Result<()> {
    let [new, read_only] = flags(&mut arguments, ["new", "readonly"])?;
    if new && read_only {
        bail!(Usage);
    }
    let path = (!arguments.is_empty()).then(|| path(arguments)).transpose()?;
    shell.open(path, if read_only { Access::ReadOnly } else { Access::ReadWrite })?;
    if new {
        // Unlike removing the file, this spares one that is no database, and suits others who have it open.
        let empty = Connection::open_in_memory()?;
        let copy = pleach::backup::Backup::new(&empty, &mut shell.connection)?;
        if copy.step(-1)? != pleach::backup::StepResult::Done {
            bail!("the database is locked, so it was not emptied");
        }
    }
    Ok(())
}

pub fn databases(shell: &mut Shell, _: &[&str]) -> Result<()> {
    let path = shell.connection.path().filter(|path| !path.is_empty()).unwrap_or("\"\"");
    let access = if shell.connection.is_readonly(MAIN_DB)? { "r/o" } else { "r/w" };
    Ok(writeln!(shell.output, "main: {path} {access}")?)
}

pub fn once(shell: &mut Shell, arguments: &[&str]) -> Result<()> {
    redirect(shell, arguments, Duration::NextTurn)
}

pub fn output(shell: &mut Shell, arguments: &[&str]) -> Result<()> {
    if arguments.is_empty() {
        return Ok(shell.output.restore()?);
    }
    redirect(shell, arguments, Duration::UntilChanged)
}

fn redirect(shell: &mut Shell, mut arguments: &[&str], duration: Duration) -> Result<()> {
    let [marked] = flags(&mut arguments, ["bom"])?;
    let output = &mut shell.output;
    match (arguments, piped(arguments)) {
        (_, Some(line)) => output.send_to_program(&line, duration)?,
        (["stdout"], _) => output.restore()?,
        (["stderr"], _) => output.send_to(std::io::stderr(), duration)?,
        (["off"], _) => output.send_to(std::io::sink(), duration)?,
        _ => output.send_to_file(path(arguments)?, duration)?,
    }
    if marked {
        output.write_all(BYTE_ORDER_MARK.as_bytes())?;
    }
    Ok(())
}

pub fn change_folder(_: &mut Shell, arguments: &[&str]) -> Result<()> {
    let folder = path(arguments)?;
    std::env::set_current_dir(folder).with_context(|| format!("cannot enter {}", folder.display()))
}

pub fn system(shell: &mut Shell, arguments: &[&str]) -> Result<()> {
    if arguments.is_empty() {
        bail!(Usage);
    }
    let quoted =
        |word: &&str| if word.contains(' ') { format!("\"{word}\"") } else { (*word).to_owned() };
    shell.output.flush()?;
    Ok(program::run(&arguments.iter().map(quoted).collect::<Vec<_>>().join(" "))?)
}
