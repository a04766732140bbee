//! `WITH`, `SELECT`, `VALUES` and their compounds.

use std::collections::HashSet;

use super::operand::starts_column;
use super::reader::{Reader, check_limit, invalid, is_plain_name};
use crate::ast::{
    CommonTable, Compound, CompoundOp, Direction, Expr, Limit, Materialization, Name, NullsOrder,
    OrderingTerm, Query, QueryCore, ResultColumn, Select, With,
};
use crate::error::Result;
use crate::keyword::Keyword;
use crate::limits;
use crate::scanner::{Kind, trim};

impl Reader<'_, '_> {
    pub fn at_subquery(&self) -> bool {
        self.at(Kind::LeftParen)
            && matches!(
                self.peek_at(1),
                Kind::Keyword(Keyword::Select | Keyword::Values | Keyword::With)
            )
    }

    /// `(query)`
    pub fn subquery(&mut self) -> Result<Box<Query>> {
        self.parenthesized(|reader| reader.one_query_deeper(Self::query))
    }

    /// Applies a rule for something that the binder will recurse into as a query of its own.
    pub fn one_query_deeper<T>(&mut self, rule: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let depth = self.dialect.query_depth.get();
        check_limit(limits::Limit::QueryDepth, depth + 1, self.offset())?;
        self.dialect.query_depth.set(depth + 1);
        let outcome = self.nested(rule);
        self.dialect.query_depth.set(depth);
        outcome
    }

    pub fn query(&mut self) -> Result<Box<Query>> {
        let with = self.with()?;
        self.query_after(with)
    }

    /// The rest of a query whose `WITH` clause has been read.
    pub fn query_after(&mut self, with: Option<With>) -> Result<Box<Query>> {
        let first = self.query_core()?;
        let mut query = Box::new(Query {
            with,
            first,
            compounds: Vec::new(),
            order_by: Vec::new(),
            limit: None,
        });
        while let Some(op) = self.compound_operator() {
            check_limit(limits::Limit::CompoundTerms, query.compounds.len() + 2, self.offset())?;
            query.compounds.push(Compound { op, core: self.query_core()? });
        }
        if let QueryCore::Select(_) =
            query.compounds.last().map_or(&query.first, |compound| &compound.core)
        {
            self.query_tail(&mut query)?;
        }
        Ok(query)
    }

    /// `ORDER BY` and `LIMIT`, which must come last.
    fn query_tail(&mut self, query: &mut Query) -> Result<()> {
        let start = self.offset();
        query.order_by = self.order_by()?;
        query.limit = self.after(Keyword::Limit, Self::limit)?;
        let operator = match self.compound_operator() {
            None => return Ok(()),
            Some(CompoundOp::Union) => "UNION",
            Some(CompoundOp::UnionAll) => "UNION ALL",
            Some(CompoundOp::Intersect) => "INTERSECT",
            Some(CompoundOp::Except) => "EXCEPT",
        };
        let clause = if query.order_by.is_empty() { "LIMIT" } else { "ORDER BY" };
        Err(invalid(start, format!("{clause} clause should come after {operator} not before")))
    }

    fn compound_operator(&mut self) -> Option<CompoundOp> {
        if self.eat(Keyword::Union) {
            return Some(if self.eat(Keyword::All) {
                CompoundOp::UnionAll
            } else {
                CompoundOp::Union
            });
        }
        self.eat_choice(&[
            (Keyword::Intersect, CompoundOp::Intersect),
            (Keyword::Except, CompoundOp::Except),
        ])
    }

    pub fn with(&mut self) -> Result<Option<With>> {
        self.after(Keyword::With, |reader| {
            let recursive = reader.eat(Keyword::Recursive);
            let tables = reader.list(Self::common_table)?;
            let mut seen = HashSet::new();
            match tables.iter().map(|table| &table.name).find(|name| !seen.insert(*name)) {
                Some(name) => {
                    Err(invalid(name.span.start, format!("duplicate WITH table name: {name}")))
                }
                None => Ok(With { recursive, tables }),
            }
        })
    }

    fn common_table(&mut self) -> Result<CommonTable> {
        let name = self.name()?;
        let columns = self.declared_columns()?;
        self.expect(Keyword::As)?;
        let materialization = if self.eat_phrase(&[Keyword::Not, Keyword::Materialized])? {
            Some(Materialization::NotMaterialized)
        } else {
            self.eat(Keyword::Materialized).then_some(Materialization::Materialized)
        };
        Ok(CommonTable { name, columns, materialization, query: self.subquery()? })
    }

