//! From `CREATE INDEX` to an [`Index`].

use pleach_sql::ast::{self, Direction, Expr, Quote};
use pleach_value::Collation;
use pleach_value::key::KeyOrder;

use crate::{
    Error, Index, IndexMethod, IndexOrigin, IndexPart, Indexed, Position, ResolveCollation, Result,
    Table, TreeRef,
};

pub fn define_index(
    create: &ast::CreateIndex,
    table: &Table,
    tree: TreeRef,
    collation: ResolveCollation<'_>,
) -> Result<Index> {
    Ok(Index {
        name: create.name.name.text.clone(),
        tree,
        method: create
            .method
            .as_ref()
            .map_or(Ok(IndexMethod::default()), |it| method_for(create, it))?,
        parts: create
            .columns
            .iter()
            .map(|it| define_part(table, it, collation))
            .collect::<Result<_>>()?,
        include: create.include.iter().map(|it| find_column(table, it)).collect::<Result<_>>()?,
        filter: create.filter.clone(),
        unique: create.unique,
        on_conflict: None,
        origin: IndexOrigin::CreateIndex,
    })
}

/// The method called `name`, if it can make the index that `create` describes.
fn method_for(create: &ast::CreateIndex, name: &ast::Name) -> Result<IndexMethod> {
    let Some(method) = IndexMethod::all().find(|it| name.is(it.capabilities().name)) else {
        let known = IndexMethod::all().map(|it| it.capabilities().name);
        return Err(Error::no_such("index method", name, known).at(name.span));
    };
    let (columns, able) = (&create.columns, method.capabilities());
    let (axes, spare) = (columns.len() / able.parts_per_axis, columns.len() % able.parts_per_axis);
    let fault = match able.most_axes {
        Some((most, rule)) if axes > most || spare > 0 => rule,
        _ if !able.answers_ranges
            && columns.iter().any(|it| it.direction == Direction::Descending) =>
        {
            "has no order, so its columns cannot be DESC"
        }
        _ if !able.can_be_unique && create.unique => "cannot be UNIQUE",
        _ if !able.takes_collation && columns.iter().any(|it| it.collation.is_some()) => {
            "does not order text, so its columns take no COLLATE"
        }
        _ => return Ok(method),
    };
    Err(Error::invalid(format!("an index USING {} {fault}", able.name)).at(name.span))
}

pub(super) fn define_part(
    table: &Table,
    column: &ast::IndexedColumn,
    collation: ResolveCollation<'_>,
) -> Result<IndexPart> {
    let (value, inherited) = match &column.expr {
        Expr::Column(it) if it.table.is_none() && !is_literal(table, &it.column) => {
            let position = find_column(table, &it.column)?;
            (Indexed::Column(position), table[position].collation)
        }
        expr => (Indexed::Expr(expr.clone()), Collation::Binary),
    };
    let collation = column.collation.as_ref().map_or(Ok(inherited), collation)?;
    let descending = column.direction == Direction::Descending;
    Ok(IndexPart { value, order: KeyOrder { collation, descending } })
}

/// Whether a name is a string or a boolean literal, because no column has that name.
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
