//! Fills the TPC-H query templates with random parameters, and puts them into each engine's dialect.

use fastrand::Rng;
use tpchgen::distribution::{Distribution, Distributions};

use crate::contestant::Competitor;

/// Standard SQL, and what SQLite has for it. A template's white space is collapsed first.
const DIALECT: [(&str, &str); 9] = [
    ("extract(year from l_shipdate)", "cast(substr(l_shipdate, 1, 4) as integer)"),
    ("extract(year from o_orderdate)", "cast(substr(o_orderdate, 1, 4) as integer)"),
    ("substring(c_phone from 1 for 2)", "substr(c_phone, 1, 2)"),
    ("count(o_orderkey) from", "count(o_orderkey) as c_count from"),
    ("c_orders (c_custkey, c_count)", "c_orders"),
    (
        "create view revenue:s (supplier_no, total_revenue) as",
        "with revenue (supplier_no, total_revenue) as materialized (",
    ),
    ("group by l_suppkey; select", "group by l_suppkey) select"),
    (" drop view revenue:s;", ""),
    ("revenue:s", "revenue"),
];

/// The intervals that templates add to a date, in months.
const INTERVALS: [(&str, u32); 3] = [("'1' month", 1), ("'3' month", 3), ("'1' year", 12)];

/// The queries that the specification cuts short, and where.
const LIMITS: [(i32, u32); 5] = [(2, 100), (3, 10), (10, 20), (18, 100), (21, 100)];

pub fn text(query: i32, scale: f64, side: Competitor, random: &mut Rng) -> String {
    let template = tpchgen::q_and_a::queries::query(query).unwrap_or_default();
    let collapsed = template.split_whitespace().collect::<Vec<_>>().join(" ");
    // DuckDB has dates, and takes their years as the standard does.
    let is_needed = |it: &&(&str, &str)| side != Competitor::DuckDb || !it.0.starts_with("extract");
    let mut sql = DIALECT
        .iter()
        .filter(is_needed)
        .fold(collapsed, |sql, (standard, ours)| sql.replace(standard, ours));
    sql = sql.replace("date '1998-12-01' - interval ':1' day (3)", "':1'");
    // In reals, 0.06 + 0.01 falls short of 0.07.
    sql = sql.replace(":2 - 0.01 and :2 + 0.01", ":2 - 0.0101 and :2 + 0.0101");
    // From the last, so that :1 does not match the start of :10.
    for (index, value) in parameters(query, scale, &mut Draw(random)).iter().enumerate().rev() {
        let mark = format!(":{}", index + 1);
        for (interval, months) in INTERVALS {
            sql = sql.replace(
                &format!("date '{mark}' + interval {interval}"),
                &format!("'{}'", months_after(value, months)),
            );
        }
        sql = sql.replace(&mark, value);
    }
    let limit = LIMITS
        .iter()
        .find(|(limited, _)| *limited == query)
        .map(|(_, rows)| format!(" limit {rows}"));
    sql.replace(" date '", " '").trim_end_matches(';').to_owned() + &limit.unwrap_or_default()
}

/// The parameters come from the ranges that the specification gives.
fn parameters(query: i32, scale: f64, draw: &mut Draw<'_>) -> Vec<String> {
    let words = Distributions::static_default();
    let nation = draw.0.usize(..words.nations().size());
    let [nation, other_nation] = [nation, (nation + 1) % words.nations().size()]
        .map(|at| words.nations().get_value(at).to_owned());
    let (region, colour, kind) = (
        draw.one_of(words.regions()),
        draw.one_of(words.part_colors()),
        draw.one_of(words.part_types()),
    );
    let (kind_start, kind_end) = kind
        .rsplit_once(' ')
        .map(|(start, end)| (start.to_owned(), end.to_owned()))
        .unwrap_or_default();
    let (year, month) = (
        months_after("1993-01-01", 12 * draw.0.u32(..5)),
        months_after("1993-02-01", draw.0.u32(..24)),
    );
    match query {
        1 => vec![format!("1998-09-{:02}", draw.0.u32(1..=30))],
        2 => vec![draw.number(1, 50), kind_end, region],
        3 => {
            vec![draw.one_of(words.market_segments()), format!("1995-03-{:02}", draw.0.u32(1..=31))]
        }
        4 | 10 | 14 | 15 => vec![month],
        5 => vec![region, year],
        6 => vec![year, format!("0.0{}", draw.number(2, 9)), draw.number(24, 25)],
        7 => vec![nation, other_nation],
        8 => [["BRAZIL", "AMERICA"], ["FRANCE", "EUROPE"], ["JAPAN", "ASIA"]][draw.0.usize(..3)]
            .map(str::to_owned)
            .into_iter()
            .chain([kind])
            .collect(),
        9 => vec![colour],
        11 => vec![nation, format!("{:.10}", 0.0001 / scale)],
        12 => {
            vec![draw.among(&["MAIL", "RAIL", "AIR"]), draw.among(&["SHIP", "TRUCK", "FOB"]), year]
        }
        13 => vec![
            draw.among(&["special", "pending", "unusual", "express"]),
            draw.among(&["packages", "requests", "accounts", "deposits"]),
        ],
        16 => [vec![draw.brand(), kind_start], draw.distinct(1, 50, 8)].concat(),
        17 => vec![draw.brand(), draw.one_of(words.part_containers())],
        18 => vec![draw.number(312, 315)],
        19 => vec![
            draw.brand(),
            draw.brand(),
            draw.brand(),
            draw.number(1, 10),
            draw.number(10, 20),
            draw.number(20, 30),
        ],
        20 => vec![colour, year, nation],
        21 => vec![nation],
        _ => draw.distinct(10, 34, 7),
    }
}

struct Draw<'a>(&'a mut Rng);

impl Draw<'_> {
    fn number(&mut self, least: u32, most: u32) -> String {
        self.0.u32(least..=most).to_string()
    }

    fn distinct(&mut self, least: u32, most: u32, count: usize) -> Vec<String> {
        self.0.choose_multiple((least..=most).map(|number| number.to_string()), count)
    }

    fn among(&mut self, words: &[&str]) -> String {
        words[self.0.usize(..words.len())].to_owned()
    }

    fn one_of(&mut self, words: &Distribution) -> String {
        self.among(words.get_values())
    }

    fn brand(&mut self) -> String {
        format!("Brand#{}{}", self.number(1, 5), self.number(1, 5))
    }
}

/// The first day of the month that comes `months` after that of `date`.
fn months_after(date: &str, months: u32) -> String {
    let mut parts = date.split('-').map(|part| part.parse::<u32>().unwrap_or(1));
    let month =
        parts.next().unwrap_or(1) * 12 + parts.next().unwrap_or(1).saturating_sub(1) + months;
    format!("{}-{:02}-01", month / 12, month % 12 + 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_query_is_filled_in_and_valid_in_sqlite() {
        let sqlite = rusqlite::Connection::open_in_memory().unwrap();
        sqlite.execute_batch(include_str!("tables.sql")).unwrap();
        for query in crate::tpch::SUITE.queries.iter().copied() {
            let sql = text(query, 1.0, Competitor::Sqlite, &mut Rng::with_seed(1));
            assert!(!sql.contains(':') && sqlite.prepare(&sql).is_ok(), "{sql}");
        }
        assert_eq!(months_after("1994-11-01", 3), "1995-02-01");
    }
}
