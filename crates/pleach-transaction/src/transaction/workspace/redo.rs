//! The open transaction's logical redo records: which keys were changed, and not which nodes.

use pleach_storage::codec::{Decoder, put_bytes, put_varint};
use pleach_storage::{Error, Features, File, Result};
use pleach_tree::TreeId;
use pleach_tree::geometry::{Space, TreeKind};
use pleach_tree::node::{PIECE_BYTES, Pieced, SeparateValue};
use pleach_tree::tree::{Change, MAX_TREES, META_SLOTS};

use crate::transaction::isolation::WriteSet;

/// A transaction with more than this to log commits by a checkpoint instead. By then it has changed
/// so many nodes that writing it twice would cost more than the checkpoint's syncs.
const MAX_REDO_BYTES: usize = 4 * 1024 * 1024;

/// A record that is kept whole leaves memory in chunks of this size.
const SPILL_BYTES: usize = 1024 * 1024;

const TEMPORARY: &str = "a temporary file";

const PUT: u8 = 1;
const DELETE: u8 = 2;
const RESET_TREE: u8 = 3;
const DROP_TREE: u8 = 4;
const SET_META: u8 = 5;
const RESET_SPATIAL_TREE: u8 = 6;
const REQUIRE: u8 = 7;
const PUT_PIECES: u8 = 8;
const REMOVE_SEPARATE: u8 = 9;

/// Consecutive pieces of a separate value.
#[derive(Clone, Copy)]
pub(crate) struct PieceRun<'a> {
    pub name: [u8; 16],
    /// The number of the first.
    pub first: u32,
    pub bytes: &'a [u8],
}

impl PieceRun<'_> {
    /// The value, as far as the end of the run.
    pub fn value(&self) -> SeparateValue {
        let length = self.first as usize * PIECE_BYTES + self.bytes.len();
        SeparateValue { name: self.name, first: 0, length: length as u32 }
    }

    /// The key and the bytes of each piece.
    pub fn pieces(&self) -> impl Iterator<Item = ([u8; 20], &[u8])> {
        (self.first.into()..)
            .map(|number| self.value().key(number))
            .zip(self.bytes.chunks(PIECE_BYTES))
    }
}

#[derive(Clone, Copy)]
pub(crate) enum RedoOperation<'a> {
    Change(TreeId, Change<'a>),
    /// Creates or clears a tree.
    ResetTree(TreeId, TreeKind),
    DropTree(TreeId),
    SetMeta {
        slot: usize,
        value: i64,
    },
    /// Only a merge meets this, since the commit that sets a flag is not logged.
    Require(Features),
    PutPieces(TreeId, PieceRun<'a>),
    RemoveSeparate(TreeId, SeparateValue),
}

impl<'a> RedoOperation<'a> {
    /// The tree whose entries it changes.
    #[inline]
    fn tree(&self) -> Option<TreeId> {
        match *self {
            Self::Change(id, _) | Self::ResetTree(id, _) | Self::DropTree(id) => Some(id),
            Self::SetMeta { .. }
            | Self::Require(_)
            | Self::PutPieces(..)
            | Self::RemoveSeparate(..) => None,
        }
    }

    fn encode(&self, out: &mut Vec<u8>) {
        let (tag, subject) = match *self {
            Self::Change(id, Change::Put { .. }) => (PUT, id.index()),
            Self::Change(id, Change::Delete { .. }) => (DELETE, id.index()),
            Self::ResetTree(id, TreeKind::Ordered) => (RESET_TREE, id.index()),
            Self::ResetTree(id, TreeKind::Spatial(_)) => (RESET_SPATIAL_TREE, id.index()),
            Self::DropTree(id) => (DROP_TREE, id.index()),
            Self::SetMeta { slot, .. } => (SET_META, slot),
            Self::Require(_) => (REQUIRE, 0),
            Self::PutPieces(id, _) => (PUT_PIECES, id.index()),
            Self::RemoveSeparate(id, _) => (REMOVE_SEPARATE, id.index()),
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
            Self::Require(features) => put_varint(out, features.bits()),
            Self::PutPieces(_, run) => {
                put_bytes(out, &run.name);
                put_varint(out, run.first.into());
                put_bytes(out, run.bytes);
            }
            Self::RemoveSeparate(_, value) => {
                let key = value.key(0);
                put_bytes(out, if value.first == 0 { &value.name } else { &key });
                put_varint(out, value.length.into());
            }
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
            REQUIRE => Self::Require(Features::from_bits(fields.varint()?)?),
            PUT_PIECES => {
                let (name, first) = (fields.bytes()?.try_into().ok()?, fields.small_varint()?);
                let bytes = fields.bytes()?;
                u32::try_from(u64::from(first) * PIECE_BYTES as u64 + bytes.len() as u64).ok()?;
                Self::PutPieces(id, PieceRun { name, first, bytes })
            }
            REMOVE_SEPARATE => {
                let ((&name, first), length) =
                    (fields.bytes()?.split_first_chunk()?, fields.small_varint()?);
                let first =
                    if first.is_empty() { 0 } else { u32::from_be_bytes(first.try_into().ok()?) };
                Self::RemoveSeparate(id, SeparateValue { name, first, length })
            }
            _ => return None,
        })
    }
}

