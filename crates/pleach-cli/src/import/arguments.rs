//! The arguments of `.import`.

use std::path::PathBuf;

use anyhow::{Result, bail};
use clap::{CommandFactory, Parser};
use pleach_files::ReadOptions;

#[derive(Debug, Parser)]
#[command(
    name = ".import",
    no_binary_name = true,
    disable_help_flag = true,
    help_template = "{options}"
)]
pub struct ImportArgs {
    pub file: PathBuf,
    pub table: String,
    #[command(flatten)]
    pub options: ReadOptions,
}

impl ImportArgs {
    pub fn from_words(words: &[&str]) -> Result<Self> {
        let in_long_form = words.iter().map(|&word| match word {
            "-csv" | "-skip" => format!("-{word}"),
            _ => word.to_owned(),
        });
        Self::try_parse_from(in_long_form).or_else(|error| {
            let message = error.to_string();
            let cause =
                message.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default();
            let advice = if cause.starts_with("unexpected argument") && !cause.contains("'-") {
                "put a name that has spaces in quotes"
            } else {
                "see .help import"
            };
            bail!("{}; {advice}", cause.split_whitespace().collect::<Vec<_>>().join(" "))
        })
    }

    pub fn reads_standard_input(&self) -> bool {
        self.file.as_os_str() == "-"
    }

    pub fn file_name(&self) -> String {
        if self.reads_standard_input() {
            "standard input".to_owned()
        } else {
            self.file.display().to_string()
        }
    }
}

pub fn help() -> String {
    ImportArgs::command().render_help().to_string()
}
