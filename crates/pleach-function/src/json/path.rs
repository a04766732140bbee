//! Paths such as `$.a."b c"[2][#-1]`, and finding what they name.
//!
//! A path is read a step at a time as the search descends. So, as in SQLite, a fault in a part that
//! the search never reaches is not reported.

use pleach_value::ValueRef;
use pleach_value::parse::{integer_prefix, until_nul};

use super::document::{self, JsonEntry, MemberName};
use crate::FunctionError;
use crate::call::Result;

#[derive(Debug, Clone, Copy)]
pub(super) enum PathStep<'a> {
    Member(MemberName<'a>),
    Index(u64),
    /// `[#-N]`. With 0, the place after the last element.
    FromEnd(u64),
}

/// The steps of a path that are still to be taken.
#[derive(Debug, Clone, Copy)]
pub(super) struct JsonPath<'a> {
    whole: &'a [u8],
    /// A step that comes before those in `rest`.
    first: Option<PathStep<'a>>,
    rest: &'a [u8],
}

/// Where a path leads.
pub(super) enum PathTarget<'a> {
    Found(FoundEntry),
    /// The next step of the path names a new last entry of the container.
    Vacant {
        container: usize,
        path: JsonPath<'a>,
    },
    Nowhere,
}

pub(super) struct FoundEntry {
    pub entry: JsonEntry,
    /// The position in its array, if it is in one.
    pub index: Option<usize>,
    /// The length of the path to its container.
    pub parent_path_length: usize,
}

impl<'a> JsonPath<'a> {
    pub fn new(text: &'a [u8]) -> Result<Self> {
        let whole = until_nul(text);
        let path = JsonPath { whole, first: None, rest: whole.get(1..).unwrap_or_default() };
        if whole.starts_with(b"$") { Ok(path) } else { Err(path.error()) }
    }

    /// The right operand of `->` or `->>`, which may also be an index, `[N]` or a bare name.
    pub fn abbreviated(operand: ValueRef<'_>, text: &'a [u8]) -> Result<Self> {
        let whole = until_nul(text);
        let first = match (operand, whole) {
            (_, [] | [b'$', ..]) => return JsonPath::new(whole),
            (_, [b'[', _, .., b']']) => return Ok(JsonPath { whole, first: None, rest: whole }),
            (ValueRef::Integer(index @ 0..), _) => PathStep::Index(index.unsigned_abs()),
            (ValueRef::Integer(index), _) => PathStep::FromEnd(index.unsigned_abs()),
            _ => PathStep::Member(MemberName::quoted(whole)),
        };
        Ok(JsonPath { whole, first: Some(first), rest: &[] })
    }

    pub fn text(&self) -> &'a [u8] {
        self.whole
    }

    /// Whether the next step is in brackets. Outside an array it leads nowhere, even if it is malformed.
    pub fn wants_array(&self) -> bool {
        self.rest.starts_with(b"[")
    }

    #[inline]
    pub fn next_step(&mut self) -> Result<Option<PathStep<'a>>> {
        if self.first.is_some() || self.rest.is_empty() {
            return Ok(self.first.take());
        }
        let (step, rest) = split_step(self.rest).ok_or_else(|| self.error())?;
        self.rest = rest;
        Ok(Some(step))
    }

    /// Follows the path from the value at `root`.
    pub fn locate(mut self, json: &[u8], root: usize) -> Result<PathTarget<'a>> {
        let entry = JsonEntry { start: root, value: root };
        let mut found = FoundEntry { entry, index: None, parent_path_length: self.whole.len() };
        loop {
            let (container, path) = (found.entry.value, self);
            if self.wants_array() && json[container] != b'[' {
                return Ok(PathTarget::Nowhere);
            }
            let count = || document::entries(json, container).count() as u64;
            let (entry, index) = match (self.next_step()?, json[container]) {
                (None, _) => return Ok(PathTarget::Found(found)),
                (Some(PathStep::Member(name)), b'{') => {
                    (document::member(json, container, name), None)
                }
                (Some(PathStep::Index(index)), b'[') => element(json, container, index),
                (Some(PathStep::FromEnd(back)), b'[') if back <= count() => {
                    element(json, container, count() - back)
                }
                _ => return Ok(PathTarget::Nowhere),
            };
            let Some(entry) = entry else {
                let is_next = index.is_none_or(|index| index as u64 == count());
                return Ok(if is_next {
                    PathTarget::Vacant { container, path }
                } else {
                    PathTarget::Nowhere
                });
            };
            found =
                FoundEntry { entry, index, parent_path_length: path.whole.len() - path.rest.len() };
        }
    }

    /// The entry that the path names, if it exists.
    pub fn find(self, json: &[u8], root: usize) -> Result<Option<FoundEntry>> {
        Ok(match self.locate(json, root)? {
            PathTarget::Found(found) => Some(found),
            PathTarget::Vacant { .. } | PathTarget::Nowhere => None,
        })
    }

    fn error(&self) -> FunctionError {
        FunctionError::BadJsonPath(String::from_utf8_lossy(self.whole).replace('\'', "''").into())
    }
}

fn element(json: &[u8], array: usize, index: u64) -> (Option<JsonEntry>, Option<usize>) {
    let index = usize::try_from(index).unwrap_or(usize::MAX);
    (document::entries(json, array).nth(index), Some(index))
}

fn split_step(text: &[u8]) -> Option<(PathStep<'_>, &[u8])> {
    match text {
        [b'.', b'"', quoted @ ..] => {
            let mut end = 0;
            while *quoted.get(end)? != b'"' {
                end += if quoted[end] == b'\\' { 2 } else { 1 };
            }
            Some((PathStep::Member(MemberName::quoted(&quoted[..end])), &quoted[end + 1..]))
        }
        [b'.', rest @ ..] => {
            let (name, rest) =
                rest.split_at(memchr::memchr2(b'.', b'[', rest).unwrap_or(rest.len()));
            (!name.is_empty()).then_some((PathStep::Member(MemberName::Plain(name)), rest))
        }
        [b'[', b'#', b']', rest @ ..] => Some((PathStep::FromEnd(0), rest)),
        [b'[', b'#', b'-', rest @ ..] => {
            split_index(rest).map(|(back, rest)| (PathStep::FromEnd(back), rest))
        }
        [b'[', rest @ ..] => split_index(rest).map(|(index, rest)| (PathStep::Index(index), rest)),
        _ => None,
    }
}

/// Reads digits and the `]` after them.
fn split_index(text: &[u8]) -> Option<(u64, &[u8])> {
    let (digits, rest) =
        text.split_at(text.iter().take_while(|byte| byte.is_ascii_digit()).count());
    let rest = rest.strip_prefix(b"]").filter(|_| !digits.is_empty())?;
    Some((integer_prefix(digits).unsigned_abs(), rest))
}
