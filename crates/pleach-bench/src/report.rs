//! The table of results, printed a row at a time as the Markdown of `docs/performance.md`.

use anyhow::{Result, ensure};

use crate::contestant::{Competitor, Lap};
use crate::race::{Results, Track};

const MIB: f64 = (1 << 20) as f64;

const COLUMNS: [(&str, &str); 10] = [
    ("Name", "---"),
    ("Workload", "---"),
    ("SQLite's hint", "---"),
    ("Pleach ms", "---:"),
    ("SQLite ms", "---:"),
    ("Ratio", "---:"),
    ("Spread", "---"),
    ("One", "---:"),
    ("Off", "---:"),
    ("Heap", "---:"),
];

/// A further table, of Pleach's times over those of a rival other than SQLite.
struct Comparison {
    rival: Competitor,
    seconds: fn(&Figures) -> &[f64],
    rows: Vec<[String; 5]>,
}

impl Comparison {
    fn add(&mut self, name: &str, figures: &Figures) {
        let (own, others) = (&figures.pleach_seconds, (self.seconds)(figures));
        let ratios: Vec<f64> = own.iter().zip(others).map(|(own, other)| own / other).collect();
        self.rows.extend(median(&ratios).map(|ratio| {
            let (own, others) = (milliseconds(own), milliseconds(others));
            [format!("`{name}`"), own, others, three_digits(ratio), spread(&ratios)]
        }));
    }

    fn print(self) {
        let rival = self.rival.name();
        let (time, ratio) = (format!("{rival} ms"), format!("Pleach over {rival}"));
        let columns = [
            ("Name", "---"),
            ("Pleach ms", "---:"),
            (&time, "---:"),
            (&ratio, "---:"),
            ("Spread", "---"),
        ];
        if !self.rows.is_empty() {
            println!();
            print_header(&columns);
            self.rows.into_iter().for_each(|row| print_row(&columns, row));
        }
    }
}

pub struct ResultTable {
    /// They are printed at the end.
    comparisons: [Comparison; 2],
    /// Lines for below the table.
    notes: Vec<String>,
    /// The lowest ratio so far, and the name of its row.
    worst: Option<(f64, String)>,
    failures: usize,
}

/// What a row says of its workload.
#[derive(Clone, Copy)]
pub struct RowHeading<'a> {
    pub name: &'a str,
    pub title: &'a str,
    /// The SQL that SQLite is given and Pleach is not.
    pub hint: Option<&'a str>,
}

/// A row's figures, one for each round.
pub struct Figures {
    pub pleach_seconds: Vec<f64>,
    pub sqlite_seconds: Vec<f64>,
    pub duckdb_seconds: Vec<f64>,
    pub rows_seconds: Vec<f64>,
    pub off_seconds: Vec<f64>,
    /// Where Pleach has used one thread anyway, these are its usual times.
    pub one_thread_seconds: Vec<f64>,
    pub peak_heap_bytes: u64,
}

impl Figures {
    pub fn of(results: &Results) -> Self {
        let seconds = |laps: &[Lap]| laps.iter().map(|lap| lap.elapsed.as_secs_f64()).collect();
        let threaded = results.pleach.iter().any(Lap::is_threaded);
        Self {
            one_thread_seconds: seconds(if threaded {
                &results.one_thread
            } else {
                &results.pleach
            }),
            pleach_seconds: seconds(&results.pleach),
            sqlite_seconds: seconds(&results.sqlite),
            duckdb_seconds: seconds(&results.duckdb),
            rows_seconds: seconds(&results.rows),
            off_seconds: seconds(&results.technique_off),
            peak_heap_bytes: results.peak_heap_bytes,
        }
    }

