//! Expressions and ranges as text, for `EXPLAIN`.

use pleach_value::{Collation, Value};

use super::{ColumnRange, Explainer, Restriction};
use crate::logical::{
    AggregateCall, AggregateFunction, CompareOp, Expr, KeyPart, Op, PatternSyntax, Phase, SortKey,
};
use crate::with_stack;

/// A longer list is cut short.
const MOST_ITEMS: usize = 8;

pub(super) fn list(items: impl IntoIterator<Item = String>, separator: &str) -> String {
    let mut items = items.into_iter();
    let mut shown: Vec<String> = items.by_ref().take(MOST_ITEMS).collect();
    if items.next().is_some() {
        shown.push("...".to_owned());
    }
    shown.join(separator)
}

impl Explainer<'_> {
    pub(super) fn exprs<'e>(&self, exprs: impl IntoIterator<Item = &'e Expr>) -> String {
        list(exprs.into_iter().map(|expr| self.expr(expr)), ", ")
    }

    pub(super) fn conditions(&self, conditions: &[Expr]) -> String {
        list(
            conditions
                .iter()
                .map(|it| if it.op == Op::Or { self.operand(it) } else { self.expr(it) }),
            " AND ",
        )
    }

    pub(super) fn expr(&self, expr: &Expr) -> String {
        let operand = |index: usize| self.operand(&expr.operands[index]);
        let infix = |symbol: &str| {
            list(expr.operands.iter().map(|it| self.operand(it)), &format!(" {symbol} "))
        };
        let call = |name: &str| format!("{name}({})", self.exprs(&expr.operands));
        with_stack(|| match &expr.op {
            Op::Literal(value) => literal(value),
            Op::Parameter(index) => format!("?{}", index + 1),
            Op::Column(_) => self.definitions.label(expr),
            Op::Not => format!("NOT {}", operand(0)),
            Op::Negate => format!("-{}", operand(0)),
            Op::BitNot => format!("~{}", operand(0)),
            Op::IsNull => format!("{} IS NULL", operand(0)),
            Op::Is(truth) => format!("{} IS {}", operand(0), if *truth { "TRUE" } else { "FALSE" }),
            Op::Cast(affinity) => {
                format!("CAST({} AS {})", operand(0), format!("{affinity:?}").to_uppercase())
            }
            Op::Coerce(_) | Op::CheckSum | Op::PartialSum | Op::Subtyped | Op::WithSubtype => {
                self.expr(&expr.operands[0])
            }
            Op::Arithmetic(op) => infix(op.symbol()),
            Op::Concat => infix("||"),
            Op::Compare(op, _) => infix(comparison_symbol(*op)),
            Op::And => self.conditions(&expr.operands),
            Op::Or => list(
                expr.operands
                    .iter()
                    .map(|it| if it.op == Op::And { self.operand(it) } else { self.expr(it) }),
                " OR ",
            ),
            Op::InList(_) => format!("{} IN ({})", operand(0), self.exprs(&expr.operands[1..])),
            Op::Case => call("iif"),
            Op::Coalesce => call("coalesce"),
            Op::Match(syntax) => format!("{} {} {}", operand(0), pattern_word(*syntax), operand(1)),
            Op::Call(function) => call(&function.name),
            Op::Let(_) => format!("{} with value = {}", operand(1), operand(0)),
            Op::Scalar(id, _) => format!("subquery {}", id.index + 1),
            Op::Exists(id) => format!("EXISTS subquery {}", id.index + 1),
            Op::InSubquery(id, comparisons) => {
                format!(
                    "{} IN subquery {}",
                    self.exprs(&expr.operands[..comparisons.len()]),
                    id.index + 1
                )
            }
            Op::Digest(_) => call("hash"),
            Op::Raise(_) => call("RAISE"),
        })
    }

    fn operand(&self, expr: &Expr) -> String {
        match expr.op {
            Op::Coerce(_) | Op::CheckSum | Op::PartialSum | Op::Subtyped | Op::WithSubtype => {
                self.operand(&expr.operands[0])
            }
            Op::Call(_)
            | Op::Digest(_)
            | Op::Cast(_)
            | Op::Case
            | Op::Coalesce
            | Op::Scalar(..) => self.expr(expr),
            _ if expr.operands.is_empty() => self.expr(expr),
            _ => format!("({})", self.expr(expr)),
        }
    }

    pub(super) fn sort_keys(&self, keys: &[SortKey]) -> String {
        let text = |key: &SortKey| {
            let mut text = self.expr(&key.value);
            if key.collation != Collation::Binary {
                text += &format!(" COLLATE {}", key.collation.name());
            }
            text + if key.descending { " DESC" } else { "" }
        };
        list(keys.iter().map(text), ", ")
    }

    pub(super) fn aggregate(&self, call: &AggregateCall) -> String {
        match &call.function {
            AggregateFunction::Named(name, _) if call.arguments.is_empty() => format!("{name}(*)"),
            AggregateFunction::Named(name, _) => {
                format!(
                    "{name}({}{})",
                    if call.distinct { "DISTINCT " } else { "" },
                    self.exprs(&call.arguments)
                )
            }
            AggregateFunction::UncheckedSum => format!("sum({})", self.exprs(&call.arguments)),
            AggregateFunction::Phased(phase, function) => {
                let whole = self
                    .aggregate(&AggregateCall { function: (**function).clone(), ..call.clone() });
                format!("{} {whole}", if *phase == Phase::Final { "final" } else { "partial" })
            }
            _ => self.exprs(call.arguments.last()),
        }
    }

    /// A range of the first of `parts`.
    pub(super) fn range(&self, parts: &[KeyPart], range: &ColumnRange) -> String {
        let text = self.restriction(parts, &range.restriction, &range.operands);
        if range.nulls_high { text + " with NULL highest" } else { text }
    }

    fn restriction(
        &self,
        parts: &[KeyPart],
        restriction: &Restriction,
        operands: &[Expr],
    ) -> String {
        let part = self.operand(&parts[0].value);
        let each = |terms: &[Restriction], word| {
            list(terms.iter().map(|it| self.restriction(parts, it, operands)), word)
        };
        match restriction {
            Restriction::Any => format!("any {part}"),
            Restriction::Null => format!("{part} IS NULL"),
            Restriction::Compare(op, index) => {
                format!("{part} {} {}", comparison_symbol(*op), self.operand(&operands[*index]))
            }
            Restriction::OneOf(items) => {
                format!("{part} IN ({})", self.exprs(&operands[items.clone()]))
            }
            Restriction::Subquery(id, ..) => format!("{part} IN subquery {}", id.index + 1),
            Restriction::Matching(syntax, at) => {
                format!("{part} {} {}", pattern_word(*syntax), self.operand(&operands[at.start]))
            }
            Restriction::Then(both, _) => format!(
                "{} AND {}",
                self.restriction(parts, &both[0], operands),
                with_stack(|| self.restriction(&parts[1..], &both[1], operands))
            ),
            Restriction::All(terms) => each(terms, " AND "),
            Restriction::Either(branches) => format!("({})", each(branches, " OR ")),
            Restriction::Complement(inner) => {
                format!("NOT ({})", self.restriction(parts, inner, operands))
            }
        }
    }
}

fn literal(value: &Value) -> String {
    let mut text = Vec::new();
    value.as_ref().append_text(&mut text);
    let text = String::from_utf8_lossy(&text);
    match value {
        Value::Null => "NULL".to_owned(),
        Value::Text(_) => format!("'{}'", text.replace('\'', "''").replace('\n', "\\n")),
        Value::Blob(bytes) => {
            format!("x'{}'", bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>())
        }
        _ => text.into_owned(),
    }
}

fn pattern_word(syntax: PatternSyntax) -> &'static str {
    match syntax {
        PatternSyntax::Like => "LIKE",
        PatternSyntax::Glob => "GLOB",
    }
}

fn comparison_symbol(op: CompareOp) -> &'static str {
    match op {
        CompareOp::Eq => "=",
        CompareOp::NotEq => "<>",
        CompareOp::Lt => "<",
        CompareOp::LtEq => "<=",
        CompareOp::Gt => ">",
        CompareOp::GtEq => ">=",
        CompareOp::Is => "IS",
    }
}
