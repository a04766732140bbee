//! Compiled expressions.
//!
//! An expression is a tree of nodes, each of which works on a whole batch at a time and keeps its
//! result vector from one batch to the next. A condition gives the positions of the rows that meet it
//! instead of a vector of truth values. `CASE`, `AND` and their like evaluate an operand only on the
//! rows that reach it. What does not depend on the row is computed once, when it is first needed.

mod application;
mod arithmetic;
mod branch;
mod call;
mod compare;
mod constant;
mod convert;
mod dictionary;
mod digest;
mod keyed_or;
mod known_subquery;
mod logic;
mod membership;
mod memo;
mod near_match;
mod overloaded;
mod pattern;
mod pieces;
mod subquery;
mod subquery_probe;

use pleach_access::batch::{Batch, MOST_BATCH_BYTES, Vector};
use pleach_access::{Cause, Result};
use pleach_plan::logical::{ColumnId, Expr, Op};
use pleach_plan::with_stack;
use smallvec::SmallVec;

pub use call::with_calls;
pub use constant::ScalarExpr;
pub(crate) use pattern::pattern_of;
pub use pieces::{Pieces, is_of_one_row};
pub(crate) use subquery::with_subquery;

use crate::compiler::{Compiler, position};
use crate::context::{Dependence, ExecContext};

/// The rows that an expression is evaluated on. There is always at least one.
#[derive(Clone, Copy)]
pub struct Input<'a> {
    columns: &'a [Vector],
    /// The rows of the columns that are meant, if not all are.
    rows: Option<&'a [u32]>,
    pub len: usize,
    /// The most bytes of long values that a node may make of them.
    bound: usize,
}

impl<'a> Input<'a> {
    /// One row of no columns.
    pub const SINGLE: Input<'static> =
        Input { columns: &[], rows: None, len: 1, bound: usize::MAX };

    #[inline]
    pub fn all(batch: &'a Batch) -> Input<'a> {
        Input { columns: &batch.columns, rows: None, len: batch.len, bound: usize::MAX }
    }

    /// The same rows, on which evaluation fails with [`Cause::BatchFull`] before it makes many long values.
    #[inline]
    pub fn bounded(self) -> Input<'a> {
        Input { bound: if self.len > 1 { MOST_BATCH_BYTES } else { usize::MAX }, ..self }
    }

    /// Whether the caller already limits the bytes: the input has a bound, or only one row.
    #[inline]
    fn is_piece(self) -> bool {
        self.len == 1 || self.bound < usize::MAX
    }

    /// Stops a node whose `values` so far have outgrown the bound.
    #[inline(always)]
    fn check(self, values: &Vector) -> Result<()> {
        if values.outgrows(self.bound) { Err(Cause::BatchFull.into()) } else { Ok(()) }
    }

    /// The rows at `positions`, which ascend, among these.
    pub fn subset<'s>(self, positions: &'s [u32], scratch: &'s mut Vec<u32>) -> Input<'s>
    where
        'a: 's,
    {
        let rows = match self.rows {
            _ if positions.len() == self.len => return self,
            None => positions,
            Some(rows) => {
                scratch.clear();
                scratch.extend(positions.iter().map(|&position| rows[position as usize]));
                scratch
            }
        };
        Input { columns: self.columns, rows: Some(rows), len: rows.len(), bound: self.bound }
    }
}

pub trait ExprNode: Send {
    /// A value for each row of the input.
    fn evaluate<'a>(&'a mut self, input: Input<'a>, cx: &mut ExecContext) -> Result<&'a Vector>;

    /// Sets `chosen` to the positions in the input of the rows for which this is true.
    fn select(
        &mut self,
        input: Input<'_>,
        cx: &mut ExecContext,
        chosen: &mut Vec<u32>,
    ) -> Result<()> {
        let values = self.evaluate(input, cx)?;
        match values.integers() {
            Some(integers) => choose(integers.map(|integer| integer != 0), chosen),
            None => choose(values.iter().map(|value| value.truth() == Some(true)), chosen),
        }
        Ok(())
    }

