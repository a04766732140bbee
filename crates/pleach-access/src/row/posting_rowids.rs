//! Reads rowids straight from the lists of a posting leaf, for a scan that wants nothing else of the keys.
//!
//! One key is put together and parsed for each indexed value. The other rowids of that value lie as
//! far from its rowid as their keys' endings do from its ending.

use std::ops::Range;

use pleach_plan::physical::Direction;
use pleach_tree::{KeyList, Leaf};
use pleach_value::Malformed;
use pleach_value::key::{self, KeyOrder};

use super::key_columns::KeyStep;
use crate::batch::Vector;

pub(super) struct PostingRowids {
    /// The column that the rowids are for.
    pub column: usize,
    /// The parts of a key that come before the rowid.
    parts: Vec<KeyOrder>,
    key: Vec<u8>,
    /// Those of a backward scan, before they are turned round.
    ascending: Vector,
}

impl PostingRowids {
    /// Gives `None` if `steps` read more than the rowid.
    pub fn of(steps: &[KeyStep]) -> Option<PostingRowids> {
        let (&KeyStep::Rowid(column), before) = steps.split_last()? else { return None };
        let parts = before.iter().map(|step| match step {
            KeyStep::Skip(order) => Some(*order),
            _ => None,
        });
        let (key, ascending) = Default::default();
        Some(PostingRowids { column, parts: parts.collect::<Option<_>>()?, key, ascending })
    }

    /// Appends the rowids at `slots` of a posting leaf to `out`.
    pub fn read(
        &mut self,
        leaf: &Leaf,
        (slots, direction): (Range<usize>, Direction),
        out: &mut Vector,
    ) -> Result<(), Malformed> {
        if direction == Direction::Backward {
            let mut ascending = std::mem::take(&mut self.ascending);
            ascending.clear();
            self.read(leaf, (slots, Direction::Forward), &mut ascending)?;
            out.extend_integers(ascending.words().iter().rev().map(|&word| word as i64));
            self.ascending = ascending;
            return Ok(());
        }
        let mut outcome = Ok(());
        leaf.visit_lists(slots, |list| outcome = outcome.and_then(|()| self.read_list(list, out)));
        outcome
    }

    #[inline]
    fn read_list(&mut self, list: KeyList<'_>, out: &mut Vector) -> Result<(), Malformed> {
        let mut endings = list.endings;
        while let Some(&first) = endings.first() {
            self.key.clear();
            list.append_key(first, &mut self.key);
            let suffix = self.parts.iter().copied().try_fold(&self.key[..], key::skip)?;
            let offset = key::decode_rowid_suffix(suffix)?.wrapping_sub(first as i64);
            let has_same_value = |ending: &u64| (ending ^ first) >> (8 * suffix.len().min(7)) == 0;
            let count = match endings.last().is_some_and(has_same_value) {
                true => endings.len(),
                false => endings.iter().take_while(|it| has_same_value(it)).count(),
            };
            out.extend_integers(endings[..count].iter().map(|&it| offset.wrapping_add(it as i64)));
            endings = &endings[count..];
        }
        Ok(())
    }
}
