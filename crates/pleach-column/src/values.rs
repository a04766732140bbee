//! A list of values of one class: the rows of a column, or the entries of its dictionary.

use std::ops::{Range, RangeInclusive};

use pleach_storage::codec::Decoder;
use pleach_value::ValueRef;
use pleach_value::row::LongClass;

use crate::codes::Codes;
use crate::number::NumberForm;
use crate::pattern::Pattern;
use crate::selection::Positions;
use crate::strings::Strings;

/// What the words are that [`Chunk::read`](crate::Chunk::read) gives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    /// Integers.
    Integer,
    /// The bits of reals.
    Real,
    /// The bits of reals, of which the whole ones stand for integers.
    Numeric,
    /// The places of texts or blobs.
    Bytes(LongClass),
}

#[derive(Clone, Debug)]
pub(crate) enum Values<'a> {
    /// The `domain` runs from the least code to the greatest.
    Coded {
        codes: Codes<'a>,
        domain: RangeInclusive<i64>,
        meaning: Meaning<'a>,
    },
    Strings(LongClass, Strings<'a>),
}

/// What codes stand for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Meaning<'a> {
    Number(NumberForm),
    Pattern(LongClass, Pattern<'a>),
}

/// The first byte of a list. The second is a decimal's scale, or 1 if the strings are blobs.
pub(crate) mod tag {
    pub const INTEGERS: u8 = 1;
    pub const REALS: u8 = 2;
    pub const DECIMALS: u8 = 3;
    pub const NUMERICS: u8 = 4;
    pub const PATTERN: u8 = 5;
    pub const STRINGS: u8 = 6;
}

impl Meaning<'_> {
    #[inline]
    pub fn value_of(self, code: i64, scratch: &mut Vec<u8>) -> ValueRef<'_> {
        match self {
            Self::Number(form) => form.value_of(code),
            Self::Pattern(class, pattern) => {
                pattern.decode_one(code as u64, scratch);
                class.value(scratch)
            }
        }
    }
}

impl<'a> Values<'a> {
    #[inline]
    pub fn parse(fields: &mut Decoder<'a>) -> Option<Self> {
        let (tag, detail) = (fields.u8()?, fields.u8()?);
        let class = if detail == 0 { LongClass::Text } else { LongClass::Blob };
        let meaning = match tag {
            tag::INTEGERS => Meaning::Number(NumberForm::Integer),
            tag::REALS => Meaning::Number(NumberForm::Real),
            tag::DECIMALS => Meaning::Number(NumberForm::Decimal(detail)),
            tag::NUMERICS => Meaning::Number(NumberForm::Numeric(detail)),
            tag::PATTERN => Meaning::Pattern(class, Pattern::parse(fields)?),
            tag::STRINGS => return Some(Self::Strings(class, Strings::parse(fields)?)),
            _ => return None,
        };
        let domain = fields.u64()?.cast_signed()..=fields.u64()?.cast_signed();
        Some(Self::Coded { codes: Codes::parse(fields)?, domain, meaning })
    }

    pub fn class(&self) -> Class {
        match *self {
            Self::Coded { meaning: Meaning::Number(form), .. } => match form {
                NumberForm::Integer => Class::Integer,
                NumberForm::Real | NumberForm::Decimal(_) => Class::Real,
                NumberForm::Numeric(_) => Class::Numeric,
            },
            Self::Coded { meaning: Meaning::Pattern(class, _), .. } | Self::Strings(class, _) => {
                Class::Bytes(class)
            }
        }
    }

    #[inline]
    pub fn get<'s>(&self, position: usize, scratch: &'s mut Vec<u8>) -> Option<ValueRef<'s>>
    where
        'a: 's,
    {
        match self {
            Self::Coded { codes, meaning, .. } => {
                Some(meaning.value_of(codes.get(position)?, scratch))
            }
            Self::Strings(class, strings) => Some(class.value(strings.get(position, scratch)?)),
        }
    }

    /// As [`Chunk::read`](crate::Chunk::read).
    pub fn read(
        &self,
        positions: &Positions<'_>,
        (words, bytes): (&mut [u64], &mut Vec<u8>),
        word_of: impl Fn(Range<usize>) -> u64,
    ) -> Option<()> {
        match self {
            Self::Strings(_, strings) => strings.read(positions, (words, bytes), word_of),
            Self::Coded { codes, meaning: Meaning::Number(form), .. } => {
                codes.read(positions, words)?;
                form.decode(words)
            }
            Self::Coded { codes, meaning: Meaning::Pattern(_, pattern), .. } => {
                codes.read(positions, words)?;
                let (first, stride, length) = (bytes.len(), pattern.stride(), pattern.length());
                pattern.decode(words, bytes);
                for (index, word) in words.iter_mut().enumerate() {
                    let start = first + index * stride;
                    *word = word_of(start..start + length);
                }
                Some(())
            }
        }
    }
}
