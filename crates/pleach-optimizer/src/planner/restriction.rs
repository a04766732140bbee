//! What conditions say about one part of a key.

use pleach_plan::logical::{ColumnSet, CompareOp, Comparison, Expr, KeyEncoding, KeyPart, Op};
use pleach_plan::physical::{ColumnRange, Restriction};
use pleach_plan::with_stack;

use super::spatial::may_bound;

/// A longer `NOT IN` list is left to a filter, since its gaps are intersected one by one.
const LONGEST_EXCLUSION: usize = 32;
/// The most nodes of a condition that is copied into each branch of an `OR` beside it.
const LARGEST_CARRIED: usize = 16;

/// The range that some conditions allow one key part.
#[derive(Clone, Default)]
pub(super) struct PartMatch {
    pub range: ColumnRange,
    /// The positions of the conditions that the range was derived from.
    pub used: Vec<usize>,
    /// Those among them that hold for all of the range, and so need no second check.
    pub settled: Vec<usize>,
}

/// `own` are the columns of the part's table; operands may read any others.
pub(super) fn match_part<'e>(
    part: &KeyPart,
    own: &ColumnSet,
    conditions: impl IntoIterator<Item = (usize, &'e Expr)>,
) -> PartMatch {
    PartMatcher::new(own, Vec::new()).matched(std::slice::from_ref(part), conditions, &[])
}

/// Matches again the first part whose values an `OR` combines with those of the parts after it, so
/// that the scan seeks to each combination. Row values become such an `OR`, in `(a, b, c) > (1, 2, 3)`
/// as in `(a, b) IN ((1, 2), (3, 4))`. That part's range then stands for the later parts too.
pub(super) fn match_row_values(
    matches: &mut [PartMatch],
    parts: &[KeyPart],
    own: &ColumnSet,
    conditions: &[Expr],
) {
    // A label can be found only once the parts before it have been.
    if parts.iter().any(|part| part.encoding.collation().is_callback()) {
        return;
    }
    let ors = || conditions.iter().filter(|it| it.op == Op::Or);
    let Some(first) = (0..parts.len().saturating_sub(1)).find(|&place| {
        !matches[place].used.is_empty()
            && !matches[place].range.restriction.is_single()
            && ors().any(|or| mentions(or, &parts[place]) && mentions(or, &parts[place + 1]))
    }) else {
        return;
    };
    let carried = conditions.iter().filter(|it| it.is_repeatable() && it.size() <= LARGEST_CARRIED);
    let found = PartMatcher::new(own, carried.filter(|it| it.op != Op::Or).collect()).matched(
        &parts[first..],
        conditions.iter().enumerate(),
        &conditions.iter().collect::<Vec<_>>(),
    );
    if found.range.restriction.spans_parts() {
        matches[first..].fill(PartMatch::default());
        matches[first] = found;
    }
}

fn mentions(condition: &Expr, part: &KeyPart) -> bool {
    condition.contains(&mut |it| *it == part.value)
}

fn all(mut terms: Vec<Restriction>) -> Option<Restriction> {
    if terms.len() > 1 { Some(Restriction::All(terms)) } else { terms.pop() }
}

/// Its methods restrict the first of the `parts` that they are given, and may go on to the others.
struct PartMatcher<'a> {
    own: &'a ColumnSet,
    /// Conditions that hold in every branch of an `OR`, and so narrow its later parts.
    carried: Vec<&'a Expr>,
    operands: Vec<Expr>,
    /// Cleared when a restriction allows more than its condition does.
    is_exact: bool,
}

/// A comparison of a key part with an operand.
#[derive(Clone, Copy, PartialEq)]
struct PartComparison<'e> {
    op: CompareOp,
    how: Comparison,
    operand: &'e Expr,
}

/// The value at which a part leaves the decision to the next: `x` in `a >= x AND (a > x OR b > y)`.
#[derive(Clone, Copy)]
struct Tie<'e> {
    /// The strict comparison with that value.
    beyond: PartComparison<'e>,
    /// Whether the `OR` has just that branch. It may give the value as another parameter instead.
    is_branch: bool,
}

