//! Adds the rows of `sqlite_schema` to a schema, and removes them.

use std::sync::{Arc, OnceLock};

use foldhash::HashSet;
use pleach_sql::ast::ObjectKind;

use super::entry::no_table;
use super::family::{Family, StoredTrigger, parents_of};
use super::materialized::sources_of;
use super::{Contents, DatabaseSchema, Object, Schema, SchemaEntry};
use crate::{CATALOG_TREE, DatabaseId, Error, Result, Trigger, View};

impl Schema {
    /// Adds an empty database.
    pub fn attach(&mut self, database: DatabaseId, name: &str) {
        self.databases.insert(database, DatabaseSchema::empty(database, name));
    }

    /// Adds a database as `other` has it. None of its texts may have been parsed.
    pub fn attach_from(&mut self, other: &Schema, database: DatabaseId) {
        self.databases.insert(database, other.databases[database].clone());
    }

    /// Removes a database. As in SQLite, the temporary triggers on its tables stay, and never fire again.
    pub fn detach(&mut self, database: DatabaseId) {
        self.databases.remove(database);
        self.usage = Arc::default();
    }

    /// Replaces the whole schema of a database. An entry that does not fit with the others is an error
    /// that names it. No text is parsed yet: see [`Schema::check`].
    pub fn load(&mut self, database: DatabaseId, entries: Vec<SchemaEntry>) -> Result<()> {
        let (mut contents, mut trees) = (Contents::default(), HashSet::from_iter([CATALOG_TREE]));
        for entry in entries {
            if entry.tree.is_some_and(|tree| !trees.insert(tree)) {
                return Err(entry.blame(&Error::invalid("its tree belongs to another object")));
            }
            contents.check_place(database, &entry).map_err(|error| entry.blame(&error))?;
            contents.enter(entry, OnceLock::new());
        }
        self.databases[database].contents = contents;
        self.usage = Arc::default();
        Ok(())
    }

    /// Adds what an entry defines. A table comes before its indexes and triggers.
    pub fn add(&mut self, database: DatabaseId, entry: SchemaEntry) -> Result<()> {
        self.contents(database).check_place(database, &entry)?;
        let (mut object, mut trigger) = (None, OnceLock::new());
        match entry.kind {
            ObjectKind::Table | ObjectKind::View => {
                object = Some(entry.define_object(database, &self.collations)?)
            }
            ObjectKind::Index => {
                let family = self.contents(database).family_name(&entry);
                let table = self.object(Some(database), &family).cloned();
                let table = object.insert(table.ok_or_else(|| no_table(&entry.table))?);
                entry.define_index(table, &self.collations)?;
            }
            ObjectKind::Trigger => trigger = self.define_trigger(database, &entry).map(Ok)?.into(),
        }
        let family = self.databases[database].contents.enter(entry, trigger);
        if let Some(object) = object {
            family.object = Ok(object).into();
        }
        Ok(())
    }

    /// Takes out what an entry defined. A table goes after its indexes.
    pub fn remove(&mut self, database: DatabaseId, entry: &SchemaEntry) {
        let contents = &mut self.databases[database].contents;
        let is_other = |name: &str| !name.eq_ignore_ascii_case(&entry.name);
        for parent in parents_of(entry) {
            contents.shrink(&parent, |family| family.children.retain(|it| is_other(&it.name)));
        }
        for source in sources_of(entry).unwrap_or_default() {
            contents.shrink(&source, |family| family.views.retain(|it| is_other(&it.name)));
        }
        contents.materialized_views -= usize::from(entry.is_materialized_view());
        match entry.kind {
            ObjectKind::Table => contents.virtual_tables -= usize::from(entry.is_virtual_table()),
            ObjectKind::View => contents.views -= 1,
            ObjectKind::Index => contents.indexes.remove(&entry.name),
            ObjectKind::Trigger => contents.triggers.remove(&entry.name),
        }
        contents.shrink(&contents.family_name(entry), |family| match entry.kind {
            ObjectKind::Table | ObjectKind::View => {
                (family.entries, family.object) = Default::default();
            }
            ObjectKind::Index => {
                family.entries.retain(|it| is_other(&it.name));
                if let Some(Ok(Object::Table(table))) = family.object.get_mut() {
                    Arc::make_mut(table).indexes.retain(|index| is_other(&index.name));
                }
            }
            ObjectKind::Trigger => family.triggers.retain(|it| is_other(&it.entry.name)),
        });
    }

