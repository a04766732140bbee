//! Tests of the store through its public interface.

mod adaptation;
mod cursors;
mod damage;
mod fixture;
mod killed;
mod log_file;
mod model;
mod recovery;
mod space;
mod transactions;
mod workload;
