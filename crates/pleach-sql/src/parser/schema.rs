//! What `CREATE` statements share, and indexes, views and `DROP`.

use super::reader::{Reader, invalid, is_name};
use crate::ast::{
    ColumnRef, CreateIndex, CreateView, DropObject, Expr, IndexedColumn, Literal, NullsOrder,
    ObjectKind, OrderingTerm, QualifiedName, Statement,
};
use crate::error::{ErrorKind, Result};
use crate::keyword::Keyword;
use crate::scanner::{Kind, trim};

/// `[IF NOT EXISTS] [schema.]name`
pub(super) struct Header {
    pub if_not_exists: bool,
    pub name: QualifiedName,
}

impl<'a> Reader<'a, '_> {
    pub fn create(&mut self) -> Result<Statement> {
        let start = self.offset();
        self.expect(Keyword::Create)?;
        if self.eat_phrase(&[Keyword::Virtual, Keyword::Table])? {
            return Err(ErrorKind::Unsupported("CREATE VIRTUAL TABLE").at(start as usize));
        }
        if self.at(Keyword::Unique) || self.at(Keyword::Index) {
            return self.create_index().map(Statement::CreateIndex);
        }
        let temporary = self.eat(Keyword::Temp) || self.eat(Keyword::Temporary);
        if self.eat(Keyword::View) {
            self.create_view(temporary).map(Statement::CreateView)
        } else if self.eat(Keyword::Trigger) {
            self.create_trigger(temporary).map(Statement::CreateTrigger)
        } else {
            self.expect(Keyword::Table)?;
            self.create_table(temporary).map(Statement::CreateTable)
        }
    }

    pub fn header(&mut self) -> Result<Header> {
        let if_not_exists = self.eat_phrase(&[Keyword::If, Keyword::Not, Keyword::Exists])?;
        Ok(Header { if_not_exists, name: self.qualified_name()? })
    }

    /// The source from an offset on, with the space before the terminator, which SQLite stores too. A comment
    /// there is left out, so that a semicolon can be added to the stored text.
    pub fn source_with_trailing_space(&self, start: u32) -> &'a str {
        let tokens = self.source(self.span_from(start));
        let all = self.source(self.span_until_next(start));
        if trim(all).len() == tokens.len() { all } else { tokens }
    }

    /// Refuses a definition in which a parameter has been read: it would have no value later.
    pub fn forbid_parameters(&self, message: &str) -> Result<()> {
        let read = &self.dialect.input.lexemes[..self.parser.index()];
        match read.iter().find(|lexeme| lexeme.kind == Kind::Parameter) {
            Some(parameter) => Err(invalid(parameter.span.start, message)),
            None => Ok(()),
        }
    }

    fn create_index(&mut self) -> Result<Box<CreateIndex>> {
        let unique = self.eat(Keyword::Unique);
        self.expect(Keyword::Index)?;
        let concurrently = is_name(self.peek_at(1)) && self.eat_word("concurrently");
        let Header { if_not_exists, name } = self.header()?;
        self.expect(Keyword::On)?;
        let table = self.name()?;
        let method = self.after(Keyword::Using, Self::name)?;
        let columns = self.parenthesized(Self::key_columns)?;
        let include = if self.eat_word("include") { self.names()? } else { Vec::new() };
        let filter = self.filter()?;
        let source = self.source_with_trailing_space(name.name.span.start);
        let sql = format!("CREATE {}INDEX {source}", if unique { "UNIQUE " } else { "" });
        Ok(Box::new(CreateIndex {
            unique,
            concurrently,
            if_not_exists,
            name,
            table,
            method,
            columns,
            include,
            filter,
            sql,
        }))
    }

    /// The parts of an index, a key constraint or a conflict target.
    pub fn key_columns(&mut self) -> Result<Vec<IndexedColumn>> {
        self.column_list(Self::key_column)
    }

    fn key_column(&mut self) -> Result<IndexedColumn> {
        let parentheses = (0..).take_while(|&ahead| self.peek_at(ahead) == Kind::LeftParen).count();
        let first = self.lexeme(parentheses).span;
        let OrderingTerm { mut expr, direction, nulls } = self.ordering_term()?;
        if let Some(nulls) = nulls {
            let word = if nulls == NullsOrder::First { "FIRST" } else { "LAST" };
            return Err(invalid(first.start, format!("unsupported use of NULLS {word}")));
        }
        let mut collation = None;
        while let Expr::Collate { operand, collation: inner } = expr {
            collation.get_or_insert(*inner);
            expr = *operand;
        }
        if let Expr::Literal(Literal::Text(_)) = expr {
            expr = Expr::Column(Box::new(ColumnRef {
                schema: None,
                table: None,
                column: self.name_at(first),
            }));
        }
        Ok(IndexedColumn { expr, collation, direction })
    }

    fn create_view(&mut self, temporary: bool) -> Result<Box<CreateView>> {
        let Header { if_not_exists, name } = self.header()?;
        let columns = self.declared_columns()?;
        self.expect(Keyword::As)?;
        let query = self.query()?;
        self.forbid_parameters("parameters are not allowed in views")?;
        let sql = format!("CREATE VIEW {}", self.source(self.span_from(name.name.span.start)));
        Ok(Box::new(CreateView { temporary, if_not_exists, name, columns, query, sql }))
    }

    pub fn drop_object(&mut self) -> Result<DropObject> {
        self.expect(Keyword::Drop)?;
        Ok(DropObject {
            kind: self.expect_choice(&[
                (Keyword::Table, ObjectKind::Table),
                (Keyword::Index, ObjectKind::Index),
                (Keyword::View, ObjectKind::View),
                (Keyword::Trigger, ObjectKind::Trigger),
            ])?,
            if_exists: self.eat_phrase(&[Keyword::If, Keyword::Exists])?,
            name: self.qualified_name()?,
        })
    }
}
