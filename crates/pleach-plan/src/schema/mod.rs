//! The schema: every table, index, view and trigger that a connection can see.

mod table;

use std::sync::Arc;

pub use table::*;

/// What a name in a `FROM` clause can stand for.
#[derive(Clone, Debug)]
pub enum Object {
    Table(Arc<Table>),
    View(Arc<View>),
}

impl Object {
    pub fn name(&self) -> &str {
        match self {
            Object::Table(table) => &table.name,
            Object::View(view) => &view.name,
        }
    }

    pub fn database(&self) -> Database {
        match self {
            Object::Table(table) => table.tree.database,
            Object::View(view) => view.database,
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Schema {
    objects: Vec<Object>,
}

impl Schema {
    /// The table or view of that name. Without a database, a temporary one comes first.
    pub fn object(&self, database: Option<Database>, name: &str) -> Option<&Object> {
        self.objects()
            .filter(|object| object.name().eq_ignore_ascii_case(name))
            .filter(|object| database.is_none_or(|it| it == object.database()))
            .max_by_key(|object| object.database())
    }

    pub fn objects(&self) -> impl Iterator<Item = &Object> {
        self.objects.iter()
    }
}
