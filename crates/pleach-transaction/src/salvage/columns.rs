//! Puts the values of a column leaf together from the chunks that are left.

use pleach_tree::node::{Leaf, ValueList};

use super::{Condition, SalvagedTree};

impl SalvagedTree<'_> {
    /// The values of `leaf`, if it is a column leaf and has not lost all its chunks. A column that is
    /// lost or unreadable is left out, which counts as harm.
    pub(super) fn rebuild(&self, leaf: &Leaf) -> Option<(ValueList, Condition)> {
        let (slice, codec) = (leaf.slice()?, self.codec?);
        let positions = slice.positions(0..leaf.len());
        let decode = |chunks: &[Option<&[u8]>]| {
            let mut values = ValueList::default();
            codec.decode(chunks, positions.clone(), &mut values)?;
            Some(values).filter(|it| it.ends.len() == leaf.len())
        };
        let chunk = |column| {
            let key = slice.name.chunk_key(column);
            let (leaf, condition) = self.chunks.leaf_for(self.damaged, &key)?;
            let bytes = leaf.payload(leaf.search(&key).ok()?).inline_bytes();
            let is_usable = condition == Condition::Whole || decode(&[Some(bytes)]).is_some();
            is_usable.then(|| (bytes.to_vec(), condition))
        };
        let chunks: Vec<_> = (0..slice.columns.into()).map(chunk).collect();
        if !chunks.is_empty() && chunks.iter().all(Option::is_none) {
            return None;
        }
        let worst = chunks.iter().map(|it| it.as_ref().map_or(Condition::Harmed, |it| it.1)).max();
        let bytes: Vec<_> = chunks.iter().map(|it| Some(&it.as_ref()?.0[..])).collect();
        Some((decode(&bytes)?, worst.unwrap_or(Condition::Whole)))
    }
}
