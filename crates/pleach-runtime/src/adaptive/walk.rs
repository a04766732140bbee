//! Reads the partitions of an adaptive index, and leaves out the entries of superseded rows.

use std::ops::{ControlFlow, Range};

use pleach_access::Result;
use pleach_plan::physical::Direction;
use pleach_tree::{Cursor, Tree};
use pleach_value::key::AFTER_PREFIX;

use super::Key;
use super::entries::EntryShape;
use super::runs::{Runs, merge};
use super::scratch::ScratchTree;

pub(super) struct Walk<'a> {
    shape: EntryShape,
    runs: &'a Runs,
    stored: Option<(Cursor, u8)>,
    /// On the runs, and on the merged tree. Each is opened when it is first needed.
    on_runs: [Vec<Cursor>; 2],
    recent: Option<Cursor>,
    superseded: Option<Cursor>,
    /// How many entries it has left out.
    pub passed_over: u64,
}

/// The start of some ranges, in one direction.
pub(super) struct Leading {
    pub ranges: Vec<Range<Key>>,
    /// The last part of its last entry.
    pub bound: Vec<u8>,
}

/// One partition, with its own bounds for some range.
struct Source<'c> {
    cursor: &'c mut Cursor,
    prefix: Option<u8>,
    is_base: bool,
}

impl Source<'_> {
    fn bounds(&self, range: &Range<Key>) -> [Key; 2] {
        [&range.start, &range.end].map(|bound| {
            let mut key = Key::from_slice(self.prefix.as_slice());
            key.extend_from_slice(bound);
            key
        })
    }
}

