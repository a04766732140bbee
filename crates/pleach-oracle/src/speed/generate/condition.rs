//! Conditions and subqueries.
//!
//! A *seek* is a condition that an index serves and that leaves few rows. A *filter* is any condition on a column.

use super::StatementWriter;
use super::column::{self, Column, Notation, Purpose};
use super::schema::AppIndex;
use super::scope::{Scope, Source};
use crate::text;

/// A seek for one value of a column with fewer distinct values than this would leave too much of a large table.
const FEW_VALUES: u64 = 100;

const FILTERED: [Purpose; 6] = [
    Purpose::Category,
    Purpose::Time,
    Purpose::Created,
    Purpose::Amount,
    Purpose::Name,
    Purpose::Prose,
];

/// A condition, and the column by which its index then gives the rows in order.
pub struct Seek<'a> {
    pub sql: String,
    pub ordered_by: Option<&'a Column>,
}

impl Seek<'_> {
    pub fn unordered(sql: String) -> Self {
        Self { sql, ordered_by: None }
    }
}

/// The conditions joined by AND. The shrinker may drop any but the first, and may replace that by `true`.
pub fn all_of(conditions: impl IntoIterator<Item = String>) -> String {
    let part = |(position, sql): (usize, String)| match position {
        0 => text::reducible("true", &sql),
        _ => text::optional(&format!(" AND {sql}")),
    };
    conditions.into_iter().enumerate().map(part).collect()
}

fn either(first: &str, second: &str) -> String {
    format!("({first}{})", text::optional(&format!(" OR {second}")))
}

impl<'a> StatementWriter<'a> {
    pub(super) fn value(&self, column: &Column, number: u64) -> String {
        (self.mark)(&column.operand(number))
    }

    pub(super) fn equality(&self, source: &Source<'a>, column: &Column) -> String {
        format!("{} = {}", source.term(column), self.value(column, source.number(column)))
    }

    fn in_list(&mut self, source: &Source<'a>, column: &Column, length: usize) -> String {
        let mut other = |_| {
            let row = self.values.u64(..source.table.rows);
            self.value(column, column.number(row, source.table.rows))
        };
        let others: Vec<_> = (1..length).map(&mut other).collect();
        let others = if others.is_empty() {
            String::new()
        } else {
            text::optional(&format!(", {}", others.join(", ")))
        };
        format!(
            "{} IN ({}{others})",
            source.term(column),
            self.value(column, source.number(column))
        )
    }

    /// A range that holds about one in `share` of the column's numbers.
    fn range(&mut self, source: &Source<'a>, column: &Column, share: u64) -> String {
        let (term, low, width) =
            (source.term(column), source.number(column), column.distinct() / share + 1);
        let (from, to) = (self.value(column, low), self.value(column, low + width));
        match self.random.u32(..3) {
            0 => format!("{term} BETWEEN {from} AND {to}"),
            1 => format!("{term} >= {from} AND {term} < {to}"),
            _ => format!(
                "{term} > {}",
                self.value(column, column.numbers.end.saturating_sub(width + 1))
            ),
        }
    }

    fn prefix(&mut self, source: &Source<'a>, column: &Column) -> String {
        let (term, start) =
            (source.term(column), column.operand(source.number(column))[1..5].to_owned());
        match self.random.u32(..3) {
            0 => format!("{term} LIKE {}", (self.mark)(&format!("'{start}%'"))),
            1 => format!("{term} GLOB '{start}*'"),
            _ => format!(
                "{term} >= {} AND {term} < {}",
                (self.mark)(&format!("'{start}'")),
                (self.mark)(&format!("'{start}~'"))
            ),
        }
    }

    pub(super) fn filter(&mut self, source: &Source<'a>) -> String {
        let column = if self.chance(40) {
            self.column(source, &[Purpose::Category])
        } else {
            self.column(source, &FILTERED)
        };
        let (term, value) = (source.term(column), self.value(column, source.number(column)));
        match (column.purpose, self.random.u32(..10)) {
            (Purpose::Category, 0) => {
                // One text serves a form whose fields may be left empty.
                let value = if self.values.bool() { value } else { (self.mark)("NULL") };
                format!("({value} IS NULL OR {term} = {value})")
            }
            (Purpose::Category, 1..6) => self.equality(source, column),
            (Purpose::Category, 6..8) => self.in_list(source, column, 3),
            (Purpose::Category, 8) => format!("{term} <> {value}"),
            // The last value is the rarest, and no row may have it.
            (Purpose::Category, _) => {
                format!("{term} = {}", self.value(column, column.numbers.end - 1))
            }
            (Purpose::Time, 0..5) => format!("{term} IS NULL"),
            (Purpose::Time, 5) => format!("{term} IS NOT NULL"),
            (Purpose::Time, 6..8) => {
                either(&format!("{term} IS NULL"), &format!("{term} > {value}"))
            }
            (Purpose::Name, 0..4) => self.prefix(source, column),
            (Purpose::Name | Purpose::Prose, _) => {
                let word = column::word(source.row);
                let letters = self.random.usize(2..=4);
                format!("{term} LIKE {}", (self.mark)(&format!("'%{}%'", &word[..letters])))
            }
            (_, 0..4) => self.range(source, column, 10),
            _ => format!("{term} {} {value}", self.pick(&["<", "<=", ">", ">="])),
        }
    }

