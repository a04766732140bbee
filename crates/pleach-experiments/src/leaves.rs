//! The B-tree experiments of Tao and Papadias, "Adaptive Index Structures" (VLDB 2002).
//!
//! The real tree lives in a file in memory. Its requests and pages are counted, and priced at the
//! paper's constants. Entries take eight bytes, as they do there. Except in the last experiment,
//! read-ahead is off and every request is a seek, which is how the paper counts.

use std::sync::Arc;

use anyhow::Result;
use fastrand::Rng;
use pleach_transaction::{Options, Store};
use pleach_tree::{
    Adaptation, IoCounters, MAX_LEAF_PAGES, MemoryFileSystem, PAGE_BYTES, Region, Tree,
};

use crate::figure::{Plot, PlotRow};
use crate::workload::{PAPER_DEVICE, TREE, normal, scan, snapshot, write};

const MILLION: usize = 1_000_000;
const QUERIES: usize = 500;
const REGIONS: usize = 32;

/// The queries that a tree sees before it is measured.
const TRAINING_QUERIES: usize = 4000;

/// Where a query starts, and where it ends. Keys lie between zero and one.
type KeyInterval = (f64, f64);

fn key(position: f64) -> [u8; 4] {
    ((position * f64::from(u32::MAX)) as u32).to_be_bytes()
}

fn uniform_keys(count: usize) -> Vec<f64> {
    let mut random = Rng::with_seed(1);
    (0..count).map(|_| random.f64()).collect()
}

/// Queries around uniform centres, whose length depends on the centre.
fn queries(seed: u64, count: usize, length: impl Fn(f64) -> f64) -> Vec<KeyInterval> {
    let mut random = Rng::with_seed(seed);
    let query = |centre: f64| (centre - length(centre) / 2.0, centre + length(centre) / 2.0);
    (0..count).map(|_| query(random.f64())).collect()
}

/// From nearly nothing at the ends to 2% in the middle.
fn gaussian_length(centre: f64) -> f64 {
    0.02 * (-((centre - 0.5) / 0.15).powi(2) / 2.0).exp()
}

/// A tree under test.
struct TestedTree {
    store: Store,
    reads_ahead: bool,
}

impl TestedTree {
    /// A bulk-loaded tree with no cache.
    fn new(keys: &[f64], adaptation: Adaptation, reads_ahead: bool) -> Result<Self> {
        let options = Options {
            cache_bytes: 0,
            adaptation: Adaptation::Off,
            read_ahead: reads_ahead,
            ..Options::default()
        };
        let store = Store::open_with(Arc::new(MemoryFileSystem::default()), "subject", options)?;
        store.fix_device(Some(PAPER_DEVICE));
        write(&store, |transaction| {
            keys.iter().try_for_each(|&at| transaction.defer_put(TREE, &key(at), b"v"))
        })?;
        store.set_adaptation(adaptation);
        Ok(Self { store, reads_ahead })
    }

    /// A conventional tree and an adaptive one, which has seen queries of this `length`.
    fn pair(keys: &[f64], length: impl Fn(f64) -> f64) -> Result<[Self; 2]> {
        let adaptive = Self::new(keys, Adaptation::On, false)?;
        adaptive.run(&queries(2, TRAINING_QUERIES, length))?;
        Ok([Self::new(keys, Adaptation::Off, false)?, adaptive])
    }

    fn tree(&self) -> Result<Tree> {
        Ok(snapshot(&self.store)?.tree(TREE)?)
    }

    fn run(&self, queries: &[KeyInterval]) -> Result<()> {
        queries
            .iter()
            .try_for_each(|&(low, high)| scan(&self.store, &key(low), &key(high)).map(drop))
    }

    /// The milliseconds that the paper's machine would take for all that `work` reads and writes.
    fn price(&self, work: impl FnOnce() -> Result<()>) -> Result<f64> {
        self.store.checkpoint()?;
        let page = PAPER_DEVICE.page(self.tree()?.shape().entries_per_page());
        let total = |io: IoCounters| {
            let seeks = if self.reads_ahead {
                io.read_seeks + io.write_seeks
            } else {
                io.reads + io.writes
            };
            (seeks as f64 * PAPER_DEVICE.seek + (io.pages_read + io.pages_written) as f64 * page)
                / 1e6
        };
        let before = total(self.store.io_counters());
        work()?;
        Ok(total(self.store.io_counters()) - before)
    }

