//! Fuzz targets: plain functions that take any bytes, and panic if Pleach misbehaves on them.
//!
//! `sql` runs the bytes as a script. The others read them as patches to the sample files of the
//! newest format, which `image` applies before it makes every checksum right again, so that the
//! decoders and all above them are reached. `exercise` then reads, writes and salvages the result.
//!
//! The script `run` drives a target with libFuzzer. An input that finds a fault is kept in
//! `findings/TARGET`, where the tests run it.

mod exercise;
mod image;
mod log;
mod sql;

use image::{Image, Part};

/// Something to fuzz.
#[derive(Clone, Copy)]
pub struct Target {
    /// What `run` and `findings` call it.
    pub name: &'static str,
    /// Tries one input.
    pub run: fn(&[u8]) -> Outcome,
}

/// How Pleach took an input.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// It saw nothing wrong.
    Accepted,
    /// It gave this error first.
    Refused(String),
}

/// All there are.
pub const TARGETS: [Target; 4] = [
    Target { name: "sql", run: sql::run },
    Target { name: "nodes", run: |input| exercise::run(&Image::patched(Part::Nodes, input), &[]) },
    Target { name: "log", run: |input| exercise::run(log::DATABASE, &log::patched(input)) },
    Target {
        name: "superblock",
        run: |input| exercise::run(&Image::patched(Part::Superblock, input), &[]),
    },
];

impl<T> From<pleach::Result<T>> for Outcome {
    fn from(result: pleach::Result<T>) -> Outcome {
        result.map_or_else(|error| Outcome::Refused(error.to_string()), |_| Outcome::Accepted)
    }
}

impl Outcome {
    /// Keeps the first refusal.
    fn note(&mut self, next: impl Into<Outcome>) {
        if *self == Outcome::Accepted {
            *self = next.into();
        }
    }
}
