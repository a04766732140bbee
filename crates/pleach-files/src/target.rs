//! The table that the rows are for, and which of its columns takes which of the file's.

use anyhow::{Result, bail, ensure};

use crate::source::{ColumnType, FileColumn};

#[derive(Clone, Default)]
pub struct TargetTable {
    pub name: String,
    /// The columns that take values. There are none if the table is to be made to fit the file.
    pub existing: Vec<ExistingColumn>,
}

#[derive(Clone)]
pub struct ExistingColumn {
    pub name: String,
    pub declared_type: String,
    pub not_null: bool,
}

impl ExistingColumn {
    pub(crate) fn keeps_text(&self) -> bool {
        matches!(
            ColumnType::declared(&self.declared_type),
            Some(ColumnType::Text | ColumnType::Blob | ColumnType::Mixed)
        )
    }
}

impl TargetTable {
    pub fn exists(&self) -> bool {
        !self.existing.is_empty()
    }

    pub(crate) fn width(&self) -> usize {
        self.existing.len()
    }

    fn column(&self, name: &str) -> Option<&ExistingColumn> {
        self.existing.iter().find(|column| column.name.eq_ignore_ascii_case(name))
    }

    /// Whether all the cells are names of its columns, or at least two and most of them.
    pub(crate) fn is_named_by<'a>(&self, cells: impl IntoIterator<Item = &'a str>) -> bool {
        let cells: Vec<&str> = cells.into_iter().map(str::trim).collect();
        let filled = cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
        let names = cells.iter().filter(|cell| self.column(cell).is_some()).count();
        names == filled || (names >= 2 && names * 2 > filled)
    }

    /// The columns for the names of a header: those of the same names, or else those at the same positions.
    pub(crate) fn columns_for_header(&self, names: &[String]) -> Result<Vec<&ExistingColumn>> {
        let Some(unknown) = names.iter().find(|name| self.column(name).is_none()) else {
            return Ok(names.iter().filter_map(|name| self.column(name)).collect());
        };
        let columns = self.columns_by_position(names.len())?;
        let is_displaced = |(name, column): &(&String, &ExistingColumn)| {
            self.column(name).is_some() && !column.name.eq_ignore_ascii_case(name)
        };
        if let Some((name, column)) = names.iter().zip(&self.existing).find(is_displaced) {
            bail!(
                "{} has no column {unknown}, and by position {name} would go into {}: \
                 mend the header, or pass over it with --skip 1",
                self.name,
                column.name
            );
        }
        Ok(columns)
    }

    pub(crate) fn columns_by_position(&self, fields: usize) -> Result<Vec<&ExistingColumn>> {
        let (name, columns) = (&self.name, self.width());
        ensure!(
            fields == columns || fields == 0,
            "its rows have {fields} fields and {name} has {columns} columns"
        );
        Ok(self.existing.iter().collect())
    }

    /// Fails unless the table is new, or has a column for each of these.
    pub(crate) fn check_names(&self, columns: &[FileColumn]) -> Result<()> {
        match columns.iter().find(|it| self.exists() && self.column(&it.name).is_none()) {
            Some(unknown) => bail!(
                "{} has no column {} (INSERT INTO ... SELECT ... FROM 'FILE' can choose among the file's)",
                self.name,
                unknown.name
            ),
            None => Ok(()),
        }
    }
}
