//! The statements and the distributions that the experiments are made of.

use std::time::Duration;

use anyhow::{Result, ensure};
use fastrand::Rng;
use pleach_transaction::{Store, Transaction};
use pleach_tree::{Device, Durability, Intent, Snapshot, TreeId};

pub const TREE: TreeId = TreeId::CATALOG;

/// The machine of Tao and Papadias: 10 ms a seek, 1 ms a KB and 1 µs an entry. As in the report on
/// workload-aware B+ trees, every branch on the way costs a read.
pub const PAPER_DEVICE: Device =
    Device { seek: 10e6, transfer: 4e6, evaluate: 1000.0, descend: 14e6 };

/// Runs `changes` in a transaction of their own.
pub fn write(
    store: &Store,
    changes: impl FnOnce(&mut Transaction) -> pleach_tree::Result<()>,
) -> Result<()> {
    store.maintain(Intent::Write);
    let mut transaction = store.begin_write(Duration::ZERO)?;
    changes(&mut transaction)?;
    Ok(transaction.commit(Durability::Off).map(drop)?)
}

/// Looks up one key as a statement would, and returns how many nodes it passed.
pub fn look_up(store: &Store, key: &[u8]) -> Result<u64> {
    let mut cursor = snapshot(store)?.tree(TREE)?.cursor();
    ensure!(cursor.find(key)? && !cursor.value()?.is_empty(), "a key is missing");
    Ok(cursor.node_visits())
}

/// Counts the keys from `low` up to `high` as a statement would, a leaf at a time.
pub fn scan(store: &Store, low: &[u8], high: &[u8]) -> Result<usize> {
    let (mut cursor, mut count) = (snapshot(store)?.tree(TREE)?.cursor(), 0);
    cursor.expect_scan(Some(high))?;
    let mut more = cursor.seek(low)?;
    while more {
        let end = cursor.leaf().lower_bound(high);
        count += end.saturating_sub(cursor.slot());
        more = end == cursor.leaf().len() && cursor.next_leaf()?;
    }
    Ok(count)
}

/// A draw from the standard normal distribution, by the Box-Muller transform.
pub fn normal(random: &mut Rng) -> f64 {
    (-2.0 * (1.0 - random.f64()).ln()).sqrt() * (std::f64::consts::TAU * random.f64()).cos()
}

/// `count` draws from `0..keys`, where the key of popularity `i` has a chance in proportion to
/// `1 / i^skew` and popularity is dealt at random.
pub fn zipf(random: &mut Rng, keys: u64, skew: f64, count: usize) -> Vec<u64> {
    let mut by_popularity: Vec<_> = (0..keys).collect();
    random.shuffle(&mut by_popularity);
    let add = |sum: &mut f64, place: u64| {
        *sum += (place as f64).powf(-skew);
        Some(*sum)
    };
    let sums: Vec<_> = (1..=keys).scan(0.0, add).collect();
    let draw = |_| {
        let chosen = random.f64() * sums[sums.len() - 1];
        by_popularity[sums.partition_point(|&sum| sum < chosen)]
    };
    (0..count).map(draw).collect()
}

/// `count` draws from `0..keys`, normal with this `deviation` around a centre that jumps every `step`.
pub fn hot_spots(
    random: &mut Rng,
    keys: u64,
    (step, deviation): (usize, f64),
    count: usize,
) -> Vec<u64> {
    let mut centre = 0.0;
    let draw = |time: usize| {
        if time.is_multiple_of(step) {
            centre = random.u64(..keys) as f64;
        }
        ((centre + deviation * normal(random)) as u64).min(keys - 1)
    };
    (0..count).map(draw).collect()
}

/// A snapshot, after the step of maintenance that a session would make.
pub fn snapshot(store: &Store) -> pleach_tree::Result<Snapshot> {
    store.maintain(Intent::Read);
    store.snapshot()
}
