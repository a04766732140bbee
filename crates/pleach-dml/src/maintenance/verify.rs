//! Checks a table's rows against its constraints, and its indexes against its rows.

use std::sync::Arc;

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_access::collated::CollatedKeys;
use pleach_access::index::{AccessMethod, EntryVerdict, Verifier};
use pleach_access::row::referred_pieces;
use pleach_access::table::KeyShape;
use pleach_catalog::{Column, Index, Table, TableKey, require_collations};
use pleach_plan::change::{ImageColumns, ReadPlan, bind_checks};
use pleach_runtime::host::{Arguments, Interrupt};
use pleach_runtime::progress::Meter;
use pleach_runtime::spill::Sorter;
use pleach_value::{Affinity, ValueRef, key};

use super::build::each_entry;
use super::reorder::misplaced_rows;
use crate::context::{ChangeCompileContext, WriteContext};
use crate::table::{Rechecker, RowReader};
use crate::writer::{compile_checks, has_declared_type};

/// No more problems than this are listed.
const MOST_PROBLEMS: usize = 10_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Depth {
    /// The rows, and the number of entries in each index.
    Quick,
    /// Each entry of each index too.
    Full,
}

struct ProblemList<'a> {
    table: &'a Table,
    problems: &'a mut Vec<String>,
}

/// Adds a line to `problems` for each thing that is wrong with `table`.
pub fn check_table(
    context: &mut dyn WriteContext,
    table: &Table,
    depth: Depth,
    problems: &mut Vec<String>,
) -> Result<()> {
    let table = Arc::new(table.clone());
    let mut report = ProblemList { table: &table, problems };
    check_rows(context, &table, depth, &mut report)?;
    let tree = context.tree(table.tree)?;
    let (rows, pieces) = (tree.len(), tree.separate_pieces()?);
    if pieces > 0 && pieces != referred_pieces(&tree)? {
        report.add(format!("wrong # of pieces of long values in table {}", table.name));
    }
    for index in &table.indexes {
        if let (None, Some(entries)) = (&index.filter, index.method.entry_count(rows))
            && context.tree(index.tree)?.len() != entries
        {
            report.add(format!("wrong # of entries in index {}", index.name));
        }
        if depth == Depth::Full {
            // The table has just been read whole, so any damage is the index's.
            match check_index(context, &table, index, &mut report) {
                Err(error) if error.is_damage() => {
                    report
                        .add(format!("index {0} cannot be read: REINDEX {0} mends it", index.name));
                }
                checked => checked?,
            }
        }
    }
    Ok(())
}

fn check_rows(
    context: &mut dyn WriteContext,
    table: &Arc<Table>,
    depth: Depth,
    report: &mut ProblemList,
) -> Result<()> {
    let checks_order = depth == Depth::Full && table.has_collated_key();
    if checks_order {
        require_collations(table.key_parts().iter().map(|part| part.1.collation))?;
    }
    let ChangeCompileContext { names, rules, runtime } = context.compile_context();
    let checks = bind_checks(&names, rules, table)?;
    let mut wanted = ImageColumns::none(table);
    // A virtual column is computed only if a constraint applies to it.
    let matters = |it: &Column| it.field.is_some() || it.not_null.is_some() || table.strict;
    table.positions().filter(|&it| matters(&table[it])).for_each(|it| wanted.add(it.0));
    wanted.add_all(checks.iter().flat_map(|check| check.condition.inputs_read()));
    let mut checks = compile_checks(checks, runtime);
    let mut reader = RowReader::new(ReadPlan::new(&names, table, wanted)?, runtime);
    let rows = context.tree(table.tree)?.len();
    let mut meter = context.runtime().progress.begin(format!("checking {}", table.name), rows);
    reader.scan(context, |context, image| {
        meter.advance(image.len);
        for (column, values) in table.columns.iter().zip(&image.columns) {
            for fault in values.iter().filter_map(|value| fault_of(table, column, value)) {
                report.add(format!("{fault} value in {}.{}", table.name, column.name));
            }
        }
        if checks_order {
            for _ in 0..misplaced_rows(table, &context.tree(table.tree)?, image)? {
                report.add(format!("row not in PRIMARY KEY order for {}", table.name));
            }
        }
        let mut failed = vec![false; image.len];
        for (_, condition) in &mut checks {
            let verdicts: &Batch = condition.evaluate(context, Arguments::default(), image)?;
            for (failed, verdict) in failed.iter_mut().zip(verdicts.columns[0].iter()) {
                *failed |= verdict.truth() == Some(false);
            }
        }
        for _ in failed.iter().filter(|&&failed| failed) {
            report.add(format!("CHECK constraint failed in {}", table.name));
        }
        Ok(())
    })
}

