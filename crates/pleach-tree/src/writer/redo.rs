//! The open transaction's changes as the log will hold them: what was done, not to which nodes.

use pleach_storage::codec::{Decoder, put_bytes, put_varint};

use crate::change::Change;
use crate::spatial::{Space, TreeKind};
use crate::tree::TreeId;
use crate::version::{MAX_TREES, META_SLOTS};

/// A transaction with more than this to log commits by a checkpoint instead. By then it has changed
/// so many nodes that writing it twice would cost more than the checkpoint's syncs.
const MAX_REDO_BYTES: usize = 4 * 1024 * 1024;

const PUT: u8 = 1;
const DELETE: u8 = 2;
const RESET_TREE: u8 = 3;
const DROP_TREE: u8 = 4;
const SET_META: u8 = 5;
const RESET_SPATIAL_TREE: u8 = 6;

#[derive(Clone, Copy)]
pub(crate) enum Operation<'a> {
    Change(TreeId, Change<'a>),
    /// Creates or clears a tree.
    ResetTree(TreeId, TreeKind),
    DropTree(TreeId),
    SetMeta {
        slot: usize,
        value: i64,
    },
}

impl<'a> Operation<'a> {
    fn encode(&self, out: &mut Vec<u8>) {
        let (tag, subject) = match *self {
            Self::Change(id, Change::Put { .. }) => (PUT, id.index()),
            Self::Change(id, Change::Delete { .. }) => (DELETE, id.index()),
            Self::ResetTree(id, TreeKind::Ordered) => (RESET_TREE, id.index()),
            Self::ResetTree(id, TreeKind::Spatial(_)) => (RESET_SPATIAL_TREE, id.index()),
            Self::DropTree(id) => (DROP_TREE, id.index()),
            Self::SetMeta { slot, .. } => (SET_META, slot),
        };
        out.push(tag);
        put_varint(out, subject as u64);
        match self {
            Self::Change(_, change) => {
                put_bytes(out, change.key());
                change.value().iter().for_each(|value| put_bytes(out, value));
            }
            Self::SetMeta { value, .. } => out.extend_from_slice(&value.to_le_bytes()),
            Self::ResetTree(_, TreeKind::Spatial(space)) => out.push(space.to_byte()),
            Self::ResetTree(..) | Self::DropTree(_) => {}
        }
    }

    pub fn decode(fields: &mut Decoder<'a>) -> Option<Self> {
        let (tag, id) = (fields.u8()?, TreeId(fields.small_varint().filter(|&id| id < MAX_TREES)?));
        Some(match tag {
            PUT => Self::Change(id, Change::Put { key: fields.bytes()?, value: fields.bytes()? }),
            DELETE => Self::Change(id, Change::Delete { key: fields.bytes()? }),
            RESET_TREE => Self::ResetTree(id, TreeKind::Ordered),
            RESET_SPATIAL_TREE => {
                Self::ResetTree(id, TreeKind::Spatial(Space::from_byte(fields.u8()?)?))
            }
            DROP_TREE => Self::DropTree(id),
            SET_META if id.index() < META_SLOTS => {
                Self::SetMeta { slot: id.index(), value: fields.u64()?.cast_signed() }
            }
            _ => return None,
        })
    }
}

pub(super) struct Redo {
    bytes: Vec<u8>,
    /// Whether `bytes` hold all that the transaction has done.
    is_complete: bool,
    /// Whether the store has a log at all.
    is_wanted: bool,
}

impl Redo {
    pub fn new(is_wanted: bool) -> Self {
        Self { bytes: Vec::new(), is_complete: is_wanted, is_wanted }
    }

    #[inline]
    pub fn record(&mut self, operation: Operation<'_>) {
        if self.is_complete {
            let value =
                if let Operation::Change(_, change) = operation { change.value() } else { None };
            if self.bytes.len() + value.map_or(0, <[u8]>::len) > MAX_REDO_BYTES {
                return self.abandon();
            }
            operation.encode(&mut self.bytes);
        }
    }

    /// Stops recording for the rest of the transaction.
    pub fn abandon(&mut self) {
        (self.bytes, self.is_complete) = (Vec::new(), false);
    }

    /// The log record, unless recording has stopped.
    pub fn payload(&self) -> Option<&[u8]> {
        self.is_complete.then_some(&self.bytes)
    }

    #[inline]
    pub fn position(&self) -> usize {
        self.bytes.len()
    }

    pub fn truncate(&mut self, position: usize) {
        self.bytes.truncate(position);
    }

    pub fn reset(&mut self) {
        self.bytes.clear();
        self.is_complete = self.is_wanted;
    }
}
