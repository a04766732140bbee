//! Foreign keys over a whole table: `PRAGMA foreign_key_check`, and the implicit delete of `DROP TABLE`.

use std::sync::Arc;

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_catalog::{ForeignKey, Table};
use pleach_plan::change::{ForeignKeyLink, ImageColumns, Keying, ReadPlan, key_column};
use pleach_runtime::host::Arguments;
use pleach_tree::Cursor;
use pleach_value::ValueRef;

use crate::context::{ChangeCompileContext, PendingViolations, WriteContext};
use crate::execution::{Execution, ExecutionState, Invocation};
use crate::foreign_key::{Parents, child_reference, violation};
use crate::subprogram::SubprogramPool;
use crate::table::RowReader;
use crate::targets::Targets;
use crate::writer::TableWriter;

/// Each orphan's rowid, if it has one, and the place in [`Table::foreign_keys`] of the key that it
/// violates. They come in the order of the rows, and for one row from the newest key.
pub fn foreign_key_violations(
    context: &mut dyn WriteContext,
    table: &Table,
) -> Result<Vec<(Option<i64>, usize)>> {
    let table = Arc::new(table.clone());
    let ChangeCompileContext { names, runtime, .. } = context.compile_context();
    let (mut links, mut wanted) = (Vec::new(), ImageColumns::none(&table));
    for key in &table.foreign_keys {
        key.columns.iter().for_each(|position| wanted.add(position.0));
        let parent = names.schema.object(Some(table.tree.database), &key.references.table.text);
        links.push(parent.map(|_| ForeignKeyLink::new(names.schema, &table, key)).transpose()?);
    }
    let mut violations = Vec::new();
    if links.is_empty() {
        return Ok(violations);
    }
    let mut reader = RowReader::new(ReadPlan::new(&names, &table, wanted)?, runtime);
    reader.scan(context, |context, image| {
        let mut found = Vec::new();
        for (place, (key, link)) in table.foreign_keys.iter().zip(&links).enumerate().rev() {
            let rows = orphans(context, key, link.as_ref(), image)?;
            found.extend(rows.into_iter().map(|row| (row, place)));
        }
        found.sort_by_key(|&(row, _)| row);
        violations.extend(found.into_iter().map(|(row, place)| {
            match image.get(row, key_column(&table)) {
                ValueRef::Integer(rowid) => (Some(rowid), place),
                _ => (None, place),
            }
        }));
        Ok(())
    })?;
    Ok(violations)
}

/// Where the parent table itself is missing there is no link, and every row without a NULL is an orphan.
fn orphans(
    context: &mut dyn WriteContext,
    key: &ForeignKey,
    link: Option<&ForeignKeyLink>,
    image: &Batch,
) -> Result<Vec<usize>> {
    let Some(link) = link else {
        let refers = |row: &usize| key.columns.iter().all(|it| !image.columns[it.0].is_null(*row));
        return Ok((0..image.len).filter(refers).collect());
    };
    let (mut cursor, mut reference, mut rows) = (Cursor::default(), Vec::new(), Vec::new());
    let mut parents = Parents::open(link, context, &mut cursor)?;
    for row in 0..image.len {
        if child_reference(link, image, row, &mut reference)?
            && !parents.has(context, &reference)?
        {
            rows.push(row);
        }
    }
    Ok(rows)
}

/// Before a table is dropped, deletes its rows with their foreign key checks and actions. Its own
/// triggers do not fire. Nothing is deleted if no foreign key could be affected.
pub fn delete_all_with_actions(context: &mut dyn WriteContext, table: &Arc<Table>) -> Result<()> {
    let has_pending = *context.pending_violations() != PendingViolations::default();
    let compile = context.compile_context();
    let has_children = compile.names.schema.children_of(table).next().is_some();
    let defers_all = context.defers_foreign_keys();
    let may_have_orphans =
        has_pending && table.foreign_keys.iter().any(|key| defers_all || key.references.deferred);
    if !compile.rules.foreign_keys || !(has_children || may_have_orphans) {
        return Ok(());
    }
    let (mut subprograms, mut state) = (SubprogramPool::default(), ExecutionState::new(compile));
    let plan = subprograms.binder(&compile).delete_before_drop(table)?;
    let mut writer = TableWriter::new(plan, compile.runtime);
    let mut targets = Targets::new(Keying::Distinct, &compile.runtime.budget);
    let mut cursor = context.tree(table.tree)?.cursor();
    let mut more = cursor.first()?;
    while more {
        targets.push(cursor.key(), &[])?;
        more = cursor.next()?;
    }
    drop(cursor);
    let mut execution = Execution::begin(context, &mut subprograms, &mut state);
    let mut invocation = Invocation::new(Arguments::default());
    let outcome = writer.change(&mut execution, &mut invocation, &mut targets, None);
    execution.finish(outcome).map_err(|failure| failure.error)?;
    // A rollback to a savepoint may have brought back what was counted while all keys were deferred.
    let is_violated = !defers_all && context.pending_violations().immediate != 0;
    if is_violated { Err(violation()) } else { Ok(()) }
}
