//! The table of the JSON functions, whose bodies are in `json`.

use std::ops::RangeInclusive;

use crate::Function;
use crate::JsonForm::{Binary, Text};
use crate::definition::{MANY, ScalarBody};
use crate::json::edit::JsonEdit::{ArrayInsert, Insert, Patch, Remove, Replace, Set};
use crate::json::{build, pretty, query};

pub(super) const FUNCTIONS: &[Function] = &[
    Function::of_document("->", 2..=2, 2, query::arrow).returning_json(),
    Function::of_document("->>", 2..=2, 2, query::long_arrow),
    Function::of_document("json_array_length", 1..=2, 1, query::array_length),
    Function::strict("json_error_position", 1..=1, query::error_position),
    Function::scalar("json_pretty", 1..=2, pretty::pretty).fallible(),
    Function::scalar("json_quote", 1..=1, build::quote).embedding_json().fallible(),
    Function::of_document("json_type", 1..=2, 1, query::type_of),
    Function::scalar("json_valid", 1..=2, query::valid),
    Function::strict("json", 1..=1, |call, out| Remove.apply(Text, call, out))
        .returning_json()
        .fallible(),
    embedding("json_array", |call, out| build::array(Text, call, out)),
    embedding("json_array_insert", |call, out| ArrayInsert.apply(Text, call, out)),
    Function::of_document("json_extract", 0..=MANY, 2, |json, call, out| {
        query::extract(Text, json, call, out)
    })
    .returning_json(),
    embedding("json_insert", |call, out| Insert.apply(Text, call, out)),
    embedding("json_object", |call, out| build::object(Text, call, out)),
    editing("json_patch", 2..=2, |call, out| Patch.apply(Text, call, out)),
    editing("json_remove", 0..=MANY, |call, out| Remove.apply(Text, call, out)),
    embedding("json_replace", |call, out| Replace.apply(Text, call, out)),
    embedding("json_set", |call, out| Set.apply(Text, call, out)),
    Function::strict("jsonb", 1..=1, |call, out| Remove.apply(Binary, call, out))
        .returning_json()
        .fallible(),
    embedding("jsonb_array", |call, out| build::array(Binary, call, out)),
    embedding("jsonb_array_insert", |call, out| ArrayInsert.apply(Binary, call, out)),
    Function::of_document("jsonb_extract", 0..=MANY, 2, |json, call, out| {
        query::extract(Binary, json, call, out)
    })
    .returning_json(),
    embedding("jsonb_insert", |call, out| Insert.apply(Binary, call, out)),
    embedding("jsonb_object", |call, out| build::object(Binary, call, out)),
    editing("jsonb_patch", 2..=2, |call, out| Patch.apply(Binary, call, out)),
    editing("jsonb_remove", 0..=MANY, |call, out| Remove.apply(Binary, call, out)),
    embedding("jsonb_replace", |call, out| Replace.apply(Binary, call, out)),
    embedding("jsonb_set", |call, out| Set.apply(Binary, call, out)),
];

/// A function that puts its arguments into a document.
const fn embedding(name: &'static str, body: ScalarBody) -> Function {
    Function::scalar(name, 0..=MANY, body).embedding_json().fallible()
}

/// A function that changes a document, and puts no SQL values into it.
const fn editing(name: &'static str, arity: RangeInclusive<usize>, body: ScalarBody) -> Function {
    Function::scalar(name, arity, body).returning_json().fallible()
}
