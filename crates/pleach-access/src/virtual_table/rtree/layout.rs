//! The columns of an `rtree` table, and the table and the index that store them.
//!
//! The stored columns are `rowid`, the coordinates `c0`, `c1` and so on, and the auxiliary columns
//! `a0`, `a1` and so on.

use pleach_catalog::{DatabaseId, Position, VirtualDefinition};
use pleach_sql::quote_name;
use pleach_tree::MAX_DIMENSIONS;

use crate::virtual_table::{ModuleHost, VirtualColumn};
use crate::{Error, Result};

/// SQLite's limits.
const MOST_COORDINATES: usize = 10;
const MOST_COLUMNS: usize = 100;

/// Each takes 32 bits in SQLite, and is limited to that here.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum CoordinateType {
    Real,
    Integer,
}

#[derive(Clone)]
pub(super) struct Layout {
    pub coordinate_type: CoordinateType,
    pub database: DatabaseId,
    pub database_name: String,
    pub name: String,
    /// The name of each column, as it was written: the id, the coordinates and the auxiliary ones.
    pub names: Vec<String>,
    /// The least and the greatest of each axis.
    pub coordinates: usize,
}

impl Layout {
    pub fn new(
        coordinate_type: CoordinateType,
        host: &dyn ModuleHost,
        definition: &VirtualDefinition,
    ) -> Result<Layout> {
        let arguments = &definition.arguments;
        let coordinates = arguments.iter().skip(1).take_while(|it| !it.starts_with('+')).count();
        let fault = if arguments.len() > MOST_COLUMNS {
            Some("Too many columns for an rtree table")
        } else if arguments.len() > 2
            && arguments[1 + coordinates..].iter().any(|it| !it.starts_with('+'))
        {
            Some("Auxiliary rtree columns must be last")
        } else if coordinates < 2 {
            Some("Too few columns for an rtree table")
        } else if coordinates > MOST_COORDINATES {
            Some("Too many columns for an rtree table")
        } else {
            (coordinates % 2 == 1).then_some("Wrong number of columns for an rtree table")
        };
        fault.map_or(Ok(()), |fault| Err(Error::invalid(fault)))?;
        // What follows a name, such as a type, is ignored.
        let name_in = |argument: &String| {
            let text = argument.strip_prefix('+').unwrap_or(argument).trim_start();
            pleach_sql::tokens(text).next().map_or("", |(_, span)| &text[span]).to_owned()
        };
        Ok(Layout {
            coordinate_type,
            database: definition.database,
            database_name: host.schema().database_name(definition.database).to_owned(),
            name: definition.name.clone(),
            names: arguments.iter().map(name_in).collect(),
            coordinates,
        })
    }

    pub fn width(&self) -> usize {
        self.names.len()
    }

    pub fn is_coordinate(&self, column: VirtualColumn) -> bool {
        column.is_some_and(|it| (1..=self.coordinates).contains(&it.0))
    }

    /// The name of the stored column that has its values.
    pub fn stored(&self, column: VirtualColumn) -> String {
        match column.map_or(0, |position| position.0) {
            0 => "rowid".to_owned(),
            place if place <= self.coordinates => format!("c{}", place - 1),
            place => format!("a{}", place - 1 - self.coordinates),
        }
    }

    /// The name of a shadow table, or of the index, ready for a statement.
    pub fn shadow(&self, suffix: &str) -> String {
        quote_name(&format!("{}_{suffix}", self.name)).into_owned()
    }

    pub fn qualified(&self, suffix: &str) -> String {
        format!("{}.{}", quote_name(&self.database_name), self.shadow(suffix))
    }

    pub fn rows(&self) -> String {
        self.qualified("rowid")
    }

    pub fn declaration(&self) -> String {
        format!("CREATE TABLE x({})", self.typed("INT", |place| self.names[place].clone()))
    }

    pub fn create_table(&self) -> String {
        let columns = self.typed("INTEGER PRIMARY KEY", |place| self.stored(Some(Position(place))));
        format!("CREATE TABLE {}({columns})", self.rows())
    }

    /// A fifth axis is more than the index has, so it is only kept beside the others.
    pub fn create_index(&self) -> String {
        let names =
            Vec::from_iter((1..=self.coordinates).map(|it| self.stored(Some(Position(it)))));
        let (keys, others) = names.split_at(self.coordinates.min(2 * MAX_DIMENSIONS));
        let (index, table, keys) = (self.qualified("node"), self.shadow("rowid"), keys.join(", "));
        let sql = format!("CREATE INDEX {index} ON {table} USING rtree_box ({keys})");
        if others.is_empty() { sql } else { format!("{sql} INCLUDE ({})", others.join(", ")) }
    }

    /// The definitions of all columns, under the names that `name_of` gives their places.
    fn typed(&self, id_type: &str, name_of: impl Fn(usize) -> String) -> String {
        let definition = |place| match (place, self.coordinate_type) {
            (0, _) => format!("{} {id_type}", name_of(place)),
            _ if place > self.coordinates => name_of(place),
            (_, CoordinateType::Real) => format!("{} REAL", name_of(place)),
            (_, CoordinateType::Integer) => format!("{} INT", name_of(place)),
        };
        Vec::from_iter((0..self.width()).map(definition)).join(", ")
    }
}
