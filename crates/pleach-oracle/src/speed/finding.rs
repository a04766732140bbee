//! A slow statement as it is reported: its times, the tables it reads, and both engines' plans.

use std::fmt;

use super::Result;
use super::generate::{AppStatement, Application};
use super::timing::{Outcome, Stopwatch};
use crate::answer::Answer;
use crate::case;
use crate::text::{self, Dialect};
use crate::value::Datum;

/// Plans that list hundreds of values are cut to this many characters a line.
const LINE_WIDTH: usize = 240;

/// Statements are of one kind if they have the same shape and spend most time in the same operator of Pleach.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct SlowKind {
    pub operator: String,
    pub shape: &'static str,
}

pub fn kind(stopwatch: Stopwatch<'_>, statement: &AppStatement) -> Result<SlowKind> {
    let plan = pleach_plan(stopwatch, statement)?;
    let operator = busiest_operator(&plan).unwrap_or("an unknown operator").to_owned();
    Ok(SlowKind { operator, shape: statement.shape })
}

#[derive(Debug)]
pub struct Finding {
    script: String,
    remarks: Vec<String>,
}

impl Finding {
    /// `origin` says where the statement came from, before it was shrunk.
    pub fn new(
        stopwatch: Stopwatch<'_>,
        application: &Application,
        statement: &AppStatement,
        origin: String,
    ) -> Result<Self> {
        let script = case::script(&[statement.step()]);
        let mut remarks = vec![origin];
        if let Outcome::Timed(times) = stopwatch.race(statement)? {
            remarks.push(format!("shrunk: {times}"));
        }
        if let Some(variant) = &statement.variant {
            let others: Vec<_> =
                text::render(variant, Dialect::Sqlite).1.iter().map(Datum::to_string).collect();
            remarks.push(format!("rerun after the parameters {:.LINE_WIDTH$}", others.join(", ")));
        }
        remarks.extend(application.tables_in(&script));
        for (engine, plan) in [
            ("Pleach:", pleach_plan(stopwatch, statement)?),
            ("SQLite:", sqlite_plan(stopwatch, statement)?),
        ] {
            remarks.push(engine.to_owned());
            remarks.extend(plan.iter().map(|line| format!("  {line:.LINE_WIDTH$}")));
        }
        Ok(Self { script, remarks })
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.script)?;
        self.remarks.iter().try_for_each(|remark| writeln!(f, "-- {remark}"))
    }
}

/// The plan with its times, or without them if the statement does not finish.
fn pleach_plan(stopwatch: Stopwatch<'_>, statement: &AppStatement) -> Result<Vec<String>> {
    for prefix in ["EXPLAIN ANALYZE ", "EXPLAIN "] {
        if let Some(Answer::Rows(rows)) =
            stopwatch.pair.pleach.run(prefix, statement, stopwatch.limit)?.answer
        {
            return Ok(rows.iter().flatten().filter_map(as_text).collect());
        }
    }
    Ok(Vec::new())
}

/// Each row has its number, its parent's and its text.
fn sqlite_plan(stopwatch: Stopwatch<'_>, statement: &AppStatement) -> Result<Vec<String>> {
    let answer =
        stopwatch.pair.sqlite.run("EXPLAIN QUERY PLAN ", statement, stopwatch.limit)?.answer;
    let (mut ancestors, mut lines) = (Vec::new(), Vec::new());
    for row in if let Some(Answer::Rows(rows)) = &answer { &rows[..] } else { &[] } {
        if let [number, parent, _, text] = &row[..] {
            ancestors
                .truncate(ancestors.iter().position(|it| *it == parent).map_or(0, |at| at + 1));
            lines.push("  ".repeat(ancestors.len()) + &as_text(text).unwrap_or_default());
            ancestors.push(number);
        }
    }
    Ok(lines)
}

fn as_text(value: &Datum) -> Option<String> {
    if let Datum::Text(text) = value { Some(String::from_utf8_lossy(text).into()) } else { None }
}

/// The operator that took most time of its own. A line's time includes that of the lines indented below it.
fn busiest_operator(plan: &[String]) -> Option<&str> {
    let mut own_times: Vec<(&str, f64)> = Vec::new();
    // The indentation of each timed line above this one, with its place in `own_times`.
    let mut ancestors: Vec<(usize, usize)> = Vec::new();
    for line in plan {
        let depth = line.len() - line.trim_start().len();
        ancestors.retain(|(above, _)| *above < depth);
        let milliseconds =
            line.rsplit_once(" ms").and_then(|(before, _)| before.rsplit(' ').next()?.parse().ok());
        if let (Some(operator), Some(time)) = (line.split_whitespace().next(), milliseconds) {
            if let Some(&(_, parent)) = ancestors.last() {
                own_times[parent].1 -= time;
            }
            ancestors.push((depth, own_times.len()));
            own_times.push((operator, time));
        }
    }
    own_times
        .into_iter()
        .max_by(|left, right| left.1.total_cmp(&right.1))
        .map(|(operator, _)| operator)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_operator_is_not_charged_with_the_time_of_its_inputs() {
        let plan = [
            "Sort by t.a  (~12 rows; actual 16 rows, 9.000 ms)",
            "  HashJoin  (~12 rows; actual 16 rows, 8.000 ms)",
            "    TableScan t  (~99 rows; actual 99 rows, 3.000 ms, 7 node reads)",
            "    Subquery",
            "      KeyScan u  (~9 rows; actual 9 rows, 4.000 ms, 2 node reads)",
        ];
        assert_eq!(busiest_operator(&plan.map(str::to_owned)), Some("KeyScan"));
    }
}
