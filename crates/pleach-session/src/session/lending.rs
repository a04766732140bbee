//! Lends the session to the application's callbacks, so that they can run statements inside one.
//!
//! A running statement has `&mut Session`, and a callback reaches the connection by a path of its
//! own. So around work that may call back, the session is moved into a [`LentSession`] that the
//! connection also holds, and a vacant one takes its place. A nested statement takes it from there,
//! and may lend it again. A statement that calls nothing of the application's does none of this.
//!
//! A nested statement's [`Permission`] says what it may do. Inside a change it becomes part of that:
//! it has a savepoint of its own, commits nothing, and is undone if the outer statement fails.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use parking_lot::Mutex;
use pleach_access::{Refusal, Result};
use pleach_catalog::{Dependencies, Table};
use pleach_runtime::callback::Permission;
use pleach_value::CollationFault;

use super::Session;

const ON_LOAN: &str = "a borrowed session is put back before the callback returns";

/// Holds the session while it is lent and no callback is using it.
#[derive(Default)]
pub struct LentSession(Mutex<Option<Box<Session>>>);

/// The lent session, which goes back when this is dropped.
pub struct BorrowedSession<'a> {
    session: Option<Box<Session>>,
    home: &'a LentSession,
}

/// Undoes the exchange when it is dropped, and so after a panic too.
struct Loan<'a> {
    place: &'a mut Session,
    lent: &'a LentSession,
    outer: Permission,
}

impl LentSession {
    pub fn borrow(&self) -> Option<BorrowedSession<'_>> {
        let session = self.0.lock().take()?;
        Some(BorrowedSession { session: Some(session), home: self })
    }
}

impl Deref for BorrowedSession<'_> {
    type Target = Session;

    #[inline]
    fn deref(&self) -> &Session {
        self.session.as_ref().expect(ON_LOAN)
    }
}

impl DerefMut for BorrowedSession<'_> {
    #[inline]
    fn deref_mut(&mut self) -> &mut Session {
        self.session.as_mut().expect(ON_LOAN)
    }
}

impl Drop for BorrowedSession<'_> {
    fn drop(&mut self) {
        *self.home.0.lock() = self.session.take();
    }
}

impl Drop for Loan<'_> {
    fn drop(&mut self) {
        if let Some(mut session) = self.lent.0.lock().take() {
            std::mem::swap(self.place, &mut session);
            self.place.vacancies.push(session);
            self.place.permission = self.outer;
        }
    }
}

impl Session {
    /// See [`Host::lend`](pleach_runtime::host::Host::lend).
    pub(super) fn lend_to(&mut self, asked: Permission, work: &mut dyn FnMut()) -> Result<()> {
        let most = if self.is_changing() { Permission::Change } else { Permission::Everything };
        self.nesting(|this| {
            let (outer, callbacks) = (this.permission, Arc::clone(&this.callbacks));
            this.permission = asked.min(outer).min(most);
            let mut session = this.vacancies.pop().unwrap_or_else(|| Box::new(this.vacant()));
            std::mem::swap(this, &mut session);
            *callbacks.lent.0.lock() = Some(session);
            let _loan = Loan { place: this, lent: &callbacks.lent, outer };
            work();
        })
    }

    /// Runs `work`, whose statements become part of the one that is running.
    pub(super) fn as_part_of_statement<T>(
        &mut self,
        work: impl FnOnce(&mut Session) -> Result<T>,
    ) -> Result<T> {
        let most = if self.is_changing() { Permission::Change } else { Permission::Read };
        let mut result = None;
        let nested = self.nesting(|session| {
            let outer = session.permission;
            session.permission = outer.min(most);
            result = Some(work(session));
            session.permission = outer;
        });
        // The failure that has ended the transaction says more than that it has ended.
        result.expect("the work has been run").and_then(|value| nested.map(|()| value))
    }

    /// Keeps what belongs to the running statement apart from the statements of `work`. Fails if
    /// those have rolled back the change that is running.
    fn nesting(&mut self, work: impl FnOnce(&mut Session)) -> Result<()> {
        let (is_changing, rollbacks) = (self.is_changing(), self.rollbacks);
        let clock = std::mem::take(&mut self.runtime.environment.clock);
        let data = std::mem::take(&mut self.runtime.application);
        // A nested statement must not take the blame for the outer one's collation.
        let fault = CollationFault::take();
        work(self);
        fault.unwrap_or_else(CollationFault::restore);
        (self.runtime.environment.clock, self.runtime.application) = (clock, data);
        if is_changing && self.rollbacks != rollbacks {
            self.replace_lost_statement();
            return Err(Refusal::RolledBack.because("abort due to ROLLBACK"));
        }
        Ok(())
    }

    /// Whether it is lent by a statement that the next one must not disturb.
    #[inline]
    pub fn is_nested(&self) -> bool {
        self.permission != Permission::Everything
    }

    /// Whether a statement may change shadow tables only because a module or another callback runs it.
    #[inline]
    pub fn is_privileged(&self) -> bool {
        self.settings.is_defensive && self.is_nested()
    }

    /// Refuses a statement from a callback that may run none.
    #[cold]
    pub fn check_may_nest(&self) -> Result<()> {
        if self.permission == Permission::Nothing {
            return Err(Refusal::Misuse.because("this callback cannot run statements"));
        }
        Ok(())
    }

    /// Refuses a write from a callback that may only read.
    #[inline]
    pub(crate) fn check_nested_write(&self) -> Result<()> {
        if self.permission < Permission::Change {
            return Err(Refusal::Misuse.because(
                "a function cannot write while it is called for a constraint, an index or a generated column",
            ));
        }
        Ok(())
    }

    /// Refuses a statement that uses a table whose indexes an outer one has yet to bring up to date.
    #[cold]
    pub(crate) fn check_tables_settled(&self, dependencies: &Dependencies) -> Result<()> {
        self.check_settled(|table| dependencies.include(table.tree.database, &table.name))
    }

    /// As [`Session::check_tables_settled`], for the tables that `is_used` picks.
    pub(crate) fn check_settled(&self, is_used: impl Fn(&Table) -> bool) -> Result<()> {
        let mut unsettled = self.frames.iter().filter_map(|frame| frame.unsettled.as_ref());
        match unsettled.find(|table| is_used(table)) {
            Some(table) => {
                Err(Refusal::TableLocked
                    .because(format!("database table is locked: {}", table.name)))
            }
            None => Ok(()),
        }
    }
}
