//! A query that a module runs, again and again, on one state of the database.

use std::sync::Arc;

use pleach_access::batch::Batch;
use pleach_access::virtual_table::{InnerQuery, ModuleHost, SnapshotReader};
use pleach_access::{Error, Result};
use pleach_catalog::DatabaseId;
use pleach_exec::query::Query;
use pleach_plan::bind::{Caller, Request, RowShape, ShapeColumn};
use pleach_sql::ast::Statement;
use pleach_value::{Collation, ValueRef};

use crate::session::{Epoch, Session};
use crate::source::Source;

/// Tables that read each other in a circle reach this depth, and no others do.
const MOST_DEPTH: usize = 16;

pub(super) struct ModuleQuery {
    source: Arc<Source>,
    /// The variables are an outer row, whose values no plan depends on.
    given: [RowShape; 1],
    compiled: Option<(Epoch, Query)>,
}

impl ModuleQuery {
    pub fn new(source: Arc<Source>, variables: &[&str]) -> ModuleQuery {
        let column = |name: &&str| ShapeColumn {
            name: (*name).to_owned(),
            affinity: None,
            collation: Collation::Binary,
            hidden: false,
        };
        let given = RowShape {
            name: "given".to_owned(),
            database: None::<DatabaseId>,
            columns: variables.iter().map(column).collect(),
            has_rowid: false,
            rowid_alias: None,
            qualified_only: true,
            guarded: None,
            origin: None,
        };
        ModuleQuery { source, given: [given], compiled: None }
    }

    fn compile(&self, session: &mut Session) -> Result<Query> {
        let Statement::Query(query) = &self.source.statement else {
            return Err(Error::invalid("a module's query must be a SELECT"));
        };
        session.connecting(|session| {
            let names = session.names();
            // The text comes from the definition of a table, which came with the file.
            let request =
                Request { outer: &self.given, caller: Caller::Schema, ..Request::new(&names) };
            let bound = request.query(query).map_err(pleach_plan::Error::without_offset)?;
            Ok(Query::new(bound, &session.runtime))
        })
    }

    fn freeze(&mut self, session: &mut Session) -> Result<()> {
        if self.compiled.as_ref().is_none_or(|(epoch, _)| *epoch != session.epoch()) {
            let query = self.compile(session)?;
            self.compiled = Some((session.epoch(), query));
        }
        self.query()?.freeze(session)
    }

    fn query(&mut self) -> Result<&mut Query> {
        let compiled = self.compiled.as_mut().map(|(_, query)| query);
        compiled.ok_or_else(|| Error::invalid("the statement is not running"))
    }
}

impl SnapshotReader for ModuleQuery {
    fn resume(&mut self, host: &mut dyn ModuleHost) -> Result<()> {
        let session = Session::behind(host);
        if session.modules.query_depth == MOST_DEPTH {
            return Err(Error::invalid("recursively defined virtual table"));
        }
        session.modules.query_depth += 1;
        let frozen = pleach_sql::with_stack(|| self.freeze(session));
        session.modules.query_depth -= 1;
        frozen
    }

    fn suspend(&mut self) {
        self.compiled.iter_mut().for_each(|(_, query)| query.stop());
    }
}

impl InnerQuery for ModuleQuery {
    fn start(&mut self, variables: &[ValueRef<'_>]) -> Result<()> {
        self.query()?.restart(variables)
    }

    fn column_names(&self) -> Vec<String> {
        let columns = self.compiled.iter().flat_map(|(_, query)| query.columns());
        columns.map(|column| column.name.clone()).collect()
    }

    fn next(&mut self, wanted: usize) -> Result<Option<&mut Batch>> {
        self.query()?.next_frozen(wanted)
    }
}
