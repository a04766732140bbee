//! Changes to a virtual table, which is handed them row by row.

use pleach_access::batch::Batch;
use pleach_access::virtual_table::{ConflictAction, NewRow, VirtualChange, subtyped};
use pleach_access::{Cause, Result};
use pleach_plan::change::{Resolution, RowOperation, VirtualPlan};
use pleach_value::{Affinity, ValueRef};

use crate::execution::{Execution, Invocation};
use crate::targets::Targets;

pub struct VirtualWriter {
    pub plan: VirtualPlan,
    /// For each column, whether an update leaves it as it is.
    is_kept: Vec<bool>,
    /// The image of an inserted row, for `RETURNING`.
    inserted: Batch,
}

impl VirtualWriter {
    pub fn new(plan: VirtualPlan) -> VirtualWriter {
        let width = plan.table.table.columns.len();
        let is_update = matches!(plan.operation, RowOperation::Update(_));
        let is_kept =
            (0..width).map(|it| is_update && !plan.operation.assigned().contains(&it)).collect();
        VirtualWriter { plan, is_kept, inserted: Batch::new(width + 1) }
    }

    pub fn describe(&self) -> String {
        format!("RowByRow into {} using {}", self.plan.table.name(), self.plan.table.module)
    }

    /// Inserts the rows, which are images.
    pub fn insert(
        &mut self,
        execution: &mut Execution,
        invocation: &mut Invocation,
        rows: &Batch,
    ) -> Result<()> {
        for row in 0..rows.len {
            let mut image: Vec<ValueRef<'_>> = rows.row(row).collect();
            if self.write(execution, None, Some(&mut image))? {
                invocation.changed += 1;
                if invocation.returning.is_some() {
                    self.inserted.clear();
                    self.inserted.push_row(image);
                    invocation.report(execution.context, &self.inserted)?;
                }
            }
        }
        Ok(())
    }

    /// Each of the `targets` has the key of a row, the values that an update keeps, and those that it assigns.
    pub fn change(
        &mut self,
        execution: &mut Execution,
        invocation: &mut Invocation,
        targets: &mut Targets,
    ) -> Result<()> {
        let VirtualPlan { table, operation, kept, .. } = &self.plan;
        let columns: Vec<usize> =
            kept.iter().map(|it| it.0).chain(operation.assigned().iter().copied()).collect();
        let mut found = Batch::new(1 + columns.len());
        targets.sort()?;
        while targets.next(&mut found)?.is_some() {
            let (key, mut image) = (found.get(0, 0), vec![ValueRef::Null; self.is_kept.len()]);
            image.push(if table.table.has_rowid() { key } else { ValueRef::Null });
            for (&column, value) in columns.iter().zip(found.row(0).skip(1)) {
                image.get_mut(column).into_iter().for_each(|place| *place = value);
            }
            let new = (*operation != RowOperation::Delete).then_some(&mut image[..]);
            invocation.changed += i64::from(self.write(execution, Some(key), new)?);
            found.clear();
        }
        Ok(())
    }

    /// Says whether the change was made, and not ignored. An inserted `image` gets its rowid.
    fn write<'v>(
        &self,
        execution: &mut Execution,
        old: Option<ValueRef<'v>>,
        mut image: Option<&mut [ValueRef<'v>]>,
    ) -> Result<bool> {
        execution.check_interrupt()?;
        let VirtualPlan { table, conflict, subtyped, .. } = &self.plan;
        let (width, mut subtypes) = (self.is_kept.len(), vec![0; self.is_kept.len() + 1]);
        let mut new = None;
        if let Some(image) = &mut image {
            for &column in subtyped.iter().filter(|&&column| column <= width) {
                (image[column], subtypes[column]) = subtyped::unpack(image[column])?;
            }
            let rowid = match Affinity::Integer.apply(image[width], &mut Vec::new()) {
                ValueRef::Integer(rowid) => Some(rowid),
                ValueRef::Null if old.is_none() || !table.table.has_rowid() => None,
                _ => return Err(Cause::Mismatch.into()),
            };
            new = Some(NewRow {
                rowid,
                values: &image[..width],
                subtypes: &subtypes[..width],
                is_kept: &self.is_kept,
            });
        }
        execution.share_violations();
        match execution
            .context
            .change_virtual_table(table, &VirtualChange { old, new, conflict: *conflict })
        {
            Ok(rowid) => {
                if let (Some(rowid), None, Some(image)) = (rowid, old, image) {
                    execution.context.runtime_mut().environment.last_insert_rowid = rowid;
                    image[width] = ValueRef::Integer(rowid);
                }
                Ok(true)
            }
            Err(error) if table.traits.honours_conflicts && error.is_constraint() => {
                match Resolution::from(*conflict) {
                    Resolution::Halt(undo) => Err(execution.state.halt(undo, error)),
                    _ if *conflict == ConflictAction::Ignore => Ok(false),
                    _ => Err(error),
                }
            }
            Err(error) => Err(error),
        }
    }
}
