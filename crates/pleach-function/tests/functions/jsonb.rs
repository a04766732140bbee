//! JSONB against SQLite's, byte for byte.

use fastrand::Rng;
use pleach_function::{Environment, JsonForm, JsonRows, JsonWalk};
use pleach_value::Value;

use crate::arguments::{any, pick};
use crate::json::{check_each, check_table_functions, document, path, plain};
use crate::oracle::{Oracle, answer, call, show_all};

fn ours(name: &str, arguments: &[Value]) -> Result<Value, String> {
    call(name, arguments, &Environment::default())
}

/// A text whose length is near one at which a header grows.
fn filler(rng: &mut Rng) -> Value {
    let longest = if rng.u8(..40) == 0 { 65_540 } else { pick(rng, &[14, 14, 20, 258]) };
    "x".repeat(longest - rng.usize(..14)).into()
}

/// JSONB that may have been edited, and so have SQL text in it, and headers wider than they need be.
fn blob(rng: &mut Rng) -> Value {
    let Ok(mut blob) = ours("jsonb", &[document(rng)]) else { return blob(rng) };
    for _ in 0..rng.u8(..4) {
        blob = ours("jsonb_set", &[blob.clone(), path(rng), value(rng)]).unwrap_or(blob);
    }
    blob
}

fn either(rng: &mut Rng) -> Value {
    if rng.u8(..3) == 0 { document(rng) } else { blob(rng) }
}

/// Something to put into a document.
fn value(rng: &mut Rng) -> Value {
    match rng.u8(..8) {
        0 | 1 => ours("jsonb", &[document(rng)]).unwrap_or_default(),
        2 | 3 => filler(rng),
        _ => plain(rng),
    }
}

fn damaged(rng: &mut Rng) -> Value {
    let Value::Blob(mut bytes) = blob(rng) else { return any(rng) };
    for _ in 0..rng.u8(1..3) {
        let at = rng.usize(..bytes.len());
        bytes[at] = match rng.u8(..4) {
            0 => rng.u8(1..),
            1 => bytes[at] ^ 1 << rng.u8(..8),
            2 => bytes[at] & 0xF0 | rng.u8(..16),
            _ => pick(rng, b"019.eE+-xu\\\"'\n"),
        };
    }
    Value::Blob(bytes)
}

#[test]
fn whole_documents_agree_with_sqlite() {
    check_each(&["jsonb", "jsonb"], |rng| vec![document(rng)]);
    let names = ["json", "jsonb", "json_type", "json_array_length", "json_pretty", "json_quote"];
    check_each(&names, |rng| vec![blob(rng)]);
    check_each(&["json_error_position"], |rng| vec![blob(rng)]);
    check_each(&["json_valid"], |rng| vec![either(rng), rng.i64(1..16).into()]);
}

#[test]
fn paths_agree_with_sqlite() {
    let names = ["jsonb_extract", "json_extract", "->", "->>", "json_type", "json_array_length"];
    check_each(&names, |rng| vec![either(rng), path(rng)]);
    check_each(&["jsonb_extract", "json_extract", "jsonb_remove", "json_remove"], |rng| {
        vec![either(rng), path(rng), if rng.u8(..20) == 0 { Value::Null } else { path(rng) }]
    });
}

#[test]
fn edits_agree_with_sqlite() {
    let names = ["jsonb_set", "jsonb_insert", "jsonb_replace", "jsonb_array_insert", "json_set"];
    check_each(&names, |rng| {
        let mut arguments = vec![either(rng), path(rng), value(rng), path(rng), value(rng)];
        arguments.truncate(pick(rng, &[1, 2, 3, 3, 3, 3, 5, 5, 5]));
        arguments
    });
}

#[test]
fn patches_agree_with_sqlite() {
    let names = ["jsonb_patch", "jsonb_patch", "jsonb_patch", "json_patch"];
    check_each(&names, |rng| vec![either(rng), either(rng)]);
}

#[test]
fn constructors_agree_with_sqlite() {
    check_each(&["jsonb_array", "jsonb_object", "json_array", "json_object"], |rng| {
        (0..rng.u8(..5)).map(|_| value(rng)).collect()
    });
}

#[test]
fn table_functions_agree_with_sqlite() {
    check_table_functions("json", JsonForm::Text, blob);
    check_table_functions("jsonb", JsonForm::Binary, either);
}