impl<'a> PartMatcher<'a> {
    fn new(own: &'a ColumnSet, carried: Vec<&'a Expr>) -> PartMatcher<'a> {
        PartMatcher { own, carried, operands: Vec::new(), is_exact: true }
    }

    fn matched<'e>(
        mut self,
        parts: &[KeyPart],
        conditions: impl IntoIterator<Item = (usize, &'e Expr)>,
        beside: &[&Expr],
    ) -> PartMatch {
        let mut found = PartMatch::default();
        let mut terms = Vec::new();
        for (position, condition) in conditions {
            self.is_exact = true;
            if let Some(term) = self.attempt(parts, condition, beside) {
                terms.push(term);
                found.used.push(position);
                found.settled.extend(self.is_exact.then_some(position));
            }
        }
        found.range = ColumnRange::new(all(terms).unwrap_or_default(), self.operands);
        found
    }

    /// As [`PartMatcher::restriction`], leaving no operands behind on failure.
    fn attempt(
        &mut self,
        parts: &[KeyPart],
        condition: &Expr,
        beside: &[&Expr],
    ) -> Option<Restriction> {
        let mark = self.operands.len();
        let found = with_stack(|| self.restriction(parts, condition, beside));
        if found.is_none() {
            self.operands.truncate(mark);
        }
        found
    }

    /// The conditions `beside` this one are known to hold.
    fn restriction(
        &mut self,
        parts: &[KeyPart],
        condition: &Expr,
        beside: &[&Expr],
    ) -> Option<Restriction> {
        let part = &parts[0];
        if part.encoding == KeyEncoding::Coordinate {
            self.is_exact = false;
            may_bound(condition).then_some(())?;
        }
        match (&condition.op, &condition.operands[..]) {
            (Op::Compare(..), _) => self.compared(comparison_of(part, condition)?),
            (Op::IsNull, [subject]) if is_part(part, subject) => Some(Restriction::Null),
            (Op::InList(how), [subject, items @ ..])
                if is_part(part, subject) && suits(part, *how) =>
            {
                Some(Restriction::OneOf(self.add(items, *how)?))
            }
            (Op::InSubquery(id, hows), [subject, arguments @ ..])
                if !id.volatile && is_part(part, subject) =>
            {
                let &[how] = &hows[..] else { return None };
                suits(part, how).then_some(())?;
                Some(Restriction::Subquery(*id, how, self.add(arguments, Comparison::PLAIN)?))
            }
            (Op::Match(syntax), [subject, pattern @ ..]) if is_part(part, subject) => {
                let KeyEncoding::Value(order) = part.encoding else { return None };
                order.collation.is_built_in().then_some(())?;
                self.is_exact = false;
                Some(Restriction::Matching(*syntax, self.add(pattern, Comparison::PLAIN)?))
            }
            (Op::Not, [negated]) => self.negation(parts, negated),
            (Op::And, terms) => {
                self.conjunction(parts, &terms.iter().collect::<Vec<_>>(), Vec::new())
            }
            (Op::Or, branches) => self.disjunction(parts, branches, beside),
            _ => None,
        }
    }

    fn negation(&mut self, parts: &[KeyPart], negated: &Expr) -> Option<Restriction> {
        match negated.op {
            Op::IsNull | Op::Compare(CompareOp::Is, _) => {
                Some(Restriction::Complement(Box::new(self.restriction(parts, negated, &[])?)))
            }
            Op::InList(_) if negated.operands.len() <= LONGEST_EXCLUSION => {
                let Restriction::OneOf(items) = self.restriction(parts, negated, &[])? else {
                    return None;
                };
                all(items.map(|item| Restriction::Compare(CompareOp::NotEq, item)).collect())
            }
            _ => None,
        }
    }

    /// What `terms` add to the restrictions that have been `found`. If they leave the part one
    /// value, the terms on other columns restrict the next part.
    fn conjunction(
        &mut self,
        parts: &[KeyPart],
        terms: &[&Expr],
        mut found: Vec<Restriction>,
    ) -> Option<Restriction> {
        let mut others = Vec::new();
        for &term in terms {
            if !mentions(term, &parts[0]) {
                others.push(term);
            } else if let Some(restriction) = self.attempt(parts, term, terms) {
                found.push(restriction);
            } else {
                self.is_exact = false;
            }
        }
        let is_value = |it: &Restriction| it.is_single() && !matches!(it, Restriction::All(_));
        match found.iter_mut().find(|it| is_value(it)) {
            Some(value) => *value = self.followed(std::mem::take(value), parts, &others),
            None => self.is_exact &= others.is_empty(),
        }
        all(found)
    }

    /// One `value` of the part, followed by what `terms` allow of the next.
    fn followed(&mut self, value: Restriction, parts: &[KeyPart], terms: &[&Expr]) -> Restriction {
        let [_, next_part, ..] = parts else {
            self.is_exact &= terms.is_empty();
            return value;
        };
        let (is_exact, carried) = (self.is_exact, self.carried.clone());
        let known = carried.iter().filter_map(|it| self.attempt(&parts[1..2], it, &[])).collect();
        self.is_exact = is_exact;
        match with_stack(|| self.conjunction(&parts[1..], terms, known)) {
            Some(next) => Restriction::Then(Box::new([value, next]), next_part.encoding),
            None => value,
        }
    }

    fn disjunction(
        &mut self,
        parts: &[KeyPart],
        branches: &[Expr],
        beside: &[&Expr],
    ) -> Option<Restriction> {
        let tie = parts.get(1).and_then(|_| tie_of(&parts[0], branches, beside));
        let mut found = Vec::new();
        for branch in branches {
            if mentions(branch, &parts[0]) {
                let terms: Vec<&Expr> = branch.terms(&Op::And).iter().collect();
                found.push(self.conjunction(parts, &terms, Vec::new())?);
                continue;
            }
            let Tie { beyond, is_branch } = tie?;
            if !is_branch {
                self.is_exact = false;
                found.push(self.compared(beyond)?);
            }
            let value = self.compared(PartComparison { op: CompareOp::Eq, ..beyond })?;
            let terms: Vec<&Expr> = branch.terms(&Op::And).iter().collect();
            found.push(self.followed(value, parts, &terms));
        }
        Some(Restriction::Either(found))
    }

    fn compared(&mut self, it: PartComparison<'_>) -> Option<Restriction> {
        let operand = self.add(std::slice::from_ref(it.operand), it.how)?;
        Some(Restriction::Compare(it.op, operand.start))
    }

    fn add(&mut self, operands: &[Expr], how: Comparison) -> Option<std::ops::Range<usize>> {
        if operands.iter().any(|operand| operand.reads_any(self.own) || operand.is_volatile()) {
            return None;
        }
        let start = self.operands.len();
        self.operands.extend(operands.iter().map(|operand| how.convert(operand.clone())));
        Some(start..self.operands.len())
    }
}

