//! Pairs the sources of a view with tables of a query, and restates the query's expressions over the stored columns.

use std::cmp::Ordering;
use std::sync::Arc;

use foldhash::HashMap;
use pleach_value::{Affinity, Collation, compare};

use super::MaterializedView;
use super::join_block::{JoinBlock, joined, scan};
use crate::logical::{
    ColumnId, ColumnSet, CompareOp, Comparison, Definitions, Expr, Relation, TableUse,
};

/// The most pairings that are tried, where a table is joined to itself many times.
const MOST_PAIRINGS: usize = 24;

/// A view whose joined rows include all those that some tables of a query contribute to its join.
pub(super) struct Pairing<'q> {
    /// The query's table for each source.
    pub tables: Vec<&'q Arc<TableUse>>,
    /// Their columns.
    pub covered: ColumnSet,
    /// The query's conditions that the view's do not settle.
    pub residual: Vec<Expr>,
    /// The query's column for each of the view's.
    columns: HashMap<ColumnId, Expr>,
    twins: Twins,
}

/// Columns that conditions make identical. Each but the first of a set has that first one.
#[derive(Default)]
struct Twins(HashMap<ColumnId, Expr>);

impl<'q> Pairing<'q> {
    pub fn all(
        view: &MaterializedView,
        block: &JoinBlock<'q>,
        definitions: &Definitions,
    ) -> Vec<Self> {
        let mut choices: Vec<Vec<&Arc<TableUse>>> = vec![Vec::new()];
        for source in &view.layout.sources {
            let fits = |it: &&&Arc<TableUse>| {
                it.table.tree == source.table.tree && !it.forced && !it.is_unindexed
            };
            let extended = choices.iter().flat_map(|chosen| {
                let free = block
                    .tables
                    .iter()
                    .filter(fits)
                    .filter(|it| !chosen.iter().any(|other| other.key == it.key));
                free.map(|&table| [&chosen[..], &[table]].concat())
            });
            choices = extended.take(MOST_PAIRINGS).collect();
        }
        choices
            .into_iter()
            .filter_map(|it| Pairing::new(view, it, &block.conditions, definitions))
            .collect()
    }

    /// Gives `None` unless `conditions` imply the view's.
    fn new(
        view: &MaterializedView,
        tables: Vec<&'q Arc<TableUse>>,
        conditions: &[Expr],
        definitions: &Definitions,
    ) -> Option<Self> {
        let ids = |table: &TableUse| [&table.columns[..], &[table.key]].concat();
        let pairs = view.layout.sources.iter().zip(&tables);
        let pairs = pairs.flat_map(|(source, table)| ids(source).into_iter().zip(ids(table)));
        let mut pairing = Pairing {
            columns: pairs.map(|(own, other)| (own, other.into())).collect(),
            covered: tables.iter().flat_map(|table| table.stored_columns()).collect(),
            tables,
            residual: Vec::new(),
            twins: Twins::default(),
        };
        let own: Vec<Expr> =
            view.layout.conditions.iter().map(|it| pairing.translated(it)).collect();
        if !Twins::of(conditions, definitions).implies(conditions, &own, definitions) {
            return None;
        }
        pairing.twins = Twins::of(&own, definitions);
        let is_settled =
            |it: &Expr| pairing.twins.implies(&own, std::slice::from_ref(it), definitions);
        pairing.residual = conditions.iter().filter(|it| !is_settled(it)).cloned().collect();
        Some(pairing)
    }

    /// The join of `block` under other conditions, with the stored `rows` for the paired tables.
    pub fn rejoined(
        &self,
        rows: &Arc<TableUse>,
        block: &JoinBlock,
        conditions: Vec<Expr>,
    ) -> Relation {
        let unpaired = block.tables.iter().copied().filter(|it| !self.covered.contains(&it.key));
        let others = block.others.iter().map(|&it| it.clone());
        joined([rows].into_iter().chain(unpaired).map(scan).chain(others), conditions)
    }

    /// An expression of the view's over the query's columns, in its [canonical](Pairing::canonical) form.
    pub fn translated(&self, expr: &Expr) -> Expr {
        let mut expr = expr.clone();
        expr.substitute(&|column| self.columns.get(&column));
        self.canonical(&expr)
    }

