//! `PRIMARY KEY` and `UNIQUE` constraints: which is the table's own key, and which get an index.

use std::sync::Arc;

use pleach_sql::ast::{self, ColumnConstraintKind, ConflictAction, Direction, TableConstraintKind};
use pleach_value::key::KeyOrder;

use super::index::define_part;
use crate::{
    Error, Index, IndexMethod, IndexOrigin, IndexPart, Indexed, Position, ResolveCollation, Result,
    Table, TableKey,
};

/// A key constraint, of a column or of the table.
struct KeyConstraint {
    parts: Vec<(Position, KeyOrder)>,
    origin: IndexOrigin,
    on_conflict: Option<ConflictAction>,
    autoincrement: bool,
    /// SQLite never takes a column's own `PRIMARY KEY DESC` for the rowid, and files rely on that.
    may_be_rowid: bool,
    span: ast::Span,
}

/// The name of the index for a table's key constraint, counted from 0.
pub fn automatic_index_name(table: &str, ordinal: usize) -> String {
    format!("sqlite_autoindex_{table}_{}", ordinal + 1)
}

pub(super) fn add_keys(
    table: &mut Table,
    definition: &ast::TableDefinition,
    collation: ResolveCollation<'_>,
) -> Result<()> {
    let mut keys = declared_keys(table, definition, collation)?;
    check_primary_key(table, &keys, definition.without_rowid)?;
    if let Some(place) = keys.iter().position(|key| key.is_integer_key(table)) {
        let key = keys.remove(place);
        if definition.without_rowid {
            // SQLite numbers it last, as it learns only at the end that there is no rowid.
            keys.push(key);
        } else {
            table.key = TableKey::Rowid { alias: Some(key.parts[0].0) };
            table.on_key_conflict = key.on_conflict;
            table.autoincrement = key.autoincrement;
        }
    }
    for (ordinal, key) in merge_duplicates(keys)?.into_iter().enumerate() {
        if key.is_primary() && (definition.without_rowid || table.strict) {
            for (position, _) in &key.parts {
                table.columns[position.0].not_null.get_or_insert(ConflictAction::Abort);
            }
        }
        if key.is_primary() && definition.without_rowid {
            table.on_key_conflict = key.on_conflict;
            table.key_ordinal = Some(ordinal);
            table.key = TableKey::Columns(distinct_parts(key.parts));
        } else {
            table.indexes.push(Arc::new(key.into_index(table, ordinal)));
        }
    }
    Ok(())
}

fn declared_keys(
    table: &Table,
    definition: &ast::TableDefinition,
    collation: ResolveCollation<'_>,
) -> Result<Vec<KeyConstraint>> {
    let mut keys = Vec::new();
    for (position, column) in table.positions().zip(&definition.columns) {
        keys.extend(
            column
                .constraints
                .iter()
                .filter_map(|it| KeyConstraint::of_column(table, position, it)),
        );
    }
    for constraint in &definition.constraints {
        keys.extend(KeyConstraint::of_table(table, constraint, collation)?);
    }
    Ok(keys)
}

fn check_primary_key(table: &Table, keys: &[KeyConstraint], without_rowid: bool) -> Result<()> {
    let name = &table.name;
    let mut primary = keys.iter().filter(|key| key.is_primary());
    let (message, key) = match (primary.next(), primary.next()) {
        (None, _) if without_rowid => {
            return Err(Error::invalid(format!("PRIMARY KEY missing on table {name}")));
        }
        (_, Some(second)) => (&*format!("table \"{name}\" has more than one primary key"), second),
        (Some(key), _) if key.parts.iter().any(|(it, _)| table[*it].generated.is_some()) => {
            ("generated columns cannot be part of the PRIMARY KEY", key)
        }
        (Some(key), _) if key.autoincrement && !key.is_integer_key(table) => {
            ("AUTOINCREMENT is only allowed on an INTEGER PRIMARY KEY", key)
        }
        (Some(key), _) if key.autoincrement && without_rowid => {
            ("AUTOINCREMENT not allowed on WITHOUT ROWID tables", key)
        }
        _ => return Ok(()),
    };
    Err(Error::invalid(message).at(key.span))
}

