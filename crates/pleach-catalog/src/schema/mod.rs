//! The tables, indexes, views and triggers of each database, and their lookup by name.
//!
//! A schema is built only from the rows of `sqlite_schema`, one [`SchemaEntry`] at a time, so a
//! connection's schema after its own DDL is the one that the next connection will load. The maps
//! are persistent: a copy shares them, and a change copies only one path of a trie. So transactions
//! and savepoints simply keep copies.
//!
//! `edit` adds and removes entries. `family` parses their texts when they are first needed, and
//! `dependencies` tells which compiled statements a change leaves valid.

mod dependencies;
mod edit;
mod entry;
mod family;
mod materialized;
mod name_map;

use std::sync::{Arc, LazyLock, OnceLock};

use pleach_sql::ast::{self, ObjectKind};

pub use dependencies::Dependencies;
pub use entry::{SchemaEntry, kind_name};

use crate::{
    Collations, DatabaseId, Error, ForeignKey, Index, PerDatabase, Result, Table, Trigger, View,
    VirtualDefinition, define,
};
use dependencies::Recorder;
use family::{Family, StoredTrigger};
use name_map::NameMap;

/// The table in which `AUTOINCREMENT` keeps the highest rowid of each table.
pub const SEQUENCE_TABLE: &str = "sqlite_sequence";

/// What a name in a `FROM` clause can stand for.
#[derive(Clone, Debug)]
pub enum Object {
    Table(Arc<Table>),
    View(Arc<View>),
    Virtual(Arc<VirtualDefinition>),
}

impl Object {
    pub fn name(&self) -> &str {
        match self {
            Object::Table(table) => &table.name,
            Object::View(view) => &view.name,
            Object::Virtual(table) => &table.name,
        }
    }

    pub fn database(&self) -> DatabaseId {
        match self {
            Object::Table(table) => table.tree.database,
            Object::View(view) => view.database,
            Object::Virtual(table) => table.database,
        }
    }

    pub fn as_table(&self) -> Option<&Arc<Table>> {
        match self {
            Object::Table(table) => Some(table),
            Object::View(_) | Object::Virtual(_) => None,
        }
    }

    pub fn as_virtual(&self) -> Option<&Arc<VirtualDefinition>> {
        match self {
            Object::Virtual(table) => Some(table),
            Object::Table(_) | Object::View(_) => None,
        }
    }
}

/// The definitions in all the databases of a connection.
#[derive(Clone, Debug)]
pub struct Schema {
    databases: PerDatabase<DatabaseSchema>,
    usage: Arc<Usage>,
    collations: Arc<Collations>,
}

/// What lookups have found out. The copies of one connection's schema share it.
#[derive(Debug, Default)]
struct Usage {
    recorder: Recorder,
    /// The error of the first stored text that has turned out to be invalid.
    fault: OnceLock<Error>,
}

#[derive(Clone, Debug)]
struct DatabaseSchema {
    name: Arc<str>,
    /// The database's `sqlite_schema`, which has no row of its own.
    schema_table: Object,
    contents: Contents,
}

/// What one database holds.
#[derive(Clone, Debug, Default)]
struct Contents {
    /// By the name of the table or view.
    families: NameMap<Arc<Family>>,
    indexes: NameMap<Arc<SchemaEntry>>,
    triggers: NameMap<Arc<SchemaEntry>>,
    views: usize,
    materialized_views: usize,
    virtual_tables: usize,
}

impl Contents {
    fn object_entry(&self, name: &str) -> Option<&Arc<SchemaEntry>> {
        self.families.get(name)?.entries.first()
    }

    /// Tables, views and indexes share their names.
    fn entry(&self, name: &str) -> Option<&Arc<SchemaEntry>> {
        self.object_entry(name).or_else(|| self.indexes.get(name))
    }

    fn object_entries(&self) -> impl Iterator<Item = &Arc<SchemaEntry>> {
        self.families.values().filter_map(|family| family.entries.first())
    }
}

/// An empty main database and an empty temporary one.
impl Default for Schema {
    fn default() -> Schema {
        static EMPTY: LazyLock<PerDatabase<DatabaseSchema>> = LazyLock::new(|| {
            PerDatabase::new(
                DatabaseSchema::empty(DatabaseId::MAIN, "main"),
                DatabaseSchema::empty(DatabaseId::TEMP, "temp"),
            )
        });
        Schema { databases: EMPTY.clone(), usage: Arc::default(), collations: Arc::default() }
    }
}

impl DatabaseSchema {
    fn empty(database: DatabaseId, name: &str) -> DatabaseSchema {
        let table = if database.is_temp() { "sqlite_temp_master" } else { "sqlite_master" };
        let schema_table = Object::Table(Arc::new(define::catalog_table(database, table)));
        DatabaseSchema { name: name.into(), schema_table, contents: Contents::default() }
    }
}

impl Schema {
    /// Every database, in the order of `PRAGMA database_list`.
    pub fn databases(&self) -> impl Iterator<Item = DatabaseId> + use<> {
        self.present().collect::<Vec<_>>().into_iter()
    }

