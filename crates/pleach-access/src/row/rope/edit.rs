//! Replaces a range of a long value's bytes by any number of others.
//!
//! The range is widened to whole pieces, whose new contents are stored as a segment or two. Those then take
//! the place of the old pieces in the directories, along the paths to the two ends of the range.

use std::ops::Range;

use pleach_transaction::Transaction;
use pleach_tree::{PIECE_BYTES, SeparateValue, Tree};
use pleach_value::{Malformed, append};

use super::{Child, LEAST_PIECE_BYTES, MOST_CHILDREN, Rope, loader};
use crate::Result;

struct Editor<'a> {
    /// The table's tree as it was before the edit.
    tree: &'a Tree,
    transaction: &'a mut Transaction,
    /// The runs of pieces and the directories that are no longer part of the value.
    released: Vec<SeparateValue>,
}

impl Rope {
    /// Puts `bytes` in the place of `range`, and gives the new value, which must not be empty. `tree` is the
    /// present version of the table's tree.
    pub fn splice(
        self,
        (tree, transaction): (&Tree, &mut Transaction),
        range: Range<u32>,
        bytes: &[u8],
    ) -> Result<Rope> {
        let start = self.piece_at(tree, range.start.min(self.len() - 1))?.start;
        let mut end = self.piece_at(tree, range.end.saturating_sub(1).max(start))?.end;
        let kept = (range.start - start + end - range.end) as usize;
        if kept + bytes.len() < LEAST_PIECE_BYTES && end < self.len() {
            end = self.piece_at(tree, end)?.end;
        }
        let mut contents = Vec::new();
        self.read(tree, start..range.start, &mut contents)?;
        append(&mut contents, bytes)?;
        self.read(tree, range.end..end, &mut contents)?;

        let mut editor = Editor { tree, transaction, released: Vec::new() };
        let segments = editor.store(&contents, end == self.len())?;
        let (mut height, top) = match self.height.checked_sub(1) {
            Some(below) => (below, editor.open(self.root)?),
            None => (0, vec![self.root]),
        };
        let mut top = editor.replace(top, height, start..end, &segments)?;
        while top.len() > 1 {
            (top, height) = (editor.pack(&top)?, height + 1);
        }
        editor.transaction.remove_separate(tree.id(), &mut editor.released)?;
        Ok(Rope { root: top.pop().ok_or(Malformed::Row)?, height })
    }
}

impl Editor<'_> {
    /// A short last piece takes bytes from the one before it, unless it ends the value.
    fn store(&mut self, contents: &[u8], ends_value: bool) -> Result<Vec<Child>> {
        let rest = contents.len() % PIECE_BYTES;
        let is_short = (1..LEAST_PIECE_BYTES).contains(&rest) && contents.len() > rest;
        let moved = if is_short && !ends_value { (PIECE_BYTES + rest) / 2 } else { 0 };
        let parts = <[&[u8]; 2]>::from(contents.split_at(contents.len() - moved));
        let store =
            |part| Ok(Child::segment(self.transaction.store_separate(self.tree.id(), part)?));
        parts.into_iter().filter(|part| !part.is_empty()).map(store).collect()
    }

    /// Puts `segments` in the place of the whole pieces in `range`. `siblings` have that height, and so have
    /// those that it gives for them.
    fn replace(
        &mut self,
        mut siblings: Vec<Child>,
        height: u8,
        range: Range<u32>,
        segments: &[Child],
    ) -> Result<Vec<Child>> {
        let (mut first, from) = locate(&siblings, range.start)?;
        let (mut last, last_byte) = locate(&siblings, range.end - 1)?;
        for &root in siblings.iter().take(last).skip(first + 1) {
            Rope { root, height }.list(self.tree, &mut self.released)?;
        }
        let mut ends = vec![siblings[first]];
        ends.extend((first < last).then_some(siblings[last]));
        // The range among the two ends alone.
        let range = from..last_byte + 1 + if first < last { ends[0].bytes } else { 0 };
        let new = match height.checked_sub(1) {
            None => self.cut(&ends, range, segments)?,
            Some(below) => {
                let children =
                    ends.into_iter().map(|it| self.open(it)).collect::<Result<Vec<_>>>()?;
                let mut children = self.replace(children.concat(), below, range, segments)?;
                if children.len() < MOST_CHILDREN / 2 && last + 1 < siblings.len() {
                    last += 1;
                    children.extend(self.open(siblings[last])?);
                } else if children.len() < MOST_CHILDREN / 2 && first > 0 {
                    first -= 1;
                    children.splice(..0, self.open(siblings[first])?);
                }
                self.pack(&children)?
            }
        };
        siblings.splice(first..=last, new);
        Ok(siblings)
    }

    /// What is left of one or two segments before and after `range`, with `segments` between.
    fn cut(&mut self, ends: &[Child], range: Range<u32>, segments: &[Child]) -> Result<Vec<Child>> {
        let (mut before, mut after, mut start) = (Vec::new(), Vec::new(), 0);
        for &Child { stored, .. } in ends {
            let (from, to) =
                (range.start.saturating_sub(start), stored.length.min(range.end - start));
            let run = |bytes: Range<u32>| {
                let first = stored.first.checked_add(bytes.start / PIECE_BYTES as u32);
                first
                    .map(|first| SeparateValue { first, length: bytes.end - bytes.start, ..stored })
                    .ok_or(Malformed::Row)
            };
            before.extend((from > 0).then_some(Child::segment(run(0..from)?)));
            self.released.push(run(from..to)?);
            after.extend((to < stored.length).then_some(Child::segment(run(to..stored.length)?)));
            start += stored.length;
        }
        Ok([&before, segments, &after].concat())
    }

    /// The children of a directory, which is released.
    fn open(&mut self, directory: Child) -> Result<Vec<Child>> {
        self.released.push(directory.stored);
        directory.children(&mut loader(self.tree))
    }

    /// Stores as few directories as can list `children`, about equally full.
    fn pack(&mut self, children: &[Child]) -> Result<Vec<Child>> {
        let each = children.len().div_ceil(children.len().div_ceil(MOST_CHILDREN).max(1));
        let directory = |children: &[Child]| {
            let entries =
                children.iter().flat_map(|it| it.place().into_iter().chain(it.bytes.to_le_bytes()));
            let stored =
                self.transaction.store_separate(self.tree.id(), &entries.collect::<Vec<_>>())?;
            Ok(Child { stored, bytes: children.iter().map(|it| it.bytes).sum() })
        };
        children.chunks(each.max(1)).map(directory).collect()
    }
}

/// The place of the child that has the byte at `offset`, and the offset within that child.
fn locate(children: &[Child], mut offset: u32) -> Result<(usize, u32)> {
    for (place, child) in children.iter().enumerate() {
        match offset.checked_sub(child.bytes) {
            Some(rest) => offset = rest,
            None => return Ok((place, offset)),
        }
    }
    Err(Malformed::Row.into())
}
