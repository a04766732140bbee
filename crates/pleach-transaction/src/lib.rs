//! Transactions, commits, recovery and maintenance of the Pleach database. This crate knows no SQL.
//!
//! A [`Store`] is a file of numbered trees, each an ordered map from byte keys to byte values.
//! Readers take a snapshot, and walk its trees with the cursors of `pleach-tree`. A [`Transaction`]
//! writes: by the row, by the sorted batch, or by deferring changes until they make a batch. It has
//! the write lock, or works on a copy and is validated when it commits.
//!
//! ```
//! use std::time::Duration;
//! use pleach_transaction::{Options, Store};
//! use pleach_tree::Durability;
//!
//! let store = Store::open_in_memory(Options::default())?;
//! let mut transaction = store.begin_write(Duration::ZERO)?;
//! let fruit = transaction.create_tree()?;
//! transaction.put(fruit, b"pear", b"espalier")?;
//! transaction.commit(Durability::Full)?;
//!
//! let mut cursor = store.snapshot()?.tree(fruit)?.cursor();
//! assert!(cursor.seek(b"p")?);
//! assert_eq!(cursor.value()?, b"espalier");
//! # Ok::<(), pleach_tree::Error>(())
//! ```
//!
//! Start reading at `store`, which has the public handles and the lock order. Each module imports
//! only those before it in this table:
//!
//! | module | what it holds |
//! | --- | --- |
//! | [`snapshots`] | Finding, measuring and checking stored snapshots. |
//! | `transaction` | Working trees, savepoints, commits, recovery and validation. |
//! | `maintenance` | Steps of adaptation and compaction. |
//! | `store` | [`Store`], [`Transaction`] and the write lock. |
//! | [`salvage`] | Reading damaged files. |

#![forbid(unsafe_code)]

mod maintenance;
pub mod salvage;
pub mod snapshots;
mod store;
mod transaction;

pub use maintenance::{IndexKeeper, IndexSaver};
pub use store::{DEFAULT_BUSY_TIMEOUT, Locking, Options, Pages, Store, Transaction, TreeUpdate};
pub use transaction::{Outlook, ReadTransaction, Savepoint, WriteSettings};
