//! The entries of a batch of which some are in column leaves, as runs that have one source each.

use std::ops::Range;

use pleach_column::Positions;
use pleach_tree::{Leaf, Slice};

#[derive(Debug)]
pub(super) enum Segment {
    /// So many entries whose records the batch has.
    Records(usize),
    /// The entries at these positions of the group of a column leaf.
    Run(Leaf, Range<usize>),
    /// So many entries of such a group, whose positions are listed.
    Listed(Leaf, usize),
}

/// Where the values of one segment are.
pub(super) enum Source<'a> {
    /// At this place among the records of the batch.
    Records(Range<usize>),
    Columns(Slice<'a>, Positions<'a>),
}

#[derive(Debug, Default)]
pub(super) struct Segments {
    pub list: Vec<Segment>,
    /// Those of all the [`Segment::Listed`], in turn.
    pub positions: Vec<u16>,
    /// How many entries they all have.
    pub len: usize,
}

impl Segment {
    pub fn len(&self) -> usize {
        match self {
            Self::Records(count) | Self::Listed(_, count) => *count,
            Self::Run(_, positions) => positions.len(),
        }
    }
}

impl Segments {
    pub fn clear(&mut self) {
        self.list.clear();
        self.positions.clear();
        self.len = 0;
    }

    pub fn push(&mut self, segment: Segment) {
        self.len += segment.len();
        match (self.list.last_mut(), segment) {
            (_, segment) if segment.len() == 0 => {}
            (Some(Segment::Listed(last, count)), Segment::Listed(leaf, more)) if last.is(&leaf) => {
                *count += more;
            }
            (_, segment) => self.list.push(segment),
        }
    }

    /// Adds records, up to a batch of `len` entries.
    pub fn fill_to(&mut self, len: usize) {
        self.push(Segment::Records(len - self.len));
    }

    pub fn sources(&self) -> impl Iterator<Item = Source<'_>> {
        let (mut records, mut listed) = (0, 0);
        let next = |at: &mut usize, count: usize| std::mem::replace(at, *at + count)..*at;
        self.list.iter().filter_map(move |segment| {
            Some(match segment {
                Segment::Records(count) => Source::Records(next(&mut records, *count)),
                Segment::Run(leaf, run) => {
                    Source::Columns(leaf.slice()?, Positions::Run(run.clone()))
                }
                Segment::Listed(leaf, count) => {
                    let list = &self.positions[next(&mut listed, *count)];
                    Source::Columns(leaf.slice()?, Positions::List(list))
                }
            })
        })
    }

    /// Becomes the entries of `old` at `kept`, which ascend, and drops the other `records`.
    pub fn keep_of(&mut self, old: &mut Segments, mut kept: &[u32], records: &mut Vec<&[u8]>) {
        self.clear();
        let (mut start, mut listed, mut read, mut written) = (0, 0, 0, 0);
        for segment in old.list.drain(..) {
            let end = start + segment.len();
            let own;
            (own, kept) = kept.split_at(kept.partition_point(|&row| (row as usize) < end));
            let indexes = own.iter().map(|&row| row as usize - start);
            let segment = match segment {
                Segment::Records(count) => {
                    (written..)
                        .zip(indexes)
                        .for_each(|(to, from)| records[to] = records[read + from]);
                    (read, written) = (read + count, written + own.len());
                    Segment::Records(own.len())
                }
                Segment::Run(leaf, run) => {
                    self.positions.extend(indexes.map(|index| (run.start + index) as u16));
                    Segment::Listed(leaf, own.len())
                }
                Segment::Listed(leaf, count) => {
                    self.positions.extend(indexes.map(|index| old.positions[listed + index]));
                    listed += count;
                    Segment::Listed(leaf, own.len())
                }
            };
            self.push(segment);
            start = end;
        }
        records.truncate(written);
    }
}
