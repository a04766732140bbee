use fastrand::Rng;
use pleach_value::{Affinity, Value, ValueRef, arithmetic, compare};
use rusqlite::Connection;
use rusqlite::types::ValueRef as Theirs;

use crate::sample::{self, COLLATIONS};

const TYPES: [&str; 12] = [
    "BLOB",
    "TEXT",
    "NUMERIC",
    "INTEGER",
    "REAL",
    "varchar(9)",
    "FLOATING POINT",
    "Double",
    "STRING",
    "blobtext",
    "realblob",
    "DATE",
];

/// Any value, but often text that is nearly a number.
fn operand(rng: &mut Rng) -> Value {
    const PIECES: &[&str] = &[
        " ",
        "\t",
        "-",
        "+",
        "0",
        "1",
        "25",
        ".",
        ".0",
        "e",
        "E3",
        "e-2",
        "e999",
        "x",
        "0x1",
        "inf",
        "9223372036854775807",
        "9223372036854775808",
        "2251799813685248",
    ];
    let text: String = (0..rng.u8(..5)).map(|_| sample::pick(rng, PIECES)).collect();
    match rng.u8(..8) {
        0 => Value::Blob(text.into()),
        1..=3 => text.into(),
        _ => sample::value(rng),
    }
}

fn to_theirs(value: ValueRef<'_>) -> Theirs<'_> {
    match value {
        ValueRef::Null => Theirs::Null,
        ValueRef::Integer(integer) => Theirs::Integer(integer),
        ValueRef::Real(real) => Theirs::Real(real),
        ValueRef::Text(text) => Theirs::Text(text),
        ValueRef::Blob(blob) => Theirs::Blob(blob),
    }
}

/// Compares by debug text, which tells 0.0 from -0.0.
fn check(sqlite: &Connection, sql: &str, operands: &[&Value], ours: ValueRef<'_>) {
    let parameters = operands.iter().map(|value| to_theirs(Value::as_ref(value)));
    let mut statement = sqlite.prepare_cached(sql).unwrap();
    let theirs = statement.query_row(rusqlite::params_from_iter(parameters), |row| {
        Ok(format!("{:?}", row.get_ref(0)?))
    });
    assert_eq!(format!("{:?}", to_theirs(ours)), theirs.unwrap(), "{sql} with {operands:?}");
}

fn start(seed: u64) -> (Connection, Rng, Vec<u8>) {
    (Connection::open_in_memory().unwrap(), Rng::with_seed(seed), Vec::new())
}

#[test]
fn reals_print_as_in_sqlite() {
    let (sqlite, mut rng, mut scratch) = start(8);
    for _ in 0..100_000 {
        let real = Value::Real(sample::real(&mut rng));
        check(
            &sqlite,
            "SELECT ? || ''",
            &[&real],
            ValueRef::Text(real.as_ref().to_text(&mut scratch)),
        );
    }
}

#[test]
fn casts_agree_with_sqlite() {
    let (sqlite, mut rng, mut scratch) = start(9);
    for declared in TYPES.repeat(3000) {
        let value = operand(&mut rng);
        let ours = Affinity::from_declared_type(declared).cast(value.as_ref(), &mut scratch);
        check(&sqlite, &format!("SELECT CAST(? AS {declared})"), &[&value], ours);
    }
}

#[test]
fn columns_store_and_compare_as_in_sqlite() {
    let (sqlite, mut rng, mut scratch) = start(10);
    for declared in TYPES.into_iter().chain([""]) {
        let schema = format!("DROP TABLE IF EXISTS t; CREATE TABLE t(x {declared})");
        sqlite.execute_batch(&schema).unwrap();
        let affinity = Affinity::from_declared_type(declared);
        for _ in 0..2000 {
            let value = operand(&mut rng);
            let other = if rng.bool() { value.clone() } else { operand(&mut rng) };
            let stored = affinity.apply(value.as_ref(), &mut scratch).to_value();
            check(
                &sqlite,
                "REPLACE INTO t(rowid, x) VALUES (1, ?) RETURNING rowid",
                &[&value],
                ValueRef::Integer(1),
            );
            check(&sqlite, "SELECT x FROM t", &[], stored.as_ref());
            let operand = affinity.apply_for_comparison(other.as_ref(), &mut scratch);
            let ours = ordering(stored.as_ref(), operand, COLLATIONS[0]);
            check(&sqlite, "SELECT (x > ?1) - (x < ?1) FROM t", &[&other], ours);
        }
    }
}

fn ordering(
    a: ValueRef<'_>,
    b: ValueRef<'_>,
    collation: pleach_value::Collation,
) -> ValueRef<'static> {
    if a.is_null() || b.is_null() {
        ValueRef::Null
    } else {
        ValueRef::Integer(compare(a, b, collation) as i64)
    }
}

#[test]
fn comparisons_agree_with_sqlite() {
    let (sqlite, mut rng, _) = start(11);
    for collation in COLLATIONS {
        let sql = format!("SELECT (?1 > ?2 COLLATE {0}) - (?1 < ?2 COLLATE {0})", collation.name());
        let mut values: Vec<_> = (0..10_000).map(|_| sample::value(&mut rng)).collect();
        values.sort_by(|a, b| compare(a.as_ref(), b.as_ref(), collation));
        for [a, b] in values.array_windows() {
            check(&sqlite, &sql, &[a, b], ordering(a.as_ref(), b.as_ref(), collation));
        }
    }
}

#[test]
fn operators_agree_with_sqlite() {
    type Operator = fn(ValueRef<'_>, ValueRef<'_>) -> ValueRef<'static>;
    let operators: [(&str, Operator); 12] = [
        ("?1 + ?2", arithmetic::add),
        ("?1 - ?2", arithmetic::subtract),
        ("?1 * ?2", arithmetic::multiply),
        ("?1 / ?2", arithmetic::divide),
        ("?1 % ?2", arithmetic::remainder),
        ("?1 & ?2", arithmetic::bit_and),
        ("?1 | ?2", arithmetic::bit_or),
        ("?1 << ?2", arithmetic::shift_left),
        ("?1 >> ?2", arithmetic::shift_right),
        ("-?2", |_, b| arithmetic::negate(b)),
        ("~?2", |_, b| arithmetic::bit_not(b)),
        ("NOT NOT ?2", |_, b| {
            b.truth().map_or(ValueRef::Null, |truth| ValueRef::Integer(truth.into()))
        }),
    ];
    let (sqlite, mut rng, _) = start(12);
    for (expression, operator) in operators.repeat(5000) {
        let (a, b) = (operand(&mut rng), operand(&mut rng));
        check(
            &sqlite,
            &format!("SELECT {expression}"),
            &[&a, &b],
            operator(a.as_ref(), b.as_ref()),
        );
    }
}
