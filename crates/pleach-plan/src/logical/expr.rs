//! Bound expressions.
//!
//! The binder has settled every affinity and collation and written them into the operators, so an
//! expression may stand in for a column without changing the meaning of what surrounds it.

use pleach_sql::ast::RaiseAction;
use pleach_value::key::KeyOrder;
use pleach_value::{Affinity, Collation, Value};

use super::virtual_table::Overload;
use super::{ColumnId, ColumnSet, SubqueryId};
use crate::signature::Traits;
use crate::with_stack;

#[derive(Clone, Debug, PartialEq)]
pub struct Expr {
    pub op: Op,
    pub operands: Vec<Expr>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Op {
    Literal(Value),
    /// Counted from 0.
    Parameter(usize),
    Column(ColumnId),
    Not,
    Negate,
    BitNot,
    IsNull,
    /// `IS TRUE` or `IS FALSE`.
    Is(bool),
    Cast(Affinity),
    /// Converts a value as storing it in a column of this affinity would.
    Coerce(Affinity),
    Arithmetic(Arithmetic),
    Concat,
    Compare(CompareOp, Comparison),
    And,
    Or,
    /// Whether the first operand equals one of the others.
    InList(Comparison),
    /// Pairs of a condition and a result, then the result when none holds.
    Case,
    Coalesce,
    /// The text, the pattern, and perhaps an escape.
    Match(PatternSyntax),
    Call(Box<Function>),
    /// The second operand, in which the column stands for the value of the first.
    Let(ColumnId),
    /// One column of a subquery's first row. The operands are the subquery's arguments.
    Scalar(SubqueryId, usize),
    Exists(SubqueryId),
    /// One operand for each comparison, then the subquery's arguments.
    InSubquery(SubqueryId, Vec<Comparison>),
    /// The result of a [`super::AggregateFunction::UncheckedSum`], or the error of its overflow.
    /// Further operands are not evaluated: they keep it above the join that picks its group.
    CheckSum,
    /// The state that a [final](super::Phase::Final) sum merges, from the exact sum that a materialized view stores.
    PartialSum,
    /// What a hash index has for the operands, whose columns have these affinities and collations. It is
    /// NULL if any of them is.
    Digest(Vec<(Affinity, KeyOrder)>),
    /// A blob that holds the operand with its subtype, for which a batch has no place.
    Subtyped,
    /// The first operand, which has the second as its subtype for whatever takes it as an argument.
    WithSubtype,
    /// The operand, if any, is the message.
    Raise(RaiseAction),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    BitAnd,
    BitOr,
    ShiftLeft,
    ShiftRight,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CompareOp {
    Eq,
    NotEq,
    Lt,
    LtEq,
    Gt,
    GtEq,
    /// Equality under which NULL equals NULL.
    Is,
}

/// How two values are compared.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Comparison {
    /// Applied to both values first: `Numeric`, `Text`, or `Blob` for no conversion.
    pub affinity: Affinity,
    pub collation: Collation,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PatternSyntax {
    Like,
    Glob,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Function {
    /// In lower case.
    pub name: String,
    pub traits: Traits,
    pub collation: Collation,
    /// The schema calls it but is not trusted to. A plan that computes it is refused.
    pub is_unsafe: bool,
    /// Present if a virtual table computes it, in place of the connection's function of that name.
    pub overload: Option<Overload>,
}

impl Arithmetic {
    pub fn symbol(self) -> &'static str {
        match self {
            Arithmetic::Add => "+",
            Arithmetic::Subtract => "-",
            Arithmetic::Multiply => "*",
            Arithmetic::Divide => "/",
            Arithmetic::Remainder => "%",
            Arithmetic::BitAnd => "&",
            Arithmetic::BitOr => "|",
            Arithmetic::ShiftLeft => "<<",
            Arithmetic::ShiftRight => ">>",
        }
    }
}

impl CompareOp {
    /// The equivalent operator when the operands are swapped.
    pub fn mirrored(self) -> CompareOp {
        match self {
            CompareOp::Lt => CompareOp::Gt,
            CompareOp::LtEq => CompareOp::GtEq,
            CompareOp::Gt => CompareOp::Lt,
            CompareOp::GtEq => CompareOp::LtEq,
            symmetric => symmetric,
        }
    }

    /// For an inequality, whether it is `>` or `>=`.
    pub fn bounds_from_below(self) -> Option<bool> {
        match self {
            CompareOp::Gt | CompareOp::GtEq => Some(true),
            CompareOp::Lt | CompareOp::LtEq => Some(false),
            _ => None,
        }
    }

    pub fn negated(self) -> Option<CompareOp> {
        match self {
            CompareOp::Eq => Some(CompareOp::NotEq),
            CompareOp::NotEq => Some(CompareOp::Eq),
            CompareOp::Lt => Some(CompareOp::GtEq),
            CompareOp::LtEq => Some(CompareOp::Gt),
            CompareOp::Gt => Some(CompareOp::LtEq),
            CompareOp::GtEq => Some(CompareOp::Lt),
            CompareOp::Is => None,
        }
    }

    pub fn holds(self, ordering: std::cmp::Ordering) -> bool {
        match self {
            CompareOp::Eq | CompareOp::Is => ordering.is_eq(),
            CompareOp::NotEq => ordering.is_ne(),
            CompareOp::Lt => ordering.is_lt(),
            CompareOp::LtEq => ordering.is_le(),
            CompareOp::Gt => ordering.is_gt(),
            CompareOp::GtEq => ordering.is_ge(),
        }
    }
}

impl Comparison {
    /// Values as they are, and text byte by byte.
    pub const PLAIN: Comparison =
        Comparison { affinity: Affinity::Blob, collation: Collation::Binary };

    /// Whether values stored under the affinity `stored` are compared without a conversion.
    pub fn leaves_unchanged(self, stored: Affinity) -> bool {
        match self.affinity {
            Affinity::Blob => true,
            Affinity::Text => stored == Affinity::Text,
            _ => !matches!(stored, Affinity::Blob | Affinity::Text),
        }
    }

    /// `operand` as this comparison converts it.
    pub fn convert(self, operand: Expr) -> Expr {
        match self.affinity {
            Affinity::Blob => operand,
            affinity => operand.under(Op::Coerce(affinity)),
        }
    }
}

impl Op {
    pub fn subquery(&self) -> Option<SubqueryId> {
        match self {
            Op::Scalar(id, _) | Op::Exists(id) | Op::InSubquery(id, _) => Some(*id),
            _ => None,
        }
    }

    /// The collations under which it compares its operands.
    pub fn collations(&self) -> Vec<Collation> {
        match self {
            Op::Compare(_, how) | Op::InList(how) => vec![how.collation],
            Op::InSubquery(_, hows) => hows.iter().map(|how| how.collation).collect(),
            Op::Call(function) if function.traits.compares => vec![function.collation],
            Op::Digest(columns) => columns.iter().map(|(_, order)| order.collation).collect(),
            _ => Vec::new(),
        }
    }
}

impl From<ColumnId> for Expr {
    fn from(column: ColumnId) -> Expr {
        Expr::new(Op::Column(column), Vec::new())
    }
}

impl From<Value> for Expr {
    fn from(value: Value) -> Expr {
        Expr::new(Op::Literal(value), Vec::new())
    }
}

impl Default for Expr {
    fn default() -> Expr {
        Expr::NULL
    }
}

impl Expr {
    pub const NULL: Expr = Expr { op: Op::Literal(Value::Null), operands: Vec::new() };

    pub fn new(op: Op, operands: Vec<Expr>) -> Expr {
        Expr { op, operands }
    }

    pub fn integer(value: i64) -> Expr {
        Value::Integer(value).into()
    }

    /// `op` applied to this expression alone.
    pub fn under(self, op: Op) -> Expr {
        Expr::new(op, vec![self])
    }

    pub fn compare(self, op: CompareOp, comparison: Comparison, right: Expr) -> Expr {
        Expr::new(Op::Compare(op, comparison), vec![self, right])
    }

    pub fn is_not_null(self) -> Expr {
        self.under(Op::IsNull).under(Op::Not)
    }

    /// A condition that holds when all of `terms` do.
    pub fn all(terms: Vec<Expr>) -> Expr {
        Expr::connect(Op::And, terms)
    }

    /// A condition that holds when one of `terms` does.
    pub fn any(terms: Vec<Expr>) -> Expr {
        Expr::connect(Op::Or, terms)
    }

    fn connect(op: Op, terms: Vec<Expr>) -> Expr {
        let mut flat: Vec<Expr> = terms.into_iter().flat_map(|term| term.into_terms(&op)).collect();
        match flat.len() {
            0 => Expr::integer(i64::from(op == Op::And)),
            1 => flat.remove(0),
            _ => Expr::new(op, flat),
        }
    }

    /// The operands if the operator is `op`, or else the whole.
    pub fn into_terms(self, op: &Op) -> Vec<Expr> {
        if self.op == *op { self.operands } else { vec![self] }
    }

    /// As [`Expr::into_terms`], borrowed.
    pub fn terms(&self, op: &Op) -> &[Expr] {
        if self.op == *op { &self.operands } else { std::slice::from_ref(self) }
    }

    pub fn as_column(&self) -> Option<ColumnId> {
        match self.op {
            Op::Column(column) => Some(column),
            _ => None,
        }
    }

    pub fn as_literal(&self) -> Option<&Value> {
        match &self.op {
            Op::Literal(value) => Some(value),
            _ => None,
        }
    }

    /// A comparison as `a op b` and as its mirror image `b op a`, each as subject, operator and
    /// other operand.
    pub fn orientations(&self) -> impl Iterator<Item = (&Expr, CompareOp, Comparison, &Expr)> {
        let both = match (&self.op, &self.operands[..]) {
            (&Op::Compare(op, how), [left, right]) => {
                Some([(left, op, how, right), (right, op.mirrored(), how, left)])
            }
            _ => None,
        };
        both.into_iter().flatten()
    }

    /// Whether `test` holds for this expression or any within it.
    pub fn contains(&self, test: &mut impl FnMut(&Expr) -> bool) -> bool {
        test(self)
            || self.operands.iter().any(|operand| match operand.operands[..] {
                [] => test(operand),
                _ => with_stack(|| operand.contains(test)),
            })
    }

    pub fn walk(&self, visit: &mut impl FnMut(&Expr)) {
        self.contains(&mut |expr| {
            visit(expr);
            false
        });
    }

    /// Replaces, outermost first, each part for which `replacement` has one.
    pub fn replace(&mut self, replacement: &mut impl FnMut(&Expr) -> Option<Expr>) {
        match replacement(self) {
            Some(new) => *self = new,
            None => self.operands.iter_mut().for_each(|it| with_stack(|| it.replace(replacement))),
        }
    }

    /// Replaces each column for which `value_of` has an expression.
    pub fn substitute<'a>(&mut self, value_of: &impl Fn(ColumnId) -> Option<&'a Expr>) {
        self.replace(&mut |part| value_of(part.as_column()?).cloned());
    }

    /// Adds the columns that this expression reads to `columns`.
    pub fn collect_columns(&self, columns: &mut ColumnSet) {
        for operand in &self.operands {
            match operand.operands[..] {
                [] => operand.collect_columns(columns),
                _ => with_stack(|| operand.collect_columns(columns)),
            }
        }
        match self.op {
            Op::Column(column) => columns.insert(column),
            Op::Let(column) => columns.remove(&column),
            _ => false,
        };
    }

    pub fn columns(&self) -> ColumnSet {
        columns_of([self])
    }

    pub fn reads_any(&self, columns: &ColumnSet) -> bool {
        self.contains(&mut |expr| expr.as_column().is_some_and(|it| columns.contains(&it)))
    }

    /// Whether its value is known as soon as the statement's parameters are.
    pub fn is_constant(&self) -> bool {
        self.is_repeatable() && !self.contains(&mut |expr| expr.as_column().is_some())
    }

    pub fn size(&self) -> usize {
        let mut size = 0;
        self.walk(&mut |_| size += 1);
        size
    }

    pub fn has_subquery(&self) -> bool {
        self.contains(&mut |expr| expr.op.subquery().is_some())
    }

    /// Whether it has a subquery that reads the row, and so runs for each.
    pub fn has_correlated_subquery(&self) -> bool {
        self.contains(&mut |expr| match &expr.op {
            Op::InSubquery(_, compared) => expr.operands.len() > compared.len(),
            op => op.subquery().is_some() && !expr.operands.is_empty(),
        })
    }

    pub fn has_fallible_call(&self) -> bool {
        self.contains(&mut |it| matches!(&it.op, Op::Call(function) if function.traits.may_fail))
    }

    /// Whether it matters how often this expression is evaluated.
    pub fn is_volatile(&self) -> bool {
        self.contains(&mut |expr| match &expr.op {
            Op::Call(function) => !function.traits.stable,
            Op::Raise(_) => true,
            op => op.subquery().is_some_and(|id| id.volatile),
        })
    }

    /// Whether every statement gets the same value from it, so that the value may be stored.
    pub fn is_deterministic(&self) -> bool {
        !self.is_volatile()
            && !self
                .contains(&mut |it| matches!(&it.op, Op::Call(call) if !call.traits.deterministic))
    }

    /// Whether a rewrite may make copies of this expression.
    pub fn is_repeatable(&self) -> bool {
        !self.is_volatile() && !self.has_subquery()
    }

    /// Whether this never raises an error, and so may be evaluated on rows that an earlier
    /// condition would have rejected.
    pub fn cannot_fail(&self) -> bool {
        !self.contains(&mut |expr| match &expr.op {
            Op::Call(function) => function.traits.may_fail || !function.traits.stable,
            Op::Raise(_) | Op::CheckSum => true,
            op => op.subquery().is_some(),
        })
    }
}

pub fn columns_of<'a>(exprs: impl IntoIterator<Item = &'a Expr>) -> ColumnSet {
    let mut columns = ColumnSet::new();
    exprs.into_iter().for_each(|expr| expr.collect_columns(&mut columns));
    columns
}
