//! Which keys of a tree a scan reads, in terms of operands that are evaluated when it opens.

use std::ops::Range;

use crate::logical::{CompareOp, Comparison, Expr, KeyEncoding, PatternSyntax, SubqueryId};

/// The values allowed in one part of the key.
///
/// A scan has one for each of some leading parts. Where a part before the last allows more than
/// single values, the scan skips from one value that is there to the next.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ColumnRange {
    pub restriction: Restriction,
    /// Already converted as their comparisons would convert them.
    pub operands: Vec<Expr>,
    /// Whether the scan reads NULL as if it were above every other value, and not below.
    pub nulls_high: bool,
}

/// The numbers are positions in [`ColumnRange::operands`].
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Restriction {
    #[default]
    Any,
    Null,
    Compare(CompareOp, usize),
    OneOf(Range<usize>),
    /// The values of a subquery that is called with these arguments.
    Subquery(SubqueryId, Comparison, Range<usize>),
    /// At least the values that match a pattern, given with its escape if there is one.
    Matching(PatternSyntax, Range<usize>),
    /// One value of this part, and what is allowed with it of the next part, which has this encoding.
    /// That covers only some of the entries with the value, so it may be used only in the last range
    /// of a scan.
    Then(Box<[Restriction; 2]>, KeyEncoding),
    All(Vec<Restriction>),
    Either(Vec<Restriction>),
    /// Every other value, and NULL unless that is allowed.
    Complement(Box<Restriction>),
}

impl Restriction {
    /// Whether at most one value is allowed.
    pub fn is_single(&self) -> bool {
        match self {
            Restriction::Null | Restriction::Compare(CompareOp::Eq | CompareOp::Is, _) => true,
            Restriction::All(terms) => terms.iter().any(Restriction::is_single),
            _ => false,
        }
    }

    /// Whether the allowed values are listed one by one.
    pub fn is_listed(&self) -> bool {
        match self {
            Restriction::OneOf(_) | Restriction::Subquery(..) | Restriction::Then(..) => true,
            Restriction::All(terms) => terms.iter().any(Restriction::is_listed),
            Restriction::Either(branches) => branches.iter().all(Restriction::is_listed),
            other => other.is_single(),
        }
    }

    /// Whether NULL is certainly not allowed.
    pub fn excludes_null(&self) -> bool {
        match self {
            Restriction::Any | Restriction::Null | Restriction::Compare(CompareOp::Is, _) => false,
            Restriction::Then(parts, _) => parts[0].excludes_null(),
            Restriction::All(terms) => terms.iter().any(Restriction::excludes_null),
            Restriction::Either(branches) => branches.iter().all(Restriction::excludes_null),
            Restriction::Complement(inner) => **inner == Restriction::Null,
            _ => true,
        }
    }

    /// Whether it restricts later parts of the key too.
    pub fn spans_parts(&self) -> bool {
        match self {
            Restriction::Then(..) => true,
            Restriction::All(parts) | Restriction::Either(parts) => {
                parts.iter().any(Restriction::spans_parts)
            }
            Restriction::Complement(inner) => inner.spans_parts(),
            _ => false,
        }
    }

    pub fn each_subquery(&self, visit: &mut dyn FnMut(SubqueryId, Comparison)) {
        match self {
            Restriction::Subquery(id, how, _) => visit(*id, *how),
            Restriction::All(parts) | Restriction::Either(parts) => {
                parts.iter().for_each(|it| it.each_subquery(visit))
            }
            Restriction::Then(parts, _) => parts.iter().for_each(|it| it.each_subquery(visit)),
            Restriction::Complement(inner) => inner.each_subquery(visit),
            _ => {}
        }
    }

    pub fn has_subquery(&self) -> bool {
        let mut found = false;
        self.each_subquery(&mut |_, _| found = true);
        found
    }
}

impl ColumnRange {
    pub fn new(restriction: Restriction, operands: Vec<Expr>) -> ColumnRange {
        ColumnRange { restriction, operands, nulls_high: false }
    }

    /// Whether the allowed values are known as soon as the statement's parameters are.
    pub fn is_constant(&self) -> bool {
        !self.restriction.has_subquery() && self.operands.iter().all(Expr::is_constant)
    }
}
