//! Adaptation on and off by the clock, on real files, with the default fan-out, cache and constants.
//!
//! The two take turns at the same work, and a figure is the median of the turns. Where the
//! shape changes meanwhile it is their mean, so that the reshaping is counted.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Result, ensure};
use fastrand::Rng;
use pleach_transaction::{Options, Store, Transaction};
use pleach_tree::Adaptation;

use crate::workload::{TREE, hot_spots, look_up, scan, snapshot, write, zipf};

const ROWS: u64 = 2_000_000;
const TURNS: usize = 31;

/// How many scans a tree sees before it is timed.
const TRAINING_SCANS: usize = 1000;
const REPORTED_SCANS: [usize; 5] = [30, 100, 200, 300, TRAINING_SCANS];

/// An index is aged by this many commits of one entry, with a checkpoint after every hundred.
const AGING_COMMITS: u64 = 30_000;

/// Aging goes on after training with this many more.
const LATER_COMMITS: u64 = 10_000;

/// The lookups, or the commits, of one turn on an index.
const INDEX_LOOKUPS: usize = 10_000;
const INDEX_COMMITS: usize = 200;

/// An alternating workload has this many rounds, each of so many scans and then so many lookups.
const ROUNDS: usize = 12;
const ROUND: (usize, usize) = (100, 30_000);

/// Copies of one file, of which the first does not adapt.
struct Pair {
    stores: [(Store, PathBuf); 2],
}

impl Pair {
    fn of(original: &Path) -> Result<Self> {
        Self::of_two(original, original)
    }

    fn of_two(conventional: &Path, adaptive: &Path) -> Result<Self> {
        let open = |original: &Path, adaptation: Adaptation| {
            let path = original.with_extension(format!("{adaptation:?}"));
            std::fs::copy(original, &path)?;
            std::fs::File::open(&path)?.sync_all()?;
            anyhow::Ok((Store::open(&path, Options { adaptation, ..Options::default() })?, path))
        };
        Ok(Self { stores: [open(conventional, Adaptation::Off)?, open(adaptive, Adaptation::On)?] })
    }

    /// Gives the path of the copy that adapted.
    fn close(self) -> Result<PathBuf> {
        let [_, (store, path)] = self.stores;
        store.close()?;
        Ok(path)
    }

    /// For each store and turn, the microseconds of one of the `count` operations that `work` does
    /// after `prepare`.
    fn take_turns(
        &self,
        count: usize,
        prepare: impl Fn(&Store, &Path) -> Result<()>,
        work: impl Fn(&Store, usize) -> Result<()>,
    ) -> Result<[Vec<f64>; 2]> {
        let mut times = [Vec::new(), Vec::new()];
        for turn in 0..TURNS {
            for ((store, path), times) in self.stores.iter().zip(&mut times) {
                prepare(store, path)?;
                let start = Instant::now();
                work(store, turn)?;
                times.push(start.elapsed().as_secs_f64() * 1e6 / count as f64);
            }
        }
        Ok(times)
    }

    /// Prints the medians of the turns.
    fn race(
        &self,
        (name, count): (&str, usize),
        prepare: impl Fn(&Store, &Path) -> Result<()>,
        work: impl Fn(&Store, usize) -> Result<()>,
    ) -> Result<()> {
        let times = self.take_turns(count, prepare, work)?;
        let ratio = median(times[0].iter().zip(&times[1]).map(|(off, on)| off / on).collect());
        self.print(name, times.map(median), ratio)
    }

    /// Prints the means of the turns.
    fn total(
        &self,
        (name, count): (&str, usize),
        work: impl Fn(&Store, usize) -> Result<()>,
    ) -> Result<()> {
        let times = self.take_turns(count, as_it_is, work)?;
        let [off, on] = times.map(|times| times.iter().sum::<f64>() / TURNS as f64);
        self.print(name, [off, on], off / on)
    }

