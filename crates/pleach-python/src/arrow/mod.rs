//! Rows to and from data frames, through the Arrow C stream interface. No value becomes a Python object.

mod chunk;
mod export;
mod import;
mod iso;
mod reading;
mod stream;
mod typing;

pub use export::{Export, Lookahead};
pub use import::{Existing, insert};
pub use stream::Stream;

/// The name of a capsule that holds an `ArrowArrayStream`.
const CAPSULE_NAME: &std::ffi::CStr = c"arrow_array_stream";