    /// Has the tables parsed again when they are next needed, since a collation has changed.
    pub fn forget_parsed_tables(&mut self) {
        for DatabaseSchema { contents, .. } in self.databases.values_mut() {
            let parsed = contents
                .families
                .values()
                .filter(|it| matches!(it.object.get(), Some(Ok(Object::Table(_)))));
            let entries: Vec<_> = parsed.filter_map(|it| it.entries.first().cloned()).collect();
            entries.iter().for_each(|it| contents.family_mut(&it.name).object = OnceLock::new());
        }
    }

    /// A copy that also has a view which is stored nowhere.
    pub fn with_view(&self, view: View) -> Schema {
        let (name, table, kind) = (view.name.clone(), view.name.clone(), ObjectKind::View);
        let entry = SchemaEntry { rowid: i64::MAX, kind, name, table, tree: None, sql: None };
        let mut schema = self.clone();
        let family = schema.databases[view.database].contents.enter(entry, OnceLock::new());
        family.object = Ok(Object::View(Arc::new(view))).into();
        schema
    }

    pub(super) fn define_trigger(
        &self,
        database: DatabaseId,
        entry: &SchemaEntry,
    ) -> Result<Arc<Trigger>> {
        let definition = entry.parse_trigger()?;
        let mut table_database = database;
        if database.is_temp() {
            let named = self.resolve_database(definition.table.schema.as_ref())?;
            // Another connection may have dropped the table, knowing nothing of the trigger.
            table_database =
                self.object(named, &entry.table).map_or(DatabaseId::MAIN, Object::database);
        }
        let name = definition.name.name.text.clone();
        Ok(Arc::new(Trigger { name, database, table_database, definition }))
    }
}

impl Contents {
    /// Fails unless the entry's name is free and its table is there.
    fn check_place(&self, database: DatabaseId, entry: &SchemaEntry) -> Result<()> {
        let is_trigger = entry.kind == ObjectKind::Trigger;
        let namesake =
            if is_trigger { self.triggers.get(&entry.name) } else { self.entry(&entry.name) };
        if namesake.is_some() {
            return Err(Error::invalid("the name is in use"));
        }
        if entry.tree.is_some() != entry.needs_tree() {
            return Err(Error::invalid("invalid rootpage"));
        }
        sources_of(entry)?;
        let owner = || self.object_entry(&self.family_name(entry)).map(|owner| owner.kind);
        match entry.kind {
            ObjectKind::Table | ObjectKind::View => entry.check_name(&entry.table),
            ObjectKind::Index if owner() == Some(ObjectKind::Table) => Ok(()),
            ObjectKind::Trigger if database.is_temp() || owner().is_some() => Ok(()),
            _ => Err(no_table(&entry.table)),
        }
    }

    /// Lists an entry, and gives its family. `trigger` is what it defines, if it is a trigger's.
    fn enter(
        &mut self,
        entry: SchemaEntry,
        trigger: OnceLock<Result<Arc<Trigger>>>,
    ) -> &mut Family {
        let entry = Arc::new(entry);
        for parent in parents_of(&entry) {
            insert_by_age(&mut self.family_mut(&parent).children, &entry);
        }
        for source in sources_of(&entry).unwrap_or_default() {
            insert_by_age(&mut self.family_mut(&source).views, &entry);
        }
        self.materialized_views += usize::from(entry.is_materialized_view());
        match entry.kind {
            ObjectKind::Table => self.virtual_tables += usize::from(entry.is_virtual_table()),
            ObjectKind::View => self.views += 1,
            ObjectKind::Index => self.indexes.insert(&entry.name, Arc::clone(&entry)),
            ObjectKind::Trigger => self.triggers.insert(&entry.name, Arc::clone(&entry)),
        }
        let family = self.family_mut(&self.family_name(&entry));
        if entry.kind == ObjectKind::Trigger {
            let place = family.triggers.partition_point(|it| it.entry.rowid < entry.rowid);
            family.triggers.insert(place, Arc::new(StoredTrigger { entry, trigger }));
        } else {
            family.entries.push(entry);
        }
        family
    }

    fn family_mut(&mut self, name: &str) -> &mut Family {
        Arc::make_mut(self.families.get_or_default(name))
    }

    /// Has `take_out` change a family, which goes if nothing is left of it.
    fn shrink(&mut self, name: &str, take_out: impl FnOnce(&mut Family)) {
        let family = self.family_mut(name);
        take_out(family);
        if family.is_empty() {
            self.families.remove(name);
        }
    }
}

fn insert_by_age(entries: &mut Vec<Arc<SchemaEntry>>, entry: &Arc<SchemaEntry>) {
    if let Err(place) = entries.binary_search_by_key(&entry.rowid, |it| it.rowid) {
        entries.insert(place, Arc::clone(entry));
    }
}
