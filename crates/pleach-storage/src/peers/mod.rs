//! The processes that have one database open, as one of them sees the others.
//!
//! They meet at a `board` of shared memory, which holds the write lock (`turn`), the newest commit
//! (`bulletin`) and the generations that each reads (`claims`). So the common operations make no
//! system call. Locks on bytes far past the end of the database file say only who is alive: the
//! system drops them when a process dies, and whoever then finds its seat in the way clears it.
//!
//! Where nothing can be shared, the one process has a board of its own and the same code runs.

mod board;
mod bulletin;
mod claims;
mod counters;
mod turn;

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

pub(crate) use bulletin::Bulletin;
pub use bulletin::Sequence;
pub(crate) use claims::Claim;
pub use counters::DraftMark;
pub use turn::Handover;

use crate::error::{Error, Result};
use crate::file::{FileSystem, Lock, Sharing};
use crate::log::random_number;
use crate::pager::Pager;
use board::{Board, SEATS, Word};
use claims::Claims;

/// Held exclusively by a process that is arriving or leaving.
const GATE: u64 = 1 << 62;

/// Shared by the processes that read the database without a board, so that nobody else comes.
const OUTSIDERS: u64 = GATE + 1;

/// Each seat has a byte from here on, which its process holds exclusively.
const FIRST_SEAT: u64 = GATE + 2;

/// Those who use one board share the byte of this range that it names.
const TOKENS: Range<u64> = GATE + (1 << 32)..GATE + (1 << 60);

/// The first to arrive recovers the database behind the gate, which takes seconds at most.
const ARRIVAL_PATIENCE: Duration = Duration::from_secs(60);

/// A board that is left behind does no harm, so leaving does not wait long.
const LEAVING_PATIENCE: Duration = Duration::from_secs(1);

const GATE_POLL: Duration = Duration::from_micros(200);

/// Whether anybody had the database open before this process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arrival {
    /// Nobody. This process reads the files, posts what it finds, and calls [`Peers::admit_others`].
    First,
    /// Somebody, whose bulletin says how things stand.
    Later,
}

#[derive(Clone, Copy)]
enum Standing {
    /// No other process writes: the file is private, locked whole, or held by outsiders.
    Alone,
    Seated {
        token: u64,
    },
}

/// This process's place among those that have a database open. It leaves when this is dropped.
pub struct Peers {
    files: Arc<dyn FileSystem>,
    pager: Arc<Pager>,
    board: Board,
    standing: Standing,
    seat: usize,
    /// The newest bulletin that this process has posted or followed.
    seen: AtomicU64,
    claims: Mutex<Claims>,
    /// A byte lock does not keep out the threads of its own process.
    evicting: Mutex<()>,
}

impl Peers {
    /// The place of the only process that will ever use the file.
    pub fn alone(files: Arc<dyn FileSystem>, pager: Arc<Pager>) -> Self {
        Self::new(files, pager, Board::private(), Standing::Alone)
    }

    fn new(
        files: Arc<dyn FileSystem>,
        pager: Arc<Pager>,
        board: Board,
        standing: Standing,
    ) -> Self {
        let (seen, claims, evicting) = Default::default();
        Self { files, pager, board, standing, seat: 0, seen, claims, evicting }
    }

    /// Joins the processes that have the file open. One that cannot have a board, for want of
    /// permission or of space, may still read if there are none.
    pub fn join(files: Arc<dyn FileSystem>, pager: Arc<Pager>) -> Result<(Self, Arrival)> {
        let Some(file) = pager.sharing() else {
            pager.lock()?;
            return Ok((Self::alone(files, pager), Arrival::First));
        };
        let failed = |error| Error::io("lock", pager.path(), error);
        let locked = |why: String| Error::Locked { path: pager.path().clone(), why: why.into() };
        if pager.is_writable() && !pass_gate(file, ARRIVAL_PATIENCE).map_err(failed)? {
            return Err(locked("and has not finished opening it".into()));
        }
        let is_first = !file.is_locked(TOKENS).map_err(failed)?;
        let board = match (pager.is_writable(), is_first) {
            (false, _) => Err(io::ErrorKind::PermissionDenied.into()),
            (true, true) => create_board(&*files, pager.path()),
            (true, false) => find_board(&*files, pager.path(), file),
        };
        let board = match board {
            Ok(board) => board,
            Err(error) => {
                let path = board::path_beside(pager.path());
                if !stay_outside(file).map_err(failed)? {
                    let path = path.display();
                    return Err(locked(format!("and this one cannot use {path}: {error}")));
                }
                if pager.is_writable() {
                    pager.halt(Error::io("create", &path, error));
                }
                return Ok((Self::alone(files, pager), Arrival::First));
            }
        };
        let token = board.word(Word::Token).load(SeqCst);
        let mut peers = Self::new(files, pager.clone(), board, Standing::Seated { token });
        peers.sit_down(file, token).map_err(failed)?.map_err(|why| locked(why.into()))?;
        if !is_first {
            peers.admit_others();
        }
        Ok((peers, if is_first { Arrival::First } else { Arrival::Later }))
    }

