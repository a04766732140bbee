//! Tests of the store through its public interface.

mod adaptation;
mod cursors;
mod damage;
mod differences;
mod fixture;
mod groups;
mod killed;
mod log_file;
mod model;
mod parallel;
#[cfg(target_os = "linux")]
mod processes;
mod recovery;
mod space;
mod transactions;
mod workload;
mod writeback;
