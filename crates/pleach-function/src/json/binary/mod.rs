//! JSONB, SQLite's binary form of JSON.
//!
//! Each value is an *element*: a header, and then a payload. The low four bits of the first byte are the
//! element's kind. The high four are the size of the payload, or say how many bytes that size takes after
//! them. A number or a string keeps its spelling as its payload, and a container holds elements.
//!
//! Nothing checks a blob before it is read. Each step checks the header that it reads, and no more.

mod check;
mod edit;
mod render;
mod value;

use pleach_value::{SizeError, ValueRef, append, reserve};

pub(super) use edit::Binary;
pub(super) use render::render;

use super::escape::MemberName;
use super::layout::{Checked, Container, Malformed, resize_range};

/// The numbers are those of the format.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum ElementKind {
    Null = 0,
    True = 1,
    False = 2,
    Integer = 3,
    /// In hexadecimal.
    Json5Integer = 4,
    Real = 5,
    /// With no digit on one side of its point.
    Json5Real = 6,
    /// A string that neither has nor needs escapes.
    PlainText = 7,
    /// A string with the escapes of JSON.
    EscapedText = 8,
    /// A string that only JSON5 allows.
    Json5Text = 9,
    /// SQL text, which needs escapes to become JSON.
    RawText = 10,
    Array = 11,
    Object = 12,
    /// 13 to 15.
    Reserved = 13,
}

impl ElementKind {
    /// The kind of the element whose header begins with this byte.
    #[inline(always)]
    fn of(first: u8) -> ElementKind {
        match first & 0xF {
            0 => ElementKind::Null,
            1 => ElementKind::True,
            2 => ElementKind::False,
            3 => ElementKind::Integer,
            4 => ElementKind::Json5Integer,
            5 => ElementKind::Real,
            6 => ElementKind::Json5Real,
            7 => ElementKind::PlainText,
            8 => ElementKind::EscapedText,
            9 => ElementKind::Json5Text,
            10 => ElementKind::RawText,
            11 => ElementKind::Array,
            12 => ElementKind::Object,
            _ => ElementKind::Reserved,
        }
    }

    #[inline(always)]
    pub fn container(self) -> Option<Container> {
        match self {
            ElementKind::Array => Some(Container::Array),
            ElementKind::Object => Some(Container::Object),
            _ => None,
        }
    }

    /// Whether it is null, true or false, which have no payload.
    fn is_word(self) -> bool {
        self <= ElementKind::False
    }
}

impl From<Container> for ElementKind {
    fn from(container: Container) -> Self {
        if container == Container::Array { ElementKind::Array } else { ElementKind::Object }
    }
}

/// The largest size that the first byte holds. The codes above it stand for the `WIDTHS`.
const INLINE_SIZE: u8 = 11;
/// The lengths of the headers whose size follows their first byte.
const WIDTHS: [usize; 4] = [2, 3, 5, 9];

#[derive(Debug, Clone, Copy)]
pub(super) struct Header {
    kind: ElementKind,
    /// Its own length. It may be more than its size needs.
    width: usize,
    /// The length of the payload.
    size: usize,
}

impl Header {
    /// The shortest one.
    #[inline(always)]
    pub fn new(kind: ElementKind, size: usize) -> Header {
        let width = match size {
            _ if size <= INLINE_SIZE.into() => 1,
            ..=0xFF => 2,
            0x100..=0xFFFF => 3,
            _ => 5,
        };
        Header { kind, width, size }
    }

    #[inline(always)]
    fn read(bytes: &[u8]) -> Checked<Header> {
        let (&first, rest) = bytes.split_first().ok_or(Malformed)?;
        let (width, size) = match first >> 4 {
            size @ ..=INLINE_SIZE => (1, size.into()),
            12 => (2, (*rest.first().ok_or(Malformed)?).into()),
            code => Header::read_wide(code, rest)?,
        };
        Ok(Header { kind: ElementKind::of(first), width, size })
    }

    /// The width and the size of a header whose size takes two bytes or more.
    #[inline]
    fn read_wide(code: u8, rest: &[u8]) -> Checked<(usize, usize)> {
        Ok(match (code, rest) {
            (13, &[high, low, ..]) => (3, u16::from_be_bytes([high, low]).into()),
            (14, &[a, b, c, d, ..]) => (5, u32::from_be_bytes([a, b, c, d]) as usize),
            (15, &[0, 0, 0, 0, a, b, c, d, ..]) => (9, u32::from_be_bytes([a, b, c, d]) as usize),
            _ => return Err(Malformed),
        })
    }

