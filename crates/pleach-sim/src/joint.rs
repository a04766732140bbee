//! Commits to several files, which must be found in all of them or in none.
//!
//! Each transaction has a number, and adds rows with that number to the databases that it writes. A
//! session opens any of the databases in any order, so a file often recovers and is written again
//! before the others have been looked at.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use pleach::Connection;
use pleach_transaction::Store;
use pleach_tree::{Device, Durability};

use crate::disk::{DiskCall, Fault, FaultEffect};
use crate::world::World;
use crate::{Checked, SimEvent};

const DATABASES: [&str; 3] = ["sim.db", "second.db", "third.db"];

const MOST_TRANSACTIONS: usize = 6;

/// A transaction adds one of these numbers of rows to each database. The last makes it spill.
const ROWS: [i64; 6] = [1, 1, 2, 5, 30, 400];

/// The calls that a fault waits for, each with about how many a commit or two make.
const CALLS: [(DiskCall, u32); 5] = [
    (DiskCall::Sync, 10),
    (DiskCall::Sync, 20),
    (DiskCall::WriteDatabase, 25),
    (DiskCall::Arrange, 5),
    (DiskCall::Read, 40),
];

/// What is known of every transaction that was tried.
#[derive(Default)]
pub struct Ledger(Vec<Attempt>);

struct Attempt {
    /// By their places in [`DATABASES`].
    databases: BTreeSet<usize>,
    rows: i64,
    /// Whether it has committed, once that is known.
    outcome: Option<bool>,
    /// Whether a power cut may still change the outcome, in all of its files together.
    is_volatile: bool,
}

/// A connection, and the name under which it has each database.
struct JointSession {
    connection: Connection,
    names: BTreeMap<usize, String>,
    stores: Vec<Store>,
}

impl Ledger {
    /// One session with a fault, and perhaps a power cut after it.
    pub fn round(&mut self, world: &mut World<'_>, levels: &[Durability]) -> Checked {
        use FaultEffect::{Fail, Fill, FillCopying, Stop};
        let effect = [Stop, Stop, Stop, Fail, Fail, Fill, FillCopying][world.random.usize(..7)];
        let (call, reach) = CALLS[world.random.usize(..CALLS.len())];
        let fault = Fault { effect, call, delay: world.random.u32(..reach) };
        let decisions_before = decisions(world);
        // A third of the faults strike while files recover, and the others among the commits.
        let is_early = world.random.u8(..3) == 0;
        world.report.note(format!("-- armed: {fault:?}, early: {is_early}"));
        if is_early {
            world.disk.state().arm(fault);
        }
        let mut order = Vec::from_iter(0..DATABASES.len());
        world.random.shuffle(&mut order);
        order.truncate([1, 2, 3, 3][world.random.usize(..4)]);
        if let Some(session) = JointSession::open(world, &order, levels)? {
            if self.recognize(world, &session)? {
                if !is_early {
                    world.disk.state().arm(fault);
                }
                self.work(world, &session)?;
            }
            session.end(world);
        }
        let struck = world.disk.state().effect();
        match struck {
            Some(Fail) => world.count(SimEvent::FailedCall),
            Some(Fill | FillCopying) => world.count(SimEvent::FullDisk),
            Some(_) => world.count(SimEvent::Kill),
            None => {}
        }
        world.disk.state().mend(None);
        if decisions(world) > decisions_before {
            world.count(SimEvent::DecisionLeft);
        }
        if !levels.contains(&Durability::Off) && world.random.bool() {
            world.report.note("-- the power is cut");
            world.disk.state().lose_power();
            world.count(SimEvent::PowerCut);
            for attempt in self.0.iter_mut().filter(|it| it.is_volatile) {
                (attempt.outcome, attempt.is_volatile) = (None, false);
            }
        }
        Ok(())
    }

    /// Opens each database alone, with no fault.
    pub fn check_at_last(&mut self, world: &mut World<'_>) -> Checked {
        for database in 0..DATABASES.len() {
            let session = JointSession::open(world, &[database], &[Durability::Full])?;
            self.recognize(world, &session.ok_or("a database does not open")?)?;
        }
        Ok(())
    }

    /// Compares the open databases with the ledger. Returns `false` if faults hide them.
    fn recognize(&mut self, world: &mut World<'_>, session: &JointSession) -> Checked<bool> {
        for (&database, name) in &session.names {
            let sql = format!("SELECT number, count(*) FROM {name}.entry GROUP BY 1");
            let read = || -> pleach::Result<BTreeMap<usize, i64>> {
                if !session.connection.table_exists(Some(&**name), "entry")? {
                    return Ok(BTreeMap::new());
                }
                let pair =
                    |row: &pleach::Row<'_>| Ok((row.get::<_, u32>(0)? as usize, row.get(1)?));
                session.connection.query_map(&sql, [], pair)?.collect()
            };
            let Some(found) = world.read(&sql, read)? else { return Ok(false) };
            for (number, attempt) in self.0.iter_mut().enumerate() {
                let event = attempt.observe(database, found.get(&number).copied());
                let place =
                    |fault| format!("transaction {number} in {}: {fault}", DATABASES[database]);
                event.map_err(place)?.into_iter().for_each(|event| world.count(event));
            }
            world.count(SimEvent::RightAnswer);
        }
        let (sql, failed_before) = ("PRAGMA integrity_check", world.disk.state().failed_reads());
        let check = || session.connection.query_row(sql, [], |row| row.get::<_, String>(0));
        match world.read(sql, check)?.filter(|finding| finding != "ok") {
            Some(finding) if !world.may_misread(failed_before) => Err(format!("{sql}: {finding}")),
            _ => Ok(true),
        }
    }

