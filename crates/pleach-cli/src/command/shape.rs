//! `.shape NAME`: draws what `pleach_regions` says of a tree, with its smallest keys at the left.
//! An R*-tree is drawn by `map`.

use std::io::Write;

use anyhow::{Result, bail};
use pleach::Connection;

use super::{UsageError, map};
use crate::output::Sink;
use crate::{diagnostic, schema};

/// With its label and its range, a strip this wide fits 100 columns.
const STRIP_WIDTH: usize = 64;
const LEVELS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
pub(super) const PAGE_KIB: f64 = 4.0;

struct KeyRegion {
    entries: f64,
    leaves: f64,
    pages: f64,
    leaf_kib: f64,
    depth: f64,
    scans: f64,
    writes: f64,
    in_columns: f64,
    in_postings: f64,
    row_bytes: f64,
}

pub fn run(connection: &Connection, output: &mut Sink, arguments: &[&str]) -> Result<()> {
    let [name] = arguments else { bail!(UsageError) };
    let regions = regions(connection, name)?;
    let total = |measure: fn(&KeyRegion) -> f64| regions.iter().map(measure).sum::<f64>();
    let (entries, leaves, pages) = (
        total(|region| region.entries),
        total(|region| region.leaves),
        total(|region| region.pages),
    );
    writeln!(output, "{name}: {entries} entries in {leaves} leaves, {} KiB", pages * PAGE_KIB)?;
    if map::draw(connection, output, name)? {
        return Ok(());
    }
    let mut draw = |label: &str, measure: fn(&KeyRegion) -> f64| {
        writeln!(output, "{label:<9}{}", strip(&regions.iter().map(measure).collect::<Vec<_>>()))
    };
    draw("leaf KiB", |region| region.leaf_kib)?;
    draw("depth", |region| region.depth)?;
    draw("scans", |region| region.scans)?;
    draw("writes", |region| region.writes)?;
    let (in_columns, in_postings) = (total(|it| it.in_columns), total(|it| it.in_postings));
    if in_columns > 0.0 {
        draw("columns%", |region| 100.0 * region.in_columns / region.entries.max(1.0))?;
    }
    if in_postings > 0.0 {
        draw("lists%", |region| 100.0 * region.in_postings / region.entries.max(1.0))?;
    }
    if in_columns + in_postings > 0.0 {
        draw("B a row", |region| region.row_bytes)?;
    }
    let half = STRIP_WIDTH / 2;
    Ok(writeln!(output, "{:9}{:<half$}{:>half$}", "", "first key", "last key")?)
}

fn regions(connection: &Connection, name: &str) -> Result<Vec<KeyRegion>> {
    let mut statement = connection.prepare(
        "SELECT entries, leaves, pages, (min_depth + max_depth) / 2.0, scans, writes, entries_in_columns,
             entries_in_postings, ifnull(bytes_per_entry, 0)
         FROM pleach_regions WHERE name = ?1 COLLATE NOCASE ORDER BY region",
    )?;
    let regions = statement.query_map([name], |row| {
        let [entries, leaves, pages, depth, scans, writes, in_columns, in_postings, row_bytes] =
            std::array::from_fn(|column| row.get(column));
        Ok(KeyRegion {
            entries: entries?,
            leaves: leaves?,
            pages: pages?,
            leaf_kib: 0.0,
            depth: depth?,
            scans: scans?,
            writes: writes?,
            in_columns: in_columns?,
            in_postings: in_postings?,
            row_bytes: row_bytes?,
        })
    })?;
    let mut regions = regions.collect::<pleach::Result<Vec<_>>>()?;
    let mut leaf_kib = 0.0;
    for region in &mut regions {
        // A region with no leaf of its own lies within the last leaf before it.
        if region.leaves > 0.0 {
            leaf_kib = PAGE_KIB * region.pages / region.leaves;
        }
        region.leaf_kib = leaf_kib;
    }
    if regions.is_empty() {
        let objects = schema::objects(connection, schema::MAIN, (schema::By::Name, &[]))?;
        let names = objects.iter().map(|object| object.name.as_str());
        if names.clone().any(|known| known.eq_ignore_ascii_case(name)) {
            bail!("{name} is no table or index, so it has no shape");
        }
        bail!("no such table or index: {name}{}", diagnostic::suggestion(name, names));
    }
    Ok(regions)
}

/// Bars whose heights go from zero to the largest value, then the range of the values.
fn strip(values: &[f64]) -> String {
    let (least, most) = values
        .iter()
        .fold((f64::MAX, 0.0_f64), |(least, most), &value| (least.min(value), most.max(value)));
    let bar = |position: usize| {
        let start = position * values.len() / STRIP_WIDTH;
        let end = ((position + 1) * values.len() / STRIP_WIDTH).max(start + 1);
        let mean = values[start..end].iter().sum::<f64>() / (end - start) as f64;
        if mean > 0.0 {
            LEVELS[((mean / most * LEVELS.len() as f64).ceil() as usize).clamp(1, LEVELS.len()) - 1]
        } else {
            '·'
        }
    };
    format!("{}  {least:.0} to {most:.0}", (0..STRIP_WIDTH).map(bar).collect::<String>())
}
