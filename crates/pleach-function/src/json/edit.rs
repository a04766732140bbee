//! The functions that change a document.
//!
//! Strict text is edited as text, if the result is text too. Anything else is edited as JSONB.

use pleach_value::{ValueRef, append, reserve};
use smallvec::SmallVec;

use super::binary::{Binary, Element, render};
use super::canonical::Canonical;
use super::layout::{Container, Layout, MAX_DEPTH};
use super::parse::encode;
use super::patch::merge;
use super::path::{JsonPath, PathStep, PathTarget};
use crate::call::{Result, check_length};
use crate::{Call, FunctionError, JsonForm, Outcome};

/// What a function does to its first argument.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum JsonEdit {
    /// Creates what is missing. This and the next three take pairs of a path and a value.
    Insert,
    /// Overwrites what exists.
    Replace,
    /// Does both.
    Set,
    /// Puts an element before one that exists, or at the end.
    ArrayInsert,
    /// Takes paths. With none, it is `json`.
    Remove,
    /// The merge of RFC 7396.
    Patch,
}

const PATH_TOO_DEEP: FunctionError = FunctionError::Invalid("JSON path too deep");

/// The containers that a path goes through, from the outermost.
type Ancestors = SmallVec<[usize; 8]>;

impl JsonEdit {
    pub fn apply(self, form: JsonForm, call: &Call<'_>, out: &mut Vec<u8>) -> Result {
        self.check_arity(call.arguments.len())?;
        let (document, start) = (call.value(0), out.len());
        if document.is_null() {
            return Ok(Outcome::Null);
        } else if form == JsonForm::Binary {
            load_binary(document, out)?;
            return Ok(self
                .run::<Binary>(call, start, out)?
                .map_or(Outcome::Null, |()| Outcome::Blob));
        }
        let edited = if let Some(text) = Canonical::of_strict(document)? {
            append(out, &text)?;
            self.run::<Canonical>(call, start, out)?
        } else {
            let mut jsonb = Vec::new();
            load_binary(document, &mut jsonb)?;
            let edited = self.run::<Binary>(call, 0, &mut jsonb)?;
            edited.map(|()| render(Element::first(&jsonb)?, out)).transpose()?
        };
        Ok(edited.map_or(Outcome::Null, |()| Outcome::Json))
    }

    fn check_arity(self, count: usize) -> Result<()> {
        Err(FunctionError::Invalid(match self {
            _ if count == 0 || count % 2 == 1 => return Ok(()),
            JsonEdit::Remove | JsonEdit::Patch => return Ok(()),
            JsonEdit::Insert => "json_insert() needs an odd number of arguments",
            JsonEdit::Replace => "json_replace() needs an odd number of arguments",
            JsonEdit::Set => "json_set() needs an odd number of arguments",
            JsonEdit::ArrayInsert => "json_array_insert() needs an odd number of arguments",
        }))
    }

    /// Edits the document at `root`. Gives `None` if the result is NULL instead.
    fn run<L: Layout>(
        self,
        call: &Call<'_>,
        root: usize,
        json: &mut Vec<u8>,
    ) -> Result<Option<()>> {
        match self {
            JsonEdit::Remove => {
                for path in &call.arguments[1..] {
                    if path.is_null() || !remove::<L>(JsonPath::new(&path.spelling())?, root, json)?
                    {
                        return Ok(None);
                    }
                }
            }
            JsonEdit::Patch if call.value(1).is_null() => return Ok(None),
            JsonEdit::Patch => merge::<L>(json, root, &L::document(call.value(1))?)?,
            _ => {
                let mut value = Vec::new();
                let pairs = (1..call.arguments.len()).step_by(2);
                for index in pairs.filter(|&index| !call.value(index).is_null()) {
                    let text = call.text(index);
                    let path = JsonPath::new(&text)?;
                    value.clear();
                    L::push_value(call, index + 1, &mut value)?;
                    self.put::<L>(path, &value, root, json)?;
                    check_length(json.len() - root)?;
                }
            }
        }
        Ok(Some(()))
    }

