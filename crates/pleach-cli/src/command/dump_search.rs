//! Full-text tables in a dump. SQLite cannot read Pleach's index, so a dump has what either builds one from.

use std::io::Write;

use anyhow::Result;
use pleach::Connection;
use pleach_convert::{Content, VirtualTable};

use crate::literal;
use crate::schema::DbObject;

/// A full-text table that a load can index anew.
pub struct Rebuildable {
    /// As SQL.
    name: String,
    config: Option<String>,
    definition: VirtualTable,
}

fn full_text(object: &DbObject) -> Option<VirtualTable> {
    let table = VirtualTable::of(&object.name, object.sql.as_deref()?)?;
    matches!(table.module(), "fts3" | "fts4" | "fts5").then_some(table)
}

/// A table that is given by its shadow tables, since its texts are lost or pass through the application's functions.
fn is_opaque(table: &VirtualTable) -> bool {
    matches!(table.content(), Content::Discarded) || table.option("compress").is_some()
}

/// What the user must know of a table's dump.
pub fn warning(object: &DbObject) -> Option<String> {
    full_text(object).filter(is_opaque).map(|_| {
        format!(
            "the full-text table {} is dumped with its index, which only Pleach can read",
            object.name
        )
    })
}

impl Rebuildable {
    pub fn of(object: &DbObject) -> Option<Rebuildable> {
        let definition = full_text(object).filter(|it| !is_opaque(it))?;
        let config = (definition.module() == "fts5")
            .then(|| literal::quoted(&format!("{}_config", object.name)));
        Some(Rebuildable { name: literal::quoted(&object.name), config, definition })
    }

    pub fn has_shadow(&self, name: &str) -> bool {
        self.definition.has_shadow(name)
    }

    /// The hidden columns that belong to its rows. None if those are another table's.
    pub fn hidden_columns(&self) -> Option<Vec<String>> {
        if let Content::Own { hidden } = self.definition.content() { Some(hidden) } else { None }
    }

    pub fn write_settings(&self, connection: &Connection, out: &mut dyn Write) -> Result<()> {
        let (name, Some(config)) = (&self.name, &self.config) else { return Ok(()) };
        let sql =
            format!("SELECT quote(k) || ',' || quote(v) FROM main.{config} WHERE k <> 'version'");
        for setting in connection.prepare(&sql)?.query_map([], |row| row.get::<_, String>(0))? {
            writeln!(out, "INSERT INTO {name}({name},rank) VALUES({});", setting?)?;
        }
        Ok(())
    }

    /// Has external content indexed, if that is among the `objects` of the dump.
    pub fn write_rebuild(&self, objects: &[DbObject], out: &mut dyn Write) -> Result<()> {
        let content = self.definition.option("content");
        if objects.iter().any(|it| content.is_some_and(|name| name.eq_ignore_ascii_case(&it.name)))
        {
            writeln!(out, "INSERT INTO {0}({0}) VALUES('rebuild');", self.name)?;
        }
        Ok(())
    }
}