    /// The geometric mean of `all`, round by round.
    pub fn geometric_mean<'a>(all: impl Iterator<Item = &'a Figures>) -> Self {
        let all: Vec<&Figures> = all.collect();
        let mean = |side: fn(&Figures) -> &[f64]| {
            let of_round = |round: usize| {
                let logarithms = all.iter().map(|figures| side(figures)[round].ln());
                (logarithms.sum::<f64>() / all.len() as f64).exp()
            };
            let rounds = all.iter().map(|figures| side(figures).len()).min();
            (0..rounds.unwrap_or(0)).map(of_round).collect()
        };
        Self {
            pleach_seconds: mean(|figures| &figures.pleach_seconds),
            sqlite_seconds: mean(|figures| &figures.sqlite_seconds),
            duckdb_seconds: mean(|figures| &figures.duckdb_seconds),
            rows_seconds: Vec::new(),
            off_seconds: Vec::new(),
            one_thread_seconds: mean(|figures| &figures.one_thread_seconds),
            peak_heap_bytes: all.iter().map(|figures| figures.peak_heap_bytes).max().unwrap_or(0),
        }
    }

    /// The figures of one run, where a round had `runs`.
    pub fn per_run(mut self, runs: usize) -> Self {
        let Self { pleach_seconds, sqlite_seconds, off_seconds, one_thread_seconds, .. } =
            &mut self;
        let all = [pleach_seconds, sqlite_seconds, off_seconds, one_thread_seconds];
        all.into_iter().flatten().for_each(|seconds| *seconds /= runs as f64);
        self
    }

    pub fn ratio(&self) -> Option<f64> {
        median(&self.ratios(&self.pleach_seconds))
    }

    pub fn one_thread_ratio(&self) -> Option<f64> {
        median(&self.ratios(&self.one_thread_seconds))
    }

    /// The lowest and the highest ratio, if there were several rounds.
    pub fn spread(&self) -> String {
        spread(&self.ratios(&self.pleach_seconds))
    }

    /// How many times longer SQLite took than `seconds`, round by round.
    fn ratios(&self, seconds: &[f64]) -> Vec<f64> {
        self.sqlite_seconds.iter().zip(seconds).map(|(sqlite, pleach)| sqlite / pleach).collect()
    }
}

fn milliseconds(seconds: &[f64]) -> String {
    shown(median(seconds).map(|seconds| seconds * 1000.0))
}

fn spread(ratios: &[f64]) -> String {
    let extremes = [f64::min, f64::max].map(|pick| shown(ratios.iter().copied().reduce(pick)));
    if ratios.len() > 1 { extremes.join(" to ") } else { String::new() }
}

impl ResultTable {
    pub fn begin(track: &Track<'_>) -> Result<Self> {
        println!("{} rows {}\n", track.options.rows, conditions(track)?);
        print_header(&COLUMNS);
        let comparisons = [
            Comparison {
                rival: Competitor::DuckDb,
                seconds: |it| &it.duckdb_seconds,
                rows: Vec::new(),
            },
            Comparison {
                rival: Competitor::Rows,
                seconds: |it| &it.rows_seconds,
                rows: Vec::new(),
            },
        ];
        Ok(Self { comparisons, notes: Vec::new(), worst: None, failures: 0 })
    }

    pub fn row(&mut self, heading: RowHeading<'_>, figures: &Figures) {
        let ratio = figures.ratio();
        let cells = [
            milliseconds(&figures.pleach_seconds),
            milliseconds(&figures.sqlite_seconds),
            shown(ratio),
            figures.spread(),
            shown(figures.one_thread_ratio()),
            shown(median(&figures.ratios(&figures.off_seconds))),
            mebibytes(figures.peak_heap_bytes),
        ];
        print_row(&COLUMNS, heading.cells().into_iter().chain(cells));
        self.comparisons.iter_mut().for_each(|it| it.add(heading.name, figures));
        if let Some(ratio) = ratio
            && self.worst.as_ref().is_none_or(|(worst, _)| ratio < *worst)
        {
            self.worst = Some((ratio, heading.name.to_owned()));
        }
    }