    pub(super) fn by_key(&mut self, source: &Source<'a>) -> String {
        match source.table.having(&[Purpose::Code]).first() {
            Some(code) if self.chance(35) => self.equality(source, code),
            _ => {
                let equalities: Vec<_> =
                    source.table.key().iter().map(|column| self.equality(source, column)).collect();
                equalities.join(" AND ")
            }
        }
    }

    /// A condition on the first columns of `index`, however many rows it leaves.
    pub(super) fn through(&mut self, source: &Source<'a>, index: &AppIndex) -> Seek<'a> {
        let columns: Vec<&'a Column> =
            index.columns.iter().map(|&at| &source.table.columns[at]).collect();
        let used = if self.chance(70) {
            columns.len().max(2) - 1
        } else {
            self.random.usize(1..=columns.len())
        };
        let mut ordered_by = columns.get(used).copied();
        let mut conditions = Vec::new();
        for (position, &column) in columns[..used].iter().enumerate() {
            conditions.push(match column.purpose {
                Purpose::Created | Purpose::Time | Purpose::Amount => {
                    ordered_by = Some(column);
                    let share = if position == 0 { self.pick(&[100, 1000, 5000]) } else { 5 };
                    self.range(source, column, share)
                }
                Purpose::Name if self.chance(50) => self.prefix(source, column),
                _ if self.chance(15) => {
                    let length = self.pick(&[2, 3, 10]);
                    self.in_list(source, column, length)
                }
                _ => self.equality(source, column),
            });
        }
        conditions.extend(index.condition.as_ref().map(|condition| source.qualify(condition)));
        Seek { sql: all_of(conditions), ordered_by }
    }

    pub(super) fn seek(&mut self, source: &Source<'a>) -> Seek<'a> {
        let table = source.table;
        let is_selective = |index: &&AppIndex| {
            let first = &table.columns[index.columns[0]];
            first.purpose != Purpose::Category
                && first.distinct() >= FEW_VALUES.min(table.rows / FEW_VALUES)
        };
        let selective: Vec<_> = table.indexes.iter().filter(is_selective).collect();
        let key = &table.columns[0];
        match self.random.choice(selective) {
            Some(index) if self.chance(85) => self.through(source, index),
            _ if key.notation == Notation::Integer && self.chance(40) => {
                Seek { sql: self.range(source, key, 500), ordered_by: Some(key) }
            }
            _ if self.chance(25) => {
                let keys = (0..20)
                    .map(|_| key.literal(key.number(self.values.u64(..table.rows), table.rows)));
                let array = keys.collect::<Vec<_>>().join(",").replace('\'', "\"");
                let array = (self.mark)(&format!("'[{array}]'"));
                Seek::unordered(format!(
                    "{} IN (SELECT value FROM json_each({array}))",
                    source.term(key)
                ))
            }
            _ => {
                let length = self.pick(&[1, 3, 20, 100]);
                Seek::unordered(self.in_list(source, key, length))
            }
        }
    }

    /// A seek of the root, or one that reaches the root through another table or through two indexes.
    pub(super) fn narrow(&mut self, scope: &Scope<'a>) -> Seek<'a> {
        let root = &scope.root;
        let sql = match self.random.u32(..100) {
            0..25 if scope.sources().len() > 1 => {
                let other = self.pick(&scope.sources()[1..]);
                Some(if self.random.bool() { self.by_key(&other) } else { self.seek(&other).sql })
            }
            25..40 => self.through_subquery(root),
            40..47 => Some(either(&self.seek(root).sql, &self.seek(root).sql)),
            47..50 => self.through_subquery(root).map(|first| either(&first, &self.seek(root).sql)),
            50..53 => Some(all_of([self.seek(root).sql, self.seek(root).sql])),
            _ => None,
        };
        sql.map_or_else(|| self.seek(root), Seek::unordered)
    }

    /// A subquery that does not depend on `source`, and names few of its rows.
    fn through_subquery(&mut self, source: &Source<'a>) -> Option<String> {
        if self.chance(40) {
            let (child, reference) = self.child_of(source)?;
            let seek = self.seek(&child).sql;
            return Some(format!(
                "{}.id IN (SELECT {reference} FROM {} WHERE {seek})",
                source.alias,
                child.aliased()
            ));
        }
        let (parent, reference) = self.parent_of(source)?;
        let (operator, condition) = if self.chance(40) {
            ("=", self.by_key(&parent))
        } else {
            ("IN", self.seek(&parent).sql)
        };
        Some(format!(
            "{reference} {operator} (SELECT {}.id FROM {} WHERE {condition})",
            parent.alias,
            parent.aliased()
        ))
    }

    /// A table that is linked to `source` either way, with the column of each that they are joined on.
    fn relative(&mut self, source: &Source<'a>) -> Option<(Source<'a>, String, String)> {
        if self.chance(70)
            && let Some((child, reference)) = self.child_of(source)
        {
            return Some((child, reference, format!("{}.id", source.alias)));
        }
        let (parent, reference) = self.parent_of(source)?;
        let key = format!("{}.id", parent.alias);
        Some((parent, key, reference))
    }

    /// The FROM and WHERE of a subquery over `inner`, with `link` as its first condition.
    fn correlated(&mut self, inner: &Source<'a>, link: &str) -> String {
        let scope =
            if self.chance(20) { self.scope_at(inner.clone()) } else { Scope::of(inner.clone()) };
        let filtered = self.pick(&scope.sources());
        let filter = format!(" AND {}", self.filter(&filtered));
        format!("FROM {} WHERE {link}{}", scope.from, self.perhaps(55, &filter))
    }

    /// A condition with a subquery, to be checked for each row.
    fn subquery_test(&mut self, source: &Source<'a>) -> String {
        let Some((inner, theirs, ours)) = self.relative(source) else { return self.filter(source) };
        let not = self.perhaps(35, "NOT ");
        let test = match self.random.u32(..10) {
            0..6 => format!(
                "{not}EXISTS (SELECT 1 {})",
                self.correlated(&inner, &format!("{theirs} = {ours}"))
            ),
            6..9 => {
                let link = text::reducible("true", &format!("{theirs} IS NOT NULL"));
                format!("{ours} {not}IN (SELECT {theirs} {})", self.correlated(&inner, &link))
            }
            _ => format!(
                "(SELECT count(*) {}) > 1",
                self.correlated(&inner, &format!("{theirs} = {ours}"))
            ),
        };
        match self.random.u32(..10) {
            0..2 => either(&self.filter(source), &test),
            2 => format!("CASE WHEN {} THEN true ELSE {test} END", self.filter(source)),
            _ => test,
        }
    }

    /// A subquery that gives one value for each row of `source`.
    pub(super) fn scalar(&mut self, source: &Source<'a>) -> String {
        let Some((inner, theirs, ours)) = self.relative(source) else { return "1".to_owned() };
        let (rest, alias) = (self.correlated(&inner, &format!("{theirs} = {ours}")), &inner.alias);
        match self.random.u32(..10) {
            0..2 => format!("(SELECT count(*) {rest})"),
            2 => format!("(SELECT length(json_group_array({alias}.status)) {rest})"),
            3 => format!("(SELECT sum({alias}.amount) {rest})"),
            4 => format!("(SELECT max({alias}.created) {rest})"),
            5..8 => format!("(SELECT {alias}.status {rest} ORDER BY {alias}.created DESC LIMIT 1)"),
            _ => format!("CASE WHEN {} THEN 1 ELSE 0 END", self.subquery_test(source)),
        }
    }

    /// A WHERE clause of `first`, if there is one, and of a few filters and subqueries.
    pub(super) fn where_clause(&mut self, scope: &Scope<'a>, first: Option<String>) -> String {
        let mut conditions = Vec::from_iter(first);
        for _ in 0..self.pick(&[0, 0, 1, 1, 2]) {
            let source =
                if self.chance(70) { scope.root.clone() } else { self.pick(&scope.sources()) };
            conditions.push(self.filter(&source));
        }
        if self.chance(6) {
            let other = self.pick(&scope.sources());
            conditions.push(either(&self.filter(&scope.root), &self.filter(&other)));
        }
        if self.chance(20) {
            conditions.push(self.subquery_test(&scope.root));
        }
        if conditions.is_empty() {
            String::new()
        } else {
            text::optional(&format!(" WHERE {}", all_of(conditions)))
        }
    }

    /// FROM and WHERE. The conditions leave few rows, except `whole_percent` times in a hundred.
    pub(super) fn rows_of(&mut self, scope: &Scope<'a>, whole_percent: u32) -> String {
        let first = (!self.chance(whole_percent)).then(|| self.narrow(scope).sql);
        format!("FROM {}{}", scope.from, self.where_clause(scope, first))
    }
}
