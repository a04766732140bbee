//! The kinds of compiled statement, and what each does when it starts.

use std::sync::Arc;

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_catalog::{DatabaseId, Dependencies, Object, Schema};
use pleach_dml::{ChangeFailure, CompiledChange, WriteContext};
use pleach_exec::query::Query;
use pleach_plan::bind::{OutputColumn, Request};
use pleach_runtime::host::{Arguments, Host, Names};
use pleach_sql::ast::{
    ExplainKind, Name, NamedTable, SnapshotStatement, Statement, TransactionKind,
};
use pleach_value::Value;

use super::attach::Attaching;
use super::plan_layout::PlanLayout;
use super::vacuum_into::VacuumInto;
use super::{ColumnDescription, ColumnOrigin, authorize};
use crate::ddl::{ConcurrentIndex, DdlContext, SchemaChange};
use crate::pragma::CompiledPragma;
use crate::session::Session;

pub(super) enum Executable {
    Query(Box<Query>),
    Change(Box<CompiledChange>, DatabaseId),
    SchemaChange(SchemaChange),
    ConcurrentIndex(Box<ConcurrentIndex>),
    Control(Control),
    Attaching(Attaching),
    Snapshot(DatabaseId, Box<SnapshotStatement>),
    Vacuum(DatabaseId),
    VacuumInto(Box<VacuumInto>),
    Pragma(CompiledPragma, SmallResult),
    Explain { kind: ExplainKind, layout: PlanLayout, subject: Box<Executable>, report: SmallResult },
}

/// A statement that needs no schema: mostly one that begins or ends a transaction or savepoint.
pub(super) enum Control {
    Begin(TransactionKind),
    Commit,
    Rollback,
    Savepoint(Name),
    Release(Name),
    RollbackTo(Name),
    /// `VACUUM` that is to empty the main database.
    Reset,
}

impl Executable {
    /// What a statement is that the authorizer ignores.
    const NOTHING: Executable = Executable::SchemaChange(SchemaChange::NONE);

    /// Compiles for the present schema. An error such as `no such table` reveals something about
    /// the schema, so it counts as a read of it.
    pub fn compile(
        session: &mut Session,
        statement: &Statement,
    ) -> Result<(Executable, Dependencies)> {
        let mut dependencies = Dependencies::default();
        let compiled = session.connecting(|session| {
            let compiled;
            (compiled, dependencies) =
                session.schema().record_lookups(|| Executable::new(session, statement));
            compiled
        });
        session.check_schema()?;
        match compiled.or_else(|error| session.observe_schema().and(Err(error)))? {
            // Its steps may hold the whole schema that it leaves.
            body if !body.is_repeatable() => Ok((body, Dependencies::default())),
            body => Ok((body, dependencies)),
        }
    }

    /// Whether it is a kind of statement that applications repeat.
    pub fn is_repeatable(&self) -> bool {
        !matches!(
            self,
            Executable::SchemaChange(_)
                | Executable::ConcurrentIndex(_)
                | Executable::Explain { .. }
        )
    }

