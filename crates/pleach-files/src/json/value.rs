//! Takes a JSON record apart, and turns its members into values.

use std::borrow::Cow;
use std::fmt;

use pleach::types::ValueRef;
use serde::de::{Deserialize, Deserializer, Error, MapAccess, Visitor};
use serde_json::Result;
use serde_json::value::RawValue;

use crate::cell::number::{CellKind, CellNumber};
use crate::source::ColumnType;

/// The fields of a record, each as its JSON text.
pub enum Record<'a> {
    Object(Vec<(Cow<'a, str>, &'a str)>),
    Array(Vec<&'a str>),
    /// A value that stands alone.
    Plain(&'a str),
}

#[derive(Clone)]
pub enum JsonValue<'a> {
    Null,
    /// Also `true` and `false`, as 1 and 0.
    Number(CellNumber),
    /// The digits of an integer beyond 64 bits.
    Huge(&'a str),
    /// A string, or the JSON text of an array or an object.
    Text(Cow<'a, str>),
}

impl<'a> Record<'a> {
    /// `text` is one valid value.
    pub fn parse(text: &'a str) -> Result<Self> {
        Ok(match text.as_bytes() {
            [b'{', ..] => serde_json::Deserializer::from_str(text).deserialize_map(Members)?,
            [b'[', ..] => {
                let items: Vec<&RawValue> = serde_json::from_str(text)?;
                Record::Array(items.into_iter().map(RawValue::get).collect())
            }
            _ => Record::Plain(text),
        })
    }

    pub fn is_null(&self) -> bool {
        matches!(self, Record::Plain("null"))
    }
}

impl<'a> JsonValue<'a> {
    /// `text` is one valid value.
    pub fn parse(text: &'a str) -> Result<Self> {
        Ok(match text.as_bytes() {
            b"null" => JsonValue::Null,
            b"true" => JsonValue::Number(CellNumber::Integer(1)),
            b"false" => JsonValue::Number(CellNumber::Integer(0)),
            [b'"', ..] if !text.contains('\\') => JsonValue::Text(text[1..text.len() - 1].into()),
            [b'"', ..] => JsonValue::Text(serde_json::from_str::<String>(text)?.into()),
            [b'[' | b'{', ..] => JsonValue::Text(minified(text)?),
            _ if text.contains(['.', 'e', 'E']) => {
                JsonValue::Number(CellNumber::Real(text.parse().map_err(Error::custom)?))
            }
            _ => text
                .parse()
                .map_or(JsonValue::Huge(text), |it| JsonValue::Number(CellNumber::Integer(it))),
        })
    }

    /// Its value in a column of this type.
    pub fn as_type(&self, column: ColumnType) -> ValueRef<'_> {
        let kind = if column == ColumnType::Real { CellKind::Real } else { CellKind::Empty };
        match self {
            JsonValue::Null => ValueRef::Null,
            JsonValue::Number(number) => number.as_kind(kind).unwrap_or(number.value()),
            JsonValue::Huge(digits) => ValueRef::Text(digits.as_bytes()),
            JsonValue::Text(text) => ValueRef::Text(text.as_bytes()),
        }
    }
}

/// Without the white space outside its strings, and without needless escapes inside them.
fn minified(text: &str) -> Result<Cow<'_, str>> {
    if !text.contains([' ', '\t', '\r', '\n', '\\']) {
        return Ok(text.into());
    }
    let (mut short, mut rest) = (String::with_capacity(text.len()), text);
    while let Some(quote) = rest.find('"') {
        short.extend(rest[..quote].split_ascii_whitespace());
        let string =
            <&RawValue>::deserialize(&mut serde_json::Deserializer::from_str(&rest[quote..]))?
                .get();
        match string.contains('\\') {
            true => short += &serde_json::to_string(&serde_json::from_str::<String>(string)?)?,
            false => short += string,
        }
        rest = &rest[quote + string.len()..];
    }
    short.extend(rest.split_ascii_whitespace());
    Ok(short.into())
}

/// Reads the members of an object in their order, and copies no key that has no escapes.
struct Members;

struct Key<'a>(Cow<'a, str>);

struct KeyVisitor;

impl<'a> Visitor<'a> for Members {
    type Value = Record<'a>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(self, mut map: A) -> std::result::Result<Record<'a>, A::Error> {
        let mut members = Vec::new();
        while let Some((Key(key), value)) = map.next_entry::<_, &RawValue>()? {
            members.push((key, value.get()));
        }
        Ok(Record::Object(members))
    }
}

impl<'a> Deserialize<'a> for Key<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        deserializer.deserialize_str(KeyVisitor)
    }
}

impl<'a> Visitor<'a> for KeyVisitor {
    type Value = Key<'a>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a key")
    }

    fn visit_borrowed_str<E>(self, key: &'a str) -> std::result::Result<Key<'a>, E> {
        Ok(Key(key.into()))
    }

    fn visit_str<E>(self, key: &str) -> std::result::Result<Key<'a>, E> {
        Ok(Key(key.to_owned().into()))
    }
}
