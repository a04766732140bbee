//! Runs a case on both engines, up to the first step on which they disagree, and counts the operators chosen.

use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};

use tempfile::TempDir;

use crate::answer::Answer;
use crate::case::{self, CaseStep, StepKind, Strictness};
use crate::copies::{Copies, comparable};
use crate::engine::{Engine, sqlite_in_memory};
use crate::text::{self, Dialect};
use crate::value::Datum;

const OPERATORS: [&str; 10] = [
    "CoveringScan",
    "IndexIntersection",
    "IndexUnion",
    "IndexDifference",
    "SortedIndexJoin",
    "IndexByIndex",
    "HashJoin",
    "MergeJoin",
    "SkipScan",
    "Instead",
];

/// SQLite's whole message for `SQLITE_CONSTRAINT_PINNED`: while `UPDATE OR REPLACE` deletes a row, it lets
/// no trigger write to that table. Pleach has no such limit, so from there on the two cannot be compared.
const PINNED: &str = "constraint failed";

/// How SQLite refuses a `DROP TABLE` whose actions could reach a child that has another, faulty key,
/// even if they reach no row. Pleach drops the table.
const FAULTY_KEY: [&str; 2] = ["no such table: main.", "foreign key mismatch"];

/// What a run has covered.
#[derive(Debug, Default)]
pub struct Coverage {
    /// Statements on which the engines agreed.
    pub statements: u64,
    /// Those of them that both refused.
    pub refused: u64,
    /// Queries that were answered from a materialized view which they do not name.
    pub from_views: u64,
    /// Cases that ended early, at a statement that SQLite refused with `PINNED` or `FAULTY_KEY`.
    cut_short: u64,
    /// For each of `OPERATORS`, the plans that had it.
    plans: [u64; OPERATORS.len()],
}

impl Coverage {
    /// Adds another run's counts.
    pub fn add(&mut self, other: &Coverage) {
        self.statements += other.statements;
        self.refused += other.refused;
        self.from_views += other.from_views;
        self.cut_short += other.cut_short;
        self.plans.iter_mut().zip(other.plans).for_each(|(sum, count)| *sum += count);
    }

    /// The planner's operators that no plan had, and that the run therefore says nothing about.
    pub fn never_chosen(&self) -> Vec<&'static str> {
        OPERATORS
            .into_iter()
            .zip(self.plans)
            .filter(|(_, count)| *count == 0)
            .map(|(name, _)| name)
            .collect()
    }
}

impl fmt::Display for Coverage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} statements agree, {} of them by failing; {} cases cut short by a limit of SQLite; plans with",
            self.statements, self.refused, self.cut_short
        )?;
        OPERATORS
            .iter()
            .zip(self.plans)
            .try_for_each(|(name, count)| write!(f, " {name}: {count}"))?;
        write!(f, "; {} answered from materialized views", self.from_views)
    }
}

#[derive(Debug)]
pub struct Disagreement {
    pub step: usize,
    pub sqlite: Answer,
    pub pleach: Answer,
    plan: Vec<String>,
}

impl fmt::Display for Disagreement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "-- SQLite: {}\n-- Pleach: {}",
            self.sqlite.beside(&self.pleach),
            self.pleach.beside(&self.sqlite)
        )?;
        self.plan.iter().try_for_each(|line| write!(f, "\n--   {line}"))
    }
}

/// Pleach's side. It is closed for good once reopening has failed.
struct PleachSide {
    connection: Option<pleach::Connection>,
    folder: Option<TempDir>,
}

impl PleachSide {
    fn reopen(&mut self) -> pleach::Result<()> {
        self.connection
            .take()
            .map_or(Ok(()), |connection| connection.close().map_err(|(_, error)| error))?;
        self.connection = Some(match &self.folder {
            Some(folder) => pleach::Connection::open(folder.path().join("case.db"))?,
            None => pleach::Connection::open_in_memory()?,
        });
        self.connection.iter().try_for_each(crate::collations::define_in_pleach)
    }

