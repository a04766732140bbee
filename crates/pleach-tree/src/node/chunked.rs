//! A vector whose copies share their contents in chunks.
//!
//! Branches and the directory of trees are copied by every commit that passes through them, and
//! their elements are counted references. Sharing by the chunk makes a copy cost one atomic
//! operation for sixteen elements, and a change the copy of one chunk.

use std::ops::Range;

use triomphe::{Arc, UniqueArc};

use crate::prefetch;

const CHUNK: usize = 16;

pub struct Chunked<T> {
    chunks: Vec<Arc<[Option<T>; CHUNK]>>,
    len: usize,
}

impl<T> Clone for Chunked<T> {
    fn clone(&self) -> Self {
        // An atomic operation waits for its line alone, so the lines are all asked for first.
        self.chunks.iter().for_each(|chunk| prefetch::line(&**chunk));
        Self { chunks: self.chunks.clone(), len: self.len }
    }
}

impl<T> Default for Chunked<T> {
    fn default() -> Self {
        Self { chunks: Vec::new(), len: 0 }
    }
}

impl<T: Clone> Chunked<T> {
    /// `len` elements from `next`, unless it fails.
    #[inline]
    pub fn try_from_fn(len: usize, mut next: impl FnMut() -> Option<T>) -> Option<Self> {
        let mut chunks = Vec::with_capacity(len.div_ceil(CHUNK));
        for start in (0..len).step_by(CHUNK) {
            let mut chunk = UniqueArc::new([const { None }; CHUNK]);
            for place in chunk.iter_mut().take(len - start) {
                *place = Some(next()?);
            }
            chunks.push(chunk.shareable());
        }
        Some(Self { chunks, len })
    }

    /// Starts loading all the elements, whose chunks lie apart in memory.
    pub fn prefetch(&self) {
        self.chunks.iter().for_each(|chunk| prefetch::all(&chunk[..]));
    }

    /// One more than the highest index that was ever set.
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn get(&self, index: usize) -> Option<&T> {
        self.chunks.get(index / CHUNK)?[index % CHUNK].as_ref()
    }

    /// The elements that a change at `index` would copy.
    #[inline]
    pub fn shared_with(&self, index: usize) -> impl Iterator<Item = &T> {
        let chunk = self.chunks.get(index / CHUNK).filter(|chunk| !chunk.is_unique());
        chunk.into_iter().flat_map(|chunk| chunk.iter().flatten())
    }

    #[inline]
    pub fn get_mut(&mut self, index: usize) -> Option<&mut T> {
        Arc::make_mut(self.chunks.get_mut(index / CHUNK)?)[index % CHUNK].as_mut()
    }

    /// Fills or empties a place, and returns what it held.
    pub fn set(&mut self, index: usize, value: Option<T>) -> Option<T> {
        while self.chunks.len() <= index / CHUNK {
            self.chunks.push(Arc::new([const { None }; CHUNK]));
        }
        self.len = self.len.max(index + 1);
        std::mem::replace(&mut Arc::make_mut(&mut self.chunks[index / CHUNK])[index % CHUNK], value)
    }

    /// Puts `value` before the element at `index`.
    fn insert(&mut self, index: usize, value: T) {
        self.set(self.len, None);
        let (mut carried, mut skipped) = (Some(value), index % CHUNK);
        for chunk in &mut self.chunks[index / CHUNK..] {
            let places = &mut Arc::make_mut(chunk)[std::mem::take(&mut skipped)..];
            places.rotate_right(1);
            std::mem::swap(&mut places[0], &mut carried);
        }
    }

    /// The elements of the places that are filled.
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.chunks.iter().flat_map(|chunk| chunk.iter().flatten())
    }

    /// Puts `values` in the place of `range`, moving what follows.
    pub fn splice(&mut self, range: Range<usize>, mut values: impl ExactSizeIterator<Item = T>) {
        if values.len() == range.len() || values.len() == range.len() + 1 {
            range.clone().for_each(|index| drop(self.set(index, values.next())));
            return values.for_each(|value| self.insert(range.end, value));
        }
        let len = self.len - range.len() + values.len();
        let mut moved = Vec::with_capacity(self.len - range.start + CHUNK);
        self.for_each_from(range.start, |place| moved.push(place.take()));
        self.chunks.resize_with(len.div_ceil(CHUNK), || Arc::new([const { None }; CHUNK]));
        let mut moved = values.map(Some).chain(moved.into_iter().skip(range.len()));
        self.for_each_from(range.start, |place| *place = moved.next().flatten());
        self.len = len;
    }

    /// Calls `visit` with each place from `start` to the end of the last chunk.
    #[inline]
    fn for_each_from(&mut self, start: usize, mut visit: impl FnMut(&mut Option<T>)) {
        let mut skipped = start % CHUNK;
        for chunk in &mut self.chunks[start / CHUNK..] {
            Arc::make_mut(chunk)[std::mem::take(&mut skipped)..].iter_mut().for_each(&mut visit);
        }
    }
}