    pub fn new(session: &Session, statement: &Statement) -> Result<Executable> {
        let change = |target: &NamedTable| {
            let change = Box::new(CompiledChange::new(session.compile_context(), statement)?);
            Ok(Executable::Change(change, database_of(session.schema(), target)))
        };
        match statement {
            _ if !authorize::allows(session, statement)? => Ok(Executable::NOTHING),
            _ if let Some(control) = Control::of(session, statement) => {
                Ok(Executable::Control(control))
            }
            Statement::Query(query) => {
                let bound =
                    Request::for_statement(&session.names()).query_with_alternatives(query)?;
                Ok(Executable::Query(Box::new(Query::new(bound, session.runtime()).stepwise())))
            }
            Statement::Insert(insert) => {
                match SchemaChange::of_insertion(DdlContext::of(session), insert)? {
                    Some(insertion) => Ok(Executable::SchemaChange(insertion)),
                    None => change(&insert.table),
                }
            }
            Statement::Update(update) => {
                match SchemaChange::of_edit(DdlContext::of(session), update)? {
                    Some(edit) => Ok(Executable::SchemaChange(edit)),
                    None => change(&update.table),
                }
            }
            Statement::Delete(delete) => {
                match SchemaChange::of_deletion(DdlContext::of(session), delete)? {
                    Some(deletion) => Ok(Executable::SchemaChange(deletion)),
                    None => change(&delete.table),
                }
            }
            Statement::Pragma(pragma) => Ok(Executable::Pragma(
                CompiledPragma::new(session, pragma)?,
                SmallResult::default(),
            )),
            Statement::Vacuum { schema, into } => {
                let named = session.schema().resolve_database(schema.as_ref())?;
                let database = named.unwrap_or(DatabaseId::MAIN);
                let Some(name) = into else { return Ok(Executable::Vacuum(database)) };
                let vacuum = VacuumInto::new(session.names(), session.runtime(), database, name)?;
                Ok(Executable::VacuumInto(Box::new(vacuum)))
            }
            Statement::Snapshot(it) => {
                let named = session.schema().resolve_database(it.name.schema.as_ref())?;
                Ok(Executable::Snapshot(named.unwrap_or(DatabaseId::MAIN), Box::new(it.clone())))
            }
            Statement::Attach { file, name } => {
                Attaching::attach(session, file, name).map(Executable::Attaching)
            }
            Statement::Detach(name) => Attaching::detach(session, name).map(Executable::Attaching),
            Statement::CreateIndex(index) if index.concurrently => {
                let change = SchemaChange::new(DdlContext::of(session), statement)?;
                let names = Names { authorizer: None, ..session.names() };
                let index =
                    change.database().map_or(Ok(None), |_| ConcurrentIndex::new(names, index))?;
                Ok(index.map_or(Executable::SchemaChange(change), |it| {
                    Executable::ConcurrentIndex(Box::new(it))
                }))
            }
            Statement::Explain { kind, statement } => {
                let subject = Box::new(Executable::new(session, statement)?);
                let layout = PlanLayout::of(*kind, session.settings().conventions);
                Ok(Executable::Explain {
                    kind: *kind,
                    layout,
                    subject,
                    report: SmallResult::default(),
                })
            }
            _ => {
                SchemaChange::new(DdlContext::of(session), statement).map(Executable::SchemaChange)
            }
        }
    }

    pub fn columns(&self, schema: &Schema) -> Arc<[ColumnDescription]> {
        let of_output = |column: &OutputColumn| ColumnDescription {
            name: column.name.clone(),
            declared_type: column.declared_type.clone(),
            origin: column
                .origin
                .clone()
                .map(|(table, position)| ColumnOrigin::new(schema, table, position)),
        };
        let untyped = |name: &&str| ColumnDescription {
            name: (*name).to_owned(),
            declared_type: None,
            origin: None,
        };
        match self {
            Executable::Query(query) => query.columns().iter().map(of_output).collect(),
            Executable::Change(change, _) => {
                change.returning.columns().iter().map(of_output).collect()
            }
            Executable::Pragma(pragma, _) => pragma.columns().iter().map(untyped).collect(),
            Executable::Explain { layout, .. } => layout.columns().iter().map(untyped).collect(),
            _ => Arc::default(),
        }
    }

    /// The database whose lock it needs before it reads anything.
    #[inline]
    pub fn writes(&self) -> Option<DatabaseId> {
        match self {
            Executable::Change(_, database) | Executable::Vacuum(database) => Some(*database),
            Executable::SchemaChange(ddl) => ddl.database(),
            Executable::Pragma(pragma, _) => pragma.writes(),
            Executable::Explain { kind: ExplainKind::Analyze, subject, .. } => subject.writes(),
            Executable::Query(_)
            | Executable::ConcurrentIndex(_)
            | Executable::Control(_)
            | Executable::Attaching(_)
            | Executable::Snapshot(..)
            | Executable::VacuumInto(_)
            | Executable::Explain { .. } => None,
        }
    }

    #[inline]
    pub fn start(&mut self, session: &mut Session, parameters: &[Value]) -> Result<()> {
        match self {
            Executable::Query(query) => {
                query.start(session, Arguments { parameters, outer: &[] })?;
                session.observe_views()?;
            }
            Executable::Change(change, _) => session.atomically(|it| change.run(it, parameters))?,
            // Whether there is anything to do depends on the schema, so this counts as a read of
            // it.
            Executable::SchemaChange(ddl) if ddl.database().is_none() => {
                session.observe_schema()?
            }
            Executable::SchemaChange(ddl) => {
                session.flush_virtual_tables()?;
                session.atomically(|it| ddl.run(it, parameters))?;
            }
            Executable::ConcurrentIndex(index) => index.run(session)?,
            Executable::Control(control) => control.run(session)?,
            Executable::Attaching(attaching) => attaching.run(session, parameters)?,
            Executable::Snapshot(database, it) => session.run_snapshot_statement(*database, it)?,
            Executable::Vacuum(database) => session.vacuum(*database)?,
            Executable::VacuumInto(vacuum) => vacuum.run(session, parameters)?,
            Executable::Pragma(pragma, report) => {
                *report = SmallResult::of_rows(&pragma.run(session)?)
            }
            Executable::Explain { kind, layout, subject, report } => {
                let lines = match kind {
                    ExplainKind::Analyze => subject.profile(session, parameters)?,
                    _ => subject.explain(session, parameters)?,
                };
                *report = SmallResult::of_rows(&layout.rows(lines));
            }
        }
        Ok(())
    }

