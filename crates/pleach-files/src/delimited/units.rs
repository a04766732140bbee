//! Recognises a row of units below the header, such as `,m,l/s`.
//!
//! A row that is passed over is lost, and `Bob,unknown` may be the first row of data. So some of its cells must be
//! known as units, and no other may look like a value.

use csv::StringRecord;

use super::head::numeric_columns;
use crate::cell::number;

const PREFIXES: [&str; 12] = ["", "k", "M", "G", "T", "h", "d", "c", "m", "µ", "u", "n"];
const METRIC: &str = "m g s l L A V W J N K Pa Hz Wh Ah mol bar B t cal eV Ohm S";
const OTHERS: &str = "h hr hrs hours min mins minutes sec secs seconds d day days weeks months yr yrs year years \
    in inch inches ft feet yd mi miles lb lbs oz gal mph kph kt knots psi rpm bpm ppm ppb db mmhg ha acres c f \
    deg degc degf degrees celsius rad percent pct pcs units count bytes meters metres grams usd eur gbp chf jpy";

/// Whether the first of the rows below a header gives the units of the others.
pub fn is_first_of(rows: &[StringRecord]) -> bool {
    let Some((row, below)) = rows.split_first() else { return false };
    let (mut units, mut words) = (0, 0);
    for (cell, is_numeric) in row.iter().map(str::trim).zip(numeric_columns(below, row.len())) {
        match cell {
            "" | "-" => {}
            _ if number::is_number(cell) || number::is_missing(cell) => return false,
            _ if is_numeric && is_unit(cell) => units += 1,
            _ if is_enclosed(cell) || names_time_format(cell) => {}
            _ => words += 1,
        }
    }
    units > words
}

fn is_unit(cell: &str) -> bool {
    let without_power = cell.trim_end_matches(['2', '3', '²', '³', '^']);
    let is_metric = |prefix: &&str| {
        without_power
            .strip_prefix(prefix)
            .is_some_and(|rest| METRIC.split(' ').any(|it| it == rest))
    };
    let is_symbol = !cell.contains(|it: char| it.is_ascii_digit())
        && cell.contains(['%', '‰', '°', 'Ω', '$', '€', '£']);
    match cell.split_once(['/', '·', '*', ' ']) {
        _ if is_enclosed(cell) || is_symbol => true,
        Some((first, rest)) => (first == "1" || is_unit(first)) && !rest.is_empty(),
        None => {
            PREFIXES.iter().any(is_metric)
                || OTHERS.split(' ').any(|unit| unit.eq_ignore_ascii_case(without_power))
        }
    }
}

fn is_enclosed(cell: &str) -> bool {
    let is_bracketed = matches!(cell.as_bytes(), [b'(', .., b')'] | [b'[', .., b']']);
    is_bracketed && !number::is_number(&cell[1..cell.len() - 1])
}

fn names_time_format(cell: &str) -> bool {
    let cell = cell.to_lowercase();
    cell == "utc" || cell.contains("yyyy") || cell.contains("hh:mm")
}
