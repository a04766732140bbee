//! Salvages a damaged disk, loads the script, and compares the rows with the history.
//!
//! If no loss is reported, they must be all the rows of a state that an open may show. Otherwise
//! they must be some of them, unless the report says that old rows could not be told from new.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::path::Path;

use pleach::Connection;
use pleach::types::Value;
use pleach_salvage::{Line, Recovery, ValueRef};
use pleach_tree::PAGE_BYTES;

use crate::disk::DATABASE;
use crate::history::Loss;
use crate::model::{DbModel, ModelRow, TABLES};
use crate::query::number_in;
use crate::world::World;
use crate::{Checked, SimEvent};

/// Parts of the reports after which a row may be of any state.
const DOUBTS: [&str; 4] =
    ["the manifest is lost", "the log is damaged", "of a deleted database", "sqlite_schema fails"];

/// After this one, the rows are those of the last checkpoint.
const WITHOUT_LOG: &str = "and is left out";

type RowsById = BTreeMap<i64, ModelRow>;

pub fn check(world: &mut World<'_>) -> Checked {
    let size = world.disk.state().contents(DATABASE).map_or(0, |bytes| bytes.len());
    let recovery = match Recovery::search(&world.disk, Path::new(DATABASE)) {
        Ok(recovery) => recovery,
        // Too little is left to tell that it was a database.
        Err(_) if size < PAGE_BYTES => return Ok(()),
        Err(error) => return Err(format!("salvage failed: {error}")),
    };
    let target = Connection::open_in_memory().map_err(|error| error.to_string())?;
    let mut saved: [RowsById; TABLES] = Default::default();
    let mut refusal = None;
    let Ok(losses) = recovery.script(|line| {
        if let Some((table, id, row)) = row_of(line) {
            saved[table].insert(id, row);
        }
        refusal = refusal.take().or(load(&target, line).err());
        Ok::<_, Infallible>(())
    });
    world.report.note(format!("-- salvage reports {losses:?}"));
    world.count(if losses.is_empty() { SimEvent::FullSalvage } else { SimEvent::PartialSalvage });
    let reports = |part: &str| losses.iter().any(|loss| loss.contains(part));
    if DOUBTS.into_iter().any(reports) {
        return Ok(());
    }
    if let Some(error) = refusal {
        return Err(format!("the salvaged script does not load: {error}"));
    }
    let mut history = world.history.clone();
    history.allow(if reports(WITHOUT_LOG) { Loss::Log } else { Loss::Nothing });
    let fits = |model: &DbModel| {
        let empty = RowsById::new();
        saved.iter().zip(&model.tables).all(|(saved, table)| {
            let rows = table.as_ref().map_or(&empty, |table| &table.rows);
            let is_part = saved.iter().all(|(id, row)| rows.get(id) == Some(row));
            is_part && (saved.len() == rows.len() || !losses.is_empty())
        })
    };
    let violation = || format!("the salvaged rows fit no state, and the report is {losses:?}");
    history.allows(fits).then_some(()).ok_or_else(violation)
}

fn load(target: &Connection, line: Line<'_>) -> pleach::Result<()> {
    let (insert, values) = match line {
        Line::Statement(sql) => return target.execute_batch(sql),
        Line::Row { insert, values } => (insert, values),
    };
    let bound = values.iter().map(|&value| match value {
        ValueRef::Null => Value::Null,
        ValueRef::Integer(integer) => Value::Integer(integer),
        ValueRef::Real(real) => Value::Real(real),
        ValueRef::Text(text) => Value::Text(String::from_utf8_lossy(text).into_owned()),
        ValueRef::Blob(blob) => Value::Blob(blob.to_vec()),
    });
    let sql = format!("{insert}({})", vec!["?"; values.len()].join(","));
    target.prepare_cached(&sql)?.execute(pleach::params_from_iter(bound)).map(drop)
}

/// A row that goes into one of the model's tables.
fn row_of(line: Line<'_>) -> Option<(usize, i64, ModelRow)> {
    use ValueRef::{Integer, Text};
    let Line::Row { insert, values: &[Integer(id), Integer(key), Text(note), ref odd @ ..] } = line
    else {
        return None;
    };
    let has_odd = match odd {
        [ValueRef::Null] => return None,
        [] | [ValueRef::Real(_)] => false,
        _ => true,
    };
    let table = (0..TABLES).find(|table| insert.contains(&format!(" \"t{table}\"(")))?;
    Some((table, id, ModelRow { key, width: note.len() as i64, number: number_in(note), has_odd }))
}