    /// An expression of the query's, written the same whichever of some identical columns it reads.
    pub fn canonical(&self, expr: &Expr) -> Expr {
        self.twins.canonical(expr)
    }

    /// `expr` over the columns of `stored`, each of which has some translated expression. Gives `None` if
    /// it needs more of the covered tables than those.
    pub fn restated(&self, expr: &Expr, stored: &[(Expr, ColumnId)]) -> Option<Expr> {
        if !expr.reads_any(&self.covered) {
            return Some(expr.clone());
        }
        let mut expr = self.canonical(expr);
        expr.replace(&mut |part| {
            let found = stored.iter().find(|(value, _)| value == part);
            found.filter(|_| part.reads_any(&self.covered)).map(|(_, id)| (*id).into())
        });
        (!expr.reads_any(&self.covered)).then_some(expr)
    }
}

impl Twins {
    fn of(conditions: &[Expr], definitions: &Definitions) -> Twins {
        let mut twins = Twins::default();
        for pair in conditions.iter().filter_map(|it| identical_columns(it, definitions)) {
            let [first, second] = pair.map(|it| twins.first(it));
            if first != second {
                twins
                    .0
                    .values_mut()
                    .filter(|it| it.as_column() == Some(second))
                    .for_each(|it| *it = first.into());
                twins.0.insert(second, first.into());
            }
        }
        twins
    }

    fn first(&self, column: ColumnId) -> ColumnId {
        self.0.get(&column).and_then(Expr::as_column).unwrap_or(column)
    }

    fn canonical(&self, expr: &Expr) -> Expr {
        let mut expr = expr.clone();
        expr.substitute(&|column| self.0.get(&column));
        expr
    }

    /// Whether `premises`, from which these twins come, imply all `conclusions`.
    fn implies(&self, premises: &[Expr], conclusions: &[Expr], definitions: &Definitions) -> bool {
        let premises: Vec<Expr> = premises.iter().map(|it| self.canonical(it)).collect();
        conclusions.iter().all(|conclusion| match identical_columns(conclusion, definitions) {
            Some([left, right]) => self.first(left) == self.first(right),
            None => {
                let conclusion = self.canonical(conclusion);
                premises.iter().any(|premise| implies(premise, &conclusion))
            }
        })
    }
}

/// The two columns of an equality that holds only if they have the very same value.
fn identical_columns(condition: &Expr, definitions: &Definitions) -> Option<[ColumnId; 2]> {
    let (left, op, how, right) = condition.orientations().next()?;
    let kinds = [left, right].map(|it| definitions.stored_as(it));
    let are_alike = match kinds {
        [Affinity::Text, Affinity::Text] => true,
        kinds => kinds.iter().all(|it| matches!(it, Affinity::Integer | Affinity::Numeric)),
    };
    let is_exact =
        (op, how.collation) == (CompareOp::Eq, Collation::Binary) && how.leaves_unchanged(kinds[0]);
    (are_alike && is_exact && left != right).then_some([left.as_column()?, right.as_column()?])
}

fn implies(premise: &Expr, conclusion: &Expr) -> bool {
    let Some((subject, wanted, how, bound)) =
        conclusion.orientations().max_by_key(|it| it.3.as_literal().is_some())
    else {
        return premise == conclusion;
    };
    let mut alike = premise.orientations().filter(|it| (it.0, it.2) == (subject, how));
    alike.any(|(_, given, _, value)| {
        let is_within = |order: Ordering| match given.bounds_from_below() {
            None => given == CompareOp::Eq && wanted.holds(order),
            side if side != wanted.bounds_from_below() => false,
            Some(_) => wanted.holds(order) || order.is_eq() && !given.holds(order),
        };
        (given, value) == (wanted, bound) || literal_order(value, bound, how).is_some_and(is_within)
    })
}

/// How two literals compare, unless one is NULL.
fn literal_order(left: &Expr, right: &Expr, how: Comparison) -> Option<Ordering> {
    let (left, right, mut scratch) = (left.as_literal()?, right.as_literal()?, [vec![], vec![]]);
    let [first, second] = &mut scratch;
    let left = how.affinity.apply_for_comparison(left.as_ref(), first);
    let right = how.affinity.apply_for_comparison(right.as_ref(), second);
    let is_known = !left.is_null() && !right.is_null() && how.collation.is_built_in();
    is_known.then(|| compare(left, right, how.collation))
}