    fn present(&self) -> impl Iterator<Item = DatabaseId> {
        self.databases.ids().take_while(|it| !it.is_past())
    }

    /// False once the database has been detached.
    pub fn has_database(&self, database: DatabaseId) -> bool {
        self.databases.get(database).is_some()
    }

    /// The database that a statement has named, or every database if it has named none.
    pub fn databases_among(
        &self,
        named: Option<DatabaseId>,
    ) -> impl Iterator<Item = DatabaseId> + use<> {
        self.databases().filter(move |it| named.is_none_or(|named| named == *it))
    }

    /// As [`Schema::databases_among`], in the order in which SQLite looks for a name: the temporary
    /// database, the main one, and then the others by id.
    pub fn search_order(&self, named: Option<DatabaseId>) -> impl Iterator<Item = DatabaseId> {
        let others = self.present().filter(move |it| named.is_none() && !it.is_temp());
        std::iter::once(named.unwrap_or(DatabaseId::TEMP)).chain(others)
    }

    /// The connection's collations, which all copies of its schema share.
    pub fn collations(&self) -> &Collations {
        &self.collations
    }

    pub fn database_name(&self, database: DatabaseId) -> &str {
        &self.databases[database].name
    }

    pub fn database_named(&self, name: &str) -> Option<DatabaseId> {
        self.present().find(|it| self.database_name(*it).eq_ignore_ascii_case(name))
    }

    /// The database that a name is qualified with, if it is qualified. An unknown one is an error.
    pub fn resolve_database(&self, qualifier: Option<&ast::Name>) -> Result<Option<DatabaseId>> {
        let find = |name: &ast::Name| {
            let unknown = || Error::invalid(format!("unknown database {name}")).at(name.span);
            self.database_named(&name.text).ok_or_else(unknown)
        };
        qualifier.map(find).transpose()
    }

    /// `database.name`, by which the binder finds the object whatever the other databases hold.
    pub fn qualified_name(&self, database: DatabaseId, name: &str) -> ast::QualifiedName {
        let schema = Some(ast::Name::new(self.database_name(database)));
        ast::QualifiedName { schema, name: ast::Name::new(name) }
    }

    /// The table or view of that name. Without a database, a temporary one comes first.
    pub fn object(&self, database: Option<DatabaseId>, name: &str) -> Option<&Object> {
        let stored_in =
            |database| self.sound(self.family(database, name)?.object(database, &self.collations)?);
        self.search_order(database)
            .find_map(stored_in)
            .or_else(|| self.schema_table(database, name))
    }

    pub fn table(&self, database: Option<DatabaseId>, name: &str) -> Option<&Arc<Table>> {
        self.object(database, name)?.as_table()
    }

    /// The names of every table and view but `sqlite_schema`, in no particular order.
    pub fn object_names(&self) -> impl Iterator<Item = &str> {
        let entries = self.databases().flat_map(|it| self.contents(it).object_entries());
        entries.map(|entry| entry.name.as_str())
    }

    /// Whether a query may use a view of the database, or a temporary one that reads it.
    pub fn has_views_on(&self, database: DatabaseId) -> bool {
        [database, DatabaseId::TEMP].into_iter().any(|it| self.contents(it).views > 0)
    }

    /// The tables of a database, oldest first.
    pub fn tables(&self, database: DatabaseId) -> impl Iterator<Item = &Arc<Table>> {
        let entries = self.entries(database).into_iter().filter(|it| it.kind == ObjectKind::Table);
        entries.filter_map(move |entry| self.table(Some(database), &entry.name))
    }

    /// The virtual tables of a database, oldest first.
    pub fn virtual_tables(
        &self,
        database: DatabaseId,
    ) -> impl Iterator<Item = &Arc<VirtualDefinition>> {
        let entries = (self.contents(database).virtual_tables > 0).then(|| self.entries(database));
        let entries = entries.into_iter().flatten().filter(|entry| entry.is_virtual_table());
        entries.filter_map(move |entry| self.object(Some(database), &entry.name)?.as_virtual())
    }

    /// The index of that name, with its table.
    pub fn index(
        &self,
        database: Option<DatabaseId>,
        name: &str,
    ) -> Option<(&Arc<Table>, &Arc<Index>)> {
        self.search_order(database).find_map(|database| {
            let owner = self.object(Some(database), &self.entry(database, name)?.table)?;
            let table = self.indexed_table(owner)?;
            Some((table, table.indexes.iter().find(|it| it.name.eq_ignore_ascii_case(name))?))
        })
    }

    pub fn trigger(&self, database: Option<DatabaseId>, name: &str) -> Option<&Arc<Trigger>> {
        self.search_order(database).find_map(|database| {
            let on_table = &self.trigger_entry(database, name)?.table;
            let mut triggers = self.family(database, on_table)?.triggers.iter();
            self.parsed(database, triggers.find(|it| it.entry.name.eq_ignore_ascii_case(name))?)
        })
    }

