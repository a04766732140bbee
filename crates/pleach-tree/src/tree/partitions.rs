//! The two small partitions in which a large index keeps changes that have yet to reach its main one.
//!
//! The tree's entries are those of the main partition, less those that are `removed`, and with those
//! that are `added`. Two invariants make every count the sum of three:
//!
//! - Each removed key is in the main partition.
//! - An added key is in the main partition only if it is removed too.
//!
//! Writers keep them without reading the main partition, because the tree's owner has promised to
//! put only keys that are absent and to delete only keys that are there. If damage breaks them,
//! counts are off, an added entry hides its namesake, and the next merge restores them.

use pleach_storage::Result;
use pleach_storage::codec::{Decoder, put_varint};

use super::Tree;
use crate::node::{Leaf, NodeKind, NodeLoader, Root};
use crate::shape::Shape;

#[derive(Clone)]
pub struct Partitions {
    /// None of its values is long.
    pub added: Root,
    /// Its values are empty.
    pub removed: Root,
    /// The rank in the main partition at which the next merge begins. It is only advice.
    pub swept: u64,
}

impl Default for Partitions {
    fn default() -> Self {
        Self { added: Root::empty(), removed: Root::empty(), swept: 0 }
    }
}

impl Partitions {
    /// The entries of both.
    #[inline]
    pub fn changes(&self) -> u64 {
        self.added.top.entries + self.removed.top.entries
    }

    /// How many changes are to keys below `key`: those added, and those removed.
    pub fn ranks(&self, loader: &NodeLoader, key: &[u8]) -> Result<(u64, u64)> {
        let rank = |root: &Root| if root.top.entries > 0 { root.rank(loader, key) } else { Ok(0) };
        Ok((rank(&self.added)?, rank(&self.removed)?))
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        self.added.encode(out);
        self.removed.encode(out);
        put_varint(out, self.swept);
    }

    pub(super) fn decode(fields: &mut Decoder<'_>) -> Option<Self> {
        let mut root =
            || Root::decode(fields).filter(|it| it.top.child.kind() != NodeKind::COLUMN_LEAF);
        Some(Self { added: root()?, removed: root()?, swept: fields.varint()? })
    }
}

impl Tree {
    /// Its small partitions, if they hold any change.
    #[inline]
    pub fn pending(&self) -> Option<&Partitions> {
        self.0.partitions.as_deref().filter(|it| it.changes() > 0)
    }

    /// How many changes its small partitions hold.
    pub fn pending_changes(&self) -> u64 {
        self.pending().map_or(0, Partitions::changes)
    }

    /// How many entries its main partition has. Those are what adaptation counts ranks in.
    #[inline]
    pub fn main_len(&self) -> u64 {
        self.0.main.top.entries
    }

    /// The shape of its main partition.
    pub fn main_shape(&self) -> Shape {
        Shape { entries: self.main_len(), ..self.shape() }
    }

    /// The leaf and the slot of the entry that has `key`, in whichever partition. It is not recorded.
    pub fn entry_of(&self, key: &[u8]) -> Result<Option<(Leaf, usize)>> {
        let find = |root: &Root| root.get(&self.0.loader, key, |leaf, slot| (leaf.clone(), slot));
        if let Some(Partitions { added, removed, .. }) = self.pending() {
            let found = find(added)?;
            if found.is_some() || find(removed)?.is_some() {
                return Ok(found);
            }
        }
        find(&self.0.main)
    }
}
