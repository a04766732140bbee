//! Finds the past states that a statement reads.
//!
//! A statement is compiled for certain states, since each has a schema of its own. Every run evaluates its
//! points in time again, and compiles it anew if one of them has come to stand for another state.

use std::sync::Arc;

use pleach_access::Result;
use pleach_catalog::DatabaseId;
use pleach_function::StatementClock;
use pleach_plan::bind::PointInTime;
use pleach_runtime::host::Host;
use pleach_sql::ast::{Expr, Literal};
use pleach_transaction::snapshots::State;
use pleach_value::{Value, ValueRef};

use super::operand::Operand;
use crate::session::{Meta, Session, absence, find_state};
use crate::source::Source;

/// A state of each database that has one, as in [`PointInTime::states`].
type States = Vec<(DatabaseId, DatabaseId)>;

/// The points that `source` has just been compiled for, if it has any.
pub(super) fn in_force(session: &mut Session, source: &Source) -> Option<Arc<[PointInTime]>> {
    source.points_in_time.first().and_then(|_| session.points_in_time().clone())
}

/// Compiles a statement whose parameters are not known yet. A point that may depend on them stands for
/// the present, or else for the newest snapshot whose schema the statement fits.
pub(super) fn prepare<T>(
    session: &mut Session,
    source: &Source,
    mut compile: impl FnMut(&mut Session) -> Result<T>,
) -> Result<T> {
    let mut values = Vec::new();
    for expr in &source.points_in_time {
        let is_known = source.parameters.is_empty() || matches!(expr, Expr::Literal(_));
        values.push(is_known.then(|| evaluate(session, expr, &[])).transpose()?);
    }
    let mut attempt = |session: &mut Session, (database, guess): (DatabaseId, State)| {
        session.close_excess_states();
        let mut points = Vec::new();
        for (expr, value) in source.points_in_time.iter().zip(&values) {
            let states = match value {
                Some(value) => states_at(session, value.as_ref())?,
                None => states_of(session, |_, it| {
                    Ok(Some(if it == database { guess } else { State::Present }))
                })?,
            };
            let absence = value.as_ref().map(|it| absence(it.as_ref())).unwrap_or_default();
            points.push(PointInTime { expr: expr.clone(), states, absence });
        }
        *session.points_in_time() = Some(points.into());
        compile(session)
    };
    attempt(session, (DatabaseId::MAIN, State::Present)).or_else(|error| {
        let guesses =
            if values.iter().all(Option::is_some) { Vec::new() } else { other_schemas(session)? };
        guesses.into_iter().find_map(|guess| attempt(session, guess).ok()).ok_or(error)
    })
}

/// Has the session stand for the points of a run, and says whether they differ from those that the
/// statement was `compiled` for. `computed` starts empty, and keeps the values that took an evaluation.
pub(super) fn follow(
    session: &mut Session,
    compiled: &Arc<[PointInTime]>,
    parameters: &[Value],
    computed: &mut Vec<Value>,
) -> Result<bool> {
    if computed.is_empty() {
        session.close_excess_states();
        for point in compiled.iter().filter(|it| plain_value(&it.expr, parameters).is_none()) {
            computed.push(evaluate(session, &point.expr, parameters)?);
        }
    }
    let (mut moved, mut computed) = (None::<Vec<PointInTime>>, computed.iter().map(Value::as_ref));
    for (place, point) in compiled.iter().enumerate() {
        let value =
            plain_value(&point.expr, parameters).or_else(|| computed.next()).unwrap_or_default();
        if !stands_for(session, value, &point.states)? {
            let point = &mut moved.get_or_insert_with(|| compiled.to_vec())[place];
            (point.states, point.absence) = (states_at(session, value)?, absence(value));
        }
    }
    let has_moved = moved.is_some();
    *session.points_in_time() = Some(moved.map_or_else(|| Arc::clone(compiled), Arc::from));
    Ok(has_moved)
}

fn plain_value<'v>(point: &'v Expr, parameters: &'v [Value]) -> Option<ValueRef<'v>> {
    match point {
        Expr::Literal(Literal::Text(text)) => Some(ValueRef::Text(text.as_bytes())),
        Expr::Parameter(number) => {
            Some(parameters.get(*number as usize - 1).map_or(ValueRef::Null, Value::as_ref))
        }
        _ => None,
    }
}

fn evaluate(session: &mut Session, point: &Expr, parameters: &[Value]) -> Result<Value> {
    if let Some(value) = plain_value(point, parameters) {
        return Ok(value.to_value());
    }
    // A point within it would find those of another statement.
    *session.points_in_time() = None;
    session.runtime_mut().environment.clock = StatementClock::default();
    let mut operand = session.connecting(|it| Operand::new(it.names(), it.runtime(), point))?;
    operand.evaluate(session, parameters)
}

/// Whether [`states_at`] would give `states`. It allocates nothing, since every run asks.
fn stands_for(session: &mut Session, point: ValueRef<'_>, states: &States) -> Result<bool> {
    let (mut expected, mut is_same) = (states.iter(), true);
    session.for_each_shared(|session, database| {
        if let Some(state) = find_state(session.committed(database)?.checkpoint.snapshots(), point)
        {
            is_same &= expected.next() == Some(&(database, session.open_state(database, state)?));
        }
        Ok(())
    })?;
    Ok(is_same && expected.next().is_none())
}

fn states_at(session: &mut Session, point: ValueRef<'_>) -> Result<States> {
    states_of(session, |session, it| {
        Ok(find_state(session.committed(it)?.checkpoint.snapshots(), point))
    })
}

fn states_of(
    session: &mut Session,
    choose: impl Fn(&mut Session, DatabaseId) -> Result<Option<State>>,
) -> Result<States> {
    let mut states = Vec::new();
    session.for_each_shared(|session, database| {
        if let Some(state) = choose(session, database)? {
            states.push((database, session.open_state(database, state)?));
        }
        Ok(())
    })?;
    Ok(states)
}

/// The newest snapshot of each earlier schema of each database.
fn other_schemas(session: &mut Session) -> Result<Vec<(DatabaseId, State)>> {
    let mut found = Vec::new();
    session.for_each_shared(|session, database| {
        let version = session.committed(database)?;
        let mut cookie = None;
        for id in version.checkpoint.snapshots().all().iter().rev().map(|it| it.label.id) {
            let own = Some(version.stored(id)?.meta(Meta::SchemaVersion as usize));
            found.extend(
                (std::mem::replace(&mut cookie, own) != own)
                    .then_some((database, State::Stored(id))),
            );
        }
        Ok(())
    })?;
    Ok(found)
}
