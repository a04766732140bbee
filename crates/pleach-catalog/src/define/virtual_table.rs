//! The columns that the module of a virtual table declares.

use pleach_sql::ast::{Statement, TableBody};

use super::column::plain_column;
use super::{UNPLACED, define_table, empty_table};
use crate::{Collations, DatabaseId, Error, Position, Result, Table, TreeRef};

/// The columns and the key of a virtual table.
#[derive(Clone, Debug)]
pub struct VirtualColumns {
    /// It has no tree, and none of its constraints is enforced.
    pub table: Table,
    /// The columns that `*` leaves out. They take the arguments of a call, in this order.
    pub hidden: Vec<Position>,
}

impl VirtualColumns {
    /// Those of a `CREATE TABLE`, in which the word `HIDDEN` in a type hides its column.
    pub fn declared(
        (database, name): (DatabaseId, &str),
        sql: &str,
        collations: &Collations,
    ) -> Result<VirtualColumns> {
        let parsed = pleach_sql::parse(sql).map_err(|error| Error::invalid(error.to_string()))?;
        let definition = match &parsed.statement {
            Statement::CreateTable(create) if let TableBody::Definition(it) = &create.body => it,
            _ => {
                return Err(Error::invalid(format!(
                    "vtable constructor did not declare schema: {name}"
                )));
            }
        };
        let table = define_table(name, database, definition, &|it| collations.require(it));
        let (mut table, mut hidden) = (table.map_err(Error::without_offset)?, Vec::new());
        for (position, column) in table.columns.iter_mut().enumerate() {
            let mut words: Vec<&str> =
                column.declared_type.iter().flat_map(|it| it.split(' ')).collect();
            if let Some(place) = words.iter().position(|word| word.eq_ignore_ascii_case("hidden")) {
                words.remove(place);
                column.declared_type = Some(words.join(" "));
                hidden.push(Position(position));
            }
        }
        Ok(VirtualColumns { table, hidden })
    }

    /// Those of a table-valued function: columns without types, and then its parameters.
    pub fn of_function(name: &str, columns: &[&str], parameters: &[&str]) -> VirtualColumns {
        let mut table = empty_table(name, TreeRef { database: DatabaseId::MAIN, id: UNPLACED });
        let names = columns.iter().chain(parameters).enumerate();
        table.columns.extend(names.map(|(field, name)| plain_column(name, None, field)));
        VirtualColumns { hidden: table.positions().skip(columns.len()).collect(), table }
    }
}
