//! Races Pleach against SQLite, in one process and turn by turn, and prints one table.
//!
//! SQLite runs at its best: WAL, prepared statements, ANALYZE, a mapped file where that helps it, and a hint where its
//! plan is plainly bad. Pleach runs on its defaults. Both have a file, a 64 MiB
//! cache and `synchronous = NORMAL`. Data and parameters are seeded, and a difference between the answers fails the run.
//!
//! `race` holds the rules of a race between `contestant`s. The workloads are in `workloads` (on the data of `table`),
//! `latency`, `layouts`, `concurrent`, `methods`, `orm`, `search`, and the `analytics` suites `tpch` and `ssb`, which `duckdb` can join.
//! `cases` races the statements of files, such as those in `applications/`.
//! `flights` is a race of Pleach's chosen plans against forced ones.

mod analytics;
mod answer;
mod c_library;
mod cases;
mod concurrent;
mod contestant;
mod deadline;
mod duckdb;
mod engine;
mod flights;
mod heap;
mod latency;
mod layouts;
mod methods;
mod options;
mod orm;
mod race;
mod report;
mod search;
mod ssb;
mod table;
mod tpch;
mod workloads;

use anyhow::{Result, ensure};
use clap::Parser;

use options::CommandLine;
use race::Track;

const SUITES: [analytics::Suite; 2] = [tpch::SUITE, ssb::SUITE];

fn check_names(options: &CommandLine) -> Result<()> {
    let names: Vec<&str> = workloads::ALL
        .iter()
        .map(|workload| workload.name)
        .chain(layouts::ALL.iter().map(|workload| workload.name))
        .chain(methods::ALL.iter().map(|workload| workload.name))
        .chain(orm::ALL.iter().map(|workload| workload.name))
        .chain(search::ALL.iter().map(|workload| workload.name))
        .chain(concurrent::NAMES)
        .chain([search::NAME])
        .chain(layouts::TABLES)
        .chain(SUITES.iter().map(|suite| suite.name))
        .collect();
    for name in options.only.iter().chain(&options.skip) {
        let known = names.contains(&name.as_str())
            || SUITES
                .iter()
                .any(|suite| suite.queries.iter().any(|&it| *name == suite.query_name(it)));
        ensure!(
            known,
            "no workload is called {name}; there are {}, q1 to q22, and s11 to s43",
            names.join(", ")
        );
    }
    Ok(())
}

fn main() -> Result<()> {
    let options = CommandLine::parse();
    let track = Track::new(&options)?;
    if !options.cases.is_empty() {
        return cases::run(&track, &options.cases);
    }
    check_names(&options)?;
    if let Some(folder) = &options.flights {
        return flights::sweep(&track, folder);
    }
    let mut report = report::ResultTable::begin(&track)?;
    workloads::run(&track, &mut report)?;
    layouts::run(&track, &mut report)?;
    concurrent::run(&track, &mut report)?;
    methods::run(&track, &mut report)?;
    orm::run(&track, &mut report);
    search::run(&track, &mut report);
    SUITES.iter().try_for_each(|suite| suite.run(&track, &mut report))?;
    report.finish()
}
