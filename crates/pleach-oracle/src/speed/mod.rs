//! The speed mode: finds statements on which Pleach is much slower than SQLite.
//!
//! A seed gives an application (`generate`), which is loaded into both engines (`database`). Each of its statements is
//! timed on both, and their answers are compared (`timing`). A slow one is simplified for as long as it stays slow
//! (`shrink`), and filed with others of its kind (`finding`, `tally`).

mod database;
mod finding;
mod generate;
mod shrink;
mod tally;
mod timing;
mod watchdog;

use std::error::Error;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use crate::case;
use database::Pair;
use finding::Finding;
use generate::Application;
pub use tally::Tally;
use timing::{Measure, Outcome, Stopwatch};

type Result<T> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

/// The statements of one kind that are shrunk, beside all that are far slower.
const EXAMPLES_OF_A_KIND: usize = 2;

/// The options of the speed mode.
#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "With --speed")]
pub struct SpeedOptions {
    /// The statements of each seed
    #[arg(long, default_value_t = 500)]
    pub statements: usize,
    /// The least number of rows in the large tables
    #[arg(long, default_value_t = 100_000, value_parser = clap::value_parser!(u64).range(1000..))]
    pub rows: u64,
    /// The time by which statements are reported and shrunk; both are counted
    #[arg(long, value_enum, default_value_t = Measure::Rerun)]
    pub judge: Measure,
    /// Leave out a statement that takes SQLite longer than this
    #[arg(long, value_name = "MILLISECONDS", default_value_t = 250)]
    pub time_limit: u64,
    /// The threads that Pleach may use [default: its own]
    #[arg(long)]
    pub threads: Option<usize>,
    /// Switch these techniques of Pleach off, by the names of their PRAGMAs
    #[arg(long, value_name = "PRAGMA", value_delimiter = ',')]
    pub off: Vec<String>,
    /// Keep each seed's loaded databases in this folder for the next run, which works on copies
    #[arg(long, value_name = "DIR")]
    pub keep: Option<PathBuf>,
}

/// Runs the statements of `seed`, and spends at most `shrink_runs` more on each slow one that it shrinks.
pub fn run(seed: u64, options: &SpeedOptions, shrink_runs: usize, tally: &mut Tally) -> Result<()> {
    let application = Application::new(seed, options.rows);
    let pair = Pair::open(&application, &format!("seed{seed}-{}", options.rows), options)?;
    let limit = Duration::from_millis(options.time_limit);
    let stopwatch = Stopwatch { pair: &pair, judge: options.judge, limit };
    for (number, statement) in application.statements().take(options.statements).enumerate() {
        let place = format!("seed {seed}, statement {number}");
        match stopwatch.race(&statement)? {
            Outcome::Timed(times) => {
                tally.count(&times);
                let duel = times.by(options.judge);
                if !duel.is_slow() {
                    continue;
                }
                let kind = finding::kind(stopwatch, &statement)?;
                let is_wanted = tally.examples(&kind) < EXAMPLES_OF_A_KIND || duel.is_far_slower();
                let example = is_wanted.then(|| {
                    let shrunk = shrink::shrink(stopwatch, &statement, duel, shrink_runs);
                    Finding::new(stopwatch, &application, &shrunk, format!("{place}: {times}"))
                });
                tally.file(kind, example.transpose()?);
            }
            Outcome::TooLong => tally.too_long += 1,
            Outcome::Fault(fault) => {
                let script = case::script(&[statement.step()]);
                tally.faults.push(format!("-- {place}\n{script}{fault}"));
            }
        }
    }
    Ok(())
}

/// The schema of `seed` and its statements, without the data.
pub fn script(seed: u64, options: &SpeedOptions) -> String {
    let application = Application::new(seed, options.rows);
    let schema = [application.create_tables(), application.create_the_rest()].concat().join(";\n");
    let steps: Vec<_> =
        application.statements().take(options.statements).map(|it| it.step()).collect();
    format!("{schema};\n{}", case::script(&steps))
}
