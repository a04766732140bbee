//! The value of an entry as a leaf stores it, and a change to one entry.

use crate::node::long::LongValue;

/// More than an entry ever takes in a leaf beyond its key and value.
pub(crate) const MAX_ENTRY_OVERHEAD_BYTES: usize = 12;

/// The value of an entry, as its leaf holds it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stored<'a> {
    /// The value itself.
    Inline(&'a [u8]),
    /// A value that lies elsewhere. [`Cursor::read_long`](crate::Cursor::read_long) fetches it.
    Long(LongValue),
    /// The leaf is a column leaf. [`Cursor::value`](crate::Cursor::value) puts the value together.
    InColumns,
}

/// The bytes that a leaf keeps for a value: the value, or an encoded [`LongValue`].
#[derive(Clone, Copy, Debug)]
pub struct Payload<'a> {
    pub bytes: &'a [u8],
    pub is_long: bool,
}

impl<'a> Payload<'a> {
    /// What a column leaf has for each value.
    pub const IN_COLUMNS: Self = Self { bytes: &[], is_long: true };

    #[inline]
    pub fn inline(bytes: &'a [u8]) -> Self {
        Self { bytes, is_long: false }
    }

    #[inline]
    pub fn long(self) -> Option<LongValue> {
        // Inlined, this is checked before an `Option<Payload>` is known to be there, and valgrind objects.
        #[cold]
        #[inline(never)]
        fn decode(bytes: &[u8]) -> Option<LongValue> {
            (!bytes.is_empty()).then(|| LongValue::decode(bytes))
        }
        if self.is_long { decode(self.bytes) } else { None }
    }

    /// The value, or nothing if it is long.
    #[inline]
    pub fn inline_bytes(self) -> &'a [u8] {
        if self.is_long { &[] } else { self.bytes }
    }

    #[inline]
    pub fn stored(self) -> Stored<'a> {
        match self.is_long {
            true => self.long().map_or(Stored::InColumns, Stored::Long),
            false => Stored::Inline(self.bytes),
        }
    }
}

/// A key and what becomes of it: it gets this payload, or with none it is deleted.
#[derive(Clone, Copy, Debug)]
pub struct LeafEdit<'a> {
    pub key: &'a [u8],
    pub payload: Option<Payload<'a>>,
}

/// Whether to make an edit, once the key's present payload is known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decision {
    Proceed,
    Decline,
}
