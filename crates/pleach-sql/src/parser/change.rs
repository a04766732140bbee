//! `INSERT`, `UPDATE` and `DELETE`.

use super::reader::{Reader, invalid};
use crate::ast::{
    Assignment, ConflictAction, ConflictTarget, Delete, Expr, Insert, InsertSource, NamedTable,
    ResultColumn, Update, Upsert, UpsertAction, With,
};
use crate::error::Result;
use crate::keyword::Keyword;
use crate::scanner::Kind;

impl Reader<'_, '_> {
    pub fn insert(&mut self, with: Option<With>) -> Result<Box<Insert>> {
        let on_conflict = if self.eat(Keyword::Replace) {
            Some(ConflictAction::Replace)
        } else {
            self.expect(Keyword::Insert)?;
            self.after(Keyword::Or, Self::conflict_action)?
        };
        self.expect(Keyword::Into)?;
        let table = self.target()?;
        let columns = self.declared_columns()?;
        let (source, upserts) = if self.eat_phrase(&[Keyword::Default, Keyword::Values])? {
            (InsertSource::DefaultValues, Vec::new())
        } else {
            (InsertSource::Query(self.query()?), self.upserts()?)
        };
        Ok(Box::new(Insert {
            with,
            on_conflict,
            table,
            columns,
            source,
            upserts,
            returning: self.returning()?,
        }))
    }

    fn upserts(&mut self) -> Result<Vec<Upsert>> {
        let mut upserts: Vec<Upsert> = Vec::new();
        while upserts.last().is_none_or(|last| last.target.is_some())
            && self.eat_phrase(&[Keyword::On, Keyword::Conflict])?
        {
            let target = self.at(Kind::LeftParen).then(|| self.conflict_target()).transpose()?;
            self.expect(Keyword::Do)?;
            let action = if self.eat(Keyword::Nothing) {
                UpsertAction::Nothing
            } else {
                self.expect(Keyword::Update)?;
                UpsertAction::Update { assignments: self.assignments()?, filter: self.filter()? }
            };
            upserts.push(Upsert { target, action });
        }
        Ok(upserts)
    }

    fn conflict_target(&mut self) -> Result<ConflictTarget> {
        Ok(ConflictTarget {
            columns: self.parenthesized(Self::key_columns)?,
            filter: self.filter()?,
        })
    }

    pub fn update(&mut self, with: Option<With>) -> Result<Box<Update>> {
        self.expect(Keyword::Update)?;
        Ok(Box::new(Update {
            with,
            on_conflict: self.after(Keyword::Or, Self::conflict_action)?,
            table: self.hinted_target()?,
            assignments: self.assignments()?,
            from: self.after(Keyword::From, Self::joined_tables)?,
            filter: self.filter()?,
            returning: self.returning()?,
        }))
    }

    /// `SET ...`
    fn assignments(&mut self) -> Result<Vec<Assignment>> {
        self.expect(Keyword::Set)?;
        let mut assignments = Vec::new();
        self.column_list(|reader| reader.assignment(&mut assignments))?;
        Ok(assignments)
    }

    fn assignment(&mut self, assignments: &mut Vec<Assignment>) -> Result<()> {
        let start = self.offset();
        let is_row = self.at(Kind::LeftParen);
        let columns = if is_row { self.names()? } else { vec![self.name()?] };
        self.expect(Kind::Eq)?;
        let values = match self.expr()? {
            value @ Expr::Subquery(_) => {
                assignments.push(Assignment { columns, value });
                return Ok(());
            }
            Expr::Row(values) if is_row => values,
            value => vec![value],
        };
        if values.len() != columns.len() {
            return Err(invalid(
                start,
                format!("{} columns assigned {} values", columns.len(), values.len()),
            ));
        }
        let pairs = columns.into_iter().zip(values);
        assignments
            .extend(pairs.map(|(column, value)| Assignment { columns: vec![column], value }));
        Ok(())
    }

    pub fn delete(&mut self, with: Option<With>) -> Result<Box<Delete>> {
        self.expect_all(&[Keyword::Delete, Keyword::From])?;
        Ok(Box::new(Delete {
            with,
            table: self.hinted_target()?,
            filter: self.filter()?,
            returning: self.returning()?,
        }))
    }

    fn target(&mut self) -> Result<NamedTable> {
        Ok(NamedTable {
            name: self.qualified_name()?,
            alias: self.after(Keyword::As, Self::name)?,
            index_hint: None,
        })
    }

    fn hinted_target(&mut self) -> Result<NamedTable> {
        let target = self.target()?;
        Ok(NamedTable { index_hint: self.index_hint()?, ..target })
    }

    fn returning(&mut self) -> Result<Vec<ResultColumn>> {
        self.list_after(&[Keyword::Returning], Self::result_column)
    }

    pub fn conflict_action(&mut self) -> Result<ConflictAction> {
        self.expect_choice(&[
            (Keyword::Rollback, ConflictAction::Rollback),
            (Keyword::Abort, ConflictAction::Abort),
            (Keyword::Fail, ConflictAction::Fail),
            (Keyword::Ignore, ConflictAction::Ignore),
            (Keyword::Replace, ConflictAction::Replace),
        ])
    }
}
