//! Opens a session on its main database, and gives it the table functions of `pragma`.

use std::path::Path;

use pleach_access::Result;
use pleach_tree::{Options, Store, TemporaryFileSystem};

use crate::location::{self, Medium, OpenMode, Origin};
use crate::pragma;
use crate::session::{Session, TableFunctions};

const TABLE_FUNCTIONS: TableFunctions =
    TableFunctions { signature: pragma::table_function, rows: pragma::introspection };

impl Session {
    pub fn open(name: &Path, mode: OpenMode) -> Result<Session> {
        let options = Options::default();
        let temporary = options.temporary.clone();
        let (store, origin) = location::open(name, mode, options)?;
        let mut session = Session::new(store, origin, temporary, TABLE_FUNCTIONS);
        session.change_settings(|settings| settings.attach_mode = mode);
        Ok(session)
    }

    /// A session on a store that is already open.
    pub fn on(store: Store) -> Session {
        let temporary = TemporaryFileSystem::default();
        Session::new(store, Origin::unnamed(Medium::File), temporary, TABLE_FUNCTIONS)
    }
}
