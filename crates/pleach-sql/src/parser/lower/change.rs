//! `INSERT`, `UPDATE` and `DELETE`.

use sqlparser::ast as foreign;

use super::{Lowering, first_index, ident_index, last_index, token_index};
use crate::ast::{
    Assignment, ConflictAction, Delete, Expr, Insert, InsertSource, NamedTable, TableRef, Update,
    With,
};
use crate::error::Result;
use crate::keyword::Keyword;
use crate::parser::input::invalid;

impl Lowering<'_> {
    /// All but the upserts, which `sqlparser` stops at.
    pub(super) fn insert(self, insert: foreign::Insert, with: Option<With>) -> Result<Insert> {
        let first = token_index(&insert.insert_token);
        let after_verb = first + if insert.or.is_some() { 3 } else { 1 };
        let foreign::Insert {
            insert_token: _,
            optimizer_hints,
            or,
            ignore: false,
            into: true,
            table: foreign::TableObject::TableName(name),
            table_alias,
            columns,
            by_name: false,
            overwrite: false,
            source,
            assignments,
            partitioned: None,
            after_columns,
            overriding: None,
            has_table_keyword: false,
            on: None,
            returning,
            output: None,
            replace_into: false,
            priority: None,
            insert_alias: None,
            settings: None,
            format_clause: None,
            multi_table_insert_type: None,
            multi_table_into_clauses,
            multi_table_when_clauses,
            multi_table_else_clause: None,
        } = insert
        else {
            return self.refuse(after_verb);
        };
        let other_tables = multi_table_into_clauses.len() + multi_table_when_clauses.len();
        if optimizer_hints.len() + assignments.len() + after_columns.len() + other_tables > 0 {
            return self.refuse(first);
        }
        let is_replace = self.input.kind(first) == Keyword::Replace.into();
        let on_conflict = or.map(conflict_action).or(is_replace.then_some(ConflictAction::Replace));
        let name = self.qualified_name(name)?;
        let alias = match table_alias {
            Some(foreign::TableAliasWithoutColumns { explicit: true, alias }) => {
                Some(self.name(alias)?)
            }
            Some(bare) => return self.refuse(ident_index(&bare.alias)),
            None => None,
        };
        Ok(Insert {
            with,
            on_conflict,
            table: NamedTable { name, alias, index_hint: None, as_of: None },
            columns: self.columns(columns, Self::simple_name)?,
            source: match source {
                Some(query) => InsertSource::Query(self.query(query)?),
                None => InsertSource::DefaultValues,
            },
            upserts: Vec::new(),
            returning: self.result_columns(returning.unwrap_or_default())?,
        })
    }

    pub(super) fn update(self, update: foreign::Update, with: Option<With>) -> Result<Update> {
        let first = token_index(&update.update_token);
        let foreign::Update {
            update_token: _,
            optimizer_hints,
            table,
            on_cluster: None,
            assignments,
            from,
            selection,
            returning,
            output: None,
            or,
            order_by,
            limit,
            settings: None,
        } = update
        else {
            return self.refuse(first);
        };
        if !optimizer_hints.is_empty() {
            return self.refuse(first + 1);
        }
        self.forbid(order_by.first(), 2)?;
        self.forbid(limit.as_ref(), 1)?;
        let after_name = self.target_name_end(&table, first + if or.is_some() { 3 } else { 1 })?;
        let from = match from {
            Some(foreign::UpdateTableFromKind::AfterSet(tables)) => tables,
            Some(foreign::UpdateTableFromKind::BeforeSet(_)) => {
                return self.refuse(last_index(&table) + 1);
            }
            None => Vec::new(),
        };
        Ok(Update {
            with,
            on_conflict: or.map(conflict_action),
            table: self.target(table, after_name)?,
            assignments: self.assignments(assignments)?,
            from: self.tables(from)?,
            filter: self.optional(selection)?,
            returning: self.result_columns(returning.unwrap_or_default())?,
        })
    }

    pub(super) fn delete(self, delete: foreign::Delete, with: Option<With>) -> Result<Delete> {
        let first = token_index(&delete.delete_token);
        let foreign::Delete {
            delete_token: _,
            optimizer_hints,
            tables,
            from: foreign::FromTable::WithFromKeyword(mut from),
            on_cluster: None,
            using: None,
            selection,
            returning,
            output: None,
            order_by,
            limit,
            settings: None,
        } = delete
        else {
            return self.refuse(first);
        };
        if optimizer_hints.len() + tables.len() > 0 {
            return self.refuse(first + 1);
        }
        let after_name = self.target_name_end(&from[0], first + 2)?;
        if from.len() > 1 {
            return self.refuse(last_index(&from[0]) + 1);
        }
        self.forbid(order_by.first(), 2)?;
        self.forbid(limit.as_ref(), 1)?;
        Ok(Delete {
            with,
            table: self.target(from.remove(0), after_name)?,
            filter: self.optional(selection)?,
            returning: self.result_columns(returning.unwrap_or_default())?,
        })
    }

    /// The index after the name of the table that is changed, which starts at `first` and must have one.
    fn target_name_end(self, target: &foreign::TableWithJoins, first: usize) -> Result<usize> {
        match &target.relation {
            foreign::TableFactor::Table { name, .. } => Ok(last_index(name) + 1),
            _ => self.refuse(first),
        }
    }

    /// The table that is changed: one, by its name, with `AS` before any alias.
    fn target(self, target: foreign::TableWithJoins, after_name: usize) -> Result<NamedTable> {
        let foreign::TableWithJoins { relation, joins } = target;
        self.forbid(joins.first(), 1)?;
        let is_alias_bare = matches!(&relation, foreign::TableFactor::Table { alias: Some(alias), .. } if !alias.explicit);
        match self.table(relation)? {
            TableRef::Table(table) if !is_alias_bare => Ok(table),
            _ => self.refuse(after_name),
        }
    }

    pub fn assignments(self, set: Vec<foreign::Assignment>) -> Result<Vec<Assignment>> {
        Ok(self.columns(set, Self::assignment)?.into_iter().flatten().collect())
    }

    /// One item of `SET`, as an assignment for each column unless a subquery sets them together.
    fn assignment(self, assignment: foreign::Assignment) -> Result<Vec<Assignment>> {
        let foreign::Assignment { target, value } = assignment;
        let is_row = matches!(target, foreign::AssignmentTarget::Tuple(_));
        let start = self.input.offset(first_index(&target) - usize::from(is_row));
        let columns = match target {
            foreign::AssignmentTarget::ColumnName(name) => vec![self.simple_name(name)?],
            foreign::AssignmentTarget::Tuple(names) => self.columns(names, Self::simple_name)?,
        };
        let values = match self.expr(value)? {
            value @ Expr::Subquery(_) => return Ok(vec![Assignment { columns, value }]),
            Expr::Row(values) if is_row => values,
            value => vec![value],
        };
        if values.len() != columns.len() {
            let message = format!("{} columns assigned {} values", columns.len(), values.len());
            return Err(invalid(start, message));
        }
        let pairs = columns.into_iter().zip(values);
        Ok(pairs.map(|(column, value)| Assignment { columns: vec![column], value }).collect())
    }
}

fn conflict_action(action: foreign::SqliteOnConflict) -> ConflictAction {
    match action {
        foreign::SqliteOnConflict::Rollback => ConflictAction::Rollback,
        foreign::SqliteOnConflict::Abort => ConflictAction::Abort,
        foreign::SqliteOnConflict::Fail => ConflictAction::Fail,
        foreign::SqliteOnConflict::Ignore => ConflictAction::Ignore,
        foreign::SqliteOnConflict::Replace => ConflictAction::Replace,
    }
}
