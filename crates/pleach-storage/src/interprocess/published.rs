//! The state that the holder of the write lock publishes to the other processes: the checkpoint,
//! and the end of the log. A commit is visible to them once a `PublishedState` includes it.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use super::Coordinator;
use super::shared_memory::{STATE_WORDS, SharedWord};
use crate::extent::{Extent, Generation};
use crate::features::Features;
use crate::log::LogMark;
use crate::superblock::Superblock;

/// The number of a published state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StateNumber(u64);

#[derive(Clone, Copy)]
pub(crate) struct PublishedState {
    pub superblock: Superblock,
    pub log: Option<LogMark>,
    /// Whether the checkpoint is known to be on disk.
    pub is_synced: bool,
    /// Whether the files have been made ready for writing since they were last found.
    pub is_repaired: bool,
}

fn pair(high: u32, low: u32) -> u64 {
    u64::from(high) << 32 | u64::from(low)
}

fn halves(word: u64) -> (u32, u32) {
    ((word >> 32) as u32, word as u32)
}

impl PublishedState {
    fn encode(&self) -> [u64; STATE_WORDS] {
        let Superblock { features, database, generation, commit, pages, manifest } =
            self.superblock;
        let [at, written, size] =
            manifest.map_or([0; 3], |it| [it.page, it.generation.0, pair(it.pages, it.checksum)]);
        let log = self.log.unwrap_or_default();
        [
            features.bits(),
            database,
            generation.0,
            commit,
            pages,
            at,
            written,
            size,
            log.file,
            pair(log.salt, log.previous),
            log.commit,
            log.end,
            log.synced,
            log.size,
            pair(log.is_recognizable.into(), log.is_named.into()),
            self.is_synced.into(),
            self.is_repaired.into(),
        ]
    }

    fn decode(words: [u64; STATE_WORDS]) -> Self {
        let [
            flags,
            database,
            generation,
            commit,
            pages,
            page,
            written,
            length,
            log @ ..,
            synced,
            repaired,
        ] = words;
        let manifest = (page != 0).then(|| {
            let (pages, checksum) = halves(length);
            Extent { page, generation: Generation(written), pages, checksum }
        });
        let generation = Generation(generation);
        // Only a release with the same layout of shared memory, and so the same flags, publishes.
        let features = Features::from_bits(flags).unwrap_or_default();
        Self {
            superblock: Superblock { features, database, generation, commit, pages, manifest },
            log: Self::decode_log(log),
            is_synced: synced != 0,
            is_repaired: repaired != 0,
        }
    }

    fn decode_log([file, chain, commit, end, synced, size, flags]: [u64; 7]) -> Option<LogMark> {
        let ((salt, previous), flags) = (halves(chain), halves(flags));
        let (is_recognizable, is_named) = (flags.0 != 0, flags.1 != 0);
        let mark =
            LogMark { file, salt, previous, commit, end, synced, size, is_recognizable, is_named };
        (file != 0).then_some(mark)
    }
}

impl Coordinator {
    /// Whether another process has published a state that this one has not followed.
    #[inline]
    pub fn has_updates(&self) -> bool {
        self.memory.word(SharedWord::Sequence).load(Acquire) > self.seen.load(Acquire)
    }

    /// Records that this process's readers now see that state. While a commit to several files is
    /// prepared, [`Coordinator::has_updates`] stays true, so that they notice if its process dies.
    pub fn note_followed(&self, sequence: StateNumber) {
        if !self.is_prepared() {
            self.seen.fetch_max(sequence.0, SeqCst);
        }
    }

    /// Whether a commit to several files was left prepared. Other files may show it already.
    pub fn is_left_prepared(&self) -> bool {
        self.is_prepared() && self.is_lock_abandoned()
    }

    fn is_prepared(&self) -> bool {
        self.memory.word(SharedWord::Prepared).load(SeqCst) != 0
    }

    /// Only the holder of the write lock says so.
    pub(crate) fn set_prepared(&self, is_prepared: bool) {
        self.memory.word(SharedWord::Prepared).store(is_prepared.into(), SeqCst);
    }

    /// The generation of the newest checkpoint.
    pub fn newest_checkpoint(&self) -> Generation {
        self.published_state().1.superblock.generation
    }

    /// Only the holder of the write lock publishes.
    #[inline]
    pub(crate) fn publish(&self, published_state: &PublishedState) {
        let sequence = self.memory.word(SharedWord::Sequence);
        let next = sequence.load(Relaxed) + 1;
        for (word, value) in self.memory.published_state(next).iter().zip(published_state.encode())
        {
            word.store(value, Release);
        }
        self.seen.store(next, Release);
        sequence.store(next, SeqCst);
    }

    pub(crate) fn published_state(&self) -> (StateNumber, PublishedState) {
        let sequence = self.memory.word(SharedWord::Sequence);
        loop {
            let number = sequence.load(SeqCst);
            let place = self.memory.published_state(number);
            let words = std::array::from_fn(|index| place[index].load(Acquire));
            if sequence.load(SeqCst) == number {
                return (StateNumber(number), PublishedState::decode(words));
            }
        }
    }
}
