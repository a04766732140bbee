//! The triggers that a change fires, and the table of all the triggers and nested writes it can reach.
//!
//! A nested write is the delete of a `REPLACE`, or the delete or update of a foreign key action.
//! Equal requests get one id, so the table is finite even where the calls are recursive.

use std::sync::Arc;

use pleach_catalog::{Table, Trigger};
use pleach_sql::ast::{ConflictAction, CreateTrigger, TriggerEvent, TriggerStep, TriggerTiming};

use super::target::{column_named, pseudo_row};
use super::write::WriteRequest;
use super::{ChangeBinder, RowOperation, StatementPlan, TriggerScope, WritePlan};
use crate::bind::{Bound, RowShape};
use crate::{Error, Result};

/// Ids count up from 0, in the order in which the subprograms were first asked for.
#[derive(Default)]
pub struct Subprograms {
    triggers: Vec<TriggerRequest>,
    writes: Vec<WriteRequest>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct TriggerId(pub usize);

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct WriteId(pub usize);

impl Subprograms {
    pub fn trigger_count(&self) -> usize {
        self.triggers.len()
    }

    pub fn write_count(&self) -> usize {
        self.writes.len()
    }

    #[inline]
    pub fn trigger(&self, id: TriggerId) -> &Arc<Trigger> {
        &self.triggers[id.0].trigger
    }

    pub(super) fn add_write(&mut self, request: WriteRequest) -> WriteId {
        WriteId(intern(&mut self.writes, request))
    }
}

impl ChangeBinder<'_> {
    /// Binds a trigger's body, which may add more subprograms.
    pub fn trigger(&mut self, id: TriggerId) -> Result<TriggerPlan> {
        let request = self.subprograms.triggers[id.0].clone();
        self.trigger_body(&request).map_err(Error::without_offset)
    }

    /// Plans a nested write, which may add more subprograms.
    pub fn nested_write(&mut self, id: WriteId) -> Result<WritePlan> {
        let mut request = self.subprograms.writes[id.0].clone();
        self.authorize_action(&mut request)?;
        self.write(&request)
    }
}

fn intern<T: PartialEq>(known: &mut Vec<T>, request: T) -> usize {
    known.iter().position(|it| *it == request).unwrap_or_else(|| {
        known.push(request);
        known.len() - 1
    })
}

/// The triggers that one operation on one table or view fires.
#[derive(Default)]
pub struct FiredTriggers {
    /// `BEFORE`, or on a view `INSTEAD OF`.
    pub before: Vec<TriggerId>,
    pub after: Vec<TriggerId>,
    /// How many values they are given: the images of `OLD` and `NEW`, as far as the operation has
    /// them. It is 0 if there is no trigger.
    pub outer_width: usize,
}

pub struct TriggerPlan {
    pub when: Option<Bound>,
    pub steps: Vec<StepPlan>,
}

pub enum StepPlan {
    Query(Box<Bound>),
    Change(StatementPlan),
}

/// All that decides the plan of a trigger's body.
#[derive(Clone)]
struct TriggerRequest {
    trigger: Arc<Trigger>,
    outer: Arc<[RowShape]>,
    conflict: Option<ConflictAction>,
}

impl PartialEq for TriggerRequest {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.trigger, &other.trigger) && self.conflict == other.conflict
    }
}

impl FiredTriggers {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.outer_width == 0
    }
}

impl ChangeBinder<'_> {
    pub(super) fn fired_triggers(
        &mut self,
        shape: &RowShape,
        operation: &RowOperation,
        conflict: Option<ConflictAction>,
    ) -> FiredTriggers {
        let names: &[&str] = match operation {
            RowOperation::Insert => &["new"],
            RowOperation::Update(_) => &["old", "new"],
            RowOperation::Delete => &["old"],
        };
        let schema = self.namespace.schema();
        let all = shape.database.into_iter().flat_map(|it| schema.triggers_on(it, &shape.name));
        let all = all.filter(|it| !self.rules.disables_triggers || it.database.is_temp());
        let mut fired = FiredTriggers::default();
        for trigger in all.filter(|it| is_fired_by(&it.definition.event, shape, operation)) {
            let outer = names.iter().map(|name| pseudo_row(name, shape)).collect();
            let request = TriggerRequest { trigger: Arc::clone(trigger), outer, conflict };
            let id = TriggerId(intern(&mut self.subprograms.triggers, request));
            match trigger.definition.timing {
                TriggerTiming::Before | TriggerTiming::InsteadOf => fired.before.push(id),
                TriggerTiming::After => fired.after.push(id),
            }
            fired.outer_width = names.len() * (shape.columns.len() + 1);
        }
        fired
    }

    fn trigger_body(&mut self, request: &TriggerRequest) -> Result<TriggerPlan> {
        let TriggerRequest { trigger, outer, conflict } = request;
        let (database, name) = (Some(trigger.database), Some(trigger.name.as_str()));
        let scope = TriggerScope { outer, database, name, conflict: *conflict };
        let (request, definition) = (scope.request(self.namespace, None), &trigger.definition);
        let when = definition.when.as_ref().map(|when| request.expressions(&[], &[(when, 1)]));
        let when = when.transpose()?;
        let steps = definition.body.iter().map(|step| {
            let change = match step {
                TriggerStep::Query(query) => {
                    return Ok(StepPlan::Query(Box::new(request.query(query)?)));
                }
                TriggerStep::Insert(insert) => self.insert(insert, scope)?,
                TriggerStep::Update(update) => self.update(update, scope)?,
                TriggerStep::Delete(delete) => self.delete(delete, scope)?,
            };
            Ok(StepPlan::Change(change.statement))
        });
        Ok(TriggerPlan { when, steps: steps.collect::<Result<_>>()? })
    }
}

/// The columns of `table` that a trigger may read of `OLD` and `NEW`: those that its text names.
/// Its body is bound only after the write that fires it.
pub(super) fn columns_named_in(trigger: &CreateTrigger, table: &Table) -> Vec<usize> {
    const QUOTES: [char; 5] = ['"', '\'', '`', '[', ']'];
    let words =
        pleach_sql::tokens(&trigger.sql).map(|(_, range)| trigger.sql[range].trim_matches(QUOTES));
    // A quote within a name may be spelled in several ways.
    let with_quotes = table.positions().filter(|&it| table[it].name.contains(QUOTES));
    words.filter_map(|word| table.position(word)).chain(with_quotes).map(|it| it.0).collect()
}

fn is_fired_by(event: &TriggerEvent, shape: &RowShape, operation: &RowOperation) -> bool {
    match (event, operation) {
        (TriggerEvent::Insert, RowOperation::Insert) => true,
        (TriggerEvent::Delete, RowOperation::Delete) => true,
        (TriggerEvent::Update(names), RowOperation::Update(assigned)) => {
            let mut watched = names.iter().filter_map(|name| column_named(shape, name));
            names.is_empty() || watched.any(|column| assigned.contains(&column))
        }
        _ => false,
    }
}
