//! Opens a session on its main database, and gives it what is built in.

use std::path::Path;

use pleach_access::Result;
use pleach_access::row::store_options;
use pleach_transaction::Store;
use pleach_tree::TemporaryFileSystem;

use crate::built_in::BUILT_INS;
use crate::location::{self, Medium, OpenMode, Origin};
use crate::session::Session;

impl Session {
    pub fn open(name: &Path, mode: OpenMode) -> Result<Session> {
        let options = store_options();
        let temporary = options.temporary.clone();
        let (store, origin) = location::open(name, mode, options)?;
        let mut session = Session::new(store, origin, temporary, BUILT_INS);
        session.change_settings(|settings| settings.attach_mode = mode);
        Ok(session)
    }

    /// A session on a store that is already open.
    pub fn on(store: Store) -> Session {
        let temporary = TemporaryFileSystem::default();
        Session::new(store, Origin::unnamed(Medium::File), temporary, BUILT_INS)
    }
}
