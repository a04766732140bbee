//! The part of a schema that a statement was compiled from.
//!
//! A schema records the lookups that are made in it while a statement is compiled, those that find
//! nothing too. The statement is right for any later schema in which each of them has a like result.
//! So DDL costs nothing to the statements on other tables, and a temporary table that is dropped
//! and created again finds its statements still compiled.

use std::sync::Arc;

use parking_lot::Mutex;

use super::Schema;
use super::family::Family;
use crate::DatabaseId;

/// Past this many names, a statement is taken to depend on the whole schema. That bounds the search
/// for a name that has been recorded already.
const MOST_NAMES: usize = 256;

#[derive(Clone, Debug, Default)]
pub struct Dependencies {
    /// None if any change of the schema counts.
    lookups: Option<Vec<Lookup>>,
}

#[derive(Clone, Debug)]
struct Lookup {
    database: DatabaseId,
    name: Box<str>,
    found: Option<Arc<Family>>,
}

/// Holds the lookups so far, while [`Schema::record_lookups`] runs.
#[derive(Debug, Default)]
pub(super) struct Recorder(Mutex<Dependencies>);

impl Dependencies {
    /// Whether each lookup would have a like result in `schema`.
    pub fn hold_in(&self, schema: &Schema) -> bool {
        let holds = |lookup: &Lookup| {
            let Some(database) = schema.databases.get(lookup.database) else { return false };
            let families = &database.contents.families;
            match (&lookup.found, families.get(&lookup.name)) {
                (Some(old), Some(new)) => Arc::ptr_eq(old, new) || new.is_like(old),
                (old, new) => old.is_none() && new.is_none(),
            }
        };
        self.lookups.as_ref().is_some_and(|lookups| lookups.iter().all(holds))
    }

    /// Whether the statement may use the table of this name.
    pub fn include(&self, database: DatabaseId, table: &str) -> bool {
        let is_it = |it: &Lookup| it.database == database && it.name.eq_ignore_ascii_case(table);
        self.lookups.as_ref().is_none_or(|lookups| lookups.iter().any(is_it))
    }
}

impl Recorder {
    pub fn note(&self, database: DatabaseId, name: &str, found: Option<&Arc<Family>>) {
        let mut recorded = self.0.lock();
        let Some(lookups) = &mut recorded.lookups else { return };
        if lookups.len() == MOST_NAMES {
            recorded.lookups = None;
        } else if !lookups.iter().any(|it| it.database == database && *it.name == *name) {
            lookups.push(Lookup { database, name: name.into(), found: found.cloned() });
        }
    }

    pub fn note_everything(&self) {
        self.0.lock().lookups = None;
    }
}

impl Schema {
    /// Runs `compile`, and gives what it has looked up in this schema or a copy of it.
    pub fn record_lookups<T>(&self, compile: impl FnOnce() -> T) -> (T, Dependencies) {
        let recorded = &self.usage.recorder.0;
        recorded.lock().lookups = Some(Vec::new());
        let compiled = compile();
        (compiled, std::mem::take(&mut *recorded.lock()))
    }
}
