//! `ADD COLUMN`, which rewrites no rows, and `DROP COLUMN`, which rewrites all.

use std::ops::Range;
use std::sync::Arc;

use pleach_access::{ConstraintKind, Result};
use pleach_catalog::{Column, Position, Table, constant_value};
use pleach_sql::ast::{ColumnConstraintKind, ColumnDefinition, Name, ObjectKind, Quote};
use pleach_value::Value;

use super::rename::{edit_entries, strings_kept, with_edits};
use super::{AlterStage, Alteration, Revision};
use crate::ddl::step::RowViolation;
use crate::ddl::{DdlStep, SchemaChange, quoted, refusal};

/// A condition that every row meets.
const ANY_ROW: &str = "1";

impl Alteration<'_> {
    pub(super) fn add_column(&self, added: &ColumnDefinition, sql: &str) -> Result<SchemaChange> {
        let name = &added.name;
        if self.table.position(&name.text).is_some() {
            return Err(refusal(name, format!("duplicate column name: {name}")));
        }
        if has(added, |it| matches!(it, ColumnConstraintKind::PrimaryKey { .. })) {
            return Err(refusal(name, "Cannot add a PRIMARY KEY column"));
        }
        if has(added, |it| matches!(it, ColumnConstraintKind::Unique { .. })) {
            return Err(refusal(name, "Cannot add a UNIQUE column"));
        }
        self.refuse_rowid_name(name, "add")?;
        for constraint in &added.constraints {
            if let ColumnConstraintKind::Collate(collation) = &constraint.kind {
                self.context.names.schema.collations().require(collation)?;
            }
        }
        let revision = self.revise_with_column(name, sql)?;
        let mut plan = revision.definition();
        if let Some(table) = revision.schema.table(Some(self.database), &self.table.name) {
            let column = &table[Position(self.table.columns.len())];
            let only_if_empty = self.objection_to_old_rows(column, added);
            let only_if_empty = only_if_empty
                .map(|message| (ANY_ROW.to_owned(), RowViolation { constraint: None, message }));
            for (condition, violation) in
                only_if_empty.into_iter().chain(breaches(table, column, added))
            {
                plan.push(self.database, self.forbid(&revision.schema, &condition, violation)?);
            }
        }
        Ok(plan)
    }

    /// The table's expressions and its indexes' must keep their meaning, since their values are stored.
    fn revise_with_column(&self, name: &Name, sql: &str) -> Result<Revision> {
        let own = self.context.names.schema.entries_of(self.database, &self.table.name);
        let entries = edit_entries(own.iter().map(|it| (self.database, it)), |database, entry| {
            let mut edits = strings_kept(entry, &self.mentions(database, entry)?, name);
            if entry.kind == ObjectKind::Table {
                let end = self.definition.columns_end;
                edits.push((end..end, format!(", {sql}")));
            }
            Ok(with_edits(entry, edits))
        })?;
        let revision = self.revise(entries, AlterStage::AfterAdd)?;
        self.check_table(&revision.schema, AlterStage::AfterAdd)?;
        Ok(revision)
    }

    /// Why the column cannot be added to a table that has rows, which are not rewritten.
    fn objection_to_old_rows(
        &self,
        column: &Column,
        added: &ColumnDefinition,
    ) -> Option<&'static str> {
        if column.generated.is_some() {
            return column.field.map(|_| "cannot add a STORED column");
        }
        let default =
            column.default.as_ref().map_or(Some(Value::Null), |it| constant_value(&it.expr));
        let is_enforced_key = self.context.settings.changes.foreign_keys
            && has(added, |it| matches!(it, ColumnConstraintKind::References(_)));
        match default {
            Some(Value::Null) => {
                column.not_null.map(|_| "Cannot add a NOT NULL column with default value NULL")
            }
            _ if is_enforced_key => {
                Some("Cannot add a REFERENCES column with non-NULL default value")
            }
            Some(_) => None,
            None => Some("Cannot add a column with non-constant default"),
        }
    }

    pub(super) fn drop_column(&self, name: &Name) -> Result<SchemaChange> {
        let position = self.position(name)?;
        self.refuse_rowid_name(name, "drop")?;
        let written = &self.definition.columns[position.0];
        if self.table.primary_key().contains(&position) {
            return Err(refusal(name, format!("cannot drop PRIMARY KEY column: \"{name}\"")));
        }
        if has(written, |it| matches!(it, ColumnConstraintKind::Unique { .. })) {
            return Err(refusal(name, format!("cannot drop UNIQUE column: \"{name}\"")));
        }
        if self.table.columns.len() == 1 {
            let message = format!("cannot drop column \"{name}\": no other columns exist");
            return Err(refusal(name, message));
        }
        self.check_dependents(self.context.names.schema, AlterStage::Before)?;
        let cut = self.text_of_column(position);
        self.refuse_quoted_readers(name, &cut)?;
        let revision = self.revise_table(vec![(cut, String::new())], AlterStage::AfterDrop)?;
        self.check_dependents(&revision.schema, AlterStage::AfterDrop)?;
        let rewrite = DdlStep::DropColumn(Arc::clone(self.table), position);
        Ok(revision.definition().then(self.database, rewrite))
    }

    /// A column's definition, with the comma after it or, for the last, the one before.
    fn text_of_column(&self, position: Position) -> Range<usize> {
        let columns = &self.definition.columns;
        let start = columns[position.0].span.range().start;
        if let Some(next) = columns.get(position.0 + 1) {
            return start..next.span.range().start;
        }
        let after_previous = columns[position.0 - 1].span.range().end;
        let between = &self.sql[after_previous..start];
        let comma = pleach_sql::tokens(between).find(|(_, token)| &between[token.clone()] == ",");
        after_previous + comma.map_or(0, |(_, token)| token.start)..self.definition.columns_end
    }

    /// A dropped column in double quotes would still bind, but as a string.
    fn refuse_quoted_readers(&self, column: &Name, cut: &Range<usize>) -> Result<()> {
        for (database, entry) in self.dependents() {
            if !entry.sql.as_ref().is_some_and(|sql| sql.contains('"')) {
                continue;
            }
            let is_table = entry.kind == ObjectKind::Table;
            let survives = |it: &Name| !(is_table && cut.contains(&it.span.range().start));
            let read = self.mentions(database, entry)?.read;
            if read.iter().any(|it| it == column && it.quote == Quote::Double && survives(it)) {
                let missing = pleach_plan::Error::invalid(format!("no such column: {column}"));
                return Err(AlterStage::AfterDrop.blame(entry, &missing));
            }
        }
        Ok(())
    }
}