fn is_part(part: &KeyPart, expr: &Expr) -> bool {
    *expr == part.value && expr.as_literal().is_none()
}

/// Whether the tree orders the part's values as the comparison does.
fn suits(part: &KeyPart, how: Comparison) -> bool {
    how.leaves_unchanged(part.affinity)
        && match part.encoding {
            KeyEncoding::Value(order) => order.collation == how.collation,
            KeyEncoding::Rowid | KeyEncoding::RowidSuffix | KeyEncoding::Coordinate => true,
        }
}

fn comparison_of<'e>(part: &KeyPart, condition: &'e Expr) -> Option<PartComparison<'e>> {
    let (_, op, how, operand) =
        condition.orientations().find(|it| is_part(part, it.0) && suits(part, it.2))?;
    Some(PartComparison { op, how, operand })
}

/// A bound `beside` an `OR` that includes its value, where a branch has one that does not.
fn tie_of<'e>(part: &KeyPart, branches: &[Expr], beside: &[&'e Expr]) -> Option<Tie<'e>> {
    let ties = beside.iter().filter_map(|term| {
        let bound = comparison_of(part, term)?;
        let op = match bound.op {
            CompareOp::GtEq => CompareOp::Gt,
            CompareOp::LtEq => CompareOp::Lt,
            _ => return None,
        };
        let beyond = PartComparison { op, ..bound };
        let alike = branches.iter().filter_map(|it| comparison_of(part, it));
        let is_branch = alike.filter(|it| it.op == op).map(|it| it == beyond).max()?;
        Some(Tie { beyond, is_branch })
    });
    ties.max_by_key(|tie| tie.is_branch)
}
