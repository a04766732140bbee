//! Columns of many shapes against the plain list of their values, and their bytes under damage.

use std::ops::Bound;

use fastrand::Rng;
use pleach_column::{
    Chunk, Class, CodeSet, EncodedField, GroupEncoder, IntegerSet, Interval, Mask, Positions,
    Summary, rebuild_records,
};
use pleach_value::row::RowWriter;
use pleach_value::{Value, ValueRef};

const SHAPES: usize = 16;

fn text(text: String) -> Value {
    Value::Text(text.into_bytes())
}

fn value(shape: usize, row: usize, random: &mut Rng) -> Value {
    const WORDS: [&str; 8] = ["pear", "quince", "espalier", "é", "cordon", "", "fan", "stepover"];
    match shape {
        0 => Value::Integer(7),
        1 => Value::Integer(row as i64 * 3 - 500),
        2 => Value::Integer(random.i64(..) >> random.u32(..64)),
        3 => Value::Integer([i64::MIN, -1, 1 << 40, i64::MAX][random.usize(..4)]),
        4 => Value::Real(f64::from(random.i32(-99_999..99_999)) / 100.0),
        5 => Value::Real((random.f64() - 0.5) * 10f64.powi(random.i32(-300..300))),
        6 => Value::Real([-0.0, 0.0, f64::INFINITY, f64::NEG_INFINITY, 0.1][random.usize(..5)]),
        7 => match random.i64(-40..40) {
            quarters if quarters % 4 == 0 => Value::Integer(quarters / 4),
            quarters => Value::Real(quarters as f64 / 4.0),
        },
        8 => text(WORDS[random.usize(..8)].to_owned()),
        9 => {
            text(format!("19{}-{:02}-{:02}", random.u8(92..99), random.u8(1..13), random.u8(1..29)))
        }
        10 => text((0..random.usize(..12)).map(|_| WORDS[random.usize(..8)]).collect()),
        11 => Value::Blob((0..random.usize(..40)).map(|_| random.u8(..)).collect()),
        12 => Value::Blob(vec![random.u8(200..), random.u8(..), 255]),
        13 => text(format!("the same long beginning of many texts {}", random.u16(..900))),
        14 => Value::Null,
        _ => value(random.usize(..SHAPES - 1), row, random),
    }
}

/// A column of one shape, with some share of other values, NULLs and rows that lack it.
fn column(shape: usize, random: &mut Rng) -> Vec<Option<Value>> {
    let rows = [1, 5, 255, 256, 257, 700, 2500][random.usize(..7)];
    let [other, null, absent] = [(); 3].map(|()| [0.0, 0.0, 0.02, 0.6][random.usize(..4)]);
    let mut cell = |row| match () {
        () if random.f64() < absent => None,
        () if random.f64() < null => Some(Value::Null),
        () if random.f64() < other => Some(value(SHAPES - 1, row, random)),
        () => Some(value(shape, row, random)),
    };
    (0..rows).map(&mut cell).collect()
}

fn records(cells: &[Option<Value>]) -> Vec<Vec<u8>> {
    let record = |cell: &Option<Value>| {
        let mut record = Vec::new();
        RowWriter::new().write(cell.as_ref().map(Value::as_ref), &mut record).unwrap();
        record
    };
    cells.iter().map(record).collect()
}

fn encode(cells: &[Option<Value>]) -> EncodedField {
    let records = records(cells);
    let records: Vec<&[u8]> = records.iter().map(Vec::as_slice).collect();
    GroupEncoder::new(&records).unwrap().encode(0).unwrap()
}

