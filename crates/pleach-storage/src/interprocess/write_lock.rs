//! The write lock among processes.
//!
//! Taking it when nobody waits is one atomic operation. A process that must wait draws a ticket and
//! polls, and the lowest ticket goes first. Only one thread of a process comes here at a time.

use std::sync::atomic::Ordering::{Release, SeqCst};
use std::time::{Duration, Instant};

use super::Coordinator;
use super::shared_memory::SharedWord;
use crate::error::{Error, Result};

/// The holder's word: its slot plus one in these bits, or none.
const SLOT_BITS: u64 = 0xffff;
/// There is no holder, and the last one did not finish.
const ABANDONED: u64 = 1 << 17;

/// A waiter sleeps for this share of the time that it has waited, within [`POLL`].
const POLL_SHARE: u32 = 8;
const POLL: (Duration, Duration) = (Duration::from_micros(10), Duration::from_millis(2));

/// A waiter that leaves the lock free for this long has been stopped, and loses its place.
const STALL: Duration = Duration::from_millis(50);

/// How a holder of the write lock leaves the files to the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Handover {
    /// As the last published state says.
    Clean,
    /// In a state that only recovery can tell: the holder died, or a write failed.
    Abandoned,
}

/// Sleeps between two polls of a wait that began at `start`. Gives `false` once `timeout` is over.
pub(super) fn pause(start: Instant, timeout: Duration) -> bool {
    let waited = start.elapsed();
    let left = timeout.saturating_sub(waited);
    std::thread::sleep((waited / POLL_SHARE).clamp(POLL.0, POLL.1).min(left));
    !left.is_zero()
}

impl Coordinator {
    /// Whether another process may be waiting for the write lock.
    #[inline]
    pub fn has_waiters(&self) -> bool {
        self.memory.word(SharedWord::HasWaiters).load(SeqCst) != 0
    }

    /// Takes the write lock, after those who were waiting for it.
    #[inline]
    pub fn lock(&self, timeout: Duration) -> Result<Handover> {
        if self.try_lock() {
            return Ok(Handover::Clean);
        }
        self.become_sole_user(timeout)?;
        let outcome = self.queue(timeout);
        self.memory.slot(self.slot).ticket.store(0, SeqCst);
        if self.first_waiter().is_none() {
            // One who has just come says so again at its next poll.
            self.memory.word(SharedWord::HasWaiters).store(0, SeqCst);
        }
        outcome
    }

    /// Takes the write lock, if nobody has it or wants it.
    #[inline]
    pub fn try_lock(&self) -> bool {
        self.may_write() && !self.has_waiters() && self.acquire(0)
    }

    /// Gives up the write lock.
    #[inline]
    pub fn unlock(&self, handover: Handover) {
        let left = if handover == Handover::Clean { 0 } else { ABANDONED };
        self.memory.word(SharedWord::Holder).store(left, Release);
    }

    #[inline]
    fn acquire(&self, found: u64) -> bool {
        let mine = self.slot as u64 + 1;
        self.memory.word(SharedWord::Holder).compare_exchange(found, mine, SeqCst, SeqCst).is_ok()
    }

    #[cold]
    fn queue(&self, timeout: Duration) -> Result<Handover> {
        let ticket = self.memory.word(SharedWord::LastTicket).fetch_add(1, SeqCst).wrapping_add(1);
        let start = Instant::now();
        loop {
            self.memory.slot(self.slot).ticket.store(ticket, SeqCst);
            self.memory.word(SharedWord::HasWaiters).store(1, SeqCst);
            let holder = self.memory.word(SharedWord::Holder).load(SeqCst);
            match ((holder & SLOT_BITS).checked_sub(1), self.first_waiter()) {
                (Some(slot), _) if self.evict_if_dead(slot as usize) => continue,
                (Some(_), _) => {}
                (None, Some((first, slot))) if slot != self.slot => {
                    if self.skip_if_stalled(first, slot) {
                        continue;
                    }
                }
                (None, _) if !self.acquire(holder) => continue,
                (None, _) if holder & ABANDONED == 0 => return Ok(Handover::Clean),
                (None, _) => return Ok(Handover::Abandoned),
            }
            if !pause(start, timeout) {
                return Err(Error::Busy);
            }
        }
    }

    /// The lowest ticket, and the slot that has it.
    fn first_waiter(&self) -> Option<(u64, usize)> {
        let tickets =
            self.memory.taken_slots().map(|(number, it)| (it.ticket.load(SeqCst), number));
        tickets.filter(|&(ticket, _)| ticket != 0).min()
    }

    /// Takes the ticket from a waiter whose turn it is, if that is dead or does not come, and says
    /// whether it did.
    fn skip_if_stalled(&self, ticket: u64, slot: usize) -> bool {
        let mut stalled_waiter = self.stalled_waiter.lock();
        let since = stalled_waiter
            .filter(|(known, _)| *known == ticket)
            .map_or_else(Instant::now, |it| it.1);
        *stalled_waiter = Some((ticket, since));
        let take = || self.memory.slot(slot).ticket.compare_exchange(ticket, 0, SeqCst, SeqCst);
        self.evict_if_dead(slot) || (since.elapsed() > STALL && take().is_ok())
    }

    /// Whether the last holder of the write lock has died with it, or has failed.
    pub(super) fn is_lock_abandoned(&self) -> bool {
        let holder = || self.memory.word(SharedWord::Holder).load(SeqCst);
        if let Some(slot) = (holder() & SLOT_BITS).checked_sub(1) {
            self.evict_if_dead(slot as usize);
        }
        holder() == ABANDONED
    }

    /// Frees the write lock, if the process at `slot` has it.
    pub(super) fn abandon_lock_of(&self, slot: usize) {
        let abandon = |holder| (holder & SLOT_BITS == slot as u64 + 1).then_some(ABANDONED);
        self.memory.word(SharedWord::Holder).fetch_update(SeqCst, SeqCst, abandon).ok();
    }
}