fn has(column: &ColumnDefinition, test: impl Fn(&ColumnConstraintKind) -> bool) -> bool {
    column.constraints.iter().any(|constraint| test(&constraint.kind))
}

/// The conditions under which an old row breaks a constraint of the new column.
fn breaches(
    table: &Table,
    column: &Column,
    added: &ColumnDefinition,
) -> Vec<(String, RowViolation)> {
    let breach =
        |condition, kind, message| (condition, RowViolation { constraint: Some(kind), message });
    let name = quoted(&column.name);
    let mut breaches = Vec::new();
    if column.generated.is_some() && column.not_null.is_some() {
        let condition = format!("{name} IS NULL");
        breaches.push(breach(condition, ConstraintKind::NotNull, "NOT NULL constraint failed"));
    }
    let required = column.declared_type.as_deref().filter(|it| table.strict && *it != "ANY");
    if let Some(required) =
        required.filter(|_| column.default.is_some() || column.generated.is_some())
    {
        let class = if required == "INT" { "integer".to_owned() } else { required.to_lowercase() };
        let condition = format!("typeof({name}) NOT IN ('null', '{class}')");
        breaches.push(breach(condition, ConstraintKind::DataType, "type mismatch on DEFAULT"));
    }
    for constraint in &added.constraints {
        if let ColumnConstraintKind::Check(check) = &constraint.kind {
            let condition = format!("NOT ({}\n)", check.text);
            breaches.push(breach(condition, ConstraintKind::Check, "CHECK constraint failed"));
        }
    }
    breaches
}
