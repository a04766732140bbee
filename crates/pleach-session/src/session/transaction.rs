//! Transactions, savepoints and the atomicity of statements.
//!
//! Each of the three is an [`UndoFrame`] on one stack, which holds the session state that its
//! rollback restores. The first frame is the whole transaction, which in autocommit mode is the
//! statement itself. Every other frame is a savepoint in each database that is written while the
//! frame is open.

use std::sync::Arc;

use pleach_access::virtual_table::TransactionStep;
use pleach_access::{Cause, Error, Result};
use pleach_catalog::{DatabaseId, Table};
use pleach_dml::{ChangeFailure, PendingViolations, SequenceCounters, UndoScope};
use pleach_runtime::callback::Permission;
use pleach_sql::ast::{Name, TransactionKind};
use pleach_tree::Durability;
use pleach_value::CollationFault;

use super::{Conventions, KnownSchema, Session};

/// What began the transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mode {
    Autocommit,
    Begin,
    /// Releasing that savepoint commits.
    Savepoint,
    /// A blob handle that may write. To the application, no transaction is open.
    Blob,
}

enum FrameKind {
    Transaction,
    Savepoint(Name),
    Statement,
    /// A trial, or a transaction or savepoint inside one.
    Trial,
}

pub(super) struct UndoFrame {
    scope: FrameKind,
    pub known: Arc<KnownSchema>,
    pending_violations: PendingViolations,
    postponed_sequences: SequenceCounters,
    /// The databases whose schema cookies a statement has raised.
    pub redefined: Vec<DatabaseId>,
    /// The table that a statement is changing index by index.
    pub unsettled: Option<Arc<Table>>,
}

impl Session {
    #[inline]
    pub fn in_transaction(&self) -> bool {
        self.mode != Mode::Autocommit
    }

    /// Whether a statement that writes is under way.
    #[inline]
    pub(super) fn is_changing(&self) -> bool {
        self.frames.last().is_some_and(|frame| matches!(frame.scope, FrameKind::Statement))
    }

    /// Whether the transaction goes on after the running statement, which then does not commit.
    #[inline]
    pub(super) fn outlasts_statement(&self) -> bool {
        self.in_transaction() || self.is_nested()
    }

    pub(super) fn has_write_lock(&mut self) -> bool {
        self.databases.open().any(|attachment| attachment.is_writing())
    }

    /// Whether the application has begun no transaction.
    pub fn is_autocommit(&self) -> bool {
        matches!(self.mode, Mode::Autocommit | Mode::Blob)
    }

    #[inline]
    pub fn pending_violations(&mut self) -> &mut PendingViolations {
        &mut self.pending_violations
    }

    pub fn has_deferred_violations(&self) -> bool {
        self.pending_violations.deferred > 0 || self.pending_violations.immediate > 0
    }

    /// Takes a database's write lock, if the transaction does not have it yet.
    #[inline]
    pub fn lock(&mut self, database: DatabaseId) -> Result<()> {
        self.check_may_write()?;
        let timeout = self.settings.busy_timeout;
        self.attachment(database)?.writer(0, timeout).map(drop)
    }

    #[inline]
    pub(crate) fn check_may_write(&self) -> Result<()> {
        self.check_nested_write()?;
        if self.settings.query_only { Err(pleach_tree::Error::ReadOnly.into()) } else { Ok(()) }
    }

    /// Waits until earlier commits are synced. A transaction with the write lock sees them before
    /// that, and must not return their data yet.
    #[inline]
    pub(crate) fn await_earlier_commits(&mut self) -> Result<()> {
        self.databases.open().try_for_each(|it| it.await_earlier_commits())
    }

    /// Does one part of a statement that commits several times, with the lock of `database`.
    /// The commit is no more durable than `limit`.
    pub(crate) fn in_own_transaction<T>(
        &mut self,
        database: DatabaseId,
        limit: Durability,
        work: impl FnOnce(&mut Session) -> Result<T>,
    ) -> Result<T> {
        self.lock(database)?;
        self.push(FrameKind::Statement);
        let value = work(self).inspect_err(|_| self.abandon())?;
        self.commit_all(limit).map(|()| value)
    }

