//! The command line. As in `sqlite3`, long names have one dash or two.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::PathBuf;

use clap::error::ErrorKind;
use clap::{ArgAction, ArgMatches, CommandFactory, FromArgMatches, Parser};

use crate::output::OutputMode;
use crate::unsupported;

#[derive(Debug, Parser)]
#[command(
    name = "pleach",
    version,
    args_override_self = true,
    about = "The shell of Pleach, an embedded SQL database that speaks SQLite's dialect",
    after_help = "Long options take one dash or two. With no SQL given, the shell reads standard input.\n\
                  `pleach :memory: .help` lists the dot commands."
)]
pub struct CommandLine {
    /// The database, made if it does not exist; one of SQLite's is read from a temporary copy [default: one in memory]
    pub file: Option<PathBuf>,
    /// SQL or dot commands to run, in order
    #[arg(value_name = "SQL")]
    pub commands: Vec<String>,

    /// Stop at the first error
    #[arg(long)]
    pub bail: bool,
    /// Read standard input as a script, even from a terminal
    #[arg(long)]
    pub batch: bool,
    /// Run this before the input is read; may be repeated
    #[arg(long, value_name = "SQL", allow_hyphen_values = true)]
    cmd: Vec<String>,
    /// Print each statement before running it
    #[arg(long)]
    pub echo: bool,
    /// Run this script first [default: ~/.pleachrc]
    #[arg(long, value_name = "FILE")]
    pub init: Option<PathBuf>,
    /// Run no script first
    #[arg(long, conflicts_with = "init")]
    noinit: bool,
    /// Open the database for reading only
    #[arg(long)]
    pub readonly: bool,
    /// Refuse whatever reaches other files or programs
    #[arg(long)]
    pub safe: bool,
    /// Show counts of work after each statement
    #[arg(long)]
    pub stats: bool,

    /// Print rows in this form; -csv, -json, -box and so on are short for it
    #[arg(long, help_heading = "Output")]
    mode: Vec<OutputMode>,
    /// Print column names
    #[arg(long, alias = "headers", overrides_with = "noheader", help_heading = "Output")]
    header: bool,
    /// Print no column names
    #[arg(long, help_heading = "Output")]
    noheader: bool,
    /// Print this between columns
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true, help_heading = "Output")]
    separator: Vec<String>,
    /// Print this between rows
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true, help_heading = "Output")]
    newline: Vec<String>,
    /// Print this for NULL
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true, help_heading = "Output")]
    nullvalue: Vec<String>,

    /// Copy a SQLite database into a new Pleach database, or the reverse, in place of the shell
    #[arg(long, value_names = ["FROM", "TO"], num_args = 2, action = ArgAction::Set,
        conflicts_with_all = ["file", "test"], help_heading = "Conversion")]
    pub convert: Vec<PathBuf>,

    /// Run sqllogictest scripts, or the *.test files under folders, in place of the shell
    #[arg(long, value_name = "PATH", num_args = 1.., conflicts_with = "file", help_heading = "Script runner")]
    pub test: Vec<PathBuf>,
    /// Put up with the failures listed in this file
    #[arg(long, value_name = "FILE", requires = "test", help_heading = "Script runner")]
    pub known_failures: Option<PathBuf>,
    /// Run each script on a temporary file with a tiny cache, not in memory
    #[arg(long, requires = "test", help_heading = "Script runner")]
    pub on_file: bool,
    /// Run each script with columns in every table, however small
    #[arg(long, requires = "test", conflicts_with = "on_file", help_heading = "Script runner")]
    pub in_columns: bool,
    /// Run each script on a file whose tables switch between rows and columns at the first sign
    #[arg(long, requires = "test", conflicts_with = "in_columns", help_heading = "Script runner")]
    pub switching: bool,

    /// The flags that act on one another, in the order that they were given.
    #[arg(skip)]
    pub steps: Vec<FlagStep>,
}

#[derive(Clone, Debug)]
pub enum FlagStep {
    Run(String),
    Mode(OutputMode),
    Headers(bool),
    Separator(String),
    Newline(String),
    Null(String),
}

impl CommandLine {
    pub fn from_arguments() -> Self {
        let matches = Self::command().get_matches_from(in_long_form(std::env::args_os()));
        let mut options = Self::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
        options.steps = options.ordered_steps(&matches);
        options
    }

    /// The script to run before all else.
    pub fn init_file(&self) -> Option<PathBuf> {
        let usual = || {
            Some(std::env::home_dir()?.join(".pleachrc")).filter(|it| !self.noinit && it.is_file())
        };
        self.init.clone().or_else(usual)
    }

    fn ordered_steps(&self, matches: &ArgMatches) -> Vec<FlagStep> {
        let texts = |texts: &[String], step: fn(String) -> FlagStep| {
            texts.iter().cloned().map(step).collect()
        };
        let flags: [(&str, Vec<FlagStep>); 7] = [
            ("cmd", texts(&self.cmd, FlagStep::Run)),
            ("mode", self.mode.iter().copied().map(FlagStep::Mode).collect()),
            ("header", Vec::from_iter(self.header.then_some(FlagStep::Headers(true)))),
            ("noheader", Vec::from_iter(self.noheader.then_some(FlagStep::Headers(false)))),
            ("separator", texts(&self.separator, FlagStep::Separator)),
            ("newline", texts(&self.newline, FlagStep::Newline)),
            ("nullvalue", texts(&self.nullvalue, FlagStep::Null)),
        ];
        let placed = |(name, steps)| matches.indices_of(name).into_iter().flatten().zip(steps);
        BTreeMap::from_iter(flags.into_iter().flat_map(placed)).into_values().collect()
    }
}

/// Rewrites `-bail` as `--bail` and `-csv` as `--mode=csv`, and leaves the values of options alone.
fn in_long_form(arguments: impl Iterator<Item = OsString>) -> Vec<OsString> {
    let command = CommandLine::command();
    let takes_value = |name: &str| {
        command
            .get_arguments()
            .any(|option| option.get_long() == Some(name) && option.get_action().takes_values())
    };
    let mut is_value = false;
    let rewrite = |argument: OsString| {
        let name =
            argument.to_str().and_then(|text| text.strip_prefix("--").or(text.strip_prefix('-')));
        let (false, Some(name)) = (
            std::mem::take(&mut is_value),
            name.filter(|name| name.len() > 1 || unsupported::is_flag(name)),
        ) else {
            return argument;
        };
        if name.contains('\n') {
            // SQL that opens with a comment: the space keeps it from being taken for an option.
            return format!(" {}", argument.display()).into();
        }
        if unsupported::is_flag(name) {
            let message = format!("-{name} of sqlite3 is not supported");
            CommandLine::command().error(ErrorKind::UnknownArgument, message).exit();
        }
        is_value = takes_value(name);
        if OutputMode::named(name).is_some() {
            format!("--mode={name}")
        } else {
            format!("--{name}")
        }
        .into()
    };
    arguments.map(rewrite).collect()
}
