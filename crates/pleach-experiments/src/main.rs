//! Repeats published experiments on Pleach's own trees, and times adaptation by the clock. The
//! modules `leaves`, `places` and `lifts` name their sources.
//!
//! `cargo run --release -p pleach-experiments [PART]...` prints the tables of `docs/adaptive.md` and
//! draws its plots. The parts are `leaves`, `lifts`, `clock` and `indexes`, and `snapshots` and `views` for
//! the pages of those names. With none named, all are run.
//!
//! `cargo run --release -p pleach-experiments places FILE` does the same for `docs/spatial.md`, on a CSV
//! file with the columns `longitude` and `latitude`.

#![forbid(unsafe_code)]

mod clock;
mod figure;
mod indexes;
mod leaves;
mod lifts;
mod map;
mod places;
mod snapshots;
mod views;
mod workload;

use anyhow::{Result, bail};

type Experiment = (&'static str, fn() -> Result<()>);

const PARTS: [Experiment; 6] = [
    ("leaves", leaves::run),
    ("lifts", lifts::run),
    ("clock", clock::run),
    ("indexes", indexes::run),
    ("snapshots", snapshots::run),
    ("views", views::run),
];

fn main() -> Result<()> {
    let named: Vec<_> = std::env::args().skip(1).collect();
    if let [part, file] = &named[..]
        && part == "places"
    {
        return places::run(file.as_ref());
    }
    if let Some(unknown) = named.iter().find(|name| PARTS.iter().all(|(part, _)| part != name)) {
        bail!(
            "there is no part called {unknown}: name any of leaves, lifts, clock, indexes, snapshots and views, or places and a file"
        );
    }
    let is_wanted =
        |(part, _): &&Experiment| named.is_empty() || named.iter().any(|name| name == part);
    PARTS.iter().filter(is_wanted).try_for_each(|(_, run)| run())
}
