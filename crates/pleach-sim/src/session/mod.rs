//! One session: opens the database, compares it with the history, works on it, and closes it or is killed.

mod blobs;
mod concurrent;
mod nested_commits;
mod snapshots;

use std::sync::Arc;

use pleach::Connection;
use pleach_transaction::{Options, Store};
use pleach_tree::{Device, Durability, LayoutChoice};

use crate::change::Mutation;
use crate::disk::FaultEffect;
use crate::model::{DbModel, TABLES};
use crate::query::SimQuery;
use crate::search::{SearchChange, SearchQuery};
use crate::world::World;
use crate::{Checked, SimEvent};

/// A device on which passing a branch is as dear as a seek, so that subtrees are lifted at once.
const SLOW_DEVICE: Device = Device { seek: 10e6, transfer: 4e6, evaluate: 1000.0, descend: 14e6 };

/// With the first, sorts, joins and large changes of these small tables go to temporary files.
const WORK_MEMORIES: [usize; 2] = [16 << 10, 64 << 20];

/// Once writes are halted, more of them only repeat the refusal.
const MOST_FAILED_COMMITS: usize = 2;

/// A little more than the engine waits for, before it takes it that writes have stopped.
const IDLE_STATEMENTS: usize = 80;

pub struct SimSession<'w, 'a> {
    world: &'w mut World<'a>,
    store: Store,
    connection: Connection,
    /// A second connection in a read transaction, and what it must go on seeing.
    reader: Option<(Connection, DbModel)>,
    durability: Durability,
    has_committed: bool,
    failed_commits: usize,
}

impl<'w, 'a> SimSession<'w, 'a> {
    /// Opens the database. Gives `None` if a fault prevents that.
    pub fn open(world: &'w mut World<'a>, durability: Durability) -> Checked<Option<Self>> {
        let (files, path, options) = (Arc::new(world.disk.clone()), world.path, world.options());
        let what = format!("-- open with {durability:?}, {options:?}");
        let options = Options { before_waiting: Some(nested_commits::take_next), ..options };
        let Some(store) = world.read(&what, || pleach::simulation::open(files, path, options))?
        else {
            return Ok(None);
        };
        // Constants that follow the clock would make a seed run differently each time.
        store.fix_device(Some(if world.random.bool() { SLOW_DEVICE } else { Device::default() }));
        store.set_layout(match world.random.u8(..8) {
            0 | 1 => LayoutChoice::Columns,
            2 => LayoutChoice::Rows,
            _ => LayoutChoice::Adaptive,
        });
        let connection = world.connect(&store);
        let mut session = Self {
            world,
            store,
            connection,
            reader: None,
            durability,
            has_committed: false,
            failed_commits: 0,
        };
        let memory = WORK_MEMORIES[session.world.random.usize(..WORK_MEMORIES.len())];
        let erases = session.world.random.u8(..4) == 0 && !session.world.has_snapshots;
        let settings = format!(
            "PRAGMA synchronous = {durability:?}; PRAGMA work_memory = {memory}; \
             PRAGMA secure_delete = {erases}"
        );
        Ok(session.execute(&settings)?.then_some(session))
    }

    /// Finds out which state the database is in. Returns `false` if faults hide that.
    pub fn recognize(&mut self) -> Checked<bool> {
        if !self.narrow(&SimQuery::Schema)? {
            return Ok(false);
        }
        self.narrow(&SimQuery::Version)?;
        for table in 0..TABLES {
            if self.world.history.current().tables[table].is_some() {
                self.narrow(&SimQuery::whole(table))?;
            }
        }
        let knows_search = self.world.has_search && self.narrow(&SimQuery::HasSearch)?;
        if knows_search && self.world.history.current().search.is_some() {
            self.narrow(&SimQuery::Search(SearchQuery::ALL))?;
            self.world.count(SimEvent::SearchRecovered);
        }
        if self.world.has_snapshots && !self.recognize_snapshots()? {
            return Ok(false);
        }
        self.check_integrity()?;
        Ok(self.world.history.settle())
    }

    /// Returns whether there was an answer to narrow the history by.
    fn narrow(&mut self, query: &SimQuery) -> Checked<bool> {
        let Some(answer) = self.world.read(&query.sql(), || query.answer(&self.connection))? else {
            return Ok(false);
        };
        if !self.world.history.narrow(|model| query.expected(model) == answer) {
            return Err(format!("a commit is lost or half there: {} fits no state", query.sql()));
        }
        self.world.count(SimEvent::RightAnswer);
        Ok(true)
    }