    fn print(&self, name: &str, [off, on]: [f64; 2], ratio: f64) -> Result<()> {
        let store = &self.stores[1].0;
        let (shape, counters) = (snapshot(store)?.tree(TREE)?.shape(), store.adaptation_counters());
        let pages = shape.pages as f64 / shape.leaves as f64;
        let (steps, lifts) = (counters.rebuild_steps, counters.lifts);
        println!("| {name} | {off:.3} | {on:.3} | {ratio:.2} | {pages:.1} | {steps} | {lifts} |");
        Ok(())
    }
}

fn median(values: Vec<f64>) -> f64 {
    quantile(values, 0.5)
}

fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values[(values.len() as f64 * share) as usize]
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

/// Shows both indexes the scans, each from a cold device, and prints the mean time of the first few
/// with all rebuilding counted.
fn train(pair: &Pair, name: &str) -> Result<()> {
    let mut micros = [0.0; 2];
    for scans in 1..=TRAINING_SCANS {
        for ((store, path), micros) in pair.stores.iter().zip(&mut micros) {
            // The checkpoint writes what has been rebuilt, and so is counted.
            *micros += timed(|| Ok(store.checkpoint()?))?;
            make_cold(store, path)?;
            *micros += timed(|| scan_two_percent(store, TURNS + scans))?;
        }
        if REPORTED_SCANS.contains(&scans) {
            let name = format!("The first {scans} cold scans of {name}");
            pair.print(&name, micros.map(|it| it / scans as f64), micros[0] / micros[1])?;
        }
    }
    Ok(())
}

/// The microseconds that `work` takes.
fn timed(work: impl FnOnce() -> Result<()>) -> Result<f64> {
    let start = Instant::now();
    work().map(|()| start.elapsed().as_secs_f64() * 1e6)
}

/// Adds `rows` by a commit each, with a checkpoint and then `between` after every hundred.
fn age(store: &Store, rows: Range<u64>, between: impl Fn(usize) -> Result<()>) -> Result<()> {
    for row in rows {
        write(store, |transaction| transaction.put(TREE, &index_key(row), b""))?;
        if row % 100 == 0 {
            store.checkpoint()?;
            between(row as usize)?;
        }
    }
    Ok(())
}

fn look_up_entries(store: &Store, count: usize, seed: usize) -> Result<()> {
    let mut random = Rng::with_seed(seed as u64);
    (0..count).try_for_each(|_| {
        let mut cursor = snapshot(store)?.tree(TREE)?.cursor();
        ensure!(cursor.find(&index_key(random.u64(..ROWS)))?, "an entry is missing");
        Ok(())
    })
}

fn as_it_is(_: &Store, _: &Path) -> Result<()> {
    Ok(())
}

/// Lookups and writes that meet leaves which scans have grown, and lookups once they have shrunk.
fn changed_workloads(grown: &Path, path: &Path) -> Result<()> {
    let lookups = |store: &Store, turn| look_up_entries(store, INDEX_LOOKUPS, turn);
    let pair = Pair::of_two(path, grown)?;
    pair.total(("Lookups just after scans", INDEX_LOOKUPS), lookups)?;
    pair.race(("Lookups once the shape has followed back", INDEX_LOOKUPS), as_it_is, lookups)?;
    drop(pair);

    let commits = |store: &Store, turn: usize| {
        let first = ROWS + AGING_COMMITS + (turn * INDEX_COMMITS) as u64;
        age(store, first..first + INDEX_COMMITS as u64, |_| Ok(()))
    };
    let pair = Pair::of_two(path, grown)?;
    pair.total(("Commits just after scans", INDEX_COMMITS), commits)?;
    let later = |store: &Store, turn| commits(store, TURNS + turn);
    pair.race(("As many commits again", INDEX_COMMITS), as_it_is, later)
}

