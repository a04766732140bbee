//! Keeps the session's schema in step with its databases.
//!
//! Every DDL statement raises its database's schema cookie. A statement compares the cookie in its
//! snapshot with the one that the schema was loaded under, and loads the schema again if they differ.

use std::sync::Arc;

use pleach_access::table::schema_rows;
use pleach_access::{Cause, Error, Result};
use pleach_catalog::{DatabaseId, Schema, Table};
use pleach_tree::TreeId;
use pleach_value::{CollationFunction, CollationSlot};

use super::{AccessLevel, Meta, Session};

/// A schema, and the versions of the databases that it describes. Each transaction, savepoint and
/// statement keeps a reference to it, which a rollback restores.
#[derive(Clone, Default)]
pub(super) struct KnownSchema {
    pub schema: Arc<Schema>,
    /// The schema cookie of each database whose schema has been loaded or changed.
    cookies: Vec<(DatabaseId, i64)>,
    /// The databases whose `sqlite_schema` has texts that the schema has not adopted yet.
    pub edited: Vec<DatabaseId>,
    /// The virtual tables that a dump has defined, and that their modules have yet to adopt.
    pub dumped: Vec<(DatabaseId, String)>,
}

impl KnownSchema {
    fn set_cookie(&mut self, database: DatabaseId, cookie: i64) {
        self.cookies.retain(|(other, _)| *other != database);
        self.cookies.push((database, cookie));
    }
}

impl Session {
    /// Takes a snapshot of each shared database that has none, and loads its schema if that changed.
    #[inline]
    pub fn refresh(&mut self) -> Result<()> {
        self.for_each_shared(|session, database| {
            let cookie = session.attachment(database)?.peek(Meta::SchemaVersion)?;
            let is_known = session.known.cookies.contains(&(database, cookie));
            if is_known { Ok(()) } else { session.load_schema(database) }
        })?;
        self.check_schema()
    }

    /// The table of this name in the newest schema, or for a callback in that of its statement.
    pub fn find_table(&mut self, database: Option<&str>, name: &str) -> Result<Option<Arc<Table>>> {
        let find = |session: &mut Session| {
            let schema = Arc::clone(session.schema());
            let database = database.map_or(Some(None), |it| schema.database_named(it).map(Some));
            let object = database.and_then(|database| schema.object(database, name));
            let table = match object.and_then(|it| it.as_virtual()) {
                Some(definition) => Some(Arc::clone(&session.connect(definition)?.table)),
                None => object.and_then(|it| it.as_table()).cloned(),
            };
            session.check_schema().map(|()| table)
        };
        if self.is_nested() {
            return find(self);
        }
        self.patient_statement(|session| {
            session.refresh()?;
            session.observe_schema()?;
            find(session)
        })
    }

    /// Fails if a lookup in the schema has met a stored text that is invalid.
    #[inline]
    pub(crate) fn check_schema(&self) -> Result<()> {
        self.schema().check().map_err(damage)
    }

    /// Parses every stored text of the `named` database, or of all, and fails if one is invalid.
    pub(crate) fn check_whole_schema(&self, named: Option<DatabaseId>) -> Result<()> {
        self.schema().check_among(named).map_err(damage)
    }

    /// Adds a database to the schema, or removes it. No rollback undoes that.
    pub(super) fn change_database_list(
        &mut self,
        database: DatabaseId,
        change: impl Fn(&mut Schema),
    ) {
        for known in self.all_known() {
            change(Arc::make_mut(&mut known.schema));
            known.cookies.retain(|(other, _)| *other != database);
        }
        self.retire_stale_tables();
        self.expire_programs();
    }

    /// The schema, and those that rollbacks would bring back.
    pub(super) fn all_known(&mut self) -> impl Iterator<Item = &mut KnownSchema> {
        let earlier = self.frames.iter_mut().map(|frame| &mut frame.known);
        earlier.chain([&mut self.known]).map(Arc::make_mut)
    }