    /// Goes on after an error, if the machine still runs.
    fn work(&mut self, world: &mut World<'_>, session: &JointSession) -> Checked {
        let mut failures = 0;
        for _ in 0..world.random.usize(1..=MOST_TRANSACTIONS) {
            if failures > 1 || world.disk.state().effect() == Some(FaultEffect::Stop) {
                break;
            }
            self.transact(world, session)?;
            failures += usize::from(self.0.last().is_some_and(|it| it.outcome != Some(true)));
        }
        Ok(())
    }

    fn transact(&mut self, world: &mut World<'_>, session: &JointSession) -> Checked {
        let (number, rows) = (self.0.len(), ROWS[world.random.usize(..ROWS.len())]);
        let databases: BTreeSet<usize> =
            session.names.keys().copied().filter(|_| world.random.u8(..5) > 0).collect();
        let mut sql =
            ["BEGIN;", "BEGIN IMMEDIATE;", "BEGIN CONCURRENT;"][world.random.usize(..3)].to_owned();
        for name in databases.iter().map(|database| &session.names[database]) {
            sql += &format!(
                " CREATE TABLE IF NOT EXISTS {name}.entry (number, body UNIQUE);
                  INSERT INTO {name}.entry SELECT {number}, printf('%d %d %200d', value, {number}, 0)
                  FROM generate_series(1, {rows});"
            );
        }
        let is_joint = databases.len() > 1;
        self.0.push(Attempt { databases, rows, outcome: Some(false), is_volatile: false });
        if session.execute(world, &sql)? {
            let is_acknowledged = session.execute(world, "COMMIT")?;
            let attempt = &mut self.0[number];
            attempt.outcome = is_acknowledged.then_some(true);
            // Under NORMAL, a commit to one file may be lost. One to several is synced all the same.
            attempt.is_volatile = !is_joint || !is_acknowledged;
            if is_acknowledged {
                world.count(if is_joint { SimEvent::JointCommit } else { SimEvent::Commit });
            }
        }
        if !session.connection.is_autocommit() {
            session.execute(world, "ROLLBACK")?;
        }
        Ok(())
    }
}

impl Attempt {
    /// Takes note of how many of its rows a database has. Gives what that has revealed.
    fn observe(&mut self, database: usize, rows: Option<i64>) -> Checked<Option<SimEvent>> {
        if !self.databases.contains(&database) {
            return rows.map_or(Ok(None), |_| Err("it never wrote there".to_owned()));
        }
        if rows.is_some_and(|rows| rows != self.rows) {
            return Err("only some of its rows are there".to_owned());
        }
        match (self.outcome.replace(rows.is_some()), rows) {
            (Some(true), None) => Err("a commit is lost, or is only in other files".to_owned()),
            (Some(false), Some(_)) => Err("it is there, but was undone elsewhere".to_owned()),
            (None, Some(_)) if self.databases.len() > 1 => Ok(Some(SimEvent::JointCommitRecovered)),
            (None, None) if self.databases.len() > 1 => Ok(Some(SimEvent::JointCommitUndone)),
            _ => Ok(None),
        }
    }
}

impl JointSession {
    /// Opens the first of `order` as the main database, and attaches the others. Gives `None` if a
    /// fault prevents that.
    fn open(
        world: &mut World<'_>,
        order: &[usize],
        levels: &[Durability],
    ) -> Checked<Option<Self>> {
        let mut stores = Vec::new();
        for &database in order {
            let (files, options) = (Arc::new(world.disk.clone()), world.options());
            let what = format!("-- open {} with {options:?}", DATABASES[database]);
            let open = || pleach::simulation::open(files, DATABASES[database], options);
            let Some(store) = world.write(&what, open)? else { return Ok(None) };
            store.fix_device(Some(Device::default()));
            stores.push(store);
        }
        let (connection, names) = (world.connect(&stores[0]), BTreeMap::new());
        let mut session = JointSession { connection, names, stores };
        for (place, &database) in order.iter().enumerate() {
            let name = if place == 0 { "main".to_owned() } else { format!("db{database}") };
            let store = session.stores[place].clone();
            let attach = || pleach::simulation::attach(&session.connection, store, &name);
            let level = levels[world.random.usize(..levels.len())];
            if place > 0 && world.read(&format!("-- attach {name}"), attach)?.is_none()
                || !session.execute(world, &format!("PRAGMA {name}.synchronous = {level:?}"))?
            {
                return Ok(None);
            }
            session.names.insert(database, name);
        }
        Ok(Some(session))
    }

    fn execute(&self, world: &mut World<'_>, sql: &str) -> Checked<bool> {
        Ok(world.write(sql, || self.connection.execute_batch(sql))?.is_some())
    }

    /// Closes the databases, or is killed first.
    fn end(self, world: &mut World<'_>) {
        if world.random.bool() && world.disk.state().effect().is_none() {
            world.disk.state().stop();
        }
    }
}

fn decisions(world: &World<'_>) -> usize {
    world.disk.state().paths().filter(|it| it.to_string_lossy().contains("-pleach-commit-")).count()
}