    /// The triggers on a table or view, in the order in which SQLite fires them.
    pub fn triggers_on(
        &self,
        database: DatabaseId,
        table: &str,
    ) -> impl Iterator<Item = &Arc<Trigger>> + use<'_> {
        let stored_in = |place| {
            let triggers = self.family(place, table).into_iter().flat_map(|it| &it.triggers);
            triggers.filter_map(move |stored| self.parsed(place, stored))
        };
        let temporary = stored_in(DatabaseId::TEMP).filter(move |_| !database.is_temp());
        let all = temporary.chain(stored_in(database).rev());
        all.filter(move |trigger| trigger.table_database == database)
    }

    /// The foreign keys that reference a table, newest first as in SQLite, each with its own table.
    pub fn children_of<'s, 'p>(
        &'s self,
        parent: &'p Table,
    ) -> impl Iterator<Item = (&'s Arc<Table>, &'s ForeignKey)> + use<'s, 'p> {
        let database = parent.tree.database;
        let entries = self.family(database, &parent.name).into_iter().flat_map(|it| &it.children);
        entries.rev().filter_map(move |entry| self.table(Some(database), &entry.name)).flat_map(
            |child| {
                let keys = child.foreign_keys.iter().rev();
                keys.filter(|key| key.references.table.is(&parent.name))
                    .map(move |key| (child, key))
            },
        )
    }

    /// The row of `sqlite_schema` for a table, view or index.
    pub fn entry(&self, database: DatabaseId, name: &str) -> Option<&Arc<SchemaEntry>> {
        self.contents(database).entry(name)
    }

    pub fn trigger_entry(&self, database: DatabaseId, name: &str) -> Option<&Arc<SchemaEntry>> {
        self.contents(database).triggers.get(name)
    }

    /// The row of a table or view, and then those of its indexes, oldest first.
    pub fn entries_of(&self, database: DatabaseId, table: &str) -> &[Arc<SchemaEntry>] {
        self.family(database, table).map_or(&[], |family| &family.entries)
    }

    /// The rows of a database's `sqlite_schema`, oldest first.
    pub fn entries(&self, database: DatabaseId) -> Vec<&Arc<SchemaEntry>> {
        let contents = self.contents(database);
        let others = contents.indexes.values().chain(contents.triggers.values());
        let mut all: Vec<_> = contents.object_entries().chain(others).collect();
        all.sort_by_key(|entry| entry.rowid);
        all
    }

    /// Fails if a lookup has met a stored text that is invalid, and so has found nothing. What was
    /// made from the results of lookups must not be used before this check.
    #[inline]
    pub fn check(&self) -> Result<()> {
        self.usage.fault.get().map_or(Ok(()), |fault| Err(fault.clone()))
    }

    /// As [`Schema::check`], after every text has been parsed.
    pub fn check_all(&self) -> Result<()> {
        self.check_among(None)
    }

    /// As [`Schema::check_all`], for one database if it is `named`.
    pub fn check_among(&self, named: Option<DatabaseId>) -> Result<()> {
        for database in self.databases_among(named) {
            for family in self.contents(database).families.values() {
                family.object(database, &self.collations).and_then(|object| self.sound(object));
                family.triggers.iter().for_each(|stored| _ = self.parsed(database, stored));
            }
        }
        self.check()
    }

    /// `sqlite_schema`, by any of its names.
    fn schema_table(&self, database: Option<DatabaseId>, name: &str) -> Option<&Object> {
        let is_any = |names: [&str; 2]| names.iter().any(|it| it.eq_ignore_ascii_case(name));
        let database = if is_any(["sqlite_schema", "sqlite_master"]) {
            database.unwrap_or(DatabaseId::MAIN)
        } else if is_any(["sqlite_temp_schema", "sqlite_temp_master"]) {
            self.search_order(database).find(|it| it.is_temp())?
        } else {
            return None;
        };
        Some(&self.databases[database].schema_table)
    }

    fn family(&self, database: DatabaseId, name: &str) -> Option<&Family> {
        let found = self.databases[database].contents.families.get(name);
        self.usage.recorder.note(database, name, found);
        found.map(|family| &**family)
    }

    /// For a lookup that is not by the name of a table or view, and so may depend on any entry.
    fn contents(&self, database: DatabaseId) -> &Contents {
        self.usage.recorder.note_everything();
        &self.databases[database].contents
    }

    fn parsed<'s>(&self, database: DatabaseId, it: &'s StoredTrigger) -> Option<&'s Arc<Trigger>> {
        let define =
            || self.define_trigger(database, &it.entry).map_err(|error| it.entry.blame(&error));
        self.sound(it.trigger.get_or_init(define))
    }

    /// What was parsed. An error is kept for [`Schema::check`].
    fn sound<'p, T>(&self, parsed: &'p Result<T>) -> Option<&'p T> {
        parsed.as_ref().map_err(|error| self.usage.fault.get_or_init(|| error.clone())).ok()
    }
}

/// Whether a name is one of those that the database keeps for itself.
pub fn is_reserved_name(name: &str) -> bool {
    const PREFIX: &str = "sqlite_";
    name.get(..PREFIX.len()).is_some_and(|start| start.eq_ignore_ascii_case(PREFIX))
}
