//! Fuzz targets: plain functions that take any bytes, and panic if Pleach misbehaves on them.
//!
//! `sql` runs the bytes as a script, and `json` reads them as a document. `search` has the two targets
//! of full-text search. The others read them as patches to the sample files of the
//! newest format, which `image` applies before it makes every checksum right again, so that the
//! decoders and all above them are reached. `exercise` then reads, writes and salvages the result.
//!
//! The script `run` drives a target with libFuzzer. An input that finds a fault is kept in
//! `findings/TARGET`, where the tests run it.

#![forbid(unsafe_code)]

mod exercise;
mod image;
mod json;
mod log;
mod search;
mod sql;

use image::{PatchTarget, SoundFile};

/// Something to fuzz.
#[derive(Clone, Copy)]
pub struct FuzzTarget {
    /// What `run` and `findings` call it.
    pub name: &'static str,
    /// Tries one input.
    pub run: fn(&[u8]) -> FuzzOutcome,
}

/// How Pleach took an input.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum FuzzOutcome {
    /// It saw nothing wrong.
    Accepted,
    /// It gave this error first.
    Refused(String),
}

/// All there are.
pub const TARGETS: [FuzzTarget; 7] = [
    FuzzTarget { name: "sql", run: sql::run },
    FuzzTarget { name: "json", run: json::run },
    FuzzTarget { name: "match", run: search::run_query },
    FuzzTarget { name: "postings", run: search::run_index },
    FuzzTarget {
        name: "nodes",
        run: |input| exercise::run(&SoundFile::patched(PatchTarget::Nodes, input), &[]),
    },
    FuzzTarget { name: "log", run: |input| exercise::run(log::DATABASE, &log::patched(input)) },
    FuzzTarget {
        name: "superblock",
        run: |input| exercise::run(&SoundFile::patched(PatchTarget::Superblock, input), &[]),
    },
];

impl<T> From<pleach::Result<T>> for FuzzOutcome {
    fn from(result: pleach::Result<T>) -> FuzzOutcome {
        result
            .map_or_else(|error| FuzzOutcome::Refused(error.to_string()), |_| FuzzOutcome::Accepted)
    }
}

impl FuzzOutcome {
    /// Keeps the first refusal.
    fn note(&mut self, next: impl Into<FuzzOutcome>) {
        if *self == FuzzOutcome::Accepted {
            *self = next.into();
        }
    }
}
