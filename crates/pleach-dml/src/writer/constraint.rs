//! The constraints that concern one row alone: `NOT NULL`, the types of a `STRICT` table, and `CHECK`.
//!
//! They take a batch of images. It has several rows only where every constraint aborts, so skipping
//! a row or replacing a value always concerns a batch of one.

use std::sync::Arc;

use pleach_access::batch::{Batch, Kind, Vector};
use pleach_access::row::append_as;
use pleach_access::{Cause, ConstraintKind, Error, Result};
use pleach_catalog::{Column, Table};
use pleach_exec::projector::Projector;
use pleach_plan::change::{CheckPlan, ConstraintPlan, NotNullPlan, Resolution, UndoScope};
use pleach_runtime::host::{Arguments, Runtime};
use pleach_value::{MAX_LENGTH, SizeError, ValueRef};

use crate::execution::{Execution, RowFlow};

pub(super) struct Constraints {
    table: Arc<Table>,
    /// For the columns that are given a value, and for those that are generated.
    given: Vec<NotNullPlan<Projector>>,
    generated: Vec<NotNullPlan<Projector>>,
    /// The columns whose types are checked.
    typed: Vec<usize>,
    checks: Vec<(String, Projector)>,
    on_failed_check: Resolution,
    /// The most bytes of a row, if the application allows fewer than a record can hold.
    longest_row: Option<usize>,
}

impl Constraints {
    pub fn new(table: &Arc<Table>, plan: ConstraintPlan, runtime: &Runtime) -> Constraints {
        let not_null = |NotNullPlan { column, resolution, default }| {
            let default = default.map(|default| Projector::new(default, runtime));
            NotNullPlan { column, resolution, default }
        };
        Constraints {
            table: Arc::clone(table),
            given: plan.given_not_null.into_iter().map(not_null).collect(),
            generated: plan.generated_not_null.into_iter().map(not_null).collect(),
            typed: plan.typed,
            checks: compile_checks(plan.checks, runtime),
            on_failed_check: plan.on_failed_check,
            longest_row: Some(runtime.environment.limits.length).filter(|&it| it < MAX_LENGTH),
        }
    }

    /// Checks what can be checked before the generated columns are computed.
    #[inline]
    pub fn check_given(&mut self, execution: &mut Execution, image: &mut Batch) -> Result<RowFlow> {
        // A value of the wrong type must not reach the expressions that read it.
        if !self.typed.is_empty() && self.table.columns.iter().any(|it| it.generated.is_some()) {
            let is_given = |&position: &usize| self.table.columns[position].generated.is_none();
            self.check_types_of(self.typed.iter().copied().filter(is_given), image)?;
        }
        check_not_null(&mut self.given, &self.table, execution, image)
    }

    #[inline]
    pub fn check_derived(
        &mut self,
        execution: &mut Execution,
        image: &mut Batch,
    ) -> Result<RowFlow> {
        if check_not_null(&mut self.generated, &self.table, execution, image)? == RowFlow::Skip {
            return Ok(RowFlow::Skip);
        }
        self.check_types(image)?;
        if let Some(most) = self.longest_row {
            let length =
                |row| image.row(row).take(self.table.columns.len()).map(|it| it.byte_length());
            if (0..image.len).any(|row| length(row).sum::<usize>() > most) {
                return Err(SizeError::TooBig.into());
            }
        }
        for (label, condition) in &mut self.checks {
            condition.forget_time();
            let verdicts = condition.evaluate(execution.context, Arguments::default(), image)?;
            if verdicts.columns[0].iter().any(|verdict| verdict.truth() == Some(false)) {
                let error =
                    violation(ConstraintKind::Check, format!("CHECK constraint failed: {label}"));
                return refuse(execution, self.on_failed_check, error);
            }
        }
        Ok(RowFlow::Proceed)
    }

    /// A value of the wrong type aborts, whatever the statement's `OR` clause.
    #[inline]
    pub fn check_types(&self, image: &Batch) -> Result<()> {
        self.check_types_of(self.typed.iter().copied(), image)
    }

