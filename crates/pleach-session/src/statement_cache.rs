//! The statements that a connection has compiled and is not using, by their text.
//!
//! Every statement comes from here and goes back when it is dropped. Texts that differ only in
//! their literals share an entry: the literals are lifted out and bound as parameters.
//!
//! The cache is bounded by bytes. When it is full, a statement displaces those that were used
//! longest ago, but only if it has itself been used since they were. So texts that never come again
//! displace nothing, and of a rotation that is too large, a steady part stays.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash, Hasher};

use foldhash::HashMap;
use hashlink::LinkedHashSet;
use pleach_access::Result;
use pleach_sql::Lifted;

use crate::lifted_texts::LiftedTexts;
use crate::program::Program;
use crate::session::Session;

/// Room for some hundreds of the statements that an object-relational mapper writes.
const MOST_BYTES: usize = 24 << 20;
/// A longer text is bulk data: it is unlikely to come again, and its program is large.
const LONGEST_KEPT_TEXT: usize = 16 << 10;
/// A statement keeps its buffers, which come to about so many times its widest batch.
const BUFFERS_FOR_A_BATCH: usize = 4;
/// A statement with a wider batch does so much work that compiling it again matters little.
const WIDE_BATCH_BYTES: usize = 64 << 10;
/// So the batches of all such statements together may take only this much.
const MOST_WIDE_BYTES: usize = 2 << 20;
/// How many of the texts that were candidates for admission are remembered.
const MOST_CANDIDATES: usize = 4096;

/// A program, with whatever an interface keeps beside it, such as the values of its parameters.
pub trait Cacheable: Sized {
    fn prepare(session: &mut Session, sql: &str) -> Result<Box<Self>>;

    /// The text that it was prepared from.
    fn sql(&self) -> &str;

    fn program(&mut self) -> &mut Program;

    /// Brings it up to date with what the session has changed.
    fn revalidate(&mut self, session: &mut Session) -> Result<()>;

    /// Gives its parameters the literals that were lifted out of the caller's text, `sql`.
    fn bind_literals(&mut self, lifted: &Lifted, sql: &str);
}

pub struct StatementCache<S> {
    /// The one that was used longest ago comes first.
    idle: LinkedHashSet<Idle<S>>,
    size: Size,
    most_statements: usize,
    /// Counts the statements that have come back.
    clock: u64,
    /// When each text that was a candidate for admission was last used, by its hash.
    candidates: HashMap<u64, u64>,
    lifted: LiftedTexts,
}

struct Idle<S> {
    statement: Box<S>,
    size: Size,
    last_use: u64,
}

#[derive(Clone, Copy, Default)]
struct Size {
    bytes: usize,
    wide_bytes: usize,
}

impl Size {
    #[inline]
    fn of(program: &mut Program) -> Size {
        let batch = program.buffer_bytes();
        Size {
            bytes: program.compiled_bytes() + batch * BUFFERS_FOR_A_BATCH,
            wide_bytes: if batch > WIDE_BATCH_BYTES { batch } else { 0 },
        }
    }

    #[inline]
    fn plus(self, other: Size) -> Size {
        Size { bytes: self.bytes + other.bytes, wide_bytes: self.wide_bytes + other.wide_bytes }
    }

    #[inline]
    fn minus(self, other: Size) -> Size {
        Size { bytes: self.bytes - other.bytes, wide_bytes: self.wide_bytes - other.wide_bytes }
    }

    #[inline]
    fn fits(self) -> bool {
        self.bytes <= MOST_BYTES && self.wide_bytes <= MOST_WIDE_BYTES
    }
}

impl<S> Default for StatementCache<S> {
    fn default() -> StatementCache<S> {
        StatementCache {
            idle: LinkedHashSet::default(),
            size: Size::default(),
            most_statements: usize::MAX,
            clock: 0,
            candidates: HashMap::default(),
            lifted: LiftedTexts::default(),
        }
    }
}

