//! The R-tree experiments and maps of Tao and Papadias, "Adaptive Index Structures" (VLDB 2002).
//!
//! The real R*-tree lives in a file in memory, and every request is priced as a seek at the paper's
//! constants. The places are scaled to the unit square, and windows are squares around places.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use pleach_transaction::{Options, Store};
use pleach_tree::{
    Adaptation, Coordinate, Geometry, MemoryFileSystem, PAGE_BYTES, Region, Space, Tree, TreeId,
    TreeKind, Window,
};

use crate::figure::{Plot, PlotRow};
use crate::map::GridMap;
use crate::workload::{PAPER_DEVICE, snapshot, write};

const QUERIES: usize = 500;

/// The queries that a tree sees before it is measured.
const TRAINING_QUERIES: usize = 8000;

/// The queries that are measured in each cell of the map of speedups.
const QUERIES_IN_A_CELL: usize = 40;

/// The first tree that a store makes.
const TREE: TreeId = TreeId(1);

type MapPoint = [f64; 2];

pub fn run(file: &Path) -> Result<()> {
    let places = read(file).with_context(|| format!("cannot read {}", file.display()))?;
    println!("{} places", places.len());
    let conventional = TestedRtree::new(&places, LoadOrder::Packed)?;
    by_window(&places, &conventional)?;
    let adaptive = TestedRtree::trained(&places, 0.05)?;
    by_area(&places, [&conventional, &adaptive])?;
    by_cache(&places, [&conventional, &adaptive])
}

fn read(file: &Path) -> Result<Vec<MapPoint>> {
    let mut reader = csv::Reader::from_path(file)?;
    let header = reader.headers()?.clone();
    let column =
        |name| header.iter().position(|it| it == name).context(format!("no column {name}"));
    let (x, y) = (column("longitude")?, column("latitude")?);
    let place = |record: csv::Result<csv::StringRecord>| -> Result<MapPoint> {
        let record = record?;
        Ok([record[x].parse()?, record[y].parse()?])
    };
    let mut places = reader.records().map(place).collect::<Result<Vec<_>>>()?;
    ensure!(places.len() > 1, "it has too few places");
    for axis in 0..2 {
        let along = || places.iter().map(|place| place[axis]);
        let (low, high) = (along().fold(f64::MAX, f64::min), along().fold(f64::MIN, f64::max));
        places.iter_mut().for_each(|place| place[axis] = (place[axis] - low) / (high - low));
    }
    Ok(places)
}

/// Squares of this side around some of `places`.
fn windows(places: &[MapPoint], seed: u64, count: usize, side: f64) -> Vec<Window> {
    let mut random = Rng::with_seed(seed);
    let around = |centre: MapPoint| {
        let mut window = Window::ALL;
        for (axis, middle) in centre.into_iter().enumerate() {
            let [low, high] = [-side, side].map(|side| Coordinate::of(middle + side / 2.0));
            window.restrict(axis, low, high);
        }
        window
    };
    (0..count).map(|_| around(places[random.usize(..places.len())])).collect()
}

/// How the places get into a tree.
#[derive(Clone, Copy)]
enum LoadOrder {
    Packed,
    /// One by one, in random order.
    Inserted,
}

/// A tree under test.
struct TestedRtree(Store);

impl TestedRtree {
    /// A conventional tree with no cache.
    fn new(places: &[MapPoint], load: LoadOrder) -> Result<Self> {
        let options =
            Options { adaptation: Adaptation::Off, read_ahead: false, ..Options::default() };
        let store = Store::open_with(Arc::new(MemoryFileSystem::default()), "subject", options)?;
        store.fix_device(Some(PAPER_DEVICE));
        let key = |(place, number): (&MapPoint, u32)| {
            let place = place.map(|it| Coordinate::of(it).to_bytes());
            [place.as_flattened(), &number.to_be_bytes()[1..]].concat()
        };
        let mut keys: Vec<Vec<u8>> = places.iter().zip(0..).map(key).collect();
        Rng::with_seed(1).shuffle(&mut keys);
        let plane = Space::new(Geometry::Points, 2).context("there is no plane")?;
        write(&store, |transaction| {
            transaction.create_tree_of(TreeKind::Spatial(plane))?;
            keys.iter().try_for_each(|key| match load {
                LoadOrder::Packed => transaction.defer_put(TREE, key, &[]),
                LoadOrder::Inserted => transaction.put(TREE, key, &[]),
            })
        })?;
        store.set_cache_bytes(0);
        Ok(Self(store))
    }

