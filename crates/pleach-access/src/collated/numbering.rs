//! Gives labels to all the keys of a new tree, without searching it.

use pleach_value::key::Comparator;

use super::label::Label;
use super::{CollatedKeys, CollatedPart, split_column};
use crate::Result;

/// Takes plain keys in the order of [`CollatedKeys::comparator`].
pub struct Numbering(Vec<NumberedPart>);

struct NumberedPart {
    part: CollatedPart,
    comparator: Comparator,
    /// The column as the last plain key had it, and the place of its label among its siblings.
    last: Vec<u8>,
    place: i64,
}

impl Numbering {
    pub fn new(keys: &CollatedKeys) -> Numbering {
        let numbered = |&part: &CollatedPart| NumberedPart {
            part,
            comparator: Comparator::new([part.order]),
            last: Vec::new(),
            place: 0,
        };
        Numbering(keys.parts.iter().map(numbered).collect())
    }

    /// Makes `stored` the key with labels.
    pub fn label(&mut self, mut plain: &[u8], stored: &mut Vec<u8>) -> Result<()> {
        stored.clear();
        let mut has_same_start = true;
        for NumberedPart { part, comparator, last, place } in &mut self.0 {
            let column;
            (column, plain) = split_column(plain, part.order)?;
            if !has_same_start {
                *place = 0;
            } else if comparator.compare(column, last).is_ne() {
                (*place, has_same_start) = (*place + 1, false);
            }
            column.clone_into(last);
            match part.has_label_for(column) {
                true => Label::default().child(*place, part.order).encode(part.order, stored),
                false => stored.extend_from_slice(column),
            }
        }
        stored.extend_from_slice(plain);
        Ok(())
    }
}
