//! SQL text to Pleach's syntax tree.

pub mod ast;
