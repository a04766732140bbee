//! Inserts, updates and deletes of an `rtree` table.

use pleach_catalog::{Position, Table};
use pleach_value::{Value, ValueRef};

use super::layout::{CoordinateType, Layout};
use crate::virtual_table::{ConflictAction, ModuleHost, NewRow, VirtualChange};
use crate::{Cause, Error, Result};

/// SQLite's module gives this code, and none of the extended ones.
const CONSTRAINT: i32 = 19;

pub(super) struct Statements {
    insert: String,
    replace: String,
    /// Its last parameter is the old rowid.
    update: String,
    delete: String,
    /// The names of the columns, for errors.
    columns: Vec<String>,
}

impl Statements {
    pub fn new(layout: &Layout, declared: &Table) -> Statements {
        let (rows, places) = (layout.rows(), vec!["?"; layout.width()].join(", "));
        let assignment = |place| format!("{} = ?", layout.stored(Some(Position(place))));
        let assignments = Vec::from_iter((0..layout.width()).map(assignment)).join(", ");
        Statements {
            insert: format!("INSERT INTO {rows} VALUES ({places})"),
            replace: format!("REPLACE INTO {rows} VALUES ({places})"),
            update: format!("UPDATE {rows} SET {assignments} WHERE rowid = ?"),
            delete: format!("DELETE FROM {rows} WHERE rowid = ?"),
            columns: declared.columns.iter().map(|column| column.name.clone()).collect(),
        }
    }

    /// A change that breaks a constraint has changed nothing.
    pub fn apply(
        &self,
        layout: &Layout,
        host: &mut dyn ModuleHost,
        change: &VirtualChange<'_>,
    ) -> Result<Option<i64>> {
        let old = change.old.map(|old| Value::Integer(old.to_integer()));
        let Some(new) = &change.new else {
            return host.execute(&self.delete, old.as_slice()).map(|_| None);
        };
        let mut row = self.stored_row(layout, new, old.is_some())?;
        let replaces = change.conflict == ConflictAction::Replace;
        let sql = match old {
            Some(old) if !replaces && !row[0].is_null() => {
                row.push(old);
                &self.update
            }
            old => {
                if let Some(old) = old {
                    host.execute(&self.delete, &[old])?;
                }
                if replaces { &self.replace } else { &self.insert }
            }
        };
        host.execute(sql, &row).map(Some).map_err(|error| match error.is_constraint() {
            true => {
                broken(format!("UNIQUE constraint failed: {}.{}", layout.name, self.columns[0]))
            }
            false => error,
        })
    }

    fn stored_row(&self, layout: &Layout, new: &NewRow<'_>, is_update: bool) -> Result<Vec<Value>> {
        let (id, values) = (new.values[0], &new.values[1..]);
        let (coordinates, auxiliary) = values.split_at(layout.coordinates);
        let mut row = Vec::with_capacity(new.values.len() + 1);
        // The first column is the rowid, and a statement may name it either way.
        row.push(match id {
            _ if new.is_kept[0] || id.is_null() && !is_update => {
                new.rowid.map_or(Value::Null, Value::Integer)
            }
            ValueRef::Null => Value::Null,
            id => Value::Integer(id.to_integer()),
        });
        for &[least, greatest] in coordinates.as_chunks().0 {
            let Some(bounds) = layout.coordinate_type.bounds(least, greatest) else {
                let (table, least, greatest) =
                    (&layout.name, &self.columns[row.len()], &self.columns[row.len() + 1]);
                return Err(broken(format!(
                    "rtree constraint failed: {table}.({least}<={greatest})"
                )));
            };
            row.extend(bounds);
        }
        row.extend(auxiliary.iter().map(|value| value.to_value()));
        Ok(row)
    }
}

impl CoordinateType {
    /// The ends of a range in 32 bits, unless they are the wrong way round. Reals are rounded outward.
    fn bounds(self, least: ValueRef<'_>, greatest: ValueRef<'_>) -> Option<[Value; 2]> {
        if self == CoordinateType::Integer {
            let ends =
                [least, greatest].map(|it| it.to_integer().clamp(i32::MIN.into(), i32::MAX.into()));
            return (ends[0] <= ends[1]).then(|| ends.map(Value::Integer));
        }
        let (least, greatest) = (least.to_real(), greatest.to_real());
        let (low, high) = (least as f32, greatest as f32);
        let low = if f64::from(low) > least { low.next_down() } else { low };
        let high = if f64::from(high) < greatest { high.next_up() } else { high };
        (low <= high).then(|| [low, high].map(|end| Value::Real(end.into())))
    }
}

fn broken(message: String) -> Error {
    Cause::Module { code: CONSTRAINT, message }.into()
}
