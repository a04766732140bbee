//! The changes of a sorted batch, as callers supply them and as the editor takes them.

use std::cmp::Ordering;

use pleach_storage::{Error, Result};

use crate::geometry::Preview;
use crate::key;
use crate::node::{LeafEdit, Payload};

/// One change to a tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change<'a> {
    /// The key gets this value, whether or not it had one.
    Put {
        /// The key.
        key: &'a [u8],
        /// Its new value.
        value: &'a [u8],
    },
    /// The key is removed, if it is there.
    Delete {
        /// The key.
        key: &'a [u8],
    },
}

impl<'a> Change<'a> {
    /// A put of `value`, or with none a delete.
    #[inline]
    pub fn new(key: &'a [u8], value: Option<&'a [u8]>) -> Self {
        value.map_or(Self::Delete { key }, |value| Self::Put { key, value })
    }

    /// The key that changes.
    #[inline]
    pub fn key(&self) -> &'a [u8] {
        let (Self::Put { key, .. } | Self::Delete { key }) = self;
        key
    }

    /// The value of a put.
    #[inline]
    pub fn value(&self) -> Option<&'a [u8]> {
        match self {
            Self::Put { value, .. } => Some(value),
            Self::Delete { .. } => None,
        }
    }
}

/// A stream of changes in ascending order of key. Of several with one key, the last counts.
pub trait ChangeSource {
    /// The next change, or `None` after the last.
    fn next_change(&mut self) -> Result<Option<Change<'_>>>;

    /// A sample of the keys that it will put. Only a spatial tree asks, before the first change.
    fn preview(&self) -> Option<Preview> {
        None
    }
}

impl<S: ChangeSource + ?Sized> ChangeSource for &mut S {
    #[inline]
    fn next_change(&mut self) -> Result<Option<Change<'_>>> {
        (**self).next_change()
    }

    fn preview(&self) -> Option<Preview> {
        (**self).preview()
    }
}

impl<'a> ChangeSource for std::slice::Iter<'_, Change<'a>> {
    fn next_change(&mut self) -> Result<Option<Change<'_>>> {
        Ok(self.next().copied())
    }
}

/// A block is applied when it holds this much. It then fills some dozens of leaves, and still fits
/// in the processor's cache.
const BLOCK_BYTES: usize = 128 * 1024;

/// Where an edit lies in its block. Its value follows its key.
struct EditPlace {
    start: usize,
    key_len: u32,
    payload_len: u16,
    /// Whether the payload is long. A delete has none.
    is_long: Option<bool>,
    /// Whether the first of the changes to this key was a delete.
    was_present: bool,
}

/// The next edits of a batch, copied so that they can be searched.
pub struct EditBlock {
    most_bytes: usize,
    bytes: Vec<u8>,
    places: Vec<EditPlace>,
    /// That of the edit that has just made way.
    was_present: Option<bool>,
}

impl Default for EditBlock {
    fn default() -> Self {
        Self::holding(BLOCK_BYTES)
    }
}

impl EditBlock {
    /// A block that is full at `most_bytes`.
    pub fn holding(most_bytes: usize) -> Self {
        Self { most_bytes, bytes: Vec::new(), places: Vec::new(), was_present: None }
    }

    fn key(&self, place: &EditPlace) -> &[u8] {
        &self.bytes[place.start..][..place.key_len as usize]
    }

    fn edit(&self, place: &EditPlace) -> LeafEdit<'_> {
        let (key, rest) = self.bytes[place.start..].split_at(place.key_len as usize);
        let bytes = &rest[..place.payload_len.into()];
        LeafEdit { key, payload: place.is_long.map(|is_long| Payload { bytes, is_long }) }
    }

    /// Checks that `key` may come next, and takes back and returns an edit of the same key.
    #[inline(always)]
    pub fn make_way(&mut self, key: &[u8]) -> Result<Option<LeafEdit<'_>>> {
        match self.places.last().map_or(Ordering::Less, |last| key::compare(self.key(last), key)) {
            Ordering::Less => Ok(None),
            Ordering::Equal => {
                let place = self.places.pop();
                self.was_present = place.as_ref().map(|place| place.was_present);
                Ok(place.map(|place| self.edit(&place)))
            }
            Ordering::Greater => Err(Error::Unsorted),
        }
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.bytes.len() + self.places.len() * size_of::<EditPlace>() >= self.most_bytes
    }

    #[inline]
    pub fn push(&mut self, edit: LeafEdit<'_>) {
        self.places.push(EditPlace {
            start: self.bytes.len(),
            key_len: edit.key.len() as u32,
            payload_len: edit.payload.map_or(0, |payload| payload.bytes.len() as u16),
            is_long: edit.payload.map(|payload| payload.is_long),
            was_present: self.was_present.take().unwrap_or(edit.payload.is_none()),
        });
        self.bytes.extend_from_slice(edit.key);
        if let Some(payload) = edit.payload.filter(|payload| !payload.bytes.is_empty()) {
            self.bytes.extend_from_slice(payload.bytes);
        }
    }

    pub fn edits(&self) -> Vec<LeafEdit<'_>> {
        self.places.iter().map(|place| self.edit(place)).collect()
    }

    /// Whether the tree had the key of each edit, if a key is only ever put when it is absent and
    /// deleted when it is there.
    pub fn were_present(&self) -> impl Iterator<Item = bool> {
        self.places.iter().map(|place| place.was_present)
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.places.clear();
    }
}
