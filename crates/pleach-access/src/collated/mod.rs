//! The keys of trees that are ordered by a collation of the application's.
//!
//! A tree compares bytes. Under a sort key, those are the sort key's. Under a callback, each text is
//! stored as a *label* (`label`), which is chosen to lie between the labels of its neighbours. Equal texts
//! with the same leading columns share their label, and the entry's value has the text itself. So the tree
//! is its own dictionary: a binary search with the callback finds a text's label (`search`), and nothing
//! that merely moves or replays entries needs the callback.
//!
//! A *plain* key is one that [`key::encode`] has written, with texts and not yet with labels.

mod label;
mod numbering;
mod respace;
mod search;
mod sort;

use pleach_catalog::{Index, KeyForm, Table, TreeRef};
use pleach_tree::Tree;
use pleach_value::key::{self, Comparator, KeyOrder};

pub use numbering::Numbering;
pub(crate) use search::CollatedPart;
pub use sort::sort_by_any_order;

use crate::{Cause, Error, Result};
use label::Label;
use search::Place;

/// The declared parts of a tree's keys, of which one at least has a collation of the application's.
#[derive(Clone)]
pub struct CollatedKeys {
    pub tree: TreeRef,
    parts: Vec<CollatedPart>,
    /// The name of the index or table.
    owner: String,
}

impl CollatedKeys {
    /// For the tree of `index`, or else the table's own. Gives `None` if all its collations are built in.
    pub fn of(table: &Table, index: Option<&Index>) -> Option<Box<CollatedKeys>> {
        let is_own = |order: KeyOrder| !order.collation.is_built_in();
        let (tree, owner, parts) = match index {
            Some(index) if index.collated_orders().any(is_own) => {
                let parts = index
                    .collated_orders()
                    .zip(0..)
                    .map(|(order, field)| CollatedPart { order, field });
                let has_values = index.method.capabilities().key_form == KeyForm::Values;
                (index.tree, &index.name, parts.filter(|_| has_values).collect())
            }
            None if table.key_parts().iter().any(|part| is_own(part.1)) => {
                let part = |&(position, order)| {
                    Some(CollatedPart { order, field: table[position].field? })
                };
                (table.tree, &table.name, table.key_parts().iter().filter_map(part).collect())
            }
            _ => return None,
        };
        Some(Box::new(CollatedKeys { tree, parts, owner: owner.clone() }))
    }

    /// Whether stored keys differ from plain ones.
    pub fn has_labels(&self) -> bool {
        self.parts.iter().any(|part| part.order.collation.is_callback())
    }

    /// The order of plain keys.
    pub fn comparator(&self) -> Comparator {
        Comparator::new(self.parts.iter().map(|part| part.order))
    }

    /// Makes a plain key, or its leading columns, what `tree` has for it. If it has no equal of one of the
    /// texts, `key` stays as it is and the result is false.
    pub fn locate(&self, tree: &Tree, key: &mut Vec<u8>) -> Result<bool> {
        self.translate(tree, key, |_, _, _| Ok(None))
    }

    /// As [`CollatedKeys::locate`], for the whole key of an entry that must be there.
    pub fn locate_entry(&self, tree: &Tree, key: &mut Vec<u8>) -> Result<()> {
        let is_found = self.locate(tree, key)? && tree.unobserved_cursor().find(key)?;
        if is_found { Ok(()) } else { Err(self.out_of_order()) }
    }

    /// Makes a plain key what `tree` will have for it. It must be written before any other key is added.
    pub fn place(&self, tree: &Tree, key: &mut Vec<u8>) -> Result<()> {
        let new_label = |order: KeyOrder, before: Option<Vec<u8>>, after: Option<Vec<u8>>| {
            let decode = |column: Option<Vec<u8>>| {
                column
                    .map(|it| Label::decode(&it, order).ok_or_else(|| self.out_of_order()))
                    .transpose()
            };
            let (low, high) = if order.descending { (after, before) } else { (before, after) };
            let label = decode(low)?.unwrap_or_default().towards(decode(high)?.as_ref());
            label.map(Some).ok_or_else(|| self.out_of_order())
        };
        self.translate(tree, key, new_label).map(drop)
    }

    /// `new_label` is given the neighbours of a text that has no label, and may end the work.
    fn translate(
        &self,
        tree: &Tree,
        key: &mut Vec<u8>,
        new_label: impl Fn(KeyOrder, Option<Vec<u8>>, Option<Vec<u8>>) -> Result<Option<Label>>,
    ) -> Result<bool> {
        let (mut stored, mut rest) = (Vec::with_capacity(key.len()), &key[..]);
        for part in &self.parts {
            if rest.is_empty() {
                break;
            }
            let column;
            (column, rest) = split_column(rest, part.order)?;
            if !part.has_label_for(column) {
                stored.extend_from_slice(column);
                continue;
            }
            match part.find(tree, &stored, column)? {
                Place::At(label) => stored.extend(label),
                Place::Between(before, after) => match new_label(part.order, before, after)? {
                    Some(label) => label.encode(part.order, &mut stored),
                    None => return Ok(false),
                },
            }
        }
        stored.extend_from_slice(rest);
        *key = stored;
        Ok(true)
    }

    #[cold]
    fn out_of_order(&self) -> Error {
        let name = &self.owner;
        let problem = format!(
            "{name} is not in the order that its collation has now; REINDEX {name} mends it"
        );
        Cause::Inconsistent(problem).into()
    }
}

/// The first column of `key`, and the bytes after it.
fn split_column(key: &[u8], order: KeyOrder) -> Result<(&[u8], &[u8])> {
    Ok(key.split_at(key.len() - key::skip(key, order)?.len()))
}
