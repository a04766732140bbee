//! A full-text table as a virtual table.
//!
//! `plan` chooses how to scan it, and `cursor` scans it within the bounds of `rowids`. `change` inserts, updates and
//! deletes rows, and runs the table's commands. `function` computes `bm25`, `snippet` and the like, for the row
//! that a `handle` names.

mod change;
mod cursor;
mod function;
mod handle;
mod plan;
mod rowids;

use std::any::Any;
use std::sync::Arc;

use pleach_access::virtual_table::{
    ConnectedTable, Declaration, IndexChoice, IndexRequest, Module, ModuleHost, Overloading,
    Position, Risk, TableTraits, TransactionStep, VirtualChange, VirtualColumn, VirtualColumns,
    VirtualCursor, VirtualDefinition, VirtualFunction, VirtualTable, implementation,
};
use pleach_access::{Error, Result};

use crate::definition::{Content, Definition, Dialect};
use crate::error;
use crate::storage::{Shadow, Storage};
use function::{FunctionCall, FunctionKind};

pub struct FullTextModule(pub Dialect);

struct FullTextTable(Arc<Storage>);

/// What a table stores, if it is a full-text table.
pub fn storage_of(table: &ConnectedTable) -> Option<&Arc<Storage>> {
    (implementation(table) as &dyn Any).downcast_ref::<FullTextTable>().map(|it| &it.0)
}

impl FullTextModule {
    fn open(
        &self,
        host: &mut dyn ModuleHost,
        table: &VirtualDefinition,
    ) -> Result<(Arc<Storage>, Declaration)> {
        let definition = Definition::parse(self.0, host, table)?;
        let name = (table.database, &table.name[..]);
        let columns =
            VirtualColumns::declared(name, &definition.declaration(), host.schema().collations());
        let columns = columns.map_err(|error| {
            let problem = if definition.columns.is_empty() {
                "it has no columns".to_owned()
            } else {
                error.to_string()
            };
            Error::invalid(format!("vtable constructor failed: {}: {problem}", table.name))
        })?;
        let traits = TableTraits {
            is_writable: true,
            honours_conflicts: !definition.is_fts5() || definition.content == Content::Own,
            rowid_alias: (!definition.is_fts5()).then_some(Position(definition.columns.len() + 1)),
            risk: Risk::Innocuous,
            ..TableTraits::default()
        };
        let storage = Arc::new(Storage::new(definition));
        Ok((
            Arc::clone(&storage),
            Declaration { columns, traits, table: Box::new(FullTextTable(storage)) },
        ))
    }
}

impl Module for FullTextModule {
    fn create(&self, host: &mut dyn ModuleHost, table: &VirtualDefinition) -> Result<Declaration> {
        let (storage, declaration) = self.open(host, table)?;
        storage.create(host).map(|()| declaration)
    }

    fn connect(&self, host: &mut dyn ModuleHost, table: &VirtualDefinition) -> Result<Declaration> {
        self.open(host, table).map(|it| it.1)
    }

    fn is_shadow(&self, suffix: &str) -> bool {
        Shadow::is_suffix(suffix, self.0)
    }

    fn adopt(&self, host: &mut dyn ModuleHost, table: &VirtualDefinition) -> Result<()> {
        let adopted = self.open(host, table).and_then(|(storage, _)| storage.adopt(host));
        adopted.map_err(|error| {
            error::within(&format!("cannot rebuild the full-text table {}", table.name), error)
        })
    }
}

impl VirtualTable for FullTextTable {
    fn best_index(
        &self,
        host: &mut dyn ModuleHost,
        request: &IndexRequest,
    ) -> Result<Option<IndexChoice>> {
        Ok(Some(plan::choose(&self.0, host, request)))
    }

    fn cursor(
        &self,
        choice: &IndexChoice,
        columns: &[VirtualColumn],
    ) -> Result<Box<dyn VirtualCursor>> {
        let plan = Arc::clone(&choice.plan).downcast().map_err(|_| error::misuse())?;
        Ok(Box::new(cursor::FullTextCursor::new(&self.0, plan, columns)))
    }

    fn overloads(&self, name: &str, _: usize) -> Option<Overloading> {
        FunctionKind::named(name, self.0.definition.dialect).map(|_| Overloading::Function)
    }

    fn function(&self, name: &str, _: usize) -> Result<Box<dyn VirtualFunction>> {
        let kind =
            FunctionKind::named(name, self.0.definition.dialect).ok_or_else(error::misuse)?;
        Ok(Box::new(FunctionCall::new(&self.0, kind)))
    }

    fn change(&self, host: &mut dyn ModuleHost, change: &VirtualChange<'_>) -> Result<Option<i64>> {
        change::apply(&self.0, host, change)
    }

    fn transaction(&self, host: &mut dyn ModuleHost, step: TransactionStep) -> Result<()> {
        self.0.follow(host, step)
    }

    fn rename(&self, host: &mut dyn ModuleHost, to: &str) -> Result<()> {
        self.0.rename(host, to)
    }

    fn destroy(&self, host: &mut dyn ModuleHost) -> Result<()> {
        self.0.destroy(host)
    }

    fn check(&self, host: &mut dyn ModuleHost, is_quick: bool) -> Result<Vec<String>> {
        let Definition { dialect, name, database_name, content, .. } = &self.0.definition;
        // FTS5 leaves it to the application to keep external content and the index in step.
        let with_content = !is_quick && (*content == Content::Own || *dialect != Dialect::Fts5);
        let dialect = format!("{dialect:?}").to_uppercase();
        let index = format!("inverted index for {dialect} table {database_name}.{name}");
        match self.0.check(host, with_content) {
            Err(error) if error::is_damage(&error) => Ok(vec![format!("malformed {index}")]),
            Err(error) if error::is_invalid(&error) => {
                Ok(vec![format!("unable to validate the {index}: {error}")])
            }
            checked => checked.map(|()| Vec::new()),
        }
    }
}
