//! The command line. It takes `sqlite3`'s flags, whose long names have one dash or two.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{CommandFactory, Parser};

use crate::output::Mode;

#[derive(Debug, Parser)]
#[command(
    name = "pleach",
    version,
    args_override_self = true,
    about = "The shell of Pleach, an embedded SQL database that speaks SQLite's dialect",
    after_help = "Long options take one dash or two. With no SQL given, the shell reads standard input.\n\
                  `pleach :memory: .help` lists the dot commands."
)]
pub struct Options {
    /// The database, made if it does not exist [default: one in memory]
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
    /// Run this before anything else is read; may be repeated
    #[arg(long, value_name = "SQL", allow_hyphen_values = true)]
    pub cmd: Vec<String>,
    /// Print each statement before running it
    #[arg(long)]
    pub echo: bool,
    /// Run this script first
    #[arg(long, value_name = "FILE")]
    pub init: Option<PathBuf>,
    /// Open the database for reading only
    #[arg(long)]
    pub readonly: bool,

    /// Print rows in this form; -csv, -json, -box and so on are short for it
    #[arg(long, help_heading = "Output")]
    pub mode: Option<Mode>,
    /// Print column names
    #[arg(long, alias = "headers", overrides_with = "noheader", help_heading = "Output")]
    pub header: bool,
    /// Print no column names
    #[arg(long, help_heading = "Output")]
    pub noheader: bool,
    /// Print this between columns
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true, help_heading = "Output")]
    pub separator: Option<String>,
    /// Print this between rows
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true, help_heading = "Output")]
    pub newline: Option<String>,
    /// Print this for NULL
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true, help_heading = "Output")]
    pub nullvalue: Option<String>,

    /// Run sqllogictest scripts, or the *.test files under folders, in place of the shell
    #[arg(long, value_name = "PATH", num_args = 1.., conflicts_with = "file", help_heading = "Script runner")]
    pub test: Vec<PathBuf>,
    /// Put up with the failures listed in this file
    #[arg(long, value_name = "FILE", requires = "test", help_heading = "Script runner")]
    pub known_failures: Option<PathBuf>,
    /// Run each script on a temporary file with a tiny cache, not in memory
    #[arg(long, requires = "test", help_heading = "Script runner")]
    pub on_file: bool,
}

impl Options {
    pub fn from_arguments() -> Self {
        Self::parse_from(in_long_form(std::env::args_os()))
    }
}

/// Rewrites `-bail` as `--bail` and `-csv` as `--mode=csv`, and leaves the values of options alone.
fn in_long_form(arguments: impl Iterator<Item = OsString>) -> Vec<OsString> {
    let command = Options::command();
    let takes_value = |name: &str| {
        command
            .get_arguments()
            .any(|option| option.get_long() == Some(name) && option.get_action().takes_values())
    };
    let mut is_value = false;
    let rewrite = |argument: OsString| {
        let name =
            argument.to_str().and_then(|text| text.strip_prefix("--").or(text.strip_prefix('-')));
        let (false, Some(name)) =
            (std::mem::take(&mut is_value), name.filter(|name| name.len() > 1))
        else {
            return argument;
        };
        if name.contains('\n') {
            // SQL that opens with a comment: the space keeps it from being taken for an option.
            return format!(" {}", argument.display()).into();
        }
        is_value = takes_value(name);
        if Mode::named(name).is_some() { format!("--mode={name}") } else { format!("--{name}") }
            .into()
    };
    arguments.map(rewrite).collect()
}