    /// Runs a statement, and then releases the snapshots that no transaction needs. The trees that
    /// a query has opened stay readable.
    #[inline]
    pub fn statement<T>(&mut self, run: impl FnOnce(&mut Session) -> Result<T>) -> Result<T> {
        if self.is_nested() {
            self.check_may_nest()?;
        } else if self.is_changing() {
            // A panic interrupted the previous statement. Undo it, so that its partial changes are
            // never committed.
            self.undo_statement();
        }
        let keeps_snapshots = self.modules.keeps_snapshots;
        let result = run(self);
        self.modules.keeps_snapshots = keeps_snapshots;
        let result = CollationFault::take().map_err(Error::from).and(result);
        if self.is_nested() {
            // The snapshots are the outer statement's, and so is the care for a failed transaction.
            return result;
        }
        // Even a query may apply deferred index changes, outside any savepoint. If that fails, the
        // transaction must be rolled back.
        if result.is_err() && self.databases.open().any(|it| it.has_failed()) {
            self.abandon();
        }
        if keeps_snapshots && self.mode == Mode::Autocommit && !self.has_write_lock() {
            return result;
        }
        match self.mode {
            Mode::Autocommit => self.databases.open().for_each(|it| it.finish()),
            Mode::Blob if !self.blobs.has_writers() => return self.commit_for_blobs().and(result),
            _ => self.databases.open().for_each(|it| it.forget_unobserved()),
        }
        result
    }

    /// Runs the writes of one statement, and commits them unless a transaction is open. Under SQLite's
    /// conventions, to interrupt them rolls the whole transaction back. A signal does not, since a
    /// program on SQLite expects its transaction to outlast one.
    #[inline]
    pub fn atomically<E: Into<ChangeFailure>>(
        &mut self,
        work: impl FnOnce(&mut Session) -> Result<(), E>,
    ) -> Result<()> {
        if self.has_participants() {
            self.announce_savepoint()?;
        }
        self.push(FrameKind::Statement);
        let done = work(self).map_err(E::into);
        let done = CollationFault::take()
            .map_err(|fault| Error::from(fault).into())
            .and(done)
            .and_then(|()| Ok(self.databases.open().try_for_each(|it| it.check_page_limit())?));
        let Err(ChangeFailure { error, undo }) = done else {
            return self.keep_statement();
        };
        let ends_transaction = self.settings.conventions == Conventions::Sqlite
            && matches!(*error.0, Cause::Interrupted)
            && !self.runtime.interrupt.is_signalled();
        let undo = if ends_transaction { UndoScope::Transaction } else { undo };
        match undo {
            UndoScope::Nothing => self.keep_statement()?,
            UndoScope::Statement => self.undo_statement(),
            UndoScope::Transaction if self.trial.is_some() => {
                self.undo_statement();
                if self.trial_has_transaction() == Some(true) {
                    self.rollback_in_trial(None)?;
                }
            }
            UndoScope::Transaction => self.abandon(),
        }
        Err(error)
    }

    pub fn begin(&mut self, kind: TransactionKind) -> Result<()> {
        if self.script_has_transaction() {
            return Err(Error::invalid("cannot start a transaction within a transaction"));
        } else if self.trial.is_some() {
            return self.open_in_trial(None);
        }
        if kind != TransactionKind::Deferred {
            let (writable, timeout) = (self.databases.writable(), self.settings.busy_timeout);
            self.check_may_write()?;
            writable.into_iter().try_for_each(|database| match kind {
                TransactionKind::Concurrent if !self.in_transaction() => {
                    self.attachment(database)?.begin_concurrent(timeout)
                }
                TransactionKind::Exclusive => self.lock_exclusively(database),
                _ => self.lock(database),
            })?;
        }
        self.open_transaction(Mode::Begin);
        Ok(())
    }

    /// The transaction stays open if the commit fails on a foreign key (so that it can be
    /// repaired), on a busy lock (so that it can be retried) or on a conflict (so that the caller
    /// rolls it back).
    pub fn commit(&mut self) -> Result<()> {
        self.require_transaction("commit")?;
        if self.trial.is_some() {
            return self.release_in_trial(None);
        }
        self.settle_schema_edits()?;
        self.check_deferred_violations()?;
        self.sync_virtual_tables()?;
        self.databases.prepare()?;
        self.commit_for_application()
    }

    pub fn rollback(&mut self) -> Result<()> {
        self.require_transaction("rollback")?;
        if self.trial.is_some() {
            return self.rollback_in_trial(None);
        }
        self.abandon();
        Ok(())
    }

    pub fn savepoint(&mut self, name: &Name) -> Result<()> {
        if self.trial.is_some() {
            return self.open_in_trial(Some(name));
        } else if self.is_autocommit() {
            self.open_transaction(Mode::Savepoint);
        }
        self.push_savepoint(FrameKind::Savepoint(name.clone()))
    }

