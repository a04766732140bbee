//! Asks the application's authorizer about whole statements. The binder asks about the parts of
//! queries and changes, and `ddl` about the steps of a change to the schema.

use pleach_access::Result;
use pleach_plan::authorize::{Act, Details};
use pleach_plan::bind::Request;
use pleach_sql::ast::{Expr, Literal, SnapshotVerb, Statement};

use crate::session::Session;

/// Whether the statement is to be done rather than ignored.
pub(super) fn allows(session: &Session, statement: &Statement) -> Result<bool> {
    let names = session.names();
    let authority = Request::for_statement(&names).authority;
    let ask = |act, details: Details<'_>| Ok(authority.allows(act, details)?);
    let transaction = |verb| ask(Act::Transaction, [Some(verb), None, None]);
    let savepoint = |verb, name: &str| ask(Act::Savepoint, [Some(verb), Some(name), None]);
    match statement {
        _ if !authority.is_present() => Ok(true),
        Statement::Begin(_) => transaction("BEGIN"),
        Statement::Commit => transaction("COMMIT"),
        Statement::Rollback => transaction("ROLLBACK"),
        Statement::Savepoint(name) => savepoint("BEGIN", &name.text),
        Statement::Release(name) => savepoint("RELEASE", &name.text),
        Statement::RollbackTo(name) => savepoint("ROLLBACK", &name.text),
        Statement::Attach { file, .. } => ask(Act::Attach, [literal_text(file), None, None]),
        Statement::Detach(name) => ask(Act::Detach, [literal_text(name), None, None]),
        // SQLite attaches the file that it builds, and asks about that.
        Statement::Vacuum { into, .. } => {
            ask(Act::Attach, [into.as_ref().map_or(Some(""), literal_text), None, None])
        }
        Statement::Pragma(pragma) => {
            let database = names.schema.resolve_database(pragma.name.schema.as_ref())?;
            let database = database.map(|it| names.schema.database_name(it));
            ask(Act::Pragma, [Some(&pragma.name.name.text), pragma.value.as_deref(), database])
        }
        // SQLite has no action for it. An authorizer that confines its statements refuses most PRAGMAs.
        Statement::Snapshot(it) => {
            let pragma = match it.verb {
                SnapshotVerb::Create => "create_snapshot",
                SnapshotVerb::Drop => "drop_snapshot",
                SnapshotVerb::Restore => "restore_snapshot",
            };
            let database = it.name.schema.as_ref().map(|it| it.text.as_str());
            ask(Act::Pragma, [Some(pragma), Some(&it.name.name.text), database])
        }
        _ => Ok(true),
    }
}

fn literal_text(expr: &Expr) -> Option<&str> {
    match expr {
        Expr::Literal(Literal::Text(text)) => Some(text),
        _ => None,
    }
}