impl<S: Cacheable> StatementCache<S> {
    /// The statement for a text, which is compiled unless the cache has it.
    #[inline]
    pub fn take(&mut self, session: &mut Session, sql: &str) -> Result<Box<S>> {
        if let Some(statement) = take_valid(&mut self.idle, &mut self.size, session, sql) {
            return Ok(statement);
        }
        if let Some(lifted) = self.lifted.of(sql) {
            let text = lifted.text();
            let cached = take_valid(&mut self.idle, &mut self.size, session, text);
            // A text that is refused is compiled again as it was written, for the place of the error.
            if let Some(mut statement) = cached.or_else(|| S::prepare(session, text).ok()) {
                statement.bind_literals(lifted, sql);
                return Ok(statement);
            }
        }
        S::prepare(session, sql)
    }

    #[inline]
    pub fn put_back(&mut self, mut statement: Box<S>) {
        if statement.sql().len() > LONGEST_KEPT_TEXT || !statement.program().is_worth_keeping() {
            return;
        }
        self.clock += 1;
        // Many programs give each savepoint a name of its own, and would fill the cache with them.
        if statement.program().names_savepoint() && self.note_use(statement.sql()).is_none() {
            return;
        }
        let size = Size::of(statement.program());
        if self.size.plus(size).fits() || self.make_room(statement.sql(), size) {
            let twin = self.idle.replace(Idle { statement, size, last_use: self.clock });
            self.size = self.size.plus(size).minus(twin.map(|it| it.size).unwrap_or_default());
            self.keep_to_capacity();
        }
    }

    /// Bounds the number of statements as well as their bytes.
    pub fn set_capacity(&mut self, statements: usize) {
        self.most_statements = statements;
        self.keep_to_capacity();
    }

    /// Forgets the statements, and gives them for the caller to drop.
    pub fn clear(&mut self) -> StatementCache<S> {
        std::mem::replace(
            self,
            StatementCache { most_statements: self.most_statements, ..Self::default() },
        )
    }

    /// Evicts statements for one of this text and size, unless it is not to be admitted.
    #[cold]
    fn make_room(&mut self, sql: &str, size: Size) -> bool {
        if !size.fits() {
            return false;
        }
        if self.size.plus(size).wide_bytes > MOST_WIDE_BYTES {
            self.idle.retain_with_order(|idle| {
                let stays =
                    idle.size.wide_bytes == 0 || self.size.plus(size).wide_bytes <= MOST_WIDE_BYTES;
                self.size = if stays { self.size } else { self.size.minus(idle.size) };
                stays
            });
        }
        let last_use = self.note_use(sql).unwrap_or(0);
        while !self.size.plus(size).fits() {
            if self.idle.front().is_none_or(|oldest| oldest.last_use > last_use) {
                return false;
            }
            self.evict_oldest();
        }
        true
    }

    /// Remembers a use of a text that may not be admitted, and gives the time of the one before.
    fn note_use(&mut self, sql: &str) -> Option<u64> {
        if self.candidates.len() == MOST_CANDIDATES {
            self.candidates.clear();
        }
        self.candidates.insert(self.candidates.hasher().hash_one(sql), self.clock)
    }

    #[inline]
    fn keep_to_capacity(&mut self) {
        while self.idle.len() > self.most_statements {
            self.evict_oldest();
        }
    }

    fn evict_oldest(&mut self) {
        self.size = self.size.minus(self.idle.pop_front().map(|it| it.size).unwrap_or_default());
    }
}

#[inline]
fn take_valid<S: Cacheable>(
    idle: &mut LinkedHashSet<Idle<S>>,
    total: &mut Size,
    session: &mut Session,
    sql: &str,
) -> Option<Box<S>> {
    let Idle { mut statement, size, .. } = idle.take(sql)?;
    *total = total.minus(size);
    statement.revalidate(session).ok().map(|()| statement)
}

impl<S: Cacheable> Borrow<str> for Idle<S> {
    #[inline]
    fn borrow(&self) -> &str {
        self.statement.sql()
    }
}

impl<S: Cacheable> Hash for Idle<S> {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.statement.sql().hash(state);
    }
}

impl<S: Cacheable> PartialEq for Idle<S> {
    #[inline]
    fn eq(&self, other: &Idle<S>) -> bool {
        self.statement.sql() == other.statement.sql()
    }
}

impl<S: Cacheable> Eq for Idle<S> {}
