//! A long text or blob as its table's tree holds it: a B+-tree of byte counts over *segments*.
//!
//! A segment is a run of the pieces of a separate value. A value that SQL has stored is one segment and
//! nothing more. Editing it (`edit`) cuts segments and adds new ones, which *directories* then list. A
//! directory is a small separate value too, and says how many bytes lie beneath each child. The counts are
//! local, so an insertion or removal changes only the directories above it.
//!
//! These hold:
//! - Every piece but the value's last is at least half full.
//! - A directory is never changed, but replaced by one with a new name. So the row's reference changes with
//!   every edit, and that is all that a concurrent transaction has to notice.

mod edit;

use std::ops::Range;

use pleach_tree::{PIECE_BYTES, Pieced, SeparateValue, Tree};
use pleach_value::row::{Field, LongClass, Reference, RowWriter};
use pleach_value::{Malformed, reserve};

use crate::Result;

/// The most children of a directory. Three levels then hold the longest value.
const MOST_CHILDREN: usize = 64;
const CHILD_BYTES: usize = 28;
/// More levels than edits can make, which bounds the work on a damaged file.
const MOST_LEVELS: u8 = 8;
const LEAST_PIECE_BYTES: usize = PIECE_BYTES / 2;
/// Memory beyond this is taken only as segments are found, since the length came from disk.
const MOST_RESERVED_BYTES: u32 = 64 << 20;

#[derive(Clone, Copy)]
pub(crate) struct Rope {
    root: Child,
    /// The levels of directories. With none, the root is a segment.
    height: u8,
}

/// A segment or a directory.
#[derive(Clone, Copy)]
struct Child {
    stored: SeparateValue,
    /// How many of the value's bytes it stands for.
    bytes: u32,
}

/// What lies over a range of a value.
#[derive(Default)]
struct Cover {
    /// In order, each with the offset at which it starts.
    segments: Vec<(u32, SeparateValue)>,
    directories: Vec<SeparateValue>,
}

/// Gives all the bytes of a separate value.
type Load<'a> = &'a mut dyn FnMut(&SeparateValue) -> Result<Vec<u8>>;

impl Child {
    fn segment(stored: SeparateValue) -> Child {
        Child { stored, bytes: stored.length }
    }

    /// `place` is what [`Child::place`] gave.
    fn at(place: &[u8], bytes: u32) -> Option<Child> {
        let (&name, rest) = place.split_first_chunk()?;
        let ([first, length], []) = rest.as_chunks() else { return None };
        let (first, length) = (u32::from_le_bytes(*first), u32::from_le_bytes(*length));
        Some(Child { stored: SeparateValue { name, first, length }, bytes })
    }

    fn place(&self) -> Vec<u8> {
        let SeparateValue { name, first, length } = &self.stored;
        [&name[..], &first.to_le_bytes(), &length.to_le_bytes()].concat()
    }

    /// The children of a directory, which must have its bytes between them.
    fn children(&self, load: Load<'_>) -> Result<Vec<Child>> {
        if self.stored.length as usize > MOST_CHILDREN * CHILD_BYTES {
            return Err(Malformed::Row.into());
        }
        let decode = |entry: &[u8]| {
            let (place, &bytes) = entry.split_last_chunk()?;
            Child::at(place, u32::from_le_bytes(bytes)).filter(|child| child.bytes > 0)
        };
        let children: Option<Vec<_>> =
            load(&self.stored)?.chunks(CHILD_BYTES).map(decode).collect();
        let total = |all: &[Child]| all.iter().map(|it| u64::from(it.bytes)).sum::<u64>();
        Ok(children.filter(|all| total(all) == self.bytes.into()).ok_or(Malformed::Row)?)
    }
}

impl From<SeparateValue> for Rope {
    fn from(whole: SeparateValue) -> Rope {
        Rope { root: Child::segment(whole), height: 0 }
    }
}

