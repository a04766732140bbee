//! The functions that only a virtual table can compute. Called on anything else, they fail.

use super::definition::MANY;
use super::{Function, FunctionError};

macro_rules! placeholder {
    ($name:literal, $shown:literal, $arity:expr) => {
        Function::scalar($name, $arity, |_, _| {
            Err(FunctionError::Invalid(concat!(
                "unable to use function ",
                $shown,
                " in the requested context"
            )))
        })
        .fallible()
        .only_stable()
    };
    ($name:literal, $arity:expr) => {
        placeholder!($name, $name, $arity)
    };
}

pub(super) const FUNCTIONS: &[Function] = &[
    placeholder!("match", "MATCH", 2..=2),
    placeholder!("bm25", 0..=MANY),
    placeholder!("highlight", 0..=MANY),
    placeholder!("snippet", 0..=MANY),
    placeholder!("matchinfo", 1..=2),
    placeholder!("offsets", 1..=1),
];
