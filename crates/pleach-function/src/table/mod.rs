//! The table-valued functions that need nothing of the connection.

mod json;
mod series;

use std::sync::{Arc, LazyLock};

use pleach_access::virtual_table::ConnectedTable;

use crate::{JsonForm, JsonWalk};

static TABLES: LazyLock<Vec<Arc<ConnectedTable>>> = LazyLock::new(|| {
    let declarations = [
        series::declare("generate_series"),
        json::declare("json_each", JsonWalk::Each, JsonForm::Text),
        json::declare("json_tree", JsonWalk::Tree, JsonForm::Text),
        json::declare("jsonb_each", JsonWalk::Each, JsonForm::Binary),
        json::declare("jsonb_tree", JsonWalk::Tree, JsonForm::Binary),
    ];
    let connected = declarations.map(|it| (it.columns.table.name.clone(), it));
    connected.into_iter().map(|(name, declaration)| declaration.connected(&name)).collect()
});

/// They have no state, so all connections share them.
pub fn table_functions() -> &'static [Arc<ConnectedTable>] {
    &TABLES
}
