//! The commands that name a file, a folder or another program.

use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result, bail};
use pleach::Connection;
use pleach::backup::NO_PROGRESS;
use pleach_ffi::ExtensibleConnection;

use super::{Directive, UsageError, flags};
use crate::database::OpenMode;
use crate::output::{RedirectionLength, Sink};
use crate::terminal::Activity;
use crate::{extensions, program, schema};

const BYTE_ORDER_MARK: &str = "\u{feff}";

/// The one argument of a command that takes a file.
pub fn path<'a>(mut arguments: &[&'a str]) -> Result<&'a Path> {
    flags(&mut arguments, [])?;
    match arguments {
        [path] => Ok(Path::new(*path)),
        [] => bail!(UsageError),
        _ => bail!("only one file can be named: put a name that has spaces in quotes"),
    }
}

/// The command line of arguments such as `|sort -n`.
fn piped(arguments: &[&str]) -> Option<String> {
    arguments.join(" ").strip_prefix('|').map(str::to_owned)
}

pub fn read(arguments: &[&str]) -> Result<Directive> {
    Ok(match piped(arguments) {
        Some(line) => Directive::ReadOutputOf(line),
        None => Directive::ReadFile(path(arguments)?.to_owned()),
    })
}

pub fn backup(connection: &Connection, activity: &Activity, arguments: &[&str]) -> Result<()> {
    let _busy = activity.begin(connection);
    let (database, path) = database_and_path(arguments)?;
    Ok(connection.backup(database, path, NO_PROGRESS)?)
}

pub fn restore(connection: &Connection, activity: &Activity, arguments: &[&str]) -> Result<()> {
    let _busy = activity.begin(connection);
    let (database, path) = database_and_path(arguments)?;
    Ok(connection.restore_shared(database, path, NO_PROGRESS)?)
}

pub fn load(connection: &ExtensibleConnection, arguments: &[&str]) -> Result<()> {
    match arguments {
        [file] => extensions::load(connection, file, None),
        [file, entry] => extensions::load(connection, file, Some(entry)),
        _ => bail!(UsageError),
    }
}

fn database_and_path<'a>(mut arguments: &[&'a str]) -> Result<(&'a str, &'a Path)> {
    flags(&mut arguments, [])?;
    match arguments {
        [database, _] => Ok((database, path(&arguments[1..])?)),
        _ => Ok((schema::MAIN, path(arguments)?)),
    }
}

pub fn open(mut arguments: &[&str]) -> Result<Directive> {
    let [new, read_only] = flags(&mut arguments, ["new", "readonly"])?;
    if new && read_only {
        bail!(UsageError);
    }
    let path = (!arguments.is_empty()).then(|| path(arguments)).transpose()?;
    let access = if read_only { OpenMode::ReadOnly } else { OpenMode::ReadWrite };
    Ok(Directive::Open { path: path.map(Path::to_owned), access, is_new: new })
}

pub fn databases(connection: &Connection, output: &mut Sink, _: &[&str]) -> Result<()> {
    for name in schema::databases(connection)? {
        let path = connection.db_filename(&*name)?.display().to_string();
        let access = if connection.is_readonly(&*name)? { "r/o" } else { "r/w" };
        writeln!(output, "{name}: {} {access}", if path.is_empty() { "\"\"" } else { &path })?;
    }
    Ok(())
}

pub fn once(output: &mut Sink, arguments: &[&str]) -> Result<()> {
    redirect(output, arguments, RedirectionLength::NextTurn)
}

pub fn output(output: &mut Sink, arguments: &[&str]) -> Result<()> {
    if arguments.is_empty() {
        return Ok(output.restore()?);
    }
    redirect(output, arguments, RedirectionLength::UntilChanged)
}

fn redirect(output: &mut Sink, mut arguments: &[&str], duration: RedirectionLength) -> Result<()> {
    let [marked] = flags(&mut arguments, ["bom"])?;
    match (arguments, piped(arguments)) {
        (_, Some(line)) => output.send_to_program(&line, duration)?,
        (["stdout"], _) => output.restore()?,
        (["stderr"], _) => output.send_to("stderr", std::io::stderr(), duration)?,
        (["off"], _) => output.send_to("off", std::io::sink(), duration)?,
        _ => output.send_to_file(path(arguments)?, duration)?,
    }
    if marked {
        output.write_all(BYTE_ORDER_MARK.as_bytes())?;
    }
    Ok(())
}

pub fn change_folder(_: &Connection, _: &mut Sink, arguments: &[&str]) -> Result<()> {
    let folder = path(arguments)?;
    std::env::set_current_dir(folder).with_context(|| format!("cannot enter {}", folder.display()))
}

pub fn system(output: &mut Sink, arguments: &[&str]) -> Result<()> {
    if arguments.is_empty() {
        bail!(UsageError);
    }
    let quoted =
        |word: &&str| if word.contains(' ') { format!("\"{word}\"") } else { (*word).to_owned() };
    output.flush()?;
    Ok(program::run(&arguments.iter().map(quoted).collect::<Vec<_>>().join(" "))?)
}
