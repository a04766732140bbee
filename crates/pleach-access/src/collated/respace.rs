//! Shortens the labels of an index, where insertions have closed in on one place from both sides.
//!
//! Labels form a trie. As in a scapegoat tree, a label that is too deep has an ancestor with few entries
//! for the levels beneath it. The nearest such ancestor gets all its descendants as children. Each entry is
//! thus rewritten at most about once for each level, and the levels grow as the logarithm of the entries.

use pleach_transaction::Transaction;
use pleach_tree::{Tree, TreeId};

use super::label::Label;
use super::{CollatedKeys, CollatedPart, split_column};
use crate::Result;

/// A label may have this many more integers than the size of its index has bits.
const SPARE_DEPTH: u32 = 8;

impl CollatedKeys {
    /// Relabels the entries around `key`, which has just been written, if it has a label that is too long.
    /// The tree must be an index, since other trees refer to the keys of a table.
    pub fn respace(&self, transaction: &mut Transaction, key: &[u8]) -> Result<()> {
        let mut rest = key;
        for &part in &self.parts {
            let (leading, column) =
                (&key[..key.len() - rest.len()], split_column(rest, part.order)?.0);
            rest = &rest[column.len()..];
            if part.has_label_for(column)
                && column.len() > SPARE_DEPTH as usize
                && let Some(label) = Label::decode(column, part.order)
                && let tree = transaction.tree(TreeId(self.tree.id))?
                && label.depth() > (tree.len().max(1).ilog2() + SPARE_DEPTH) as usize
            {
                let ancestor = scapegoat(&tree, part, leading, &label)?;
                return flatten(transaction, &tree, part, leading, &ancestor);
            }
        }
        Ok(())
    }
}

/// The nearest ancestor of `label` that has less than half the entries of a binary tree of its height.
fn scapegoat(tree: &Tree, part: CollatedPart, leading: &[u8], label: &Label) -> Result<Label> {
    for depth in (1..label.depth()).rev() {
        let keys = label.ancestor(depth).descendants(leading, part.order);
        let entries = tree.count(&keys.start, Some(&keys.end))?;
        if entries.max(1).ilog2() as usize + 1 < label.depth() - depth {
            return Ok(label.ancestor(depth));
        }
    }
    Ok(Label::default())
}

/// Gives each label that starts with `ancestor` the place of one of its children. `tree` is the index as it
/// was before.
fn flatten(
    transaction: &mut Transaction,
    tree: &Tree,
    part: CollatedPart,
    leading: &[u8],
    ancestor: &Label,
) -> Result<()> {
    let (keys, mut cursor) = (ancestor.descendants(leading, part.order), tree.unobserved_cursor());
    // A new key may equal an old one, so all the old ones go first.
    let mut more = cursor.seek_prefix(&keys.start)?;
    while more {
        transaction.delete(tree.id(), cursor.key())?;
        more = cursor.next()? && cursor.key().starts_with(&keys.start);
    }
    let (mut last, mut place) = (Vec::new(), 0);
    let mut more = cursor.seek_prefix(&keys.start)?;
    while more {
        let (old, value) = cursor.entry()?;
        let (column, rest) = split_column(&old[leading.len()..], part.order)?;
        place += i64::from(column != last);
        column.clone_into(&mut last);
        let mut new = leading.to_vec();
        ancestor.child(place, part.order).encode(part.order, &mut new);
        new.extend_from_slice(rest);
        transaction.put(tree.id(), &new, value)?;
        more = cursor.next()? && cursor.key().starts_with(&keys.start);
    }
    Ok(())
}