    /// Whether all rows of an input get the same value.
    fn is_constant(&self) -> bool {
        false
    }
}

pub type Evaluator = Box<dyn ExprNode>;

/// The results of several expressions on the same rows.
pub type Vectors<'a> = SmallVec<[&'a Vector; 8]>;

#[derive(Default)]
pub struct Evaluators(pub Vec<Evaluator>);

impl Evaluators {
    #[inline]
    pub fn evaluate<'a>(
        &'a mut self,
        input: Input<'a>,
        cx: &mut ExecContext,
    ) -> Result<Vectors<'a>> {
        let mut columns = Vectors::new();
        for node in &mut self.0 {
            columns.push(node.evaluate(input, cx)?);
        }
        Ok(columns)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }
}

/// Sets `chosen` to the positions at which `passes` is true, without a branch for each.
#[inline(always)]
pub fn choose(passes: impl ExactSizeIterator<Item = bool>, chosen: &mut Vec<u32>) {
    chosen.resize(passes.len(), 0);
    let (places, mut count) = (&mut chosen[..], 0);
    for (position, passes) in passes.enumerate() {
        places[count] = position as u32;
        count += usize::from(passes);
    }
    chosen.truncate(count);
}

struct ColumnNode {
    position: usize,
    gathered: Vector,
}

impl ExprNode for ColumnNode {
    #[inline]
    fn evaluate<'a>(&'a mut self, input: Input<'a>, _: &mut ExecContext) -> Result<&'a Vector> {
        let column = &input.columns[self.position];
        let Some(rows) = input.rows else { return Ok(column) };
        self.gathered.clear();
        self.gathered.gather(column, rows);
        Ok(&self.gathered)
    }
}

/// Compiles the operands of one node, and notes what they depend on.
struct OperandCompiler<'c, 'a> {
    compiler: &'c mut Compiler<'a>,
    layout: &'c [ColumnId],
    dependence: Dependence,
    /// Whether an expression above is evaluated once for each value of its column.
    is_once_per_value: bool,
}

impl OperandCompiler<'_, '_> {
    fn one(&mut self, expr: &Expr) -> Result<Evaluator> {
        let Some(column) = self.dictionary_column(expr) else {
            return self.built(|operands| operands.node(expr));
        };
        let body = self.built(|operands| {
            operands.is_once_per_value = true;
            operands.node(expr)
        })?;
        Ok(dictionary::once_per_value(column, body))
    }

