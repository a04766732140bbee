//! Conditions, weighted toward the shapes that indexes can serve: AND, OR and AND NOT over equalities and ranges.

use super::CaseGenerator;
use super::model::{FromScope, SqlTerm, ValueSet};
use crate::{Feature, text};

const COMPARISONS: [&str; 12] =
    ["=", "=", "=", "=", "=", "<", "<=", ">", ">=", "<>", "IS", "IS NOT"];
const PATTERNS: [&str; 12] = [
    "LIKE 'a%'",
    "LIKE 'AB%'",
    "LIKE 'a_%'",
    "LIKE 'ab'",
    "LIKE '%b'",
    "LIKE '1%'",
    "LIKE 'z%'",
    "LIKE 'é%'",
    "GLOB 'a*'",
    "GLOB 'A*'",
    "GLOB 'ab[cd]*'",
    "GLOB '1*'",
];

/// A subquery may be run for each outer row, and a join as nested loops, if that visits no more rows than this.
pub const AFFORDABLE_VISITS: usize = 60_000;

impl CaseGenerator<'_> {
    pub(super) fn filter(&mut self, scope: &FromScope, percent: u32) -> String {
        let depth = self.pick(&[0, 1, 1, 1, 2, 2, 3]);
        self.perhaps(percent, |this| format!(" WHERE {}", this.predicate(scope, depth)))
    }

    pub(super) fn predicate(&mut self, scope: &FromScope, depth: u32) -> String {
        let Some(depth) = depth.checked_sub(1) else { return self.comparison(scope, 0) };
        let (connective, neutral) = match self.random.u32(..100) {
            0..35 => ("AND", "1"),
            35..60 => ("OR", "0"),
            60..72 => ("AND NOT", "1"),
            72..76 => return format!("NOT ({})", self.predicate(scope, depth)),
            76..92 if self.has(Feature::Subqueries) => return self.subquery_test(scope, depth),
            _ => return self.comparison(scope, depth + 1),
        };
        let first = text::reducible(neutral, &self.predicate(scope, depth));
        let rest = self.some(2 - depth.min(1) as usize, |this| {
            text::optional(&format!(" {connective} ({})", this.predicate(scope, depth)))
        });
        format!("({first}{})", rest.concat())
    }

    pub(super) fn comparison(&mut self, scope: &FromScope, depth: u32) -> String {
        let operand = self.operand(scope, depth);
        let (left, domain) = (&operand.sql, operand.domain);
        let not = self.pick(&["", "", "", "", "NOT "]);
        let operator = self.pick(&COMPARISONS);
        match self.random.u32(..100) {
            0..8 if !scope.conditions.is_empty() => {
                format!("({} AND {})", self.pick(&scope.conditions), self.comparison(scope, 0))
            }
            8..20 => format!("{left} {not}BETWEEN {}", self.range(domain)),
            20..30 => format!(
                "{left} {not}IN ({})",
                text::list(self.some(5, |this| this.comparand(domain)))
            ),
            30..35 => format!("{left} IS {}NULL", self.pick(&["", "NOT "])),
            35..50 if !domain.is_summable() && self.chance(60) => {
                let (operator, pattern) = self.pick(&PATTERNS).split_once(' ').unwrap_or_default();
                format!("{left} {not}{operator} {}", self.passed(pattern))
            }
            50..58 if !domain.is_summable() => {
                format!(
                    "{left} {operator} {}{}",
                    self.comparand(domain),
                    self.collate(&super::schema::COLLATIONS)
                )
            }
            58..63 => format!("{left} {operator} {}", self.column_like(scope, domain).sql),
            63..68 => format!("{} {operator} {left}", self.comparand(domain)),
            68..74 if self.has(Feature::Clauses) => {
                let second = self.column_in(scope);
                format!(
                    "({left}, {}) {operator} ({}, {})",
                    second.sql,
                    self.comparand(domain),
                    self.comparand(second.domain)
                )
            }
            74..78 if self.has(Feature::Clauses) => self.row_test(&operand, scope, not),
            _ => format!("{left} {operator} {}", self.comparand(domain)),
        }
    }

    /// `BETWEEN` or `IN` on a row value. A long list is planned differently from a short one.
    fn row_test(&mut self, first: &SqlTerm, scope: &FromScope, not: &str) -> String {
        let second = self.column_in(scope);
        let row = |this: &mut Self| {
            format!("({}, {})", this.comparand(first.domain), this.comparand(second.domain))
        };
        let test = match self.pick(&[0, 3, 30]) {
            0 => format!("BETWEEN {} AND {}", row(self), row(self)),
            most => format!("IN ({})", text::list(self.some(most, row))),
        };
        format!("({}, {}) {not}{test}", first.sql, second.sql)
    }

    /// `LOW AND HIGH`, often narrow.
    fn range(&mut self, domain: ValueSet) -> String {
        match domain {
            ValueSet::Integer(bound) if self.chance(70) => {
                let low = self.random.u32(..=bound);
                let high = low + self.random.u32(..=1 + bound / 20);
                format!("{} AND {}", self.passed(&low.to_string()), self.passed(&high.to_string()))
            }
            _ => format!("{} AND {}", self.comparand(domain), self.comparand(domain)),
        }
    }

    fn subquery_test(&mut self, outer: &FromScope, depth: u32) -> String {
        let Some((rest, inner)) = self.subquery_body(outer, depth) else {
            return self.comparison(outer, 0);
        };
        let not = self.pick(&["", "", "NOT "]);
        let left = self.column_in(outer);
        let right = self.column_like(&inner, left.domain);
        match self.random.u32(..10) {
            0..4 => format!("{not}EXISTS (SELECT 1 {rest})"),
            4..6 => format!(
                "{} {} (SELECT {} {rest})",
                left.sql,
                self.pick(&COMPARISONS),
                self.canonical_aggregate(&inner).sql
            ),
            6 if self.has(Feature::Clauses) => {
                let second = self.column_in(outer);
                format!(
                    "({}, {}) {not}IN (SELECT {}, {} {rest})",
                    left.sql,
                    second.sql,
                    right.sql,
                    self.column_like(&inner, second.domain).sql
                )
            }
            _ => format!("{} {not}IN (SELECT {} {rest})", left.sql, right.sql),
        }
    }

    /// The FROM and WHERE of a subquery, often correlated, and the names that it brings.
    pub(super) fn subquery_body(
        &mut self,
        outer: &FromScope,
        depth: u32,
    ) -> Option<(String, FromScope)> {
        let table = self.any_table();
        if self.changing.as_ref() == Some(&table.name) {
            return None;
        }
        let alias = self.name("s");
        let mut inner = table.scope(&format!("{alias}."));
        let visits = outer.rows * inner.rows;
        let link = match self.random.u32(..10) {
            0..4 => "1".to_owned(),
            _ if visits > AFFORDABLE_VISITS => format!("{alias}.id = {}", self.number(outer).sql),
            4..8 => self.equality(outer, &inner).0,
            _ => {
                let left = self.column_in(&inner);
                format!(
                    "{} {} {}",
                    left.sql,
                    self.pick(&COMPARISONS),
                    self.column_like(outer, left.domain).sql
                )
            }
        };
        // A subquery of this one may be run for each visit.
        inner.rows = visits;
        let filter = self.perhaps(60, |this| format!(" AND {}", this.predicate(&inner, depth)));
        Some((
            format!("FROM {} AS {alias} WHERE {}{filter}", table.name, text::reducible("1", &link)),
            inner,
        ))
    }

    /// An equality between two scopes, and by about what factor it thins their product.
    pub(super) fn equality(&mut self, one: &FromScope, other: &FromScope) -> (String, usize) {
        let left = self.column_in(one);
        let right = self.column_like(other, left.domain);
        let distinct =
            |domain| if let ValueSet::Integer(bound) = domain { bound as usize / 3 + 1 } else { 4 };
        let thinning = distinct(left.domain).max(distinct(right.domain));
        let operator = self.pick(&["=", "=", "=", "=", "=", "=", "=", "IS"]);
        let (left, right) = if self.chance(50) { (left, right) } else { (right, left) };
        (
            format!("{} {operator} {}", left.sql, right.sql),
            if operator == "IS" { thinning.min(4) } else { thinning },
        )
    }
}
