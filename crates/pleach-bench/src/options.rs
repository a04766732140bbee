//! The command line.

use std::path::PathBuf;
use std::time::Duration;

use clap::Parser;

/// Races Pleach against SQLite and prints the ratios as a Markdown table
#[derive(Debug, Parser)]
pub struct CommandLine {
    /// The rows of the main table
    #[arg(long, default_value_t = 2_000_000, value_parser = clap::value_parser!(i64).range(1000..))]
    pub rows: i64,
    /// The scale factor of TPC-H and SSB [default: 1 for each 2,000,000 rows, at most 1]
    #[arg(long)]
    pub scale: Option<f64>,
    /// Give TPC-H and SSB their primary keys and no other index
    #[arg(long)]
    pub primary_keys_only: bool,
    /// Race DuckDB too on group, top, TPC-H and SSB, through this shell of its
    #[arg(long, value_name = "PROGRAM")]
    pub duckdb: Option<PathBuf>,
    /// In place of the workloads, race the cases of these files, or of the .sql files in these folders
    #[arg(long, value_name = "PATH", num_args = 1.., conflicts_with = "flights")]
    pub cases: Vec<PathBuf>,
    /// Run only these workloads, cases or case files; tpch is the queries q1 to q22, ssb is s11 to s43, and scanned, imported and packed are all that start so
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    pub only: Vec<String>,
    /// Leave these workloads, cases or case files out
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    pub skip: Vec<String>,
    /// The timed rounds of each workload [default: 7, or 3 of a long one]
    #[arg(long, value_parser = clap::value_parser!(u64).range(1..))]
    pub rounds: Option<u64>,
    /// Interrupt a round of a case or of an analytical query after this long
    #[arg(long, value_name = "SECONDS", default_value_t = 30, value_parser = clap::value_parser!(u64).range(1..))]
    time_limit: u64,
    /// The threads that Pleach may use [default: its own]
    #[arg(long)]
    pub threads: Option<usize>,
    /// Switch these techniques of Pleach off, by the names of their PRAGMAs
    #[arg(long, value_name = "PRAGMA", value_delimiter = ',')]
    pub off: Vec<String>,
    /// Whether SQLite maps its file [default: in the workloads where that helps it]
    #[arg(long, value_name = "BOOL")]
    pub sqlite_mmap: Option<bool>,
    /// With --cases, let SQLite keep the samples of STAT4, with which it compiles a statement again for each run
    #[arg(long)]
    pub sqlite_stat4: bool,
    /// With --cases, drop Pleach's indexes that are not unique, and leave it to build its own
    #[arg(long)]
    pub drop_indexes: bool,
    /// Leave out SQLite and the variants, as for a profile
    #[arg(long)]
    pub pleach_only: bool,
    /// Do not run workloads again on one thread, or with their technique off
    #[arg(long)]
    pub no_variants: bool,
    /// Work in this folder, and keep the loaded databases there for the next run
    #[arg(long, value_name = "DIR")]
    pub keep: Option<PathBuf>,
    /// In place of the race, compare chosen and forced plans on the flights.csv and planes.csv of this folder
    #[arg(long, value_name = "DIR")]
    pub flights: Option<PathBuf>,
}

impl CommandLine {
    pub fn time_limit(&self) -> Duration {
        Duration::from_secs(self.time_limit)
    }

    /// Whether a workload that goes by any of `names` is to run.
    pub fn selects(&self, names: &[&str]) -> bool {
        let is_in = |list: &[String]| list.iter().any(|name| names.contains(&name.as_str()));
        (self.only.is_empty() || is_in(&self.only)) && !is_in(&self.skip)
    }
}
