//! What the operators of the Pleach database run on: their interface, expressions, hash tables and memory.
//!
//! Start reading at [`iterator`] and [`expr`]. Each module imports only from the rows below its own.
//!
//! | Modules | Job |
//! | --- | --- |
//! | [`adaptive`] | Indexes that build themselves. |
//! | [`read`] | Key ranges, and decoding with filters. |
//! | [`expr`] | Compiled expressions and subqueries. |
//! | [`compiler`], [`iterator`] | The state of compilation, and the interface of operators, with their pipelines. |
//! | [`context`] | The state that the operators of one running plan share. |
//! | [`host`] | What a query needs from its connection. |
//! | `interrupt`, [`callback`], [`application`] | What stops a statement; the application's callbacks, and their data. |
//! | [`hash`], [`spill`] | Hash tables; the memory budget and temporary files. |
//! | [`progress`], [`sample_cache`], [`footprint`], [`work`] | Small parts of a connection's state. |

#![forbid(unsafe_code)]

pub mod adaptive;
pub mod application;
pub mod callback;
pub mod compiler;
pub mod context;
pub mod expr;
pub mod footprint;
pub mod hash;
pub mod host;
mod index_definition;
mod interrupt;
pub mod iterator;
pub mod progress;
pub mod read;
pub mod sample_cache;
pub mod spill;
pub mod work;