    fn all<'e>(&mut self, exprs: impl IntoIterator<Item = &'e Expr>) -> Result<Evaluators> {
        exprs.into_iter().map(|expr| self.one(expr)).collect::<Result<_>>().map(Evaluators)
    }

    /// The node that `build` makes, computed only once if its operands allow.
    fn built(
        &mut self,
        build: impl FnOnce(&mut OperandCompiler<'_, '_>) -> Result<Built>,
    ) -> Result<Evaluator> {
        let mut own = OperandCompiler {
            compiler: self.compiler,
            layout: self.layout,
            dependence: Dependence::Run,
            is_once_per_value: self.is_once_per_value,
        };
        let built = with_stack(|| build(&mut own))?;
        self.dependence = self.dependence.max(own.dependence);
        Ok(match (built, own.dependence) {
            (Built::Node(node), Dependence::Row) => node,
            (Built::Node(node), dependence) => {
                constant::repeated(ScalarExpr::computed(node), dependence)
            }
            (Built::Scalar(scalar), dependence) => constant::repeated(scalar, dependence),
        })
    }

    fn node(&mut self, expr: &Expr) -> Result<Built> {
        if let Some(position) = expr.as_column().and_then(|column| position(self.layout, column)) {
            self.dependence = Dependence::Row;
            return Ok(Built::Node(Box::new(ColumnNode { position, gathered: Vector::default() })));
        }
        let operands = &expr.operands[..];
        Ok(Built::Node(match &expr.op {
            Op::Literal(_) | Op::Parameter(_) | Op::Column(_) => {
                let (scalar, dependence) = self.compiler.scalar(expr)?;
                self.dependence = dependence;
                return Ok(Built::Scalar(scalar));
            }
            Op::Not | Op::Is(_) | Op::IsNull => logic::test(&expr.op, self.one(&operands[0])?),
            Op::And => logic::connective(&expr.op, self.all(operands)?),
            Op::Or => self.disjunction(operands)?,
            Op::Negate | Op::BitNot => arithmetic::unary(&expr.op, self.one(&operands[0])?),
            Op::Arithmetic(op) => {
                arithmetic::binary(*op, self.one(&operands[0])?, self.one(&operands[1])?)
            }
            Op::CheckSum => arithmetic::checked_sum(self.one(&operands[0])?),
            Op::PartialSum => arithmetic::partial_sum(self.one(&operands[0])?),
            Op::Concat => {
                arithmetic::concatenation(self.one(&operands[0])?, self.one(&operands[1])?)
            }
            Op::Cast(affinity) => convert::cast(*affinity, self.one(&operands[0])?),
            Op::Coerce(affinity) => convert::coercion(*affinity, self.one(&operands[0])?),
            Op::Compare(op, how) => compare::comparison(
                *op,
                how.collation,
                self.compared(&operands[0], *how)?,
                self.compared(&operands[1], *how)?,
            ),
            Op::InList(how) => self.in_list(*how, &operands[0], &operands[1..])?,
            Op::Case => branch::case(self.all(operands)?),
            Op::Coalesce => branch::coalesce(self.all(operands)?),
            Op::Let(column) => self.binding(*column, &operands[0], &operands[1])?,
            Op::Match(syntax) => {
                pattern::matching(*syntax, self.one(&operands[0])?, self.all(&operands[1..])?)
            }
            Op::Call(function) => self.call(function, operands)?,
            Op::Digest(columns) => {
                digest::digest(columns.iter().map(|it| it.1).collect(), self.all(operands)?)
            }
            Op::WithSubtype => self.with_subtype(&operands[0], &operands[1])?,
            Op::Subtyped => self.subtyped(&operands[0])?,
            Op::Raise(action) => self.raise(*action, operands)?,
            Op::Scalar(..) | Op::Exists(_) | Op::InSubquery(..) => {
                self.subquery(&expr.op, operands)?
            }
        }))
    }
}

enum Built {
    Node(Evaluator),
    /// A literal, parameter or variable, which needs no node.
    Scalar(ScalarExpr),
}

impl<'a> Compiler<'a> {
    /// `expr` on batches whose columns are `layout`. Any other column is a variable.
    pub fn expr(&mut self, expr: &Expr, layout: &[ColumnId]) -> Result<Evaluator> {
        let root = self.operands(layout).one(expr)?;
        Ok(pieces::in_pieces(root, expr, self.context))
    }

    pub fn exprs<'e>(
        &mut self,
        exprs: impl IntoIterator<Item = &'e Expr>,
        layout: &[ColumnId],
    ) -> Result<Evaluators> {
        exprs.into_iter().map(|expr| self.expr(expr, layout)).collect::<Result<_>>().map(Evaluators)
    }

    /// All of `conditions`, checked in their order; None if there are none.
    pub fn conditions(
        &mut self,
        conditions: &[Expr],
        layout: &[ColumnId],
    ) -> Result<Option<Evaluator>> {
        let mut terms = self.exprs(conditions, layout)?;
        Ok(if terms.len() > 1 { Some(logic::connective(&Op::And, terms)) } else { terms.0.pop() })
    }

    /// `expr` as an operand of the comparison `how`.
    pub fn compared(
        &mut self,
        expr: &Expr,
        how: pleach_plan::logical::Comparison,
        layout: &[ColumnId],
    ) -> Result<Evaluator> {
        let root = self.operands(layout).compared(expr, how)?;
        Ok(pieces::in_pieces(root, expr, self.context))
    }

    fn operands<'c>(&'c mut self, layout: &'c [ColumnId]) -> OperandCompiler<'c, 'a> {
        OperandCompiler {
            compiler: self,
            layout,
            dependence: Dependence::Run,
            is_once_per_value: false,
        }
    }
}
