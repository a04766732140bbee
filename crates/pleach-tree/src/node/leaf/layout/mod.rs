//! The ways in which a leaf stores its keys.
//!
//! The layouts for rows share the header, the offsets and the cells' place. A layout decides what lies
//! between the header and the offsets, and what part of its key each cell starts with. To add one,
//! implement [`LeafLayout`] in a file beside this, give it a line in `layouts!`, and offer it in
//! [`best_plan`].

mod columns;
mod dense;
mod postings;
mod sorted;

use std::cmp::Ordering;
use std::ops::Range;

pub(super) use columns::Columns;
pub(super) use dense::Dense;
pub(crate) use postings::BlockEdit;
pub(super) use postings::Postings;
pub use postings::{KeyList, Listing};
pub(super) use sorted::Sorted;

use super::Leaf;
use super::build::{EntrySource, LeafBuilder, LeafPlan};
use super::entry::Payload;
use super::pack::Packer;
use crate::key::{self, INTEGER_BYTES};
use crate::shape::MIN_ENTRIES;

/// Declares [`Layout`], and `with_layout!`, which evaluates an expression with a name bound to a
/// layout's type. Each arm is compiled for its own type, so no call is dynamic.
macro_rules! layouts {
    ($($(#[$attribute:meta])* $name:ident = $flag:literal,)*) => {
        /// Its value is its bits in the flags of the leaf's header.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub(super) enum Layout {
            $($(#[$attribute])* $name = $flag,)*
        }

        impl Layout {
            pub fn from_flags(flags: u8) -> Option<Self> {
                match flags & (0 $(| $flag)*) {
                    $($flag => Some(Self::$name),)*
                    _ => None,
                }
            }
        }

        macro_rules! with_layout {
            ($layout:expr, $type:ident => $body:expr) => {
                match $layout {
                    $(Layout::$name => {
                        type $type = $crate::node::leaf::layout::$name;
                        $body
                    })*
                }
            };
        }
        pub(super) use with_layout;
    };
}

layouts! {
    #[default]
    Sorted = 0,
    Dense = 1,
    Columns = 4,
    Postings = 8,
}

/// Plans the fullest leaf from `start` of the packer's run, in the layout that holds most entries.
/// `shared_by` gives the length of the prefix that so many entries share.
pub(super) fn best_plan(
    packer: &Packer<'_>,
    start: usize,
    (wide, budget): (bool, usize),
    expected: usize,
    shared_by: &mut impl FnMut(usize) -> usize,
) -> LeafPlan {
    if packer.has_blocks {
        return Sorted::plan(packer, start, (wide, budget), expected, shared_by);
    }
    let (dense, is_full) = Dense::plan(packer, start, wide, budget);
    if is_full && dense.entries >= MIN_ENTRIES {
        return dense;
    }
    let sorted = Sorted::plan(packer, start, (wide, budget), expected, shared_by);
    if dense.entries >= sorted.entries { dense } else { sorted }
}

/// Searches for a key of any length among keys of eight bytes, which `search` takes as integers.
#[inline(always)]
fn search_integer(
    key: &[u8],
    search: impl FnOnce(u64) -> Result<usize, usize>,
) -> Result<usize, usize> {
    match (search(key::integer(key)), key.len().cmp(&INTEGER_BYTES)) {
        (Ok(slot), Ordering::Less) => Err(slot),
        (Ok(slot), Ordering::Greater) => Err(slot + 1),
        (found, _) => found,
    }
}

const NOT_BY_CELLS: &str = "this layout is not changed a cell at a time";

/// What a layout does for the methods of [`Leaf`]. One that has a namesake there means the same.
pub(super) trait LeafLayout {
    /// The bytes that each entry takes in the key section.
    const ENTRY_KEY_BYTES: usize;

    /// The lengths of the prefix and of the key section, from the two counts in the header.
    fn section_bytes(entries: u64, parameter: u64) -> (u64, u64);
    /// The second of those counts, whose meaning is the layout's own.
    fn parameter(leaf: &Leaf) -> usize;
    /// How many entries a leaf with so many `cells` has.
    #[inline]
    fn count_entries(cells: u32, _key_section: &[u8]) -> u32 {
        cells
    }
    /// Whether the key section of a leaf from disk is safe to use.
    fn is_sound(leaf: &Leaf) -> bool;
    fn has_clean_key(leaf: &Leaf, slot: usize) -> bool;

    fn search(leaf: &Leaf, key: &[u8]) -> Result<usize, usize>;
    fn search_from(leaf: &Leaf, start: usize, key: &[u8]) -> Result<usize, usize>;
    fn append_key(leaf: &Leaf, slot: usize, out: &mut Vec<u8>);
    fn integer_key(leaf: &Leaf, slot: usize) -> u64;
    /// Like [`Leaf::key_word`], for an `index` above zero.
    fn later_key_word(leaf: &Leaf, slot: usize, index: usize) -> u64;
    fn key_len(leaf: &Leaf, slot: usize) -> usize;
    /// The length of the key at `slot`, and its value.
    fn entry(leaf: &Leaf, slot: usize) -> (usize, Payload<'_>);

    /// The first key, if all keys are consecutive integers.
    #[inline]
    fn first_of_consecutive(_leaf: &Leaf) -> Option<u64> {
        None
    }

    fn append_keys(
        leaf: &Leaf,
        slots: Range<usize>,
        keys: &mut Vec<u8>,
        ends: &mut Vec<usize>,
    ) -> bool {
        slots.fold(false, |has_values, slot| {
            Self::append_key(leaf, slot, keys);
            ends.push(keys.len());
            has_values | !Self::entry(leaf, slot).1.bytes.is_empty()
        })
    }

    #[inline]
    fn append_values<'a>(leaf: &'a Leaf, slots: Range<usize>, values: &mut Vec<&'a [u8]>) {
        values.extend(slots.map(|slot| Self::entry(leaf, slot).1.inline_bytes()));
    }

    /// The bytes that a new key takes outside its cell, if this leaf can hold such a key. A layout
    /// that is not changed a cell at a time holds none, and needs none of the next three methods.
    fn bytes_for_new_key(_leaf: &Leaf, _key: &[u8]) -> Option<usize> {
        None
    }
    /// The part of `key` that its cell describes, if cells have keys.
    #[inline]
    fn cell_key<'a>(_leaf: &Leaf, _key: &'a [u8]) -> Option<&'a [u8]> {
        None
    }
    /// Adds a key to the key section, before its slot is inserted.
    fn insert_key(_leaf: &mut Leaf, _slot: usize, _key: &[u8]) {
        unreachable!("{NOT_BY_CELLS}")
    }
    /// Takes a key out of the key section, after its slot has been removed.
    fn remove_key(_leaf: &mut Leaf, _slot: usize) {
        unreachable!("{NOT_BY_CELLS}")
    }

    /// Adds the entries in `range` of `source` to a leaf that is being built.
    fn append(builder: &mut LeafBuilder<'_>, source: EntrySource<'_>, range: Range<usize>);
}
