//! A stored table as a source: its columns, its virtual columns and its indexes.

use std::sync::Arc;

use pleach_catalog::{Index, Indexed, KeyForm, Position, Table, TableKey};
use pleach_sql::ast;
use pleach_value::Affinity;
use pleach_value::key::KeyOrder;

use super::scope::{FromSource, SourceColumn};
use super::{Binder, Caller, Typed};
use crate::logical::{
    AccessPath, ColumnId, Expr, KeyEncoding, KeyPart, Op, Relation, RelationOp, TableUse,
};
use crate::rewrite::{LARGEST_INLINED, normalize};
use crate::{Error, Result};

impl<'a> Binder<'a> {
    pub(super) fn table(
        &mut self,
        table: &'a Arc<Table>,
        alias: &ast::Name,
        hint: Option<&ast::IndexHint>,
    ) -> Result<(Relation, FromSource<'a>)> {
        let key_affinity = if table.has_rowid() { Affinity::Integer } else { Affinity::Blob };
        let key = self.definitions.add_stored(key_affinity);
        let columns = table.positions().map(|position| match &table[position] {
            _ if Some(position) == table.rowid_alias() => key,
            column => self.definitions.add_stored(column.affinity),
        });
        let mut scan = TableUse {
            table: Arc::clone(table),
            alias: alias.text.clone(),
            columns: columns.collect(),
            key,
            paths: Vec::with_capacity(table.indexes.len() + 1),
            measured: Vec::new(),
            forced: matches!(hint, Some(ast::IndexHint::IndexedBy(_))),
            is_unindexed: matches!(hint, Some(ast::IndexHint::NotIndexed)),
        };
        let indexes = hinted_indexes(table, hint)?;
        let may_be_unneeded = std::mem::replace(&mut self.may_be_unneeded, true);
        let definitions = |binder: &mut Self| {
            if has_expressions(table) {
                binder.scope().sources.push(source(table, &scan, table.indexed_name()));
            }
            let caller = Caller::stored_in(table.tree.database).on_demand();
            let virtual_columns =
                binder.on_behalf_of(caller, |it| it.virtual_columns(table, &scan.columns))?;
            scan.paths.push(primary_path(&scan));
            for index in indexes {
                // An index's expressions are only matched with the query's and never evaluated, so
                // their functions need not be trusted.
                let path = |it: &mut Self| it.index_path(&scan, index, &virtual_columns);
                let path = binder.on_behalf_of(Caller::Application, path)?;
                scan.paths.push(path);
            }
            Ok(virtual_columns)
        };
        let virtual_columns = self.leniently(|binder| binder.in_isolation(definitions));
        self.may_be_unneeded = may_be_unneeded;
        let (source, scan) = (source(table, &scan, &alias.text), Arc::new(scan));
        self.definitions.tables.push(Arc::clone(&scan));
        let mut relation = Relation::leaf(RelationOp::Table(scan));
        for column in virtual_columns.map_err(Error::without_offset)? {
            relation = relation.compute(vec![column]);
        }
        Ok((relation, source))
    }

    /// The definitions of the virtual columns, each after those that it reads.
    fn virtual_columns(
        &mut self,
        table: &'a Table,
        ids: &[ColumnId],
    ) -> Result<Vec<(ColumnId, Expr)>> {
        let mut waiting = Vec::new();
        for (column, &id) in table.columns.iter().zip(ids) {
            if let (Some(definition), None) = (&column.generated, column.field) {
                waiting.push((
                    id,
                    self.expr(definition)?.expr.under(Op::Coerce(column.affinity)),
                    column,
                ));
            }
        }
        let mut ordered = Vec::new();
        while let Some((_, _, first)) = waiting.first() {
            let unknown = waiting.iter().map(|(id, ..)| *id).collect();
            let Some(ready) = waiting.iter().position(|(_, value, _)| !value.reads_any(&unknown))
            else {
                return Err(Error::invalid(format!("generated column loop on \"{}\"", first.name)));
            };
            let (id, value, _) = waiting.remove(ready);
            ordered.push((id, value));
        }
        Ok(ordered)
    }