    #[inline]
    fn check_types_of(&self, columns: impl Iterator<Item = usize>, image: &Batch) -> Result<()> {
        for position in columns {
            let column = &self.table.columns[position];
            let mut values = image.columns[position].iter();
            if let Some(value) = values.find(|&value| !has_declared_type(column, value)) {
                return Err(wrong_type(&self.table, column, value));
            }
        }
        Ok(())
    }
}

/// The label and the condition of each `CHECK` constraint.
pub fn compile_checks(checks: Vec<CheckPlan>, runtime: &Runtime) -> Vec<(String, Projector)> {
    let compile = |condition| Projector::new(condition, runtime).stored_in("a CHECK constraint");
    checks.into_iter().map(|check| (check.label, compile(check.condition))).collect()
}

/// Whether a column of a `STRICT` table may hold `value`.
#[inline]
pub fn has_declared_type(column: &Column, value: ValueRef) -> bool {
    matches!(
        (value, column.declared_type.as_deref()),
        (ValueRef::Null, _)
            | (ValueRef::Integer(_), Some("INTEGER" | "INT"))
            | (ValueRef::Text(_), Some("TEXT"))
            | (ValueRef::Real(_), Some("REAL"))
            | (ValueRef::Blob(_), Some("BLOB"))
            | (_, Some("ANY"))
    )
}

#[inline]
fn check_not_null(
    list: &mut [NotNullPlan<Projector>],
    table: &Table,
    execution: &mut Execution,
    image: &mut Batch,
) -> Result<RowFlow> {
    for constraint in list {
        if has_null(&image.columns[constraint.column])
            && resolve_null(constraint, table, execution, image)? == RowFlow::Skip
        {
            return Ok(RowFlow::Skip);
        }
    }
    Ok(RowFlow::Proceed)
}

#[inline]
fn has_null(values: &Vector) -> bool {
    values.may_have(Kind::Null) && values.kinds().contains(&Kind::Null)
}

#[cold]
fn resolve_null(
    constraint: &mut NotNullPlan<Projector>,
    table: &Table,
    execution: &mut Execution,
    image: &mut Batch,
) -> Result<RowFlow> {
    let (column, values) =
        (&table.columns[constraint.column], &mut image.columns[constraint.column]);
    if let Some(default) = &mut constraint.default {
        default.reset();
        let one_row = Batch { columns: Vec::new(), len: 1 };
        let default = default.evaluate(execution.context, Arguments::default(), &one_row)?;
        values.clear();
        append_as(values, &default.columns[0], column.affinity, &mut Vec::new());
        if !has_null(values) {
            return Ok(RowFlow::Proceed);
        }
    }
    let message = format!("NOT NULL constraint failed: {}.{}", table.name, column.name);
    refuse(execution, constraint.resolution, violation(ConstraintKind::NotNull, message))
}

/// Where there is nothing to replace, `REPLACE` aborts.
#[cold]
fn refuse(execution: &mut Execution, resolution: Resolution, error: Error) -> Result<RowFlow> {
    match resolution {
        Resolution::Ignore => Ok(RowFlow::Skip),
        Resolution::Halt(undo) => Err(execution.state.halt(undo, error)),
        Resolution::Replace | Resolution::Upsert(_) => {
            Err(execution.state.halt(UndoScope::Statement, error))
        }
    }
}

#[cold]
fn wrong_type(table: &Table, column: &Column, value: ValueRef) -> Error {
    let found = match value {
        ValueRef::Integer(_) => "INT".to_owned(),
        _ => value.type_name().to_ascii_uppercase(),
    };
    let declared = column.declared_type.as_deref().unwrap_or_default();
    let message =
        format!("cannot store {found} value in {declared} column {}.{}", table.name, column.name);
    violation(ConstraintKind::DataType, message)
}

fn violation(kind: ConstraintKind, message: String) -> Error {
    Cause::Constraint { kind, message }.into()
}