impl Rope {
    /// What `reference` stands for, if its locator has one of the two forms that a table stores.
    pub fn of(reference: Reference<'_>) -> Option<Rope> {
        let Reference { locator, length, .. } = reference;
        if let Ok(name) = locator.try_into() {
            return Some(SeparateValue { name, first: 0, length }.into());
        }
        let (&height, place) = locator.split_last().filter(|it| *it.0 <= MOST_LEVELS)?;
        Some(Rope { root: Child::at(place, length)?, height })
    }

    pub fn push_reference(&self, class: LongClass, record: &mut RowWriter) {
        let mut push = |locator: &[u8]| {
            record.push_field(Field::Reference(Reference { class, length: self.len(), locator }));
        };
        match (self.height, self.root.stored.first) {
            (0, 0) => push(&self.root.stored.name),
            _ => push(&[&self.root.place()[..], &[self.height]].concat()),
        }
    }

    pub fn len(&self) -> u32 {
        self.root.bytes
    }

    /// Appends a range of its bytes to `out`.
    pub fn read(&self, tree: &Tree, range: Range<u32>, out: &mut Vec<u8>) -> Result<()> {
        if range.is_empty() {
            return Ok(());
        }
        reserve(out, (range.end - range.start).min(MOST_RESERVED_BYTES) as usize)?;
        for (start, segment) in self.cover(&range, &mut loader(tree))?.segments {
            let (from, to) =
                (range.start.saturating_sub(start), segment.length.min(range.end - start));
            reserve(out, (to - from).min(MOST_RESERVED_BYTES) as usize)?;
            tree.read_range(&segment, from.into()..to.into(), out)?;
        }
        Ok(())
    }

    /// All its bytes, for a reader that has no [`Tree`].
    pub fn load(&self, load: Load<'_>) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        for (_, segment) in self.cover(&(0..self.len()), load)?.segments {
            pleach_value::append(&mut bytes, &load(&segment)?)?;
        }
        Ok(bytes)
    }

    /// Adds all its segments and directories to `values`. Only the directories are read.
    pub fn list(&self, tree: &Tree, values: &mut Vec<SeparateValue>) -> Result<()> {
        let Cover { segments, directories } = self.cover(&(0..self.len()), &mut loader(tree))?;
        values.extend(segments.into_iter().map(|(_, segment)| segment).chain(directories));
        Ok(())
    }

    /// The bytes of the piece that has the byte at `offset`.
    fn piece_at(&self, tree: &Tree, offset: u32) -> Result<Range<u32>> {
        let cover = self.cover(&(offset..offset + 1), &mut loader(tree))?;
        let &(start, segment) = cover.segments.first().ok_or(Malformed::Row)?;
        let first = offset - (offset - start) % PIECE_BYTES as u32;
        Ok(first..(first + PIECE_BYTES as u32).min(start + segment.length))
    }

    /// Goes down one level at a time.
    fn cover(&self, range: &Range<u32>, load: Load<'_>) -> Result<Cover> {
        let (mut level, mut directories) = (vec![(0, self.root)], Vec::new());
        for _ in 0..self.height {
            for (mut start, directory) in std::mem::take(&mut level) {
                for child in directory.children(load)? {
                    if start < range.end && range.start < start + child.bytes {
                        level.push((start, child));
                    }
                    start += child.bytes;
                }
                directories.push(directory.stored);
                if level.len() > self.len() as usize / LEAST_PIECE_BYTES + 1 {
                    return Err(Malformed::Row.into());
                }
            }
        }
        if level.iter().any(|(_, it)| it.stored.length != it.bytes) {
            return Err(Malformed::Row.into());
        }
        Ok(Cover {
            segments: level.into_iter().map(|(start, it)| (start, it.stored)).collect(),
            directories,
        })
    }
}

fn loader(tree: &Tree) -> impl FnMut(&SeparateValue) -> Result<Vec<u8>> {
    |value| {
        let mut bytes = Vec::new();
        tree.read_range(value, 0..value.length(), &mut bytes)?;
        Ok(bytes)
    }
}
