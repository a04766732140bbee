//! The table of results, printed a row at a time as Markdown.

use anyhow::{Result, ensure};

use crate::Options;
use crate::contestant::Lap;
use crate::race::Results;

/// The cache, the work budget and 32 MiB.
const HEAP_BOUND_BYTES: u64 = (64 + 64 + 32) << 20;
const MIB: f64 = (1 << 20) as f64;

pub struct Report {
    /// Lines for below the table.
    notes: Vec<String>,
    failures: usize,
}

/// A row's figures, one for each round.
pub struct Figures {
    pub pleach_seconds: Vec<f64>,
    pub sqlite_seconds: Vec<f64>,
    pub off_seconds: Vec<f64>,
    /// Where Pleach has used one thread anyway, these are its usual times.
    pub one_thread_seconds: Vec<f64>,
    pub peak_heap_bytes: u64,
    pub threaded: bool,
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
            off_seconds: seconds(&results.technique_off),
            peak_heap_bytes: results.peak_heap_bytes,
            threaded,
        }
    }

    /// How many times longer SQLite took than `seconds`, round by round.
    fn ratios(&self, seconds: &[f64]) -> Vec<f64> {
        self.sqlite_seconds.iter().zip(seconds).map(|(sqlite, pleach)| sqlite / pleach).collect()
    }
}

impl Report {
    pub fn begin(options: &Options) -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let threads =
            options.threads.map(|count| format!(", PRAGMA threads = {count}")).unwrap_or_default();
        println!(
            "{} rows, SQLite {}, {cores} cores{threads}. Times and ratios are medians.\n",
            options.rows,
            rusqlite::version()
        );
        println!(
            "| name | workload | Pleach ms | SQLite ms | times faster | spread | target | one thread | technique off | heap MiB |"
        );
        println!("| --- | --- | ---: | ---: | ---: | ---: | ---: | ---: | ---: | ---: |");
        Self { notes: Vec::new(), failures: 0 }
    }

    pub fn row(&mut self, name: &str, title: &str, target: f64, figures: &Figures) {
        let ratios = figures.ratios(&figures.pleach_seconds);
        let ratio = median(&ratios);
        let shown = |figure: Option<f64>| figure.map(three_digits).unwrap_or_default();
        let milliseconds = |seconds| shown(median(seconds).map(|seconds| seconds * 1000.0));
        let extremes = [f64::min, f64::max].map(|pick| shown(ratios.iter().copied().reduce(pick)));
        let one_thread = median(&figures.ratios(&figures.one_thread_seconds)).map(three_digits);
        let cells = [
            milliseconds(&figures.pleach_seconds),
            milliseconds(&figures.sqlite_seconds),
            shown(ratio),
            if ratios.len() > 1 { extremes.join(" to ") } else { String::new() },
            format!(
                "{target}{}",
                if ratio.is_some_and(|ratio| ratio < target) { " (missed)" } else { "" }
            ),
            if figures.threaded {
                one_thread.unwrap_or_else(|| "?".to_owned())
            } else {
                String::new()
            },
            shown(median(&figures.ratios(&figures.off_seconds))),
            format!(
                "{:.0}{}",
                figures.peak_heap_bytes as f64 / MIB,
                if figures.peak_heap_bytes > HEAP_BOUND_BYTES { " (over)" } else { "" }
            ),
        ];
        println!("| {name} | {title} | {} |", cells.join(" | "));
    }

    /// A workload that failed stays in the table, and the run goes on to fail at its end.
    pub fn failure(&mut self, name: &str, title: &str, error: &anyhow::Error) {
        println!("| {name} | {title} | failed | | | | | | | |");
        eprintln!("{name}: {error:#}");
        self.failures += 1;
    }

    /// Adds a line below the table.
    pub fn note(&mut self, line: String) {
        self.notes.push(line);
    }

    pub fn file_sizes(&mut self, results: &Results) {
        let sizes = |lap: &Lap| {
            format!(
                "{:.1} MiB ({:.1} at its largest between statements)",
                lap.final_bytes as f64 / MIB,
                lap.peak_bytes as f64 / MIB
            )
        };
        let Some(pleach) = results.pleach.last() else { return };
        let against = results.sqlite.last().map(|sqlite| {
            format!(
                " and SQLite's {}: {:.2} times the size, where 1.2 is allowed",
                sizes(sqlite),
                pleach.final_bytes as f64 / sqlite.final_bytes as f64
            )
        });
        self.notes.push(format!(
            "After the load, Pleach's file has {}{}.",
            sizes(pleach),
            against.unwrap_or_default()
        ));
    }

    pub fn finish(self) -> Result<()> {
        println!(
            "\n\"One thread\" is the ratio with PRAGMA threads = 1, where Pleach used more. \"Technique off\" is that with the \
             workload's technique switched off. \"Heap\" is Pleach's peak."
        );
        self.notes.iter().for_each(|note| println!("{note}"));
        let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
        if let Some(Ok(kib)) = status
            .split_whitespace()
            .skip_while(|word| *word != "VmHWM:")
            .nth(1)
            .map(str::parse::<u64>)
        {
            println!(
                "The whole process, with the data generators, peaked at {} MiB resident.",
                kib >> 10
            );
        }
        ensure!(self.failures == 0, "{} workloads failed", self.failures);
        Ok(())
    }
}

pub fn median(figures: &[f64]) -> Option<f64> {
    let mut sorted = figures.to_vec();
    sorted.sort_by(f64::total_cmp);
    Some(f64::midpoint(*sorted.get(sorted.len() / 2)?, sorted[(sorted.len() - 1) / 2]))
}

pub fn three_digits(figure: f64) -> String {
    let decimals = (2.0 - figure.log10().floor()).clamp(0.0, 4.0) as usize;
    format!("{figure:.decimals$}")
}