    /// The mean price of `queries` on the tree as it stands.
    fn query_price(&self, queries: &[KeyInterval]) -> Result<f64> {
        let adaptation = self.store.adaptation();
        self.store.set_adaptation(Adaptation::Off);
        let price = self.price(|| self.run(queries))?;
        self.store.set_adaptation(adaptation);
        Ok(price / queries.len() as f64)
    }
}

fn speedup([conventional, adaptive]: &[TestedTree; 2], queries: &[KeyInterval]) -> Result<f64> {
    Ok(conventional.query_price(queries)? / adaptive.query_price(queries)?)
}

/// The speedup that the paper's model gives for scans of `entries`, at our page size and fill.
fn modelled_speedup([conventional, adaptive]: &[TestedTree; 2], entries: f64) -> Result<f64> {
    let per_page = conventional.tree()?.shape().entries_per_page();
    let cost = |tree: Tree, pages: usize| {
        // The root stays in memory.
        let branches = (tree.height() - 1) as f64 * (PAPER_DEVICE.seek + PAPER_DEVICE.transfer);
        branches + PAPER_DEVICE.scan(entries, per_page, pages as f64)
    };
    let tree = adaptive.tree()?;
    let best =
        (1..=MAX_LEAF_PAGES).map(|pages| cost(tree.clone(), pages)).fold(f64::INFINITY, f64::min);
    Ok(cost(conventional.tree()?, 1) / best)
}

fn uniform_row(x: f64, count: usize, length: f64) -> Result<PlotRow> {
    let pair = TestedTree::pair(&uniform_keys(count), |_| length)?;
    Ok((
        x,
        vec![
            speedup(&pair, &queries(3, QUERIES, |_| length))?,
            modelled_speedup(&pair, count as f64 * length)?,
        ],
    ))
}

fn data_and_query_size() -> Result<()> {
    let (y_label, series) = ("speedup", &["measured", "model"][..]);
    let rows = [0.0, 0.25, 0.5, 1.0, 1.5, 2.0]
        .map(|percent| uniform_row(percent, MILLION, percent / 100.0));
    Plot {
        name: "query-length",
        title: "Query length",
        x_label: "range, % of keys",
        y_label,
        series,
    }
    .publish(&rows.into_iter().collect::<Result<Vec<_>>>()?)?;
    let rows = [100, 500, 1000, 1500, 2000]
        .map(|thousands| uniform_row(thousands as f64, thousands * 1000, 0.01));
    Plot {
        name: "cardinality",
        title: "Cardinality",
        x_label: "thousands of entries",
        y_label,
        series,
    }
    .publish(&rows.into_iter().collect::<Result<Vec<_>>>()?)
}

/// Leaf size and query cost in each region, under queries that are longest in the middle.
fn gaussian_workload(keys: &[f64], data: &str) -> Result<()> {
    let pair = TestedTree::pair(keys, gaussian_length)?;
    let (mut sorted, regions): (_, Vec<Region>) = (keys.to_vec(), pair[1].tree()?.regions()?);
    sorted.sort_by(f64::total_cmp);
    let per_page = pair[0].tree()?.shape().entries_per_page();
    let (mut sizes, mut costs, mut random) = (Vec::new(), Vec::new(), Rng::with_seed(3));
    for (index, (region, keys)) in
        regions.iter().zip(sorted.chunks(sorted.len() / REGIONS)).enumerate()
    {
        let around = |centre: f64| {
            (centre - gaussian_length(centre) / 2.0, centre + gaussian_length(centre) / 2.0)
        };
        let queries: Vec<_> =
            (0..QUERIES / 5).map(|_| around(keys[random.usize(..keys.len())])).collect();
        let count = |&(low, high): &KeyInterval| {
            sorted.partition_point(|&at| at < high) - sorted.partition_point(|&at| at < low)
        };
        let entries = queries.iter().map(count).sum::<usize>() as f64 / queries.len() as f64;
        let best = (entries * PAPER_DEVICE.seek / (per_page * PAPER_DEVICE.page(per_page)))
            .sqrt()
            .max(1.0);
        sizes.push((index as f64, vec![region.pages as f64 / region.leaves as f64, best]));
        costs.push((
            index as f64,
            vec![pair[0].query_price(&queries)?, pair[1].query_price(&queries)?],
        ));
    }
    let (name, title, x_label) =
        (format!("{data}-sizes"), format!("Leaf size, {data} data"), "region");
    Plot {
        name: &name,
        title: &title,
        x_label,
        y_label: "pages a leaf",
        series: &["measured", "model"],
    }
    .publish(&sizes)?;
    let (name, title) = (format!("{data}-costs"), format!("Query cost, {data} data"));
    Plot {
        name: &name,
        title: &title,
        x_label,
        y_label: "ms a query",
        series: &["conventional", "adaptive"],
    }
    .publish(&costs)
}

