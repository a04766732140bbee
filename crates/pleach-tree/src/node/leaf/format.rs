//! A leaf's header on disk, and the checks that make a leaf from disk safe to use.

use pleach_storage::codec::Decoder;
use pleach_storage::{EXTENT_HEADER_BYTES, Extent, ExtentKind, ExtentWriter, Owner, Result};

use super::buffer::LeafBuffer;
use super::layout::{Layout, LeafLayout, with_layout};
use super::{HEADER_BYTES, Leaf, Sections, offset_bytes};
use crate::key;

/// The other bits of the flags name the [`Layout`].
const WIDE_FLAG: u8 = 2;

impl Sections {
    fn decode(bytes: &[u8]) -> Option<Self> {
        let mut fields = Decoder::new(bytes.get(EXTENT_HEADER_BYTES..)?);
        let (flags, len, parameter) = (fields.take(3)?[0], fields.u32()?, u64::from(fields.u32()?));
        let (layout, wide) = (Layout::from_flags(flags)?, flags & WIDE_FLAG != 0);
        let (prefix_len, key_bytes) =
            with_layout!(layout, L => L::section_bytes(len.into(), parameter));
        let keys_at = HEADER_BYTES as u64 + prefix_len;
        let offsets_at = keys_at + key_bytes;
        let offsets = if layout == Layout::Columns { 0 } else { u64::from(len) + 1 };
        if offsets_at + offsets * offset_bytes(wide) as u64 > bytes.len() as u64 {
            return None;
        }
        let base = key::integer(&bytes[HEADER_BYTES..keys_at as usize]);
        let key_section = &bytes[keys_at as usize..offsets_at as usize];
        Some(Self {
            base,
            entries: with_layout!(layout, L => L::count_entries(len, key_section)),
            cells: len,
            keys_at: keys_at as u32,
            offsets_at: offsets_at as u32,
            layout,
            wide,
        })
    }
}

/// Whether each number stands in `order` to the next. It has no early exit, so it is vectorized.
pub(super) fn all_pairs<const N: usize>(
    numbers: &[[u8; N]],
    order: impl Fn([u8; N], [u8; N]) -> bool,
) -> bool {
    let following = numbers.get(1..).unwrap_or_default();
    numbers.iter().zip(following).fold(true, |all, (&one, &next)| all & order(one, next))
}

impl Leaf {
    /// Gives `None` if the bytes break an invariant.
    pub fn decode(mut buffer: LeafBuffer) -> Option<Self> {
        let sections = Sections::decode(buffer.bytes_mut())?;
        let leaf = buffer.into_leaf(sections);
        ((leaf.has_columns() || leaf.has_sound_offsets())
            && with_layout!(sections.layout, L => L::is_sound(&leaf)))
        .then_some(leaf)
    }

    fn has_sound_offsets(&self) -> bool {
        let sections = self.sections();
        let offsets = &self.bytes()[sections.offsets_at as usize..sections.offsets_end()];
        let rising = if sections.wide {
            all_pairs(offsets.as_chunks().0, |one, next| {
                u32::from_le_bytes(one) / 2 <= u32::from_le_bytes(next) / 2
            })
        } else {
            all_pairs(offsets.as_chunks().0, |one, next| {
                u16::from_le_bytes(one) / 2 <= u16::from_le_bytes(next) / 2
            })
        };
        rising && sections.offset(self.bytes(), 0) == 0 && self.used() <= self.size()
    }

    /// Its header on disk, with zeros for that of the extent.
    pub(super) fn header(&self) -> [u8; HEADER_BYTES] {
        let sections = self.sections();
        let parameter = with_layout!(sections.layout, L => L::parameter(self));
        let mut header = [0; HEADER_BYTES];
        let fields = &mut header[EXTENT_HEADER_BYTES..];
        fields[0] = sections.layout as u8 | (WIDE_FLAG * u8::from(sections.wide));
        fields[3..7].copy_from_slice(&sections.cells.to_le_bytes());
        fields[7..].copy_from_slice(&(parameter as u32).to_le_bytes());
        header
    }

    /// Writes the leaf. Its free bytes go as zeros, for in memory they hold stale data.
    pub fn write(
        &self,
        writer: &mut ExtentWriter<'_>,
        owner: Owner,
        kind: ExtentKind,
    ) -> Result<Extent> {
        let sections = self.sections();
        let (front_end, cell_bytes) = match self.has_columns() {
            true => (sections.offsets_at as usize, 0),
            false => (sections.offsets_end(), self.cell_bytes_before(self.cell_count())),
        };
        let front = &self.bytes()[HEADER_BYTES..front_end];
        let cells = &self.bytes()[self.size() - cell_bytes..];
        writer.write(owner, kind, self.pages(), &[&self.header(), front], cells)
    }

    /// Whether the key at `slot` is stored as searches expect. Only `verify` needs to check that.
    pub(crate) fn has_clean_key(&self, slot: usize) -> bool {
        with_layout!(self.layout(), L => L::has_clean_key(self, slot))
    }
}
