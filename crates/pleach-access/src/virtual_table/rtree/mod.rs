//! The modules `rtree` and `rtree_i32`, which behave as SQLite's.
//!
//! A table `t` keeps its rows in the ordinary table `t_rowid`, whose index `t_node` is an R*-tree of
//! boxes. So the module only rounds coordinates and words errors, and leaves the rest to statements.
//! SQLite reserves both names too, for other contents: `dump` turns those into ours.

mod change;
mod dump;
mod layout;
mod scan;

use std::sync::Arc;

use layout::{CoordinateType, Layout};

use super::{
    Declaration, IndexChoice, IndexRequest, Module, ModuleHost, Risk, TableTraits, VirtualChange,
    VirtualColumn, VirtualColumns, VirtualCursor, VirtualDefinition, VirtualTable,
};
use crate::Result;

pub fn of_reals() -> Arc<dyn Module> {
    Arc::new(RTreeModule(CoordinateType::Real))
}

pub fn of_integers() -> Arc<dyn Module> {
    Arc::new(RTreeModule(CoordinateType::Integer))
}

struct RTreeModule(CoordinateType);

struct RTreeTable {
    layout: Layout,
    changes: change::Statements,
}

impl Module for RTreeModule {
    fn create(
        &self,
        host: &mut dyn ModuleHost,
        definition: &VirtualDefinition,
    ) -> Result<Declaration> {
        let (declaration, layout) =
            (self.connect(host, definition)?, Layout::new(self.0, host, definition)?);
        host.execute(&layout.create_table(), &[])?;
        host.execute(&layout.create_index(), &[])?;
        Ok(declaration)
    }

    fn connect(
        &self,
        host: &mut dyn ModuleHost,
        definition: &VirtualDefinition,
    ) -> Result<Declaration> {
        let layout = Layout::new(self.0, host, definition)?;
        let place = (definition.database, definition.name.as_str());
        let columns =
            VirtualColumns::declared(place, &layout.declaration(), host.schema().collations())?;
        let traits = TableTraits {
            is_writable: true,
            honours_conflicts: true,
            risk: Risk::Innocuous,
            ..TableTraits::default()
        };
        let changes = change::Statements::new(&layout, &columns.table);
        Ok(Declaration { columns, traits, table: Box::new(RTreeTable { layout, changes }) })
    }

    fn is_shadow(&self, suffix: &str) -> bool {
        ["node", "parent", "rowid"].iter().any(|known| known.eq_ignore_ascii_case(suffix))
    }

    fn adopt(&self, host: &mut dyn ModuleHost, definition: &VirtualDefinition) -> Result<()> {
        dump::adopt(&Layout::new(self.0, host, definition)?, host)
    }
}

impl VirtualTable for RTreeTable {
    fn best_index(
        &self,
        host: &mut dyn ModuleHost,
        request: &IndexRequest,
    ) -> Result<Option<IndexChoice>> {
        scan::choose(&self.layout, host, request).map(Some)
    }

    fn cursor(
        &self,
        choice: &IndexChoice,
        columns: &[VirtualColumn],
    ) -> Result<Box<dyn VirtualCursor>> {
        Ok(Box::new(scan::BoxCursor::new(&self.layout, choice, columns)))
    }

    fn change(&self, host: &mut dyn ModuleHost, change: &VirtualChange<'_>) -> Result<Option<i64>> {
        self.changes.apply(&self.layout, host, change)
    }

    /// An index cannot be renamed, so it is built again.
    fn rename(&self, host: &mut dyn ModuleHost, to: &str) -> Result<()> {
        let (old, new) = (&self.layout, Layout { name: to.to_owned(), ..self.layout.clone() });
        host.execute(&format!("DROP INDEX IF EXISTS {}", old.qualified("node")), &[])?;
        host.execute(
            &format!("ALTER TABLE {} RENAME TO {}", old.rows(), new.shadow("rowid")),
            &[],
        )?;
        host.execute(&new.create_index(), &[]).map(drop)
    }

    fn destroy(&self, host: &mut dyn ModuleHost) -> Result<()> {
        host.execute(&format!("DROP TABLE IF EXISTS {}", self.layout.rows()), &[]).map(drop)
    }

    /// The index is checked with its own table.
    fn check(&self, host: &mut dyn ModuleHost, _: bool) -> Result<Vec<String>> {
        const MOST_FAULTS: usize = 100;
        let Layout { database_name: database, name, coordinates, .. } = &self.layout;
        let is_box = |axis: usize| format!("c{} <= c{}", 2 * axis, 2 * axis + 1);
        let is_sound = Vec::from_iter((0..coordinates / 2).map(is_box)).join(" AND ");
        let rows = self.layout.rows();
        let sql =
            format!("SELECT rowid FROM {rows} WHERE ({is_sound}) IS NOT TRUE LIMIT {MOST_FAULTS}");
        let mut faults = Vec::new();
        host.query(&sql, &[])?.for_each(host, &[], |_, rows| {
            let ids = rows.columns[0].iter().map(|id| id.to_integer());
            faults.extend(ids.map(|id| format!("In RTree {database}.{name}: row {id} is no box")));
            Ok(())
        })?;
        Ok(faults)
    }
}
