//! The experiments of a project report on workload-aware B+ trees, which lifts subtrees by their
//! recent lookups. They run on the real tree with its fan-out capped.
//!
//! As there, nodes start 69% full, the root and its children are taken to be in memory, and a lookup
//! costs the other nodes on its way. A move costs every branch that it takes apart and every one that
//! it writes, the root included.

use std::sync::Arc;

use anyhow::Result;
use fastrand::Rng;
use pleach_transaction::{Options, Store};
use pleach_tree::{Adaptation, MemoryFileSystem};

use crate::figure::Plot;
use crate::workload::{PAPER_DEVICE, TREE, hot_spots, look_up, snapshot, write, zipf};

/// Each figure is the mean of this many runs.
const RUNS: u64 = 5;

/// The nodes on every way that cost nothing.
const BUFFERED_LEVELS: u64 = 2;

/// The report gives hot spots a variance of 20 keys.
const DEVIATION: f64 = 4.472;

fn tree(keys: u64, fanout: usize, adaptation: Adaptation) -> Result<Store> {
    let (files, filled) =
        (Arc::new(MemoryFileSystem::default()), (fanout as f64 * std::f64::consts::LN_2) as usize);
    let store = Store::open_with(
        files.clone(),
        "subject",
        Options { fanout: filled, adaptation: Adaptation::Off, ..Options::default() },
    )?;
    // Values of this size put as many entries in a leaf as there are children in a branch.
    let value = vec![0; 4000 / filled];
    write(&store, |transaction| {
        (0..keys).try_for_each(|key| transaction.put(TREE, &key.to_be_bytes(), &value))
    })?;
    store.close()?;
    let store =
        Store::open_with(files, "subject", Options { fanout, adaptation, ..Options::default() })?;
    store.fix_device(Some(PAPER_DEVICE));
    Ok(store)
}

fn cost(store: &Store, requests: &[u64]) -> Result<f64> {
    let lookup =
        |key: &u64| Ok(look_up(store, &key.to_be_bytes())?.saturating_sub(BUFFERED_LEVELS));
    let lookups = requests.iter().map(lookup).sum::<Result<u64>>()?;
    let moves = store.adaptation_counters();
    Ok((lookups + moves.branches_read + moves.branches_written) as f64)
}

fn speedup(keys: u64, fanout: usize, requests: impl Fn(&mut Rng) -> Vec<u64>) -> Result<f64> {
    let run = |seed| {
        let requests = requests(&mut Rng::with_seed(seed));
        Ok(cost(&tree(keys, fanout, Adaptation::Off)?, &requests)?
            / cost(&tree(keys, fanout, Adaptation::On)?, &requests)?)
    };
    Ok((0..RUNS).map(run).sum::<Result<f64>>()? / RUNS as f64)
}

/// How many nodes the tree has at first and after every ten steps.
fn node_counts(keys: u64) -> Result<Vec<f64>> {
    let store = tree(keys, 12, Adaptation::On)?;
    let branches = || anyhow::Ok(snapshot(&store)?.tree(TREE)?.count_branches()? as f64);
    let (at_first, requests) =
        (branches()?, hot_spots(&mut Rng::with_seed(1), keys, (200, DEVIATION), 100_000));
    let leaves = snapshot(&store)?.tree(TREE)?.shape().leaves as f64;
    let later =
        requests.chunks(2000).map(|requests| cost(&store, requests).and_then(|_| branches()));
    std::iter::once(Ok(at_first)).chain(later).map(|branches| Ok(leaves + branches?)).collect()
}

pub fn run() -> Result<()> {
    let row =
        |skew: f64| Ok((skew, vec![speedup(1000, 6, |random| zipf(random, 1000, skew, 65_000))?]));
    let rows = [0.5, 0.6, 0.7, 0.8, 0.9, 0.95].into_iter().map(row).collect::<Result<Vec<_>>>()?;
    Plot {
        name: "zipf",
        title: "Zipf lookups, fan-out 6",
        x_label: "skew",
        y_label: "speedup",
        series: &["measured"],
    }
    .publish(&rows)?;

    let row = |step: usize| {
        let at = |deviation| {
            speedup(2000, 12, |random| hot_spots(random, 2000, (step, deviation), 10_000))
        };
        Ok((step as f64, vec![at(DEVIATION)?, at(20.0)?]))
    };
    let rows = [50, 100, 200, 400, 600].into_iter().map(row).collect::<Result<Vec<_>>>()?;
    let (title, series) = ("Shifting hot spots, fan-out 12", &["variance 20", "deviation 20"][..]);
    Plot { name: "hot-spots", title, x_label: "lookups a step", y_label: "speedup", series }
        .publish(&rows)?;

    let traces = [node_counts(2000)?, node_counts(3000)?, node_counts(4000)?];
    let row =
        |index: usize| (2000.0 * index as f64, traces.iter().map(|trace| trace[index]).collect());
    let series = &["2000 keys", "3000 keys", "4000 keys"];
    Plot {
        name: "nodes",
        title: "Nodes under shifting hot spots",
        x_label: "lookups",
        y_label: "nodes",
        series,
    }
    .publish(&(0..traces[0].len()).map(row).collect::<Vec<_>>())
}
