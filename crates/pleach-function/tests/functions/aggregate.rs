use std::cmp::Ordering;

use fastrand::Rng;
use pleach_function::{Accumulator, AggregateKind, Call, Environment, Extreme, Registry, Sum};
use pleach_value::{Collation, Value, ValueRef};

use crate::arguments::{any, number};
use crate::oracle::{Answer, Oracle, answer, borrow, show_all};

const AGGREGATES: [(&str, usize); 13] = [
    ("count", 0),
    ("count", 1),
    ("sum", 1),
    ("total", 1),
    ("avg", 1),
    ("min", 1),
    ("max", 1),
    ("group_concat", 1),
    ("string_agg", 2),
    ("json_group_array", 1),
    ("json_group_object", 2),
    ("jsonb_group_array", 1),
    ("jsonb_group_object", 2),
];
const ROWS: usize = 6;

/// Two values for each row.
fn table(rng: &mut Rng, name: &str) -> Vec<Value> {
    let kind = rng.u8(..3);
    let values = std::iter::repeat_with(|| if kind == 0 { any(rng) } else { number(rng) });
    let is_wanted = |value: &Value| match value {
        Value::Blob(_) => !name.starts_with("json"),
        Value::Real(_) => kind != 1,
        _ => true,
    };
    values.filter(is_wanted).take(2 * ROWS).collect()
}

fn sql(name: &str, count: usize, over: &str) -> String {
    let arguments = ["column1", "column2"][..count].join(",");
    format!("SELECT {name}({arguments}) {over} FROM (VALUES {})", ["(?,?)"; ROWS].join(","))
}

fn kind(name: &str, count: usize) -> AggregateKind {
    Registry::new().resolve(name, count).unwrap().aggregate_kind().unwrap()
}

fn value(accumulator: &dyn Accumulator) -> Answer {
    answer(&[], |out| accumulator.value(out))
}

#[test]
fn groups_agree_with_sqlite() {
    let (mut oracle, mut rng, environment) =
        (Oracle::new(), Rng::with_seed(13), Environment::default());
    for (name, count) in AGGREGATES {
        let mut accumulator = kind(name, count).accumulator();
        for rows in [0, 1, ROWS, ROWS, ROWS].repeat(300) {
            let table = table(&mut rng, name);
            accumulator.reset();
            for row in borrow(&table).chunks(2).take(rows) {
                accumulator.step(&Call::new(&row[..count], &environment)).unwrap();
            }
            let sql = sql(name, count, "").replace("FROM", "FROM (SELECT * FROM")
                + &format!(" LIMIT {rows})");
            let theirs = oracle.query(&sql, &table).map(|mut rows| rows.remove(0).remove(0));
            oracle.compare(
                || format!("{name} of {}", show_all(&table)),
                &value(&*accumulator),
                &theirs,
            );
        }
    }
}

#[test]
fn sliding_frames_agree_with_sqlite() {
    const FRAME: usize = 3;
    let (mut oracle, mut rng, environment) =
        (Oracle::new(), Rng::with_seed(14), Environment::default());
    let has_inverse = |(name, _): &(&str, usize)| !["min", "max"].contains(name);
    for (name, count) in AGGREGATES.repeat(1000).into_iter().filter(has_inverse) {
        let table = table(&mut rng, name);
        let values = borrow(&table);
        let call = |row: usize| Call::new(&values[2 * row..][..count], &environment);
        let mut accumulator = kind(name, count).sliding_accumulator();
        let slide = |row: usize| {
            if row >= FRAME {
                accumulator.inverse(&call(row - FRAME)).unwrap();
            }
            accumulator.step(&call(row)).unwrap();
            value(&*accumulator)
        };
        let ours = (0..ROWS).map(slide).collect::<Result<Vec<_>, _>>();
        let theirs = oracle
            .query(&sql(name, count, "OVER (ROWS 2 PRECEDING)"), &table)
            .map(|rows| rows.concat());
        let [ours, theirs] =
            [ours, theirs].map(|column| column.map(|column| show_all(&column).into()));
        oracle.compare(|| format!("{name} over {}", show_all(&table)), &ours, &theirs);
    }
}

fn sum_of(values: &[ValueRef<'_>]) -> Sum {
    let mut sum = Sum::default();
    values.iter().for_each(|&value| sum.add(value));
    sum
}

#[test]
fn merging_partial_sums_gives_the_sum_of_all() {
    use ValueRef::{Integer, Null, Real};
    let cases: [&[ValueRef<'_>]; 5] = [
        &[Null, Null],
        &[Integer(1), Null, Integer(-7), Integer(1 << 60)],
        &[Integer(i64::MAX), Integer(1), Integer(2)],
        &[Integer(i64::MAX), Integer(i64::MAX), Real(0.5)],
        &[Real(1e100), Integer(1), Real(-1e100), Real(0.25)],
    ];
    let results = |sum: Sum| (sum.sum().ok(), sum.total(), sum.average());
    for values in cases {
        for split in 0..=values.len() {
            let mut merged = sum_of(&values[..split]);
            merged.merge(&sum_of(&values[split..]));
            assert_eq!(results(merged), results(sum_of(values)), "{values:?} split at {split}");
        }
    }
}

#[test]
fn bare_columns_come_from_the_first_best_row() {
    let values = [Value::Null, "a".into(), "B".into(), Value::Null, "b".into()];
    let mut extreme = Extreme::default();
    let chosen = values
        .map(|value| extreme.add(value.as_ref(), Ordering::Greater, Collation::NoCase).unwrap());
    assert_eq!(chosen, [true, true, true, false, false]);
    assert_eq!(extreme.value(), ValueRef::Text(b"B"));
}