/// Constraints on the same columns under the same collations share one index.
fn merge_duplicates(keys: Vec<KeyConstraint>) -> Result<Vec<KeyConstraint>> {
    let mut merged: Vec<KeyConstraint> = Vec::new();
    for key in keys {
        let Some(earlier) = merged.iter_mut().find(|it| it.columns().eq(key.columns())) else {
            merged.push(key);
            continue;
        };
        if earlier.on_conflict.zip(key.on_conflict).is_some_and(|(first, second)| first != second) {
            return Err(Error::invalid("conflicting ON CONFLICT clauses specified").at(key.span));
        }
        earlier.on_conflict = earlier.on_conflict.or(key.on_conflict);
        if key.is_primary() {
            earlier.origin = IndexOrigin::PrimaryKey;
        }
    }
    Ok(merged)
}

fn distinct_parts(parts: Vec<(Position, KeyOrder)>) -> Vec<(Position, KeyOrder)> {
    let mut distinct: Vec<(Position, KeyOrder)> = Vec::new();
    for (position, order) in parts {
        if !distinct.iter().any(|seen| (seen.0, seen.1.collation) == (position, order.collation)) {
            distinct.push((position, order));
        }
    }
    distinct
}

impl KeyConstraint {
    fn of_column(
        table: &Table,
        position: Position,
        it: &ast::ColumnConstraint,
    ) -> Option<KeyConstraint> {
        let (origin, direction, on_conflict, autoincrement) = match it.kind {
            ColumnConstraintKind::PrimaryKey { direction, on_conflict, autoincrement } => {
                (IndexOrigin::PrimaryKey, direction, on_conflict, autoincrement)
            }
            ColumnConstraintKind::Unique { on_conflict } => {
                (IndexOrigin::UniqueConstraint, Direction::Ascending, on_conflict, false)
            }
            _ => return None,
        };
        let descending = direction == Direction::Descending;
        let parts = vec![(position, KeyOrder { collation: table[position].collation, descending })];
        let may_be_rowid = !descending;
        Some(KeyConstraint {
            parts,
            origin,
            on_conflict,
            autoincrement,
            may_be_rowid,
            span: it.span,
        })
    }

    fn of_table(
        table: &Table,
        constraint: &ast::TableConstraint,
        collation: ResolveCollation<'_>,
    ) -> Result<Option<KeyConstraint>> {
        let (origin, columns, on_conflict, autoincrement) = match &constraint.kind {
            TableConstraintKind::PrimaryKey { columns, on_conflict, autoincrement } => {
                (IndexOrigin::PrimaryKey, columns, *on_conflict, *autoincrement)
            }
            TableConstraintKind::Unique { columns, on_conflict } => {
                (IndexOrigin::UniqueConstraint, columns, *on_conflict, false)
            }
            _ => return Ok(None),
        };
        let span = constraint.span;
        let plain_part = |column| {
            let part = define_part(table, column, collation)?;
            let message = "expressions prohibited in PRIMARY KEY and UNIQUE constraints";
            Ok((part.column().ok_or_else(|| Error::invalid(message).at(span))?, part.order))
        };
        let parts = columns.iter().map(plain_part).collect::<Result<_>>()?;
        Ok(Some(KeyConstraint {
            parts,
            origin,
            on_conflict,
            autoincrement,
            may_be_rowid: true,
            span,
        }))
    }

    fn is_primary(&self) -> bool {
        self.origin == IndexOrigin::PrimaryKey
    }

    fn is_integer_key(&self, table: &Table) -> bool {
        let [(position, _)] = self.parts[..] else { return false };
        let is_integer = table[position].declared_type.as_deref() == Some("INTEGER");
        self.is_primary() && self.may_be_rowid && is_integer
    }

    fn columns(&self) -> impl Iterator<Item = (Position, pleach_value::Collation)> {
        self.parts.iter().map(|(position, order)| (*position, order.collation))
    }

    fn into_index(self, table: &Table, ordinal: usize) -> Index {
        let part = |(position, order)| IndexPart { value: Indexed::Column(position), order };
        Index {
            name: automatic_index_name(&table.name, ordinal),
            tree: table.tree,
            method: IndexMethod::BTree,
            parts: self.parts.into_iter().map(part).collect(),
            include: Vec::new(),
            filter: None,
            unique: true,
            on_conflict: self.on_conflict,
            origin: self.origin,
        }
    }
}
