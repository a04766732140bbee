//! What an alteration means for the materialized views of its table.
//!
//! Their stored rows stay as they are, so each view must compute the same as before. If only the names of its
//! columns change, the table of its rows gets the new ones.

use std::sync::Arc;

use pleach_access::Result;
use pleach_catalog::{Schema, SchemaEntry, View};
use pleach_plan::Error;
use pleach_plan::bind::Request;
use pleach_plan::materialized::ViewLayout;
use pleach_sql::ast::ObjectKind;

use super::{AlterStage, Alteration, Edited};

impl Alteration<'_> {
    /// The further edits that the views need under the schema `after`. It fails if no edit would do.
    pub(super) fn edits_of_stored_views(
        &self,
        after: &Schema,
        stage: AlterStage,
    ) -> Result<Vec<Edited>> {
        let (before, database, mut edits) = (self.context.names.schema, self.database, Vec::new());
        for old in before.views_over(self.table) {
            let name = &old.name;
            let Some((new, entry)) =
                after.materialized_view(Some(database), name).zip(after.entry(database, name))
            else {
                continue;
            };
            let blame = |error: Error| stage.blame(entry, &error);
            let refusal =
                |why: &str| blame(Error::invalid(format!("{why}, and it is materialized")));
            let (old_layout, layout) =
                (self.layout(before, old).map_err(blame)?, self.layout(after, new).map_err(blame)?);
            if !layout.is_like(&old_layout) {
                return Err(refusal("its query would change"));
            }
            let (table, sql) = layout.rows.definition(name);
            match before.entries_of(database, &table) {
                _ if sql == old_layout.rows.definition(name).1 => {}
                [stored] if stored.kind == ObjectKind::Table => {
                    let new = SchemaEntry { sql: Some(sql), ..SchemaEntry::clone(stored) };
                    edits.push(Edited { database, old: Arc::clone(stored), new });
                }
                _ => return Err(refusal("its columns would be renamed under its indexes")),
            }
        }
        Ok(edits)
    }

    fn layout(&self, schema: &Schema, view: &Arc<View>) -> pleach_plan::Result<ViewLayout> {
        Ok(Request::new(&self.names_in(schema)).materialized_view(view)?.layout)
    }
}
