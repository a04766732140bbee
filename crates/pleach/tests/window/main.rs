//! Window functions give what SQLite gives, value for value and error for error, on seeded queries.
//!
//! `PLEACH_WINDOW_SEEDS=2000` makes a longer run.

mod generate;

use generate::Generator;

/// Rows with each value in its debug form, which shows its class and every bit; or a message.
type Answer = Result<Vec<Vec<String>>, String>;

/// The two crates have the same interface but no trait for it.
macro_rules! answer {
    ($connection:expr, $sql:expr) => {
        $connection
            .prepare($sql)
            .and_then(|mut statement| {
                let width = statement.column_count();
                statement
                    .query_map([], |row| {
                        (0..width).map(|index| Ok(format!("{:?}", row.get_ref(index)?))).collect()
                    })?
                    .collect()
            })
            .map_err(|error| error.to_string())
    };
}

struct Engines {
    pleach: pleach::Connection,
    sqlite: rusqlite::Connection,
}

impl Engines {
    fn new(script: &str) -> Engines {
        let pleach = pleach::Connection::open_in_memory().unwrap();
        let sqlite = rusqlite::Connection::open_in_memory().unwrap();
        pleach.execute_batch(script).unwrap();
        sqlite.execute_batch(script).unwrap();
        Engines { pleach, sqlite }
    }

    #[track_caller]
    fn assert_agree(&self, seed: u64, sql: &str) {
        let ours: Answer = answer!(self.pleach, sql);
        let theirs: Answer = answer!(self.sqlite, sql);
        let (Ok(ours), Ok(theirs)) = (&ours, &theirs) else {
            let lengths = |answer: Answer| answer.map(|rows| rows.len());
            return assert_eq!(lengths(ours), lengths(theirs), "seed {seed}: {sql}");
        };
        assert_eq!(ours.len(), theirs.len(), "seed {seed}: {sql}");
        for (row, (ours, theirs)) in ours.iter().zip(theirs).enumerate() {
            assert_eq!(ours, theirs, "seed {seed}, row {row}: {sql}");
        }
    }
}

fn seeds(by_default: u64) -> std::ops::Range<u64> {
    0..std::env::var("PLEACH_WINDOW_SEEDS").map_or(by_default, |count| count.parse().unwrap())
}

#[test]
fn every_function_and_frame_agrees_on_small_tables() {
    for seed in seeds(40) {
        let mut generator = Generator::small(seed);
        let engines = Engines::new(&generator.table());
        (0..50).for_each(|_| engines.assert_agree(seed, &generator.query()));
    }
}

#[test]
fn frames_that_span_batches_agree_in_memory_and_spilled() {
    for seed in seeds(2) {
        let mut generator = Generator::large(seed);
        let engines = Engines::new(&generator.table());
        if seed % 2 == 0 {
            engines.pleach.execute_batch("PRAGMA work_memory = 65536").unwrap();
        }
        (0..12).for_each(|_| engines.assert_agree(seed, &generator.query()));
    }
}

#[test]
fn a_window_starts_over_for_each_outer_row() {
    for seed in seeds(10) {
        let mut generator = Generator::small(seed);
        let engines = Engines::new(&generator.table());
        for _ in 0..20 {
            let call = generator.call();
            let inner = format!("SELECT {call} FROM t WHERE id > o.id LIMIT 1 OFFSET 2");
            engines.assert_agree(seed, &format!("SELECT ({inner}) FROM t AS o"));
        }
    }
}

#[test]
fn odd_offsets_and_arguments_are_taken_or_refused_alike() {
    let engines = Engines::new(
        "CREATE TABLE t(x); INSERT INTO t VALUES (1), (2), (2), (4), (7); CREATE TABLE empty(x)",
    );
    let calls = [
        "sum(x) OVER (ORDER BY x ROWS # PRECEDING)",
        "sum(x) OVER (ORDER BY x ROWS BETWEEN # FOLLOWING AND UNBOUNDED FOLLOWING)",
        "sum(x) OVER (ORDER BY x GROUPS BETWEEN CURRENT ROW AND # FOLLOWING)",
        "sum(x) OVER (ORDER BY x RANGE # PRECEDING)",
        "sum(x) OVER (ORDER BY x DESC RANGE BETWEEN 1 PRECEDING AND # FOLLOWING)",
        "rank() OVER (ORDER BY x ROWS # PRECEDING)",
        "ntile(#) OVER ()",
        "lag(x, #, 'none') OVER ()",
        "lead(x, #, 'none') OVER ()",
        "nth_value(x, #) OVER (ORDER BY x)",
        "nth_value(x, #) OVER (ORDER BY x ROWS CURRENT ROW EXCLUDE GROUP)",
    ];
    let odd = "0|-1|-2|2.0|1.5|-0.5|'2'|'2.0'|' 2 '|'2x'|'a'|''|x'32'|NULL|TRUE|1+1|x|x-2|abs(-1)|\
        (SELECT 1)|CAST('1' AS INT)|1e30|9223372036854775807|-9223372036854775808";
    for (call, argument) in calls.iter().flat_map(|call| odd.split('|').map(move |it| (call, it))) {
        for table in ["t", "empty"] {
            engines
                .assert_agree(0, &format!("SELECT {} FROM {table}", call.replace('#', argument)));
        }
    }
}
