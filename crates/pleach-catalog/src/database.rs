//! Identifies the databases of a connection, and keeps one value for each.

use std::ops::{Index, IndexMut};

const ATTACHED: &str = "an id is looked up only while its database is attached";

/// One database of a connection. [`crate::Schema`] knows its name.
///
/// Ids rise in the order of attaching, and none is used twice. So whatever outlives a `DETACH`
/// cannot reach another database through its id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct DatabaseId(u32);

/// One value for each database of a connection, in the order of their ids.
#[derive(Clone, Debug)]
pub struct PerDatabase<T>(Vec<(DatabaseId, T)>);

impl DatabaseId {
    pub const MAIN: DatabaseId = DatabaseId(0);
    pub const TEMP: DatabaseId = DatabaseId(1);
    /// The ids from here on are not of databases, but of their past states.
    pub const FIRST_PAST: DatabaseId = DatabaseId(1 << 31);

    /// The temporary database is private to its connection. So nobody else changes its schema, its
    /// definitions are trusted, and they alone may name the tables of other databases.
    #[inline]
    pub fn is_temp(self) -> bool {
        self == DatabaseId::TEMP
    }

    /// Whether it came by `ATTACH`.
    #[inline]
    pub fn is_attached(self) -> bool {
        self > DatabaseId::TEMP
    }

    /// Whether it is a database as a snapshot has it. No name leads there, and it is only read.
    #[inline]
    pub fn is_past(self) -> bool {
        self >= DatabaseId::FIRST_PAST
    }

    /// The id for the database that is attached after this one, or for the next past state.
    pub fn next(self) -> Option<DatabaseId> {
        self.0.checked_add(1).map(DatabaseId).filter(|next| next.is_past() == self.is_past())
    }
}

impl<T> PerDatabase<T> {
    /// The databases that every connection starts with.
    pub fn new(main: T, temp: T) -> PerDatabase<T> {
        PerDatabase(vec![(DatabaseId::MAIN, main), (DatabaseId::TEMP, temp)])
    }

    /// Adds the value of a new database, or replaces that of a known one.
    pub fn insert(&mut self, database: DatabaseId, value: T) {
        self.remove(database);
        self.0.insert(self.0.partition_point(|(id, _)| *id < database), (database, value));
    }

    pub fn remove(&mut self, database: DatabaseId) -> Option<T> {
        let place = self.ids().position(|id| id == database)?;
        Some(self.0.remove(place).1)
    }

    #[inline]
    pub fn get(&self, database: DatabaseId) -> Option<&T> {
        self.0.iter().find(|(id, _)| *id == database).map(|(_, value)| value)
    }

    #[inline]
    pub fn get_mut(&mut self, database: DatabaseId) -> Option<&mut T> {
        self.0.iter_mut().find(|(id, _)| *id == database).map(|(_, value)| value)
    }

    /// How many databases there are besides the main and the temporary one.
    #[inline]
    pub fn attached_count(&self) -> usize {
        self.0.len() - 2
    }

    #[inline]
    pub fn ids(&self) -> impl Iterator<Item = DatabaseId> {
        self.0.iter().map(|(id, _)| *id)
    }

    #[inline]
    pub fn values(&self) -> impl Iterator<Item = &T> {
        self.0.iter().map(|(_, value)| value)
    }

    #[inline]
    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.0.iter_mut().map(|(_, value)| value)
    }
}

impl<T> Index<DatabaseId> for PerDatabase<T> {
    type Output = T;

    #[inline]
    fn index(&self, database: DatabaseId) -> &T {
        self.get(database).expect(ATTACHED)
    }
}

impl<T> IndexMut<DatabaseId> for PerDatabase<T> {
    #[inline]
    fn index_mut(&mut self, database: DatabaseId) -> &mut T {
        self.get_mut(database).expect(ATTACHED)
    }
}
