//! The query executor of the Pleach database. It runs a physical plan as a tree of operators that pass batches.
//!
//! Start reading at [`query`]. Each module imports only from the rows below its own.
//!
//! | Modules | Job |
//! | --- | --- |
//! | [`query`], [`projector`] | Plan, compile and run a query, or expressions over given rows. |
//! | `statistics` | Answers the planner's questions from the trees, and rechecks the answers before each run. |
//! | `builder` | Turns each node of a plan into an operator. |
//! | `operator` | The operators, one to a file. |
//! | `read` | Key ranges, and decoding with filters. |
//! | `expr` | Compiled expressions and subqueries. |
//! | `compiler`, `iterator` | The state of compilation, and the interface of operators, with their pipelines. |
//! | `context` | The state that the operators of one running plan share. |
//! | [`host`] | What a query needs from its connection. |
//! | `interrupt`, [`callback`], [`application`] | What stops a statement; the application's callbacks, and their data. |
//! | `hash`, [`spill`] | Hash tables; the memory budget and temporary files. |
//! | [`progress`], [`sample_cache`], `footprint`, [`work`] | Small parts of a connection's state. |

#![forbid(unsafe_code)]

pub mod application;
mod builder;
pub mod callback;
mod compiler;
mod context;
mod expr;
mod footprint;
mod hash;
pub mod host;
mod interrupt;
mod iterator;
mod operator;
pub mod progress;
pub mod projector;
pub mod query;
mod read;
pub mod sample_cache;
pub mod spill;
mod statistics;
pub mod work;