/// What the record is kept for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum RedoPurpose {
    /// The store has no log.
    Nothing,
    Log,
    /// To be performed on other trees. It is never given up, and overflows to a temporary file.
    Merge,
}

/// The start of a long record, as chunks of whole operations.
struct SpilledRedo {
    file: Box<dyn File>,
    ends: Vec<usize>,
}

pub(crate) struct RedoBuffer {
    purpose: RedoPurpose,
    spilled: Option<SpilledRedo>,
    /// How much of the record is in that file.
    spilled_bytes: usize,
    bytes: Vec<u8>,
    /// Whether the record holds all that the transaction has done.
    is_complete: bool,
    /// The trees that the transaction has written, which stand for the keys if the record is
    /// incomplete.
    trees: Vec<TreeId>,
}

impl RedoBuffer {
    pub fn new(purpose: RedoPurpose) -> Self {
        let (is_complete, bytes, trees) = (purpose != RedoPurpose::Nothing, Vec::new(), Vec::new());
        Self { purpose, spilled: None, spilled_bytes: 0, bytes, is_complete, trees }
    }

    /// The record of a concurrent transaction, which goes to the temporary `file` as it grows.
    pub fn for_merge(file: Box<dyn File>) -> Self {
        Self {
            spilled: Some(SpilledRedo { file, ends: Vec::new() }),
            ..Self::new(RedoPurpose::Merge)
        }
    }

    #[inline]
    pub fn record(&mut self, operation: RedoOperation<'_>) {
        if let Some(id) = operation.tree().filter(|id| self.trees.last() != Some(id)) {
            self.note_tree(id);
        }
        if self.is_complete {
            let value = match operation {
                RedoOperation::Change(_, change) => change.value(),
                RedoOperation::PutPieces(_, run) => Some(run.bytes),
                _ => None,
            };
            let is_long = self.bytes.len() + value.map_or(0, <[u8]>::len) > MAX_REDO_BYTES;
            if is_long && self.purpose == RedoPurpose::Log {
                return self.abandon();
            }
            operation.encode(&mut self.bytes);
        }
    }

    /// Puts `id` last, where it is looked for first.
    fn note_tree(&mut self, id: TreeId) {
        self.trees.retain(|&other| other != id);
        self.trees.push(id);
    }

    /// Whether the transaction has changed the entries of any tree.
    pub fn has_changed_trees(&self) -> bool {
        !self.trees.is_empty()
    }

    /// Stops recording for the log, for the rest of the transaction.
    pub fn abandon(&mut self) {
        if self.purpose != RedoPurpose::Merge {
            (self.bytes, self.is_complete) = (Vec::new(), false);
        }
    }

    /// The log record, unless recording has stopped.
    pub fn payload(&self) -> Option<&[u8]> {
        self.is_complete.then_some(&self.bytes)
    }

    /// Adds the keys that were written, or without a record the whole trees.
    pub fn describe(&self, write_set: &mut WriteSet) {
        let Some(mut fields) = self.payload().map(Decoder::new) else {
            return self.trees.iter().for_each(|&id| write_set.add(id, None));
        };
        while let Some(operation) = RedoOperation::decode(&mut fields) {
            match operation {
                RedoOperation::Change(id, change) => write_set.add(id, Some(change.key())),
                _ => operation.tree().into_iter().for_each(|id| write_set.add(id, None)),
            }
        }
    }

    /// Moves the record to a temporary file, if it has grown long.
    pub fn spill(&mut self) -> Result<()> {
        let Some(spilled) = self.spilled.as_mut().filter(|_| self.bytes.len() > SPILL_BYTES) else {
            return Ok(());
        };
        spilled.file.write_at(&self.bytes, self.spilled_bytes as u64).map_err(failure("write"))?;
        self.spilled_bytes += self.bytes.len();
        spilled.ends.push(self.spilled_bytes);
        self.bytes.clear();
        Ok(())
    }

    /// Calls `visit` with the whole record, in chunks of whole operations.
    pub fn read(&self, mut visit: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let (mut start, mut chunk) = (0, Vec::new());
        if let Some(SpilledRedo { file, ends }) = &self.spilled {
            for &end in ends {
                chunk.resize(end - start, 0);
                file.read_at(&mut chunk, start as u64).map_err(failure("read"))?;
                visit(&chunk)?;
                start = end;
            }
        }
        visit(&self.bytes)
    }

    pub fn is_empty(&self) -> bool {
        self.position() == 0
    }

    #[inline]
    pub fn position(&self) -> usize {
        self.spilled_bytes + self.bytes.len()
    }

    pub fn truncate(&mut self, position: usize) {
        if let Some(spilled) = self.spilled.as_mut().filter(|_| position < self.spilled_bytes) {
            spilled.ends.retain(|&end| end < position);
            spilled.ends.push(position);
            self.spilled_bytes = position;
        }
        self.bytes.truncate(position - self.spilled_bytes);
    }

    pub fn reset(&mut self) {
        self.bytes.clear();
        self.trees.clear();
        self.is_complete = self.purpose != RedoPurpose::Nothing;
    }
}

fn failure(action: &'static str) -> impl FnOnce(std::io::Error) -> Error {
    move |source| Error::io(action, TEMPORARY.as_ref(), source)
}
