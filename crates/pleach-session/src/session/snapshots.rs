//! `CREATE`, `DROP` and `RESTORE SNAPSHOT`, and the setting of the history.
//!
//! Each is a transaction of its own in one store, so none can be part of the session's.

use pleach_access::{Error, Result};
use pleach_catalog::DatabaseId;
use pleach_function::{StatementClock, time_text, unix_millis};
use pleach_sql::ast::{SnapshotStatement, SnapshotVerb};
use pleach_transaction::snapshots::{State, state_at};
use pleach_transaction::{Store, Transaction};
use pleach_tree::{SnapshotId, SnapshotLabel, SnapshotList};
use pleach_value::ValueRef;

use super::{Meta, SecureDelete, Session};

/// A snapshot that the history has taken is called by its time.
pub(crate) fn display_name(label: &SnapshotLabel) -> String {
    label.name.clone().or_else(|| time_text(label.since)).unwrap_or_else(|| label.since.to_string())
}

fn find_named(snapshots: &SnapshotList, name: &[u8]) -> Option<SnapshotId> {
    let is_it = |it: &&SnapshotLabel| {
        it.name.as_ref().is_some_and(|it| it.as_bytes().eq_ignore_ascii_case(name))
    };
    snapshots.all().iter().map(|it| &it.label).rfind(is_it).map(|it| it.id)
}

/// The state that `point` stands for: the snapshot of that name, or else the state at that time.
pub(crate) fn find_state(snapshots: &SnapshotList, point: ValueRef<'_>) -> Option<State> {
    let named = if let ValueRef::Text(name) = point { find_named(snapshots, name) } else { None };
    named
        .map(State::Stored)
        .or_else(|| state_at(snapshots, unix_millis(point, &StatementClock::default())?))
}

/// What to say if there is no such state.
pub(crate) fn absence(point: ValueRef<'_>) -> String {
    match unix_millis(point, &StatementClock::default()).and_then(time_text) {
        Some(time) => format!("no snapshot covers the time {time}"),
        None if point.is_null() => "no such snapshot: NULL".to_owned(),
        None => format!("no such snapshot: {}", String::from_utf8_lossy(&point.spelling())),
    }
}

impl Session {
    pub(crate) fn run_snapshot_statement(
        &mut self,
        database: DatabaseId,
        statement: &SnapshotStatement,
    ) -> Result<()> {
        let SnapshotStatement { verb, is_conditional, name } = statement;
        let (name, is_conditional) = (name.name.text.as_str(), *is_conditional);
        match verb {
            SnapshotVerb::Create => {
                self.refuse_secure_delete(database, "CREATE SNAPSHOT")?;
                self.change_snapshots(database, ("CREATE SNAPSHOT", Store::begin_write), |writer| {
                    create(writer, name, is_conditional)
                })
            }
            SnapshotVerb::Drop => self.change_snapshots(
                database,
                ("DROP SNAPSHOT", Store::begin_unrecorded),
                |writer| remove(writer, name, is_conditional),
            ),
            SnapshotVerb::Restore => {
                self.change_snapshots(
                    database,
                    ("RESTORE SNAPSHOT", Store::begin_write),
                    |writer| restore(writer, name),
                )?;
                // They may have kept something of what they store in memory.
                self.disconnect_virtual_tables();
                // As after DDL of its own, the session's statements tell their new columns before they run.
                self.expire_programs();
                Ok(())
            }
        }
    }

    /// Has a snapshot taken every so many milliseconds, and kept for so many. With `None`, none is.
    pub(crate) fn set_history(
        &mut self,
        database: DatabaseId,
        periods: Option<(i64, i64)>,
    ) -> Result<()> {
        const ACTION: &str = "change PRAGMA history";
        periods.map_or(Ok(()), |_| self.refuse_secure_delete(database, ACTION))?;
        self.change_snapshots(database, (ACTION, Store::begin_unrecorded), |writer| {
            let present = writer.snapshots().history.map(|it| (it.every, it.keep));
            Ok(match periods {
                _ if periods == present => Ok(()),
                Some((every, keep)) => writer.start_history(every, keep),
                None => writer.stop_history(),
            }?)
        })
    }

    /// Fails if turning `secure_delete` on would be an empty promise.
    pub(crate) fn check_erasable(&mut self, database: DatabaseId) -> Result<()> {
        if database.is_temp() || self.committed(database)?.checkpoint.snapshots().is_unused() {
            return Ok(());
        }
        Err(Error::invalid(
            "cannot turn secure_delete on, because snapshots would keep what is deleted; \
             drop them and turn PRAGMA history off first",
        ))
    }

    fn refuse_secure_delete(&self, database: DatabaseId, action: &str) -> Result<()> {
        if self.database_settings(database).secure_delete == SecureDelete::Off {
            return Ok(());
        }
        Err(Error::invalid(format!(
            "cannot {action} under secure_delete, because a snapshot keeps what is deleted"
        )))
    }

    fn change_snapshots(
        &mut self,
        database: DatabaseId,
        (action, begin): (&str, Begin),
        change: impl FnOnce(&mut Transaction) -> Result<()>,
    ) -> Result<()> {
        if self.outlasts_statement() {
            return Err(Error::invalid(format!("cannot {action} from within a transaction")));
        } else if database.is_temp() {
            return Err(Error::invalid("the temporary database has no snapshots"));
        }
        self.check_may_write()?;
        let (timeout, durability) =
            (self.settings.busy_timeout, self.database_settings(database).durability);
        let attachment = self.attachment(database)?;
        // The statement's own view would hold back the space that the commit frees.
        attachment.finish();
        let mut writer = begin(attachment.store(), timeout)?;
        change(&mut writer)?;
        attachment.note_commit(writer.commit(durability)?);
        Ok(())
    }
}

type Begin = fn(&Store, std::time::Duration) -> pleach_tree::Result<Transaction>;

fn create(writer: &mut Transaction, name: &str, if_absent: bool) -> Result<()> {
    match find_named(writer.snapshots(), name.as_bytes()) {
        None if name.is_empty() => Err(Error::invalid("a snapshot needs a name")),
        None => Ok(writer.create_snapshot(name)?),
        Some(_) if if_absent => Ok(()),
        Some(_) => Err(Error::invalid(format!("snapshot {name} already exists"))),
    }
}

fn remove(writer: &mut Transaction, name: &str, if_present: bool) -> Result<()> {
    let snapshots = writer.snapshots();
    let by_time =
        || snapshots.all().iter().find(|it| display_name(&it.label) == name).map(|it| it.label.id);
    match find_named(snapshots, name.as_bytes()).or_else(by_time) {
        Some(id) => Ok(writer.drop_snapshots(|label| label.id == id)?),
        None if if_present => Ok(()),
        None => Err(Error::invalid(format!("no such snapshot: {name}"))),
    }
}

fn restore(writer: &mut Transaction, name: &str) -> Result<()> {
    let point = ValueRef::Text(name.as_bytes());
    let state =
        find_state(writer.snapshots(), point).ok_or_else(|| Error::invalid(absence(point)))?;
    let State::Stored(id) = state else { return Ok(()) };
    let past = writer.restore_snapshot(id)?;
    for meta in [Meta::UserVersion, Meta::ApplicationId, Meta::HasStrayTrees] {
        writer.set_meta(meta as usize, past[meta as usize]);
    }
    // The cookie only rises: some connection may know other definitions under the old one.
    let cookie = Meta::SchemaVersion as usize;
    writer.set_meta(cookie, writer.meta(cookie).wrapping_add(1));
    Ok(())
}
