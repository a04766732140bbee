//! The past states that a session has opened, each as a further database of its schema.
//!
//! Only the definitions are kept between statements. The trees come from the statement's own view of the
//! database, so a snapshot that has been dropped is found no more, and an idle session holds no space.

use std::sync::Arc;

use pleach_access::table::schema_rows;
use pleach_access::{Cause, Error, Result};
use pleach_catalog::{DatabaseId, Schema, TreeRef};
use pleach_plan::bind::PointInTime;
use pleach_runtime::adaptive::AdaptiveIndexes;
use pleach_sql::ast::ObjectKind;
use pleach_transaction::snapshots::State;
use pleach_tree::tree::Version;
use pleach_tree::{SnapshotId, Tree, TreeId};

use super::Session;

/// With more than this, all are closed before the next statement that reads the past.
const MOST_OPEN: usize = 16;

#[derive(Default)]
pub(super) struct PastStates {
    open: Vec<PastState>,
    /// The id that was given last.
    newest: Option<DatabaseId>,
    /// Those of the statement that is being compiled or started, or else of the last that had any.
    pub points: Option<Arc<[PointInTime]>>,
}

#[derive(Clone, Copy)]
struct PastState {
    id: DatabaseId,
    database: DatabaseId,
    snapshot: SnapshotId,
}

impl Session {
    /// The commit of a database that the running statement sees, with its list of snapshots.
    pub(crate) fn committed(&mut self, database: DatabaseId) -> Result<&Version> {
        self.attachment(database)?.committed()
    }

    pub(crate) fn points_in_time(&mut self) -> &mut Option<Arc<[PointInTime]>> {
        &mut self.past.points
    }

    /// The id under which the schema has a state of `database`.
    pub(crate) fn open_state(&mut self, database: DatabaseId, state: State) -> Result<DatabaseId> {
        let State::Stored(snapshot) = state else { return Ok(database) };
        let is_it = |it: &&PastState| (it.database, it.snapshot) == (database, snapshot);
        // DDL that was running while a callback opened a state has left a schema without it.
        match self.past.open.iter().rfind(is_it).filter(|it| self.schema().has_database(it.id)) {
            Some(known) => Ok(known.id),
            None => self.load_state(database, snapshot),
        }
    }

    #[cold]
    fn load_state(&mut self, database: DatabaseId, snapshot: SnapshotId) -> Result<DatabaseId> {
        let catalog = self.committed(database)?.stored(snapshot)?.tree(TreeId::CATALOG)?;
        let mut entries = schema_rows::read(&catalog)?;
        entries.retain(|entry| entry.kind != ObjectKind::Trigger);
        let id = self.past.newest.map_or(Some(DatabaseId::FIRST_PAST), DatabaseId::next);
        let id = id.ok_or_else(|| Error::invalid("the connection has read too many snapshots"))?;
        let mut alone = Schema::default();
        alone.attach(id, self.schema().database_name(database));
        alone.load(id, entries).map_err(|error| Cause::Inconsistent(error.message))?;
        self.all_known().for_each(|known| Arc::make_mut(&mut known.schema).attach_from(&alone, id));
        // Compiled statements stay valid, but for those that have a copy of the whole schema.
        self.epoch.schema += 1;
        self.runtime.samples.attach(id, Arc::default());
        self.runtime.adaptive_indexes.push((id, Arc::new(AdaptiveIndexes::default())));
        self.past.newest = Some(id);
        self.past.open.push(PastState { id, database, snapshot });
        Ok(id)
    }

    /// Bounds the memory of the states that are open. A statement that is running may need any of them.
    pub(crate) fn close_excess_states(&mut self) {
        if self.past.open.len() > MOST_OPEN && !self.is_nested() {
            self.past.points = None;
            for PastState { id, .. } in std::mem::take(&mut self.past.open) {
                self.change_database_list(id, |schema| schema.detach(id));
                self.runtime.samples.detach(id);
                self.runtime.adaptive_indexes.retain(|it| it.0 != id);
            }
        }
    }

    pub(super) fn past_tree(&mut self, tree: TreeRef) -> Result<Tree> {
        let state = self.past.open.iter().find(|it| it.id == tree.database);
        let PastState { database, snapshot, .. } =
            *state.ok_or(pleach_tree::Error::NoSuchSnapshot)?;
        self.observed(database)?.past_tree(snapshot, TreeId(tree.id))
    }
}