/// What SQLite calls a value that `column` should not hold.
fn fault_of(table: &Table, column: &Column, value: ValueRef) -> Option<String> {
    let fault = match value {
        ValueRef::Null if column.not_null.is_some() => "NULL",
        _ if table.strict && !has_declared_type(column, value) => {
            return Some(format!("non-{}", column.declared_type.as_deref().unwrap_or_default()));
        }
        ValueRef::Integer(_) | ValueRef::Real(_) if column.affinity == Affinity::Text => "NUMERIC",
        ValueRef::Text(_) if column.affinity.is_numeric() && value.as_number().is_some() => "TEXT",
        _ => return None,
    };
    Some(fault.to_owned())
}

fn check_index(
    context: &mut dyn WriteContext,
    table: &Arc<Table>,
    index: &Arc<Index>,
    report: &mut ProblemList,
) -> Result<()> {
    let (mut expected, shape) =
        (Sorter::new(&context.runtime().budget), KeyShape::new(table, Some(index)));
    let (tree, collated, mut key) =
        (context.tree(index.tree)?, CollatedKeys::of(table, Some(index)), Vec::new());
    each_entry(context, table, index, |entry| {
        let Some(collated) = &collated else { return expected.push(&entry.key, &entry.value) };
        key.clone_from(&entry.key);
        if collated.locate(&tree, &mut key)? {
            return expected.push(&key, &entry.value);
        }
        report.add_missing(&shape, &key, &index.name);
        Ok(())
    })?;
    let meter =
        context.runtime().progress.begin(format!("checking {}", index.name), expected.len());
    expected.sort()?;
    let rechecker = Rechecker::of(context.compile_context(), table, index)?;
    let (name, last_prefix) = (&index.name, Vec::new());
    let interrupt = context.runtime().interrupt.clone();
    let mut check =
        IndexCheck { context, interrupt, shape, name, rechecker, last_prefix, meter, report };
    index.method.verify(tree, expected, &mut check)
}

/// Reports the wrong entries of one index, and the duplicates in a unique one.
struct IndexCheck<'a, 'r> {
    context: &'a mut dyn WriteContext,
    interrupt: Interrupt,
    shape: KeyShape,
    name: &'a str,
    rechecker: Option<Box<Rechecker>>,
    last_prefix: Vec<u8>,
    meter: Meter,
    report: &'a mut ProblemList<'r>,
}

impl Verifier for IndexCheck<'_, '_> {
    type Sorter = Sorter;

    fn new_sorter(&self) -> Sorter {
        Sorter::new(&self.context.runtime().budget)
    }

    fn check_interrupt(&self) -> Result<()> {
        self.interrupt.check()
    }

    fn note(&mut self, key: &[u8], verdict: EntryVerdict) -> Result<()> {
        let IndexCheck { context, shape, name, rechecker, last_prefix, report, .. } = self;
        let row = || report.row_of(shape, key);
        match verdict {
            EntryVerdict::Correct => {}
            EntryVerdict::WrongValue => {
                report.add(format!("row {} values differ from index {name}", row()))
            }
            EntryVerdict::Missing => report.add_missing(shape, key, name),
            EntryVerdict::Surplus => {
                report.add(format!("index {name} has an entry that row {} does not", row()));
                return Ok(());
            }
        }
        self.meter.advance(1);
        if shape.unique
            && let Some(prefix) = shape.unique_prefix(key)?
        {
            if prefix == *last_prefix
                && rechecker.as_mut().map_or(Ok(true), |it| it.has_duplicates(*context, prefix))?
            {
                report.add(format!("non-unique entry in index {name}"));
            }
            prefix.clone_into(last_prefix);
        }
        Ok(())
    }
}

impl ProblemList<'_> {
    fn add(&mut self, problem: String) {
        if self.problems.len() < MOST_PROBLEMS {
            self.problems.push(problem);
        }
    }

    fn add_missing(&mut self, shape: &KeyShape, entry: &[u8], index: &str) {
        self.add(format!("row {} missing from index {index}", self.row_of(shape, entry)));
    }

    /// The rowid or the primary key that an index entry ends with, for a person to read.
    fn row_of(&self, shape: &KeyShape, entry: &[u8]) -> String {
        let mut key = Vec::new();
        let spelled = shape.table_key(entry, &mut key).and_then(|()| self.spell(&key));
        spelled.unwrap_or_else(|_| "(unreadable)".to_owned())
    }

    fn spell(&self, mut key: &[u8]) -> Result<String> {
        let TableKey::Columns(parts) = &self.table.key else {
            return Ok(key::decode_rowid(key)?.to_string());
        };
        let (mut values, mut scratch) = (Vec::new(), Vec::new());
        for &(_, order) in parts {
            let value;
            (value, key) = key::decode(key, order, &mut scratch)?;
            values.push(String::from_utf8_lossy(&value.spelling()).into_owned());
        }
        Ok(format!("({})", values.join(", ")))
    }
}
