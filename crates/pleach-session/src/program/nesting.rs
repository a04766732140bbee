//! Which statements a callback may run inside a change.

use pleach_access::{Error, Refusal, Result};
use pleach_sql::ast::Statement;

use super::Program;
use super::executable::{Control, Executable};
use crate::session::Session;

impl Program {
    /// Refuses what would take away the outer statement's savepoint, tables or indexes.
    #[cold]
    pub(super) fn check_nested(&self, session: &Session) -> Result<()> {
        let only_adds_table = match &self.source.statement {
            Statement::CreateView(view) => !view.materialized,
            other => matches!(other, Statement::CreateTable(_)),
        };
        match &self.body {
            Executable::Control(Control::Rollback) => session.check_nested_write(),
            Executable::Control(control) => Err(in_progress(match control {
                Control::Begin(_) => "start a transaction",
                Control::Savepoint(_) => "open savepoint",
                Control::Release(_) => "release savepoint",
                Control::RollbackTo(_) => "roll back to savepoint",
                Control::Reset => "VACUUM",
                Control::Commit | Control::Rollback => "commit transaction",
            })),
            Executable::SchemaChange(_) if session.modules.is_defining => Ok(()),
            Executable::Query(_)
            | Executable::Change(..)
            | Executable::Pragma(..)
            | Executable::Explain { .. } => session.check_tables_settled(&self.dependencies),
            Executable::SchemaChange(ddl) if only_adds_table || ddl.database().is_none() => {
                session.check_tables_settled(&self.dependencies)
            }
            Executable::Vacuum(_) | Executable::VacuumInto(_) => {
                Err(Error::invalid("cannot VACUUM - SQL statements in progress"))
            }
            _ => Err(Refusal::TableLocked.because("database table is locked")),
        }
    }
}

fn in_progress(action: &str) -> Error {
    Refusal::StatementsInProgress.because(format!("cannot {action} - SQL statements in progress"))
}