    pub fn release(&mut self, name: &Name) -> Result<()> {
        if self.trial.is_some() {
            return self.release_in_trial(Some(name));
        }
        match self.find_savepoint(name)? {
            1 if self.mode == Mode::Savepoint => self.commit(),
            level => {
                self.close_frames(level);
                Ok(())
            }
        }
    }

    pub fn rollback_to(&mut self, name: &Name) -> Result<()> {
        if self.trial.is_some() {
            return self.rollback_in_trial(Some(name));
        }
        let level = self.find_savepoint(name)?;
        self.return_to(level)
    }

    /// Lays out and compacts a database, in transactions of the store's own.
    pub fn vacuum(&mut self, database: DatabaseId) -> Result<()> {
        if self.in_transaction() {
            return Err(Error::invalid("cannot VACUUM from within a transaction"));
        }
        self.lay_out_tables(database)?;
        self.compact(database)
    }

    pub(super) fn compact(&mut self, database: DatabaseId) -> Result<()> {
        // Compaction needs the write lock, and cannot free pages that the statement's snapshot
        // holds.
        self.databases.open().for_each(|attachment| attachment.finish());
        let (timeout, interrupt) = (self.settings.busy_timeout, self.runtime.interrupt.clone());
        self.store(database)?.compact_while(timeout, || interrupt.check().is_ok())?;
        interrupt.check()
    }

    /// As [`Session::in_transaction`], without the transaction that a trial keeps open.
    fn script_has_transaction(&self) -> bool {
        self.trial_has_transaction().unwrap_or(!self.is_autocommit())
    }

    /// What `BEGIN` and `SAVEPOINT` have opened, each with its name and the level of its frame.
    pub(super) fn open_scopes(&self) -> Vec<(Option<Name>, usize)> {
        let scopes = self.frames.iter().zip(0..).filter_map(|(frame, level)| match &frame.scope {
            FrameKind::Transaction if self.mode == Mode::Begin => Some((None, level)),
            FrameKind::Savepoint(name) => Some((Some(name.clone()), level)),
            _ => None,
        });
        scopes.collect()
    }

    /// Returns the new frame's level.
    pub(super) fn push_trial_frame(&mut self) -> Result<usize> {
        self.push_savepoint(FrameKind::Trial).map(|()| self.frames.len() - 1)
    }

    /// Opens a frame that may last for many statements.
    fn push_savepoint(&mut self, scope: FrameKind) -> Result<()> {
        if self.has_participants() {
            self.flush_virtual_tables()?;
            self.announce_savepoint()?;
        }
        self.push(scope);
        Ok(())
    }

    /// Runs work of the virtual tables, which may write even between two statements.
    pub(super) fn with_right_to_write(
        &mut self,
        work: impl FnOnce(&mut Session) -> Result<()>,
    ) -> Result<()> {
        if self.is_changing() {
            return work(self);
        }
        let (level, rollbacks) = (self.frames.len(), self.rollbacks);
        self.push(FrameKind::Statement);
        let result = work(self);
        if self.rollbacks == rollbacks {
            self.drop_frames(level)
        } else {
            self.abandon()
        }
        result
    }

    fn require_transaction(&self, verb: &str) -> Result<()> {
        if self.script_has_transaction() {
            return Ok(());
        }
        Err(Error::invalid(format!("cannot {verb} - no transaction is active")))
    }

    fn find_savepoint(&self, name: &Name) -> Result<usize> {
        let is_named =
            |frame: &UndoFrame| matches!(&frame.scope, FrameKind::Savepoint(it) if it == name);
        let level = self.frames.iter().rposition(is_named);
        level.ok_or_else(|| Error::invalid(format!("no such savepoint: {name}")))
    }

    /// The application's transaction takes over one that blob handles have kept open.
    pub(super) fn open_transaction(&mut self, mode: Mode) {
        if std::mem::replace(&mut self.mode, mode) != Mode::Blob {
            self.push(FrameKind::Transaction);
        }
    }

    /// Nobody could repair the transaction after a failure, so it is rolled back.
    #[cold]
    fn commit_for_blobs(&mut self) -> Result<()> {
        self.mode = Mode::Begin;
        self.commit().inspect_err(|_| self.abandon())
    }

