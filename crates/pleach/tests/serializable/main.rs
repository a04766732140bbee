//! Random transactions on many threads and processes amount to a serial run in commit order.
//!
//! The transactions are seeded. How they interleave is up to the system. `PLEACH_ROUNDS` multiplies
//! the length of a run.

mod history;
mod workload;

use std::collections::HashSet;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;

use history::{Client, Event};
use tempfile::TempDir;

/// Each client has so many seeds to itself.
const SEEDS: u64 = 1 << 32;

/// Makes a test the client with the number before the colon, on the database after it.
const CHILD: &str = "PLEACH_TEST_CLIENT";

fn rounds() -> u64 {
    std::env::var("PLEACH_ROUNDS").map_or(1, |rounds| rounds.parse().unwrap())
}

fn count(events: &[Event], wanted: impl Fn(&Event) -> bool) -> usize {
    events.iter().filter(|event| wanted(event)).count()
}

fn check(path: &Path, events: Vec<Event>) {
    let commits = count(&events, |event| matches!(event, Event::Wrote { .. }));
    let conflicts = count(&events, |event| matches!(event, Event::Conflict));
    println!("{} transactions: {commits} commits, {conflicts} conflicts", events.len());
    assert!(conflicts > 0 && commits > conflicts);
    history::check(path, events);
}

#[test]
fn threads_are_serializable_beside_upkeep() {
    let folder = TempDir::new().unwrap();
    let path = &folder.path().join("db");
    history::create(path);
    let upkeep = [
        "VACUUM",
        "CREATE UNIQUE INDEX CONCURRENTLY extra ON players (shirt, team)",
        "PRAGMA wal_checkpoint",
        "DROP INDEX extra",
    ];
    let work = |number: u64| {
        let (mut client, janitor) = (Client::open(path, number), Client::open(path, number));
        let transaction = |turn: u64| {
            if number == 0 && turn.is_multiple_of(25) {
                janitor.connection.execute_batch(upkeep[turn as usize / 25 % 4]).unwrap();
            }
            client.run(number * SEEDS + turn)
        };
        (0..250 * rounds()).map(transaction).collect::<Vec<_>>()
    };
    let events = std::thread::scope(|scope| {
        let threads: Vec<_> = (0..8).map(|number| scope.spawn(move || work(number))).collect();
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    });
    check(path, events);
}

/// Runs transactions and reports each, until it is killed. Now and then it closes and opens again.
fn serve(number: u64, path: &Path) -> ! {
    let mut client = Client::open(path, number);
    for seed in number * SEEDS.. {
        if seed % 50 == 49 {
            client.connection.close().unwrap();
            client = Client::open(path, number);
        }
        match client.run(seed) {
            Event::Wrote { seed, commit } => println!("\n@ wrote {seed} {commit}"),
            Event::Read { seed, commit, answers } => println!("\n@ read {seed} {commit} {answers}"),
            Event::Conflict => println!("\n@ conflict"),
            Event::Refused => println!("\n@ refused"),
        }
    }
    unreachable!()
}

fn parse(line: &str) -> Option<Event> {
    let fields: Vec<_> = line.strip_prefix("@ ")?.strip_suffix('\n')?.splitn(4, ' ').collect();
    let number = |place: usize| fields[place].parse().unwrap();
    Some(match fields[0] {
        "wrote" => Event::Wrote { seed: number(1), commit: number(2) },
        "read" => Event::Read { seed: number(1), commit: number(2), answers: fields[3].to_owned() },
        "conflict" => Event::Conflict,
        _ => Event::Refused,
    })
}

struct Process {
    number: u64,
    child: Child,
    listener: Option<std::thread::JoinHandle<()>>,
}

impl Process {
    fn start(number: u64, path: &Path, events: Sender<Event>) -> Self {
        let mut child = Command::new(std::env::current_exe().unwrap())
            .args(["--exact", "processes_are_serializable_though_some_are_killed", "--nocapture"])
            .env(CHILD, format!("{number}:{}", path.display()))
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let (mut output, mut line) = (BufReader::new(child.stdout.take().unwrap()), String::new());
        let listener = std::thread::spawn(move || {
            while output.read_line(&mut line).unwrap() > 0 {
                parse(&std::mem::take(&mut line)).map(|event| events.send(event));
            }
        });
        Self { number, child, listener: Some(listener) }
    }

    /// Takes in events until this process has made a commit after `barrier`.
    fn await_commit(&self, barrier: u64, reports: &Receiver<Event>, events: &mut Vec<Event>) {
        let is_wanted = |event: &Event| matches!(event, Event::Wrote { seed, commit } if seed / SEEDS == self.number && *commit > barrier);
        while !is_wanted(events.push_mut(reports.recv_timeout(Duration::from_secs(120)).unwrap())) {
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let had_ended = self.child.try_wait().unwrap().is_some();
        self.child.kill().unwrap();
        self.child.wait().unwrap();
        self.listener.take().unwrap().join().unwrap();
        assert!(!had_ended || std::thread::panicking(), "client {} failed", self.number);
    }
}

/// A process that is killed may have made a commit that it did not report. It has reported one since
/// the last kill, so that can only be the one missing number between the two.
#[test]
fn processes_are_serializable_though_some_are_killed() {
    if let Ok(role) = std::env::var(CHILD) {
        let (number, path) = role.split_once(':').unwrap();
        serve(number.parse().unwrap(), path.as_ref());
    }
    let (folder, mut random) = (TempDir::new().unwrap(), fastrand::Rng::with_seed(7));
    let (path, (sender, reports)) = (&folder.path().join("db"), channel());
    let (first, kills) = (history::create(path), 24 * rounds());
    let mut processes: Vec<_> = (0..4).map(|it| Process::start(it, path, sender.clone())).collect();
    let (mut events, mut victims, mut barrier) = (Vec::new(), Vec::new(), first);
    for next in 4.. {
        let Some(place) = random.choice(0..processes.len()) else { break };
        let victim = processes.swap_remove(place);
        victim.await_commit(barrier, &reports, &mut events);
        std::thread::sleep(Duration::from_micros(random.u64(..150_000)));
        let number = victim.number;
        drop(victim);
        let witness = Client::open(path, 0);
        witness.connection.execute_batch("BEGIN IMMEDIATE").unwrap();
        let after = witness.commit_seen().unwrap();
        victims.push((number, barrier + 1..=after));
        barrier = after;
        if next < kills {
            processes.push(Process::start(next, path, sender.clone()));
        }
    }
    events.extend(reports.try_iter());
    let (mut seeds, mut commits) = (HashSet::new(), HashSet::new());
    for event in &events {
        if let Event::Wrote { seed, commit } = *event {
            assert!(seeds.insert(seed) && commits.insert(commit));
        }
    }
    let journal = history::journal(&pleach::Connection::open(path).unwrap());
    for &seed in journal.keys().filter(|seed| !seeds.contains(seed)) {
        let (_, window) = victims.iter().find(|(number, _)| *number == seed / SEEDS).unwrap();
        let commit = window.clone().find(|&commit| commits.insert(commit)).unwrap();
        events.push(Event::Wrote { seed, commit });
    }
    assert_eq!(commits.len() as u64, barrier - first);
    check(path, events);
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 1);
}
