//! The rows whose values a column's encoding cannot hold: NULLs, fields that a row lacks, and values
//! of another class. SQL lets any column have any value.
//!
//! A bitmap marks them all. Those that are not of the commonest sort are *exceptions*, and are
//! listed with their values.

use pleach_storage::codec::{Decoder, put_bytes};
use pleach_value::ValueRef;
use pleach_value::row::{Row, RowWriter};

use crate::selection::{Positions, WORD, set_bits};

/// What a row has for a field: `None` if it was stored before the column was added.
pub type Cell<'a> = Option<ValueRef<'a>>;

/// The first byte says whether there are any, and what those are that are not listed.
const NONE: u8 = 0;
const NULLS: u8 = 1;
const ABSENT: u8 = 2;

/// An exception's position, and where its value ends.
const LISTING_BYTES: usize = 2 + 4;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Irregular<'a> {
    bitmap: &'a [[u8; 8]],
    /// What a marked row has unless it is listed.
    pub unlisted: Cell<'static>,
    listings: &'a [[u8; LISTING_BYTES]],
    /// For each exception, a record of one field or of none.
    records: &'a [u8],
}

impl<'a> Irregular<'a> {
    /// Appends those of `cells` that are at `positions`, which ascend.
    pub fn write(cells: &[Cell<'_>], positions: &[usize], out: &mut Vec<u8>) -> Option<()> {
        if positions.is_empty() {
            out.push(NONE);
            return Some(());
        }
        let absent = positions.iter().filter(|&&position| cells[position].is_none()).count();
        let (sort, unlisted) = if 2 * absent > positions.len() {
            (ABSENT, None)
        } else {
            (NULLS, Some(ValueRef::Null))
        };
        let mut bitmap = vec![0; cells.len().next_multiple_of(WORD) / 8];
        let (mut listings, mut records, mut writer) = (Vec::new(), Vec::new(), RowWriter::new());
        for &position in positions {
            bitmap[position / 8] |= 1 << (position % 8);
            if cells[position] != unlisted {
                writer.write(cells[position], &mut records).ok()?;
                listings.extend_from_slice(&(position as u16).to_le_bytes());
                listings.extend_from_slice(&(records.len() as u32).to_le_bytes());
            }
        }
        out.push(sort);
        [bitmap, listings, records].iter().for_each(|part| put_bytes(out, part));
        Some(())
    }

    /// The inner `None` says that all rows are regular.
    #[inline]
    pub fn parse(fields: &mut Decoder<'a>) -> Option<Option<Self>> {
        let unlisted = match fields.u8()? {
            NONE => return Some(None),
            NULLS => Some(ValueRef::Null),
            ABSENT => None,
            _ => return None,
        };
        let (bitmap, listings) = (fields.bytes()?.as_chunks().0, fields.bytes()?.as_chunks().0);
        Some(Some(Self { bitmap, unlisted, listings, records: fields.bytes()? }))
    }

    pub fn has_exceptions(&self) -> bool {
        !self.listings.is_empty()
    }

    /// The marks of the 64 rows among which `position` is.
    #[inline]
    pub fn marks_around(&self, position: usize) -> u64 {
        self.bitmap.get(position / WORD).map_or(0, |&word| u64::from_le_bytes(word))
    }

    #[inline]
    pub fn has(&self, position: usize) -> bool {
        self.marks_around(position) >> (position % WORD) & 1 == 1
    }

    /// The cell of a marked row.
    #[inline]
    pub fn get(&self, position: usize) -> Option<Cell<'a>> {
        let listed =
            |&[low, high, ..]: &[u8; LISTING_BYTES]| u16::from_le_bytes([low, high]).into();
        let Ok(index) = self.listings.binary_search_by_key(&position, listed) else {
            return Some(self.unlisted);
        };
        let end = |index: usize| {
            let [_, _, end @ ..] = self.listings[index];
            u32::from_le_bytes(end) as usize
        };
        let record = self.records.get(index.checked_sub(1).map_or(0, end)..end(index))?;
        Row::parse(record).ok()?.field(0).ok().filter(|it| !it.is_some_and(ValueRef::is_long))
    }

    /// Calls `visit` with the index among `positions` of each marked row, and with its cell.
    pub fn visit(
        &self,
        positions: &Positions<'_>,
        mut visit: impl FnMut(usize, Cell<'a>),
    ) -> Option<()> {
        match positions {
            Positions::List(list) => {
                let list = list.iter().map(|&position| usize::from(position)).enumerate();
                for (index, position) in list.filter(|&(_, position)| self.has(position)) {
                    visit(index, self.get(position)?);
                }
            }
            Positions::Run(run) => {
                for first in (run.start / WORD * WORD..run.end).step_by(WORD) {
                    let marked = set_bits(self.marks_around(first)).map(|bit| first + bit);
                    for position in marked.filter(|position| run.contains(position)) {
                        visit(position - run.start, self.get(position)?);
                    }
                }
            }
        }
        Some(())
    }
}
