//! `ATTACH` and `DETACH`: changes to the list of a session's databases.
//!
//! Neither belongs to the transaction. A database joins the open one, with all its savepoints, when
//! it is first read or written.

use std::sync::Arc;

use pleach_access::row::store_options;
use pleach_access::{Cause, Error, Result};
use pleach_catalog::DatabaseId;
use pleach_transaction::{Options, Store};

use super::{Attachment, Database, DatabasePin, DatabaseSettings, Session, SharedState};
use crate::location::{self, Medium, Origin, Rights};

impl Session {
    pub(crate) fn attach(&mut self, file: &str, name: &str) -> Result<()> {
        let database = self.id_for(name)?;
        let options = Options { temporary: self.temporary.clone(), ..store_options() };
        let mut mode = self.settings.attach_mode;
        mode.rights = match mode.rights {
            _ if !self.settings.attach_writes => Rights::Read,
            Rights::Create if !self.settings.attach_creates => Rights::Write,
            rights => rights,
        };
        let opened = location::open(file.as_ref(), mode, options);
        let (store, origin) = opened.map_err(|error| name_unopened_file(error, file))?;
        self.add_database(database, name, store, origin)
    }

    /// Attaches a store that is already open.
    pub fn attach_store(&mut self, store: Store, name: &str) -> Result<()> {
        let (database, origin) = (self.id_for(name)?, Origin::unnamed(Medium::File));
        self.statement(|session| session.add_database(database, name, store, origin))
    }

    pub(crate) fn detach(&mut self, name: &str) -> Result<()> {
        let open = self.schema().database_named(name).filter(|it| self.access(*it).is_some());
        let database = open.ok_or_else(|| Error::invalid(format!("no such database: {name}")))?;
        if !database.is_attached() {
            return Err(Error::invalid(format!("cannot detach database {name}")));
        }
        if self.is_in_use(database) {
            return Err(Error::invalid(format!("database {name} is locked")));
        }
        self.remove_database(database)
    }

    /// Pins the attached databases that the running statement may have read.
    #[inline]
    pub(crate) fn pin_attached(&self, pins: &mut Vec<DatabasePin>) {
        if self.databases.attached_count() > 0 {
            let is_read =
                |it: &&Database| it.attachment.as_ref().is_some_and(Attachment::has_been_read);
            pins.extend(self.databases.values().filter(is_read).map(|it| it.pin.clone()));
        }
    }

    /// A change that is running may yet come to any database, through a trigger.
    pub(super) fn is_in_use(&self, database: DatabaseId) -> bool {
        self.databases[database].is_in_use() || self.is_changing()
    }

    /// Makes `store` the session's `database`, in the place of any other.
    pub(super) fn install(
        &mut self,
        database: DatabaseId,
        mut store: Store,
        origin: Origin,
        settings: DatabaseSettings,
    ) {
        store.set_temporary_files(self.temporary.clone());
        let samples = Arc::clone(&store.shared_state::<SharedState>().samples);
        self.runtime.samples.attach(database, samples);
        self.runtime.adaptive_indexes.retain(|it| it.0 != database);
        self.runtime.adaptive_indexes.push((database, super::adaptive_indexes_of(&store)));
        let for_store = settings.for_store(&self.settings, self.runtime.budget.threads());
        let attachment = Attachment::new(store, for_store);
        self.databases.insert(database, Database::new(Some(attachment), origin, settings));
    }

    /// The id for a new database, if there is room for one of that name.
    fn id_for(&self, name: &str) -> Result<DatabaseId> {
        let most = self.settings.most_attached;
        let id = self.newest_database.next().filter(|_| self.databases.attached_count() < most);
        let id =
            id.ok_or_else(|| Error::invalid(format!("too many attached databases - max {most}")))?;
        match self.schema().database_named(name) {
            Some(_) => Err(Error::invalid(format!("database {name} is already in use"))),
            None => Ok(id),
        }
    }

    fn add_database(
        &mut self,
        database: DatabaseId,
        name: &str,
        store: Store,
        origin: Origin,
    ) -> Result<()> {
        store.set_exclusive(self.settings.attaches_exclusively);
        let secure_delete = self.databases[DatabaseId::MAIN].settings.secure_delete;
        let settings = DatabaseSettings { secure_delete, ..DatabaseSettings::default() };
        self.newest_database = database;
        self.install(database, store, origin, settings);
        self.change_database_list(database, |schema| schema.attach(database, name));
        // An invalid text that came to light later would fail every statement, even a `DETACH`.
        let loaded =
            self.load_schema(database).and_then(|()| self.check_whole_schema(Some(database)));
        loaded.inspect_err(|_| _ = self.remove_database(database))
    }

    /// The database is gone even if closing it fails.
    fn remove_database(&mut self, database: DatabaseId) -> Result<()> {
        self.change_database_list(database, |schema| schema.detach(database));
        self.runtime.samples.detach(database);
        self.runtime.adaptive_indexes.retain(|it| it.0 != database);
        let attachment = self.databases.remove(database).and_then(|it| it.attachment);
        attachment.map_or(Ok(()), Attachment::close)
    }
}

fn name_unopened_file(error: Error, file: &str) -> Error {
    match &*error.0 {
        Cause::Storage(pleach_tree::Error::Io { action: "open", source, .. }) => {
            Cause::CannotOpen(format!("unable to open database: {file}: {source}")).into()
        }
        _ => error,
    }
}
