//! The functions that read a document.

use pleach_value::append;

use super::outline::{JsonDocument, JsonValue};
use super::parse::{Grammar, SyntaxError, canonicalize};
use super::path::JsonPath;
use crate::call::{Result, check_length};
use crate::{Call, FunctionError, Outcome};

/// The bits in the second argument of `json_valid`. The two above them ask for JSONB.
const ACCEPT_JSON: i64 = 1;
const ACCEPT_JSON5: i64 = 2;

/// `json_extract`: an SQL value for one path, and a JSON array for several.
pub(crate) fn extract(document: JsonDocument<'_>, call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    if call.arguments.len() == 2 {
        return part(document, call)?.map_or(Ok(Outcome::Null), |it| document.sql_value(it, out));
    }
    let start = out.len();
    for path in &call.arguments[1..] {
        if path.is_null() {
            return Ok(Outcome::Null);
        }
        out.push(if out.len() == start { b'[' } else { b',' });
        match document.find(JsonPath::new(&path.spelling())?)? {
            Some(value) => document.push_json(value, out)?,
            None => append(out, b"null")?,
        }
        check_length(out.len() - start)?;
    }
    out.push(b']');
    Ok(Outcome::Json)
}

/// `->`, whose result is always JSON.
pub(crate) fn arrow(document: JsonDocument<'_>, call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    let Some(value) = operand(document, call)? else { return Ok(Outcome::Null) };
    document.push_json(value, out).map(|()| Outcome::Json)
}

/// `->>`, whose result never is.
pub(crate) fn long_arrow(document: JsonDocument<'_>, call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    let Some(value) = operand(document, call)? else { return Ok(Outcome::Null) };
    document.sql_value(value, out).map(|it| if it == Outcome::Json { Outcome::Text } else { it })
}

pub(crate) fn type_of(document: JsonDocument<'_>, call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    Ok(part(document, call)?.map_or(Outcome::Null, |it| Outcome::text(document.type_name(it), out)))
}

pub(crate) fn array_length(document: JsonDocument<'_>, call: &Call<'_>, _: &mut Vec<u8>) -> Result {
    Ok(part(document, call)?.map_or(Outcome::Null, |it| Outcome::count(document.array_length(it))))
}

pub(crate) fn valid(call: &Call<'_>, out: &mut Vec<u8>) -> Result {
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
pub(crate) fn error_position(call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    let text = call.text(0);
    Ok(Outcome::count(match canonicalize(&text, out)? {
        Ok(_) => 0,
        Err(SyntaxError(at)) => pleach_value::character_count(&text[..at]) + 1,
    }))
}

/// The whole document, or the part of it that a second argument names.
fn part(document: JsonDocument<'_>, call: &Call<'_>) -> Result<Option<JsonValue>> {
    match call.arguments.get(1) {
        None => Ok(Some(document.root())),
        Some(path) if path.is_null() => Ok(None),
        Some(path) => document.find(JsonPath::new(&path.spelling())?),
    }
}

/// The part of the document that the right operand of an arrow names.
fn operand(document: JsonDocument<'_>, call: &Call<'_>) -> Result<Option<JsonValue>> {
    match call.value(1) {
        path if path.is_null() => Ok(None),
        path => document.find(JsonPath::abbreviated(path, &path.spelling())?),
    }
}
