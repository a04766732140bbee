use fastrand::Rng;
use pleach_value::key::{self, KeyOrder};
use pleach_value::row::RowWriter;
use pleach_value::{Affinity, Collation, Value, ValueRef, compare, hash};

use crate::sample::{self, COLLATIONS};

fn orders() -> impl Iterator<Item = KeyOrder> {
    COLLATIONS
        .into_iter()
        .flat_map(|collation| [false, true].map(|descending| KeyOrder { collation, descending }))
}

fn encode(value: &Value, order: KeyOrder) -> Vec<u8> {
    let mut key = Vec::new();
    key::encode(value.as_ref(), order, &mut key);
    assert_eq!(key::encoded_length(value.as_ref(), order), key.len());
    key
}

#[test]
fn keys_sort_as_values_do_and_none_is_a_prefix_of_another() {
    let mut rng = Rng::with_seed(3);
    for order in orders() {
        let mut values: Vec<_> = (0..30_000).map(|_| sample::value(&mut rng)).collect();
        values.sort_by(|a, b| compare(a.as_ref(), b.as_ref(), order.collation));
        if order.descending {
            values.reverse();
        }
        for [a, b] in values.array_windows() {
            let (first, second) = (encode(a, order), encode(b, order));
            assert!(!matches!(first[0], 0x00 | key::AFTER_PREFIX));
            if compare(a.as_ref(), b.as_ref(), order.collation).is_eq() {
                assert_eq!(first, second, "{a:?} and {b:?} in {order:?}");
                assert_eq!(
                    hash(a.as_ref(), order.collation, 9),
                    hash(b.as_ref(), order.collation, 9)
                );
            } else {
                assert!(
                    first < second && !second.starts_with(&first),
                    "{a:?} and {b:?} in {order:?}"
                );
            }
        }
    }
}

#[test]
fn a_key_and_its_payload_give_back_identical_values() {
    let (mut rng, mut writer, mut scratch) = (Rng::with_seed(4), RowWriter::new(), Vec::new());
    let orders: Vec<_> = orders().collect();
    for _ in 0..30_000 {
        let values: Vec<_> = (0..rng.u8(1..5)).map(|_| sample::value(&mut rng)).collect();
        let mut column = |value| {
            (
                value,
                sample::pick(&mut rng, &orders),
                sample::pick(&mut rng, &[Affinity::Blob, Affinity::Real]),
            )
        };
        let columns: Vec<_> = values.iter().map(|value| column(value.as_ref())).collect();
        let (mut key, mut payload) = (Vec::new(), Vec::new());
        columns.iter().for_each(|&(value, order, _)| key::encode(value, order, &mut key));
        let originals = columns.iter().map(|&(value, order, affinity)| {
            if key::is_exact(value, order, affinity) { ValueRef::Null } else { value }
        });
        if originals.clone().any(|value| !value.is_null()) {
            writer.write(originals, &mut payload).unwrap();
        }

        let mut rest = &key[..];
        for (index, &(value, order, affinity)) in columns.iter().enumerate() {
            let (decoded, after) = key::decode(rest, order, &mut scratch).unwrap();
            assert!(compare(decoded, value, order.collation).is_eq());
            assert!(
                key::restore(decoded, affinity, &payload, index).unwrap().is_identical(value),
                "{value:?}"
            );
            assert_eq!(key::skip(rest, order), Ok(after));
            assert_eq!(key::starts_with_null(rest, order), value.is_null());
            rest = after;
        }
        assert_eq!(rest, b"");
    }
}

#[test]
fn usual_values_need_no_payload() {
    let columns = [
        (ValueRef::Integer(7), KeyOrder::ASCENDING, Affinity::Integer),
        (ValueRef::Real(7.0), KeyOrder::ASCENDING, Affinity::Real),
        (ValueRef::Real(7.5), KeyOrder::ASCENDING, Affinity::Numeric),
        (ValueRef::Text(b"Ab "), KeyOrder::ASCENDING, Affinity::Text),
        (
            ValueRef::Text(b"ab"),
            KeyOrder { collation: Collation::NoCase, descending: true },
            Affinity::Text,
        ),
    ];
    for (value, order, affinity) in columns {
        assert!(key::is_exact(value, order, affinity), "{value:?}");
    }
}

