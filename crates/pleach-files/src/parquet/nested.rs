//! The fields of a Parquet schema, and the JSON text of those that are lists, maps or structs.

use std::io::Write;
use std::ops::Range;

use anyhow::{Context, Result, ensure};
use parquet::basic::{ConvertedType, Repetition};
use parquet::schema::types::Type;

use super::leaf::LeafReader;

/// Deeper schemas are refused, since fields are read by recursion.
const MOST_DEPTH: usize = 100;

#[derive(Clone)]
pub struct Field {
    pub name: String,
    /// The leaves beneath it, by their positions in the file.
    pub leaves: Range<usize>,
    /// An entry with a lower definition level says that it is NULL.
    definition: i16,
    shape: Shape,
}

#[derive(Clone)]
enum Shape {
    Leaf,
    Struct(Vec<Field>),
    /// The items of a list, or the pairs of a map. An entry with a lower repetition level starts no further one.
    Repeated {
        item: Box<Field>,
        repetition: i16,
        is_map: bool,
    },
}

/// The levels that the fields above one have reached.
#[derive(Clone, Copy, Default)]
struct Depth {
    definition: i16,
    repetition: i16,
    fields: usize,
}

impl Field {
    /// The fields at the top of a schema.
    pub fn all_of(root: &Type) -> Result<Vec<Field>> {
        Self::children(root, Depth::default(), &mut 0)
    }

    pub fn as_leaf(&self) -> Option<usize> {
        matches!(self.shape, Shape::Leaf).then_some(self.leaves.start)
    }

    fn children(group: &Type, depth: Depth, next_leaf: &mut usize) -> Result<Vec<Field>> {
        let fields = if group.is_group() { group.get_fields() } else { &[] };
        fields.iter().map(|field| Self::new(field, depth, next_leaf)).collect()
    }

    fn new(node: &Type, above: Depth, next_leaf: &mut usize) -> Result<Field> {
        let (name, info, first_leaf) = (node.name().to_owned(), node.get_basic_info(), *next_leaf);
        ensure!(above.fields < MOST_DEPTH, "its fields are nested more than {MOST_DEPTH} deep");
        let repetition =
            if info.has_repetition() { info.repetition() } else { Repetition::REQUIRED };
        let depth = Depth {
            definition: above.definition + i16::from(repetition != Repetition::REQUIRED),
            repetition: above.repetition + i16::from(repetition == Repetition::REPEATED),
            fields: above.fields + 1,
        };
        let shape = if node.is_primitive() {
            *next_leaf += 1;
            Shape::Leaf
        } else {
            Self::group_shape(node, Self::children(node, depth, next_leaf)?)
        };
        let leaves = first_leaf..*next_leaf;
        ensure!(!leaves.is_empty(), "its field {name} has no columns");
        let field = Field {
            name: name.clone(),
            leaves: leaves.clone(),
            definition: depth.definition,
            shape,
        };
        if repetition != Repetition::REPEATED {
            return Ok(field);
        }
        let shape =
            Shape::Repeated { item: Box::new(field), repetition: depth.repetition, is_map: false };
        Ok(Field { name, leaves, definition: above.definition, shape })
    }

    /// A list or a map is stored as a group around a repeated field, which in a list is mostly a group around the item.
    fn group_shape(group: &Type, children: Vec<Field>) -> Shape {
        let [Field { shape: Shape::Repeated { item, repetition, .. }, .. }] = &children[..] else {
            return Shape::Struct(children);
        };
        let is_item_itself = item.name == "array" || item.name == format!("{}_tuple", group.name());
        let (item, is_map) = match (group.get_basic_info().converted_type(), &item.shape) {
            (ConvertedType::LIST, Shape::Struct(fields))
                if fields.len() == 1 && !is_item_itself =>
            {
                (&fields[0], false)
            }
            (ConvertedType::LIST, _) => (&**item, false),
            (ConvertedType::MAP | ConvertedType::MAP_KEY_VALUE, Shape::Struct(fields)) => {
                (&**item, fields.len() == 2)
            }
            _ => return Shape::Struct(children),
        };
        Shape::Repeated { item: Box::new(item.clone()), repetition: *repetition, is_map }
    }

    /// Takes the entries of its next value from `readers`, which has one for each leaf of the file.
    pub fn write_json(&self, readers: &mut [Option<LeafReader>], out: &mut Vec<u8>) -> Result<()> {
        let first = self.first(readers)?;
        match &self.shape {
            _ if first.definition() < self.definition => self.skip(readers, b"null", out),
            Shape::Leaf => {
                let place = first.advance().context("a value is missing")?;
                first.values.write_json(place, out)?;
            }
            Shape::Struct(fields) => {
                for (position, field) in fields.iter().enumerate() {
                    write!(out, "{}", if position == 0 { '{' } else { ',' })?;
                    serde_json::to_writer(&mut *out, &field.name)?;
                    out.push(b':');
                    field.write_json(readers, out)?;
                }
                out.push(b'}');
            }
            Shape::Repeated { is_map, .. } if first.definition() == self.definition => {
                self.skip(readers, if *is_map { b"{}" } else { b"[]" }, out)
            }
            Shape::Repeated { item, repetition, is_map } => {
                out.push(if *is_map { b'{' } else { b'[' });
                loop {
                    match &item.shape {
                        Shape::Struct(pair) if *is_map => write_member(pair, readers, out)?,
                        _ => item.write_json(readers, out)?,
                    }
                    if self.first(readers)?.repetition() < *repetition {
                        break;
                    }
                    out.push(b',');
                }
                out.push(if *is_map { b'}' } else { b']' });
            }
        }
        Ok(())
    }

    fn first<'r>(&self, readers: &'r mut [Option<LeafReader>]) -> Result<&'r mut LeafReader> {
        readers[self.leaves.start].as_mut().context("a column is missing")
    }

    /// A field that is NULL or empty has one entry in each of its leaves.
    fn skip(&self, readers: &mut [Option<LeafReader>], text: &[u8], out: &mut Vec<u8>) {
        for reader in readers[self.leaves.clone()].iter_mut().flatten() {
            reader.advance();
        }
        out.extend_from_slice(text);
    }
}

/// A key of JSON is a string, so any other is written as the string of its JSON text.
fn write_member(
    pair: &[Field],
    readers: &mut [Option<LeafReader>],
    out: &mut Vec<u8>,
) -> Result<()> {
    let mut key = Vec::new();
    pair[0].write_json(readers, &mut key)?;
    match key.first() {
        Some(b'"') => out.append(&mut key),
        _ => serde_json::to_writer(&mut *out, &String::from_utf8_lossy(&key))?,
    }
    out.push(b':');
    pair[1].write_json(readers, out)
}
