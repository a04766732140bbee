//! The executor of the Pleach database.
