//! Tells statements apart, and reads the small ones: transactions, `PRAGMA` and maintenance.

use super::reader::{Reader, is_name};
use crate::ast::{ExplainKind, Name, Parsed, Pragma, QualifiedName, Statement, TransactionKind};
use crate::error::{ErrorKind, Result};
use crate::keyword::Keyword;
use crate::literal::Sign;
use crate::scanner::Kind;

impl Reader<'_, '_> {
    pub fn parsed_statement(&mut self) -> Result<Parsed> {
        let start = self.offset();
        let statement = match self.after(Keyword::Explain, Self::explain_kind)? {
            Some(kind) => Statement::Explain { kind, statement: Box::new(self.statement()?) },
            None => self.statement()?,
        };
        let parameters = std::mem::take(&mut self.dialect.parameters.borrow_mut().names);
        Ok(Parsed { statement, parameters, span: self.span_from(start) })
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
        match self.keyword() {
            Some(Keyword::Create) => self.create(),
            Some(Keyword::Drop) => self.drop_object().map(Statement::Drop),
            Some(Keyword::Alter) => self.alter_table().map(Statement::AlterTable),
            Some(Keyword::Begin) => self.begin(),
            Some(Keyword::Commit | Keyword::End) => self.commit(),
            Some(Keyword::Rollback) => self.rollback(),
            Some(Keyword::Savepoint) => self.savepoint().map(Statement::Savepoint),
            Some(Keyword::Release) => {
                self.advance();
                self.savepoint().map(Statement::Release)
            }
            Some(Keyword::Pragma) => self.pragma().map(Statement::Pragma),
            Some(Keyword::Analyze) => self.maintained_object().map(Statement::Analyze),
            Some(Keyword::Reindex) => self.maintained_object().map(Statement::Reindex),
            Some(Keyword::Vacuum) => self.vacuum(),
            Some(keyword @ (Keyword::Attach | Keyword::Detach)) => {
                Err(ErrorKind::Unsupported(keyword.text()).at(self.offset() as usize))
            }
            _ => self.query_or_change(),
        }
    }

    fn query_or_change(&mut self) -> Result<Statement> {
        let with = self.with()?;
        match self.keyword() {
            Some(Keyword::Insert | Keyword::Replace) => self.insert(with).map(Statement::Insert),
            Some(Keyword::Update) => self.update(with).map(Statement::Update),
            Some(Keyword::Delete) => self.delete(with).map(Statement::Delete),
            _ => self.query_after(with).map(Statement::Query),
        }
    }

    fn begin(&mut self) -> Result<Statement> {
        self.advance();
        let kind = self
            .eat_choice(&[
                (Keyword::Deferred, TransactionKind::Deferred),
                (Keyword::Immediate, TransactionKind::Immediate),
                (Keyword::Exclusive, TransactionKind::Exclusive),
            ])
            .or_else(|| self.eat_word("concurrent").then_some(TransactionKind::Concurrent));
        self.skip_transaction_name();
        Ok(Statement::Begin(kind.unwrap_or(TransactionKind::Deferred)))
    }

    fn commit(&mut self) -> Result<Statement> {
        self.advance();
        self.skip_transaction_name();
        Ok(Statement::Commit)
    }

    fn rollback(&mut self) -> Result<Statement> {
        self.advance();
        self.skip_transaction_name();
        Ok(self
            .after(Keyword::To, Self::savepoint)?
            .map_or(Statement::Rollback, Statement::RollbackTo))
    }

    /// `[TRANSACTION [name]]`. The name has no meaning in SQLite.
    fn skip_transaction_name(&mut self) {
        if self.eat(Keyword::Transaction) && is_name(self.peek()) {
            self.advance();
        }
    }

    /// `[SAVEPOINT] name`
    fn savepoint(&mut self) -> Result<Name> {
        self.eat(Keyword::Savepoint);
        self.name()
    }

    fn pragma(&mut self) -> Result<Pragma> {
        self.advance();
        let name = self.qualified_name()?;
        let value = if self.at(Kind::LeftParen) {
            Some(self.parenthesized(Self::pragma_value)?)
        } else {
            self.after(Kind::Eq, Self::pragma_value)?
        };
        Ok(Pragma { name, value })
    }

    fn pragma_value(&mut self) -> Result<String> {
        if is_name(self.peek())
            || matches!(self.keyword(), Some(Keyword::On | Keyword::Delete | Keyword::Default))
        {
            return Ok(self.take_as_name().text);
        }
        let (sign, digits) = self.signed_number()?;
        Ok(format!("{}{}", if sign == Sign::Negative { "-" } else { "" }, self.source(digits)))
    }

    /// `ANALYZE` or `REINDEX`, and the name after it if there is one.
    fn maintained_object(&mut self) -> Result<Option<QualifiedName>> {
        self.advance();
        is_name(self.peek()).then(|| self.qualified_name()).transpose()
    }

    fn vacuum(&mut self) -> Result<Statement> {
        self.advance();
        let schema = is_name(self.peek()).then(|| self.take_as_name());
        Ok(Statement::Vacuum { schema, into: self.after(Keyword::Into, Self::expr)? })
    }
}
