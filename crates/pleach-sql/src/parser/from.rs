//! The `FROM` clause: tables and the joins between them.

use super::reader::{Reader, check_limit, invalid, is_name};
use crate::ast::{
    FromClause, IndexHint, Join, JoinConstraint, JoinKind, Name, NamedTable, TableRef,
};
use crate::error::Result;
use crate::keyword::Keyword;
use crate::limits::Limit;
use crate::scanner::Kind;

const JOIN_WORDS: [Keyword; 7] = [
    Keyword::Natural,
    Keyword::Left,
    Keyword::Right,
    Keyword::Full,
    Keyword::Outer,
    Keyword::Inner,
    Keyword::Cross,
];

/// As in `NATURAL LEFT OUTER JOIN`.
const MAX_JOIN_WORDS: usize = 3;

struct JoinOperator {
    kind: JoinKind,
    natural: bool,
}

impl Reader<'_, '_> {
    /// What follows `FROM`.
    pub fn joined_tables(&mut self) -> Result<FromClause> {
        let mut from = match self.table_ref()? {
            TableRef::Nested { from, alias: None } => *from,
            first => FromClause { first, joins: Vec::new() },
        };
        let (start, word) = (self.offset(), self.keyword());
        if let (Some(_), Some(word)) = (self.join_constraint()?, word) {
            return Err(invalid(
                start,
                format!("a JOIN clause is required before {}", word.text()),
            ));
        }
        while let Some(JoinOperator { kind, natural }) = self.join_operator()? {
            check_limit(Limit::FromTerms, from.joins.len() + 2, self.offset())?;
            let table = self.table_ref()?;
            let start = self.offset();
            let constraint = self.join_constraint()?;
            if natural && constraint.is_some() {
                return Err(invalid(start, "a NATURAL join may not have an ON or USING clause"));
            }
            from.joins.push(Join { kind, natural, table, constraint });
        }
        Ok(from)
    }

    fn join_operator(&mut self) -> Result<Option<JoinOperator>> {
        if self.eat(Kind::Comma) || self.eat(Keyword::Join) {
            return Ok(Some(JoinOperator { kind: JoinKind::Inner, natural: false }));
        }
        if !JOIN_WORDS.iter().any(|&word| self.at(word)) {
            return Ok(None);
        }
        let start = self.offset();
        let mut words = Vec::new();
        while words.len() < MAX_JOIN_WORDS && is_name(self.peek()) {
            words.push(self.peek());
            self.advance();
        }
        let written = self.source(self.span_from(start));
        self.expect(Keyword::Join)?;
        join_operator_of(&words)
            .map(Some)
            .ok_or_else(|| invalid(start, format!("unknown join type: {written}")))
    }

    fn join_constraint(&mut self) -> Result<Option<JoinConstraint>> {
        if self.eat(Keyword::On) {
            return Ok(Some(JoinConstraint::On(self.expr()?)));
        }
        Ok(self.after(Keyword::Using, Self::names)?.map(JoinConstraint::Using))
    }

    fn table_ref(&mut self) -> Result<TableRef> {
        if self.at_subquery() {
            return Ok(TableRef::Subquery { query: self.subquery()?, alias: self.alias()? });
        }
        if self.at(Kind::LeftParen) {
            let from = self.parenthesized(|reader| reader.one_query_deeper(Self::joined_tables))?;
            let alias = self.alias()?;
            return Ok(if from.joins.is_empty() {
                renamed(from.first, alias)
            } else {
                TableRef::Nested { from: Box::new(from), alias }
            });
        }
        let name = self.qualified_name()?;
        Ok(if self.at(Kind::LeftParen) {
            TableRef::Function { name, arguments: self.expr_tuple()?, alias: self.alias()? }
        } else {
            TableRef::Table(NamedTable {
                name,
                alias: self.alias()?,
                index_hint: self.index_hint()?,
            })
        })
    }

    pub fn index_hint(&mut self) -> Result<Option<IndexHint>> {
        if self.eat_phrase(&[Keyword::Indexed, Keyword::By])? {
            return Ok(Some(IndexHint::IndexedBy(self.name()?)));
        }
        Ok(self.eat_phrase(&[Keyword::Not, Keyword::Indexed])?.then_some(IndexHint::NotIndexed))
    }
}

/// The words before `JOIN` may come in any order, as long as they do not contradict each other.
fn join_operator_of(words: &[Kind]) -> Option<JoinOperator> {
    if !words
        .iter()
        .all(|word| matches!(word, Kind::Keyword(keyword) if JOIN_WORDS.contains(keyword)))
    {
        return None;
    }
    let [natural, left, right, full, outer, inner, cross] =
        JOIN_WORDS.map(|word| words.contains(&word.into()));
    let kind = match (left || full, right || full) {
        (false, false) if outer => return None,
        (false, false) if cross => JoinKind::Cross,
        (false, false) => JoinKind::Inner,
        _ if inner || cross => return None,
        (true, false) => JoinKind::Left,
        (false, true) => JoinKind::Right,
        (true, true) => JoinKind::Full,
    };
    Some(JoinOperator { kind, natural })
}

/// A table that stood alone in parentheses, under the alias that followed them if one did.
fn renamed(mut table: TableRef, outer: Option<Name>) -> TableRef {
    let (TableRef::Table(NamedTable { alias, .. })
    | TableRef::Function { alias, .. }
    | TableRef::Subquery { alias, .. }
    | TableRef::Nested { alias, .. }) = &mut table;
    *alias = outer.or(alias.take());
    table
}