impl<'a> Walk<'a> {
    /// `changes` are the recent partition and the superseded rows.
    pub fn new(
        shape: EntryShape,
        stored: Option<(Tree, u8)>,
        runs: &'a Runs,
        changes: Option<(&ScratchTree, &ScratchTree)>,
    ) -> Result<Walk<'a>> {
        Ok(Walk {
            shape,
            runs,
            stored: stored.map(|(tree, prefix)| (tree.unobserved_cursor(), prefix)),
            on_runs: Default::default(),
            recent: changes.map(|it| it.0.cursor()).transpose()?,
            superseded: changes.map(|it| it.1.cursor()).transpose()?,
            passed_over: 0,
        })
    }

    /// The partitions that may have entries in `range`, and the superseded rows.
    fn sources(
        &mut self,
        range: &Range<Key>,
    ) -> Result<(impl Iterator<Item = Source<'_>>, Option<&mut Cursor>)> {
        let (trees, is_merged) = self.runs.trees_for(range);
        let on_runs = &mut self.on_runs[usize::from(is_merged)];
        if on_runs.is_empty() {
            *on_runs = trees.iter().map(ScratchTree::cursor).collect::<Result<_>>()?;
        }
        let stored = self.stored.iter_mut().map(|(cursor, prefix)| (cursor, Some(*prefix), true));
        let runs = on_runs.iter_mut().map(|cursor| (cursor, None, true));
        let all =
            stored.chain(runs).chain(self.recent.iter_mut().map(|cursor| (cursor, None, false)));
        let sources = all.map(|(cursor, prefix, is_base)| Source { cursor, prefix, is_base });
        Ok((sources, self.superseded.as_mut()))
    }

    /// How many entries `ranges` have, with those that would be left out. None if they are more than `most`.
    pub fn count(&mut self, ranges: &[Range<Key>], most: usize) -> Result<Option<usize>> {
        let mut count = 0;
        for range in ranges {
            for source in self.sources(range)?.0 {
                let [low, high] = source.bounds(range);
                count +=
                    source.cursor.tree().map_or(Ok(0), |it| it.count(&low, Some(&high)))? as usize;
                if count > most {
                    return Ok(None);
                }
            }
        }
        Ok(Some(count))
    }

    /// Visits up to `most` entries of `range` in each partition, with the keys of their rows, until `visit`
    /// breaks. Says whether those were all.
    fn visit(
        &mut self,
        range: &Range<Key>,
        (most, direction): (usize, Direction),
        mut visit: impl FnMut(&[u8], Key) -> Result<ControlFlow<()>>,
    ) -> Result<bool> {
        let (shape, is_forward) = (self.shape, direction == Direction::Forward);
        let (mut is_whole, mut passed_over) = (true, 0);
        let (sources, mut superseded) = self.sources(range)?;
        for source in sources {
            let ([low, high], mut left) = (source.bounds(range), most);
            let Source { cursor, prefix, is_base } = source;
            let mut has_more =
                if is_forward { cursor.seek(&low)? } else { cursor.seek_before(&high)? };
            while has_more
                && let key = cursor.key()
                && if is_forward { key < &high[..] } else { key >= &low[..] }
            {
                if left == 0 {
                    is_whole = false;
                    break;
                }
                let entry = key.get(prefix.as_slice().len()..).unwrap_or_default();
                let row = shape.row_of(entry)?;
                if is_base && superseded.as_mut().map_or(Ok(false), |it| it.find(&row))? {
                    passed_over += 1;
                } else {
                    left -= 1;
                    if visit(entry, row)?.is_break() {
                        return Ok(false);
                    }
                }
                has_more = if is_forward { cursor.next()? } else { cursor.previous()? };
            }
        }
        self.passed_over += passed_over;
        Ok(is_whole)
    }

    /// The keys of the rows with entries in `ranges`, in order, unless they are more than `most`.
    pub fn rows(&mut self, ranges: &[Range<Key>], most: usize) -> Result<Option<Vec<Key>>> {
        let mut rows = Vec::new();
        for range in ranges {
            let is_whole = self.visit(range, (usize::MAX, Direction::Forward), |_, row| {
                rows.push(row);
                Ok(if rows.len() > most {
                    ControlFlow::Break(())
                } else {
                    ControlFlow::Continue(())
                })
            })?;
            if !is_whole {
                return Ok(None);
            }
        }
        rows.sort_unstable();
        rows.dedup();
        Ok(Some(rows))
    }

    /// The part of `ranges` that has their first `count` entries in that direction, and all that tie with
    /// the last of those. None if they have fewer.
    pub fn leading(
        &mut self,
        ranges: &[Range<Key>],
        (count, direction): (usize, Direction),
    ) -> Result<Option<Leading>> {
        let (shape, is_forward) = (self.shape, direction == Direction::Forward);
        let (mut leading, mut left) = (Vec::new(), count.max(1));
        for place in 0..ranges.len() {
            let range = &ranges[if is_forward { place } else { ranges.len() - 1 - place }];
            let mut keys = Vec::new();
            self.visit(range, (left, direction), |entry, _| {
                keys.push(Key::from_slice(shape.parts_of(entry)?));
                Ok(ControlFlow::Continue(()))
            })?;
            if keys.len() < left {
                left -= keys.len();
                leading.push(range.clone());
                continue;
            }
            let nth = if is_forward { left - 1 } else { keys.len() - left };
            let mut last = keys.select_nth_unstable(nth).1.clone();
            let bound = shape.last_of(&last)?.to_vec();
            leading.push(match direction {
                Direction::Forward => {
                    last.push(AFTER_PREFIX);
                    range.start.clone()..last.min(range.end.clone())
                }
                Direction::Backward => last.max(range.start.clone())..range.end.clone(),
            });
            return Ok(Some(Leading { ranges: leading, bound }));
        }
        Ok(None)
    }

    /// The entry of a superseded row, which is empty if the row is gone.
    pub fn recent_entry(&mut self, row: &[u8]) -> Result<Option<Key>> {
        let Some(superseded) = &mut self.superseded else { return Ok(None) };
        Ok(if superseded.find(row)? { Some(Key::from_slice(superseded.value()?)) } else { None })
    }

    /// Whether a partition has the entry, superseded or not.
    pub fn has(&mut self, entry: &Key) -> Result<bool> {
        let mut range = entry.clone()..entry.clone();
        range.end.push(0);
        Ok(!self.visit(&range, (0, Direction::Forward), |_, _| Ok(ControlFlow::Continue(())))?)
    }

    /// Visits all entries in order, but those of the rows that are `left_out`, which ascend.
    pub fn all(
        mut self,
        left_out: &[Key],
        mut visit: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let (shape, everything) = (self.shape, Key::new()..Key::from_slice(&[AFTER_PREFIX]));
        let (sources, mut superseded) = self.sources(&everything)?;
        let taken = sources.map(|it| ((std::mem::take(it.cursor), it.prefix), it.is_base));
        let (mut cursors, is_base): (Vec<_>, Vec<_>) = taken.unzip();
        merge(&mut cursors, |entry, place| {
            if superseded.is_some() || !left_out.is_empty() {
                let row = shape.row_of(entry)?;
                if left_out.binary_search(&row).is_ok()
                    || is_base[place]
                        && superseded.as_mut().map_or(Ok(false), |it| it.find(&row))?
                {
                    return Ok(());
                }
            }
            visit(entry)
        })
    }
}
