//! The indexes that would narrow a scan of a table, if they were there.
//!
//! Such an index must hide no error. So the conditions that come before those which it serves must be
//! unable to fail, since the rows that it leaves out would have met them.

use pleach_plan::logical::{
    ColumnSet, CompareOp, Expr, KeyEncoding, KeyPart, Op, SortKey, TableUse,
};
use pleach_plan::physical::{ColumnRange, Restriction, Scan};
use pleach_value::key::KeyOrder;
use pleach_value::{Affinity, Collation};

use super::cost;
use super::restriction::{PartMatch, match_part};

/// More parts with listed values would seldom narrow a search further.
const MOST_LISTED_PARTS: usize = 3;

/// An `OR` of more would need too many indexes.
const MOST_BRANCHES: usize = 4;

/// An index, and how a scan would search it.
pub struct IndexCandidate {
    pub parts: Vec<KeyPart>,
    /// For some leading parts. All but the last have listed values.
    pub ranges: Vec<ColumnRange>,
    /// What its parts take to compute for a row, in nanoseconds.
    pub nanos: f64,
}

/// How the rows of one branch of an `OR` can be found.
pub enum BranchSearch {
    Adaptive(IndexCandidate),
    /// By this range of the first part of that access path.
    Declared(usize, ColumnRange),
}

/// What the conditions of a scan say of the values that could be indexed.
pub struct IndexCandidates<'a> {
    table: &'a TableUse,
    conditions: &'a [Expr],
    is_indexable: &'a dyn Fn(&Expr) -> bool,
    /// The parts of a declared index that have one value each. Every candidate starts with them.
    given: Vec<(KeyPart, ColumnRange)>,
    /// Those with one value come first, then those with a list, and then those with a range.
    restricted: Vec<(KeyPart, PartMatch)>,
}

impl<'a> IndexCandidates<'a> {
    /// For a scan of a table, or for one of an index and the `conditions` on the rows that are fetched for it.
    pub fn of(
        scan: &'a Scan,
        conditions: &'a [Expr],
        is_indexable: &'a dyn Fn(&Expr) -> bool,
    ) -> Option<Self> {
        let (table, path) = (&*scan.table, scan.access_path());
        let (given, restricted) = Default::default();
        let mut candidates = IndexCandidates { table, conditions, is_indexable, given, restricted };
        for (part, range) in path.parts.iter().zip(&scan.ranges).filter(|_| path.index.is_some()) {
            let ColumnRange { restriction, operands, .. } = range;
            if !restriction.is_single()
                || restriction.has_subquery()
                || operands.iter().any(Expr::is_volatile)
            {
                return None;
            }
            let value = candidates.part(&part.value, part.encoding.collation())?;
            candidates.given.push((value, range.clone()));
        }
        let own: ColumnSet = table.stored_columns().collect();
        for (value, collation) in conditions.iter().flat_map(subjects) {
            let is_new = candidates.restricted.iter().all(|(part, _)| part.value != *value);
            let Some(part) = candidates.part(value, collation).filter(|_| is_new) else { continue };
            let matched = match_part(&part, &own, conditions.iter().enumerate());
            let ColumnRange { restriction, operands, .. } = &matched.range;
            let is_harmless =
                |it: &usize| matched.settled.contains(it) || conditions[*it].cannot_fail();
            if is_narrow(restriction)
                && !restriction.has_subquery()
                && operands.iter().all(Expr::cannot_fail)
                && matched.used.iter().all(is_harmless)
            {
                candidates.restricted.push((part, matched));
            }
        }
        candidates.restricted.sort_by_key(|(part, matched)| {
            let restriction = &matched.range.restriction;
            let is_band = matches!(restriction, Restriction::All(_));
            let column = part.value.columns().into_iter().next();
            (!restriction.is_single(), !restriction.is_listed(), !is_band, column)
        });
        Some(candidates)
    }

    /// What the conditions take for a row beyond plain comparisons, in nanoseconds.
    pub fn check_nanos(&self) -> f64 {
        cost::costly_checks(self.conditions.first(), 1.0, 1.0)
    }

    /// The index for the conditions alone: those with listed values, and one with a range.
    pub fn filtering(&self) -> Option<IndexCandidate> {
        let with_range = self.restricted.iter().find(|it| !it.1.range.restriction.is_listed());
        let mut chosen = self.leading(Restriction::is_listed);
        chosen.extend(with_range);
        // A part whose condition comes after one that may fail is left out.
        while let Some(last) = chosen.iter().flat_map(|it| &it.1.used).max().copied() {
            match self.candidate(&chosen, None, last) {
                None => chosen.retain(|it| !it.1.used.contains(&last)),
                found => return found,
            }
        }
        None
    }

    /// The index whose last part is `key`, for a join that gives the integers that it must equal.
    pub fn joining(&self, key: &Expr) -> Option<IndexCandidate> {
        let part = self.part(key, Collation::Binary)?;
        // A text in such a column does not look like a number, and so equals none.
        let is_numeric = !matches!(part.affinity, Affinity::Blob | Affinity::Text);
        let mut chosen = self.leading(Restriction::is_single);
        chosen.retain(|it| it.0.value != *key);
        let before_the_join = self.conditions.iter().take_while(|it| !it.has_subquery()).count();
        self.candidate(&chosen, Some(part), before_the_join).filter(|_| is_numeric)
    }

