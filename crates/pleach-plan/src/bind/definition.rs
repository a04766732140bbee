//! What the expressions that are stored with a table may contain.
//!
//! These checks are made when an object is created, and not when it is loaded: by then the
//! application may not have registered its functions yet.

use pleach_catalog::{Index, Indexed, Position, Table};
use pleach_sql::ast::{Expr, InSet, walk};

use super::{BindRules, Caller, Namespace, Request, RowShape};
use crate::{Error, Result};

#[derive(Clone, Copy, PartialEq, Eq)]
enum ExprSite {
    Check,
    Generated,
    IndexPart,
    IndexFilter,
}

/// Checks a table's `CHECK` constraints and generated columns.
pub fn check_table_expressions(namespace: &dyn Namespace, table: &Table) -> Result<()> {
    let checks = table.checks.iter().map(|check| &check.condition);
    check_all(namespace, table, ExprSite::Check, checks)?;
    let generated = table.columns.iter().filter_map(|column| column.generated.as_ref());
    check_all(namespace, table, ExprSite::Generated, generated)?;
    refuse_generated_loop(table)
}

pub fn check_index_expressions(
    namespace: &dyn Namespace,
    table: &Table,
    index: &Index,
) -> Result<()> {
    let parts = index.parts.iter().filter_map(|part| match &part.value {
        Indexed::Expr(expr) => Some(expr),
        Indexed::Column(_) => None,
    });
    check_all(namespace, table, ExprSite::IndexPart, parts)?;
    check_all(namespace, table, ExprSite::IndexFilter, index.filter.iter())
}

fn check_all<'e>(
    namespace: &dyn Namespace,
    table: &Table,
    place: ExprSite,
    exprs: impl Iterator<Item = &'e Expr>,
) -> Result<()> {
    let exprs: Vec<_> = exprs.map(|expr| (expr, 1)).collect();
    if exprs.is_empty() {
        return Ok(());
    }
    for (expr, _) in &exprs {
        place.refuse(expr, "subqueries", walk::is_subquery)?;
        place.refuse(expr, "subqueries", is_list_of_rows)?;
        place.refuse(expr, "parameters", |it| matches!(it, Expr::Parameter(_)))?;
        if !place.reads_like_a_query() {
            let is_qualified = |it: &Expr| matches!(it, Expr::Column(it) if it.table.is_some());
            place.refuse(expr, "the \".\" operator", is_qualified)?;
        }
    }
    let mut row = RowShape::of_table(table.indexed_name(), table);
    row.has_rowid &= place.reads_like_a_query();
    let quoted_strings = namespace.rules().quoted_strings_in_definitions;
    let rules = &BindRules { quoted_strings, ..*namespace.rules() };
    let caller = Caller::stored_in(table.tree.database);
    let bound = Request { caller, rules, ..Request::for_statement(namespace) }
        .expressions(&[row], &exprs)?;
    if place != ExprSite::Check && !bound.body.values.iter().all(|it| it.is_deterministic()) {
        return Err(place.prohibits("non-deterministic functions"));
    }
    Ok(())
}

/// `(a, b) IN ((1, 2), (3, 4))`, whose list is a `VALUES` query.
fn is_list_of_rows(expr: &Expr) -> bool {
    matches!(expr, Expr::In { operand, set: InSet::List(items), .. }
        if matches!(**operand, Expr::Row(_)) && !items.is_empty())
}

/// Refuses a virtual column that is defined by itself, since no row of its table could be read.
fn refuse_generated_loop(table: &Table) -> Result<()> {
    let is_virtual = |position: &Position| table[*position].field.is_none();
    let mut waiting: Vec<(Position, Vec<Position>)> =
        table.positions().filter(is_virtual).map(|it| (it, columns_read(table, it))).collect();
    let mut known: Vec<bool> = table.positions().map(|it| !is_virtual(&it)).collect();
    while let Some(&(last, _)) = waiting.last() {
        let before = waiting.len();
        waiting.retain(|(position, inputs)| {
            known[position.0] = inputs.iter().all(|input| known[input.0]);
            !known[position.0]
        });
        if waiting.len() == before {
            let name = &table[last].name;
            return Err(Error::invalid(format!("generated column loop on \"{name}\"")));
        }
    }
    Ok(())
}

fn columns_read(table: &Table, generated: Position) -> Vec<Position> {
    let mut read = Vec::new();
    if let Some(definition) = &table[generated].generated {
        walk::any(definition, &mut |expr| {
            if let Expr::Column(reference) = expr {
                read.extend(table.position(&reference.column.text));
            }
            false
        });
    }
    read
}

impl ExprSite {
    /// Whether `rowid` and `table.column` may be written here.
    fn reads_like_a_query(self) -> bool {
        matches!(self, ExprSite::Check | ExprSite::IndexFilter)
    }

    fn refuse(self, expr: &Expr, what: &str, mut test: impl FnMut(&Expr) -> bool) -> Result<()> {
        if walk::any(expr, &mut test) { Err(self.prohibits(what)) } else { Ok(()) }
    }

    fn prohibits(self, what: &str) -> Error {
        let place = match self {
            ExprSite::Check => "CHECK constraints",
            ExprSite::Generated => "generated columns",
            ExprSite::IndexPart => "index expressions",
            ExprSite::IndexFilter => "partial index WHERE clauses",
        };
        Error::invalid(format!("{what} prohibited in {place}"))
    }
}
