//! The commands that only set something, and `.show`.

use std::io::Write;
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use clap::ValueEnum;
use pleach::Connection;

use super::{CommandContext, UsageError};
use crate::output::{Cells, OutputMode, RowStyle, Sink};
use crate::settings::Switches;
use crate::statistics;

pub const MODE_HELP: &str = "  TABLE              The table that insert mode names
  --wrap N           Wrap aligned columns at this width; 0 for never
  --wordwrap on|off  Wrap between words; --ww is short for on
  --quote            Print aligned values as SQL literals
";

pub fn on_or_off(arguments: &[&str]) -> Result<bool> {
    match only::<String>(arguments)?.to_lowercase().as_str() {
        "on" | "yes" | "true" => Ok(true),
        "off" | "no" | "false" => Ok(false),
        number => Ok(number.parse::<u32>().context(UsageError)? != 0),
    }
}

fn only<T: FromStr>(arguments: &[&str]) -> Result<T> {
    let [argument] = arguments else { bail!(UsageError) };
    argument.parse().ok().context(UsageError)
}

pub fn headers(style: &mut RowStyle, arguments: &[&str]) -> Result<()> {
    style.headers = Some(on_or_off(arguments)?);
    Ok(())
}

pub fn max_rows(style: &mut RowStyle, arguments: &[&str]) -> Result<()> {
    style.max_rows = only::<std::num::NonZeroUsize>(arguments)?.get();
    Ok(())
}

pub fn null_value(style: &mut RowStyle, arguments: &[&str]) -> Result<()> {
    style.null = Some(only(arguments)?);
    Ok(())
}

pub fn timeout(connection: &Connection, _: &mut Sink, arguments: &[&str]) -> Result<()> {
    Ok(connection.busy_timeout(Duration::from_millis(only::<u32>(arguments)?.into()))?)
}

pub fn widths(style: &mut RowStyle, arguments: &[&str]) -> Result<()> {
    style.widths = arguments
        .iter()
        .map(|width| width.parse())
        .collect::<Result<_, _>>()
        .context(UsageError)?;
    Ok(())
}

pub fn separator(style: &mut RowStyle, arguments: &[&str]) -> Result<()> {
    let ([column] | [column, _]) = arguments else { bail!(UsageError) };
    style.set_separator(column);
    if let [_, row] = arguments {
        style.row_separator = (*row).to_owned();
    }
    Ok(())
}

pub fn stats(switches: &mut Switches, output: &mut Sink, arguments: &[&str]) -> Result<()> {
    match arguments {
        [] => statistics::write_of_process(output)?,
        _ => switches.stats = on_or_off(arguments)?,
    }
    Ok(())
}

pub fn show(context: CommandContext<'_>, arguments: &[&str]) -> Result<()> {
    let (CommandContext { database, output, style, switches, .. }, []) = (context, arguments)
    else {
        bail!(UsageError)
    };
    let switch = |is_on| if is_on { "on" } else { "off" }.to_owned();
    let quoted = |text: &str| format!("{text:?}");
    let path = database.path.as_ref().map(|path| path.display().to_string());
    let settings = [
        ("echo", switch(switches.echo)),
        ("eqp", switch(switches.plans)),
        ("headers", switch(style.headers == Some(true))),
        ("mode", style.describe_mode()),
        ("nullvalue", quoted(style.null.as_deref().unwrap_or_default())),
        ("output", output.name().to_owned()),
        ("colseparator", quoted(style.separator.as_deref().unwrap_or("|"))),
        ("rowseparator", quoted(&style.row_separator)),
        ("stats", switch(switches.stats)),
        ("width", style.widths.iter().map(|width| format!("{width} ")).collect()),
        ("filename", path.unwrap_or_else(|| ":memory:".to_owned())),
    ];
    Ok(settings.iter().try_for_each(|(name, value)| writeln!(output, "{name:>12}: {value}"))?)
}

pub fn mode_names() -> Vec<String> {
    OutputMode::value_variants().iter().map(|mode| mode.name()).collect()
}

pub fn mode(style: &mut RowStyle, output: &mut Sink, arguments: &[&str]) -> Result<()> {
    let Some((&word, mut rest)) = arguments.split_first() else {
        return Ok(writeln!(output, "current output mode: {}", style.describe_mode())?);
    };
    let mut cells = Cells { quoted: word == "qbox", ..Cells::default() };
    let mode = if cells.quoted { OutputMode::Box } else { mode_named(word)? };
    let mut table = None;
    while let Some(&option) = rest.split_off_first() {
        let mut value = || rest.split_off(..1).context(UsageError);
        match option.strip_prefix("--").or(option.strip_prefix('-')) {
            Some("wrap") => cells.wrap = only(value()?)?,
            Some("wordwrap") => cells.between_words = on_or_off(value()?)?,
            Some("ww") => cells.between_words = true,
            Some(name @ ("quote" | "noquote")) => cells.quoted = name == "quote",
            Some(_) => bail!("the option {option} is not supported"),
            None if mode == OutputMode::Insert && table.is_none() => table = Some(option),
            None => bail!(UsageError),
        }
    }
    style.set_mode(mode);
    (style.cells, style.table) = (cells, table.unwrap_or("table").to_owned());
    Ok(())
}

/// `sqlite3` takes any start of a name, and `lines` and `columns` too.
fn mode_named(word: &str) -> Result<OutputMode> {
    let is_meant = |mode: &&OutputMode| {
        mode.name().starts_with(word) || word.strip_suffix('s') == Some(&mode.name())
    };
    let found =
        OutputMode::value_variants().iter().find(is_meant).copied().or(OutputMode::named(word));
    found
        .with_context(|| format!("no such mode: {word}; the modes are {}", mode_names().join(", ")))
}
