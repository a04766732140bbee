//! The functions that read a document.

use pleach_value::{append, reserve};

use super::document::{self, into_sql};
use super::parse::{Grammar, SyntaxError, canonicalize, load};
use super::path::JsonPath;
use crate::call::{Result, check_length};
use crate::{Call, FunctionError, Outcome, utf8};

/// The bits in the second argument of `json_valid`. The two above them ask for JSONB.
const ACCEPT_JSON: i64 = 1;
const ACCEPT_JSON5: i64 = 2;

/// `json_extract`: an SQL value for one path, and a JSON array for several.
pub(super) fn extract(call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    let [json, paths @ ..] = call.arguments else { return Ok(Outcome::Null) };
    if paths.is_empty() {
        return Ok(Outcome::Null);
    }
    let start = load(*json, out)?;
    if let [path] = paths {
        let is_found = narrow(JsonPath::new(&path.spelling())?, start, out)?;
        return Ok(if is_found { into_sql(start, out) } else { Outcome::Null });
    }
    let end = out.len();
    for path in paths {
        out.push(b',');
        let json = &out[..end];
        match JsonPath::new(&path.spelling())?.find(json, start)? {
            Some(found) => {
                let value = document::span(json, found.entry.value);
                reserve(out, value.len())?;
                out.extend_from_within(value);
            }
            None => append(out, b"null")?,
        }
        check_length(out.len() - end)?;
    }
    out[end] = b'[';
    out.push(b']');
    out.drain(start..end);
    Ok(Outcome::Json)
}

/// `->`, whose result is always JSON.
pub(super) fn arrow(call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    let start = load(call.value(0), out)?;
    let is_found = narrow(JsonPath::abbreviated(call.value(1), &call.text(1))?, start, out)?;
    Ok(if is_found { Outcome::Json } else { Outcome::Null })
}

/// `->>`, whose result never is.
pub(super) fn long_arrow(call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    let start = out.len();
    Ok(match arrow(call, out)? {
        Outcome::Json if document::is_container(out, start) => Outcome::Text,
        Outcome::Json => into_sql(start, out),
        missing => missing,
    })
}

pub(super) fn type_of(call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    let Some(start) = load_part(call, out)? else { return Ok(Outcome::Null) };
    let name = document::type_name(out, start);
    out.truncate(start);
    Ok(Outcome::text(name, out))
}

pub(super) fn array_length(call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    Ok(load_part(call, out)?.map_or(Outcome::Null, |start| {
        Outcome::count(if out[start] == b'[' { document::entries(out, start).count() } else { 0 })
    }))
}

pub(super) fn valid(call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    let flags = call.arguments.get(1).map_or(ACCEPT_JSON, |flags| flags.to_integer());
    if !(1..=15).contains(&flags) {
        return Err(FunctionError::Invalid(
            "FLAGS parameter to json_valid() must be between 1 and 15",
        ));
    } else if call.value(0).is_null() {
        return Ok(Outcome::Null);
    }
    let accepted_by = match canonicalize(&call.text(0), out)? {
        Ok(Grammar::Json) => ACCEPT_JSON | ACCEPT_JSON5,
        Ok(Grammar::Json5) => ACCEPT_JSON5,
        Err(_) => 0,
    };
    Ok(Outcome::Integer((flags & accepted_by != 0).into()))
}

/// The position of the first faulty character, from 1; 0 for JSON or JSON5.
pub(super) fn error_position(call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    let text = call.text(0);
    Ok(Outcome::count(match canonicalize(&text, out)? {
        Ok(_) => 0,
        Err(SyntaxError(at)) => pleach_value::character_count(&text[..at]) + 1,
    }))
}

/// Appends the first argument, or the part of it that a second one names, and returns its start.
fn load_part(call: &Call<'_>, out: &mut Vec<u8>) -> Result<Option<usize>> {
    let start = load(call.value(0), out)?;
    let is_found = call.arguments.len() == 1 || narrow(JsonPath::new(&call.text(1))?, start, out)?;
    Ok(is_found.then_some(start))
}

/// Cuts the document at `start` down to the value that the path names, if there is one.
fn narrow(path: JsonPath<'_>, start: usize, out: &mut Vec<u8>) -> Result<bool> {
    let Some(found) = path.find(out, start)? else { return Ok(false) };
    out.truncate(document::value_end(out, found.entry.value));
    out.drain(start..found.entry.value);
    Ok(true)
}
