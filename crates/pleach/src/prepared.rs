//! A compiled statement with its parameters, apart from any borrow of its connection.

use std::cell::RefCell;
use std::sync::Arc;

use pleach_session::program::{ColumnDescription, Program};
use pleach_session::session::Session;
use pleach_session::source::Source;
use pleach_session::statement_cache::Cacheable;
use pleach_sql::Lifted;
use pleach_sql::ast::ExplainKind;

use crate::bindings::Bindings;
use crate::{Error, Result, expansion};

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
    fn bind_literals(&mut self, lifted: &Lifted) {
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
        self.program.get_mut().start(session, values).map_err(Error::engine)?;
        self.note_columns();
        Ok(())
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
