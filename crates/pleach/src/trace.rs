//! Tracing the statements of a connection.
//!
//! ```
//! use pleach::trace::{TraceEvent, TraceEventCodes};
//!
//! let connection = pleach::Connection::open_in_memory()?;
//! let (sender, texts) = std::sync::mpsc::channel();
//! let record = move |event: TraceEvent<'_>| {
//!     if let TraceEvent::Stmt(statement, _) = event {
//!         sender.send(statement.expanded_sql()).unwrap();
//!     }
//! };
//! connection.trace_v2(TraceEventCodes::SQLITE_TRACE_STMT, Some(record))?;
//! connection.query_row("SELECT ? + 1", [41], |_| Ok(()))?;
//! assert_eq!(texts.recv().unwrap().unwrap(), "SELECT 41 + 1");
//! # Ok::<(), pleach::Error>(())
//! ```

pub use crate::tracer::{ConnRef, StmtRef, TraceEvent, TraceEventCodes};

use crate::reentry::{contained, with_current};
use crate::{Connection, Result};

impl Connection {
    /// Has `trace` told of the events in `mask`, in place of any earlier callback.
    pub fn trace_v2<F>(&self, mask: TraceEventCodes, trace: Option<F>) -> Result<()>
    where
        F: FnMut(TraceEvent<'_>) + Send + 'static,
    {
        let mask = if trace.is_some() { mask } else { TraceEventCodes::empty() };
        let wants_triggers = mask.contains(TraceEventCodes::SQLITE_TRACE_STMT);
        self.trace_triggers(wants_triggers.then_some(send_trigger_comment))?;
        self.tracer.wanted.set(mask);
        self.tracer.callback.set(trace.map(|mut trace| {
            Box::new(move |event: TraceEvent<'_>| contained((), || trace(event))) as _
        }));
        Ok(())
    }

    /// Has `trace` given a comment for each trigger that fires, and for each of its steps.
    #[doc(hidden)] // For our own C library: not part of the promised API.
    pub fn trace_triggers(&self, trace: Option<impl FnMut(&str) + Send + 'static>) -> Result<()> {
        self.session()?.change_settings(|it| it.changes.traces_triggers = trace.is_some());
        let trace = trace.map(|mut trace| move |text: &str| contained((), || trace(text)));
        self.callbacks().trigger.set(trace.map(|it| Box::new(it) as _));
        Ok(())
    }
}

fn send_trigger_comment(comment: &str) {
    with_current(|connection| {
        let Some(Connection { tracer, .. }) = connection else { return };
        let change = tracer.change.borrow().clone();
        if let Some(change) = change {
            tracer.send(TraceEvent::Stmt(StmtRef(&*change), comment));
        }
    });
}
