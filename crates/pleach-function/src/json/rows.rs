//! The rows of the table functions `json_each` and `json_tree`, and of their `jsonb_` twins.
//!
//! The walk moves forward through the document's JSONB, with a stack of the containers it is in. The
//! `id` of a row is the offset of its entry there, as in SQLite.

use pleach_value::decimal::Numeral;
use pleach_value::{ValueRef, append};

use super::binary::{Binary, Element, ElementKind};
use super::layout::{Checked, Container, JsonEntry, Layout};
use super::parse::encode;
use super::path::JsonPath;
use crate::call::{Result, try_outcome, try_text};
use crate::{JsonForm, Outcome};

/// Which values of a document are rows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum JsonWalk {
    /// `json_each`: the entries of the root, or the root itself if it is not a container.
    Each,
    /// `json_tree`: the root and everything beneath it, parents first.
    Tree,
}

/// A value and how it is reached from its container.
#[derive(Debug, Clone, Copy)]
struct WalkedValue {
    entry: JsonEntry,
    /// Where the value ends.
    end: usize,
    /// The position in its container; `None` for a root that has no key.
    index: Option<usize>,
}

/// A cursor over the rows. It can be opened again, and keeps its buffers.
#[derive(Debug, Clone)]
pub struct JsonRows {
    walk: JsonWalk,
    form: JsonForm,
    /// The first argument, if that was text.
    text: Vec<u8>,
    jsonb: Vec<u8>,
    /// The second argument.
    root_path: Vec<u8>,
    /// How much of that is the `path` of the root's own row.
    parent_path_length: usize,
    /// The root, until the first row has been asked for.
    pending: Option<WalkedValue>,
    /// The current row, after the containers that it is in.
    stack: Vec<WalkedValue>,
}

impl JsonRows {
    /// The names of the columns. The last two are hidden, and give back the arguments.
    pub const COLUMNS: [&str; 10] =
        ["key", "value", "type", "atom", "id", "parent", "fullkey", "path", "json", "root"];

    /// A cursor with no rows.
    pub fn new(walk: JsonWalk) -> Self {
        let (text, jsonb, root_path, parent_path_length, pending, stack) = Default::default();
        let form = JsonForm::Text;
        JsonRows { walk, form, text, jsonb, root_path, parent_path_length, pending, stack }
    }

    /// The same cursor, but a `value` that is a container has this form.
    pub fn with_form(self, form: JsonForm) -> Self {
        JsonRows { form, ..self }
    }

    /// Starts before the first row of a document, or of the part that a path names. There are no
    /// rows if an argument is NULL or the path names nothing.
    pub fn open(&mut self, json: ValueRef<'_>, root: Option<ValueRef<'_>>) -> Result<()> {
        self.pending = None;
        self.stack.clear();
        self.text.clear();
        self.jsonb.clear();
        self.root_path.clear();
        match Element::of(json) {
            _ if json.is_null() => return Ok(()),
            Some(element) => append(&mut self.jsonb, element.bytes)?,
            None => {
                append(&mut self.text, &json.spelling())?;
                encode(&self.text, &mut self.jsonb)?;
            }
        }
        match root.unwrap_or(ValueRef::Text(b"$")) {
            ValueRef::Null => Ok(()),
            root => self.find_root(JsonPath::new(&root.spelling())?),
        }
    }

    fn find_root(&mut self, path: JsonPath<'_>) -> Result<()> {
        let Some(found) = path.find::<Binary>(&self.jsonb)? else { return Ok(()) };
        append(&mut self.root_path, path.text())?;
        let (entry, root) = (found.entry, self.element(found.entry.value)?);
        // What the walk will cross is checked here, so that it cannot fail.
        if self.text.is_empty() && root.kind.container().is_some() {
            match self.walk {
                JsonWalk::Each => root.check_entries()?,
                JsonWalk::Tree => root.check_tree(0)?,
            }
        }
        let (end, index) = (entry.value + root.bytes.len(), found.index);
        let (index, parent_path_length) = match self.walk {
            JsonWalk::Each => (None, path.text().len()),
            JsonWalk::Tree => (index.or(entry.has_label().then_some(0)), found.parent_path_length),
        };
        self.parent_path_length = parent_path_length;
        self.pending = Some(WalkedValue { entry, end, index });
        Ok(())
    }