fn read(chunk: &Chunk<'_>, positions: &Positions<'_>) -> Option<Vec<Option<Value>>> {
    let (mut words, mut bytes) = (vec![0; positions.count()], vec![1, 2, 3]);
    chunk.read(positions, (&mut words, &mut bytes), |it| (it.start << 32 | it.end) as u64)?;
    let value = |&word: &u64| match (chunk.class(), f64::from_bits(word)) {
        (Class::Integer, _) => Value::Integer(word as i64),
        (Class::Numeric, real) if real.fract() == 0.0 => Value::Integer(real as i64),
        (Class::Real | Class::Numeric, real) => Value::Real(real),
        (Class::Bytes(class), _) => {
            class.value(&bytes[(word >> 32) as usize..word as u32 as usize]).to_value()
        }
    };
    let mut cells: Vec<_> = words.iter().map(value).map(Some).collect();
    chunk.visit_irregular(positions, |index, cell| cells[index] = cell.map(ValueRef::to_value))?;
    Some(cells)
}

fn interval(shape: usize, random: &mut Rng) -> Interval {
    let mut bound = || {
        let shape = if random.u8(..8) == 0 { SHAPES - 1 } else { shape };
        match (value(shape, random.usize(..700), random), random.u8(..3)) {
            (Value::Null, _) | (_, 0) => Bound::Unbounded,
            (value, 1) => Bound::Included(value),
            (value, _) => Bound::Excluded(value),
        }
    };
    Interval { low: bound(), high: bound() }
}

fn each_column(rounds: usize, mut check: impl FnMut(usize, &[Option<Value>], &mut Rng)) {
    let mut random = Rng::with_seed(1);
    for shape in (0..SHAPES).cycle().take(rounds * SHAPES) {
        check(shape, &column(shape, &mut random), &mut random);
    }
}

#[test]
fn records_come_back_byte_for_byte() {
    each_column(20, |_, cells, _| {
        let (mut bytes, mut ends) = (Vec::new(), Vec::new());
        let chunk = encode(cells).chunk;
        rebuild_records(&[Some(&chunk)], 0..cells.len(), (&mut bytes, &mut ends)).unwrap();
        assert_eq!((bytes, ends.len()), (records(cells).concat(), cells.len()));
    });
}

#[test]
fn runs_and_lists_of_rows_are_read() {
    each_column(20, |_, cells, random| {
        let bytes = encode(cells).chunk;
        let (chunk, start) = (Chunk::parse(&bytes).unwrap(), random.usize(..cells.len()));
        let run = start..random.usize(start..=cells.len());
        let found = read(&chunk, &Positions::Run(run.clone())).unwrap();
        assert_eq!(records(&found), records(&cells[run]));

        let mut list: Vec<u16> =
            (0..random.usize(..400)).map(|_| random.u16(..cells.len() as u16)).collect();
        if random.bool() {
            list.sort_unstable();
        }
        let expected: Vec<_> = list.iter().map(|&it| cells[usize::from(it)].clone()).collect();
        assert_eq!(records(&read(&chunk, &Positions::List(&list)).unwrap()), records(&expected));
    });
}

#[test]
fn codes_select_the_rows_that_values_do() {
    let (mut filtered, mut excluded, mut by_table) = (0, 0, 0);
    each_column(30, |shape, cells, random| {
        let (field, interval) = (encode(cells), interval(shape, random));
        let passes =
            |cell: Option<ValueRef<'_>>| cell.is_none_or(|it| interval.place_of(it).is_eq());
        let run = random.usize(..cells.len().min(300))..cells.len();
        let expected = |passes: &dyn Fn(Option<ValueRef<'_>>) -> bool| -> Vec<u16> {
            let rows = run.clone().filter(|&row| passes(cells[row].as_ref().map(Value::as_ref)));
            rows.map(|row| row as u16).collect()
        };
        let summary = Summary::write(std::slice::from_ref(&field)).unwrap();
        if Summary(&summary).bounds(0).is_some_and(|bounds| interval.misses(bounds)) {
            assert_eq!(expected(&passes), []);
            excluded += 1;
        }
        let chunk = Chunk::parse(&field.chunk).unwrap();
        let Some(domain) = chunk.domain() else { return };
        let found = |wanted: &CodeSet, passes: &dyn Fn(Option<ValueRef<'_>>) -> bool| {
            let (mut mask, mut found) = (Mask::default(), Vec::new());
            mask.select(run.clone());
            chunk.retain(&mut mask, wanted, passes).unwrap();
            mask.list(&mut found);
            assert_eq!(mask.count(), found.len());
            found
        };
        assert_eq!(found(&chunk.codes_within(&interval).unwrap(), &passes), expected(&passes));
        filtered += 1;
        if domain.end().abs_diff(*domain.start()) < 1000 {
            let fails = |cell: Option<ValueRef<'_>>| !passes(cell);
            let outside = (0..)
                .zip(domain.clone())
                .filter(|&(_, code)| fails(Some(chunk.value_of(code, &mut Vec::new()).unwrap())));
            let wanted = CodeSet::of(*domain.start(), &outside.map(|it| it.0).collect::<Vec<_>>());
            assert_eq!(found(&wanted, &fails), expected(&fails));
            by_table += usize::from(matches!(wanted, CodeSet::Table { .. }));
        }
    });
    assert!(filtered > 200 && excluded > 10 && by_table > 3, "{filtered} {excluded} {by_table}");
}

