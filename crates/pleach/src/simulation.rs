//! Connections on another file system, for the project's own fault simulation. This is no part of
//! the API, and may change in any release.

use std::sync::Arc;

use pleach_access::row::RECORD_CODEC;
use pleach_runtime::spill::Budget;
use pleach_session::session::Session;
use pleach_transaction::{Options, Store};
use pleach_tree::FileSystem;

use crate::{Connection, Error, Result};

/// Opens the store at `path` on `files`, and fails as [`Connection::open`] would.
pub fn open(files: Arc<dyn FileSystem>, path: &str, options: Options) -> Result<Store> {
    Store::open_with(files, path, Options { codec: Some(&RECORD_CODEC), ..options })
        .map_err(Error::engine)
}

/// A connection to `store`, whose sorts and joins spill to `temporary` files.
pub fn connect(store: Store, temporary: Arc<dyn FileSystem>) -> Connection {
    let mut session = Session::on(store);
    session.runtime_mut().budget = Budget::spilling_to(temporary);
    Connection::on(session)
}

/// The number of the connection's last commit. Numbers give the order of all connections' commits.
pub fn last_commit(connection: &Connection) -> Result<Option<u64>> {
    Ok(connection.session()?.last_commit())
}

/// Attaches `store` to the connection.
pub fn attach(connection: &Connection, store: Store, name: &str) -> Result<()> {
    connection.session()?.attach_store(store, name).map_err(Error::engine)
}
