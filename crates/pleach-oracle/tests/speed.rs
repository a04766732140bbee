//! A small run of the speed mode. It checks the generator, and nothing that depends on time.

use clap::{Args, Command, FromArgMatches};
use pleach_oracle::speed::{self, SpeedOptions, Tally};

fn options() -> SpeedOptions {
    let words = ["speed", "--rows=1000", "--statements=200", "--time-limit=600000"];
    let matches = SpeedOptions::augment_args(Command::new("speed")).get_matches_from(words);
    SpeedOptions::from_arg_matches(&matches).unwrap()
}

#[test]
fn both_engines_accept_an_applications_statements_and_agree() {
    let mut tally = Tally::default();
    (0..2).for_each(|seed| speed::run(seed, &options(), 0, &mut tally).unwrap());
    assert!(tally.faults.is_empty(), "{}", tally.faults.join("\n"));
    assert_eq!(tally.timed, 400);
}

#[test]
fn a_seed_always_gives_the_same_application() {
    assert_eq!(speed::script(5, &options()), speed::script(5, &options()));
    assert_ne!(speed::script(5, &options()), speed::script(6, &options()));
}