#[test]
fn text_in_a_blob_is_read_as_sqlite_reads_it() {
    check_each(&["json", "jsonb", "json_valid", "json_array"], |rng| {
        let text = if rng.bool() { document(rng) } else { rng.i64(..).wrapping_shr(50).into() };
        vec![Value::Blob(text.as_ref().spelling().to_vec())]
    });
}

/// SQLite takes any two bytes after `\x` for digits, and a backslash and a zero byte for an escape.
fn has_escape_that_sqlite_overlooks(bytes: &[u8]) -> bool {
    let is_bad_code =
        |it: &[u8]| it.starts_with(b"\\x") && !it[2..].iter().all(u8::is_ascii_hexdigit);
    bytes.windows(4).any(is_bad_code) || bytes.windows(2).any(|it| it == b"\\\0")
}

#[test]
fn an_escape_that_cannot_become_json_is_damage() {
    assert_eq!(ours("json_error_position", &[Value::Blob(b"\x49\\x4g".to_vec())]), Ok(2.into()));
}

#[test]
fn damage_is_found_where_sqlite_finds_it() {
    let (mut oracle, mut rng) = (Oracle::new(), Rng::with_seed(14));
    for _ in 0..20_000 {
        let blob = damaged(&mut rng);
        if has_escape_that_sqlite_overlooks(&blob.as_ref().spelling()) {
            continue;
        }
        oracle.check("json_valid", &[blob.clone(), 8.into()]);
        if ours("json_valid", &[blob.clone(), 4.into()]) == Ok(1.into()) {
            oracle.check("json_error_position", &[blob]);
        }
    }
}

#[test]
fn a_damaged_blob_gives_an_answer_or_says_that_it_is_malformed() {
    let (mut rng, mut refusals) = (Rng::with_seed(15), 0);
    for _ in 0..5000 {
        let (blob, at, other) = (damaged(&mut rng), path(&mut rng), either(&mut rng));
        let calls = [
            ("json", vec![&blob]),
            ("json_pretty", vec![&blob]),
            ("json_array", vec![&blob]),
            ("json_extract", vec![&blob, &at]),
            ("json_array_length", vec![&blob, &at]),
            ("json_remove", vec![&blob, &at, &at]),
            ("json_set", vec![&other, &at, &blob, &at, &blob]),
            ("jsonb_set", vec![&blob, &at, &blob, &at, &other]),
            ("jsonb_patch", vec![&blob, &other]),
            ("json_patch", vec![&other, &blob]),
        ];
        for (name, arguments) in calls {
            let arguments: Vec<_> = arguments.into_iter().cloned().collect();
            let Err(error) = ours(name, &arguments) else { continue };
            let expected = ["malformed JSON", "bad JSON path", "JSON cannot hold BLOB"];
            let is_expected = expected.iter().any(|start| error.starts_with(start));
            assert!(is_expected, "{name}({}): {error}", show_all(&arguments));
            refusals += 1;
        }
        let mut rows = JsonRows::new(JsonWalk::Tree);
        refusals += usize::from(rows.open(blob.as_ref(), None).is_err());
        while rows.advance() {
            let columns = 0..JsonRows::COLUMNS.len();
            refusals +=
                columns.filter(|&at| answer(&[], |out| rows.column(at, out)).is_err()).count();
        }
    }
    assert!(refusals > 5000, "{refusals}");
}

/// So many containers inside each other. `entry` is what each has before the next.
fn nested(depth: usize, kind: u8, entry: &[u8]) -> Value {
    let mut bytes = Vec::new();
    for inner in (0..depth).rev() {
        let size = inner * (5 + entry.len()) + entry.len() + 1;
        bytes.push(0xE0 | kind);
        bytes.extend((size as u32).to_be_bytes());
        bytes.extend(entry);
    }
    bytes.push(1);
    Value::Blob(bytes)
}

#[test]
fn deep_blobs_end_where_sqlite_ends_them() {
    let mut oracle = Oracle::new();
    for depth in [998, 999, 1000, 1002, 200_000] {
        for blob in [nested(depth, 11, b""), nested(depth, 12, b"\x17a")] {
            for name in ["json", "json_error_position", "json_array_length", "jsonb"] {
                oracle.check(name, std::slice::from_ref(&blob));
            }
            oracle.check("jsonb_patch", &["{}".into(), blob.clone()]);
            let walked = JsonRows::new(JsonWalk::Tree).open(blob.as_ref(), None);
            assert_eq!(walked.is_ok(), depth <= 1000);
        }
        let path = format!("${}", ".a".repeat(depth));
        oracle.check("jsonb_set", &["{}".into(), path.into(), 1.into()]);
    }
}
