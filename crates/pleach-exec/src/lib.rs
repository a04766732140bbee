//! The executor of the Pleach database.

pub mod function;