    /// `(name, ...)` if it is there.
    pub fn declared_columns(&mut self) -> Result<Vec<Name>> {
        if self.at(Kind::LeftParen) { self.names() } else { Ok(Vec::new()) }
    }

    fn query_core(&mut self) -> Result<QueryCore> {
        if self.eat(Keyword::Values) {
            return self.rows().map(QueryCore::Values);
        }
        self.expect(Keyword::Select)?;
        Ok(QueryCore::Select(Box::new(Select {
            distinct: self.distinct(),
            columns: self.column_list(Self::result_column)?,
            from: self.after(Keyword::From, Self::joined_tables)?,
            filter: self.filter()?,
            group_by: self.list_after(&[Keyword::Group, Keyword::By], Self::expr)?,
            having: self.after(Keyword::Having, Self::expr)?,
            windows: self.list_after(&[Keyword::Window], Self::named_window)?,
        })))
    }

    fn rows(&mut self) -> Result<Vec<Vec<Expr>>> {
        let start = self.offset();
        let row = |reader: &mut Self| reader.parenthesized(|reader| reader.list(Self::expr));
        let mut rows = match self.dialect.input.take_literal_rows(self.parser.index()) {
            Some(rows) => self.parenthesized(|_| Ok(rows))?,
            None => vec![row(self)?],
        };
        let width = rows[0].len();
        check_limit(limits::Limit::Columns, width, start)?;
        while self.eat(Kind::Comma) {
            let start = self.offset();
            let next = row(self)?;
            if next.len() != width {
                return Err(invalid(start, "all VALUES must have the same number of terms"));
            }
            rows.push(next);
        }
        Ok(rows)
    }

    /// `[DISTINCT | ALL]`
    pub fn distinct(&mut self) -> bool {
        self.eat_choice(&[(Keyword::Distinct, true), (Keyword::All, false)]).unwrap_or(false)
    }

    pub fn result_column(&mut self) -> Result<ResultColumn> {
        if self.eat(Kind::Star) {
            return Ok(ResultColumn::All);
        }
        if starts_column(self.peek())
            && self.peek_at(1) == Kind::Dot
            && self.peek_at(2) == Kind::Star
        {
            let table = self.name()?;
            self.advance();
            self.advance();
            return Ok(ResultColumn::AllOf(table));
        }
        let start = self.offset();
        let expr = self.expr()?;
        let span = self.span_from(start);
        // A comment after the expression is part of the name that SQLite gives the column.
        let text = trim(self.source(self.span_until_next(start))).to_owned();
        Ok(ResultColumn::Expr { expr, alias: self.alias()?, text, span })
    }

    /// `[[AS] name]`
    pub fn alias(&mut self) -> Result<Option<Name>> {
        (self.eat(Keyword::As) || is_plain_name(self.peek())).then(|| self.name()).transpose()
    }

    /// `[WHERE expr]`
    pub fn filter(&mut self) -> Result<Option<Expr>> {
        self.after(Keyword::Where, Self::expr)
    }

    pub fn order_by(&mut self) -> Result<Vec<OrderingTerm>> {
        self.list_after(&[Keyword::Order, Keyword::By], Self::ordering_term)
    }

    pub fn ordering_term(&mut self) -> Result<OrderingTerm> {
        Ok(OrderingTerm {
            expr: self.expr()?,
            direction: self.direction(),
            nulls: self.after(Keyword::Nulls, |reader| {
                reader.expect_choice(&[
                    (Keyword::First, NullsOrder::First),
                    (Keyword::Last, NullsOrder::Last),
                ])
            })?,
        })
    }

    pub fn direction(&mut self) -> Direction {
        self.eat_choice(&[
            (Keyword::Asc, Direction::Ascending),
            (Keyword::Desc, Direction::Descending),
        ])
        .unwrap_or_default()
    }

    fn limit(&mut self) -> Result<Box<Limit>> {
        let first = self.expr()?;
        Ok(Box::new(match self.after(Kind::Comma, Self::expr)? {
            Some(count) => Limit { count, offset: Some(first) },
            None => Limit { count: first, offset: self.after(Keyword::Offset, Self::expr)? },
        }))
    }
}
