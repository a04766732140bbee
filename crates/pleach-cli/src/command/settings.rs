//! The commands that only set something.

use std::io::Write;
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use clap::ValueEnum;

use super::{Usage, words};
use crate::output::Mode;
use crate::shell::Shell;

pub fn on_or_off(arguments: &[&str]) -> Result<bool> {
    match only::<String>(arguments)?.to_lowercase().as_str() {
        "on" | "yes" | "true" | "1" => Ok(true),
        "off" | "no" | "false" | "0" => Ok(false),
        _ => bail!(Usage),
    }
}

fn only<T: FromStr>(arguments: &[&str]) -> Result<T> {
    let [argument] = arguments else { bail!(Usage) };
    argument.parse().ok().context(Usage)
}

pub fn headers(shell: &mut Shell, arguments: &[&str]) -> Result<()> {
    shell.style.headers = Some(on_or_off(arguments)?);
    Ok(())
}

pub fn max_rows(shell: &mut Shell, arguments: &[&str]) -> Result<()> {
    shell.style.max_rows = only::<std::num::NonZeroUsize>(arguments)?.get();
    Ok(())
}

pub fn null_value(shell: &mut Shell, arguments: &[&str]) -> Result<()> {
    shell.style.null = Some(only(arguments)?);
    Ok(())
}

pub fn timeout(shell: &mut Shell, arguments: &[&str]) -> Result<()> {
    Ok(shell.connection.busy_timeout(Duration::from_millis(only::<u32>(arguments)?.into()))?)
}

pub fn widths(shell: &mut Shell, arguments: &[&str]) -> Result<()> {
    shell.style.widths =
        arguments.iter().map(|width| width.parse()).collect::<Result<_, _>>().context(Usage)?;
    Ok(())
}

pub fn separator(shell: &mut Shell, arguments: &[&str]) -> Result<()> {
    let ([column] | [column, _]) = arguments else { bail!(Usage) };
    shell.style.set_separator(&words::unescape(column));
    if let [_, row] = arguments {
        shell.style.row_separator = words::unescape(row);
    }
    Ok(())
}

pub fn mode_names() -> Vec<String> {
    Mode::value_variants().iter().map(|mode| mode.name()).collect()
}

pub fn mode(shell: &mut Shell, arguments: &[&str]) -> Result<()> {
    let Some((&word, rest)) = arguments.split_first() else {
        return Ok(writeln!(shell.output, "current output mode: {}", shell.style.mode.name())?);
    };
    // sqlite3 takes `col` and `columns` for `column`, and `tab` for `tabs`.
    let names = mode_names();
    let name =
        names.iter().find(|name| name.starts_with(word) || word.strip_suffix('s') == Some(name));
    let Some(mode) = Mode::named(name.map_or(word, String::as_str)) else {
        bail!("no such mode: {word}; the modes are {}", names.join(", "));
    };
    match rest {
        [] => shell.style.table = "table".to_owned(),
        [table] if mode == Mode::Insert => shell.style.table = (*table).to_owned(),
        _ => bail!(Usage),
    }
    shell.style.set_mode(mode);
    Ok(())
}
