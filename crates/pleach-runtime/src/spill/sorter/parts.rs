//! Sorted records that several threads read, a range of keys each.

use std::ops::Range;
use std::sync::Arc;

use pleach_access::Result;

use super::{Sorter, contents, warm};
use crate::spill::merge::{RunMerger, fence};

/// A part reads one block too many of each run. So it should have this many for each.
const BLOCKS_OF_A_PART: u64 = 4;

pub struct SortedRecords {
    sorter: Sorter,
    /// If the records are in runs: where each block begins, in the order of the keys.
    fences: Vec<Box<[u8]>>,
}

/// Gives the records of a range of keys, in their order.
pub struct SortedPart {
    records: Arc<SortedRecords>,
    source: PartSource,
}

enum PartSource {
    /// The ranks that are left.
    Memory(Range<usize>),
    /// The first blocks may have keys below the range, and the last ones keys above it.
    Runs { merge: Box<RunMerger>, low: Option<Vec<u8>>, high: Option<Vec<u8>> },
}

impl Sorter {
    /// Ends the pushing, for keys that sort as their bytes do.
    pub fn into_sorted(mut self) -> Result<SortedRecords> {
        if self.merge.is_empty() {
            self.sort_handles(1)?;
        } else {
            self.spill(1)?;
            self.release_memory();
            self.merge.merge_down()?;
        }
        Ok(SortedRecords { fences: self.merge.fences(), sorter: self })
    }
}

impl SortedRecords {
    pub fn count(&self) -> u64 {
        self.sorter.len
    }

    /// The memory that a part takes.
    pub fn part_bytes(&self) -> usize {
        self.sorter.merge.merge_bytes()
    }

    /// A part of fewer records would waste much of what it reads.
    pub fn smallest_part(&self) -> u64 {
        let block_records = self.count() / self.fences.len().max(1) as u64;
        self.sorter.merge.run_count() as u64 * BLOCKS_OF_A_PART * block_records
    }

    /// The start of the key of a record at about this `rank`. It never descends as the rank grows.
    pub fn fence_near(&self, rank: u64) -> Vec<u8> {
        match self.sorter.handles.get(rank as usize) {
            Some(handle) => fence(contents(&handle.to_be_bytes(), &self.sorter.arena).0).to_vec(),
            None => {
                let place = u128::from(rank) * self.fences.len() as u128 / u128::from(self.count());
                self.fences[place as usize].to_vec()
            }
        }
    }

    /// The records from `low` up to `high`, each of which is the start of a fence.
    pub fn part(self: &Arc<Self>, low: Vec<u8>, high: Option<Vec<u8>>) -> Result<SortedPart> {
        let Sorter { handles, arena, merge, .. } = &self.sorter;
        let source = if merge.is_empty() {
            let below = |key: &[u8]| {
                handles.partition_point(|it| contents(&it.to_be_bytes(), arena).0 < key)
            };
            PartSource::Memory(below(&low)..high.map_or(handles.len(), |it| below(&it)))
        } else {
            let merge = Box::new(merge.part(&low, high.as_deref())?);
            PartSource::Runs { merge, low: Some(low), high }
        };
        Ok(SortedPart { records: Arc::clone(self), source })
    }
}

impl SortedPart {
    /// Calls `visit` with the value of each next record, while it returns true.
    #[inline]
    pub fn visit(&mut self, mut visit: impl FnMut(&[u8]) -> Result<bool>) -> Result<()> {
        let Sorter { handles, arena, .. } = &self.records.sorter;
        match &mut self.source {
            PartSource::Memory(ranks) => {
                for rank in ranks {
                    warm(arena, handles, rank);
                    if !visit(contents(&handles[rank].to_be_bytes(), arena).1)? {
                        break;
                    }
                }
            }
            PartSource::Runs { merge, low, high } => {
                while let Some((key, value)) = merge.next_record()? {
                    low.take_if(|low| **low <= *key);
                    let is_within = low.is_none() && high.as_deref().is_none_or(|high| key < high);
                    if is_within && !visit(value)? {
                        break;
                    }
                }
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::spill::Budget;

    #[test]
    fn parts_have_each_record_once_and_in_order() {
        for (seed, limit) in (0..).zip([0, 30_000, 200_000, 1 << 26]) {
            let (mut random, budget) = (fastrand::Rng::with_seed(seed), Budget::default());
            budget.set_limit(limit);
            let (mut sorter, mut expected) = (Sorter::new(&budget), Vec::new());
            for number in 0..4000u32 {
                let mut key = vec![random.u8(..3); [0, 2, 47, 48, 90][random.usize(..5)]];
                key.extend((0..random.usize(..3)).map(|_| random.u8(..9)));
                sorter.push(&key, &number.to_be_bytes()).unwrap();
                expected.push((key, number.to_be_bytes().to_vec()));
            }
            expected.sort();
            let (records, mut found) = (Arc::new(sorter.into_sorted().unwrap()), Vec::new());
            for start in (0..4000).step_by(250) {
                let low = if start == 0 { Vec::new() } else { records.fence_near(start) };
                let high = (start < 3750).then(|| records.fence_near(start + 250));
                let keep = |value: &[u8]| {
                    found.push(value.to_vec());
                    Ok(true)
                };
                records.part(low, high).unwrap().visit(keep).unwrap();
            }
            assert!(found.iter().eq(expected.iter().map(|(_, value)| value)), "{limit} bytes");
        }
    }
}
