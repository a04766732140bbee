//! Puts materialized views in the place of a query's tables.
//!
//! A view without groups stands for its sources in any inner join that has its conditions, if it stores all
//! that the query reads of them. A view with groups stands for them under a grouping that is the same or
//! coarser, whose aggregates are then merged from the stored ones. Further tables and conditions stay.
//!
//! Each result is an *alternative* of the whole statement. It is rewritten and planned like the statement
//! itself, and the cheapest plan is run.

use std::sync::Arc;

use pleach_value::Affinity;

use super::join_block::JoinBlock;
use super::matching::Pairing;
use super::roll_up::StoredGroups;
use super::{Grouping, MaterializedView};
use crate::logical::{
    Aggregation, Bound, ColumnId, Definitions, Expr, JoinKind, Op, Projection, Relation,
    RelationOp, TableUse,
};
use crate::rewrite::flatten;
use crate::signature::AggregateKind;
use crate::with_stack;

/// The most alternatives that a statement gets.
const MOST_ALTERNATIVES: usize = 8;

/// A view that reads only tables which the statement reads.
pub(crate) struct Candidate {
    pub view: MaterializedView,
    /// A use of the table of its rows, with ids of its own.
    pub rows: Arc<TableUse>,
}

/// One for each view that can be used, with the other views wherever they can be used besides.
pub(crate) fn alternatives(bound: &Bound, mut candidates: Vec<Candidate>) -> Vec<Bound> {
    // The id of a subquery means nothing outside its own statement.
    candidates.retain(|it| it.view.definitions.subqueries.is_empty());
    // A stored value has lost the mark that makes it JSON for another function.
    if embeds_json(bound) {
        let has_call = |expr: &Expr| expr.contains(&mut |it| matches!(it.op, Op::Call(_)));
        candidates.retain(|it| !it.view.joined_values().into_iter().any(has_call));
    }
    let mut flat = bound.clone();
    change_queries(&mut flat, |query, _| flatten(query));
    let with_first = |first: usize| {
        let mut alternative = flat.clone();
        substitute(&mut alternative, &candidates[first]).then(|| {
            let others = candidates.iter().enumerate().filter(|(place, _)| *place != first);
            others.for_each(|(_, other)| _ = substitute(&mut alternative, other));
            alternative
        })
    };
    (0..candidates.len()).filter_map(with_first).take(MOST_ALTERNATIVES).collect()
}

fn embeds_json(bound: &Bound) -> bool {
    let Definitions { subqueries, shared, .. } = &bound.definitions;
    let bodies = subqueries.iter().map(|it| &it.body).chain(shared.iter().map(|it| &it.body));
    let reads_json = |expr: &Expr| {
        expr.contains(&mut |it| matches!(&it.op, Op::Call(call) if call.traits.reads_json))
    };
    let may_embed = |op: &RelationOp| match op {
        RelationOp::Window(_) => true,
        RelationOp::Aggregate(it)
            if it.calls.iter().any(|it| it.1.kind() == Some(AggregateKind::Other)) =>
        {
            true
        }
        op => op.exprs().into_iter().any(reads_json),
    };
    bodies
        .chain([&bound.body])
        .any(|it| it.values.iter().any(reads_json) || it.relation.count(may_embed) > 0)
}

/// Lends `change` the statement's own query, and then each subquery and common table.
fn change_queries(bound: &mut Bound, mut change: impl FnMut(&mut Projection, &mut Definitions)) {
    let definitions = &mut bound.definitions;
    let mut subqueries = std::mem::take(&mut definitions.subqueries);
    let mut shared = std::mem::take(&mut definitions.shared);
    let bodies = subqueries
        .iter_mut()
        .map(|it| &mut it.body)
        .chain(shared.iter_mut().map(|it| &mut it.body));
    [&mut bound.body].into_iter().chain(bodies).for_each(|query| change(query, definitions));
    (definitions.subqueries, definitions.shared) = (subqueries, shared);
}

/// Uses the view wherever it can be used, and says whether that is anywhere.
fn substitute(bound: &mut Bound, candidate: &Candidate) -> bool {
    let mut is_used = false;
    change_queries(bound, |query, definitions| {
        let mut search = Search { candidate, definitions, path: Vec::new() };
        while let Some(changed) = search.within(query, &query.relation, Side::Required) {
            (*query, is_used) = (changed, true);
        }
    });
    is_used
}

/// Whether an outer join may put NULLs in the place of a relation's columns. An expression of those is
/// then not NULL as its stored value would be.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Side {
    Required,
    Optional,
}

