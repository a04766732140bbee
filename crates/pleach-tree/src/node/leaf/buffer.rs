//! The memory of leaves. Each thread keeps a few buffers that it has finished with, so that reading
//! or building a leaf neither allocates nor clears one.

use std::cell::RefCell;

use pleach_storage::PAGE_BYTES;
use triomphe::{Arc, HeaderSlice, UniqueArc};

use super::{Leaf, Sections};

/// Enough for what one read-ahead or one step of a batch turns over.
const SPARE_BYTES: usize = 1024 * 1024;

/// How many of the latest spares are searched for one of the right size.
const SPARES_SEARCHED: usize = 8;

#[derive(Default)]
struct Spares {
    buffers: std::collections::VecDeque<LeafBuffer>,
    bytes: usize,
}

thread_local! {
    static SPARES: RefCell<Spares> = RefCell::default();
}

impl Spares {
    fn take(&mut self, size: usize) -> Option<LeafBuffer> {
        let age = self
            .buffers
            .iter()
            .take(SPARES_SEARCHED)
            .position(|spare| spare.0.slice.len() == size)?;
        self.bytes -= size;
        self.buffers.remove(age)
    }

    fn keep(&mut self, buffer: LeafBuffer) {
        self.bytes += buffer.0.slice.len();
        self.buffers.push_front(buffer);
        while self.bytes > SPARE_BYTES
            && let Some(oldest) = self.buffers.pop_back()
        {
            self.bytes -= oldest.0.slice.len();
        }
    }
}

/// Pages that will become a leaf. They hold whatever they held before.
pub struct LeafBuffer(UniqueArc<HeaderSlice<Sections, [u8]>>);

impl LeafBuffer {
    pub fn new(pages: usize) -> Self {
        let size = pages * PAGE_BYTES;
        let spare = SPARES.try_with(|spares| spares.borrow_mut().take(size)).ok().flatten();
        spare.unwrap_or_else(|| {
            let fresh =
                Arc::from_header_and_iter(Sections::default(), std::iter::repeat_n(0, size));
            Self(Arc::try_unique(fresh).expect("nobody else has the new handle"))
        })
    }

    pub fn bytes_mut(&mut self) -> &mut [u8] {
        &mut self.0.slice
    }

    pub(super) fn into_leaf(mut self, sections: Sections) -> Leaf {
        self.0.header = sections;
        Leaf(self.0.shareable())
    }
}

impl Leaf {
    /// Drops this handle, and keeps the memory for another leaf if it was the last.
    #[inline]
    pub fn recycle(self) {
        if let Ok(unique) = Arc::try_unique(self.0) {
            // While a thread is ending it has no spares, and the buffer is simply freed.
            SPARES.try_with(|spares| spares.borrow_mut().keep(LeafBuffer(unique))).ok();
        }
    }

    /// The leaf's parts for changing, copied first if another handle shares them.
    #[inline]
    pub(super) fn make_mut(&mut self) -> (&mut Sections, &mut [u8]) {
        if !self.0.is_unique() {
            self.0 = Arc::from_header_and_slice(self.0.header, &self.0.slice);
        }
        let parts = Arc::get_mut(&mut self.0).expect("the handle was made unique just above");
        (&mut parts.header, &mut parts.slice)
    }
}