fn cache_size() -> Result<()> {
    let (pair, mut rows) = (TestedTree::pair(&uniform_keys(MILLION), gaussian_length)?, Vec::new());
    let tree_bytes = pair[0].tree()?.shape().pages as usize * PAGE_BYTES;
    for percent in (0..=50).step_by(10) {
        for subject in &pair {
            subject.store.set_cache_bytes(tree_bytes * percent / 100);
            subject.query_price(&queries(4, TRAINING_QUERIES, gaussian_length))?;
        }
        rows.push((
            percent as f64,
            vec![speedup(&pair, &queries(3, 10 * QUERIES, gaussian_length))?],
        ));
    }
    Plot {
        name: "cache",
        title: "Cache size",
        x_label: "cache, % of tree",
        y_label: "speedup",
        series: &["measured"],
    }
    .publish(&rows)
}

/// Queries, of which `percent` give way to an insert or a delete.
fn mixed_workload(subject: &TestedTree, keys: &[f64], percent: u8, seed: u64) -> Result<()> {
    let mut random = Rng::with_seed(seed);
    queries(seed + 1, 10_000, gaussian_length).into_iter().try_for_each(|query| {
        match (random.u8(..100) < percent, random.bool()) {
            (false, _) => subject.run(&[query]),
            (true, true) => {
                write(&subject.store, |transaction| transaction.put(TREE, &key(random.f64()), b"v"))
            }
            (true, false) => write(&subject.store, |transaction| {
                transaction.delete(TREE, &key(keys[random.usize(..keys.len())])).map(drop)
            }),
        }
    })
}

/// Everything is counted here: rebuilds, checkpoints, manifests and superblocks.
fn update_frequency() -> Result<()> {
    let (keys, mut rows) = (uniform_keys(MILLION), Vec::new());
    for percent in (0..=100).step_by(20) {
        let price = |adaptation| {
            let subject = TestedTree::new(&keys, adaptation, false)?;
            mixed_workload(&subject, &keys, percent, 5)?;
            subject.price(|| mixed_workload(&subject, &keys, percent, 7))
        };
        rows.push((percent.into(), vec![price(Adaptation::Off)? / price(Adaptation::On)?]));
    }
    Plot {
        name: "updates",
        title: "Update frequency",
        x_label: "updates, % of work",
        y_label: "speedup",
        series: &["measured"],
    }
    .publish(&rows)
}

/// Both trees read ahead here, and a request that starts where the last ended costs no seek.
fn deterioration() -> Result<()> {
    let keys = uniform_keys(MILLION);
    let (loaded, inserted) = keys.split_at(MILLION / 2);
    let pair = [
        TestedTree::new(loaded, Adaptation::Off, true)?,
        TestedTree::new(loaded, Adaptation::On, true)?,
    ];
    let mut rows = Vec::new();
    for (round, batch) in std::iter::once(&[][..]).chain(inserted.chunks(50_000)).enumerate() {
        let measure = |subject: &TestedTree| {
            for (index, keys) in batch.chunks(10).enumerate() {
                write(&subject.store, |transaction| {
                    keys.iter().try_for_each(|&at| transaction.put(TREE, &key(at), b"v"))
                })?;
                subject.run(&queries((round * MILLION + index) as u64, 2, |_| 0.01))?;
            }
            subject.query_price(&queries(3, QUERIES, |_| 0.01))
        };
        rows.push((50.0 * round as f64, pair.iter().map(measure).collect::<Result<_>>()?));
    }
    let (title, x_label, series) =
        ("After a bulk load", "thousands of inserts", &["conventional", "adaptive"][..]);
    Plot { name: "deterioration", title, x_label, y_label: "ms a query", series }.publish(&rows)
}

pub fn run() -> Result<()> {
    data_and_query_size()?;
    gaussian_workload(&uniform_keys(MILLION), "uniform")?;
    let mut random = Rng::with_seed(1);
    let gaussian = std::iter::repeat_with(|| 0.5 + 0.2 * normal(&mut random))
        .filter(|at| (0.0..1.0).contains(at));
    gaussian_workload(&gaussian.take(MILLION).collect::<Vec<_>>(), "gaussian")?;
    cache_size()?;
    update_frequency()?;
    deterioration()
}
