//! Subqueries in expressions. The outer columns that one reads become its parameters.

use super::typed::Collating;
use super::{Binder, BoundQuery, QueryColumn, Typed};
use crate::logical::{Expr, Op, Subquery, SubqueryId, Usage};
use crate::{Error, Result};
use pleach_sql::ast;

impl<'a> Binder<'a> {
    pub(super) fn scalar_subquery(&mut self, query: &'a ast::Query) -> Result<Typed> {
        let row = self.row_subquery(query)?;
        <[Typed; 1]>::try_from(row).map(|[value]| value).map_err(|row| wrong_width(row.len(), 1))
    }

    /// The columns of a subquery's first row. They keep their affinities, but not their collations.
    pub(super) fn row_subquery(&mut self, query: &'a ast::Query) -> Result<Vec<Typed>> {
        let query = self.query(query)?;
        let typings: Vec<Typed> = query.columns.iter().map(typing).collect();
        let (id, arguments) = self.close(query, Usage::FirstRow);
        let is_row = typings.len() > 1;
        self.definitions.subqueries[id.index].shared = is_row;
        let columns = typings.into_iter().enumerate().map(|(column, typing)| Typed {
            expr: Expr::new(Op::Scalar(id, column), arguments.clone()),
            collating: if is_row { typing.collating } else { Collating::None },
            ..typing
        });
        Ok(columns.collect())
    }

    pub(super) fn exists(&mut self, query: &'a ast::Query) -> Result<Typed> {
        let relation = self.query(query)?.relation;
        let (id, arguments) =
            self.close(BoundQuery { relation, columns: Vec::new() }, Usage::Existence);
        Ok(Expr::new(Op::Exists(id), arguments).into())
    }

    pub(super) fn in_subquery(&mut self, operand: Vec<Typed>, set: BoundQuery) -> Result<Typed> {
        if set.columns.len() != operand.len() {
            return Err(wrong_width(set.columns.len(), operand.len()));
        }
        let pairs = operand.iter().zip(&set.columns);
        let comparisons: Vec<_> =
            pairs.map(|(value, column)| value.comparison(&typing(column))).collect();
        let (id, arguments) = self.close(set, Usage::Membership);
        for &how in &comparisons {
            let subject = self.definitions.add_computed("the value");
            self.definitions.subqueries[id.index].subjects.push((subject, how));
        }
        let mut test = Typed::apply(Op::InSubquery(id, comparisons), operand);
        test.expr.operands.extend(arguments);
        Ok(test)
    }

    /// Registers a subquery, and gives the arguments to call it with.
    fn close(&mut self, query: BoundQuery, usage: Usage) -> (SubqueryId, Vec<Expr>) {
        let body = query.into_projection();
        let parameters: Vec<_> = body.variables().into_iter().collect();
        let volatile = !parameters.is_empty() && body.is_volatile();
        let id = SubqueryId { index: self.definitions.subqueries.len(), volatile };
        let arguments = parameters.iter().map(|&column| column.into()).collect();
        self.definitions.subqueries.push(Subquery {
            body,
            parameters,
            usage,
            ..Subquery::default()
        });
        (id, arguments)
    }
}

fn typing(column: &QueryColumn) -> Typed {
    column.last.as_ref().unwrap_or(&column.value).with_expr(Expr::NULL)
}

fn wrong_width(found: usize, wanted: usize) -> Error {
    Error::invalid(format!("sub-select returns {found} columns - expected {wanted}"))
}
