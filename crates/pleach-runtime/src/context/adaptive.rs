//! What the operators of a plan keep for the scans that adaptive indexes may narrow.

use std::sync::Arc;

use pleach_access::batch::Vector;
use pleach_catalog::Table;
use pleach_value::ValueRef;

use super::{ExecContext, TreeSlot};
use crate::index_definition::Definition;

/// A join with more keys is better served by a scan.
const MOST_JOIN_KEYS: usize = 4096;

/// An index that a scan would use, for `EXPLAIN`.
pub struct IndexMention {
    /// The address of the scan in its plan.
    pub scan: usize,
    pub table: Arc<Table>,
    pub tree: TreeSlot,
    pub definition: Arc<Definition>,
}

/// What a top-N sort asks of the scan that gives its first key, and what that scan has done.
#[derive(Default)]
pub struct LeadingEntries {
    /// The scan need only give so many rows, the first in the order of that key. At zero it gives all.
    pub wanted: usize,
    /// Present if it has left out rows: the encoded value of the key up to which it has given all.
    pub bound: Option<Vec<u8>>,
}

/// The keys of a hash join, which a scan has asked for. They go with the runtime filter of that slot.
pub(super) struct JoinKeys {
    slot: usize,
    integers: Option<Vec<i64>>,
}

impl ExecContext {
    pub fn ask_for_join_keys(&mut self, slot: usize) {
        self.join_keys.push(JoinKeys { slot, integers: None });
    }

    /// A join calls this whenever it publishes a runtime filter of `keys`.
    pub fn offer_join_keys(&mut self, slot: usize, keys: &Vector) {
        let Some(asked) = self.join_keys.iter_mut().find(|it| it.slot == slot) else { return };
        let integer = |key| if let ValueRef::Integer(key) = key { Some(key) } else { None };
        let present = keys.iter().filter(|key| !key.is_null()).map(integer);
        asked.integers = (keys.len() <= MOST_JOIN_KEYS).then(|| present.collect()).flatten();
        if let Some(integers) = &mut asked.integers {
            integers.sort_unstable();
            integers.dedup();
        }
    }

    /// The keys of that join in order, if it has a runtime filter and they are a few integers.
    pub fn join_keys(&self, slot: usize) -> Option<&[i64]> {
        self.runtime_filters[slot].as_ref()?;
        self.join_keys.iter().find(|it| it.slot == slot)?.integers.as_deref()
    }
}
