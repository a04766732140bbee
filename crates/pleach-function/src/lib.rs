//! SQL functions: how they are found, how they are called, and the built-in ones.
//!
//! A [`Registry`] resolves a name and a number of arguments to a [`Function`]. A scalar function
//! is then called for each row with a [`Call`], which borrows its arguments. It appends a text or
//! blob result to the caller's buffer and returns an [`Outcome`], so nothing is allocated for a
//! row. An aggregate function makes an [`Accumulator`] for each group.
//!
//! Start at `registry.rs`, which lists the families of built-in functions. Each family is a file or
//! a folder with one table, `FUNCTIONS`, and a new function is one more row there.
//! Functions that do not evaluate all their arguments, such as `coalesce`, belong to the binder.

#![deny(unsafe_code)]

mod accumulator;
mod aggregate;
mod binary;
#[allow(unsafe_code)]
mod c_library;
mod call;
mod datetime;
mod definition;
mod error;
mod general;
mod json;
mod json_functions;
mod math;
mod overloaded;
mod pattern;
mod printf;
mod random;
mod registry;
mod site;
mod statistic;
mod table;
mod text;
mod utf8;

pub use accumulator::{Accumulator, AccumulatorUse, Accumulators, AggregateKind};
pub use aggregate::{ExactSum, Extreme, Sum};
pub use call::{
    Call, CompileOptions, Environment, Outcome, StatementClock, ValueLimits, try_outcome,
};
pub use datetime::{time_text, unix_millis};
pub use definition::{Flags, Function, Safety};
pub use error::{FunctionError, ResolveError};
pub use json::{DocumentCache, DocumentReaders, JsonDocument, JsonForm, JsonRows, JsonWalk};
pub use pattern::{Pattern, PatternSyntax};
pub use printf::format;
pub use random::{fill_random, random_integer};
pub use registry::Registry;
pub use site::{Annotation, Auxiliary, CallSite, Opaque, Pointer, SiteMemory};
pub use statistic::{Divisor, Fraction, Moment, Moments, Percentile, PercentilePlace, Statistic};
pub use table::table_functions;
