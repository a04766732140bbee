//! The JSON functions, on text.
//!
//! No tree is built. `strict` checks a document where it lies, and `outline` notes on the way where its
//! values are. The functions of `query` follow paths through that outline, and `cache` keeps it for all
//! the calls that read the same document.
//!
//! The other functions work on a copy at the end of the result buffer, in *canonical* form: strict JSON
//! without white space. `parse` makes it, from JSON5 too. `document` steps over its values, `path` finds
//! one, and `edit` splices new text in.

pub(super) mod build;
mod cache;
mod document;
mod edit;
pub(super) mod escape;
mod outline;
mod parse;
mod path;
mod pretty;
mod query;
mod rows;
mod strict;

pub use cache::{DocumentCache, DocumentReaders};
pub use outline::JsonDocument;
pub(super) use outline::with_document;
pub use rows::{JsonRows, JsonWalk};

use super::call::Result;
use super::definition::{MANY, ScalarBody};
use super::{Call, Function, Outcome};
use edit::JsonEdit;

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
