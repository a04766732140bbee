//! Seeded tables, and queries with window functions over them.

use fastrand::Rng;

/// Reals are sums of a few powers of two, so that the order of adding them makes no difference.
const MIXED: &str = "NULL|NULL|0|1|1.0|2|3|-2|2.5|-0.25|7|'a'|'A'|'b'|'3'|x'61'|1e3";

const RANKINGS: &str = "row_number()|rank()|dense_rank()|percent_rank()|cume_dist()|ntile(3)|\
    ntile(id)|lag(m)|lead(m)|lag(id, #)|lead(id, #, m)|lag(m, n, id)|lead(m, n - 3)";
const PICKS: &str = "first_value(m)|last_value(m)|first_value(id)|last_value(id)|\
    nth_value(id, # + 1)|nth_value(m, id % 3 + 1)";
const AGGREGATES: &str = "count(*)|count(m)|sum(id)|sum(n)|sum(m)|avg(n)|total(m)|min(m)|max(m)|\
    min(w)|max(n)";
/// Their results are as long as their frames.
const JOINS: &str = "group_concat(id)|group_concat(w, '--')|json_group_array(json_array(n))|\
    json_group_object(hex(id), w)";

pub struct Generator {
    rng: Rng,
    rows: usize,
    /// The largest offset that is tried.
    reach: usize,
}

impl Generator {
    pub fn small(seed: u64) -> Generator {
        let mut rng = Rng::with_seed(seed);
        Generator { rows: rng.usize(1..30), rng, reach: 5 }
    }

    /// Has partitions and offsets of more than a batch.
    pub fn large(seed: u64) -> Generator {
        Generator { rng: Rng::with_seed(seed), rows: 3500, reach: 1500 }
    }

    pub fn table(&mut self) -> String {
        let rows: Vec<String> = (1..=self.rows)
            .map(|id| {
                let number = self.rng.usize(..self.reach * 2).to_string();
                let n = if self.rng.u8(..8) == 0 { "NULL" } else { &number };
                let p = self.one_of("1|1|1|1|2|NULL");
                let (m, w) = (self.one_of(MIXED), self.one_of("'a'|'A'|'b'|'B'|'cc'|NULL"));
                format!("({id}, {p}, {n}, {m}, {w})")
            })
            .collect();
        format!(
            "CREATE TABLE t(id INTEGER PRIMARY KEY, p, n INT, m, w TEXT COLLATE NOCASE);
             INSERT INTO t VALUES {}",
            rows.join(", ")
        )
    }

    pub fn query(&mut self) -> String {
        let calls: Vec<String> = (0..self.rng.usize(1..4)).map(|_| self.call()).collect();
        let limit = self.one_of("||||LIMIT 3|LIMIT 1100 OFFSET 2");
        format!("SELECT id, {} FROM t {limit}", calls.join(", "))
    }

    pub fn call(&mut self) -> String {
        let is_small = self.rows < 100;
        let family = [RANKINGS, PICKS, AGGREGATES, AGGREGATES, JOINS];
        let family = family[self.rng.usize(..if is_small { 5 } else { 4 })];
        let function = self.one_of(family).replace('#', &self.offset());
        let partition = self.one_of("||PARTITION BY p|PARTITION BY p, w|PARTITION BY id / 7");
        let keys = self.rng.choice([0, 1, 1, 1, 1, 2]).unwrap();
        let order: Vec<String> = (0..keys).map(|_| self.sort_key()).collect();
        let order =
            if keys == 0 { String::new() } else { format!("ORDER BY {}", order.join(", ")) };
        let frame = self.frame(keys, is_small);
        // SQLite 3.55 drops the wrong rows when a filter meets `ROWS BETWEEN n FOLLOWING`.
        let starts_ahead = frame.starts_with("ROWS") && frame.contains("FOLLOWING AND");
        let may_filter = [AGGREGATES, JOINS].contains(&family) && !starts_ahead;
        let filters = "|||FILTER (WHERE id % 3)|FILTER (WHERE m > 1)";
        let filter = if may_filter { self.one_of(filters) } else { "" };
        format!("{function} {filter} OVER ({partition} {order} {frame})")
    }

    fn sort_key(&mut self) -> String {
        let choices = ["id|n|n|m|m|w|n / 2.0", "|DESC", "||NULLS FIRST|NULLS LAST"];
        choices.map(|it| self.one_of(it)).join(" ")
    }

    fn frame(&mut self, keys: usize, is_small: bool) -> String {
        if self.rng.u8(..8) == 0 {
            return String::new();
        }
        let unit = self.one_of(if keys == 1 { "ROWS|GROUPS|RANGE|RANGE" } else { "ROWS|GROUPS" });
        let start = self.rng.usize(0..4);
        let end = self.rng.usize(start.max(1)..5);
        let exclusions = "||||EXCLUDE CURRENT ROW|EXCLUDE GROUP|EXCLUDE TIES";
        // SQLite takes time in proportion to the frame for each row that has an exclusion.
        let is_narrow = unit == "ROWS" && start == 2 && end == 2;
        let exclusion = if is_small || is_narrow { self.one_of(exclusions) } else { "" };
        let (start, end) = (self.bound(start, unit), self.bound(end, unit));
        format!("{unit} BETWEEN {start} AND {end} {exclusion}")
    }

    /// One of the five kinds of bound, which are numbered in their order.
    fn bound(&mut self, kind: usize, unit: &str) -> String {
        let fraction = if unit == "RANGE" { self.one_of("||.5") } else { "" };
        match kind {
            0 => "UNBOUNDED PRECEDING".to_owned(),
            1 => format!("{}{fraction} PRECEDING", self.offset()),
            2 => "CURRENT ROW".to_owned(),
            3 => format!("{}{fraction} FOLLOWING", self.offset()),
            _ => "UNBOUNDED FOLLOWING".to_owned(),
        }
    }

    fn offset(&mut self) -> String {
        let most = if self.rng.bool() { 2 } else { self.reach };
        self.rng.usize(..=most).to_string()
    }

    fn one_of(&mut self, choices: &'static str) -> &'static str {
        self.rng.choice(choices.split('|').collect::<Vec<_>>()).unwrap()
    }
}