    /// The index whose last part is the first of `keys`, for a sort that wants only its first rows.
    pub fn ordering(&self, keys: &[SortKey]) -> Option<IndexCandidate> {
        let (first, others) = keys.split_first()?;
        let part = self.part(&first.value, first.collation)?;
        let mut chosen = self.leading(Restriction::is_single);
        if first.nulls_high
            || !others.iter().all(|it| it.value.cannot_fail())
            || chosen.iter().any(|it| it.0.value == part.value)
        {
            return None;
        }
        let own = self
            .restricted
            .iter()
            .find(|it| it.0.value == part.value && it.0.encoding == part.encoding);
        chosen.extend(own);
        self.candidate(&chosen, own.is_none().then_some(part), self.conditions.len())
    }

    /// A search for each branch of the first `OR` that has them, unless declared indexes serve all.
    pub fn branches(&self, scan: &Scan) -> Option<Vec<BranchSearch>> {
        let first_fallible = self.conditions.iter().position(|it| !it.cannot_fail());
        let reached = &self.conditions[..first_fallible.map_or(self.conditions.len(), |it| it + 1)];
        let is_possible = |it: &&Expr| {
            it.op == Op::Or && it.operands.len() <= MOST_BRANCHES && self.given.is_empty()
        };
        reached.iter().filter(is_possible).find_map(|or| {
            let searches =
                or.operands.iter().map(|branch| self.branch(scan, branch.terms(&Op::And)));
            let searches = searches.collect::<Option<Vec<_>>>()?;
            let is_on_one_part = self
                .restricted
                .iter()
                .any(|it| it.1.used.iter().any(|&at| self.conditions[at] == *or));
            (!is_on_one_part && searches.iter().any(|it| matches!(it, BranchSearch::Adaptive(_))))
                .then_some(searches)
        })
    }

    fn branch(&self, scan: &Scan, terms: &[Expr]) -> Option<BranchSearch> {
        if terms.iter().any(Expr::is_volatile) {
            return None;
        }
        let own: ColumnSet = self.table.stored_columns().collect();
        let declared = self.table.paths.iter().enumerate().find_map(|(place, path)| {
            let part = path.parts.first().filter(|_| self.table.lists_rowids(place))?;
            let PartMatch { range, settled, .. } = match_part(part, &own, terms.iter().enumerate());
            // A subquery is run whole for the search, so its error is not hidden.
            let is_harmless = terms.iter().all(Expr::cannot_fail)
                || (settled.len() == terms.len() && range.operands.iter().all(Expr::cannot_fail));
            (is_narrow(&range.restriction) && is_harmless)
                .then_some(BranchSearch::Declared(place, range))
        });
        declared.or_else(|| {
            let candidates = IndexCandidates::of(scan, terms, self.is_indexable)?;
            candidates
                .filtering()
                .filter(|_| terms.iter().all(Expr::cannot_fail))
                .map(BranchSearch::Adaptive)
        })
    }

    fn leading(&self, has: fn(&Restriction) -> bool) -> Vec<&(KeyPart, PartMatch)> {
        self.restricted
            .iter()
            .take_while(|it| has(&it.1.range.restriction))
            .take(MOST_LISTED_PARTS)
            .collect()
    }

    /// None unless those of the first `checked` conditions that can fail are settled by the `chosen` parts.
    fn candidate(
        &self,
        chosen: &[&(KeyPart, PartMatch)],
        last: Option<KeyPart>,
        checked: usize,
    ) -> Option<IndexCandidate> {
        let is_settled = |place: usize| chosen.iter().any(|it| it.1.settled.contains(&place));
        (0..checked).all(|it| is_settled(it) || self.conditions[it].cannot_fail()).then(|| {
            let searched =
                chosen.iter().map(|(part, matched)| (part.clone(), matched.range.clone()));
            let (mut parts, ranges): (Vec<_>, _) =
                self.given.iter().cloned().chain(searched).unzip();
            parts.extend(last);
            IndexCandidate {
                ranges,
                nanos: cost::costly_checks(parts.iter().map(|it| &it.value), 1.0, 1.0),
                parts,
            }
        })
    }

    fn part(&self, value: &Expr, collation: Collation) -> Option<KeyPart> {
        let is_possible = collation.is_built_in()
            && value.as_column() != Some(self.table.key)
            && !value.is_constant()
            && self.given.iter().all(|(part, _)| part.value != *value)
            && (self.is_indexable)(value);
        is_possible.then(|| KeyPart {
            value: value.clone(),
            affinity: match value.op {
                Op::Column(column) => self
                    .table
                    .position(column)
                    .map_or(Affinity::Blob, |it| self.table.table[it].affinity),
                Op::Cast(affinity) => affinity,
                Op::Arithmetic(_) | Op::Negate => Affinity::Numeric,
                _ => Affinity::Blob,
            },
            encoding: KeyEncoding::Value(KeyOrder { collation, descending: false }),
        })
    }
}

/// The values that a condition may restrict, each with the collation that it compares them under.
fn subjects(mut condition: &Expr) -> impl Iterator<Item = (&Expr, Collation)> {
    while let (Op::Or | Op::And, Some(first)) = (&condition.op, condition.operands.first()) {
        condition = first;
    }
    let (count, collation) = match condition.op {
        Op::Compare(_, how) => (2, how.collation),
        Op::InList(how) => (1, how.collation),
        Op::IsNull | Op::Match(_) => (1, Collation::Binary),
        _ => (0, Collation::Binary),
    };
    condition.operands.iter().take(count).map(move |value| (value, collation))
}

/// Whether it may well leave out most values.
fn is_narrow(restriction: &Restriction) -> bool {
    match restriction {
        Restriction::Any
        | Restriction::Complement(_)
        | Restriction::Compare(CompareOp::NotEq, _) => false,
        Restriction::All(terms) => terms.iter().any(is_narrow),
        Restriction::Either(branches) => branches.iter().all(is_narrow),
        _ => true,
    }
}
