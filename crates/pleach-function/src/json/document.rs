//! A document as the functions that only read it see it, whatever its form.

use pleach_value::ValueRef;

use super::binary::{Binary, Element, ElementKind, render};
use super::layout::Layout;
use super::outline::{OutlineEntry, OutlinedValue};
use super::parse::encode;
use super::path::JsonPath;
use super::strict::{self, Irregularities};
use crate::JsonForm;
use crate::call::Result;

/// What reading an argument that is not JSONB gives.
#[derive(Debug, Clone)]
pub(super) enum ParsedJson {
    /// It is strict JSON, and has an outline.
    Strict(Irregularities),
    /// It has been turned into this JSONB.
    Binary(Vec<u8>),
}

impl ParsedJson {
    /// Appends the outline of `value`, if it gets one, to `outlines`.
    pub fn of(value: ValueRef<'_>, outlines: &mut Vec<OutlineEntry>) -> Result<ParsedJson> {
        let start = outlines.len();
        if let ValueRef::Text(text) = value
            && let Some(found) = strict::check(text, outlines)
        {
            return Ok(ParsedJson::Strict(found));
        }
        outlines.truncate(start);
        let mut jsonb = Vec::new();
        encode(&value.spelling(), &mut jsonb)?;
        Ok(ParsedJson::Binary(jsonb))
    }

    /// The bytes that it holds outside itself.
    pub fn heap_size(&self) -> usize {
        if let ParsedJson::Binary(jsonb) = self { jsonb.len() } else { 0 }
    }

    /// The document, given the `value` and the `outline` that it was made with.
    #[inline(always)]
    pub fn document<'a>(
        &'a self,
        value: ValueRef<'a>,
        outline: &'a [OutlineEntry],
    ) -> Result<JsonDocument<'a>> {
        Ok(JsonDocument(match self {
            ParsedJson::Strict(found) => {
                let text = if let ValueRef::Text(text) = value { text } else { &[] };
                JsonValue::Text(OutlinedValue::root(text, outline, *found))
            }
            ParsedJson::Binary(jsonb) => JsonValue::Binary(Element::first(jsonb)?),
        }))
    }
}

/// A JSON document, or a part of one, that is ready to be read.
#[derive(Debug, Clone, Copy)]
pub struct JsonDocument<'a>(JsonValue<'a>);

#[derive(Debug, Clone, Copy)]
enum JsonValue<'a> {
    Text(OutlinedValue<'a>),
    Binary(Element<'a>),
}

/// Parses `value`, and calls `read` with it.
pub(crate) fn with_document(
    value: ValueRef<'_>,
    read: impl FnOnce(&JsonDocument<'_>) -> Result,
) -> Result {
    if let Some(document) = JsonDocument::of_jsonb(value) {
        return read(&document);
    }
    let mut outline = Vec::new();
    read(&ParsedJson::of(value, &mut outline)?.document(value, &outline)?)
}

impl<'a> JsonDocument<'a> {
    #[inline(always)]
    pub(super) fn of_jsonb(value: ValueRef<'a>) -> Option<Self> {
        Element::of(value).map(|element| JsonDocument(JsonValue::Binary(element)))
    }

    /// The part that `path` names, if there is one.
    #[inline(always)]
    pub(super) fn find(&self, path: JsonPath<'_>) -> Result<Option<Self>> {
        let part = match self.0 {
            JsonValue::Text(value) => value.find(path)?.map(JsonValue::Text),
            JsonValue::Binary(Element { bytes, .. }) => match path.find::<Binary>(bytes)? {
                Some(found) => {
                    Some(JsonValue::Binary(Element::first(&bytes[found.entry.value..])?))
                }
                None => None,
            },
        };
        Ok(part.map(JsonDocument))
    }

    /// It is 0 for anything but an array.
    pub(super) fn array_length(&self) -> Result<usize> {
        Ok(match &self.0 {
            JsonValue::Text(value) => value.array_length(),
            JsonValue::Binary(Element { kind: ElementKind::Array, bytes, .. }) => {
                Binary::array_length(bytes, 0)?
            }
            JsonValue::Binary(_) => 0,
        })
    }

    /// What `json_type` calls it.
    pub(super) fn type_name(&self) -> &'static [u8] {
        match &self.0 {
            JsonValue::Text(value) => value.type_name(),
            JsonValue::Binary(element) => element.type_name(),
        }
    }

    /// Appends it as canonical JSON.
    pub(super) fn push_json(&self, out: &mut Vec<u8>) -> Result<()> {
        match &self.0 {
            JsonValue::Text(value) => value.push_json(out),
            JsonValue::Binary(element) => render(*element, out),
        }
    }

    /// Makes it an SQL result. A container stays JSON, in that form.
    #[inline(always)]
    pub(super) fn sql_value(&self, form: JsonForm, out: &mut Vec<u8>) -> Result {
        match &self.0 {
            JsonValue::Text(value) => value.sql_value(form, out),
            JsonValue::Binary(element) => element.sql_value(form, out),
        }
    }
}
