//! The crate's behaviour, as its callers see it.

mod definitions;
mod errors;
mod foreign;
mod lifting;
mod limits;
mod oracle;
mod precedence;
mod scripts;
mod trees;
