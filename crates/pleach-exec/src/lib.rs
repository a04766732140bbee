//! The query executor of the Pleach database. It runs a physical plan as a tree of operators that pass batches.
//! Their interface, their expressions and their memory are in `pleach-runtime`.
//!
//! Start reading at [`query`]. Each module imports only from the rows below its own.
//!
//! | Modules | Job |
//! | --- | --- |
//! | [`query`], [`projector`] | Plan, compile and run a query, or expressions over given rows. |
//! | `statistics` | Answers the planner's questions from the trees, and rechecks the answers before each run. |
//! | `builder` | Turns each node of a plan into an operator. |
//! | `operator` | The operators, one to a file. |

#![forbid(unsafe_code)]

mod builder;
mod operator;
pub mod projector;
pub mod query;
mod statistics;