    /// Takes a seat, or says what stands in the way.
    fn sit_down(&mut self, file: &dyn Sharing, token: u64) -> io::Result<Result<(), &'static str>> {
        self.seat = SEATS;
        file.try_lock_byte(token, Lock::Shared)?;
        if file.is_locked(OUTSIDERS..OUTSIDERS + 1)? {
            return Ok(Err("and cannot share it, for want of permission or of disk space"));
        }
        for seat in 0..SEATS {
            if file.try_lock_byte(FIRST_SEAT + seat as u64, Lock::Exclusive)? {
                self.clear_seat(seat);
                self.board.word(Word::SeatsUsed).fetch_max(seat as u64 + 1, SeqCst);
                self.board.seat(seat).is_taken.store(1, SeqCst);
                self.seat = seat;
                return Ok(Ok(()));
            }
        }
        Ok(Err("like as many others as can share it"))
    }

    /// Lets other processes in, once there is a bulletin for them.
    pub fn admit_others(&self) {
        if let Some(file) = self.sharing() {
            // Unlocking a whole lock cannot fail.
            file.unlock_byte(GATE).ok();
        }
    }

    fn sharing(&self) -> Option<&dyn Sharing> {
        self.pager.sharing().filter(|_| self.is_shared())
    }

    /// Whether other processes could open the database.
    pub fn is_shared(&self) -> bool {
        matches!(self.standing, Standing::Seated { .. })
    }

    /// Whether no other process has it open now.
    pub fn is_alone(&self) -> bool {
        self.sharing().is_none_or(|file| file.is_locked(TOKENS).is_ok_and(|is_locked| !is_locked))
    }

    /// Clears the seat of another process if that has died, and says whether it had.
    fn evict_if_dead(&self, seat: usize) -> bool {
        let Some(file) = self.sharing().filter(|_| seat != self.seat) else { return false };
        let (_turn, byte) = (self.evicting.lock(), FIRST_SEAT + seat as u64);
        let is_dead = file.try_lock_byte(byte, Lock::Exclusive).unwrap_or(false);
        if is_dead {
            self.clear_seat(seat);
            file.unlock_byte(byte).ok();
        }
        is_dead
    }

    /// Takes back all that the seat's last process held. The caller has the seat's byte.
    fn clear_seat(&self, number: usize) {
        let seat = self.board.seat(number);
        self.abandon_turn_of(number);
        self.board.word(Word::Drafts).fetch_sub(seat.drafts.swap(0, SeqCst), SeqCst);
        for word in seat.leases.iter().chain([seat.oldest_unlisted, seat.ticket, seat.is_taken]) {
            word.store(0, SeqCst);
        }
    }
}

impl Drop for Peers {
    fn drop(&mut self) {
        let Some(file) = self.pager.sharing() else { return };
        // Closing the file would not do: a child that has not yet called `exec` shares its locks.
        let mut held = vec![OUTSIDERS];
        if let Standing::Seated { token } = self.standing {
            if self.seat < SEATS {
                self.clear_seat(self.seat);
            }
            let is_last = pass_gate(file, LEAVING_PATIENCE).unwrap_or(false) && self.is_alone();
            if is_last && self.pager.is_at_path(&*self.files).unwrap_or(false) {
                Board::remove(&*self.files, self.pager.path()).ok();
            }
            held = vec![FIRST_SEAT + self.seat as u64, token, GATE];
        }
        held.into_iter().for_each(|byte| drop(file.unlock_byte(byte)));
    }
}

fn pass_gate(file: &dyn Sharing, patience: Duration) -> io::Result<bool> {
    let start = Instant::now();
    while !file.try_lock_byte(GATE, Lock::Exclusive)? {
        if start.elapsed() > patience {
            return Ok(false);
        }
        std::thread::sleep(GATE_POLL);
    }
    Ok(true)
}

fn create_board(files: &dyn FileSystem, database: &std::path::Path) -> io::Result<Board> {
    let board = Board::create(files, database)?;
    let token = TOKENS.start + random_number() % (TOKENS.end - TOKENS.start);
    board.word(Word::Token).store(token, SeqCst);
    Ok(board)
}

/// The board of those who have the file open. They may know the file by another name.
fn find_board(
    files: &dyn FileSystem,
    database: &std::path::Path,
    file: &dyn Sharing,
) -> io::Result<Board> {
    let elsewhere = || io::Error::other("the other process knows the database by another name");
    let board = Board::open(files, database).map_err(|error| match error.kind() {
        io::ErrorKind::NotFound => elsewhere(),
        _ => error,
    })?;
    let token = board.word(Word::Token).load(SeqCst);
    let is_theirs = TOKENS.contains(&token) && file.is_locked(token..token + 1)?;
    is_theirs.then_some(board).ok_or_else(elsewhere)
}

/// Keeps the database as it is, by keeping out all who could write. Gives `false` if one is there.
/// Both sides lock first and look second, so they cannot miss each other.
fn stay_outside(file: &dyn Sharing) -> io::Result<bool> {
    file.try_lock_byte(OUTSIDERS, Lock::Shared)?;
    let is_deserted = !file.is_locked(TOKENS)?;
    if !is_deserted {
        file.unlock_byte(OUTSIDERS)?;
    }
    file.unlock_byte(GATE)?;
    Ok(is_deserted)
}

/// Whether some process has the file open as a database. One that has not joined can ask.
pub(crate) fn is_in_use(pager: &Pager) -> bool {
    pager.sharing().is_some_and(|file| file.is_locked(TOKENS).unwrap_or(false))
}
