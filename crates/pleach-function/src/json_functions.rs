//! The table of the JSON functions, whose bodies are in `json`.

use crate::call::Result;
use crate::definition::{MANY, ScalarBody};
use crate::json::edit::{self, JsonEdit};
use crate::json::{build, parse, pretty, query};
use crate::{Call, Function, Outcome};

pub(super) const FUNCTIONS: &[Function] = &[
    Function::of_document("->", 2..=2, 2, query::arrow).returning_json(),
    Function::of_document("->>", 2..=2, 2, query::long_arrow),
    Function::strict("json", 1..=1, edit::remove).returning_json().fallible(),
    Function::scalar("json_array", 0..=MANY, build::array).embedding_json().fallible(),
    Function::scalar("json_array_insert", 0..=MANY, |call, out| {
        JsonEdit::ArrayInsert.apply(call, out)
    })
    .embedding_json()
    .fallible(),
    Function::of_document("json_array_length", 1..=2, 1, query::array_length),
    Function::strict("json_error_position", 1..=1, query::error_position),
    Function::of_document("json_extract", 0..=MANY, 2, query::extract).returning_json(),
    Function::scalar("json_insert", 0..=MANY, |call, out| JsonEdit::Insert.apply(call, out))
        .embedding_json()
        .fallible(),
    Function::scalar("json_object", 0..=MANY, build::object).embedding_json().fallible(),
    Function::scalar("json_patch", 2..=2, |call, out| unless_null(edit::patch, call, out))
        .returning_json()
        .fallible(),
    Function::scalar("json_pretty", 1..=2, pretty::pretty).fallible(),
    Function::scalar("json_quote", 1..=1, build::quote).embedding_json().fallible(),
    Function::scalar("json_remove", 0..=MANY, |call, out| unless_null(edit::remove, call, out))
        .returning_json()
        .fallible(),
    Function::scalar("json_replace", 0..=MANY, |call, out| JsonEdit::Replace.apply(call, out))
        .embedding_json()
        .fallible(),
    Function::scalar("json_set", 0..=MANY, |call, out| JsonEdit::Set.apply(call, out))
        .embedding_json()
        .fallible(),
    Function::of_document("json_type", 1..=2, 1, query::type_of),
    Function::scalar("json_valid", 1..=2, query::valid),
];

/// Gives NULL for any NULL argument, but first refuses a document, or an earlier path, that is malformed.
fn unless_null(body: ScalarBody, call: &Call<'_>, out: &mut Vec<u8>) -> Result {
    if call.value(0).is_null() {
        Ok(Outcome::Null)
    } else if let Some(null) = call.arguments.iter().position(|value| value.is_null()) {
        let start = out.len();
        if null == 1 {
            parse::load(call.value(0), out)?;
        } else {
            body(&Call { arguments: &call.arguments[..null], ..*call }, out)?;
        }
        out.truncate(start);
        Ok(Outcome::Null)
    } else {
        body(call, out)
    }
}
