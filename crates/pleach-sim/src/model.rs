//! What the database should hold, in plain maps. Clones share the tables that they have not changed.

use std::collections::BTreeMap;
use std::rc::Rc;

use fastrand::Rng;

/// Tables are named `t0` and up, and their indexes `i0` and up.
pub const TABLES: usize = 3;

/// Rows have ids below this.
pub const IDS: i64 = 3000;

/// The indexed column has this many values.
pub const KEYS: i64 = 211;

/// The number of each row of the full-text table, by its id.
pub type SearchModel = BTreeMap<i64, i64>;

#[derive(Clone, Default, PartialEq)]
pub struct DbModel {
    pub tables: [Option<Rc<SimTable>>; TABLES],
    pub user_version: i64,
    pub search: Option<Rc<SearchModel>>,
    /// By the numbers in their names, `s0` and up. They have no snapshots of their own.
    pub snapshots: BTreeMap<i64, Rc<DbModel>>,
}

#[derive(Clone, Default, PartialEq)]
pub struct SimTable {
    pub rows: BTreeMap<i64, ModelRow>,
    pub is_indexed: bool,
    /// Whether the column `odd` has been added.
    pub is_widened: bool,
}

/// The columns `k` and `note`. The note is a number, padded with zeros to a width.
#[derive(Clone, Copy, PartialEq)]
pub struct ModelRow {
    pub key: i64,
    pub width: i64,
    pub number: i64,
    /// Whether `odd` was given, as the id in one of three classes. Otherwise it is a real, by default.
    pub has_odd: bool,
}

impl DbModel {
    pub fn table(&self, number: usize) -> &SimTable {
        self.tables[number].as_ref().expect("statements name only tables that exist")
    }

    pub fn table_mut(&mut self, number: usize) -> &mut SimTable {
        Rc::make_mut(self.tables[number].as_mut().expect("statements name only tables that exist"))
    }

    /// One of the tables that exist.
    pub fn any_table(&self, random: &mut Rng) -> Option<usize> {
        let numbers: Vec<_> = (0..TABLES).filter(|&it| self.tables[it].is_some()).collect();
        random.choice(numbers)
    }
}
