//! A seeded slice of the simulation, and proof that it replays and can fail.

use pleach_sim::{EventCounts, Scenario, SimEvent, Trial};

/// Runs the first seeds, and sees that they really did all of `expected`.
fn survives(scenario: Scenario, seeds: u64, expected: &[SimEvent]) {
    let mut counts = EventCounts::default();
    for seed in 0..seeds {
        let report = Trial::new(scenario, seed).run().unwrap_or_else(|failure| panic!("{failure}"));
        counts.merge(&report.counts);
    }
    let workload = [SimEvent::Commit, SimEvent::Spill, SimEvent::Adaptation, SimEvent::RightAnswer];
    for &event in workload.iter().chain(expected) {
        assert!(counts.of(event) > 0, "no {event:?} among\n{counts}");
    }
}

#[test]
fn a_crash_at_any_call_keeps_what_was_promised() {
    let crashes = [SimEvent::PowerCut, SimEvent::Kill, SimEvent::InterruptedOpen];
    let concurrent =
        [SimEvent::CommitInGroup, SimEvent::ConcurrentCommit, SimEvent::ConcurrentIndex];
    let others =
        [SimEvent::BlobEdit, SimEvent::IntoColumns, SimEvent::IntoRows, SimEvent::PartitionMerge];
    survives(Scenario::Crashes, 12, &[&crashes[..], &concurrent, &others].concat());
}

#[test]
fn a_failed_call_or_a_full_disk_gives_a_typed_error_and_loses_nothing() {
    let expected = [
        SimEvent::FailedCall,
        SimEvent::FullDisk,
        SimEvent::OpenOnFullDisk,
        SimEvent::ExcusedError,
    ];
    let rare = [SimEvent::FailedTemporaryFile, SimEvent::CommitAfterFullDisk];
    survives(Scenario::Failures, 12, &[&expected[..], &rare].concat());
}

#[test]
fn a_close_that_tries_a_checkpoint_twice_on_a_full_disk_stores_nothing_half_written() {
    for seed in [12, 116, 138, 145] {
        Trial::new(Scenario::Failures, seed).run().unwrap_or_else(|failure| panic!("{failure}"));
    }
}

#[test]
fn a_full_text_index_survives_crashes_and_failures() {
    let faults = [SimEvent::PowerCut, SimEvent::FailedCall, SimEvent::FullDisk];
    survives(Scenario::Search, 8, &[&faults[..], &[SimEvent::SearchRecovered]].concat());
}

#[test]
fn snapshots_restores_and_backups_survive_crashes_failures_and_damage() {
    let faults = [SimEvent::PowerCut, SimEvent::FailedCall, SimEvent::Damage];
    let backups = [SimEvent::IncrementalBackup, SimEvent::InterruptedBackup];
    let snapshots = [SimEvent::SnapshotRecovered, SimEvent::Restore];
    survives(Scenario::Snapshots, 7, &[&faults[..], &backups, &snapshots].concat());
}

#[test]
fn a_restore_that_spills_writes_no_node_of_the_state_that_it_replaces() {
    Trial::new(Scenario::Snapshots, 330).run().unwrap_or_else(|failure| panic!("{failure}"));
}

#[test]
fn damage_gives_the_right_answer_or_an_error() {
    let salvage = [SimEvent::FullSalvage, SimEvent::PartialSalvage];
    survives(
        Scenario::Damage,
        1,
        &[[SimEvent::Damage, SimEvent::ReportedDamage], salvage].concat(),
    );
}

#[test]
fn a_commit_to_several_files_is_found_in_all_or_in_none() {
    let mut counts = EventCounts::default();
    for seed in 0..25 {
        let report = Trial::new(Scenario::Attached, seed).run();
        counts.merge(&report.unwrap_or_else(|failure| panic!("{failure}")).counts);
    }
    let outcomes =
        [SimEvent::JointCommit, SimEvent::JointCommitRecovered, SimEvent::JointCommitUndone];
    let faults =
        [SimEvent::DecisionLeft, SimEvent::PowerCut, SimEvent::FailedCall, SimEvent::FullDisk];
    for event in outcomes.into_iter().chain(faults) {
        assert!(counts.of(event) > 0, "no {event:?} among\n{counts}");
    }
}

#[test]
fn a_seed_runs_the_same_way_every_time() {
    for scenario in [Scenario::Crashes, Scenario::Failures, Scenario::Damage] {
        let trial = Trial { rounds: 3, ..Trial::new(scenario, 1) };
        assert!(trial.run().unwrap() == trial.run().unwrap(), "{scenario} ran differently");
    }
}

#[test]
fn one_dropped_sync_is_caught_and_the_failure_replays() {
    // A later sync makes up for a dropped one, so only the last before a power cut shows.
    let honest = |seed| Trial { rounds: 1, ..Trial::new(Scenario::Crashes, seed) };
    let trials = (1..=8).flat_map(|sync| {
        (0..30).map(move |seed| Trial { dropped_sync: Some(sync), ..honest(seed) })
    });
    let mut failures = trials.filter_map(|trial| trial.run().err());
    let lost = failures.find(|failure| failure.violation.contains("a commit is lost"));
    let failure = lost.expect("no dropped sync was seen to lose a commit");
    let seed = failure.trial.seed;
    assert!(failure.to_string().contains(&format!("--seeds {seed} --rounds 1 --drop-sync ")));
    assert_eq!(failure.trial.run().unwrap_err().trace, failure.trace);
    honest(seed).run().unwrap();
}
