//! A compiled statement with its parameters, apart from any borrow of its connection.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::time::Instant;

use pleach_session::program::{ColumnDescription, Program};
use pleach_session::session::Session;
use pleach_session::source::Source;
use pleach_session::statement_cache::Cacheable;
use pleach_sql::Lifted;
use pleach_sql::ast::{Depths, ExplainKind};

use crate::bindings::Bindings;
use crate::status::Counters;
use crate::{Error, Result, StatementStatus, expansion};

pub(crate) struct Prepared {
    /// What was compiled, which may have had its literals lifted.
    source: Arc<Source>,
    /// Borrowed by the rows while they are read. The fields below are copies of what callers may
    /// ask for meanwhile.
    pub program: RefCell<Program>,
    pub columns: Arc<[ColumnDescription]>,
    pub is_read_only: bool,
    pub explain_kind: Option<ExplainKind>,
    pub bindings: Bindings,
    /// The positions of the parameters that the program reads as lists.
    lists: Vec<usize>,
    /// The caller's text, if its literals were lifted.
    written: String,
    pub counters: Counters,
    pub tag: usize,
    /// Whether it may change shadow tables that others may not, and so is not for them to reuse.
    pub is_privileged: bool,
    /// When its run began, if that is being timed.
    pub started: Cell<Option<Instant>>,
}

impl Cacheable for Prepared {
    fn prepare(session: &mut Session, sql: &str) -> pleach_access::Result<Box<Prepared>> {
        let source = session.parse(sql)?;
        let program = Program::new(session, Arc::clone(&source))?;
        Ok(Box::new(Prepared {
            columns: Arc::clone(program.columns()),
            is_read_only: program.is_read_only(),
            explain_kind: program.explain_kind(),
            program: RefCell::new(program),
            bindings: Bindings::new(source.parameters.clone()),
            source,
            lists: Vec::new(),
            written: String::new(),
            counters: Counters::default(),
            tag: 0,
            is_privileged: false,
            started: Cell::new(None),
        }))
    }

    #[inline]
    fn sql(&self) -> &str {
        &self.source.text
    }

    #[inline]
    fn program(&mut self) -> &mut Program {
        self.program.get_mut()
    }

    #[inline]
    fn revalidate(&mut self, session: &mut Session) -> pleach_access::Result<()> {
        self.program.get_mut().revalidate(session)?;
        self.note_columns();
        Ok(())
    }

    #[inline]
    fn bind_literals(&mut self, lifted: &Lifted, sql: &str) {
        sql.clone_into(&mut self.written);
        self.bindings.set_literals(lifted);
    }
}

impl Prepared {
    /// Runs it with the parameters that are bound, up to where its rows can be taken.
    #[inline]
    pub fn start(&mut self, session: &mut Session) -> Result<()> {
        let (_, lists) = self.bindings.current();
        if !(lists.is_empty() && self.lists.is_empty()) && lists != self.lists {
            self.compile_for_lists(session)?;
        }
        let (values, _) = self.bindings.current();
        let program = self.program.get_mut();
        let before = program.recompilations();
        let started = program.start(session, values);
        self.counters.runs.update(|runs| runs.wrapping_add(1));
        let recompiled = program.recompilations().wrapping_sub(before);
        self.counters.recompilations.update(|earlier| earlier.wrapping_add(recompiled));
        self.note_columns();
        started.map_err(Error::engine)
    }

    /// Forgets what its last user has done with it.
    #[inline]
    pub fn renew(&mut self) {
        self.program.get_mut().take_work();
        (self.counters, self.tag) = Default::default();
    }

    /// Its text as the caller wrote it.
    pub fn text(&self) -> &str {
        if self.bindings.has_literals() { &self.written } else { self.sql() }
    }

    pub fn depths(&self) -> Depths {
        self.source.depths
    }

    pub fn status(&self, status: StatementStatus) -> i32 {
        // While its rows are borrowed, the counters stay as they were.
        let mut program = self.program.try_borrow_mut().ok();
        program.iter_mut().for_each(|program| self.counters.add(program.take_work()));
        let value = match status {
            StatementStatus::MemUsed => program.map_or(0, |it| it.compiled_bytes()),
            _ => self.counters.get(status) as usize,
        };
        value.try_into().unwrap_or(i32::MAX)
    }

    #[inline]
    fn note_columns(&mut self) {
        let program = self.program.get_mut();
        if !Arc::ptr_eq(&self.columns, program.columns()) {
            (self.columns, self.is_read_only) = (program.columns().clone(), program.is_read_only());
            if !self.lists.is_empty() {
                let as_written = |column: &ColumnDescription| ColumnDescription {
                    name: expansion::without_lists(&column.name),
                    ..column.clone()
                };
                self.columns = self.columns.iter().map(as_written).collect();
            }
        }
    }

    #[cold]
    fn compile_for_lists(&mut self, session: &mut Session) -> Result<()> {
        let lists = self.bindings.current().1.to_vec();
        let sql = expansion::with_lists(self.sql(), self.bindings.names(), &lists)?;
        self.program = Prepared::prepare(session, &sql).map_err(Error::engine)?.program;
        self.lists = lists;
        Ok(())
    }
}
