//! SQLite's stand-in for snapshots: a whole copy of its database for each.

use std::collections::BTreeMap;
use std::time::Duration;

use rusqlite::Connection;
use rusqlite::backup::Backup;

use crate::answer::Answer;
use crate::case::SnapshotStep;
use crate::engine::{Engine, sqlite_in_memory};
use crate::text::{self, Dialect};
use crate::value::{Datum, compare_rows};

type Rows = Vec<Vec<Datum>>;

#[derive(Default)]
pub struct Copies(BTreeMap<usize, Connection>);

impl Copies {
    /// What Pleach must answer to a step, when SQLite's database is `present`.
    pub fn answer(&mut self, present: &mut Connection, step: SnapshotStep, marked: &str) -> Answer {
        let (sql, parameters) = text::render(marked, Dialect::Sqlite);
        let refusal =
            || Answer::Error("there is no such copy, or a transaction is open".to_owned());
        let answer = match step {
            SnapshotStep::Query(number, strictness) => self
                .0
                .get(&number)
                .map(|copy| copy.answer(&sql, &parameters).normalized(strictness)),
            SnapshotStep::Changes(from, to) => {
                let states =
                    self.0.get(&from).zip(to.map_or(Some(&*present), |to| self.0.get(&to)));
                states.map(|(old, new)| match (old.answer(&sql, &[]), new.answer(&sql, &[])) {
                    (Answer::Rows(old), Answer::Rows(new)) => net_change(old, new),
                    (Answer::Rows(_), failure) | (failure, _) => failure,
                })
            }
            _ if present.is_in_transaction() => None,
            SnapshotStep::Create(number) => {
                let mut copy = sqlite_in_memory().expect("SQLite opens a database in memory");
                let answer = overwrite(present, &mut copy);
                self.0.insert(number, copy);
                Some(answer)
            }
            SnapshotStep::Drop(number) => self.0.remove(&number).map(|_| Answer::Rows(Vec::new())),
            SnapshotStep::Restore(number) => {
                self.0.get(&number).map(|copy| overwrite(copy, present))
            }
        };
        answer.unwrap_or_else(refusal)
    }
}

/// Pleach's answer to a step, in the form that [`Copies::answer`] gives.
pub fn comparable(step: SnapshotStep, answer: Answer) -> Answer {
    match (step, answer) {
        (SnapshotStep::Query(_, strictness), answer) => answer.normalized(strictness),
        (SnapshotStep::Changes(..), Answer::Rows(changes)) => {
            let (mut old, mut new) = (Rows::new(), Rows::new());
            for (kind, values) in changes.iter().filter_map(|row| row.split_first()) {
                let (before, after) = values.split_at(values.len() / 2);
                old.extend((*kind != Datum::Text(b"insert".to_vec())).then(|| before.to_vec()));
                new.extend((*kind != Datum::Text(b"delete".to_vec())).then(|| after.to_vec()));
            }
            net_change(old, new)
        }
        (_, answer) => answer,
    }
}

fn overwrite(source: &Connection, target: &mut Connection) -> Answer {
    target.forget_statements();
    let copied = Backup::new(source, target)
        .and_then(|it| it.run_to_completion(i32::MAX, Duration::ZERO, None));
    copied.map_or_else(|error| Answer::Error(error.to_string()), |()| Answer::Rows(Vec::new()))
}

/// The rows that have gone and those that have come, each after how many more there are. Rowids play no part, since
/// the engines may have given them out in different orders.
fn net_change(old: Rows, new: Rows) -> Answer {
    let signed = |rows: Rows, sign: i64| rows.into_iter().map(move |row| (row, sign));
    let mut all: Vec<_> = signed(old, -1).chain(signed(new, 1)).collect();
    all.sort_by(|left, right| compare_rows(&left.0, &right.0));
    let net = |same: &[(Vec<Datum>, i64)]| {
        let count: i64 = same.iter().map(|(_, sign)| sign).sum();
        (count != 0).then(|| [&[Datum::Integer(count)], &same[0].0[..]].concat())
    };
    Answer::Rows(all.chunk_by(|left, right| left.0 == right.0).filter_map(net).collect())
}
