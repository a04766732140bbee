//! Scans of an `rtree` table. Each is a query of the stored rows, with the comparisons that it was offered.

use std::sync::Arc;

use pleach_tree::MAX_DIMENSIONS;
use pleach_value::ValueRef;
use smallvec::SmallVec;

use super::layout::Layout;
use crate::batch::Batch;
use crate::virtual_table::{
    CompareOp, ConstraintOp, IndexChoice, IndexRequest, InnerQuery, ModuleHost, ScanArgument,
    SnapshotReader, UsedConstraint, VirtualColumn, VirtualCursor,
};
use crate::{Error, Result};

/// The share of the rows that one comparison is taken to keep. A window is mostly small.
const KEPT_SHARE: f64 = 0.12;
/// In nanoseconds.
const LOOKUP_COST: f64 = 400.0;
const SEARCH_COST: f64 = 1500.0;
const FOUND_ROW_COST: f64 = 30.0;
const SCANNED_ROW_COST: f64 = 20.0;

/// What follows the name of the table in a scan's query. Its operands are `given.v0`, `given.v1` and so on.
struct Clauses(String);

pub(super) struct BoxCursor {
    sql: String,
    variables: Vec<String>,
    query: Option<Box<dyn InnerQuery>>,
    /// Rows that the query has given beyond those that were asked for, and how many of them have gone.
    surplus: Batch,
    taken: usize,
}

pub(super) fn choose(
    layout: &Layout,
    host: &mut dyn ModuleHost,
    request: &IndexRequest,
) -> Result<IndexChoice> {
    let is_id = |column: VirtualColumn| column.is_none_or(|position| position.0 == 0);
    let (mut used, mut conditions) = (Vec::new(), Vec::new());
    let (mut is_lookup, mut is_window) = (false, false);
    for (place, constraint) in request.constraints.iter().enumerate() {
        let (column, Some(symbol)) = (constraint.column, symbol_of(constraint.op)) else {
            continue;
        };
        if is_id(column) || layout.is_coordinate(column) {
            is_lookup |= is_id(column) && symbol == "=";
            is_window |= column.is_some_and(|it| (1..=2 * MAX_DIMENSIONS).contains(&it.0));
            conditions.push(format!("{} {symbol} given.v{}", layout.stored(column), used.len()));
            used.push(UsedConstraint::exact(place));
        }
    }
    let schema = Arc::clone(host.schema());
    let stored = schema.table(Some(layout.database), &format!("{}_rowid", layout.name));
    let all =
        stored.map(|table| host.tree(table.tree)).transpose()?.map_or(0, |tree| tree.len()) as f64;
    let rows = if is_lookup { 1.0 } else { (all * KEPT_SHARE.powi(used.len() as i32)).max(1.0) };
    let is_search = is_window && !is_lookup && stored.is_some_and(|it| !it.indexes.is_empty());
    let (label, cost) = match (is_lookup, is_search) {
        (true, _) => ("id", LOOKUP_COST),
        (_, true) => ("window", SEARCH_COST + rows * FOUND_ROW_COST),
        _ => ("all rows", LOOKUP_COST + all * SCANNED_ROW_COST),
    };
    let mut clauses = match is_search {
        true => format!("INDEXED BY {}", layout.shadow("node")),
        false => "NOT INDEXED".to_owned(),
    };
    if !conditions.is_empty() {
        clauses += &format!(" WHERE {}", conditions.join(" AND "));
    }
    let order = request
        .order
        .first()
        .filter(|key| !is_search && is_id(key.column) && key.function.is_none());
    if let Some(key) = order {
        clauses += if key.descending { " ORDER BY rowid DESC" } else { " ORDER BY rowid" };
    }
    let (plan, sorted) = (Arc::new(Clauses(clauses)), order.iter().count());
    Ok(IndexChoice { plan, label: label.to_owned(), used, sorted, rows, cost, startup: 0.0 })
}

fn symbol_of(op: ConstraintOp) -> Option<&'static str> {
    Some(match op {
        ConstraintOp::Compare(CompareOp::Eq) => "=",
        ConstraintOp::Compare(CompareOp::Lt) => "<",
        ConstraintOp::Compare(CompareOp::LtEq) => "<=",
        ConstraintOp::Compare(CompareOp::Gt) => ">",
        ConstraintOp::Compare(CompareOp::GtEq) => ">=",
        _ => return None,
    })
}

impl BoxCursor {
    pub fn new(layout: &Layout, choice: &IndexChoice, columns: &[VirtualColumn]) -> BoxCursor {
        let names = Vec::from_iter(columns.iter().map(|&column| layout.stored(column))).join(", ");
        let names = if columns.is_empty() { "NULL" } else { &names };
        let clauses = choice.plan.downcast_ref::<Clauses>().map_or("", |clauses| &clauses.0);
        BoxCursor {
            sql: format!("SELECT {names} FROM {} {clauses}", layout.rows()),
            variables: (0..choice.used.len()).map(|place| format!("v{place}")).collect(),
            query: None,
            surplus: Batch::new(columns.len()),
            taken: 0,
        }
    }
}

impl SnapshotReader for BoxCursor {
    fn resume(&mut self, host: &mut dyn ModuleHost) -> Result<()> {
        let query = match &mut self.query {
            Some(query) => query,
            none => {
                let variables = Vec::from_iter(self.variables.iter().map(String::as_str));
                none.insert(host.query(&self.sql, &variables)?)
            }
        };
        query.resume(host)
    }

    fn suspend(&mut self) {
        self.query.iter_mut().for_each(|query| query.suspend());
        self.surplus.release();
    }
}

impl VirtualCursor for BoxCursor {
    fn filter(&mut self, arguments: &[ScanArgument]) -> Result<()> {
        self.surplus.clear();
        let operands: SmallVec<[ValueRef<'_>; 8]> =
            arguments.iter().map(ScanArgument::value).collect();
        running(&mut self.query)?.start(&operands)
    }

    fn next(&mut self, most: usize, out: &mut Batch) -> Result<()> {
        if self.taken >= self.surplus.len {
            let Some(rows) = running(&mut self.query)?.next(most)? else { return Ok(()) };
            if rows.len <= most {
                take_rows(rows, out);
                return Ok(());
            }
            take_rows(rows, &mut self.surplus);
            self.taken = 0;
        }
        let rows = self.taken..self.surplus.len.min(self.taken + most);
        self.taken = rows.end;
        out.append(&self.surplus, rows);
        Ok(())
    }
}

fn running(query: &mut Option<Box<dyn InnerQuery>>) -> Result<&mut Box<dyn InnerQuery>> {
    query.as_mut().ok_or_else(|| Error::invalid("the statement is not running"))
}

/// Exchanges the buffers, so that no value is copied. `to` may have no columns, though `from` has one.
fn take_rows(from: &mut Batch, to: &mut Batch) {
    to.columns.iter_mut().zip(&mut from.columns).for_each(|(to, from)| std::mem::swap(to, from));
    to.len = from.len;
}