    fn index_path(
        &mut self,
        scan: &TableUse,
        index: &'a Arc<Index>,
        virtual_columns: &[(ColumnId, Expr)],
    ) -> Result<AccessPath> {
        let (mut parts, capabilities) = (Vec::new(), index.method.capabilities());
        for part in &index.parts {
            let (value, affinity) = match &part.value {
                Indexed::Column(position) => {
                    (scan.columns[position.0].into(), scan.table[*position].affinity)
                }
                Indexed::Expr(expr) => {
                    let value = self.expr(expr)?.expr;
                    // A part that is an expression is stored without an affinity, even if it is only `+a`.
                    let known = value
                        .as_column()
                        .map_or(self.definitions.stored_as(&value), |_| Affinity::Blob);
                    (value, known)
                }
            };
            let value = inline(value, virtual_columns).unwrap_or(Expr::NULL);
            let encoding = match capabilities.key_form {
                KeyForm::Coordinates => KeyEncoding::Coordinate,
                KeyForm::Values | KeyForm::Digest => KeyEncoding::Value(part.order),
            };
            parts.push(KeyPart { value, affinity, encoding });
        }
        if capabilities.key_form == KeyForm::Digest {
            parts = vec![digest_of(index, parts)];
        }
        let declared = parts.len();
        parts.extend(scan.paths[TableUse::PRIMARY].parts.iter().cloned().map(|part| {
            match part.encoding {
                KeyEncoding::Rowid => KeyPart { encoding: KeyEncoding::RowidSuffix, ..part },
                _ => part,
            }
        }));
        let filter = self.conditions(index.filter.as_ref())?;
        let filter = filter.into_iter().map(|it| inline(it, virtual_columns).unwrap_or(Expr::NULL));
        Ok(AccessPath {
            index: Some(Arc::clone(index)),
            tree: index.tree,
            parts,
            declared,
            unique: index.unique && !capabilities.has_collisions(),
            filter: normalize(filter.collect()),
            record_fields: Vec::new(),
        })
    }
}

/// The one part that a hash index has for its `columns`.
fn digest_of(index: &Index, columns: Vec<KeyPart>) -> KeyPart {
    let kinds = columns.iter().zip(&index.parts).map(|(it, part)| (it.affinity, part.order));
    let value =
        Expr::new(Op::Digest(kinds.collect()), columns.into_iter().map(|it| it.value).collect());
    KeyPart {
        value,
        affinity: Affinity::Integer,
        encoding: KeyEncoding::Value(KeyOrder::ASCENDING),
    }
}

/// `expr` in terms of stored columns, as a query's own expressions will be, unless that is too large.
fn inline(mut expr: Expr, virtual_columns: &[(ColumnId, Expr)]) -> Option<Expr> {
    for (id, value) in virtual_columns.iter().rev() {
        let mut changed = false;
        expr.replace(&mut |part| {
            changed |= part.as_column() == Some(*id);
            (part.as_column() == Some(*id)).then(|| value.clone())
        });
        if changed && expr.size() > LARGEST_INLINED {
            return None;
        }
    }
    Some(expr)
}

fn hinted_indexes<'t>(table: &'t Table, hint: Option<&ast::IndexHint>) -> Result<&'t [Arc<Index>]> {
    match hint {
        None => Ok(&table.indexes),
        Some(ast::IndexHint::NotIndexed) => Ok(&[]),
        Some(ast::IndexHint::IndexedBy(name)) => {
            match table.indexes.iter().find(|it| name.is(&it.name)) {
                Some(index) => Ok(std::slice::from_ref(index)),
                None => Err(Error::no_such(
                    "index",
                    name,
                    table.indexes.iter().map(|it| it.name.as_str()),
                )
                .at(name.span)),
            }
        }
    }
}

fn primary_path(scan: &TableUse) -> AccessPath {
    let parts: Vec<KeyPart> = match &scan.table.key {
        TableKey::Rowid { .. } => {
            vec![KeyPart {
                value: scan.key.into(),
                affinity: Affinity::Integer,
                encoding: KeyEncoding::Rowid,
            }]
        }
        TableKey::Columns(key) => {
            let part = |&(position, order): &(Position, _)| KeyPart {
                value: scan.columns[position.0].into(),
                affinity: scan.table[position].affinity,
                encoding: KeyEncoding::Value(order),
            };
            key.iter().map(part).collect()
        }
    };
    AccessPath {
        index: None,
        tree: scan.table.tree,
        declared: parts.len(),
        parts,
        unique: true,
        filter: Vec::new(),
        record_fields: scan
            .table
            .key_parts()
            .iter()
            .filter_map(|it| scan.table[it.0].field)
            .collect(),
    }
}

/// Whether binding a use of the table binds expressions over its columns.
fn has_expressions(table: &Table) -> bool {
    let is_plain = |index: &Arc<Index>| {
        index.filter.is_none() && index.parts.iter().all(|part| part.column().is_some())
    };
    !table.indexes.iter().all(is_plain) || table.columns.iter().any(|it| it.generated.is_some())
}

fn source<'a>(table: &'a Arc<Table>, scan: &TableUse, name: &str) -> FromSource<'a> {
    let typed = |value, position| Typed { origin: Some((Arc::clone(table), position)), ..value };
    let mut source = FromSource::new(Some(name.to_owned()));
    source.columns.reserve(scan.columns.len());
    for (position, &id) in table.positions().zip(&scan.columns) {
        let column = &table[position];
        let value = if id == scan.key {
            Typed::rowid(id)
        } else {
            Typed::column(id, Some(column.affinity), column.collation)
        };
        source.columns.push(SourceColumn::new(&column.name, typed(value, Some(position))));
    }
    if table.has_rowid() {
        source.set_rowid(typed(Typed::rowid(scan.key), table.rowid_alias()), table.rowid_alias());
    }
    FromSource { database: Some(table.tree.database), key: Some(scan.key), ..source }
}
