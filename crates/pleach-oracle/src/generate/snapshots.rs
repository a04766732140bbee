//! Snapshots of the main database: they are taken, restored and dropped, queried, and compared.

use super::CaseGenerator;
use super::model::GenTable;
use crate::case::{SnapshotStep, StepKind};
use crate::text::for_pleach;

/// What the generator knew when a snapshot was taken.
#[derive(Clone)]
pub(super) struct GenSnapshot {
    number: usize,
    tables: Vec<GenTable>,
    views: Vec<GenTable>,
}

impl CaseGenerator<'_> {
    pub(super) fn use_snapshots(&mut self) {
        if self.snapshots.is_empty() || self.chance(25) {
            let (number, tables, views) =
                (self.steps.len(), self.tables.clone(), self.views.clone());
            self.snapshots.push(GenSnapshot { number, tables, views });
            return self
                .snapshot_step(SnapshotStep::Create(number), format!("CREATE SNAPSHOT s{number}"));
        }
        let place = self.random.usize(..self.snapshots.len());
        let past = self.snapshots[place].clone();
        let number = past.number;
        match self.random.u32(..10) {
            0 => {
                self.snapshots.remove(place);
                self.snapshot_step(SnapshotStep::Drop(number), format!("DROP SNAPSHOT s{number}"));
            }
            1 | 2 => {
                self.snapshot_step(
                    SnapshotStep::Restore(number),
                    format!("RESTORE SNAPSHOT s{number}"),
                );
                (self.tables, self.views) = (past.tables, past.views);
            }
            3..6 => self.compare_states(&past),
            _ => self.query_past(past),
        }
    }

    fn snapshot_step(&mut self, step: SnapshotStep, marked: String) {
        self.push(StepKind::Snapshot(step), marked);
    }

    fn query_past(&mut self, GenSnapshot { number, tables, views }: GenSnapshot) {
        let names: Vec<_> = tables.iter().chain(&views).map(|it| it.name.clone()).collect();
        let present = (
            std::mem::replace(&mut self.tables, tables),
            std::mem::replace(&mut self.views, views),
        );
        for _ in 0..4 {
            let (query, strictness) = self.query();
            let marked = as_of(&query, &names, number);
            self.snapshot_step(SnapshotStep::Query(number, strictness), marked);
        }
        (self.tables, self.views) = present;
    }

    /// Compares each table with itself in another snapshot or the present, in the columns that both have.
    fn compare_states(&mut self, from: &GenSnapshot) {
        let to = self.chance(40).then(|| self.pick(&self.snapshots.clone()));
        let tables = to.as_ref().map_or(&self.tables, |it| &it.tables).clone();
        let to = to.map(|it| it.number);
        let points =
            format!("'s{}'{}", from.number, to.map_or(String::new(), |it| format!(", 's{it}'")));
        for (old, new) in from.tables.iter().zip(&tables) {
            let names = old.stored_columns().into_iter().map(|it| it.name);
            let names: Vec<_> =
                names.filter(|name| new.columns.iter().any(|it| it.name == *name)).collect();
            let list = |prefix: &str| {
                Vec::from_iter(names.iter().map(|name| format!("{prefix}{name}"))).join(", ")
            };
            let marked = format!(
                "SELECT {}{} FROM {}{}{}",
                for_pleach(&format!("change, {}, ", list("old_"))),
                list(&for_pleach("new_")),
                for_pleach("pleach_changes("),
                old.name,
                for_pleach(&format!(", {points})"))
            );
            self.snapshot_step(SnapshotStep::Changes(from.number, to), marked);
        }
    }
}

/// `query` with each of the tables and views of these `names` read as of a snapshot.
fn as_of(query: &str, names: &[String], number: usize) -> String {
    let is_outside_word = |it: char| !it.is_ascii_alphanumeric() && it != '_' && it != '.';
    let clause = for_pleach(&format!(" FOR SYSTEM_TIME AS OF 's{number}'"));
    let pieces = query.split_inclusive(is_outside_word).map(|piece| {
        let (word, rest) = piece.split_at(piece.find(is_outside_word).unwrap_or(piece.len()));
        if names.iter().any(|name| name == word) {
            format!("{word}{clause}{rest}")
        } else {
            piece.to_owned()
        }
    });
    pieces.collect()
}
