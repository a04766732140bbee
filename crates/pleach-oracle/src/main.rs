//! Runs the differential test over a range of seeds, on every core, or its speed mode on one seed at a time.

#![forbid(unsafe_code)]

use std::error::Error;
use std::ops::Range;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::{Mutex, mpsc};
use std::thread;

use clap::{Parser, ValueEnum};
use pleach_oracle::search::{self, SearchTally};
use pleach_oracle::speed::{self, SpeedOptions, Tally};
use pleach_oracle::{Coverage, Feature};

/// Holds Pleach to SQLite's answers, and prints a small script for each disagreement
#[derive(Parser)]
struct CommandLine {
    /// The seeds to run, as A..B (without B) or one number
    #[arg(long, default_value = "0..100", value_parser = seeds)]
    seeds: Range<u64>,
    /// Generate only these, beside filters and sorts of one table [default: all]
    #[arg(long, value_delimiter = ',')]
    features: Vec<Feature>,
    /// Leave these features out
    #[arg(long, value_delimiter = ',', value_name = "FEATURES", hide_possible_values = true)]
    without: Vec<Feature>,
    /// Generate only the features that exercise the planner: joins, aggregates, subqueries, compounds and changes
    #[arg(long, conflicts_with = "features")]
    planner: bool,
    /// Stop after this many disagreements
    #[arg(long, default_value_t = 5)]
    limit: usize,
    /// The most runs to spend on shrinking each disagreement or slow statement
    #[arg(long, default_value_t = 500)]
    shrink: usize,
    /// Print each seed's whole script and run nothing, for a case that hangs or crashes
    #[arg(long)]
    print: bool,
    /// Name each seed on standard error as it starts
    #[arg(long)]
    verbose: bool,
    /// In place of the seeds, compare every table of two files, and their answers to a script of queries
    #[arg(long, num_args = 3, value_names = ["PLEACH_FILE", "SQLITE_FILE", "QUERIES"])]
    compare: Vec<PathBuf>,
    /// In place of the seeds, run the SQL of these sqllogictest scripts on both engines
    #[arg(long, num_args = 1.., value_name = "FILE")]
    scripts: Vec<PathBuf>,
    /// Generate applications with large tables, and print the statements on which Pleach is slow
    #[arg(long, conflicts_with_all = ["features", "without", "planner", "limit", "compare", "scripts"])]
    speed: bool,
    /// Generate full-text tables, and compare rows, scores and snippets
    #[arg(long, conflicts_with_all = ["features", "without", "planner", "compare", "scripts", "speed"])]
    search: bool,
    #[command(flatten)]
    speed_options: SpeedOptions,
}

fn seeds(text: &str) -> Result<Range<u64>, std::num::ParseIntError> {
    match text.split_once("..") {
        Some((start, end)) => Ok(start.parse()?..end.parse()?),
        None => text.parse().map(|seed| seed..seed + 1),
    }
}

fn main() -> ExitCode {
    let options = CommandLine::parse();
    if let [pleach, sqlite, queries] = &options.compare[..] {
        let compare = |queries: &str| pleach_oracle::compare_files(pleach, sqlite, queries);
        return compare_each(std::slice::from_ref(queries), compare);
    }
    if !options.scripts.is_empty() {
        return compare_each(&options.scripts, pleach_oracle::compare_script);
    }
    if options.speed {
        return compare_speed(&options);
    }
    if options.search {
        return compare_search(&options);
    }
    let mut features = match (options.planner, &options.features[..]) {
        (true, _) => &Feature::PLANNER[..],
        (false, []) => Feature::value_variants(),
        (false, chosen) => chosen,
    }
    .to_vec();
    features.retain(|feature| !options.without.contains(feature));
    if options.print {
        options.seeds.for_each(|seed| print!("{}", pleach_oracle::script(seed, &features)));
        return ExitCode::SUCCESS;
    }
    let (census, disagreements) = run(&options, &features);
    println!("{census}\n{disagreements} seeds disagree");
    if disagreements == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// Lets `compare` see the text of each file.
fn compare_each(
    files: &[PathBuf],
    compare: impl Fn(&str) -> Result<usize, Box<dyn Error>>,
) -> ExitCode {
    let (mut agreed, mut outcome) = (0, ExitCode::SUCCESS);
    for file in files {
        match std::fs::read_to_string(file).map_err(Box::from).and_then(|text| compare(&text)) {
            Ok(count) => agreed += count,
            Err(error) => {
                eprintln!("{}: {error}", file.display());
                outcome = ExitCode::FAILURE;
            }
        }
    }
    println!("{agreed} tables and statements agree");
    outcome
}

/// Only a disagreement fails the run, since times depend on the machine.
fn compare_speed(options: &CommandLine) -> ExitCode {
    if options.print {
        options
            .seeds
            .clone()
            .for_each(|seed| print!("{}", speed::script(seed, &options.speed_options)));
        return ExitCode::SUCCESS;
    }
    let mut tally = Tally::default();
    for seed in options.seeds.clone() {
        if options.verbose {
            eprintln!("seed {seed}");
        }
        if let Err(error) = speed::run(seed, &options.speed_options, options.shrink, &mut tally) {
            tally.faults.push(format!("-- seed {seed}: {error}"));
        }
    }
    print!("{tally}");
    if tally.faults.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

fn compare_search(options: &CommandLine) -> ExitCode {
    if options.print {
        options.seeds.clone().flat_map(search::script).for_each(|sql| println!("{sql};"));
        return ExitCode::SUCCESS;
    }
    let mut tally = SearchTally::default();
    let scripts = options.seeds.clone().filter_map(|seed| search::check(seed, &mut tally).err());
    let disagreements =
        scripts.take(options.limit).inspect(|script| println!("{script}\n")).count();
    let SearchTally { statements, rows, errors } = tally;
    println!(
        "{statements} statements, {rows} rows, {errors} errors\n{disagreements} seeds disagree"
    );
    if disagreements == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

fn run(options: &CommandLine, features: &[Feature]) -> (Coverage, usize) {
    let seeds = Mutex::new(options.seeds.clone());
    let (sender, verdicts) = mpsc::channel();
    thread::scope(|scope| {
        for _ in 0..thread::available_parallelism().map_or(1, usize::from) {
            let (sender, seeds) = (sender.clone(), &seeds);
            scope.spawn(move || {
                while let Some(seed) = seeds.lock().ok().and_then(|mut seeds| seeds.next()) {
                    if options.verbose {
                        eprintln!("seed {seed}");
                    }
                    if sender.send(pleach_oracle::check(seed, features, options.shrink)).is_err() {
                        break;
                    }
                }
            });
        }
        drop(sender);
        let (mut census, mut disagreements) = (Coverage::default(), 0);
        for verdict in verdicts {
            census.add(&verdict.census);
            if let Some(script) = verdict.disagreement {
                println!("{script}\n");
                disagreements += 1;
            }
            if disagreements == options.limit {
                break;
            }
        }
        (census, disagreements)
    })
}