    /// Puts a value where a path leads, if this edit applies there.
    fn put<L: Layout>(
        self,
        path: JsonPath<'_>,
        value: &[u8],
        root: usize,
        json: &mut Vec<u8>,
    ) -> Result<()> {
        let (mut ancestors, old_length) = (Ancestors::new(), json.len());
        match (self, path.locate::<L>(json, root, |container| ancestors.push(container))?) {
            (JsonEdit::Replace | JsonEdit::Set, PathTarget::Found(found)) => {
                L::replace(json, found.entry.value, value)?;
            }
            (JsonEdit::ArrayInsert, PathTarget::Found(found)) if found.index.is_none() => {
                return Err(not_an_element(path));
            }
            (JsonEdit::ArrayInsert, PathTarget::Found(found)) => {
                L::insert(json, found.entry.start, value)?;
            }
            (
                JsonEdit::Insert | JsonEdit::Set | JsonEdit::ArrayInsert,
                PathTarget::Vacant { container, path },
            ) => {
                if let Some(entry) = self.new_entry::<L>(path, value, ancestors.len())? {
                    L::append(json, container, &entry)?;
                }
            }
            _ => {}
        }
        resize::<L>(&ancestors, old_length, json)
    }

    /// An entry for the next step of a path, which holds `value` inside new containers for the other
    /// steps. There is none if one of those names any element but the first.
    fn new_entry<L: Layout>(
        self,
        mut path: JsonPath<'_>,
        value: &[u8],
        depth: usize,
    ) -> Result<Option<Vec<u8>>> {
        let (mut entry, mut open) = (Vec::new(), Ancestors::new());
        reserve(&mut entry, path.text().len() + value.len())?;
        let mut is_first = true;
        while let Some(step) = path.next_step()? {
            if !std::mem::take(&mut is_first) {
                let container = match step {
                    _ if depth + open.len() >= MAX_DEPTH => return Err(PATH_TOO_DEEP),
                    PathStep::Member(_) => Container::Object,
                    PathStep::Index(0) | PathStep::FromEnd(0) => Container::Array,
                    PathStep::Index(_) | PathStep::FromEnd(_) => return Ok(None),
                };
                open.push(entry.len());
                L::begin_container(container, &mut entry)?;
            }
            if let PathStep::Member(name) = step {
                if self == JsonEdit::ArrayInsert && !path.ends_in_bracket() {
                    return Err(not_an_element(path));
                }
                L::push_label(name, &mut entry)?;
            }
        }
        append(&mut entry, value)?;
        open.iter().rev().try_for_each(|&start| L::end_container(start, &mut entry))?;
        Ok(Some(entry))
    }
}

fn load_binary(document: ValueRef<'_>, out: &mut Vec<u8>) -> Result<()> {
    match Element::of(document) {
        Some(element) => Ok(append(out, element.bytes)?),
        None => encode(&document.spelling(), out),
    }
}

fn not_an_element(path: JsonPath<'_>) -> FunctionError {
    FunctionError::NotJsonArrayElement(String::from_utf8_lossy(path.text()).into())
}

fn resize<L: Layout>(ancestors: &[usize], old_length: usize, json: &mut Vec<u8>) -> Result<()> {
    ancestors.iter().rev().try_for_each(|&container| L::resize(json, container, old_length))
}

/// Removes what a path names, if anything. Gives false if that is the whole document.
fn remove<L: Layout>(path: JsonPath<'_>, root: usize, json: &mut Vec<u8>) -> Result<bool> {
    let (mut ancestors, old_length) = (Ancestors::new(), json.len());
    match path.locate::<L>(json, root, |container| ancestors.push(container))? {
        PathTarget::Found(_) if ancestors.is_empty() => return Ok(false),
        PathTarget::Found(found) => L::remove(json, found.entry),
        PathTarget::Vacant { .. } | PathTarget::Nowhere => {}
    }
    resize::<L>(&ancestors, old_length, json).map(|()| true)
}
