//! Gathers the points in time that a statement names, so that they can be resolved before it is bound.

use super::Lowering;
use crate::ast::{
    CHANGES_FUNCTION, Expr, Literal, NamedTable, QualifiedName, Statement, TableBody, TableRef,
};
use crate::error::{ErrorKind, Result};

impl Lowering<'_> {
    /// Whether the `(` at this index stands for `FOR SYSTEM_TIME AS OF`.
    pub(super) fn opens_point_in_time(self, open: usize) -> bool {
        self.input.lexeme(open).span.range().len() > 1
    }

    /// `table` as of the one operand in the parentheses at `open`. A bare name is that of a snapshot.
    pub(super) fn table_as_of(
        self,
        table: NamedTable,
        mut operands: Vec<Expr>,
        open: usize,
    ) -> Result<TableRef> {
        let point = match operands.pop() {
            Some(Expr::Column(it)) if it.table.is_none() => {
                Expr::Literal(Literal::Text(it.column.text))
            }
            Some(point) => point,
            None => return self.refuse(open),
        };
        self.note_point(&point, open);
        Ok(TableRef::Table(NamedTable { as_of: Some(Box::new(point)), ..table }))
    }

    /// Notes the points among the arguments of a table function.
    pub(super) fn note_call(self, name: &QualifiedName, arguments: &[Expr], open: usize) {
        if name.name.is(CHANGES_FUNCTION) {
            arguments.iter().skip(1).take(2).for_each(|point| self.note_point(point, open));
        }
    }

    fn note_point(self, point: &Expr, open: usize) {
        let mut points = self.lowered.points.borrow_mut();
        if points.iter().all(|(known, _)| known != point) {
            points.push((point.clone(), self.input.offset(open)));
        }
    }

    /// The points of `statement`. One that is stored would outlive its snapshots, and may have none.
    pub fn points_in_time(self, statement: &Statement) -> Result<Vec<Expr>> {
        use Statement::{CreateTable, Delete, Explain, Insert, Query, Update};
        let points = self.lowered.points.take();
        let subject = if let Explain { statement, .. } = statement { statement } else { statement };
        let is_allowed = match subject {
            CreateTable(create) => matches!(create.body, TableBody::Query(_)),
            other => matches!(other, Query(_) | Insert(_) | Update(_) | Delete(_)),
        };
        if let Some((_, offset)) = points.first().filter(|_| !is_allowed) {
            let what = "reading a snapshot in a view, a trigger or another definition";
            return Err(ErrorKind::Unsupported(what).at(*offset as usize));
        }
        Ok(points.into_iter().map(|(point, _)| point).collect())
    }
}
