//! The differential test: Pleach must answer as SQLite does, whichever plan it chooses.
//!
//! A seed gives a case (`generate`): a schema, data, and some hundreds of queries and changes, between which Pleach's
//! techniques are switched on and off. Both engines run it (`engine`), and each pair of answers is compared (`answer`).
//! The first disagreement is cut down (`shrink`) to a script that the shell can replay.
//!
//! Only statements whose result SQLite defines are generated, so every disagreement is a fault in one of the engines.
//!
//! [`speed`] compares times as well, on large tables and on the statements of applications. [`search`] has cases
//! of its own, for full-text tables.

#![forbid(unsafe_code)]

mod answer;
mod case;
mod collations;
mod compare;
mod copies;
mod engine;
mod feature;
mod generate;
mod replay;
pub mod search;
mod shrink;
pub mod speed;
mod text;
mod value;

pub use compare::{Pair, compare_files, compare_script};
pub use feature::Feature;
pub use replay::Coverage;

/// What came of one seed.
#[derive(Debug)]
pub struct SeedOutcome {
    /// What was run.
    pub census: Coverage,
    /// A script that shows the first disagreement, with both answers in comments at its end.
    pub disagreement: Option<String>,
}

/// Runs the case of `seed`, and spends at most `shrink_runs` more runs on making a disagreement small.
pub fn check(seed: u64, features: &[Feature], shrink_runs: usize) -> SeedOutcome {
    let steps = generate::case(seed, features);
    let mut census = Coverage::default();
    let disagreement = replay::run(&steps, &mut census).map(|found| {
        let (steps, found) = shrink::shrink(steps, found, shrink_runs);
        format!("-- seed {seed}\n{}{found}", case::script(&steps))
    });
    SeedOutcome { census, disagreement }
}

/// The whole case of `seed`, as a script for the shell.
pub fn script(seed: u64, features: &[Feature]) -> String {
    case::script(&generate::case(seed, features))
}
