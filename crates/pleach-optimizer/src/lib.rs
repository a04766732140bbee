//! The cost-based optimizer of the Pleach database.
//!
//! [`plan`] takes a query that `pleach-plan` has bound and rewritten. It chooses indexes, join order and
//! algorithms by cost, and gives a physical plan. It sees the data only through the trait in [`statistics`].
//!
//! Start reading at `planner/mod.rs`.

#![forbid(unsafe_code)]

mod planner;
pub mod statistics;

pub use planner::{BranchSearch, IndexCandidate, IndexCandidates, LeadingScan, plan};