struct Search<'a> {
    candidate: &'a Candidate,
    definitions: &'a mut Definitions,
    /// The input that has been taken at each operator on the way down.
    path: Vec<usize>,
}

impl Search<'_> {
    /// `query`, with the view in the first place within `relation` where it can be used.
    fn within(
        &mut self,
        query: &Projection,
        relation: &Relation,
        side: Side,
    ) -> Option<Projection> {
        let found = match (&relation.op, &self.candidate.view.layout.grouping) {
            (RelationOp::Aggregate(aggregation), Some(grouping)) => {
                let groups = self.groups(&relation.inputs[0], aggregation, grouping);
                groups.map(|groups| self.replaced(query, groups))
            }
            (
                RelationOp::Table(_) | RelationOp::Filter(_) | RelationOp::Join(JoinKind::Inner, _),
                None,
            ) => self.rows(query, relation, side),
            _ => None,
        };
        found.or_else(|| {
            relation.inputs.iter().enumerate().find_map(|(place, input)| {
                let side = match (&relation.op, place) {
                    (RelationOp::Join(JoinKind::Left, _), 1)
                    | (RelationOp::Join(JoinKind::Full, _), _) => Side::Optional,
                    _ => side,
                };
                self.path.push(place);
                let found = with_stack(|| self.within(query, input, side));
                self.path.pop();
                found
            })
        })
    }

    fn replaced(&self, query: &Projection, new: Relation) -> Projection {
        let mut query = query.clone();
        *self.path.iter().fold(&mut query.relation, |it, &place| &mut it.inputs[place]) = new;
        query
    }

    /// A use of the stored rows with new ids.
    fn stored_rows(&mut self) -> Arc<TableUse> {
        let mut rows = TableUse::clone(&self.candidate.rows);
        let old = [&[rows.key], &rows.columns[..]].concat();
        let affinities =
            [Affinity::Blob].into_iter().chain(rows.table.columns.iter().map(|it| it.affinity));
        let new: Vec<ColumnId> = affinities.map(|it| self.definitions.add_stored(it)).collect();
        let values: Vec<Expr> = new.iter().map(|&id| id.into()).collect();
        for path in &mut rows.paths {
            for expr in path.parts.iter_mut().map(|part| &mut part.value).chain(&mut path.filter) {
                expr.substitute(&|column| Some(&values[old.iter().position(|it| *it == column)?]));
            }
        }
        let rows = Arc::new(TableUse { key: new[0], columns: new[1..].to_vec(), ..rows });
        self.definitions.tables.push(Arc::clone(&rows));
        rows
    }

    /// `query`, with a view that has no groups in the place of some tables of `join`.
    fn rows(&mut self, query: &Projection, join: &Relation, side: Side) -> Option<Projection> {
        let (view, block) = (&self.candidate.view, JoinBlock::of(join));
        Pairing::all(view, &block, self.definitions).into_iter().find_map(|pairing| {
            let rows = self.stored_rows();
            let values = view.layout.rows.columns.iter().map(|it| pairing.translated(&it.value));
            let stored = values.zip(rows.columns.iter().copied());
            let stored: Vec<_> =
                stored.filter(|it| side == Side::Required || it.0.as_column().is_some()).collect();
            let mut query =
                self.replaced(query, pairing.rejoined(&rows, &block, pairing.residual.clone()));
            let mut is_complete = true;
            let mut restate = |expr: &mut Expr| match pairing.restated(expr, &stored) {
                Some(restated) => *expr = restated,
                None => is_complete = false,
            };
            query.relation.walk_mut(&mut |it| it.op.exprs_mut().into_iter().for_each(&mut restate));
            query.values.iter_mut().for_each(restate);
            is_complete.then_some(query)
        })
    }

    /// The `aggregation` of `input`, from the groups of the view.
    fn groups(
        &mut self,
        input: &Relation,
        aggregation: &Aggregation,
        grouping: &Grouping,
    ) -> Option<Relation> {
        let block = JoinBlock::of(input);
        if input.is_volatile() || aggregation.exprs().any(Expr::is_volatile) {
            return None;
        }
        Pairing::all(&self.candidate.view, &block, self.definitions).into_iter().find_map(
            |pairing| {
                let rows = self.stored_rows();
                let groups = StoredGroups::new(grouping, &rows, &pairing);
                groups.answer(&block, aggregation, self.definitions)
            },
        )
    }
}
