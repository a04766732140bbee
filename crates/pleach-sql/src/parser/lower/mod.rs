//! Turns `sqlparser`'s trees into ours.
//!
//! Every structure is taken apart field by field, so that a clause of another database is refused and never
//! dropped, and one that a later `sqlparser` adds does not compile until it is dealt with.
//!
//! Statements and queries are lowered when they have been parsed. Expressions, and tables in parentheses,
//! are lowered node by node from the dialect's hooks: the result is set aside, and a placeholder with the
//! same span stands for it in `sqlparser`'s tree. So that tree stays shallow however long a chain of
//! operators is, and dropping it cannot overflow the stack.

mod call;
mod change;
mod expr;
mod from;
mod past;
mod query;
mod schema;
mod statement;

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use sqlparser::ast::helpers::attached_token::AttachedToken;
use sqlparser::ast::{self as foreign, Spanned};

use super::input::{ParserInput, check_limit};
use super::vocabulary::{foreign_span, is_name};
use crate::ast::{Depths, Expr, Name, QualifiedName, TableRef};
use crate::error::Result;
use crate::limits::SizeLimit;

/// An expression, with the number of levels in its tree.
#[derive(Debug)]
pub(super) struct Operand {
    expr: Expr,
    height: usize,
}

impl Operand {
    pub fn leaf(expr: Expr) -> Operand {
        Operand { expr, height: 1 }
    }
}

/// What the placeholders stand for, by the index of their first token.
#[derive(Debug, Default)]
pub(super) struct Lowered {
    operands: RefCell<BTreeMap<usize, Operand>>,
    /// Each with the height of the tallest expression in it.
    tables: RefCell<BTreeMap<usize, (TableRef, usize)>>,
    /// The height of the tallest expression so far inside the node that is being lowered.
    tallest: Cell<usize>,
    /// The points in time so far, each with the offset of the clause or call that has it.
    points: RefCell<Vec<(Expr, u32)>>,
}

#[derive(Clone, Copy)]
pub(super) struct Lowering<'a> {
    input: &'a ParserInput,
    lowered: &'a Lowered,
}

impl<'a> Lowering<'a> {
    pub fn new(input: &'a ParserInput, lowered: &'a Lowered) -> Lowering<'a> {
        Lowering { input, lowered }
    }

    /// Keeps an operand that is within the depth limit, and returns its placeholder.
    pub fn set_aside(
        self,
        operand: Operand,
        tokens: RangeInclusive<usize>,
    ) -> Result<foreign::Expr> {
        let (first, last) = tokens.into_inner();
        self.check_height(&operand, last + 1)?;
        self.lowered.operands.borrow_mut().insert(first, operand);
        Ok(placeholder(first, last))
    }

    /// Keeps a table, and returns its placeholder.
    pub fn set_table_aside(
        self,
        first: usize,
        build: impl FnOnce() -> Result<TableRef>,
    ) -> Result<foreign::Expr> {
        let table = self.measure(build)?;
        self.lowered.tables.borrow_mut().insert(first, table);
        Ok(placeholder(first, first))
    }

    /// Builds a node, which stands one level above every expression that `build` lowers.
    pub fn node(self, build: impl FnOnce() -> Result<Expr>) -> Result<Operand> {
        self.measure(build).map(|(expr, tallest)| Operand { expr, height: tallest + 1 })
    }

    /// What `build` returns, with the height of the tallest expression that it lowered.
    fn measure<T>(self, build: impl FnOnce() -> Result<T>) -> Result<(T, usize)> {
        let outer = self.lowered.tallest.replace(0);
        Ok((build()?, self.lowered.tallest.replace(outer)))
    }

    fn check_height(self, operand: &Operand, index: usize) -> Result<()> {
        self.input
            .depths
            .update(|it| Depths { expression: it.expression.max(operand.height), ..it });
        check_limit(SizeLimit::ExpressionDepth, operand.height, self.input.offset(index))
    }

    /// Counts a height toward that of the node that is being lowered.
    fn count_height(self, height: usize) {
        self.lowered.tallest.update(|tallest| tallest.max(height));
    }

    fn each<T, U>(self, items: Vec<T>, lower: impl Fn(Self, T) -> Result<U>) -> Result<Vec<U>> {
        let mut lowered = Vec::with_capacity(items.len());
        for item in items {
            lowered.push(lower(self, item)?);
        }
        Ok(lowered)
    }

    /// Lowers a list with an item for each column of a row, a key or a result.
    fn columns<T: Spanned, U>(
        self,
        items: Vec<T>,
        lower: impl Fn(Self, T) -> Result<U>,
    ) -> Result<Vec<U>> {
        if items.len() > SizeLimit::Columns.maximum() {
            check_limit(
                SizeLimit::Columns,
                items.len(),
                self.input.offset(first_index(&items[0])),
            )?;
        }
        self.each(items, lower)
    }

    /// `sqlparser` takes any word for a name, reserved or not.
    fn name(self, ident: foreign::Ident) -> Result<Name> {
        let index = ident_index(&ident);
        if is_name(self.input.kind(index)) {
            Ok(self.input.name(index))
        } else {
            self.refuse(index)
        }
    }

    /// The parts of a dotted name, which may have no more than `most`.
    fn name_parts(self, name: foreign::ObjectName, most: usize) -> Result<Vec<Name>> {
        let first = first_index(&name);
        self.dotted(first, name.0, most, |lowering, part| match part {
            foreign::ObjectNamePart::Identifier(ident) => lowering.name(ident),
            foreign::ObjectNamePart::Function(_) => lowering.refuse(first),
        })
    }

    /// Lowers the parts of a name that starts at `first`, or refuses the dot after `most` of them.
    fn dotted<T>(
        self,
        first: usize,
        parts: Vec<T>,
        most: usize,
        lower: impl Fn(Self, T) -> Result<Name>,
    ) -> Result<Vec<Name>> {
        let names = self.each(parts, lower)?;
        if names.len() > most { self.refuse(first + 2 * most - 1) } else { Ok(names) }
    }

    fn simple_name(self, name: foreign::ObjectName) -> Result<Name> {
        Ok(self.name_parts(name, 1)?.remove(0))
    }

    fn qualified_name(self, name: foreign::ObjectName) -> Result<QualifiedName> {
        let mut parts = self.name_parts(name, 2)?;
        let name = parts.remove(parts.len() - 1);
        Ok(QualifiedName { schema: parts.pop(), name })
    }

    /// A syntax error at the token with this index.
    fn refuse<T>(self, index: usize) -> Result<T> {
        Err(self.input.unexpected(index))
    }

    /// Refuses a clause if it is there. It starts with so many keywords that its tree has no span for.
    fn forbid(self, clause: Option<&impl Spanned>, keywords: usize) -> Result<()> {
        clause.map_or(Ok(()), |clause| self.refuse(first_index(clause).saturating_sub(keywords)))
    }
}

fn placeholder(first: usize, last: usize) -> foreign::Expr {
    let value = foreign::Value::Placeholder(String::new());
    foreign::Expr::Value(value.with_span(foreign_span(first, last)))
}

/// The index of a tree's first token.
pub(super) fn first_index(tree: &impl Spanned) -> usize {
    tree.span().start.column as usize
}

fn last_index(tree: &impl Spanned) -> usize {
    tree.span().end.column as usize
}

fn ident_index(ident: &foreign::Ident) -> usize {
    ident.span.start.column as usize
}

fn token_index(token: &AttachedToken) -> usize {
    token.0.span.start.column as usize
}