    /// A workload that failed stays in the table, and the run goes on to fail at its end.
    pub fn failure(&mut self, heading: RowHeading<'_>, error: &anyhow::Error) {
        print_row(&COLUMNS, heading.cells().into_iter().chain(["failed".to_owned()]));
        eprintln!("{}: {error:#}", heading.name);
        self.failures += 1;
    }

    /// Adds a line below the table.
    pub fn note(&mut self, line: String) {
        self.notes.push(line);
    }

    pub fn file_sizes(&mut self, results: &Results) {
        let Some(pleach) = results.pleach.last() else { return };
        let against = results.sqlite.last().map(|sqlite| {
            format!(", {:.2} times SQLite's", pleach.final_bytes as f64 / sqlite.final_bytes as f64)
        });
        self.notes.push(format!(
            "After the load Pleach's file has {:.0} MiB{}. It had {:.0} MiB at its largest.",
            pleach.final_bytes as f64 / MIB,
            against.unwrap_or_default(),
            pleach.peak_bytes as f64 / MIB
        ));
    }

    pub fn finish(self) -> Result<()> {
        self.comparisons.into_iter().for_each(Comparison::print);
        println!();
        match self.worst {
            Some((ratio, name)) => {
                println!("- The lowest ratio is that of `{name}`, {}.", three_digits(ratio));
            }
            // Beside SQLite, the figure would count its cache and the files that it maps.
            None => peak_resident_mib().into_iter().for_each(|mib| {
                println!("- The process, with the data generators, peaked at {mib} MiB resident.");
            }),
        }
        self.notes.iter().for_each(|note| println!("- {note}"));
        ensure!(self.failures == 0, "{} workloads failed", self.failures);
        Ok(())
    }
}

impl RowHeading<'_> {
    fn cells(self) -> [String; 3] {
        let hint = self.hint.map(|hint| format!("`{hint}`"));
        [format!("`{}`", self.name), self.title.to_owned(), hint.unwrap_or_default()]
    }
}

/// The cores, threads and version that the figures were taken with.
pub fn conditions(track: &Track<'_>) -> Result<String> {
    Ok(format!(
        "on {} cores. Pleach has `PRAGMA threads = {}`, and SQLite {} runs a statement on one thread.",
        std::thread::available_parallelism().map_or(1, usize::from),
        track.pleach_threads()?,
        rusqlite::version()
    ))
}

/// Each column has a name and a Markdown alignment.
pub fn print_header(columns: &[(&str, &str)]) {
    print_row(columns, columns.iter().map(|(name, _)| (*name).to_owned()));
    print_row(columns, columns.iter().map(|(_, alignment)| (*alignment).to_owned()));
}

pub fn print_row(columns: &[(&str, &str)], cells: impl IntoIterator<Item = String>) {
    let mut cells: Vec<_> = cells.into_iter().collect();
    cells.resize(columns.len(), String::new());
    println!("| {} |", cells.join(" | "));
}

fn peak_resident_mib() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kib = status.split_whitespace().skip_while(|word| *word != "VmHWM:").nth(1)?;
    Some(kib.parse::<u64>().ok()? >> 10)
}

pub fn median(figures: &[f64]) -> Option<f64> {
    let mut sorted = figures.to_vec();
    sorted.sort_by(f64::total_cmp);
    Some(f64::midpoint(*sorted.get(sorted.len() / 2)?, sorted[(sorted.len() - 1) / 2]))
}

pub fn mebibytes(bytes: u64) -> String {
    format!("{:.0}", bytes as f64 / MIB)
}

/// A figure as a cell of a table.
pub fn shown(figure: Option<f64>) -> String {
    figure.map(three_digits).unwrap_or_default()
}

pub fn three_digits(figure: f64) -> String {
    let decimals = (2.0 - figure.log10().floor()).clamp(0.0, 6.0) as usize;
    format!("{figure:.decimals$}")
}
