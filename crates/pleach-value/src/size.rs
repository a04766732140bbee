//! Fallible allocation, for values whose size comes from SQL text or from stored bytes.

/// The most bytes in one text, blob or row. It is SQLite's limit, so that data moves either way.
pub const MAX_LENGTH: usize = 1_000_000_000;

/// The most bytes in a pattern of `LIKE` or `GLOB`, as in SQLite.
pub const MAX_PATTERN_LENGTH: usize = 50_000;

/// A text or blob of this many bytes or more is *long*. It is measured before memory is taken for
/// it, and shared where a short one is copied. At this length a copy costs more than an allocation.
pub const LONG_LENGTH: usize = 4 << 10;

/// What [`reserve`] adds, so that a number or some punctuation can follow without another check.
const SPARE_BYTES: usize = 32;
/// A buffer doubles until it has this many bytes, and then grows by one part in `GROWTH_SHARE`.
const DOUBLED_BYTES: usize = 256 << 10;
const GROWTH_SHARE: usize = 8;

/// Why a text, blob or row cannot be made.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum SizeError {
    /// It would be longer than [`MAX_LENGTH`].
    #[error("string or blob too big")]
    TooBig,
    /// The allocator has refused the memory for it.
    #[error("out of memory")]
    OutOfMemory,
}

/// Makes room for `more` bytes, or fails where `Vec::reserve` would end the process.
#[inline(always)]
pub fn reserve(bytes: &mut Vec<u8>, more: usize) -> Result<(), SizeError> {
    let more = more.saturating_add(SPARE_BYTES);
    if bytes.capacity() - bytes.len() >= more { Ok(()) } else { grow(bytes, more) }
}

#[cold]
fn grow(bytes: &mut Vec<u8>, more: usize) -> Result<(), SizeError> {
    let step = if bytes.len() > DOUBLED_BYTES { bytes.len() / GROWTH_SHARE } else { bytes.len() };
    bytes.try_reserve_exact(more.max(step)).map_err(|_| SizeError::OutOfMemory)
}

/// Appends `more`, or fails where `Vec::extend_from_slice` would end the process.
#[inline(always)]
pub fn append(bytes: &mut Vec<u8>, more: &[u8]) -> Result<(), SizeError> {
    reserve(bytes, more.len())?;
    bytes.extend_from_slice(more);
    Ok(())
}
