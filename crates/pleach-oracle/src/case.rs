//! A case is a list of steps. This is what a step holds, and how a case is written as a script.

use crate::text::{self, Dialect};

/// The file that a script's database lives in, if it is ever reopened.
const SCRIPT_FILE: &str = "case.db";

/// How much of an answer SQL defines.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Strictness {
    /// The order of the rows is defined.
    pub ordered: bool,
    /// An engine may show any one of several equal values, as DISTINCT does with 1 and 1.0.
    pub up_to_equality: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum StepKind {
    Query(Strictness),
    /// INSERT, UPDATE or DELETE: the number of changed rows is compared, and any returned rows.
    Change,
    /// Only whether it fails is compared.
    Command,
    /// Pleach closes its file and opens it again. Such a case runs on a file, the others in memory.
    Reopen,
    /// Something that SQLite can only do with copies of its database.
    Snapshot(SnapshotStep),
}

/// Snapshots are known by the numbers in their names.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SnapshotStep {
    Create(usize),
    Drop(usize),
    Restore(usize),
    /// A query all of whose tables are read as of one snapshot.
    Query(usize, Strictness),
    /// The changes to a table since a snapshot, up to another or to the present. For SQLite the step reads
    /// the table. For Pleach it gives the kind of each change, those columns as they were, and as they are.
    Changes(usize, Option<usize>),
}

#[derive(Clone, Debug)]
pub struct CaseStep {
    pub kind: StepKind,
    /// SQL with the marks of [`text`].
    pub marked: String,
}

pub fn is_on_file(steps: &[CaseStep]) -> bool {
    steps.iter().any(|step| step.kind == StepKind::Reopen)
}

pub fn script(steps: &[CaseStep]) -> String {
    let open = format!(".open {SCRIPT_FILE}\n");
    let line = |step: &CaseStep| {
        let (inline, _) = text::render(&text::without_parameters(&step.marked), Dialect::Pleach);
        match text::render(&step.marked, Dialect::Pleach) {
            _ if step.kind == StepKind::Reopen => open.clone(),
            (_, parameters) if parameters.is_empty() => format!("{inline};\n"),
            (prepared, _) => format!("-- prepared as: {prepared}\n{inline};\n"),
        }
    };
    is_on_file(steps).then(|| open.clone()).into_iter().chain(steps.iter().map(line)).collect()
}
