//! What each query of a sequence costs while an index builds itself, as Graefe and Kuno plot it in
//! "Self-selecting, self-tuning, incrementally optimized indexes" (EDBT 2010).

use std::time::Instant;

use anyhow::Result;
use pleach::Connection;

use crate::figure::{Plot, PlotRow};

const ROWS: i64 = 500_000;
const QUERIES: usize = 2000;

/// A query finds so many rows.
const WIDTH: i64 = 20;

/// The plot ends after so many queries.
const PLOTTED: usize = 150;

/// Gives the first key of the query with that number.
type Keys = fn(i64, &mut fastrand::Rng) -> i64;

const SEQUENCES: [(&str, Keys); 3] = [
    ("random", |_, random| random.i64(0..ROWS)),
    ("sequential", |query, _| query * WIDTH),
    ("shifting", |query, random| query / 200 * 7 % 10 * ROWS / 10 + random.i64(0..ROWS / 100)),
];

pub fn run() -> Result<()> {
    println!(
        "\n| Layout | Keys | A scan | First query | Slowest | Last 100 | Worst total | At the end |"
    );
    println!("|{}", " --- |".repeat(8));
    let mut plotted: Vec<PlotRow> = (1..=PLOTTED).map(|it| (it as f64, Vec::new())).collect();
    for layout in ["ROWS", "COLUMNS"] {
        let scans = time(&table(layout, "PRAGMA adaptive_index = OFF")?, SEQUENCES[0].1, 21)?;
        let (first_scan, scan) = (scans[0], median(scans));
        let (declared, start) = (table(layout, "")?, Instant::now());
        declared.execute_batch("CREATE INDEX by_key ON t (key)")?;
        let build = start.elapsed().as_secs_f64();
        let search = median(time(&declared, SEQUENCES[0].1, 201)?);
        for (name, keys) in SEQUENCES {
            let times = time(&table(layout, "")?, keys, QUERIES)?;
            // Each total so far, over the better of scanning all along and of declaring the index first.
            let totals = times.iter().zip(1..).scan(0.0, |total, (time, count)| {
                *total += time;
                Some(*total / (scan * f64::from(count)).min(build + search * f64::from(count)))
            });
            let totals: Vec<f64> = totals.collect();
            let most = |values: &[f64]| values.iter().copied().fold(0.0, f64::max);
            println!(
                "| {layout} | {name} | {:.2} ms | {:.2} | {:.1} | {:.0} µs, against {:.0} | {:.1} | {:.1} |",
                scan * 1e3,
                times[0] / first_scan,
                most(&times) / scan,
                median(times[QUERIES - 100..].to_vec()) * 1e6,
                search * 1e6,
                most(&totals),
                totals[QUERIES - 1]
            );
            if layout == "ROWS" {
                plotted.iter_mut().zip(times).for_each(|(row, time)| row.1.push(time / scan));
            }
        }
    }
    let plot = Plot {
        name: "index-queries",
        title: "While an index builds itself",
        x_label: "Query",
        y_label: "Time, in scans",
        series: &SEQUENCES.map(|it| it.0),
    };
    plot.publish(&plotted)?;
    println!("\n| Updates for each query | Time, over that with none |\n| --- | --- |");
    for updates in [100, 10_000, 0] {
        println!("| {updates} | {:.2} |", race_writes(updates)?);
    }
    Ok(())
}

/// Starts from a built index, and takes turns with a database that has none. Each turn has one
/// query and so many `updates`. If that is zero, it has 10,000 and no query.
fn race_writes(updates: i64) -> Result<f64> {
    let [with, without] = ["", "PRAGMA adaptive_index = OFF"].map(|it| table("ROWS", it));
    let (with, without) = (with?, without?);
    time(&with, SEQUENCES[0].1, PLOTTED)?;
    let turn = |connection: &Connection, seed| -> Result<f64> {
        let mut update = connection.prepare("UPDATE t SET key = ? WHERE rowid = ?")?;
        let (mut random, start) = (fastrand::Rng::with_seed(seed), Instant::now());
        for _ in 0..if updates == 0 { 10_000 } else { updates } {
            update.execute([random.i64(0..ROWS), random.i64(1..=ROWS)])?;
        }
        time(connection, SEQUENCES[0].1, usize::from(updates > 0))?;
        Ok(start.elapsed().as_secs_f64())
    };
    let mut totals = [0.0; 2];
    for seed in 0..30 {
        totals[0] += turn(&with, seed)?;
        totals[1] += turn(&without, seed)?;
    }
    Ok(totals[0] / totals[1])
}

/// It has been scanned once, so that no query pays for the first touch of its memory.
fn table(layout: &str, settings: &str) -> Result<Connection> {
    let connection = Connection::open_in_memory()?;
    connection.execute_batch(&format!(
        "PRAGMA threads = 1; PRAGMA layout = {layout}; {settings};
         CREATE TABLE t (key INT, amount INT, note TEXT);
         INSERT INTO t SELECT value * 314159 % {ROWS}, value % 1000, printf('%-30d', value)
         FROM generate_series(1, {ROWS});
         SELECT sum(amount) FROM t NOT INDEXED WHERE key BETWEEN 7 AND 9"
    ))?;
    Ok(connection)
}

/// The seconds that each query takes.
fn time(connection: &Connection, keys: Keys, queries: usize) -> Result<Vec<f64>> {
    let mut statement =
        connection.prepare("SELECT sum(amount) FROM t WHERE key >= ?1 AND key < ?2")?;
    let random = &mut fastrand::Rng::with_seed(1);
    let mut timed = |query| -> Result<f64> {
        let (key, start) = (keys(query, random), Instant::now());
        statement.query_one([key, key + WIDTH], |row| row.get::<_, Option<i64>>(0))?;
        Ok(start.elapsed().as_secs_f64())
    };
    (0..queries as i64).map(&mut timed).collect()
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
