//! Tells statements apart, and hands each to `sqlparser` or to our own [`grammar`](super::grammar).

use sqlparser::parser::Parser;

use super::reader::TokenReader;
use crate::ast::{ExplainKind, Parsed, Statement};
use crate::error::Result;
use crate::keyword::Keyword;
use crate::scanner::Kind;

impl TokenReader<'_, '_> {
    /// `EXPLAIN` is read here because the statement after it may be one that `sqlparser` cannot hold.
    pub fn parsed_statement(&mut self) -> Result<Parsed> {
        let start = self.offset();
        let statement = match self.after(Keyword::Explain, Self::explain_kind)? {
            Some(kind) => Statement::Explain { kind, statement: Box::new(self.statement()?) },
            None => self.statement()?,
        };
        let parameters = std::mem::take(&mut self.dialect.parameters.borrow_mut().names);
        Ok(Parsed {
            points_in_time: self.lower.points_in_time(&statement)?,
            statement,
            parameters,
            depths: self.input.depths.get(),
            span: self.span_from(start),
        })
    }

    /// `EXPLAIN ANALYZE` is a kind of its own only before a query or a change. Otherwise, as in SQLite, it
    /// explains an `ANALYZE` statement.
    fn explain_kind(&mut self) -> Result<ExplainKind> {
        use Keyword::{Delete, Insert, Replace, Select, Update, Values, With};
        let can_run = match self.peek_at(1) {
            Kind::Keyword(Select | Values | Insert | Update | Delete) => true,
            Kind::Keyword(With | Replace) => {
                !matches!(self.peek_at(2), Kind::Dot | Kind::Semicolon | Kind::End)
            }
            _ => false,
        };
        Ok(if self.eat_phrase(&[Keyword::Query, Keyword::Plan])? {
            ExplainKind::QueryPlan
        } else if can_run && self.eat(Keyword::Analyze) {
            ExplainKind::Analyze
        } else {
            ExplainKind::Plain
        })
    }

    fn statement(&mut self) -> Result<Statement> {
        use Keyword::*;
        match self.keyword() {
            _ if let Some(verb) = self.snapshot_verb() => self.snapshot_statement(verb),
            Some(Drop) if self.peek_at(1) == Materialized.into() => {
                self.drop_materialized_view().map(Statement::Drop)
            }
            Some(
                Select | Values | With | Insert | Replace | Update | Delete | Drop | Begin | Commit
                | End | Rollback | Savepoint | Release | Analyze,
            ) => self.parsed_by_sqlparser(),
            Some(Create) => self.create(),
            Some(Alter) => self.alter_table().map(Statement::AlterTable),
            Some(Pragma) => self.pragma().map(Statement::Pragma),
            Some(Reindex) => self.reindex(),
            Some(Vacuum) => self.vacuum(),
            Some(Attach) => self.attach(),
            Some(Detach) => self.detach(),
            _ => Err(self.unexpected()),
        }
    }

    fn create(&mut self) -> Result<Statement> {
        use Keyword::*;
        if let (Kind::Keyword(Unique | Index | View), _)
        | (Kind::Keyword(Temp | Temporary), Kind::Keyword(View)) =
            (self.peek_at(1), self.peek_at(2))
        {
            return self.parsed_by_sqlparser();
        }
        self.advance();
        if self.eat_phrase(&[Virtual, Table])? {
            return self.create_virtual_table().map(Statement::CreateVirtualTable);
        }
        let temporary = self.eat(Temp) || self.eat(Temporary);
        if self.eat(Trigger) {
            return self.create_trigger(temporary).map(Statement::CreateTrigger);
        }
        if self.eat_phrase(&[Materialized, View])? {
            return self.create_materialized_view(temporary).map(Statement::CreateView);
        }
        self.expect(Table)?;
        self.create_table(temporary).map(Statement::CreateTable)
    }

    /// `sqlparser` lets `INTO` and `FROM` be left out, and would find fault only later.
    fn check_verb(&self) -> Result<()> {
        use Keyword::{Delete, From, Insert, Into, Or, Replace};
        let allowed: &[Keyword] = match self.keyword() {
            Some(Insert) => &[Into, Or],
            Some(Replace) => &[Into],
            Some(Delete) => &[From],
            _ => return Ok(()),
        };
        match self.peek_at(1) {
            Kind::Keyword(next) if allowed.contains(&next) => Ok(()),
            _ => Err(self.input.unexpected(self.index() + 1)),
        }
    }

    pub fn parsed_by_sqlparser(&mut self) -> Result<Statement> {
        let first = self.index();
        self.check_verb()?;
        let tree = self.parse(Parser::parse_statement)?;
        let mut statement = self.lower.statement(tree, first..=self.last_index())?;
        if let Statement::Insert(insert) = &mut statement {
            self.finish_insert(insert)?;
        }
        Ok(statement)
    }
}