#[test]
fn usual_columns_take_few_bits() {
    let mut random = Rng::with_seed(1);
    for (shape, most_bits) in [(0, 1), (1, 11), (3, 5), (4, 19), (7, 12), (8, 4), (9, 15), (10, 64)]
    {
        let cells: Vec<_> = (0..8192).map(|row| Some(value(shape, row, &mut random))).collect();
        let bits = encode(&cells).chunk.len() as f64 * 8.0 / 8192.0;
        assert!(bits <= f64::from(most_bits), "shape {shape} takes {bits} bits");
    }
}

#[test]
fn damaged_chunks_give_values_or_nothing() {
    let (mut refused, mut accepted) = (0, 0);
    each_column(6, |shape, cells, random| {
        let whole = encode(cells).chunk;
        for _ in 0..30 {
            let mut bytes = whole.clone();
            let reach = if random.bool() { bytes.len().min(48) } else { bytes.len() };
            (0..random.usize(1..4)).for_each(|_| bytes[random.usize(..reach)] = random.u8(..));
            let Some(chunk) = Chunk::parse(&bytes) else {
                refused += 1;
                continue;
            };
            let last = cells.len() - 1;
            let found = read(&chunk, &Positions::Run(0..cells.len()));
            let reals = found.iter().flatten().flatten();
            assert!(reals.into_iter().all(|it| !matches!(it, Value::Real(real) if real.is_nan())));
            read(&chunk, &Positions::List(&[last as u16, 0]));
            chunk.get(last, &mut Vec::new());
            if let Some(wanted) = chunk.codes_within(&interval(shape, random)) {
                let mut mask = Mask::default();
                mask.select(0..cells.len());
                chunk.retain(&mut mask, &wanted, |_| true);
                let set = IntegerSet::of([3, 900, 1 << random.u8(..60)].into_iter()).unwrap();
                chunk
                    .codes_among(&set.into())
                    .and_then(|it| chunk.retain(&mut mask, &it, |_| true));
                chunk.retain_pairs(&Chunk::parse(&whole).unwrap(), &mut mask, [true, true, false]);
                assert!(mask.count() <= cells.len());
            }
            *if found.is_some() { &mut accepted } else { &mut refused } += 1;
        }
    });
    assert!(refused > 200 && accepted > 200, "{refused} {accepted}");
}

/// The bytes are the file format, whichever crate packs the bits.
#[test]
fn integers_are_dealt_to_eight_lanes() {
    let cells: Vec<_> = (0..10).map(|row| Some(Value::Integer(100 + row % 3))).collect();
    let mut expected = vec![0, 0, 1, 0];
    expected.extend([100i64, 102].iter().flat_map(|it| it.to_le_bytes()));
    expected.extend([11, 100, 0, 0, 0, 0, 0, 0, 0, 0, 0, 2, 64]);
    expected.extend([0b1000u32, 0b0001, 2, 0, 1, 2, 0, 1].iter().flat_map(|it| it.to_le_bytes()));
    expected.extend([0; 32]);
    assert_eq!(encode(&cells).chunk, expected);
}
