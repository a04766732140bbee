//! Drops the adaptive indexes that a change of the schema has made needless or wrong.
//!
//! This only frees their space sooner. They are no part of the schema, and a query checks for itself
//! that an index is of its table's present definition.

use std::sync::Arc;

use pleach_access::Result;
use pleach_catalog::DatabaseId;
use pleach_plan::bind::Request;
use pleach_plan::logical::AccessPath;
use pleach_runtime::adaptive::AdaptiveIndexes;
use pleach_runtime::host::{Host, Names};
use pleach_sql::ast::{Name, QualifiedName};

use crate::session::Session;

/// Drops those of the table of that `name` whose columns have changed, or that a declared index covers.
pub(super) fn review(session: &mut Session, database: DatabaseId, name: &str) -> Result<()> {
    let schema = Arc::clone(session.schema());
    let Some(table) = schema.table(Some(database), name) else { return Ok(()) };
    let tree = session.tree(table.tree)?;
    let Some(indexes) =
        AdaptiveIndexes::of(session.runtime(), database).filter(|it| it.knows(&tree))
    else {
        return Ok(());
    };
    let name = QualifiedName {
        schema: Some(Name::new(schema.database_name(database))),
        name: Name::new(name),
    };
    let bound = Request::new(&Names { authorizer: None, ..session.names() }).object(&name).ok();
    let used = bound.as_ref().and_then(|it| it.definitions.tables.first());
    let is_general = |path: &&AccessPath| path.filter.is_empty() && path.capabilities().is_ordered;
    indexes.retain(table, &tree, |definition| {
        used.is_none_or(|used| {
            let mut declared = used.paths.iter().skip(1).filter(is_general);
            !declared.any(|path| definition.is_covered_by(used, &path.parts))
        })
    });
    Ok(())
}