    /// Moves to the next row; false if there is none.
    pub fn advance(&mut self) -> bool {
        if let Some(root) = self.pending.take() {
            self.stack.push(root);
            if self.walk == JsonWalk::Tree || self.container(root).is_none() {
                return true;
            }
        }
        let Some(&current) = self.stack.last() else { return false };
        if (self.walk == JsonWalk::Tree || self.stack.len() == 1)
            && self.container(current).is_some()
            && let Ok(Element { payload: payload @ [_, ..], .. }) =
                self.element(current.entry.value)
        {
            return self.enter(current, current.end - payload.len(), 0).is_ok();
        }
        while let (Some(done), Some(&parent)) = (self.stack.pop(), self.stack.last()) {
            if done.end < parent.end {
                return self.enter(parent, done.end, done.index.map_or(0, |it| it + 1)).is_ok();
            }
        }
        false
    }

    /// Makes the entry of `parent` that begins at `start` the current row.
    fn enter(&mut self, parent: WalkedValue, start: usize, index: usize) -> Checked<()> {
        let is_member = self.container(parent) == Some(Container::Object);
        let value = start + if is_member { self.element(start)?.bytes.len() } else { 0 };
        let end = value + self.element(value)?.bytes.len();
        self.stack.push(WalkedValue { entry: JsonEntry { start, value }, end, index: Some(index) });
        Ok(())
    }

    #[inline(always)]
    fn container(&self, node: WalkedValue) -> Option<Container> {
        Binary::container(&self.jsonb, node.entry.value)
    }

    #[inline(always)]
    fn element(&self, at: usize) -> Checked<Element<'_>> {
        Element::first(&self.jsonb[at..])
    }

    /// One of [`JsonRows::COLUMNS`] in the current row, given as a function gives its result.
    pub fn column(&self, index: usize, out: &mut Vec<u8>) -> Result {
        let ([parents @ .., node], Some(&name)) = (self.stack.as_slice(), Self::COLUMNS.get(index))
        else {
            return Ok(Outcome::Null);
        };
        let JsonEntry { start, value } = node.entry;
        Ok(match name {
            "key" => match node.index {
                None => Outcome::Null,
                Some(_) if node.entry.has_label() => {
                    self.element(start)?.sql_value(self.form, out)?
                }
                Some(index) => Outcome::count(index),
            },
            "atom" if self.container(*node).is_some() => Outcome::Null,
            "value" | "atom" => self.element(value)?.sql_value(self.form, out)?,
            "type" => Outcome::text(self.element(value)?.type_name(), out),
            "id" => Outcome::count(start),
            "parent" => parents
                .last()
                .filter(|_| self.walk == JsonWalk::Tree)
                .map_or(Outcome::Null, |parent| Outcome::count(parent.entry.start)),
            "fullkey" => self.path(&self.stack[1..], out)?,
            "path" if parents.is_empty() => {
                try_text(&self.root_path[..self.parent_path_length], out)?
            }
            "path" => self.path(&parents[1..], out)?,
            "json" if self.text.is_empty() => try_outcome(ValueRef::Blob(&self.jsonb), out)?,
            "json" => try_text(&self.text, out)?,
            _ => try_text(&self.root_path, out)?,
        })
    }

    /// The path that goes on from the root through these values.
    fn path(&self, steps: &[WalkedValue], out: &mut Vec<u8>) -> Result {
        append(out, &self.root_path)?;
        for step in steps {
            if step.entry.has_label() {
                push_member_step(self.element(step.entry.start)?, out)?;
            } else {
                let index = Numeral::integer(step.index.unwrap_or(0) as i64);
                [b"[", &index[..], b"]"].iter().try_for_each(|part| append(out, part))?;
            }
        }
        Ok(Outcome::Text)
    }
}

/// Appends the step of a path that names a label. The label keeps the escapes that it has.
fn push_member_step(label: Element<'_>, out: &mut Vec<u8>) -> Result<()> {
    let mut name = label.payload;
    if name.first().is_some_and(u8::is_ascii_alphabetic)
        && name.iter().all(u8::is_ascii_alphanumeric)
    {
        return Ok(append(out, b".").and_then(|()| append(out, name))?);
    }
    append(out, b".\"")?;
    while let Some(at) = memchr::memchr2(b'"', b'\\', name) {
        let is_escape =
            name[at] == b'\\' && label.kind != ElementKind::RawText && at + 1 < name.len();
        let escaped = at + usize::from(is_escape);
        append(out, &name[..at])?;
        append(out, &[b'\\', name[escaped]])?;
        name = &name[escaped + 1..];
    }
    append(out, name)?;
    Ok(append(out, b"\"")?)
}