#[test]
fn the_bytes_are_those_that_the_format_describes() {
    let cases: [(Value, &[u8]); 8] = [
        (Value::Null, b"\x01"),
        ((-1).into(), b"\x0a\xfe"),
        (0.into(), b"\x0b"),
        (Value::Real(0.5), b"\x0c\xbf\xe0\0\0\0\0\0\0"),
        (115.into(), b"\xf1"),
        (1000.into(), b"\xf4\x07\xd0"),
        ("a\0".into(), b"\xfca\x01\x01\0"),
        (Value::Blob(vec![]), b"\xfd\0"),
    ];
    for (value, bytes) in cases {
        assert_eq!(encode(&value, KeyOrder::ASCENDING), bytes, "{value:?}");
    }
    let mut suffix = Vec::new();
    key::encode_rowid_suffix(2_000_000, &mut suffix);
    assert_eq!(suffix, b"\x7e\x84\x80");
    assert_eq!(&key::rowid(1), b"\x80\0\0\0\0\0\0\x01");
}

#[test]
fn damaged_keys_give_an_error_or_make_progress() {
    let (mut rng, mut scratch) = (Rng::with_seed(5), Vec::new());
    for order in orders().collect::<Vec<_>>().repeat(10_000) {
        let mut key = encode(&sample::value(&mut rng), order);
        sample::damage(&mut rng, &mut key);
        let skipped = key::skip(&key, order);
        if let Ok((value, rest)) = key::decode(&key, order, &mut scratch) {
            assert!(rest.len() < key.len() && skipped == Ok(rest));
            assert!(!matches!(value, ValueRef::Real(real) if real.is_nan()));
        }
        assert!(key::decode_rowid_suffix(&key).is_err() || matches!(key.len(), 1..=6 | 9));
    }
}

#[test]
fn both_forms_of_a_rowid_sort_and_come_back() {
    let mut rng = Rng::with_seed(6);
    let suffix = |rowid| {
        let mut key = Vec::new();
        key::encode_rowid_suffix(rowid, &mut key);
        key
    };
    let mut rowids: Vec<_> = (0..30_000).map(|_| sample::integer(&mut rng)).collect();
    rowids.sort_unstable();
    for &[a, b] in rowids.array_windows() {
        assert_eq!(key::rowid(a).cmp(&key::rowid(b)), a.cmp(&b));
        assert_eq!(suffix(a).cmp(&suffix(b)), a.cmp(&b));
        assert_eq!(key::decode_rowid(&key::rowid(a)), Ok(a));
        assert_eq!(key::decode_rowid_suffix(&suffix(a)), Ok(a));
        assert!(!matches!(suffix(a)[0], 0x00 | key::AFTER_PREFIX));
    }
}

#[test]
fn a_prefix_range_holds_the_text_that_begins_with_the_prefix() {
    let mut rng = Rng::with_seed(7);
    for order in orders().collect::<Vec<_>>().repeat(10_000) {
        let (mut prefix, value) = (sample::bytes(&mut rng), sample::value(&mut rng));
        prefix.truncate(2);
        let is_match = matches!(&value, Value::Text(text) if text.get(..prefix.len()).is_some_and(|head| {
            head == prefix || (order.collation == Collation::NoCase && head.eq_ignore_ascii_case(&prefix))
        }));
        let key = [b"\x0b".as_slice(), &encode(&value, order)].concat();
        let is_within = key::text_prefix_range(b"\x0b", &prefix, order).contains(&key);
        let may_hold_more = match order.collation {
            Collation::Binary => false,
            Collation::NoCase => prefix.contains(&0),
            _ => prefix.ends_with(b" "),
        };
        assert!(
            is_within == is_match || (is_within && may_hold_more),
            "{prefix:?}, {value:?}, {order:?}"
        );
    }
}

#[test]
fn the_successor_is_the_least_key_above_a_prefix() {
    for (prefix, expected) in
        [(&b"ab"[..], &b"ac"[..]), (b"a\xff\xff", b"b"), (b"\xff", b""), (b"", b"")]
    {
        let mut key = prefix.to_vec();
        assert_eq!(key::successor(&mut key), !expected.is_empty());
        assert_eq!(key, expected);
    }
}
