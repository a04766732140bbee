//! Copy-on-write B+-trees, snapshots and commits of the Pleach database.