    #[inline]
    fn push(&mut self, scope: FrameKind) {
        self.frames.push(UndoFrame {
            scope,
            known: self.known.clone(),
            pending_violations: self.pending_violations,
            postponed_sequences: self.postponed_sequences.clone(),
            redefined: Vec::new(),
            unsettled: None,
        });
    }

    #[inline]
    fn keep_statement(&mut self) -> Result<()> {
        self.runtime.kept_statements += 1;
        if self.outlasts_statement() {
            self.close_frames(self.frames.len() - 1);
            return Ok(());
        }
        self.check_deferred_violations().inspect_err(|_| self.abandon())?;
        self.sync_virtual_tables()?;
        self.commit_for_application()
    }

    /// Commits what the application's statements have done, with its hooks.
    #[inline]
    fn commit_for_application(&mut self) -> Result<()> {
        // A concurrent transaction that has not taken the lock by now has written nothing.
        if self.postponed_sequences.home().is_some() && !self.databases.main().is_concurrent() {
            self.save_sequences().inspect_err(|_| self.abandon())?;
        }
        let commit = |session: &mut Session| session.commit_all(Durability::Full);
        if self.has_commit_hooks() { self.commit_with_hooks(commit) } else { commit(self) }
    }

    /// Gives the running statement an empty frame to fail in, after a callback has rolled back its own.
    pub(super) fn replace_lost_statement(&mut self) {
        self.abandon();
        self.push(FrameKind::Statement);
    }

    #[cold]
    fn undo_statement(&mut self) {
        match self.frames.len() - 1 {
            0 => self.abandon(),
            // The statement's own error is the one to report, if the transaction is lost here.
            level if self.return_to(level).is_ok() => self.close_frames(level),
            _ => {}
        }
    }

    fn check_deferred_violations(&self) -> Result<()> {
        if self.pending_violations.forbid_commit() { Err(pleach_dml::violation()) } else { Ok(()) }
    }

    /// Closes the frame at `level`, which is not the first, and those inside it. Their changes stay.
    #[inline]
    pub(super) fn close_frames(&mut self, level: usize) {
        self.drop_frames(level);
        if self.has_participants() {
            self.announce_end_of(level - 1, TransactionStep::Release(level - 1));
        }
    }

    #[inline]
    fn drop_frames(&mut self, level: usize) {
        self.frames.truncate(level);
        self.databases.open().for_each(|attachment| attachment.release(level - 1));
    }

    /// Undoes all since the frame at `level` was opened, or else the whole transaction.
    pub(super) fn return_to(&mut self, level: usize) -> Result<()> {
        let undone = self.databases.open().try_for_each(|it| it.rollback_to(level - 1));
        undone.inspect_err(|_| self.abandon())?;
        self.frames.truncate(level + 1);
        let frame = &self.frames[level];
        self.pending_violations = frame.pending_violations;
        self.postponed_sequences.clone_from(&frame.postponed_sequences);
        self.adopt(frame.known.clone());
        if self.has_participants() {
            self.announce_end_of(level - 1, TransactionStep::RollbackTo(level - 1));
        }
        Ok(())
    }

    /// Commits every database, no more durably than `limit`. After a failure, those not yet
    /// committed are rolled back.
    fn commit_all(&mut self, limit: Durability) -> Result<()> {
        let committed = self.databases.commit(limit);
        match committed {
            Ok(()) => self.end_transaction(TransactionStep::Commit),
            Err(_) => self.abandon(),
        }
        committed
    }

    /// Rolls back the whole transaction.
    pub(super) fn abandon(&mut self) {
        if self.mode == Mode::Blob {
            self.blobs.undo_writers();
        }
        let is_noticeable = self.in_transaction() || self.has_write_lock();
        self.frames.truncate(1);
        if let Some(frame) = self.frames.pop() {
            self.adopt(frame.known);
        }
        self.end_transaction(TransactionStep::Rollback);
        self.rollbacks += 1;
        if self.permission == Permission::Change {
            // There is no longer a change to be part of.
            self.permission = Permission::Everything;
        }
        if is_noticeable {
            self.call_rollback_hook();
        }
    }

    fn end_transaction(&mut self, outcome: TransactionStep) {
        self.databases.open().for_each(|attachment| attachment.finish());
        self.frames.clear();
        self.trial = None;
        self.postponed_sequences = SequenceCounters::default();
        (self.mode, self.pending_violations) = (Mode::Autocommit, PendingViolations::default());
        self.settings.defer_foreign_keys = false;
        if self.has_participants() {
            self.dismiss_participants(outcome);
        }
    }
}