    /// Its bytes, followed by zeros.
    #[inline(always)]
    fn to_bytes(self) -> [u8; 9] {
        let (code, size) = match self.width {
            1 => (self.size as u8, 0),
            2 => (12, (self.size as u64) << 56),
            3 => (13, (self.size as u64) << 48),
            5 => (14, (self.size as u64) << 32),
            _ => (15, self.size as u64),
        };
        let mut bytes = [code << 4 | self.kind as u8; 9];
        bytes[1..].copy_from_slice(&size.to_be_bytes());
        bytes
    }

    /// Appends it, and leaves the spare room that `reserve` does.
    #[inline(always)]
    pub fn push(self, out: &mut Vec<u8>) -> Result<(), SizeError> {
        reserve(out, self.width)?;
        if self.width == 1 {
            out.push(self.to_bytes()[0]);
        } else {
            let end = out.len() + self.width;
            out.extend_from_slice(&self.to_bytes());
            out.truncate(end);
        }
        Ok(())
    }

    /// It was pushed at `at` as a guess. Replaces it by the header of all that has been appended since.
    #[inline]
    pub fn finish(self, json: &mut Vec<u8>, at: usize) -> Result<(), SizeError> {
        Header::new(self.kind, json.len() - at - self.width).replace(json, at, self.width)
    }

    /// Puts it in place of the header of that width at `at`.
    #[inline]
    fn replace(self, json: &mut Vec<u8>, at: usize, old_width: usize) -> Result<(), SizeError> {
        resize_range(json, at..at + old_width, self.width)?;
        match (&mut json[at..at + self.width], self.to_bytes()) {
            ([only], [first, ..]) => *only = first,
            ([a, b], [first, size, ..]) => (*a, *b) = (first, size),
            (place, bytes) => place.copy_from_slice(&bytes[..self.width]),
        }
        Ok(())
    }
}

#[inline]
pub(super) fn push_element(
    kind: ElementKind,
    payload: &[u8],
    out: &mut Vec<u8>,
) -> Result<(), SizeError> {
    Header::new(kind, payload.len()).push(out)?;
    append(out, payload)
}

/// An element whose payload is all there. Nothing else about it has been checked.
#[derive(Debug, Clone, Copy)]
pub(super) struct Element<'a> {
    pub kind: ElementKind,
    /// The header and the payload.
    pub bytes: &'a [u8],
    pub payload: &'a [u8],
}

impl<'a> Element<'a> {
    /// The element that `bytes` begin with.
    #[inline(always)]
    pub fn first(bytes: &'a [u8]) -> Checked<Self> {
        let Header { kind, width, size } = Header::read(bytes)?;
        let bytes = bytes.get(..width.saturating_add(size)).ok_or(Malformed)?;
        Ok(Element { kind, bytes, payload: &bytes[width..] })
    }

    /// The element that a value is, if it is a blob that looks like JSONB.
    ///
    /// Other blobs are read as text. A short text can begin like a header with just its length, so
    /// such a blob counts as JSONB only if all of it is sound.
    #[inline(always)]
    pub fn of(value: ValueRef<'a>) -> Option<Self> {
        let ValueRef::Blob(blob) = value else { return None };
        let element = Element::first(blob).ok().filter(|it| it.bytes.len() == blob.len())?;
        let is_jsonb = match (element.kind, blob[0]) {
            (ElementKind::Reserved, _) => false,
            (kind, _) if kind.is_word() => element.payload.is_empty(),
            (_, b'{' | b'[' | b'0'..=b'9') => element.first_fault().is_none(),
            _ => true,
        };
        is_jsonb.then_some(element)
    }

    /// The length of the header.
    #[inline]
    pub fn width(self) -> usize {
        self.bytes.len() - self.payload.len()
    }

    /// The elements of a container, in which an object's labels and values take turns. The first
    /// error is the last item.
    #[inline]
    pub fn children(self) -> impl Iterator<Item = Checked<Element<'a>>> {
        let mut rest = self.payload;
        std::iter::from_fn(move || {
            let child = (!rest.is_empty()).then(|| Element::first(rest))?;
            rest = child.map_or(&[], |child| &rest[child.bytes.len()..]);
            Some(child)
        })
    }

    /// The name that it gives a member, as a label.
    #[inline(always)]
    pub fn name(self) -> Checked<MemberName<'a>> {
        match self.kind {
            ElementKind::PlainText | ElementKind::RawText => Ok(MemberName::Plain(self.payload)),
            ElementKind::EscapedText | ElementKind::Json5Text => {
                Ok(MemberName::Escaped(self.payload))
            }
            _ => Err(Malformed),
        }
    }
}
