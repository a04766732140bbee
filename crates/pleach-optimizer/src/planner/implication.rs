//! Whether a query's conditions imply those of a partial index.
//!
//! Where that turns on a parameter, the statistics are asked, and the plan holds for as long as
//! their answer does.

use pleach_plan::logical::{CompareOp, Comparison, Expr, Op};
use pleach_plan::with_stack;

use super::Planner;

impl Planner<'_> {
    /// If `conditions` imply all of `filter`: the positions of those that it implies in turn, which
    /// every entry of the index therefore meets.
    pub(super) fn implied(&mut self, conditions: &[Expr], filter: &[Expr]) -> Option<Vec<usize>> {
        if !filter
            .iter()
            .all(|term| conditions.iter().any(|condition| self.implies(condition, term)))
        {
            return None;
        }
        let met = conditions
            .iter()
            .enumerate()
            .filter(|(_, it)| filter.iter().any(|term| self.implies(term, it)));
        Some(met.map(|(position, _)| position).collect())
    }

    fn implies(&mut self, premise: &Expr, conclusion: &Expr) -> bool {
        if premise == conclusion {
            return premise.as_literal().is_none();
        }
        with_stack(|| match (&premise.op, &conclusion.op) {
            (Op::Or, _) => premise.operands.iter().all(|branch| self.implies(branch, conclusion)),
            (_, Op::And) => conclusion.operands.iter().all(|term| self.implies(premise, term)),
            (_, Op::Or) => conclusion.operands.iter().any(|branch| self.implies(premise, branch)),
            (Op::And, _) => premise.operands.iter().any(|term| self.implies(term, conclusion)),
            (_, Op::Not) if conclusion.operands[0].op == Op::IsNull => {
                premise.excludes_null(&conclusion.operands[0].operands[0])
            }
            _ => {
                residue(premise, conclusion).is_some_and(|residue| self.statistics.holds(&residue))
            }
        })
    }
}

/// The condition, on constants and parameters alone, under which `premise` implies `conclusion`.
fn residue(premise: &Expr, conclusion: &Expr) -> Option<Expr> {
    let (subject, given, how, values) = against_constants(premise)?;
    let (_, wanted, _, bounds) =
        against_constants(conclusion).filter(|it| it.0 == subject && it.2 == how)?;
    // How the premise's constant must compare with the conclusion's.
    let op = match (given, wanted) {
        (CompareOp::Eq, op) => op,
        (CompareOp::Gt, CompareOp::Gt | CompareOp::GtEq | CompareOp::NotEq)
        | (CompareOp::GtEq, CompareOp::GtEq) => CompareOp::GtEq,
        (CompareOp::Lt, CompareOp::Lt | CompareOp::LtEq | CompareOp::NotEq)
        | (CompareOp::LtEq, CompareOp::LtEq) => CompareOp::LtEq,
        (CompareOp::GtEq, CompareOp::Gt | CompareOp::NotEq) => CompareOp::Gt,
        (CompareOp::LtEq, CompareOp::Lt | CompareOp::NotEq) => CompareOp::Lt,
        (CompareOp::Is, CompareOp::Is) | (CompareOp::NotEq, CompareOp::NotEq) => CompareOp::Is,
        _ => return None,
    };
    let meets_a_bound = |value: &Expr| {
        Expr::any(bounds.iter().map(|it| value.clone().compare(op, how, it.clone())).collect())
    };
    Some(Expr::all(values.iter().map(meets_a_bound).collect()))
}

/// A subject that is compared with a constant, or that equals one of a few.
fn against_constants(condition: &Expr) -> Option<(&Expr, CompareOp, Comparison, &[Expr])> {
    /// Two lists are compared pair by pair.
    const LONGEST_LIST: usize = 32;
    let found = match (&condition.op, &condition.operands[..]) {
        (Op::InList(how), [subject, items @ ..]) if items.len() <= LONGEST_LIST => {
            (subject, CompareOp::Eq, *how, items)
        }
        _ => {
            let (subject, op, how, value) =
                condition.orientations().find(|it| it.3.is_constant())?;
            (subject, op, how, std::slice::from_ref(value))
        }
    };
    found.3.iter().all(Expr::is_constant).then_some(found)
}
