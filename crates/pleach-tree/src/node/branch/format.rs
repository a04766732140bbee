//! A branch on disk: the separators without their common prefix, then the child references, and
//! in a spatial tree their rectangles.

use pleach_storage::codec::{Decoder, put_bytes, put_varint};
use pleach_storage::{
    EXTENT_HEADER_BYTES, Extent, ExtentKind, ExtentWriter, Owner, Result, pages_for,
};
use triomphe::Arc;

use super::Branch;
use super::separators::Separators;
use crate::geometry::ChildRects;
use crate::key::MAX_KEY_BYTES;
use crate::node::chunked::Chunked;
use crate::node::{NodeKind, Subtree};

/// No branch that was ever written has this many bytes of separators, their prefix counted each
/// time. The bound keeps damage from exhausting memory.
const MAX_DECODED_BYTES: usize = 256 * MAX_KEY_BYTES;

impl Branch {
    /// Writes a branch whose children are all on disk.
    pub fn write(
        &self,
        writer: &mut ExtentWriter<'_>,
        owner: Owner,
        kind: ExtentKind,
    ) -> Result<Extent> {
        let bytes = self.encoded();
        writer.write(owner, kind, pages_for(bytes.len()), &[&bytes], &[])
    }

    /// The bytes of such a branch, after room for the header of its extent.
    pub fn encoded(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(self.weight());
        out.resize(EXTENT_HEADER_BYTES, 0);
        put_varint(&mut out, self.len() as u64);
        let prefix = self.separators.prefix();
        put_bytes(&mut out, prefix);
        for separator in self.separators.iter() {
            put_bytes(&mut out, separator.get(prefix.len()..).unwrap_or_default());
        }
        for (child, &entries) in self.children.iter().zip(&self.counts) {
            child.encode(entries, &mut out);
        }
        self.bounds.iter().for_each(|bounds| bounds.encode(&mut out));
        out
    }

    /// Gives `None` if the bytes break an invariant.
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let mut fields = Decoder::new(bytes.get(EXTENT_HEADER_BYTES..)?);
        let len = fields.small_varint::<usize>().filter(|len| (1..bytes.len()).contains(len))?;
        let separators = Arc::new(decode_separators(&mut fields, len - 1)?);
        let (mut counts, mut total, mut height) = (Vec::with_capacity(len), 0u64, 0);
        let mut has_columns = false;
        let children = Chunked::try_from_fn(len, || {
            let Subtree { child, entries } = Subtree::decode(&mut fields)?;
            counts.push(entries);
            total = total.checked_add(entries)?;
            height = height.max(child.height() + 1);
            has_columns |= child.kind() == NodeKind::COLUMN_LEAF;
            (entries > 0).then_some(child)
        })?;
        let mut branch =
            Self { separators, children, counts, entries: total, height, bounds: None };
        if fields.rest().first().is_some_and(|&space| space != 0) {
            branch.bounds = Some(ChildRects::decode(&mut fields, len).filter(|_| !has_columns)?);
        }
        (height < u8::MAX).then_some(branch)
    }
}

fn decode_separators(fields: &mut Decoder<'_>, count: usize) -> Option<Separators> {
    let prefix =
        fields.bytes().filter(|prefix| prefix.len().saturating_mul(count) <= MAX_DECODED_BYTES)?;
    // The references that follow take more room than short separators do.
    let expected = prefix.len() * count + fields.rest().len() / 2;
    let (mut bytes, mut ends) = (Vec::with_capacity(expected), Vec::with_capacity(count));
    for _ in 0..count {
        bytes.extend_from_slice(prefix);
        bytes.extend_from_slice(fields.bytes()?);
        ends.push(bytes.len().try_into().ok()?);
    }
    bytes.shrink_to_fit();
    Some(Separators::new(bytes, ends))
}
