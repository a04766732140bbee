//! Adaptation on and off by the clock, on real files, with the default fan-out, cache and constants.
//!
//! The two take turns at the same work, and each figure is the median of the turns.

use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::Result;
use fastrand::Rng;
use pleach_tree::{Adaptation, Options, Store};

use crate::workload::{TREE, hot_spots, look_up, scan, write, zipf};

const ROWS: u64 = 2_000_000;
const TURNS: usize = 31;

/// How many scans a tree sees before it is timed.
const TRAINING_SCANS: usize = 300;

/// An index is aged by this many commits of one entry, with a checkpoint after every hundred.
const AGING_COMMITS: u64 = 30_000;

/// Copies of one file, of which the first does not adapt.
struct Pair {
    stores: [(Store, PathBuf); 2],
}

impl Pair {
    fn of(original: &Path) -> Result<Self> {
        let open = |adaptation: Adaptation| {
            let path = original.with_extension(format!("{adaptation:?}"));
            std::fs::copy(original, &path)?;
            std::fs::File::open(&path)?.sync_all()?;
            anyhow::Ok((Store::open(&path, Options { adaptation, ..Options::default() })?, path))
        };
        Ok(Self { stores: [open(Adaptation::Off)?, open(Adaptation::On)?] })
    }

    /// Prints the time of one of the `count` operations that `work` does in a turn, after `prepare`.
    fn race(
        &self,
        (name, count): (&str, usize),
        prepare: impl Fn(&Store, &Path) -> Result<()>,
        work: impl Fn(&Store, usize) -> Result<()>,
    ) -> Result<()> {
        let mut times = [Vec::new(), Vec::new()];
        for turn in 0..TURNS {
            for ((store, path), times) in self.stores.iter().zip(&mut times) {
                prepare(store, path)?;
                let start = Instant::now();
                work(store, turn)?;
                times.push(start.elapsed().as_secs_f64() * 1e6 / count as f64);
            }
        }
        let ratio = median(times[0].iter().zip(&times[1]).map(|(off, on)| off / on).collect());
        let [off, on] = times.map(median);
        let shape = self.stores[1].0.snapshot()?.tree(TREE)?.shape();
        let (pages, lifts) = (
            shape.pages as f64 / shape.leaves as f64,
            self.stores[1].0.adaptation_counters().lifts,
        );
        println!("| {name} | {off:.3} | {on:.3} | {ratio:.2} | {pages:.1} | {lifts} |");
        Ok(())
    }
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// Empties the store's cache and the operating system's.
#[cfg(target_os = "linux")]
fn make_cold(store: &Store, path: &Path) -> Result<()> {
    store.checkpoint()?;
    store.empty_cache();
    let file = std::fs::File::open(path)?;
    file.sync_all()?;
    Ok(rustix::fs::fadvise(&file, 0, None, rustix::fs::Advice::DontNeed)?)
}

#[cfg(not(target_os = "linux"))]
fn make_cold(_: &Store, _: &Path) -> Result<()> {
    anyhow::bail!("the operating system's cache can be emptied only on Linux")
}

/// Eight random bytes, as of a short text, and the row's number.
fn index_key(row: u64) -> Vec<u8> {
    [&Rng::with_seed(row).u64(..).to_be_bytes()[..], &row.to_be_bytes()[4..]].concat()
}

fn scan_two_percent(store: &Store, seed: usize) -> Result<()> {
    let (length, mut random) = (u64::MAX / 50, Rng::with_seed(seed as u64));
    let low = random.u64(..u64::MAX - length);
    scan(store, &low.to_be_bytes(), &(low + length).to_be_bytes()).map(drop)
}

fn cold_scans(path: &Path, name: &str) -> Result<()> {
    let pair = Pair::of(path)?;
    let mut steps = Vec::new();
    for (store, path) in &pair.stores {
        for seed in TURNS..TURNS + TRAINING_SCANS {
            make_cold(store, path)?;
            let (before, start) = (store.adaptation_counters(), Instant::now());
            store.snapshot()?;
            steps.extend(
                (store.adaptation_counters() != before)
                    .then(|| start.elapsed().as_secs_f64() * 1e3),
            );
            scan_two_percent(store, seed)?;
        }
    }
    let longest = steps.iter().copied().fold(0.0, f64::max);
    eprintln!(
        "{name}: {} steps of rebuilding were timed: median {:.1} ms, longest {longest:.1} ms",
        steps.len(),
        median(steps)
    );
    pair.race((name, 1), make_cold, scan_two_percent)
}

fn index_rows(path: &Path) -> Result<()> {
    let options = Options { adaptation: Adaptation::Off, ..Options::default() };
    let store = Store::open(path, options.clone())?;
    write(&store, |transaction| {
        (0..ROWS).try_for_each(|row| transaction.defer_put(TREE, &index_key(row), b""))
    })?;
    store.close()?;
    cold_scans(path, "Cold scan of 2% of a fresh index")?;

    let store = Store::open(path, options)?;
    for row in ROWS..ROWS + AGING_COMMITS {
        write(&store, |transaction| transaction.put(TREE, &index_key(row), b""))?;
        if row % 100 == 0 {
            store.checkpoint()?;
        }
    }
    store.close()?;
    cold_scans(path, "Cold scan of 2% of an aged index")
}

fn table_rows(path: &Path) -> Result<()> {
    const LOOKUPS: usize = 50_000;
    const COMMITS: usize = 5000;
    let store = Store::open(path, Options::default())?;
    write(&store, |transaction| {
        (0..ROWS).try_for_each(|row| transaction.put(TREE, &row.to_be_bytes(), &[1; 90]))
    })?;
    store.close()?;

    let (mut random, total, as_it_is) =
        (Rng::with_seed(1), LOOKUPS * TURNS, |_: &Store, _: &Path| Ok(()));
    let workloads = [
        ("Uniform lookup, cached", (0..total).map(|_| random.u64(..ROWS / 10)).collect()),
        ("Uniform lookup, whole table", (0..total).map(|_| random.u64(..ROWS)).collect()),
        ("Zipf 0.9 lookup", zipf(&mut random, ROWS, 0.9, total)),
        ("Lookup in a shifting hot spot", hot_spots(&mut random, ROWS, (LOOKUPS, 40.0), total)),
    ];
    for (name, rows) in workloads {
        let look_up_all = |store: &Store, turn: usize| {
            rows[turn * LOOKUPS..][..LOOKUPS]
                .iter()
                .try_for_each(|row| look_up(store, &row.to_be_bytes()).map(drop))
        };
        Pair::of(path)?.race((name, LOOKUPS), as_it_is, look_up_all)?;
    }
    let pair = Pair::of(path)?;
    let update = |transaction: &mut pleach_tree::Transaction, random: &mut Rng| {
        transaction.put(TREE, &random.u64(..ROWS / 10).to_be_bytes(), &[2; 90])
    };
    pair.race(("Single-row commit", COMMITS), as_it_is, |store, turn| {
        let mut random = Rng::with_seed(turn as u64);
        (0..COMMITS).try_for_each(|_| write(store, |transaction| update(transaction, &mut random)))
    })?;
    pair.race(("Update in a large transaction", LOOKUPS), as_it_is, |store, turn| {
        let mut random = Rng::with_seed(turn as u64);
        write(store, |transaction| (0..LOOKUPS).try_for_each(|_| update(transaction, &mut random)))
    })
}

pub fn run() -> Result<()> {
    let directory = tempfile::tempdir()?;
    println!(
        "\n| work | off, µs | on, µs | speedup | pages a leaf | lifts |\n|{}",
        " --- |".repeat(6)
    );
    index_rows(&directory.path().join("index"))?;
    table_rows(&directory.path().join("table"))
}