    #[cold]
    pub(super) fn load_schema(&mut self, database: DatabaseId) -> Result<()> {
        let attachment = self.attachment(database)?;
        let cookie = attachment.peek(Meta::SchemaVersion)?;
        let tree = attachment.peek_tree(TreeId::CATALOG)?;
        let entries = schema_rows::read(&tree.unrecorded())?;
        let mut known = KnownSchema::clone(&self.known);
        Arc::make_mut(&mut known.schema).load(database, entries).map_err(damage)?;
        known.set_cookie(database, cookie);
        let known = Arc::new(known);
        // What was loaded is committed, so a rollback need not forget it.
        for frame in self.frames.iter_mut().filter(|it| Arc::ptr_eq(&it.known, &self.known)) {
            frame.known = Arc::clone(&known);
        }
        self.adopt(known);
        Ok(())
    }

    /// Installs `schema`, which is the result of the running statement's change to `database`.
    pub(crate) fn redefine(&mut self, database: DatabaseId, schema: Schema) -> Result<()> {
        self.adopt(Arc::new(KnownSchema {
            schema: Arc::new(schema),
            ..KnownSchema::clone(&self.known)
        }));
        self.raise_cookie(database)
    }

    /// Defines a collation, or with no function removes it. Gives the slot of the one that had the name,
    /// which no running statement may be using.
    pub fn define_collation(
        &mut self,
        name: &str,
        function: Option<CollationFunction>,
    ) -> Option<CollationSlot> {
        let replaced = self.schema().collations().define(name, function);
        // A rollback must not bring back tables that have the old collation.
        let old = Arc::clone(&self.known);
        let forget = |known: &mut Arc<KnownSchema>| {
            Arc::make_mut(&mut Arc::make_mut(known).schema).forget_parsed_tables()
        };
        forget(&mut self.known);
        for frame in &mut self.frames {
            match Arc::ptr_eq(&frame.known, &old) {
                true => frame.known = Arc::clone(&self.known),
                false => forget(&mut frame.known),
            }
        }
        self.expire_programs();
        replaced
    }

    /// Raises a database's cookie, once for each statement.
    fn raise_cookie(&mut self, database: DatabaseId) -> Result<()> {
        let Some(frame) = self.frames.last_mut() else { return Ok(()) };
        if !frame.redefined.contains(&database) {
            frame.redefined.push(database);
            let cookie = self.meta(database, Meta::SchemaVersion)?.wrapping_add(1);
            self.set_cookie(database, cookie)?;
        }
        Ok(())
    }

    pub(super) fn set_cookie(&mut self, database: DatabaseId, cookie: i64) -> Result<()> {
        self.set_meta(database, Meta::SchemaVersion, cookie)?;
        Arc::make_mut(&mut self.known).set_cookie(database, cookie);
        Ok(())
    }

    /// Switches to `known`. If its schema is another one, statements check what they depend on.
    #[inline]
    pub(super) fn adopt(&mut self, known: Arc<KnownSchema>) {
        let is_other = !Arc::ptr_eq(&known.schema, &self.known.schema);
        self.epoch.schema += u64::from(is_other);
        self.known = known;
        if is_other && self.runtime.modules.has_instances() {
            self.retire_stale_tables();
        }
    }

    /// Records the whole schema as read, so that the transaction conflicts with any change to it.
    pub(crate) fn observe_schema(&mut self) -> Result<()> {
        self.for_each_shared(|session, it| session.meta(it, Meta::SchemaVersion).map(drop))
    }

    /// Keeps a transaction on its snapshot after a query that read no table, but perhaps a view.
    #[inline]
    pub(crate) fn observe_views(&mut self) -> Result<()> {
        if !self.in_transaction() {
            return Ok(());
        }
        self.for_each_shared(|session, database| {
            let is_unobserved = session.access(database) == Some(AccessLevel::None);
            if is_unobserved && session.schema().has_views_on(database) {
                session.attachment(database)?.observe()?;
            }
            Ok(())
        })
    }
}

fn damage(error: pleach_catalog::Error) -> Error {
    Cause::Inconsistent(error.message).into()
}
