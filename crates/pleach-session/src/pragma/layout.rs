//! The PRAGMAs that choose between rows and columns.

use std::sync::Arc;

use pleach_access::table::{Arrival, outlook};
use pleach_access::{Error, Result};
use pleach_catalog::{DatabaseId, Table};
use pleach_dml::WriteContext;
use pleach_runtime::host::Host;
use pleach_tree::{LayoutChoice, TreeId};
use pleach_value::Value;

use super::{Argument, Handler, PragmaCall, PragmaRows, PragmaSpec, Reply, count};
use crate::session::Session;

pub(super) const TABLE_LAYOUT: &str = "table_layout";

const LAYOUTS: [(&str, LayoutChoice); 3] = [
    ("adaptive", LayoutChoice::Adaptive),
    ("rows", LayoutChoice::Rows),
    ("columns", LayoutChoice::Columns),
];

pub(super) const PRAGMAS: &[PragmaSpec] = &[
    PragmaSpec::single(
        "layout",
        Handler::Setting { get: layout, set: set_layout, reply: Reply::Nothing },
    ),
    PragmaSpec::table(
        TABLE_LAYOUT,
        &["name", "layout", "rows", "rows_in_columns"],
        Handler::Command(table_layout),
    ),
];

fn name_of(layout: LayoutChoice) -> Value {
    LAYOUTS.iter().find(|it| it.1 == layout).map_or(Value::Null, |it| it.0.into())
}

fn read_layout(argument: Argument<'_>) -> Result<LayoutChoice> {
    argument.one_of(LAYOUTS).ok_or_else(|| argument.wanted("ADAPTIVE, ROWS or COLUMNS"))
}

fn layout(session: &mut Session, database: DatabaseId) -> Result<Value> {
    Ok(name_of(session.store(database)?.layout()))
}

fn set_layout(session: &mut Session, database: DatabaseId, argument: Argument<'_>) -> Result<()> {
    session.store(database)?.set_layout(read_layout(argument)?);
    Ok(())
}

/// The table and the layout in an argument of the form `table = layout`.
pub(super) fn assignment(argument: &str) -> Option<(&str, &str)> {
    argument.rsplit_once('=').map(|(table, layout)| (table.trim(), layout.trim()))
}

/// Lists the layout of every table or of one, after fixing it if asked to.
fn table_layout(session: &mut Session, call: PragmaCall<'_>) -> Result<PragmaRows> {
    session.observe_schema()?;
    let (schema, assigned) = (Arc::clone(session.schema()), call.argument.and_then(assignment));
    let database = call.database.unwrap_or(DatabaseId::MAIN);
    let tables: Vec<&Arc<Table>> = match assigned.map(|it| it.0).or(call.argument) {
        None => schema.tables(database).filter(|table| !table.is_catalog()).collect(),
        Some(name) => {
            let missing = || pleach_plan::Error::no_such("table", name, schema.object_names());
            vec![schema.table(Some(database), name).ok_or_else(missing)?]
        }
    };
    if let Some((_, layout)) = assigned {
        let layout = read_layout(Argument::new(session, TABLE_LAYOUT, layout))?;
        session.atomically(|session| fix_layout(session, tables[0], layout))?;
    }
    let describe = |table: &Arc<Table>| {
        let tree = session.tree(table.tree)?;
        let layout = outlook(table, Arrival::InBulk).map_or(LayoutChoice::Rows, |_| tree.layout());
        let name = table.name.as_str().into();
        Ok(vec![name, name_of(layout), count(tree.len()), count(tree.column_entries())])
    };
    tables.into_iter().map(describe).collect()
}

fn fix_layout(session: &mut Session, table: &Table, layout: LayoutChoice) -> Result<()> {
    let Some(outlook) = outlook(table, Arrival::InBulk) else {
        let refusal = || {
            format!("{} always has rows: only a table with a rowid can have columns", table.name)
        };
        return if layout == LayoutChoice::Columns {
            Err(Error::invalid(refusal()))
        } else {
            Ok(())
        };
    };
    let (writer, tree) = (session.transaction(table.tree.database)?, TreeId(table.tree.id));
    if writer.is_concurrent() {
        return Err(Error::invalid("cannot change a table's layout in a concurrent transaction"));
    }
    writer.fix_layout(tree, layout)?;
    Ok(if layout == LayoutChoice::Adaptive { Ok(()) } else { writer.lay_out(tree, outlook) }?)
}
