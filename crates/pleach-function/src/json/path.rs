//! Paths such as `$.a."b c"[2][#-1]`, and finding what they name.
//!
//! A path is read a step at a time as the search descends. So, as in SQLite, a fault in a part that
//! the search never reaches is not reported.

use pleach_value::ValueRef;

use super::escape::MemberName;
use super::layout::{Checked, Container, JsonEntry, Layout};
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
    #[inline(always)]
    pub fn new(text: &'a [u8]) -> Result<Self> {
        let whole = until_nul(text);
        let path = JsonPath { whole, first: None, rest: whole.get(1..).unwrap_or_default() };
        if whole.starts_with(b"$") { Ok(path) } else { Err(Self::error(whole)) }
    }

    /// The right operand of `->` or `->>`, which may also be an index, `[N]` or a bare name.
    #[inline(always)]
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

    /// Whether steps are left, and the last seems to be an index.
    pub fn ends_in_bracket(&self) -> bool {
        self.rest.ends_with(b"]")
    }

    /// Whether the next step is in brackets. Outside an array it leads nowhere, even if it is malformed.
    #[inline(always)]
    pub fn wants_array(&self) -> bool {
        self.rest.starts_with(b"[")
    }

    #[inline(always)]
    pub fn next_step(&mut self) -> Result<Option<PathStep<'a>>> {
        if self.first.is_some() || self.rest.is_empty() {
            return Ok(self.first.take());
        }
        let (step, rest) = split_step(self.rest).ok_or_else(|| Self::error(self.whole))?;
        self.rest = rest;
        Ok(Some(step))
    }

    /// Follows the path from the value at `root`, and tells `enter` of each container on the way.
    #[inline(always)]
    pub fn locate<L: Layout>(
        mut self,
        json: &[u8],
        root: usize,
        mut enter: impl FnMut(usize),
    ) -> Result<PathTarget<'a>> {
        let entry = JsonEntry::unlabelled(root);
        let mut found = FoundEntry { entry, index: None, parent_path_length: self.whole.len() };
        loop {
            let (container, path) = (found.entry.value, self);
            let kind = L::container(json, container);
            if self.wants_array() && kind != Some(Container::Array) {
                return Ok(PathTarget::Nowhere);
            }
            let count = || L::array_length(json, container).map(|count| count as u64);
            let (entry, index) = match (self.next_step()?, kind) {
                (None, _) => return Ok(PathTarget::Found(found)),
                (Some(PathStep::Member(name)), Some(Container::Object)) => {
                    (L::member(json, container, name)?, None)
                }
                (Some(PathStep::Index(index)), Some(Container::Array)) => {
                    (element::<L>(json, container, index)?, Some(index))
                }
                (Some(PathStep::FromEnd(back)), Some(Container::Array)) => {
                    let Some(index) = count()?.checked_sub(back) else { break };
                    (element::<L>(json, container, index)?, Some(index))
                }
                _ => break,
            };
            enter(container);
            let Some(entry) = entry else {
                if index.is_some() && index != Some(count()?) {
                    break;
                }
                return Ok(PathTarget::Vacant { container, path });
            };
            let parent_path_length = path.whole.len() - path.rest.len();
            found = FoundEntry { entry, index: index.map(|it| it as usize), parent_path_length };
        }
        Ok(PathTarget::Nowhere)
    }

    /// The entry that the path names in a whole document, if it exists.
    #[inline(always)]
    pub fn find<L: Layout>(self, json: &[u8]) -> Result<Option<FoundEntry>> {
        Ok(match self.locate::<L>(json, 0, |_| ())? {
            PathTarget::Found(found) => Some(found),
            PathTarget::Vacant { .. } | PathTarget::Nowhere => None,
        })
    }

    #[cold]
    fn error(whole: &[u8]) -> FunctionError {
        FunctionError::BadJsonPath(String::from_utf8_lossy(whole).replace('\'', "''").into())
    }
}

#[inline(always)]
fn element<L: Layout>(json: &[u8], array: usize, index: u64) -> Checked<Option<JsonEntry>> {
    for (position, element) in (0..).zip(L::elements(json, array)) {
        let element = element?;
        if index == position {
            return Ok(Some(JsonEntry::unlabelled(element)));
        }
    }
    Ok(None)
}

/// A path is short, so this is faster than a call of `memchr`.
#[inline(always)]
fn until_nul(text: &[u8]) -> &[u8] {
    &text[..text.iter().take_while(|&&byte| byte != 0).count()]
}

#[inline(always)]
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
                rest.split_at(rest.iter().take_while(|byte| !matches!(byte, b'.' | b'[')).count());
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
#[inline(always)]
fn split_index(text: &[u8]) -> Option<(u64, &[u8])> {
    let (digits, rest) =
        text.split_at(text.iter().take_while(|byte| byte.is_ascii_digit()).count());
    let rest = rest.strip_prefix(b"]").filter(|_| !digits.is_empty())?;
    let add = |sum: u64, digit: &u8| sum.saturating_mul(10).saturating_add((digit - b'0').into());
    Some((digits.iter().fold(0, add), rest))
}
