//! The trace callback of a connection, and the events that it gets.

use std::borrow::Cow;
use std::cell::{Cell, RefCell};
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use pleach_runtime::callback::CallbackSlot;

use crate::StatementStatus;

bitflags::bitflags! {
    /// The kinds of [`TraceEvent`].
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct TraceEventCodes: u32 {
        /// [`TraceEvent::Stmt`]
        const SQLITE_TRACE_STMT = 0x1;
        /// [`TraceEvent::Profile`]
        const SQLITE_TRACE_PROFILE = 0x2;
        /// [`TraceEvent::Row`]
        const SQLITE_TRACE_ROW = 0x4;
        /// [`TraceEvent::Close`]
        const SQLITE_TRACE_CLOSE = 0x8;
    }
}

/// Something that a connection does.
#[derive(Debug)]
#[non_exhaustive]
pub enum TraceEvent<'s> {
    /// A statement starts, with its text. The text is a comment for a trigger, for a step of a
    /// trigger, and for a statement that a callback runs inside another.
    Stmt(StmtRef<'s>, &'s str),
    /// A statement has ended, this long after it started.
    Profile(StmtRef<'s>, Duration),
    /// A statement gives a row.
    Row(StmtRef<'s>),
    /// The connection closes.
    Close(ConnRef<'s>),
}

/// The statement that an event is about.
#[derive(Clone, Copy)]
pub struct StmtRef<'s>(pub(crate) &'s dyn Traced);

/// The connection that an event is about.
#[derive(Clone, Copy, Debug)]
pub struct ConnRef<'s> {
    pub(crate) path: &'s str,
    pub(crate) is_autocommit: bool,
}

pub(crate) trait Traced {
    fn text(&self) -> &str;
    fn expanded(&self) -> Option<String>;
    fn status(&self, status: StatementStatus) -> i32;
    fn tag(&self) -> usize;
}

/// A copy of what a [`StmtRef`] shows, for the events that come while the statement is borrowed.
pub(crate) struct RunningChange {
    text: String,
    expanded: Option<String>,
    statuses: [(StatementStatus, i32); 6],
    tag: usize,
}

type TraceCallback = dyn FnMut(TraceEvent<'_>) + Send;

#[derive(Default)]
pub(crate) struct Tracer {
    pub wanted: Cell<TraceEventCodes>,
    pub callback: CallbackSlot<TraceCallback>,
    /// The innermost statement whose triggers may fire.
    pub change: RefCell<Option<Arc<RunningChange>>>,
}

impl Tracer {
    pub fn wants(&self, code: TraceEventCodes) -> bool {
        self.wanted.get().contains(code)
    }

    pub fn send(&self, event: TraceEvent<'_>) {
        self.callback.call(|callback| callback(event));
    }
}

impl StmtRef<'_> {
    /// Its text.
    pub fn sql(&self) -> Cow<'_, str> {
        self.0.text().into()
    }

    /// See [`Statement::expanded_sql`](crate::Statement::expanded_sql).
    pub fn expanded_sql(&self) -> Option<String> {
        self.0.expanded()
    }

    /// See [`Statement::get_status`](crate::Statement::get_status).
    pub fn get_status(&self, status: StatementStatus) -> i32 {
        self.0.status(status)
    }

    /// What [`Statement::set_tag`](crate::Statement::set_tag) has given it, or else zero.
    pub fn tag(&self) -> usize {
        self.0.tag()
    }
}

impl ConnRef<'_> {
    /// Whether no transaction is open.
    pub fn is_autocommit(&self) -> bool {
        self.is_autocommit
    }

    /// See [`Connection::path`](crate::Connection::path).
    pub fn db_filename(&self) -> Option<&str> {
        Some(self.path)
    }
}

impl RunningChange {
    pub fn of(statement: &dyn Traced) -> RunningChange {
        use StatementStatus::*;
        let kept = [FullscanStep, Sort, VmStep, RePrepare, Run, MemUsed];
        RunningChange {
            text: statement.text().to_owned(),
            expanded: statement.expanded(),
            statuses: kept.map(|status| (status, statement.status(status))),
            tag: statement.tag(),
        }
    }
}

impl Traced for RunningChange {
    fn text(&self) -> &str {
        &self.text
    }

    fn expanded(&self) -> Option<String> {
        self.expanded.clone()
    }

    fn status(&self, status: StatementStatus) -> i32 {
        self.statuses.iter().find(|(it, _)| *it == status).map_or(0, |(_, value)| *value)
    }

    fn tag(&self) -> usize {
        self.tag
    }
}

impl fmt::Debug for StmtRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("StmtRef").field(&self.0.text()).finish()
    }
}