    /// A packed tree that has adapted to windows of this side.
    fn trained(places: &[MapPoint], side: f64) -> Result<Self> {
        let subject = Self::new(places, LoadOrder::Packed)?;
        subject.0.set_adaptation(Adaptation::On);
        subject.run(&windows(places, 2, TRAINING_QUERIES, side))?;
        subject.0.set_adaptation(Adaptation::Off);
        Ok(subject)
    }

    fn tree(&self) -> Result<Tree> {
        Ok(snapshot(&self.0)?.tree(TREE)?)
    }

    /// Counts the places in `windows` as statements would.
    fn run(&self, windows: &[Window]) -> Result<usize> {
        let mut count = 0;
        for window in windows {
            let mut search = self.tree()?.search(window)?;
            while search.next_leaf()? {
                count += search.found().map_or(0, |(_, slots)| slots.len());
            }
        }
        Ok(count)
    }

    /// The seconds that the paper's machine would take for `windows`, and the places found.
    fn price(&self, windows: &[Window]) -> Result<(f64, usize)> {
        self.0.checkpoint()?;
        let page = PAPER_DEVICE.page(self.tree()?.shape().entries_per_page());
        let total = || {
            let io = self.0.io_counters();
            (io.reads as f64 * PAPER_DEVICE.seek + io.pages_read as f64 * page) / 1e9
        };
        let (before, found) = (total(), self.run(windows)?);
        Ok((total() - before, found))
    }
}

/// The price on each of `subjects`, which must all find the same number of places.
fn prices<const N: usize>(subjects: [&TestedRtree; N], windows: &[Window]) -> Result<Vec<f64>> {
    let priced = subjects.iter().map(|it| it.price(windows)).collect::<Result<Vec<_>>>()?;
    ensure!(priced.iter().all(|it| it.1 == priced[0].1), "the trees give different answers");
    Ok(priced.into_iter().map(|(seconds, _)| seconds).collect())
}

/// Cost and speedup by the size of the window. It also draws the maps of places and of leaf sizes.
fn by_window(places: &[MapPoint], conventional: &TestedRtree) -> Result<()> {
    let inserted = TestedRtree::new(places, LoadOrder::Inserted)?;
    let (mut costs, mut speedups): (Vec<PlotRow>, Vec<PlotRow>) = Default::default();
    for percent in [0.0, 0.5, 1.0, 2.0, 4.0, 6.0, 8.0, 10.0] {
        let adaptive = TestedRtree::trained(places, percent / 100.0)?;
        let windows = windows(places, 3, QUERIES, percent / 100.0);
        let seconds = prices([conventional, &adaptive, &inserted], &windows)?;
        speedups.push((percent, vec![seconds[0] / seconds[1], seconds[2] / seconds[1]]));
        costs.push((percent, seconds));
        if [1.0, 10.0].contains(&percent) {
            map_leaves(&adaptive.tree()?.regions()?, percent)?;
        }
    }
    let objects = |region: &Region| Some(region.cell?.objects / 1000.0).filter(|it| *it >= 0.05);
    GridMap {
        name: "places",
        title: "Thousands of places",
        precision: 1,
        neutral: 0.0,
        reach: 25.0,
    }
    .publish(&conventional.tree()?.regions()?.iter().map(objects).collect::<Vec<_>>())?;
    let (title, x_label) = ("Cost by window", "side of the window, %");
    let series = &["R*, packed", "adaptive", "R*, inserted"];
    Plot { name: "window-costs", title, x_label, y_label: "seconds", series }.publish(&costs)?;
    let (title, series) = ("Speedup by window", &["over R*, packed", "over R*, inserted"]);
    Plot { name: "windows", title, x_label, y_label: "speedup", series }.publish(&speedups)
}

