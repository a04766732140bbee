//! Shortens the ranges of a search that are each in the order of one key part, to the entries up to
//! some value of that part.

use pleach_plan::logical::{AccessPath, KeyEncoding};
use pleach_plan::physical::Direction;
use pleach_value::ValueRef;
use pleach_value::key::AFTER_PREFIX;

use super::intervals::encode_exactly;
use super::ranges::RangeSearch;

pub struct RangeCutoff {
    part: usize,
    encoding: KeyEncoding,
    /// The bytes that all keys of the current range have before the part, and then those of the bound.
    bound: Vec<u8>,
    /// The length of the first of those. None if the range is not in the part's order after all.
    prefix: Option<usize>,
}

impl RangeCutoff {
    /// `part` is the last that the search restricts, or the one after it.
    pub fn new(path: &AccessPath, part: usize) -> RangeCutoff {
        RangeCutoff { part, encoding: path.parts[part].encoding, bound: Vec::new(), prefix: None }
    }

    /// Notes the range that `search` has just moved to.
    pub fn enter(&mut self, search: &RangeSearch) {
        let is_one_value = || search.high.strip_suffix(&[AFTER_PREFIX]) == Some(&search.low);
        self.prefix = match self.part < search.restricted_parts() {
            true => Some(search.prefix_length()),
            false => is_one_value().then_some(search.low.len()),
        };
        self.bound.clone_from(&search.low);
    }

    /// Leaves out the entries of the current range that come after `value` in the search's direction.
    pub fn narrow(&mut self, search: &mut RangeSearch, value: ValueRef<'_>) {
        // Only the start of a long value is encoded.
        let Some(prefix) = self.prefix.filter(|_| !value.is_long()) else { return };
        self.bound.truncate(prefix);
        if !encode_exactly(value, self.encoding, &mut self.bound) {
            return;
        }
        if search.direction() == Direction::Backward {
            if self.bound > search.low {
                search.low.clone_from(&self.bound);
            }
            return;
        }
        self.bound.push(AFTER_PREFIX);
        if self.bound < search.high {
            search.high.clone_from(&self.bound);
        }
    }
}
