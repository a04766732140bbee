//! A short run of the differential test. The binary runs as many seeds as there is time for.

use std::ops::Range;

use clap::ValueEnum;
use pleach_oracle::{Coverage, Feature};

const SHRINK_RUNS: usize = 200;

fn agree(seeds: Range<u64>, features: &[Feature]) -> Coverage {
    let mut census = Coverage::default();
    for verdict in seeds.map(|seed| pleach_oracle::check(seed, features, SHRINK_RUNS)) {
        assert!(verdict.disagreement.is_none(), "\n{}", verdict.disagreement.unwrap_or_default());
        census.add(&verdict.census);
    }
    assert!(
        census.refused * 5 < census.statements,
        "too much of the generated SQL fails: {census}"
    );
    census
}

#[test]
fn every_operator_is_chosen_and_gives_sqlites_answers() {
    let census = agree(0..72, &Feature::PLANNER);
    assert!(census.never_chosen().is_empty(), "{census}");
}

#[test]
fn the_whole_dialect_gives_sqlites_answers() {
    agree(100..124, Feature::value_variants());
}

#[test]
fn migrations_commit_and_fail_as_in_sqlite() {
    agree(200..212, &[Feature::Migrations]);
}

#[test]
fn collations_of_the_application_give_sqlites_answers() {
    use Feature::{Clauses, Collations, Conflicts, Ctes, Scenarios, Windows};
    let features = [Collations, Clauses, Conflicts, Ctes, Scenarios, Windows];
    agree(300..316, &[&features[..], &Feature::PLANNER].concat());
}

#[test]
fn attached_databases_give_sqlites_answers() {
    use Feature::{Attach, Conflicts, ForeignKeys, Schema, Triggers};
    let features = [Attach, Conflicts, ForeignKeys, Schema, Triggers];
    agree(400..412, &[&features[..], &Feature::PLANNER].concat());
}

#[test]
fn snapshots_hold_what_copies_of_sqlites_database_do() {
    use Feature::{Collations, Conflicts, Schema, Snapshots, Triggers};
    let features = [Snapshots, Collations, Conflicts, Schema, Triggers];
    agree(600..612, &[&features[..], &Feature::PLANNER].concat());
}

#[test]
fn materialized_views_have_the_rows_of_sqlites_plain_ones() {
    use Feature::{Conflicts, ForeignKeys, Materialized, Scenarios, Triggers};
    let features = [Materialized, Conflicts, ForeignKeys, Scenarios, Triggers];
    let census = agree(600..616, &[&features[..], &Feature::PLANNER].concat());
    assert!(census.from_views > 50, "{census}");
}