    fn check_integrity(&mut self) -> Checked {
        let (sql, failed_before) =
            ("PRAGMA integrity_check", self.world.disk.state().failed_reads());
        let check = || self.connection.query_row(sql, [], |row| row.get::<_, String>(0));
        match self.world.read(sql, check)?.filter(|finding| finding != "ok") {
            Some(finding) if !self.world.may_misread(failed_before) => {
                Err(format!("{sql}: {finding}"))
            }
            _ => Ok(()),
        }
    }

    /// Does up to `steps` random things, and goes on after errors for as long as the machine runs.
    pub fn work(&mut self, steps: usize) -> Checked {
        for _ in 0..steps {
            match self.world.random.u8(..24) {
                choice if choice % 3 == 0 && self.is_full() => self.make_room()?,
                _ if self.is_stopped() || self.failed_commits > MOST_FAILED_COMMITS => break,
                _ if self.world.has_search && self.world.history.current().search.is_none() => {
                    let change = Mutation::Search(SearchChange::create(&mut self.world.random));
                    self.commit(&change.sql(), change.applied_to(self.world.history.current()))?;
                }
                _ if self.world.has_snapshots && self.world.random.u8(..3) == 0 => {
                    self.use_snapshots()?
                }
                0 if self.world.random.bool() => drop(self.execute("VACUUM")?),
                0 => drop(self.execute("PRAGMA wal_checkpoint")?),
                1 | 2 => self.attend_to_reader()?,
                3..=6 => self.read_repeatedly()?,
                7..=11 => self.transact()?,
                12 | 13 => self.commit_in_a_group()?,
                14 => self.transact_concurrently()?,
                15 if self.world.random.bool() => self.index_concurrently()?,
                15 => self.idle()?,
                16 | 17 => self.edit_note()?,
                _ => {
                    let change =
                        Mutation::random(&mut self.world.random, self.world.history.current());
                    self.commit(&change.sql(), change.applied_to(self.world.history.current()))?;
                }
            }
        }
        Ok(())
    }

    fn is_stopped(&self) -> bool {
        self.world.disk.state().effect() == Some(FaultEffect::Stop)
    }

    fn is_full(&self) -> bool {
        matches!(
            self.world.disk.state().effect(),
            Some(FaultEffect::Fill | FaultEffect::FillCopying)
        )
    }

    /// Makes room on a full disk. With no fault left to explain an error, every write must succeed again.
    fn make_room(&mut self) -> Checked {
        self.world.report.note("-- room is made");
        self.world.disk.state().mend(None);
        self.world.count(SimEvent::FullDisk);
        self.failed_commits = 0;
        let change = Mutation::random(&mut self.world.random, self.world.history.current());
        self.commit(&change.sql(), change.applied_to(self.world.history.current()))?;
        self.world.count(SimEvent::CommitAfterFullDisk);
        Ok(())
    }

    /// Returns whether the statement succeeded.
    fn execute(&mut self, sql: &str) -> Checked<bool> {
        Ok(self.world.write(sql, || self.connection.execute_batch(sql))?.is_some())
    }

    /// Runs a statement that commits `next`. If it fails, this session must not show it.
    fn commit(&mut self, sql: &str, next: DbModel) -> Checked {
        let has_succeeded = self.execute(sql)?;
        self.record(next, has_succeeded.then_some(self.durability));
        if has_succeeded { Ok(()) } else { self.after_failed_commit() }
    }

    /// Notes that a commit of `next` was tried, and with what durability it was acknowledged.
    fn record(&mut self, next: DbModel, acknowledged: Option<Durability>) {
        if let (Some(state), Some(durability)) = (self.world.history.attempt(next), acknowledged) {
            self.world.history.acknowledge(state, durability);
            self.world.count(SimEvent::Commit);
            self.has_committed = true;
        }
    }

    fn after_failed_commit(&mut self) -> Checked {
        self.roll_back()?;
        self.failed_commits += 1;
        let model = self.world.history.current().clone();
        let query = SimQuery::random(&mut self.world.random, &model);
        self.world.check(&self.connection, &query, &model)
    }