    /// The step's answer. The lines of its plan are left in `plan`.
    fn answer(&mut self, step: &CaseStep, plan: &mut Vec<String>) -> Answer {
        if (step.kind == StepKind::Reopen || self.connection.is_none())
            && let Err(error) = self.reopen()
        {
            return Answer::Error(error.to_string());
        }
        let Some(connection) = &self.connection else { return Answer::Rows(Vec::new()) };
        let (sql, parameters) = text::render(&step.marked, Dialect::Pleach);
        let has_plan = matches!(step.kind, StepKind::Query(_) | StepKind::Change)
            && !sql.starts_with("PRAGMA");
        let explained = has_plan.then(|| connection.answer(&format!("EXPLAIN {sql}"), &parameters));
        if let Some(Answer::Rows(lines)) = &explained {
            let line = |value: &Datum| {
                if let Datum::Text(text) = value {
                    Some(String::from_utf8_lossy(text).into())
                } else {
                    None
                }
            };
            plan.extend(lines.iter().flatten().filter_map(line));
        }
        match (answer(connection, step, Dialect::Pleach), explained) {
            (Answer::Rows(_), Some(Answer::Error(message))) => {
                Answer::Error(format!("in EXPLAIN: {message}"))
            }
            (answer, _) => answer,
        }
    }
}

pub fn run(steps: &[CaseStep], census: &mut Coverage) -> Option<Disagreement> {
    let mut copies = Copies::default();
    let mut sqlite = sqlite_in_memory().expect("SQLite opens a database in memory");
    let folder =
        case::is_on_file(steps).then(|| TempDir::new().expect("a temporary folder can be made"));
    let mut subject = PleachSide { connection: None, folder };
    for (position, step) in steps.iter().enumerate() {
        let mut plan = Vec::new();
        let expected = match step.kind {
            StepKind::Snapshot(kind) => copies.answer(&mut sqlite, kind, &step.marked),
            _ => answer(&sqlite, step, Dialect::Sqlite),
        };
        // A statement that SQLite has cached does not notice a new namesake in an earlier database.
        if step.marked.starts_with("CREATE") || step.marked.starts_with("ALTER") {
            sqlite.forget_statements();
        }
        let actual = catch_unwind(AssertUnwindSafe(|| subject.answer(step, &mut plan)))
            .unwrap_or_else(|payload| {
                let message = payload.downcast_ref::<&str>().map(|text| (*text).to_owned());
                Answer::Panic(
                    message.or(payload.downcast_ref::<String>().cloned()).unwrap_or_default(),
                )
            });
        if let (Answer::Error(message), Answer::Rows(_)) = (&expected, &actual)
            && (message == PINNED
                || step.marked.starts_with("DROP TABLE")
                    && FAULTY_KEY.iter().any(|it| message.starts_with(it)))
        {
            census.cut_short += 1;
            return None;
        }
        if !actual.agrees_with(&expected) {
            // A connection that has panicked may do so again as it closes, which tells nothing new.
            let _ = catch_unwind(AssertUnwindSafe(|| drop(subject)));
            return Some(Disagreement { step: position, sqlite: expected, pleach: actual, plan });
        }
        census.statements += u64::from(!text::render(&step.marked, Dialect::Sqlite).0.is_empty());
        census.refused += u64::from(matches!(expected, Answer::Error(_)));
        let mut views = plan
            .iter()
            .filter_map(|line| line.split("materialized view ").nth(1)?.split([' ', ',']).next());
        census.from_views += u64::from(views.any(|name| !step.marked.contains(name)));
        for (operator, count) in OPERATORS.iter().zip(&mut census.plans) {
            *count += u64::from(plan.iter().any(|line| line.contains(operator)));
        }
    }
    None
}

fn answer(engine: &dyn Engine, step: &CaseStep, reader: Dialect) -> Answer {
    let (sql, parameters) = text::render(&step.marked, reader);
    if sql.is_empty() {
        return Answer::Rows(Vec::new());
    }
    match (step.kind, engine.answer(&sql, &parameters)) {
        (StepKind::Query(comparison), answer) => answer.normalized(comparison),
        (StepKind::Snapshot(kind), answer) => comparable(kind, answer),
        (StepKind::Change, Answer::Rows(mut rows)) => {
            rows.push(vec![
                Datum::Text(b"changes".to_vec()),
                Datum::Integer(engine.changed_rows() as i64),
            ]);
            Answer::Rows(rows).normalized(Strictness::default())
        }
        (_, Answer::Rows(_)) => Answer::Rows(Vec::new()),
        (_, failure) => failure,
    }
}