/// Scans and lookups in turn, with the file in the system's cache and `cache_bytes` of it in the store's.
fn alternation(path: &Path, name: &str, cache_bytes: usize) -> Result<()> {
    let (pair, mut micros, mut lookups) = (Pair::of(path)?, [0.0; 2], [Vec::new(), Vec::new()]);
    pair.stores.iter().for_each(|(store, _)| store.set_cache_bytes(cache_bytes));
    for round in 0..ROUNDS {
        for (side, (store, _)) in pair.stores.iter().enumerate() {
            for scan in 0..ROUND.0 {
                micros[side] += timed(|| scan_two_percent(store, round * ROUND.0 + scan))?;
            }
            for lookup in 0..ROUND.1 {
                let took = timed(|| look_up_entries(store, 1, round * ROUND.1 + lookup))?;
                micros[side] += *lookups[side].push_mut(took);
            }
        }
    }
    pair.print(name, micros.map(|it| it / ROUNDS as f64), micros[0] / micros[1])?;
    let [off, on] = lookups.map(|times| quantile(times, 0.999));
    pair.print("The 99.9th percentile of those lookups", [off, on], off / on)
}

fn index_rows(path: &Path) -> Result<()> {
    let options = Options { adaptation: Adaptation::Off, ..Options::default() };
    let store = Store::open(path, options.clone())?;
    write(&store, |transaction| {
        (0..ROWS).try_for_each(|row| transaction.defer_put(TREE, &index_key(row), b""))
    })?;
    store.close()?;
    train(&Pair::of(path)?, "a fresh index")?;

    let (store, aged) = (Store::open(path, options)?, ROWS + AGING_COMMITS);
    age(&store, ROWS..aged, |_| Ok(()))?;
    store.close()?;
    alternation(path, "A round of scans and then lookups", Options::default().cache_bytes)?;
    alternation(path, "The same with a cache of 8 MiB", 8 << 20)?;
    let (pair, grown) = (Pair::of(path)?, path.with_extension("grown"));
    train(&pair, "an aged index")?;
    pair.race(("Cold scan of 2% of an aged index", 1), make_cold, scan_two_percent)?;
    std::fs::rename(pair.close()?, &grown)?;
    changed_workloads(&grown, path)?;
    let pair = Pair::of_two(path, &grown)?;
    for (store, path) in &pair.stores {
        age(store, aged..aged + LATER_COMMITS, |seed| {
            make_cold(store, path)?;
            scan_two_percent(store, seed)
        })?;
        // The scans that are timed must find the leaves as the commits left them.
        store.set_adaptation(Adaptation::Off);
    }
    pair.race(("The same after more commits among the scans", 1), make_cold, scan_two_percent)?;
    drop(pair);
    rewritten_index(path, aged)
}

/// The aged index, rewritten once in order with leaves of one page, and aged again: what rewriting
/// gains without large leaves.
fn rewritten_index(path: &Path, aged: u64) -> Result<()> {
    let pair = Pair::of(path)?;
    let rewritten = &pair.stores[1].0;
    rewritten.set_adaptation(Adaptation::Off);
    write(rewritten, |transaction| transaction.rebuild(TREE, 0..aged, 1))?;
    pair.race(("The aged index only rewritten, not adapted", 1), make_cold, scan_two_percent)?;
    for (store, _) in &pair.stores {
        age(store, aged..aged + LATER_COMMITS, |_| Ok(()))?;
    }
    pair.race(("The same after more commits", 1), make_cold, scan_two_percent)
}

fn table_rows(path: &Path) -> Result<()> {
    const LOOKUPS: usize = 50_000;
    const COMMITS: usize = 5000;
    let store = Store::open(path, Options::default())?;
    write(&store, |transaction| {
        (0..ROWS).try_for_each(|row| transaction.put(TREE, &row.to_be_bytes(), &[1; 90]))
    })?;
    store.close()?;

    let (mut random, total) = (Rng::with_seed(1), LOOKUPS * TURNS);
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
    let update = |transaction: &mut Transaction, random: &mut Rng| {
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
        "\n| work | off, µs | on, µs | speedup | pages a leaf | steps | lifts |\n|{}",
        " --- |".repeat(7)
    );
    index_rows(&directory.path().join("index"))?;
    table_rows(&directory.path().join("table"))
}
