//! Runs a statement on a connection that has callbacks, and sends its trace events.

use std::sync::Arc;
use std::time::Instant;

use pleach_runtime::host::Host;
use pleach_session::statement_cache::Cacheable;

use super::{Row, Statement};
use crate::tracer::{RunningChange, StmtRef, TraceEvent, TraceEventCodes, Traced};
use crate::{Error, Result, StatementStatus};

impl Statement<'_> {
    pub(super) fn start_observed(&mut self) -> Result<()> {
        let (connection, tracer) = (self.connection, &self.connection.tracer);
        let is_nested = connection.depth.get() > 0;
        connection.calling_back(|| {
            let is_traced = tracer.wants(TraceEventCodes::SQLITE_TRACE_STMT);
            if is_traced {
                let comment = is_nested.then(|| format!("-- {}", self.sql()));
                let text = comment.as_deref().unwrap_or(self.sql());
                tracer.send(TraceEvent::Stmt(StmtRef(self), text));
            }
            let is_timed = tracer.wants(TraceEventCodes::SQLITE_TRACE_PROFILE);
            self.prepared().started.set(is_timed.then(Instant::now));
            let may_fire = is_traced && !self.readonly();
            let change = may_fire.then(|| Arc::new(RunningChange::of(self)));
            let outer = tracer.change.replace(change);
            let started = loop {
                let Err(error) = self.start_with_progress(is_nested) else { break Ok(()) };
                if let Err(error) = connection.supply_collation(error) {
                    break Err(error);
                }
            };
            tracer.change.replace(outer);
            if started.is_err() || self.column_count() == 0 {
                self.trace_end();
            }
            started
        })
    }

    fn start_with_progress(&mut self, is_nested: bool) -> Result<()> {
        let connection = self.connection;
        let mut session = connection.session()?;
        connection.note_state(&session);
        if !is_nested {
            connection.interrupt.restart();
        }
        // A handler that stops everything must not keep a transaction from ending.
        if !self.readonly() || self.column_count() > 0 {
            session.runtime().interrupt.check().map_err(Error::engine)?;
        }
        if connection.limits.get().length < pleach_value::MAX_LENGTH {
            self.check_lengths(0..self.prepared().bindings.len())?;
        }
        connection.expire_for_authorizer(&mut session);
        let prepared = self.prepared_mut();
        prepared.is_privileged |= session.is_privileged();
        // `BEGIN` and its like are not compiled again when they start.
        if connection.callbacks.authorizer.is_set() {
            prepared.revalidate(&mut session).map_err(Error::engine)?;
        }
        session.runtime_mut().application.pointers = prepared.bindings.pointers().to_vec();
        let started = prepared.start(&mut session);
        session.runtime_mut().application.release();
        started
    }

    fn trace_end(&self) {
        if let Some(started) = self.prepared().started.take() {
            let event = TraceEvent::Profile(StmtRef(self), started.elapsed());
            self.connection.tracer.send(event);
        }
    }
}

impl Traced for Statement<'_> {
    fn text(&self) -> &str {
        self.sql()
    }

    fn expanded(&self) -> Option<String> {
        self.expanded_sql()
    }

    fn status(&self, status: StatementStatus) -> i32 {
        self.get_status(status)
    }

    fn tag(&self) -> usize {
        self.prepared().tag
    }
}

impl Row<'_> {
    #[inline]
    pub(super) fn trace_end(&mut self) {
        let prepared = self.statement.prepared();
        if prepared.started.get().is_some() {
            prepared.counters.add(self.program.take_work());
            self.statement.trace_end();
        }
    }

    /// Goes to the row at `next` in the batch, or else to the first of a new batch. Gives the end of
    /// the rows from there on that need no further call, which is just one if rows are traced.
    pub(super) fn advance_observed(&mut self, next: usize, wanted: usize) -> Result<Option<usize>> {
        let connection = self.statement.connection;
        self.index = if next < self.program.batch().len { next } else { 0 };
        if self.index == 0 {
            let pull = || Ok(self.program.next_batch(wanted).map_err(Error::engine)?.is_some());
            if !connection.calling_back(pull)? {
                return Ok(None);
            }
        }
        if !connection.tracer.wants(TraceEventCodes::SQLITE_TRACE_ROW) {
            return Ok(Some(self.program.batch().len));
        }
        connection.tracer.send(TraceEvent::Row(StmtRef(self.statement)));
        Ok(Some(self.index + 1))
    }
}
