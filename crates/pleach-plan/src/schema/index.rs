//! From `CREATE INDEX` to an [`Index`].

use pleach_sql::ast::{self, Direction, Expr, Quote};
use pleach_value::Collation;
use pleach_value::key::KeyOrder;

use super::column::collation_named;
use super::{Index, IndexOrigin, IndexPart, Indexed, Position, Table, TreeRef};
use crate::{Error, Result};

pub fn define_index(create: &ast::CreateIndex, table: &Table, tree: TreeRef) -> Result<Index> {
    if let Some(method) = create.method.as_ref().filter(|method| !method.is("btree")) {
        return Err(Error::unsupported(format!("the index method {method}")).at(method.span));
    }
    Ok(Index {
        name: create.name.name.text.clone(),
        tree,
        parts: create.columns.iter().map(|it| define_part(table, it)).collect::<Result<_>>()?,
        include: create.include.iter().map(|it| find_column(table, it)).collect::<Result<_>>()?,
        filter: create.filter.clone(),
        unique: create.unique,
        on_conflict: None,
        origin: IndexOrigin::CreateIndex,
    })
}

pub(super) fn define_part(table: &Table, column: &ast::IndexedColumn) -> Result<IndexPart> {
    let (value, inherited) = match &column.expr {
        Expr::Column(it) if it.table.is_none() && !is_literal(table, &it.column) => {
            let position = find_column(table, &it.column)?;
            (Indexed::Column(position), table[position].collation)
        }
        expr => (Indexed::Expr(expr.clone()), Collation::Binary),
    };
    let collation = column.collation.as_ref().map_or(Ok(inherited), collation_named)?;
    let descending = column.direction == Direction::Descending;
    Ok(IndexPart { value, order: KeyOrder { collation, descending } })
}

/// Whether a name is a string or a truth value, for want of a column so called.
fn is_literal(table: &Table, name: &ast::Name) -> bool {
    (name.quote == Quote::Double || name.as_boolean().is_some())
        && table.position(&name.text).is_none()
}

fn find_column(table: &Table, name: &ast::Name) -> Result<Position> {
    table.position(&name.text).ok_or_else(|| {
        let known = table.columns.iter().map(|column| column.name.as_str());
        Error::no_such("column", name, known).at(name.span)
    })
}
