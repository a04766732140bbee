//! Asks the application's authorizer about the rows and columns that a change writes.

use pleach_catalog::DatabaseId;
use pleach_sql::ast;

use super::target::ChangeTarget;
use super::write::{UNASSIGNED, WritePurpose, WriteRequest};
use super::{ChangeBinder, ForeignKeyPlan, RowOperation};
use crate::Result;
use crate::authorize::{Act, Authority};
use crate::bind::RowShape;

impl ChangeBinder<'_> {
    /// Whether to insert into or delete from `target`, rather than ignore that.
    pub(super) fn may_change(
        &self,
        act: Act,
        target: &ChangeTarget,
        authority: Authority,
    ) -> Result<bool> {
        let database = self.namespace.schema().database_name(target.object.database());
        authority.allows(act, [Some(&target.shape.name), None, Some(database)])
    }

    /// Makes [`UNASSIGNED`] those of the image `columns` whose update the authorizer ignores.
    pub(super) fn authorize_update(
        &self,
        (shape, database): (&RowShape, DatabaseId),
        columns: &mut [usize],
        authority: Authority,
    ) -> Result<()> {
        let database = self.namespace.schema().database_name(database);
        for column in columns {
            let declared =
                shape.columns.get(*column).or(shape.rowid_alias.map(|it| &shape.columns[it.0]));
            let name = declared.map_or("ROWID", |it| &it.name);
            if !authority.allows(Act::Update, [Some(&shape.name), Some(name), Some(database)])? {
                *column = UNASSIGNED;
            }
        }
        Ok(())
    }

    /// What to call as each value of a `SET` list is bound, with the image columns of the whole list.
    pub(super) fn authorizing_assignments<'s>(
        &'s self,
        target: &'s ChangeTarget,
        (assignments, mut columns): (&'s [ast::Assignment], &'s mut [usize]),
        authority: Authority<'s>,
    ) -> impl FnMut(usize) -> Result<()> + 's {
        move |position| {
            let own = columns.split_off_mut(..assignments[position].columns.len());
            let table = (&target.shape, target.object.database());
            self.authorize_update(table, own.unwrap_or_default(), authority)
        }
    }

    /// Asks about what a foreign key action does to the child table.
    pub(super) fn authorize_action(&self, request: &mut WriteRequest) -> Result<()> {
        let authority = Authority { authorizer: self.namespace.authorizer(), accessor: None };
        if !authority.is_present() || request.purpose != WritePurpose::Action {
            return Ok(());
        }
        let (table, database) = (&request.table, request.table.tree.database);
        if let RowOperation::Update(columns) = &mut request.operation {
            let shape = RowShape::of_table(&table.name, table);
            return self.authorize_update((&shape, database), columns, authority);
        }
        let database = self.namespace.schema().database_name(database);
        authority.allows(Act::Delete, [Some(&table.name), None, Some(database)]).map(drop)
    }

    /// Asks about the parents' keys that checking a row reads. A check is never ignored.
    pub(super) fn authorize_parents(&self, keys: &ForeignKeyPlan) -> Result<()> {
        let authority = Authority { authorizer: self.namespace.authorizer(), accessor: None };
        for link in keys.as_child.iter().filter(|side| side.is_checked).map(|side| &side.link) {
            for part in &link.parts {
                let column = (link.parent.name.as_str(), link.parent[part.parent].name.as_str());
                authority.allows_read(
                    self.namespace.schema(),
                    link.parent.tree.database,
                    column,
                )?;
            }
        }
        Ok(())
    }
}
