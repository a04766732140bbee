//! The memory of `sqlite3_malloc`: the C allocator's, with each block's size before it.

use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::Relaxed;

use super::Bytes;

/// Room for the size, which keeps the block aligned as `malloc` aligns it.
const HEADER_BYTES: usize = 16;
/// SQLite's bound on one block.
const LARGEST_BYTES: u64 = 0x7fff_feff;

static USED_BYTES: AtomicI64 = AtomicI64::new(0);
static PEAK_BYTES: AtomicI64 = AtomicI64::new(0);

/// A block that `sqlite3_free` frees, or null. Dropping it frees nothing, since C may own it.
#[repr(transparent)]
pub struct Allocation(*mut u8);

/// The bytes in blocks now, and the most that there have been since that was last reset.
pub fn heap_usage(resets_peak: bool) -> (i64, i64) {
    let used = USED_BYTES.load(Relaxed);
    (used, if resets_peak { PEAK_BYTES.swap(used, Relaxed) } else { PEAK_BYTES.load(Relaxed) })
}

impl Allocation {
    pub const NULL: Allocation = Allocation(std::ptr::null_mut());

    /// The block that these bytes, which were once given to C, are the start of.
    pub fn starting_at(bytes: Bytes<'_>) -> Allocation {
        Allocation(bytes.as_ptr().cast_mut())
    }

    /// A block of `size` bytes, which `fill` finds zeroed. Null if memory is lacking.
    pub fn filled(size: usize, fill: impl FnOnce(&mut [u8])) -> Allocation {
        let block = Allocation::NULL.resize(size as u64);
        if !block.is_null() {
            // SAFETY: the block is new and of that size, and is initialized before it is borrowed.
            fill(unsafe {
                block.0.write_bytes(0, size);
                std::slice::from_raw_parts_mut(block.0, size)
            });
        }
        block
    }

    /// A copy of `text`, with a terminator.
    pub fn of_text(text: &[u8]) -> Allocation {
        Allocation::filled(text.len() + 1, |block| block[..text.len()].copy_from_slice(text))
    }

    /// Takes a text that C has given, if it has, and frees the block.
    #[inline]
    pub fn into_message(self) -> Option<Box<str>> {
        let message = Bytes::of_data(super::UserData::of(self.0)).name()?.into();
        self.free();
        Some(message)
    }

    #[inline]
    pub fn is_null(&self) -> bool {
        self.0.is_null()
    }

    pub fn as_ptr(&self) -> *const u8 {
        self.0
    }

    pub fn size(&self) -> u64 {
        // SAFETY: by the contract, a block came from `resize`, which wrote its header.
        if self.is_null() { 0 } else { unsafe { self.header().read() } }
    }

    /// As `realloc`. On failure it gives null, and the old block stays valid.
    pub fn resize(self, size: u64) -> Allocation {
        let old_size = self.size();
        if size == 0 {
            self.free();
            return Allocation::NULL;
        } else if size > LARGEST_BYTES {
            return Allocation::NULL;
        }
        // SAFETY: the header is null or came from this very call.
        let header = unsafe { libc::realloc(self.header().cast(), HEADER_BYTES + size as usize) };
        if header.is_null() {
            return Allocation::NULL;
        }
        // SAFETY: the new block has room for its header, and is aligned for it.
        unsafe { header.cast::<u64>().write(size) };
        let growth = size.cast_signed() - old_size.cast_signed();
        PEAK_BYTES.fetch_max(USED_BYTES.fetch_add(growth, Relaxed) + growth, Relaxed);
        Allocation(header.cast::<u8>().wrapping_add(HEADER_BYTES))
    }

    pub fn free(self) {
        USED_BYTES.fetch_sub(self.size().cast_signed(), Relaxed);
        // SAFETY: the header is null or came from `realloc`, and by the contract is freed once.
        unsafe { libc::free(self.header().cast()) }
    }

    fn header(&self) -> *mut u64 {
        if self.is_null() { self.0.cast() } else { self.0.wrapping_sub(HEADER_BYTES).cast() }
    }
}
