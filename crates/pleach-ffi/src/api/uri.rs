//! The parameters and the sibling names that a `sqlite3_filename` carries.

use std::ffi::c_int;

use macro_rules_attribute::apply;
use pleach_value::{Number, parse};

use crate::boundary::{Allocation, Array, Bytes, export};
use crate::object::filename::{PREFIX, lay_out, next_text, parameters_in, path_in};

#[apply(export)]
fn sqlite3_uri_parameter(name: Bytes<'_>, key: Bytes<'_>) -> *const u8 {
    parameter(name, key)?.as_ptr()
}

#[apply(export)]
fn sqlite3_uri_key(name: Bytes<'_>, index: c_int) -> *const u8 {
    parameters_in(name).nth(index.try_into().ok()?)?.0.as_ptr()
}

#[apply(export)]
fn sqlite3_uri_boolean(name: Bytes<'_>, key: Bytes<'_>, default: c_int) -> c_int {
    let value = parameter(name, key).and_then(Bytes::text).unwrap_or_default();
    c_int::from(match &value.to_ascii_lowercase()[..] {
        b"yes" | b"true" | b"on" => true,
        b"no" | b"false" | b"off" => false,
        [b'0'..=b'9', ..] => parse::integer_prefix(value) != 0,
        _ => default != 0,
    })
}

#[apply(export)]
fn sqlite3_uri_int64(name: Bytes<'_>, key: Bytes<'_>, default: i64) -> i64 {
    let value = parameter(name, key).and_then(Bytes::name).unwrap_or_default();
    match (
        value.strip_prefix("0x").or(value.strip_prefix("0X")),
        parse::whole_number(value.as_bytes()),
    ) {
        (Some(digits), _) => u64::from_str_radix(digits, 16).map_or(default, u64::cast_signed),
        (None, Some(Number::Integer(integer))) => integer,
        _ => default,
    }
}

#[apply(export)]
fn sqlite3_filename_database(name: Bytes<'_>) -> *const u8 {
    path_in(name)?.as_ptr()
}

#[apply(export)]
fn sqlite3_filename_journal(name: Bytes<'_>) -> *const u8 {
    journal(name)?.as_ptr()
}

#[apply(export)]
fn sqlite3_filename_wal(name: Bytes<'_>) -> *const u8 {
    next_text(journal(name)?)?.as_ptr()
}

#[apply(export)]
fn sqlite3_create_filename(
    path: Bytes<'_>,
    journal: Bytes<'_>,
    log: Bytes<'_>,
    count: c_int,
    texts: Array<Bytes<'_>>,
) -> *const u8 {
    let pairs = texts.take(count.checked_mul(2)?)?.as_chunks().0.iter();
    let owned = |[key, value]: &[Bytes<'_>; 2]| Some((key.text()?.into(), value.text()?.into()));
    let parameters: Vec<_> = pairs.map(owned).collect::<Option<_>>()?;
    let block =
        Allocation::of_text(&lay_out(path.text()?, &parameters, journal.text()?, log.text()?));
    (!block.is_null()).then(|| block.as_ptr().wrapping_add(PREFIX.len()))?
}

#[apply(export)]
fn sqlite3_free_filename(name: Bytes<'_>) {
    Allocation::starting_at(path_in(name)?.offset(-PREFIX.len().cast_signed())).free();
}

fn parameter<'a>(name: Bytes<'a>, key: Bytes<'_>) -> Option<Bytes<'a>> {
    parameters_in(name).find(|it| it.0.text() == key.text()).map(|it| it.1)
}

fn journal(name: Bytes<'_>) -> Option<Bytes<'_>> {
    let last = parameters_in(name).last().map(|it| it.1).or(path_in(name))?;
    next_text(next_text(last)?)
}
