//! The functions that read a document.

use pleach_value::{ValueRef, append};

use super::binary::Element;
use super::document::JsonDocument;
use super::parse::{Grammar, SyntaxError, parse};
use super::path::JsonPath;
use super::strict;
use crate::call::{Result, check_length};
use crate::{Call, FunctionError, JsonForm, Outcome};

/// The bits in the second argument of `json_valid`.
const ACCEPT_JSON: i64 = 1;
const ACCEPT_JSON5: i64 = 2;
const ACCEPT_LIKELY_JSONB: i64 = 4;
const ACCEPT_SOUND_JSONB: i64 = 8;

/// `json_extract`: an SQL value for one path, and a JSON array for several.
pub(crate) fn extract(
    form: JsonForm,
    document: &JsonDocument<'_>,
    call: &Call<'_>,
    out: &mut Vec<u8>,
) -> Result {
    if call.arguments.len() == 2 {
        return part(document, call)?.map_or(Ok(Outcome::Null), |it| it.sql_value(form, out));
    }
    let paths = &call.arguments[1..];
    let outcome = form.result(out, |out| {
        let start = out.len();
        append(out, b"[")?;
        for (index, path) in paths.iter().take_while(|path| !path.is_null()).enumerate() {
            out.extend((index > 0).then_some(b','));
            match document.find(JsonPath::new(&path.spelling())?)? {
                Some(value) => value.push_json(out)?,
                None => append(out, b"null")?,
            }
            check_length(out.len() - start)?;
        }
        Ok(append(out, b"]")?)
    })?;
    Ok(if paths.iter().any(|path| path.is_null()) { Outcome::Null } else { outcome })
}

/// `->`, whose result is always JSON.
pub(crate) fn arrow(document: &JsonDocument<'_>, call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    let Some(value) = operand(document, call)? else { return Ok(Outcome::Null) };
    value.push_json(out).map(|()| Outcome::Json)
}

/// `->>`, whose result never is.
pub(crate) fn long_arrow(
    document: &JsonDocument<'_>,
    call: &Call<'_>,
    out: &mut Vec<u8>,
) -> Result {
    let Some(value) = operand(document, call)? else { return Ok(Outcome::Null) };
    let outcome = value.sql_value(JsonForm::Text, out)?;
    Ok(if outcome == Outcome::Json { Outcome::Text } else { outcome })
}

pub(crate) fn type_of(document: &JsonDocument<'_>, call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    Ok(part(document, call)?.map_or(Outcome::Null, |it| Outcome::text(it.type_name(), out)))
}

pub(crate) fn array_length(
    document: &JsonDocument<'_>,
    call: &Call<'_>,
    _: &mut Vec<u8>,
) -> Result {
    part(document, call)?.map_or(Ok(Outcome::Null), |it| it.array_length().map(Outcome::count))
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
    let accepts = |flag: i64| flags & flag != 0;
    let is_valid = match Element::of(call.value(0)) {
        Some(element) => {
            accepts(ACCEPT_LIKELY_JSONB)
                || accepts(ACCEPT_SOUND_JSONB) && element.first_fault().is_none()
        }
        None => match grammar(call.value(0), out)? {
            Ok(Grammar::Json) => accepts(ACCEPT_JSON | ACCEPT_JSON5),
            Ok(Grammar::Json5) => accepts(ACCEPT_JSON5),
            Err(_) => false,
        },
    };
    Ok(Outcome::Integer(is_valid.into()))
}

/// The position of the first faulty character of a text, or byte of JSONB, from 1; 0 if there is none.
pub(crate) fn error_position(call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    let fault = match Element::of(call.value(0)) {
        Some(element) => element.first_fault(),
        None => grammar(call.value(0), out)?
            .err()
            .map(|SyntaxError(at)| pleach_value::character_count(&call.text(0)[..at])),
    };
    Ok(Outcome::count(fault.map_or(0, |before| before + 1)))
}

/// The grammar that a value conforms to, as text. Anything may be appended to `scratch`.
fn grammar(
    value: ValueRef<'_>,
    scratch: &mut Vec<u8>,
) -> Result<std::result::Result<Grammar, SyntaxError>> {
    let text = value.spelling();
    match strict::check(&text, &mut ()) {
        Some(_) => Ok(Ok(Grammar::Json)),
        None => parse(&text, scratch),
    }
}

/// The whole document, or the part of it that a second argument names.
#[inline(always)]
fn part<'a>(document: &JsonDocument<'a>, call: &Call<'_>) -> Result<Option<JsonDocument<'a>>> {
    match call.arguments.get(1) {
        None => Ok(Some(*document)),
        Some(path) if path.is_null() => Ok(None),
        Some(path) => document.find(JsonPath::new(&path.spelling())?),
    }
}

/// The part of the document that the right operand of an arrow names.
#[inline(always)]
fn operand<'a>(document: &JsonDocument<'a>, call: &Call<'_>) -> Result<Option<JsonDocument<'a>>> {
    match call.value(1) {
        path if path.is_null() => Ok(None),
        path => document.find(JsonPath::abbreviated(path, &path.spelling())?),
    }
}
