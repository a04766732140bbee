//! The rows of a batch that each of a few groups has. An aggregate then folds one group at a time, with its
//! state in registers, and does not wait for the row before to be stored.

/// With more groups, the rows of one seldom follow each other.
const MOST_GROUPS: usize = 16;
/// Listing the rows must be spread over so many for each group.
const FEWEST_FOR_A_GROUP: usize = 32;

#[derive(Default)]
pub(super) struct RowsByGroup {
    /// Each group has room for all rows of the batch.
    rows: Vec<u16>,
    len: usize,
    counts: [usize; MOST_GROUPS],
}

impl RowsByGroup {
    /// Lists the rows by their `numbers`, which are those of so many `groups`, if that is worth it.
    pub fn list(&mut self, numbers: &[u32], groups: usize) -> Option<&Self> {
        let len = usize::from(u16::try_from(numbers.len()).ok()?);
        if !(2..=MOST_GROUPS).contains(&groups) || len < groups * FEWEST_FOR_A_GROUP {
            return None;
        }
        self.rows.resize(self.rows.len().max(groups * len), 0);
        let (rows, mut counts) = (&mut self.rows[..], [0; MOST_GROUPS]);
        for (row, &group) in numbers.iter().enumerate() {
            let count = &mut counts[group as usize % MOST_GROUPS];
            rows[group as usize * len + *count] = row as u16;
            *count += 1;
        }
        (self.len, self.counts) = (len, counts);
        Some(self)
    }

    /// The rows of each group in turn.
    pub fn iter(&self) -> impl Iterator<Item = &[u16]> {
        self.rows.chunks(self.len).zip(self.counts).map(|(rows, count)| &rows[..count])
    }
}
