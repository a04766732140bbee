//! The state that lasts from one session to the next, and the check of every call's outcome.
//!
//! An answer must always be the model's. An error must be of the kind that the disk's fault
//! explains, and a read may fail only if the disk failed a read or holds damage.

use std::sync::Arc;

use fastrand::Rng;
use pleach::{Connection, ErrorCode};
use pleach_transaction::{Options, Store};
use pleach_tree::Adaptation;

use crate::disk::{Disk, FaultEffect, Scratch};
use crate::history::History;
use crate::model::DbModel;
use crate::query::SimQuery;
use crate::{Checked, SimEvent, TrialReport};

pub struct World<'a> {
    pub random: Rng,
    pub disk: Disk,
    /// The database that sessions open, and its states.
    pub path: &'static str,
    pub history: History,
    /// Whether the database is to have snapshots.
    pub has_snapshots: bool,
    /// The states of its copy, if it is to be backed up.
    pub backup: Option<History>,
    /// Whether a file was tampered with while no session ran.
    pub is_damaged: bool,
    /// Whether the database is to have a full-text table.
    pub has_search: bool,
    pub report: &'a mut TrialReport,
}

impl World<'_> {
    pub fn count(&mut self, event: SimEvent) {
        self.report.counts.add(event, 1);
    }

    pub fn connect(&self, store: &Store) -> Connection {
        pleach::simulation::connect(store.clone(), Arc::new(Scratch(self.disk.clone())))
    }

    fn holds_damage(&self) -> bool {
        self.is_damaged
            || matches!(self.disk.state().effect(), Some(FaultEffect::Lose | FaultEffect::Misplace))
    }

    /// Makes a call that may write. Gives `None` if it failed as a fault explains.
    pub fn write<T>(
        &mut self,
        what: &str,
        call: impl FnOnce() -> pleach::Result<T>,
    ) -> Checked<Option<T>> {
        use ErrorCode::{CannotOpen, DatabaseCorrupt, DiskFull, NotADatabase, SystemIoFailure};
        self.report.note(what);
        let error = match call() {
            Ok(value) => return Ok(Some(value)),
            Err(error) => error,
        };
        self.report.note(format!("-- error: {error}"));
        let effect = self.disk.state().effect();
        let codes: &[_] = match effect {
            _ if self.holds_damage() => &[DatabaseCorrupt, NotADatabase, CannotOpen],
            Some(FaultEffect::Fill | FaultEffect::FillCopying) => &[DiskFull, CannotOpen],
            Some(_) => &[SystemIoFailure, CannotOpen],
            None => &[],
        };
        match error.sqlite_error_code() {
            Some(code) if codes.contains(&code) => self.count(SimEvent::ExcusedError),
            code => return Err(format!("{what} failed with {code:?} under {effect:?}: {error}")),
        }
        Ok(None)
    }

    /// Like [`World::write`], for a call that no trouble with writing may hinder.
    pub fn read<T>(
        &mut self,
        what: &str,
        call: impl FnOnce() -> pleach::Result<T>,
    ) -> Checked<Option<T>> {
        let failed_before = self.disk.state().failed_reads();
        let value = self.write(what, call)?;
        if value.is_none() {
            self.excuse_read(what, failed_before)?;
        }
        Ok(value)
    }

    fn excuse_read(&self, what: &str, failed_before: u64) -> Checked {
        let violation = || format!("{what} failed, though the disk could be read");
        self.may_misread(failed_before).then_some(()).ok_or_else(violation)
    }

    pub fn may_misread(&self, failed_before: u64) -> bool {
        let is_creating = self.disk.state().contents(self.path).is_none();
        is_creating || self.holds_damage() || self.disk.state().failed_reads() > failed_before
    }

    pub fn check(&mut self, connection: &Connection, query: &SimQuery, model: &DbModel) -> Checked {
        // Inside a transaction a query may have to write changes that were held back. If that
        // fails, it takes the transaction with it.
        let (was_open, failed_before) =
            (!connection.is_autocommit(), self.disk.state().failed_reads());
        let answer = self.write(&query.sql(), || query.answer(connection))?;
        if answer.is_none() && !(was_open && connection.is_autocommit()) {
            self.excuse_read(&query.sql(), failed_before)?;
        }
        match answer {
            Some(answer) if answer != query.expected(model) => {
                return Err(format!("{} gave a wrong answer", query.sql()));
            }
            Some(_) => self.count(SimEvent::RightAnswer),
            None => {}
        }
        Ok(())
    }

    /// Small memories and a small fanout make small tables spill and grow deep.
    pub fn options(&mut self) -> Options {
        let random = &mut self.random;
        Options {
            cache_bytes: [0, 128 << 10, 512 << 10, 8 << 20][random.usize(..4)],
            deferred_bytes: [4 << 10, 1 << 20][random.usize(..2)],
            fanout: [4, 8, 64][random.usize(..3)],
            adaptation: if random.bool() { Adaptation::Eager } else { Adaptation::On },
            ..Options::default()
        }
    }
}
