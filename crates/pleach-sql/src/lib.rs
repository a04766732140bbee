//! SQL text to the syntax tree of the Pleach database.
