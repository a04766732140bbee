//! Runs transactions, and checks that they amount to a serial run in the order of their commits.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use pleach::{Connection, ErrorCode};

use crate::workload::{OWN_SCHEMA, SCHEMA, STATE, answer, answer_of_sqlite, script};

/// What became of one transaction.
pub enum Event {
    Wrote {
        seed: u64,
        commit: u64,
    },
    /// It saw the state after this commit.
    Read {
        seed: u64,
        commit: u64,
        answers: String,
    },
    Conflict,
    /// It left a deferred foreign key broken.
    Refused,
}

pub struct Client {
    pub connection: Connection,
    own_commits: u64,
}

/// Makes the database, and returns the number of its last commit.
pub fn create(path: &Path) -> u64 {
    let connection = Connection::open(path).unwrap();
    connection.execute_batch(&[SCHEMA, OWN_SCHEMA].concat()).unwrap();
    pleach::simulation::last_commit(&connection).unwrap().unwrap()
}

impl Client {
    pub fn open(path: &Path, number: u64) -> Self {
        let connection = Connection::open(path).unwrap();
        let synchronous = ["FULL", "NORMAL", "OFF"][number as usize % 3];
        let settings = format!(
            "PRAGMA synchronous = {synchronous}; PRAGMA cache_size = -256; PRAGMA adaptive = eager;
             PRAGMA busy_timeout = 60000"
        );
        connection.execute_batch(&settings).unwrap();
        Self { connection, own_commits: 0 }
    }

    pub fn run(&mut self, seed: u64) -> Event {
        let event = match self.attempt(seed) {
            Ok(event) => return event,
            Err(error) if error.is_conflict() => Event::Conflict,
            Err(error) if error.sqlite_error_code() == Some(ErrorCode::ConstraintViolation) => {
                Event::Refused
            }
            Err(error) => panic!("transaction {seed}: {error}"),
        };
        self.connection.execute_batch("ROLLBACK").unwrap();
        event
    }

    /// The number of the commit that a statement sees now.
    pub fn commit_seen(&self) -> pleach::Result<u64> {
        let version: i64 =
            self.connection.query_one("PRAGMA data_version", [], |row| row.get(0))?;
        Ok(version as u64 - 1 + self.own_commits)
    }

    fn attempt(&mut self, seed: u64) -> pleach::Result<Event> {
        let (script, connection, mut answers) = (script(seed), &self.connection, String::new());
        connection.execute_batch(script.begin)?;
        for sql in &script.statements {
            answers += &answer(connection, sql)?;
            std::thread::yield_now();
        }
        if !script.writes {
            let (commit, last) =
                (self.commit_seen()?, pleach::simulation::last_commit(connection)?);
            connection.execute_batch("COMMIT")?;
            // With the lock it may have tidied up after a concurrent index build.
            self.own_commits += u64::from(pleach::simulation::last_commit(connection)? != last);
            return Ok(Event::Read { seed, commit, answers });
        }
        connection.execute("INSERT INTO journal VALUES (?, ?)", (seed as i64, answers))?;
        connection.execute_batch("COMMIT")?;
        self.own_commits += 1;
        Ok(Event::Wrote { seed, commit: pleach::simulation::last_commit(connection)?.unwrap() })
    }
}

/// The answers that each transaction which committed has left in the database.
pub fn journal(connection: &Connection) -> HashMap<u64, String> {
    let mut statement = connection.prepare("SELECT * FROM journal").unwrap();
    let rows = statement.query_map([], |row| Ok((row.get::<_, i64>(0)? as u64, row.get(1)?)));
    rows.unwrap().map(Result::unwrap).collect()
}

/// Replays the committed transactions on SQLite, one at a time.
pub fn check(path: &Path, events: Vec<Event>) {
    let database = Connection::open(path).unwrap();
    let (mut journal, mut serial) = (journal(&database), BTreeMap::new());
    for event in events {
        let (place, answers) = match event {
            Event::Wrote { seed, commit } => {
                ((commit, false, seed), journal.remove(&seed).expect("a commit was lost"))
            }
            Event::Read { seed, commit, answers } => ((commit, true, seed), answers),
            Event::Conflict | Event::Refused => continue,
        };
        serial.insert(place, answers);
    }
    assert!(journal.is_empty(), "transactions that failed are there: {:?}", journal.keys());
    let model = rusqlite::Connection::open_in_memory().unwrap();
    model.execute_batch(&format!("PRAGMA foreign_keys = ON; {SCHEMA}")).unwrap();
    for ((commit, _, seed), answers) in serial {
        let statements = script(seed).statements;
        model.execute_batch("BEGIN").unwrap();
        let expected: String =
            statements.iter().map(|sql| answer_of_sqlite(&model, sql).unwrap()).collect();
        assert_eq!(answers, expected, "transaction {seed} at commit {commit}: {statements:#?}");
        model.execute_batch("COMMIT").unwrap();
    }
    for sql in STATE.into_iter().chain(["PRAGMA integrity_check", "PRAGMA foreign_key_check"]) {
        assert!(answer(&database, sql).unwrap() == answer_of_sqlite(&model, sql).unwrap(), "{sql}");
    }
}
