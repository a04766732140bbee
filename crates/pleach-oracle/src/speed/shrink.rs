//! Simplifies a slow statement for as long as it stays about as slow.

use std::time::{Duration, Instant};

use super::generate::{AppStatement, Defined};
use super::timing::{Duel, FAR_SLOWER, Outcome, SLOW, Stopwatch};
use crate::text;

/// The most time to spend on one statement, in multiples of the time limit of a run.
const BUDGET: u32 = 4;

/// A simpler statement must keep this share of the slowdown, or it may well be slow for another reason.
const KEPT_SLOWDOWN: f64 = 0.6;

/// SQLite may take this many times longer on a simpler statement. One that reads far more rows is another statement.
const GROWTH: u32 = 4;
const LEAST_LIMIT: Duration = Duration::from_millis(5);

/// The simplest statement that was found in `runs` attempts.
pub fn shrink(
    stopwatch: Stopwatch<'_>,
    statement: &AppStatement,
    found: Duel,
    mut runs: usize,
) -> AppStatement {
    let deadline = Instant::now() + stopwatch.limit * BUDGET;
    let factor = (found.slowdown() * KEPT_SLOWDOWN).clamp(SLOW, FAR_SLOWER);
    let stopwatch = Stopwatch { limit: LEAST_LIMIT.max(found.sqlite * GROWTH), ..stopwatch };
    // A simpler statement may have lost the terms that made its order total.
    let defined =
        if statement.defined == Defined::Changes { Defined::Changes } else { Defined::RowCount };
    simplest(AppStatement { defined, ..statement.clone() }, |simpler| {
        if runs == 0 || Instant::now() > deadline {
            return false;
        }
        runs -= 1;
        matches!(stopwatch.race(simpler), Ok(Outcome::Timed(times)) if times.by(stopwatch.judge).exceeds(factor))
    })
}

/// Makes parts simple while `holds` of the result. Dropping a column lets its join go, so it goes round again.
fn simplest(
    mut statement: AppStatement,
    mut holds: impl FnMut(&AppStatement) -> bool,
) -> AppStatement {
    loop {
        let (parts, mut part) = (text::parts(&statement.marked), 0);
        while part < text::parts(&statement.marked) {
            let simpler = statement.reduced(part);
            if holds(&simpler) {
                statement = simpler;
            } else {
                part += 1;
            }
        }
        if text::parts(&statement.marked) == parts {
            return statement;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::speed::generate::Application;
    use crate::text::Dialect;

    #[test]
    fn statements_lose_all_that_the_sought_property_does_not_need() {
        let application = Application::new(1, 1000);
        let sqlite = rusqlite::Connection::open_in_memory().unwrap();
        sqlite
            .execute_batch(
                &[application.create_tables(), application.create_the_rest()].concat().join(";"),
            )
            .unwrap();
        let sql = |marked: &str| text::render(marked, Dialect::Sqlite).0;
        let holds = |marked: &str| {
            sql(marked).contains(" LEFT JOIN ") && sqlite.prepare(&sql(marked)).is_ok()
        };
        let is_busy = |it: &AppStatement| {
            it.shape == "page" && holds(&it.marked) && sql(&it.marked).contains(" WHERE ")
        };
        for statement in application.statements().filter(is_busy).take(20) {
            let AppStatement { marked: shrunk, variant, .. } =
                simplest(statement.clone(), |it| holds(&it.marked));
            assert!(variant.is_none_or(|variant| sql(&variant) == sql(&shrunk)));
            assert!(holds(&shrunk) && sql(&shrunk).len() < sql(&statement.marked).len());
            assert!(
                !sql(&shrunk).contains(" OFFSET ") && sql(&shrunk).contains(" LIMIT "),
                "{shrunk}"
            );
            assert_eq!(sql(&shrunk).matches(" LEFT JOIN ").count(), 1, "{shrunk}");
        }
    }
}
