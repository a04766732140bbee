//! An embedded SQL database that speaks SQLite's dialect and needs no tuning.
