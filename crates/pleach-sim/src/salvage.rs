//! Salvages a damaged disk, and compares the rows with the history.
//!
//! If no loss is reported, they must be all the rows of a state that an open may show. Otherwise
//! they must be some of them, unless the report says that old rows could not be told from new.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::path::Path;

use pleach_salvage::{Line, Recovery, ValueRef};

use crate::disk::DATABASE;
use crate::model::{Model, Row, TABLES};
use crate::query::number_in;
use crate::world::World;
use crate::{Event, Verdict};

/// Parts of the reports after which a row may be of any state.
const DOUBTS: [&str; 3] = ["the manifest is lost", "the log", "sqlite_schema fails"];

type Rows = BTreeMap<i64, Row>;

pub fn check(world: &mut World<'_>) -> Verdict {
    let Ok(recovery) = Recovery::search(&world.disk, Path::new(DATABASE)) else {
        // Too little is left to tell that it was a database. The open has to say the same.
        return Ok(());
    };
    let mut saved: [Rows; TABLES] = Default::default();
    let Ok(losses) = recovery.script(|line| {
        if let Some((table, id, row)) = row_of(line) {
            saved[table].insert(id, row);
        }
        Ok::<_, Infallible>(())
    });
    world.report.note(format!("-- salvage reports {losses:?}"));
    let fits = |model: &Model| {
        let empty = Rows::new();
        saved.iter().zip(&model.tables).all(|(saved, table)| {
            let rows = table.as_ref().map_or(&empty, |table| &table.rows);
            let is_part = saved.iter().all(|(id, row)| rows.get(id) == Some(row));
            is_part && (saved.len() == rows.len() || !losses.is_empty())
        })
    };
    let is_in_doubt = losses.iter().any(|loss| DOUBTS.iter().any(|doubt| loss.contains(doubt)));
    if !is_in_doubt && !world.history.allows(fits) {
        return Err(format!("the salvaged rows fit no state, and the report is {losses:?}"));
    }
    world.count(if losses.is_empty() { Event::FullSalvage } else { Event::PartialSalvage });
    Ok(())
}

/// A row that goes into one of the model's tables.
fn row_of(line: Line<'_>) -> Option<(usize, i64, Row)> {
    use ValueRef::{Integer, Text};
    let Line::Row { insert, values: &[Integer(id), Integer(key), Text(note)] } = line else {
        return None;
    };
    let table = (0..TABLES).find(|table| insert.contains(&format!(" \"t{table}\"(")))?;
    Some((table, id, Row { key, width: note.len() as i64, number: number_in(note) }))
}
