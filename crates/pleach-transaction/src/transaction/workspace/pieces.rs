//! Stores and removes the pieces of long values and of separate values.

use parking_lot::Mutex;
use pleach_storage::{Admission, Error, Features, Result, random_number};
use pleach_tree::TreeId;
use pleach_tree::node::{
    LeafEdit, LongValue, PIECE_BYTES, Payload, Pieced, SeparateValue, check_pieces,
};
use pleach_tree::tree::TreePart;
use triomphe::Arc;

use super::Workspace;
use super::batch::BatchWorker;
use super::redo::{PieceRun, RedoOperation};
use crate::transaction::working::{TreeEditor, WriterRole};

/// How many pieces are written between checks on memory.
const PIECES_PER_STEP: usize = 16;

/// How many pieces are deleted together. The leaf at each end of such a step may have to be read.
const DELETES_PER_STEP: usize = 4096;

impl Workspace {
    pub(super) fn store_long(&mut self, id: TreeId, value: &[u8]) -> Result<LongValue> {
        let next_piece = self.next_piece(id)?;
        let long = LongValue::new(*next_piece, value.len());
        *next_piece = long.pieces().end;
        steps(value).try_for_each(|(first, bytes)| self.write_pieces(id, &long, first, bytes))?;
        Ok(long)
    }

    pub fn store_separate(&mut self, id: TreeId, bytes: &[u8]) -> Result<SeparateValue> {
        // Concurrent transactions start from the same serial number, and cannot see each other's names.
        // Nor does a tree that has been restored or made anew know those in the stored snapshots.
        let is_alone = matches!(self.trees.role, WriterRole::Main)
            && self.trees.volume.snapshots().is_unused();
        let writer = if is_alone { 0 } else { random_number() | 1 };
        let length = u32::try_from(bytes.len()).map_err(|_| Error::OutOfMemory)?;
        let value = SeparateValue::new(self.trees.version.tree(id)?.0.next_piece, writer, length);
        for (first, bytes) in steps(bytes) {
            self.put_pieces(id, PieceRun { name: value.name, first: first as u32, bytes })?;
        }
        Ok(value)
    }

    /// Stores some pieces of a separate value.
    pub fn put_pieces(&mut self, id: TreeId, run: PieceRun<'_>) -> Result<()> {
        let misnamed = || Error::corrupt("a separate value has an impossible name");
        let (value, first) = (run.value(), run.first.into());
        let serial = value.serial().ok_or_else(misnamed)?;
        self.require(Features::SEPARATE_VALUES);
        self.freeze(id);
        let next_piece = self.next_piece(id)?;
        *next_piece = (serial + 1).max(*next_piece);
        self.log(RedoOperation::PutPieces(id, run));
        self.write_pieces(id, &value, first, run.bytes)
    }

    /// The `values` must be in order.
    pub fn remove_separate(&mut self, id: TreeId, values: &[SeparateValue]) -> Result<()> {
        if !values.is_sorted_by(|a, b| a.key(a.piece_count()) <= b.key(0)) {
            return Err(Error::corrupt("two entries refer to one separate value"));
        }
        self.freeze(id);
        values.iter().for_each(|&value| self.log(RedoOperation::RemoveSeparate(id, value)));
        self.delete_pieces(id, values)
    }

    /// Deletes the pieces of `values`, whose keys ascend. Only leaves that keep other pieces are read.
    pub(super) fn delete_pieces(&mut self, id: TreeId, values: &[impl Pieced]) -> Result<()> {
        let pieces = self.trees.version.tree(id)?.0.pieces.as_ref();
        values.iter().try_for_each(|value| check_pieces(value, pieces).map(drop))?;
        let mut keys = values
            .iter()
            .flat_map(|it| (0..it.piece_count()).map(|number| it.key(number)))
            .peekable();
        while keys.peek().is_some() {
            let keys: Vec<_> = keys.by_ref().take(DELETES_PER_STEP).collect();
            let deletes: Vec<_> =
                keys.iter().map(|key| LeafEdit { key: key.as_ref(), payload: None }).collect();
            let (mut rest, mut others) = (&deletes[..], Vec::new());
            while !rest.is_empty() {
                let step =
                    |editor: &mut TreeEditor<'_>| editor.ordered.drop_leaves(rest, &mut others);
                rest = &rest[self.trees.edit(id, TreePart::Pieces, step)?..];
            }
            self.edit_pieces(id, &others)?;
        }
        self.bound_memory(Admission::Scan)
    }

    fn next_piece(&mut self, id: TreeId) -> Result<&mut u64> {
        let tree = self.trees.version.trees.get_mut(id.index()).ok_or(Error::NoSuchTree(id.0))?;
        Ok(&mut Arc::make_mut(&mut tree.0).next_piece)
    }

    /// Makes `bytes` the pieces of `value` from number `first` on.
    fn write_pieces(
        &mut self,
        id: TreeId,
        value: &impl Pieced,
        first: u64,
        bytes: &[u8],
    ) -> Result<()> {
        let pieces = bytes.chunks(PIECE_BYTES);
        let keys: Vec<_> = (first..).take(pieces.len()).map(|number| value.key(number)).collect();
        let edits = keys.iter().zip(pieces);
        let edits = edits.map(|(key, piece)| LeafEdit {
            key: key.as_ref(),
            payload: Some(Payload::inline(piece)),
        });
        self.edit_pieces(id, &edits.collect::<Vec<_>>())
    }

    fn edit_pieces(&mut self, id: TreeId, edits: &[LeafEdit<'_>]) -> Result<()> {
        // A worker that calls this holds the workspace, and so shares it with nobody.
        BatchWorker::new(&Mutex::new(self), id).apply_edits(TreePart::Pieces, edits)
    }
}

/// The bytes that are written in each step, after the number of their first piece.
fn steps(value: &[u8]) -> impl Iterator<Item = (u64, &[u8])> {
    (0..).step_by(PIECES_PER_STEP).zip(value.chunks(PIECES_PER_STEP * PIECE_BYTES))
}
