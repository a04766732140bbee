//! Brings conditions into the form that indexes and joins recognise.
//!
//! `NOT` moves down to the comparisons, nested `AND`s and `OR`s are flattened, what all branches of
//! an `OR` share is pulled out of it, and an `OR` of equalities becomes `IN`. Only whether a
//! condition is true matters here, not whether it is otherwise false or NULL.

use pleach_value::Value;

use crate::logical::{CompareOp, Comparison, Expr, Op, Relation, RelationOp};
use crate::with_stack;

pub(super) fn normalize_all(relation: &mut Relation) {
    relation.walk_mut(&mut |relation| {
        if let RelationOp::Filter(conditions) | RelationOp::Join(_, conditions) = &mut relation.op {
            *conditions = normalize(std::mem::take(conditions));
        }
    });
}

/// The terms that all hold exactly when `conditions` all do.
pub fn normalize(conditions: Vec<Expr>) -> Vec<Expr> {
    let terms = conditions.into_iter().flat_map(|it| normal(it, false).into_terms(&Op::And));
    terms.filter(|term| literal_truth(term) != Some(true)).collect()
}

/// Whether a condition holds that is a literal, or compares two integers as the `1 = 1` of generated SQL does.
fn literal_truth(condition: &Expr) -> Option<bool> {
    let Op::Compare(op, Comparison::PLAIN) = condition.op else {
        return condition.as_literal().map(|value| value.as_ref().truth() == Some(true));
    };
    match (condition.operands[0].as_literal()?, condition.operands[1].as_literal()?) {
        (Value::Integer(left), Value::Integer(right)) => Some(op.holds(left.cmp(right))),
        _ => None,
    }
}

fn normal(mut expr: Expr, negated: bool) -> Expr {
    match expr.op {
        Op::Not => with_stack(|| normal(expr.operands.remove(0), !negated)),
        Op::Is(truth) if !negated => with_stack(|| normal(expr.operands.remove(0), !truth)),
        Op::And | Op::Or => {
            let is_conjunction = (expr.op == Op::And) != negated;
            let terms = expr.operands.into_iter().map(|it| with_stack(|| normal(it, negated)));
            if is_conjunction { conjunction(terms.collect()) } else { disjunction(terms.collect()) }
        }
        Op::Compare(op, how) if negated => match op.negated() {
            Some(opposite) => Expr::new(Op::Compare(opposite, how), expr.operands),
            None => expr.under(Op::Not),
        },
        _ if negated => expr.under(Op::Not),
        _ => expr,
    }
}

fn conjunction(mut terms: Vec<Expr>) -> Expr {
    if terms.iter().any(|term| literal_truth(term) == Some(false)) {
        return Expr::integer(0);
    }
    terms.retain(|term| literal_truth(term).is_none());
    Expr::all(terms)
}

fn disjunction(mut branches: Vec<Expr>) -> Expr {
    if branches.iter().any(|branch| literal_truth(branch) == Some(true)) {
        return Expr::integer(1);
    }
    branches.retain(|branch| literal_truth(branch).is_none());
    let branches: Vec<Expr> = branches.into_iter().flat_map(|it| it.into_terms(&Op::Or)).collect();
    let [first, _, ..] = &branches[..] else { return Expr::any(branches) };
    let is_shared = |term: &&Expr| {
        branches[1..].iter().all(|it| it.terms(&Op::And).contains(term)) && term.is_repeatable()
    };
    let mut shared: Vec<Expr> = first.terms(&Op::And).iter().filter(is_shared).cloned().collect();
    if shared.is_empty() {
        return as_list(&branches).unwrap_or_else(|| Expr::any(branches));
    }
    let remainders = branches.into_iter().map(|branch| {
        Expr::all(
            branch.into_terms(&Op::And).into_iter().filter(|term| !shared.contains(term)).collect(),
        )
    });
    let remainder = disjunction(remainders.collect());
    shared.push(remainder);
    conjunction(shared)
}

/// `a = 1 OR a = 2` as `a IN (1, 2)`.
fn as_list(branches: &[Expr]) -> Option<Expr> {
    let (subject, how, _) = equality_with_constant(branches.first()?)?;
    let mut operands = vec![subject.clone()];
    for branch in branches {
        let (_, _, item) =
            equality_with_constant(branch).filter(|it| it.0 == subject && it.1 == how)?;
        operands.push(item.clone());
    }
    subject.is_repeatable().then(|| Expr::new(Op::InList(how), operands))
}

fn equality_with_constant(expr: &Expr) -> Option<(&Expr, Comparison, &Expr)> {
    expr.orientations().find_map(|(subject, op, how, item)| {
        let is_constant = matches!(item.op, Op::Literal(_) | Op::Parameter(_));
        (op == CompareOp::Eq && is_constant).then_some((subject, how, item))
    })
}