    /// The lines of the plan. A statement that involves no choice has none.
    fn explain(&mut self, session: &mut Session, parameters: &[Value]) -> Result<Vec<String>> {
        let arguments = Arguments { parameters, outer: &[] };
        Ok(match self {
            Executable::Query(query) => query.explain(session, arguments)?.lines(),
            Executable::Change(change, _) => change.explain(session, parameters)?.lines(),
            Executable::SchemaChange(ddl) => ddl.explain(),
            Executable::ConcurrentIndex(index) => index.explain(),
            Executable::Control(_)
            | Executable::Attaching(_)
            | Executable::Snapshot(..)
            | Executable::Vacuum(_)
            | Executable::VacuumInto(_)
            | Executable::Pragma(..)
            | Executable::Explain { .. } => Vec::new(),
        })
    }

    /// Runs the statement, and gives its plan with what was measured in place of its rows.
    fn profile(&mut self, session: &mut Session, parameters: &[Value]) -> Result<Vec<String>> {
        match self {
            Executable::Query(query) => {
                let started = query.start_profiled(session, Arguments { parameters, outer: &[] });
                let lines = started.and_then(|()| {
                    while query.pull(session, usize::MAX)?.is_some() {}
                    Ok(query.profile().lines())
                });
                query.stop();
                lines
            }
            Executable::Change(change, _) => {
                let mut lines = Vec::new();
                session.atomically(|session| {
                    lines = change.run_profiled(session, parameters)?.lines();
                    Ok::<(), ChangeFailure>(())
                })?;
                Ok(lines)
            }
            _ => self.explain(session, parameters),
        }
    }
}

/// Where the table or view that a statement changes is stored.
fn database_of(schema: &Schema, target: &NamedTable) -> DatabaseId {
    let named = target.name.schema.as_ref().and_then(|name| schema.database_named(&name.text));
    schema.object(named, &target.name.name.text).map_or(DatabaseId::MAIN, Object::database)
}

impl Control {
    pub fn of(session: &Session, statement: &Statement) -> Option<Control> {
        Some(match statement {
            Statement::Begin(kind) => Control::Begin(*kind),
            Statement::Commit => Control::Commit,
            Statement::Rollback => Control::Rollback,
            Statement::Savepoint(name) => Control::Savepoint(name.clone()),
            Statement::Release(name) => Control::Release(name.clone()),
            Statement::RollbackTo(name) => Control::RollbackTo(name.clone()),
            Statement::Vacuum { schema, into: None }
                if session.settings().resets_database
                    && schema.as_ref().is_none_or(|it| it.is("main")) =>
            {
                Control::Reset
            }
            _ => return None,
        })
    }

    pub fn run(&self, session: &mut Session) -> Result<()> {
        match self {
            Control::Begin(kind) => session.begin(*kind),
            Control::Commit => session.commit(),
            Control::Rollback => session.rollback(),
            Control::Savepoint(name) => session.savepoint(name),
            Control::Release(name) => session.release(name),
            Control::RollbackTo(name) => session.rollback_to(name),
            Control::Reset => session.reset_and_vacuum(),
        }
    }
}

/// A result that is made all at once: the rows of a PRAGMA or the lines of a plan.
#[derive(Default)]
pub(super) struct SmallResult {
    batch: Batch,
    is_unread: bool,
}

impl SmallResult {
    pub fn of_rows(rows: &[Vec<Value>]) -> SmallResult {
        let mut batch = Batch::new(rows.first().map_or(0, Vec::len));
        rows.iter().for_each(|row| batch.push_row(row.iter().map(Value::as_ref)));
        SmallResult { batch, is_unread: !rows.is_empty() }
    }

    pub fn next_batch(&mut self) -> Option<&Batch> {
        std::mem::take(&mut self.is_unread).then_some(&self.batch)
    }

    pub fn batch(&self) -> &Batch {
        &self.batch
    }
}
