//! One use of a virtual table, and the conditions that can be offered to it.

use std::sync::Arc;

use pleach_catalog::Position;
use pleach_value::Collation;

use super::virtual_table::{ConnectedTable, ConstraintOp, VirtualColumn};
use super::{ColumnId, ColumnSet, CompareOp, Comparison, Expr, Op, PatternSyntax};

#[derive(Clone, Debug)]
pub struct VirtualUse {
    pub table: Arc<ConnectedTable>,
    pub alias: String,
    /// The table's columns, hidden ones too, and last its rowid. Before that, the application's table
    /// has the [subtypes](VirtualColumn) of each column.
    pub columns: Vec<ColumnId>,
    /// Conditions that only the table may be able to judge, so that they are offered to it in every
    /// plan. They may read the tables to its left.
    pub arguments: Vec<Expr>,
}

/// A condition on a virtual table, taken apart.
#[derive(Clone, Copy)]
pub struct VirtualCondition<'a> {
    pub column: VirtualColumn,
    pub op: ConstraintOp,
    pub collation: Collation,
    pub operand: VirtualOperand<'a>,
}

#[derive(Clone, Copy)]
pub enum VirtualOperand<'a> {
    None,
    Value(&'a Expr),
    /// The values of an `IN`, which is the whole condition.
    List(Comparison),
}

impl VirtualUse {
    pub fn id_of(&self, column: VirtualColumn) -> ColumnId {
        self.columns[column.map_or(self.columns.len() - 1, |position| position.0)]
    }

    /// The column of the table that has this id, if one has.
    pub fn column_of(&self, id: ColumnId) -> Option<VirtualColumn> {
        let place = self.columns.iter().position(|own| *own == id)?;
        Some((place + 1 < self.columns.len()).then_some(Position(place)))
    }

    /// The parts of `condition`, if it restricts one column by operands that read none.
    pub fn restriction<'e>(&self, condition: &'e Expr) -> Option<VirtualCondition<'e>> {
        use VirtualOperand::{List, Value};
        let own: ColumnSet = self.columns.iter().copied().collect();
        let of = |subject: &Expr, op, collation, operand| {
            let column = self.column_of(subject.as_column()?)?;
            let is_known = !matches!(operand, Value(value) if value.reads_any(&own));
            is_known.then_some(VirtualCondition { column, op, collation, operand })
        };
        let plain = |subject, op, operand| of(subject, op, Collation::Binary, operand);
        let list = |subject, how: Comparison, values: &[Expr]| {
            let is_known = !values.iter().any(|value| value.reads_any(&own));
            let op = ConstraintOp::Compare(CompareOp::Eq);
            of(subject, op, how.collation, List(how)).filter(|_| is_known)
        };
        match (&condition.op, &condition.operands[..]) {
            (Op::Compare(..), _) => {
                condition.orientations().find_map(|(subject, op, how, value)| {
                    of(subject, ConstraintOp::Compare(op), how.collation, Value(value))
                })
            }
            (Op::IsNull, [subject]) => plain(subject, ConstraintOp::IsNull, VirtualOperand::None),
            (Op::Not, [negated]) => {
                let negated = self.restriction(negated)?;
                let op = match negated.op {
                    ConstraintOp::IsNull => ConstraintOp::IsNotNull,
                    ConstraintOp::Compare(CompareOp::Is) => ConstraintOp::IsNot,
                    _ => return None,
                };
                Some(VirtualCondition { op, ..negated })
            }
            (Op::InList(how), [subject, items @ ..]) => list(subject, *how, items),
            (Op::InSubquery(_, hows), [subject, arguments @ ..]) if hows.len() == 1 => {
                list(subject, hows[0], arguments)
            }
            (Op::Match(PatternSyntax::Like), [subject, pattern]) => {
                plain(subject, ConstraintOp::Like, Value(pattern))
            }
            (Op::Match(PatternSyntax::Glob), [subject, pattern]) => {
                plain(subject, ConstraintOp::Glob, Value(pattern))
            }
            (Op::Call(call), [first, second]) => {
                let op = match call.name.as_str() {
                    "match" => ConstraintOp::Match,
                    "like" => ConstraintOp::Like,
                    "glob" => ConstraintOp::Glob,
                    "regexp" => ConstraintOp::Regexp,
                    _ => {
                        let op = ConstraintOp::Function(call.overload.as_ref()?.constraint?);
                        return plain(first, op, Value(second));
                    }
                };
                plain(second, op, Value(first))
            }
            _ => None,
        }
    }
}
