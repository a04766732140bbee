//! Numbers of keys in the order of those keys, for a [`KeyTable`](super::KeyTable) whose keys can only be
//! compared, because one of their collations is a callback.

use std::cmp::Ordering;

/// A run is split when it has this many numbers, so that an insertion moves few.
const LONGEST_RUN: usize = 1024;

/// One sorted list, cut into runs, of which none is empty.
#[derive(Default)]
pub(super) struct OrderedNumbers(Vec<Vec<u32>>);

/// Where a new number belongs: a run, and a place in it.
pub(super) struct Vacancy(usize, usize);

impl OrderedNumbers {
    /// The number whose key is the one sought. `compare` gives the order of a number's key relative to that.
    pub fn search(&self, compare: impl Fn(u32) -> Ordering) -> Result<u32, Vacancy> {
        let later = self.0.get(1..).unwrap_or_default();
        let run = later.partition_point(|run| compare(run[0]).is_le());
        let numbers = self.0.get(run).ok_or(Vacancy(0, 0))?;
        let found = numbers.binary_search_by(|&number| compare(number));
        found.map(|place| numbers[place]).map_err(|place| Vacancy(run, place))
    }

    pub fn insert(&mut self, Vacancy(run, place): Vacancy, number: u32) {
        let Some(numbers) = self.0.get_mut(run) else { return self.0.push(vec![number]) };
        numbers.insert(place, number);
        if numbers.len() == LONGEST_RUN {
            let upper = numbers.split_off(LONGEST_RUN / 2);
            self.0.insert(run + 1, upper);
        }
    }

    pub fn clear(&mut self) {
        self.0 = Vec::new();
    }
}
