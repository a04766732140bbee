//! Callbacks that watch a connection's commits and changes, or decide whether it goes on.
//!
//! A connection has one of each kind: setting it replaces the last, and `None` removes it. A
//! callback that panics counts as having refused, if it is asked anything.
//!
//! ```
//! use pleach::hooks::Action;
//!
//! let connection = pleach::Connection::open_in_memory()?;
//! connection.execute("CREATE TABLE tree (name)", [])?;
//! let (sender, changes) = std::sync::mpsc::channel();
//! connection.update_hook(Some(move |action, _: &str, table: &str, rowid| {
//!     sender.send((action, table.to_owned(), rowid)).unwrap();
//! }))?;
//! connection.execute("INSERT INTO tree VALUES ('lime')", [])?;
//! assert_eq!(changes.recv().unwrap(), (Action::SQLITE_INSERT, "tree".to_owned(), 1));
//! # Ok::<(), pleach::Error>(())
//! ```

mod authorizer;
mod rows;
mod wal;

use std::time::Duration;

pub use authorizer::{
    AuthAction, AuthContext, Authorization, RawAuthContext, TransactionOperation,
};
pub use rows::{Action, PreUpdateCase, PreUpdateNewValueAccessor, PreUpdateOldValueAccessor};
pub use wal::Wal;

use crate::reentry::contained;
use crate::{Connection, Result};

impl Connection {
    /// Has `hook` called before each commit of a transaction that has taken the write lock. If it
    /// returns true, the transaction is rolled back instead.
    pub fn commit_hook<F>(&self, hook: Option<F>) -> Result<()>
    where
        F: FnMut() -> bool + Send + 'static,
    {
        let hook = hook.map(|mut hook| move || contained(true, &mut hook));
        self.callbacks().commit.set(hook.map(|it| Box::new(it) as _));
        Ok(())
    }

    /// Has `hook` called after each rollback of a whole transaction, but for that of closing.
    pub fn rollback_hook<F>(&self, hook: Option<F>) -> Result<()>
    where
        F: FnMut() + Send + 'static,
    {
        let hook = hook.map(|mut hook| move || contained((), &mut hook));
        self.callbacks().rollback.set(hook.map(|it| Box::new(it) as _));
        Ok(())
    }

    /// Has `handler` called once for about every `steps` steps of a statement, on the statement's
    /// thread. If it returns true, the statement is interrupted. Reading a row takes four steps,
    /// which are reported by the batch. Fewer steps than one remove the handler.
    pub fn progress_handler<F>(&self, steps: i32, handler: Option<F>) -> Result<()>
    where
        F: FnMut() -> bool + Send + 'static,
    {
        let handler = handler.filter(|_| steps > 0);
        let handler = handler.map(|mut handler| move || contained(true, &mut handler));
        self.is_observed.set(true);
        self.interrupt
            .set_handler(steps.unsigned_abs().into(), handler.map(|it| Box::new(it) as _));
        Ok(())
    }

    /// Has `handler` asked, in place of the busy timeout, when another connection has the lock that
    /// a statement needs. It gets the number of its earlier calls for that statement, and returns
    /// true to try again. With `None`, the statement fails at once.
    pub fn busy_handler<F>(&self, handler: Option<F>) -> Result<()>
    where
        F: FnMut(i32) -> bool + Send + 'static,
    {
        self.busy_timeout(Duration::ZERO)?;
        let handler = handler.map(|mut handler| move |calls| contained(false, || handler(calls)));
        self.callbacks().busy.set(handler.map(|it| Box::new(it) as _));
        Ok(())
    }
}