    fn roll_back(&mut self) -> Checked {
        let is_over = self.connection.is_autocommit() || self.execute("ROLLBACK")?;
        if is_over || self.is_stopped() { Ok(()) } else { Err("ROLLBACK failed".into()) }
    }

    /// A statement that fails must leave no trace in a transaction that then goes on and commits.
    fn transact(&mut self) -> Checked {
        if !self.execute("BEGIN")? {
            return Ok(());
        }
        let (mut model, mut saved) = (self.world.history.current().clone(), None);
        let mut writes_before = None;
        for _ in 0..self.world.random.usize(1..8) {
            match (self.world.random.u8(..8), &saved) {
                (0, _) if self.execute("SAVEPOINT s")? => saved = Some(model.clone()),
                (1 | 2, Some(saved)) if self.execute("ROLLBACK TO s")? => {
                    model = DbModel::clone(saved)
                }
                _ if self.connection.is_autocommit() => return Ok(()),
                (3, _) => {
                    let query = SimQuery::random(&mut self.world.random, &model);
                    self.world.check(&self.connection, &query, &model)?;
                }
                _ => {
                    let change = Mutation::random(&mut self.world.random, &model);
                    if self.execute(&change.sql())? {
                        model = change.applied_to(&model);
                        // The first change may also repair the file or save a change of shape.
                        writes_before.get_or_insert(self.store.io_counters().writes);
                    }
                }
            }
            if self.connection.is_autocommit() {
                return Ok(());
            }
        }
        if writes_before.is_some_and(|writes| writes < self.store.io_counters().writes) {
            self.world.count(SimEvent::Spill);
        }
        if self.world.random.u8(..5) == 0 { self.roll_back() } else { self.commit("COMMIT", model) }
    }

    /// Repeats one query, which is what makes a tree change its shape.
    fn read_repeatedly(&mut self) -> Checked {
        let model = self.world.history.current().clone();
        let query = SimQuery::random(&mut self.world.random, &model);
        (0..self.world.random.usize(1..8))
            .try_for_each(|_| self.world.check(&self.connection, &query, &model))
    }

    /// Only reads for a while, which is when space is given back.
    fn idle(&mut self) -> Checked {
        let pages = || self.store.pages().map_or(0, |pages| pages.total);
        let before = pages();
        let wait =
            || (0..IDLE_STATEMENTS).try_for_each(|_| self.connection.execute_batch("SELECT 1"));
        self.world.read("-- idle", wait)?;
        if pages() < before {
            self.world.count(SimEvent::ShrankWhileIdle);
        }
        Ok(())
    }

    /// Starts a long reader, or sees that its snapshot has lasted and ends it.
    fn attend_to_reader(&mut self) -> Checked {
        if let Some((reader, model)) = self.reader.take() {
            self.store.empty_cache();
            let query =
                model.any_table(&mut self.world.random).map_or(SimQuery::Schema, SimQuery::whole);
            return self.world.check(&reader, &query, &model);
        }
        let reader = self.world.connect(&self.store);
        let begin = || reader.execute_batch("BEGIN; SELECT * FROM sqlite_schema");
        if self.world.read("-- a reader begins", begin)?.is_some() {
            self.reader = Some((reader, self.world.history.current().clone()));
        }
        Ok(())
    }

    fn count_adaptation(&mut self) {
        let done = self.store.adaptation_counters();
        self.world
            .report
            .counts
            .add(SimEvent::Adaptation, done.rebuild_steps + done.lifts + done.sinks);
        self.world.report.counts.add(SimEvent::IntoColumns, done.groups_made);
        self.world.report.counts.add(SimEvent::IntoRows, done.slices_undone);
        self.world.report.counts.add(SimEvent::PartitionMerge, done.merge_steps);
    }

    /// A close that succeeds has put this session's commits on disk, whatever its durability.
    pub fn close(mut self) -> Checked {
        self.count_adaptation();
        let Self { world, store, connection, reader, has_committed, .. } = self;
        drop((store, reader));
        let closed = world.write("-- close", || connection.close().map_err(|(_, error)| error))?;
        if closed.is_some() && has_committed {
            world.history.make_durable();
        }
        Ok(())
    }

    /// Ends the process without another call getting through. The disk is left stopped.
    pub fn die(mut self) {
        self.count_adaptation();
        self.world.report.note("-- die");
        self.world.disk.state().stop();
    }
}
