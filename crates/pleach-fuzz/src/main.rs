//! Runs the target that `PLEACH_FUZZ` names under libFuzzer. The script `run` builds and starts it.

#![no_main]

use std::sync::LazyLock;

use pleach_fuzz::{FuzzTarget, TARGETS};

static TARGET: LazyLock<FuzzTarget> = LazyLock::new(|| {
    let name = std::env::var("PLEACH_FUZZ").unwrap_or_default();
    let target = TARGETS.into_iter().find(|target| target.name == name);
    target.expect("PLEACH_FUZZ must be sql, json, match, postings, nodes, log or superblock")
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    (TARGET.run)(input);
});
