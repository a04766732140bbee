//! Counters from which transactions that cannot see each other take numbers that do not collide.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use super::Peers;
use super::board::Word;
use crate::extent::Owner;

/// Tells all processes that a transaction is writing without the lock, until it is dropped.
pub struct DraftMark(Arc<Peers>);

impl Peers {
    /// Marks the start of such a transaction, which must take its snapshot afterwards.
    pub fn mark_draft(self: &Arc<Self>) -> DraftMark {
        // In this order a death in between leaves the total too high, which only wastes numbers.
        self.board.word(Word::Drafts).fetch_add(1, SeqCst);
        self.board.seat(self.seat).drafts.fetch_add(1, SeqCst);
        DraftMark(self.clone())
    }

    /// Whether any process may have such a transaction.
    pub fn has_drafts(&self) -> bool {
        self.board.word(Word::Drafts).load(SeqCst) != 0
    }

    /// Takes `count` consecutive numbers, and gives the first, unless they run out. That is `least`
    /// while no draft is open, and otherwise also above all that were taken for `owner` before.
    #[inline]
    pub fn take_numbers(&self, owner: Owner, least: i64, count: u32) -> Option<i64> {
        let counter = self.board.counter(owner.0);
        loop {
            let taken = counter.load(SeqCst);
            let first = if self.has_drafts() {
                least.max(taken.cast_signed().checked_add(1)?)
            } else {
                least
            };
            let last = first.checked_add(i64::from(count) - 1)?.cast_unsigned();
            if counter.compare_exchange(taken, last, SeqCst, SeqCst).is_ok() {
                return Some(first);
            }
        }
    }

    /// Starts the numbers of `owner` afresh, unless a draft may have taken some.
    pub fn restart_numbers(&self, owner: Owner) {
        self.take_numbers(owner, 0, 1);
    }
}

impl Drop for DraftMark {
    fn drop(&mut self) {
        self.0.board.seat(self.0.seat).drafts.fetch_sub(1, SeqCst);
        self.0.board.word(Word::Drafts).fetch_sub(1, SeqCst);
    }
}
