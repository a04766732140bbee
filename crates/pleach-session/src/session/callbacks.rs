//! The application's hooks and handlers, and when the session calls them.
//!
//! The connection shares them with its session, so that it can replace one from inside any callback.

use pleach_access::{Cause, Refusal, Result};
use pleach_catalog::DatabaseId;
use pleach_dml::{RowChange, RowHooks};
use pleach_plan::authorize::{Act, Authorizer, Details, Verdict};
use pleach_runtime::callback::{CallbackSlot, Permission};
use pleach_runtime::host::lending;
use pleach_tree::PAGE_BYTES;

use super::{LentSession, Session};

/// It gets the name of the row's database.
type RowHook = dyn FnMut(&str, RowChange<'_>) + Send;
/// It gets the name of a database, and the pages in its log.
type LogHook = dyn FnMut(&str, u64) -> Result<()> + Send;
/// See [`Authorizer::judge`].
type Judge = dyn FnMut(Act, Details<'_>, Option<&str>) -> Option<Verdict> + Send;
type TriggerTrace = dyn FnMut(&str) + Send;

#[derive(Default)]
pub struct Callbacks {
    pub lent: LentSession,
    /// It is called while the session is not lent, so it cannot use the connection.
    pub authorizer: CallbackSlot<Judge>,
    /// Returns true to turn the commit into a rollback.
    pub commit: CallbackSlot<dyn FnMut() -> bool + Send>,
    pub rollback: CallbackSlot<dyn FnMut() + Send>,
    /// These three are called only by statements that were compiled under the matching
    /// [`ChangeRules`](pleach_dml::ChangeRules).
    pub preupdate: CallbackSlot<RowHook>,
    pub update: CallbackSlot<RowHook>,
    pub trigger: CallbackSlot<TriggerTrace>,
    pub log: CallbackSlot<LogHook>,
    /// Gets the number of its earlier calls for the statement, and returns true to try again.
    pub busy: CallbackSlot<dyn FnMut(i32) -> bool + Send>,
}

impl Authorizer for Callbacks {
    fn judge(&self, act: Act, details: Details<'_>, accessor: Option<&str>) -> Option<Verdict> {
        // It may have removed itself.
        self.authorizer.call(|judge| judge(act, details, accessor)).unwrap_or(Some(Verdict::Allow))
    }
}

impl Session {
    /// As [`Session::statement`], and runs it again after a busy lock for as long as the busy
    /// handler says so.
    #[inline]
    pub fn patient_statement<T>(
        &mut self,
        mut run: impl FnMut(&mut Session) -> Result<T>,
    ) -> Result<T> {
        let mut attempts = 0;
        loop {
            match self.statement(&mut run) {
                Err(error) if self.tries_again(&error.0, attempts) => {}
                result => return result,
            }
            attempts = attempts.saturating_add(1);
        }
    }

    #[cold]
    fn tries_again(&mut self, cause: &Cause, attempts: i32) -> bool {
        matches!(cause, Cause::Storage(pleach_tree::Error::Busy | pleach_tree::Error::Retained))
            && self.callbacks.busy.is_set()
            && !self.runtime.interrupt.is_raised()
            && self
                .call_back(Permission::Everything, |it| it.busy.call(|handler| handler(attempts)))
                .is_ok_and(|answer| answer == Some(true))
    }

    /// Whether a commit must go through [`Session::commit_with_hooks`].
    #[inline]
    pub(super) fn has_commit_hooks(&self) -> bool {
        self.callbacks.commit.is_set() | self.callbacks.log.is_set()
    }

    /// Asks the commit hook, runs `commit`, and tells the log hook of each file that it has changed.
    #[cold]
    pub(super) fn commit_with_hooks(
        &mut self,
        commit: impl FnOnce(&mut Session) -> Result<()>,
    ) -> Result<()> {
        if self.has_write_lock()
            && self.call_back(Permission::Nothing, |it| it.commit.call(|hook| hook()))?
                == Some(true)
        {
            self.abandon();
            return Err(Refusal::CommitHook.because("constraint failed"));
        }
        let files = self.schema().databases().filter(|&it| self.path(it).is_some());
        let before: Vec<_> = files.map(|it| (it, self.last_commit_to(it))).collect();
        commit(self)?;
        let changed = before.into_iter().filter(|&(it, last)| self.last_commit_to(it) != last);
        let changed: Vec<_> = changed.collect();
        changed.into_iter().try_for_each(|(database, _)| self.call_log_hook(database))
    }

    fn last_commit_to(&self, database: DatabaseId) -> Option<u64> {
        self.databases[database].attachment.as_ref()?.last_commit
    }

    fn call_log_hook(&mut self, database: DatabaseId) -> Result<()> {
        let pages = self.store(database)?.log_bytes().div_ceil(PAGE_BYTES as u64);
        let name = self.schema().database_name(database).to_owned();
        let called =
            self.call_back(Permission::Everything, |it| it.log.call(|hook| hook(&name, pages)));
        called?.unwrap_or(Ok(()))
    }

    pub(super) fn call_rollback_hook(&mut self) {
        if self.callbacks.rollback.is_set() {
            // Only a callback that may run statements can make this fail.
            self.call_back(Permission::Nothing, |it| it.rollback.call(|hook| hook())).ok();
        }
    }

    pub(super) fn tell_row_hooks(&mut self, hooks: RowHooks, change: RowChange<'_>) -> Result<()> {
        let schema = self.schema().clone();
        let database = schema.database_name(change.table.tree.database);
        self.call_back(Permission::Nothing, |it| {
            for (is_called, slot) in [(hooks.preupdate, &it.preupdate), (hooks.update, &it.update)]
            {
                if is_called {
                    slot.call(|hook| hook(database, change));
                }
            }
        })
    }

    pub(super) fn call_back<T>(
        &mut self,
        permission: Permission,
        call: impl FnOnce(&Callbacks) -> T,
    ) -> Result<T> {
        let callbacks = self.callbacks.clone();
        lending(self, Some(permission), || Ok(call(&callbacks)))
    }
}
