//! The Markdown table of the cases, with a geometric mean for each file and one for all.

use anyhow::{Result, ensure};

use crate::race::Track;
use crate::report::{self, Figures, median, shown};

const COLUMNS: [(&str, &str); 10] = [
    ("Case", "---"),
    ("Pleach µs", "---:"),
    ("SQLite µs", "---:"),
    ("Ratio", "---:"),
    ("Spread", "---"),
    ("One", "---:"),
    ("Pleach first µs", "---:"),
    ("SQLite first µs", "---:"),
    ("First ratio", "---:"),
    ("Heap", "---:"),
];

/// The times of one run of a case.
pub struct CaseFigures {
    pub first: Figures,
    pub warm: Figures,
}

#[derive(Default)]
pub struct CaseTable {
    finished: Vec<(String, CaseFigures)>,
    /// Where the cases of the current file begin in `finished`.
    file_start: usize,
    /// A line for each case that did not finish.
    failures: Vec<String>,
}

impl CaseTable {
    pub fn begin(track: &Track<'_>) -> Result<Self> {
        println!("Times are of one run, {}\n", report::conditions(track)?);
        report::print_header(&COLUMNS);
        Ok(Self::default())
    }

    /// A case that failed stays in the table, and the run goes on to fail at its end.
    pub fn row(&mut self, name: &str, outcome: Result<CaseFigures>) {
        match outcome {
            Ok(figures) => {
                print_figures(format!("`{name}`"), &figures);
                self.finished.push((name.to_owned(), figures));
            }
            Err(error) => {
                report::print_row(&COLUMNS, [format!("`{name}`"), "failed".to_owned()]);
                self.failures.push(format!("`{name}` failed and is in no mean: {error:#}"));
            }
        }
    }

    pub fn end_file(&mut self, name: &str) {
        let cases = &self.finished[self.file_start..];
        if cases.len() > 1 {
            print_mean(name, cases);
        }
        self.file_start = self.finished.len();
    }

    pub fn finish(self) -> Result<()> {
        if self.finished.len() > 1 {
            print_mean("All", &self.finished);
        }
        println!();
        let ratios = self.finished.iter().filter_map(|(name, it)| Some((it.warm.ratio()?, name)));
        if let Some((ratio, name)) = ratios.min_by(|left, right| left.0.total_cmp(&right.0)) {
            println!("- The lowest warm ratio is that of `{name}`, {}.", shown(Some(ratio)));
        }
        self.failures.iter().for_each(|failure| println!("- {failure}"));
        ensure!(self.failures.is_empty(), "{} cases failed", self.failures.len());
        Ok(())
    }
}

fn print_mean(name: &str, cases: &[(String, CaseFigures)]) {
    let mean = CaseFigures {
        first: Figures::geometric_mean(cases.iter().map(|(_, case)| &case.first)),
        warm: Figures::geometric_mean(cases.iter().map(|(_, case)| &case.warm)),
    };
    print_figures(format!("**{name}**, geometric mean of {}", cases.len()), &mean);
}

fn print_figures(heading: String, CaseFigures { first, warm }: &CaseFigures) {
    let microseconds = |seconds| shown(median(seconds).map(|seconds| seconds * 1e6));
    let cells = [
        heading,
        microseconds(&warm.pleach_seconds),
        microseconds(&warm.sqlite_seconds),
        shown(warm.ratio()),
        warm.spread(),
        shown(warm.one_thread_ratio()),
        microseconds(&first.pleach_seconds),
        microseconds(&first.sqlite_seconds),
        shown(first.ratio()),
        report::mebibytes(warm.peak_heap_bytes.max(first.peak_heap_bytes)),
    ];
    report::print_row(&COLUMNS, cells);
}
