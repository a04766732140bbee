//! From `CREATE TABLE` to a [`Table`], with every check that needs no function and no other table.

mod column;
mod index;
mod key;
mod virtual_table;

use std::collections::HashSet;

use pleach_sql::ast::{self, ColumnConstraintKind, TableConstraintKind};

pub use column::constant_value;
pub use index::define_index;
pub use key::automatic_index_name;
pub use virtual_table::VirtualColumns;

use crate::{
    CATALOG_TREE, Check, DatabaseId, Error, ForeignKey, Position, ResolveCollation, Result, Table,
    TableKey, TreeRef,
};
use column::{define_column, plain_column};

/// The placeholder for the tree of a table or automatic index, until its entry has been loaded.
pub(crate) const UNPLACED: u32 = u32::MAX;

/// The table that a definition describes. It and its automatic indexes have no trees yet.
pub fn define_table(
    name: &str,
    database: DatabaseId,
    definition: &ast::TableDefinition,
    collation: ResolveCollation<'_>,
) -> Result<Table> {
    let tree = TreeRef { database, id: UNPLACED };
    let mut table = Table { strict: definition.strict, ..empty_table(name, tree) };
    add_columns(&mut table, &definition.columns, collation)?;
    key::add_keys(&mut table, definition, collation)?;
    for (position, column) in table.positions().zip(&definition.columns) {
        add_column_constraints(&mut table, position, column)?;
    }
    for constraint in &definition.constraints {
        add_table_constraint(&mut table, constraint)?;
    }
    Ok(table)
}

pub(crate) fn catalog_table(database: DatabaseId, name: &str) -> Table {
    const COLUMNS: [(&str, &str); 5] = [
        ("type", "TEXT"),
        ("name", "TEXT"),
        ("tbl_name", "TEXT"),
        ("rootpage", "INT"),
        ("sql", "TEXT"),
    ];
    let mut table = empty_table(name, TreeRef { database, id: CATALOG_TREE });
    for (field, (name, declared_type)) in COLUMNS.into_iter().enumerate() {
        table.columns.push(plain_column(name, Some(declared_type), field));
    }
    table
}

fn empty_table(name: &str, tree: TreeRef) -> Table {
    Table {
        name: name.to_owned(),
        tree,
        columns: Vec::new(),
        key: TableKey::Rowid { alias: None },
        indexes: Vec::new(),
        checks: Vec::new(),
        foreign_keys: Vec::new(),
        on_key_conflict: None,
        key_ordinal: None,
        autoincrement: false,
        strict: false,
    }
}

fn add_columns(
    table: &mut Table,
    definitions: &[ast::ColumnDefinition],
    collation: ResolveCollation<'_>,
) -> Result<()> {
    let mut names = HashSet::new();
    let mut fields = 0;
    for definition in definitions {
        let name = &definition.name;
        if !names.insert(name) {
            return Err(Error::invalid(format!("duplicate column name: {name}")).at(name.span));
        }
        let column = define_column(table, definition, fields, collation)?;
        fields += usize::from(column.field.is_some());
        table.columns.push(column);
    }
    if table.columns.iter().all(|column| column.generated.is_some()) {
        return Err(Error::invalid("must have at least one non-generated column"));
    }
    Ok(())
}

fn add_column_constraints(
    table: &mut Table,
    position: Position,
    column: &ast::ColumnDefinition,
) -> Result<()> {
    // In SQLite a name holds for all the column's later constraints, up to the next name.
    let mut name = None;
    for constraint in &column.constraints {
        name = constraint.name.as_ref().or(name);
        match &constraint.kind {
            ColumnConstraintKind::Check(check) => table.checks.push(define_check(name, check)),
            ColumnConstraintKind::References(references) if references.columns.len() > 1 => {
                let message = format!(
                    "foreign key on {} should reference only one column of table {}",
                    column.name, references.table
                );
                return Err(Error::invalid(message).at(constraint.span));
            }
            ColumnConstraintKind::References(references) => {
                let key = ForeignKey { columns: vec![position], references: references.clone() };
                table.foreign_keys.push(key);
            }
            _ => {}
        }
    }
    Ok(())
}

fn add_table_constraint(table: &mut Table, constraint: &ast::TableConstraint) -> Result<()> {
    match &constraint.kind {
        TableConstraintKind::Check(check) => {
            table.checks.push(define_check(constraint.name.as_ref(), check));
        }
        TableConstraintKind::ForeignKey { columns, references } => {
            if ![0, columns.len()].contains(&references.columns.len()) {
                let message = "number of columns in foreign key does not match the number of \
                               columns in the referenced table";
                return Err(Error::invalid(message).at(constraint.span));
            }
            let find = |name: &ast::Name| {
                table.position(&name.text).ok_or_else(|| {
                    let message = format!("unknown column \"{name}\" in foreign key definition");
                    Error::invalid(message).at(name.span)
                })
            };
            let columns = columns.iter().map(find).collect::<Result<_>>()?;
            table.foreign_keys.push(ForeignKey { columns, references: references.clone() });
        }
        TableConstraintKind::PrimaryKey { .. } | TableConstraintKind::Unique { .. } => {}
    }
    Ok(())
}

fn define_check(name: Option<&ast::Name>, check: &ast::SourcedExpr) -> Check {
    let label = name.map_or(check.text.trim(), ast::Name::as_str);
    Check { label: label.to_owned(), condition: check.expr.clone() }
}
