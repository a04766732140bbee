//! What conditions say about the digest by which a hash index is ordered.
//!
//! If they list the values of every column, they list the digests. Other values may have those
//! digests too, so no condition is settled: each is checked again on the row.

use pleach_plan::logical::{ColumnSet, CompareOp, Expr, KeyEncoding, KeyPart, Op};
use pleach_plan::physical::{ColumnRange, Restriction};

use super::restriction::{PartMatch, match_part};

/// Lists of several columns are multiplied out only up to this many combinations.
const MOST_COMBINATIONS: usize = 256;

/// A value that a column may have.
#[derive(Clone)]
struct Listed {
    value: Expr,
    /// Whether it is asked for even if it is NULL.
    null_matches: bool,
}

/// `digest` is an [`Op::Digest`]. Gives `None` unless the conditions list values for all its columns.
pub(super) fn match_digest(
    digest: &Expr,
    own: &ColumnSet,
    conditions: &[Expr],
) -> Option<PartMatch> {
    let Op::Digest(columns) = &digest.op else { return None };
    if columns.iter().any(|(_, order)| order.collation.is_callback()) {
        return None;
    }
    let (mut combinations, mut used) = (vec![Vec::<Listed>::new()], Vec::new());
    for (value, &(affinity, order)) in digest.operands.iter().zip(columns) {
        let part = KeyPart { value: value.clone(), affinity, encoding: KeyEncoding::Value(order) };
        let listing = |(position, condition)| {
            let ColumnRange { restriction, operands, .. } =
                match_part(&part, own, [(position, condition)]).range;
            Some((position, listed(&restriction, &operands)?))
        };
        let (position, values) =
            conditions.iter().enumerate().filter_map(listing).min_by_key(|it| it.1.len())?;
        let count = combinations.len() * values.len();
        if count > MOST_COMBINATIONS.max(combinations.len()).max(values.len()) {
            return None;
        }
        used.push(position);
        let extended = combinations.iter().flat_map(|before| {
            values.iter().map(move |value| before.iter().chain([value]).cloned().collect())
        });
        combinations = extended.collect();
    }
    // A NULL in any column makes the digest NULL.
    let may_be_null = combinations.iter().flatten().any(|it| it.null_matches);
    let restriction = match (combinations.len(), may_be_null) {
        (1, false) => Restriction::Compare(CompareOp::Eq, 0),
        (1, true) => Restriction::Compare(CompareOp::Is, 0),
        (count, false) => Restriction::OneOf(0..count),
        (count, true) => Restriction::Either(
            (0..count).map(|it| Restriction::Compare(CompareOp::Is, it)).collect(),
        ),
    };
    let digest_of = |values: Vec<Listed>| {
        Expr::new(digest.op.clone(), values.into_iter().map(|it| it.value).collect())
    };
    let operands = combinations.into_iter().map(digest_of).collect();
    Some(PartMatch { range: ColumnRange::new(restriction, operands), used, settled: Vec::new() })
}

/// At least the values that `restriction` allows, if they can be listed.
fn listed(restriction: &Restriction, operands: &[Expr]) -> Option<Vec<Listed>> {
    let operand = |at: usize, null_matches| Listed { value: operands[at].clone(), null_matches };
    let within = |inner| pleach_plan::with_stack(|| listed(inner, operands));
    match restriction {
        Restriction::Null => Some(vec![Listed { value: Expr::NULL, null_matches: true }]),
        Restriction::Compare(op @ (CompareOp::Eq | CompareOp::Is), at) => {
            Some(vec![operand(*at, *op == CompareOp::Is)])
        }
        Restriction::OneOf(items) => Some(items.clone().map(|at| operand(at, false)).collect()),
        Restriction::All(terms) => terms.iter().filter_map(within).min_by_key(Vec::len),
        Restriction::Either(branches) => {
            Some(branches.iter().map(within).collect::<Option<Vec<_>>>()?.concat())
        }
        _ => None,
    }
}