fn map_leaves(regions: &[Region], percent: f64) -> Result<()> {
    let pages = |it: &Region| (it.leaves > 0).then(|| it.pages as f64 / it.leaves as f64);
    let (name, title) =
        (format!("window-leaves-{percent}"), format!("Pages a leaf, windows of {percent}%"));
    println!("\n{title}\n");
    print_by_density(regions, |cells| {
        let total = |measure: fn(&Region) -> u64| {
            cells.iter().map(|&it| measure(&regions[it])).sum::<u64>()
        };
        total(|it| it.pages) as f64 / total(|it| it.leaves) as f64
    });
    GridMap { name: &name, title: &title, precision: 0, neutral: 1.0, reach: 15.0 }
        .publish(&regions.iter().map(pages).collect::<Vec<_>>())
}

/// Prints what `measure` says of the cells with few places, of those with more, and so on.
fn print_by_density(regions: &[Region], measure: impl Fn(&[usize]) -> f64) {
    println!("| places in a cell | cells | |\n| --- | --- | --- |");
    for class in [1.0, 300.0, 1000.0, 3000.0, 10_000.0, f64::INFINITY].windows(2) {
        let is_in = |&at: &usize| {
            regions[at].cell.is_some_and(|it| (class[0]..class[1]).contains(&it.objects))
        };
        let cells: Vec<usize> = (0..regions.len()).filter(is_in).collect();
        if !cells.is_empty() {
            println!("| from {} | {} | {:.2} |", class[0], cells.len(), measure(&cells));
        }
    }
}

/// The speedup in each cell of the grid, for windows around the places in that cell.
fn by_area(places: &[MapPoint], pair: [&TestedRtree; 2]) -> Result<()> {
    let regions = pair[1].tree()?.regions()?;
    let mut costs = Vec::new();
    for cell in regions.iter().filter_map(|region| region.cell) {
        let is_inside =
            |place: &MapPoint| (0..2).all(|it| (cell.low[it]..cell.high[it]).contains(&place[it]));
        let inside: Vec<MapPoint> = places.iter().copied().filter(is_inside).collect();
        let count = QUERIES_IN_A_CELL.min(inside.len());
        costs.push(prices(pair, &windows(&inside, 4, count, 0.05))?);
    }
    println!("\nSpeedup by area, windows of 5%\n");
    print_by_density(&regions, |cells| {
        let total = |side: usize| cells.iter().map(|&cell| costs[cell][side]).sum::<f64>();
        total(0) / total(1)
    });
    let speedups: Vec<_> = costs.iter().map(|it| (it[1] > 0.0).then(|| it[0] / it[1])).collect();
    GridMap {
        name: "window-areas",
        title: "Speedup by area, windows of 5%",
        precision: 1,
        neutral: 1.0,
        reach: 1.5,
    }
    .publish(&speedups)
}

/// Cost by the size of the cache.
fn by_cache(places: &[MapPoint], pair: [&TestedRtree; 2]) -> Result<()> {
    let bytes = pair[0].tree()?.shape().pages as usize * PAGE_BYTES;
    let mut rows: Vec<PlotRow> = Vec::new();
    for percent in (0..=50).step_by(10) {
        for subject in pair {
            subject.0.set_cache_bytes(bytes * percent / 100);
            subject.run(&windows(places, 5, QUERIES, 0.05))?;
        }
        rows.push((percent as f64, prices(pair, &windows(places, 3, QUERIES, 0.05))?));
    }
    let (title, x_label) = ("Cost by cache size, windows of 5%", "cache, % of the tree");
    let series = &["R*, packed", "adaptive"];
    Plot { name: "window-cache", title, x_label, y_label: "seconds", series }.publish(&rows)
}
