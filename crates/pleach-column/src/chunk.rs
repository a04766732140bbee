//! One field of all the rows of a group.
//!
//! ```text
//! irregular rows | entries of the dictionary, or 0 | each row's entry, if any | values
//! ```
//!
//! The values are those of the rows, or the entries of a sorted dictionary. An irregular row has a
//! value there too, which means nothing.

use std::ops::{Range, RangeInclusive};

use pleach_storage::codec::Decoder;
use pleach_value::ValueRef;

use crate::codes::Codes;
use crate::irregular::{Cell, Irregular};
use crate::selection::Positions;
use crate::values::{Class, Meaning, Values};

/// A dictionary is read whole if it has at most this many bytes for each row that is wanted. The
/// rows then share its strings.
const SHARED_BYTES_PER_ROW: usize = 16;

/// A chunk whose header has been read. The rest is checked as it is used.
#[derive(Clone, Debug)]
pub struct Chunk<'a> {
    pub(crate) irregular: Option<Irregular<'a>>,
    dictionary: Option<Dictionary<'a>>,
    values: Values<'a>,
}

#[derive(Clone, Copy, Debug)]
struct Dictionary<'a> {
    entries: u16,
    /// The entry that each row has.
    codes: Codes<'a>,
}

impl<'a> Chunk<'a> {
    /// Reads the header.
    #[inline]
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let mut fields = Decoder::new(bytes);
        let irregular = Irregular::parse(&mut fields)?;
        let dictionary = match fields.small_varint()? {
            0 => None,
            entries => Some(Dictionary { entries, codes: Codes::parse(&mut fields)? }),
        };
        Some(Self { irregular, dictionary, values: Values::parse(&mut fields)? })
    }

    /// The class of its regular values.
    pub fn class(&self) -> Class {
        self.values.class()
    }

    /// The cell of one row. A string may be put together in `scratch`.
    #[inline]
    pub fn get<'s>(&self, position: usize, scratch: &'s mut Vec<u8>) -> Option<Cell<'s>>
    where
        'a: 's,
    {
        if let Some(irregular) = self.irregular.as_ref().filter(|it| it.has(position)) {
            return irregular.get(position);
        }
        let index = match &self.dictionary {
            Some(Dictionary { codes, .. }) => u16::try_from(codes.get(position)?).ok()?.into(),
            None => position,
        };
        self.values.get(index, scratch).map(Some)
    }

    /// Fills `words`, which has one for each of `positions`, with values of its [class](Self::class).
    /// Strings are appended to `bytes`, and `word_of` makes a word of the place of each. The words
    /// of [irregular rows](Self::visit_irregular) mean nothing.
    pub fn read(
        &self,
        positions: &Positions<'_>,
        (words, bytes): (&mut [u64], &mut Vec<u8>),
        word_of: impl Fn(Range<usize>) -> u64,
    ) -> Option<()> {
        let Some(Dictionary { entries, codes }) = self.dictionary else {
            return self.values.read(positions, (words, bytes), word_of);
        };
        codes.read(positions, words)?;
        let entries = usize::from(entries);
        let is_small = match &self.values {
            Values::Strings(_, strings) => strings
                .plain_bytes()
                .is_some_and(|bytes| bytes + entries * 8 <= SHARED_BYTES_PER_ROW * words.len()),
            Values::Coded { .. } => entries <= words.len(),
        };
        if !is_small {
            let wanted: Vec<u16> = words.iter().map(|&entry| entry as u16).collect();
            return self.values.read(&Positions::List(&wanted), (words, bytes), word_of);
        }
        let mut table = vec![0; entries];
        self.values.read(&Positions::Run(0..entries), (&mut table, bytes), word_of)?;
        words.iter_mut().try_for_each(|word| table.get(*word as usize).map(|entry| *word = *entry))
    }

    /// Calls `visit` with the index among `positions` of each row whose value is not of the chunk's
    /// class, and with its cell.
    pub fn visit_irregular(
        &self,
        positions: &Positions<'_>,
        visit: impl FnMut(usize, Cell<'a>),
    ) -> Option<()> {
        self.irregular.map_or(Some(()), |irregular| irregular.visit(positions, visit))
    }

    /// The rows' codes, and the least and the greatest of them, if its encoding has codes.
    pub(crate) fn codes(&self) -> Option<(Codes<'a>, RangeInclusive<i64>)> {
        match (self.dictionary, &self.values) {
            (Some(Dictionary { entries, codes }), _) => Some((codes, 0..=i64::from(entries) - 1)),
            (None, Values::Coded { codes, domain, .. }) => Some((*codes, domain.clone())),
            (None, Values::Strings(..)) => None,
        }
    }

    /// The rows' codes and what they stand for, if they have codes that are not those of a dictionary.
    pub(crate) fn plain_codes(&self) -> Option<(Codes<'a>, Meaning<'a>)> {
        match (self.dictionary, &self.values) {
            (None, &Values::Coded { codes, meaning, .. }) => Some((codes, meaning)),
            _ => None,
        }
    }

    /// The codes that its rows may have, if its encoding has codes.
    pub fn domain(&self) -> Option<RangeInclusive<i64>> {
        self.codes().map(|(_, domain)| domain)
    }

    /// The value that a code of its domain stands for.
    pub fn value_of<'s>(&self, code: i64, scratch: &'s mut Vec<u8>) -> Option<ValueRef<'s>>
    where
        'a: 's,
    {
        match (self.dictionary, &self.values) {
            (Some(_), values) => values.get(u16::try_from(code).ok()?.into(), scratch),
            (None, Values::Coded { meaning, .. }) => Some(meaning.value_of(code, scratch)),
            (None, Values::Strings(..)) => None,
        }
    }
}
