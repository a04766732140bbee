//! Chooses what a scan of a full-text table takes of a query's conditions and order, and estimates it.

use std::sync::Arc;

use pleach_access::Result;
use pleach_access::inverted::{IndexView, RowOrder};
use pleach_access::virtual_table::{
    CompareOp, Constraint, ConstraintOp, IndexChoice, IndexRequest, ModuleHost, OrderTerm,
    UsedConstraint,
};
use pleach_value::Value;

use crate::definition::{Content, Definition};
use crate::matching::IndexSource;
use crate::query::{Node, Query, QueryText, Syntax};
use crate::ranking::RankOrder;
use crate::storage::Storage;
use crate::tokenizer::Patterns;

/// Costs, in nanoseconds: of finding a term in a segment, and of a step in a list.
const TERM_LOOKUP: f64 = 1200.0;
const LIST_STEP: f64 = 15.0;
/// Of a further probe for one rowid, by a scan whose query stays the same.
const PROBE: f64 = 400.0;
/// Of reading a row's content by its rowid, and in a scan.
const CONTENT_LOOKUP: f64 = 450.0;
const CONTENT_STEP: f64 = 40.0;

/// The share of the rows that a query is taken to find if its text is not known, and that a bound keeps.
const MATCH_SHARE: f64 = 0.01;
const BOUND_SHARE: f64 = 0.3;
/// The share of the rows with all of some terms in which those are side by side, or near.
const ADJACENT_SHARE: f64 = 0.3;
const ASSUMED_LIST: f64 = 20.0;
/// An estimate looks up no more terms than this.
const MOST_ESTIMATED_TERMS: usize = 16;

pub struct ScanPlan {
    /// What each argument is.
    pub roles: Vec<Role>,
    pub order: RowOrder,
    pub ranking: Option<Ranking>,
    /// About how many rows will be taken, if not all.
    pub wanted_rows: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    /// A condition on the text of one column, or of all.
    Text(Syntax, Option<usize>),
    /// The function that `rank` is to compute.
    Rank,
    Language,
    Rowid(CompareOp),
    RowidList,
}

#[derive(Clone, Copy)]
pub struct Ranking {
    pub order: RankOrder,
    /// Whether the key is a call of `bm25`, whose weights are the scan's last arguments, and not `rank`.
    pub is_call: bool,
}

impl ScanPlan {
    pub fn has_text(&self) -> bool {
        self.roles.iter().any(|it| matches!(it, Role::Text(..)))
    }

    pub fn has_match(&self) -> bool {
        self.roles.iter().any(|it| matches!(it, Role::Text(Syntax::Match, _)))
    }

    /// Whether it looks at given rowids, and not at a range.
    pub fn has_points(&self) -> bool {
        self.roles.iter().any(|it| matches!(it, Role::RowidList | Role::Rowid(CompareOp::Eq)))
    }

    /// Takes what it can of an order, and gives the number of keys.
    fn take_order(&mut self, definition: &Definition, order: &[OrderTerm]) -> usize {
        let (hidden, Some(first)) = (definition.columns.len(), order.first()) else { return 0 };
        let is_call = first.function.as_deref() == Some("bm25");
        if first.column.is_none() && first.function.is_none() {
            self.order = if first.descending { RowOrder::Descending } else { RowOrder::Ascending };
            return order.len();
        }
        let is_score = match first.column {
            Some(column) if is_call => column.0 == hidden,
            Some(column) => column.0 == hidden + 1 && first.function.is_none(),
            None => false,
        };
        if !(is_score && definition.is_fts5() && self.has_match())
            || self.roles.contains(&Role::RowidList)
        {
            return 0;
        }
        let rank_order =
            if first.descending { RankOrder::WorstFirst } else { RankOrder::BestFirst };
        self.ranking = Some(Ranking { order: rank_order, is_call });
        match order.get(1) {
            Some(OrderTerm { column: None, descending, .. }) => {
                self.order = if *descending { RowOrder::Descending } else { RowOrder::Ascending };
                order.len()
            }
            _ => 1,
        }
    }

    fn label(&self) -> String {
        let mut words: Vec<&str> = Vec::new();
        for role in &self.roles {
            let word = match role {
                Role::Text(Syntax::Match, _) => "match",
                Role::Text(..) => "trigrams",
                Role::Rank | Role::Language => continue,
                Role::Rowid(CompareOp::Eq) | Role::RowidList => "rowid",
                Role::Rowid(_) => "rowid range",
            };
            words.extend(Some(word).filter(|it| !words.contains(it)));
        }
        words.extend(self.ranking.map(|_| "by rank"));
        words.extend((self.order == RowOrder::Descending).then_some("backward"));
        words.join(", ")
    }
}

pub fn choose(storage: &Storage, host: &mut dyn ModuleHost, request: &IndexRequest) -> IndexChoice {
    let definition = &storage.definition;
    let wanted_rows = request.wanted_rows.map(|it| it.ceil() as usize);
    let mut plan =
        ScanPlan { roles: Vec::new(), order: definition.order, ranking: None, wanted_rows };
    let (mut used, mut sample) = (Vec::new(), Some(QueryText::default()));
    sample.iter_mut().for_each(|it| it.start(0));
    for (place, constraint) in request.constraints.iter().enumerate() {
        let Some(role) = role_of(definition, constraint, &plan) else { continue };
        if let Role::Text(syntax, column) = role {
            let add = |mut all: QueryText, it: &Value| {
                all.add(syntax, column, it.as_ref()).ok().map(|()| all)
            };
            sample = sample.zip(constraint.sample.as_ref()).and_then(|(all, it)| add(all, it));
        }
        let is_exact = !matches!(role, Role::Language | Role::Text(Syntax::Like | Syntax::Glob, _));
        used.push(UsedConstraint {
            constraint: place,
            is_exact,
            takes_list: role == Role::RowidList,
        });
        plan.roles.push(role);
    }
    let sorted = plan.take_order(definition, &request.order);
    // Damage is left for the scan to report, so that the table can still be rebuilt or dropped.
    let view = storage.stored_view(host).ok().map(Arc::new);
    let stored_rows = view.as_ref().map_or(0, |it| it.totals().rows);
    let mut all_rows = stored_rows.saturating_add(storage.pending_rows()).max(1) as f64;
    if !plan.has_text() {
        all_rows = all_rows.max(external_rows(definition, host));
    }
    let query = sample
        .filter(|_| plan.has_text())
        .and_then(|it| it.parse(definition, host.work_memory()).ok());
    let terms = query
        .iter()
        .flatten()
        .flat_map(|it| &it.phrases)
        .map(|it| it.terms.len())
        .sum::<usize>()
        .max(1);
    let share = match (&query, &view) {
        _ if !plan.has_text() => 1.0,
        (Some(None), _) if !plan.has_match() => 1.0,
        (Some(Some(query)), Some(view)) if stored_rows > 0 && terms <= MOST_ESTIMATED_TERMS => {
            share_of(definition, view, query, &query.root).unwrap_or(MATCH_SHARE)
        }
        _ => MATCH_SHARE,
    };
    let looked_at = plan.roles.iter().fold(all_rows, |rows, role| match role {
        Role::Rowid(CompareOp::Eq) => rows.min(1.0),
        Role::RowidList => rows.min(ASSUMED_LIST),
        Role::Rowid(_) => rows * BOUND_SHARE,
        _ => rows,
    });
    let reads_content = request.columns.iter().flatten().any(|it| it.0 < definition.columns.len());
    let (rows, segments) = (looked_at * share, view.map_or(1, |it| it.segment_count().max(1)));
    let content = if reads_content { rows * CONTENT_LOOKUP } else { 0.0 };
    let (startup, work) = match (plan.has_text(), plan.has_points()) {
        (true, true) => (0.0, looked_at * PROBE * terms as f64 + content),
        (true, false) => {
            (TERM_LOOKUP * (terms * segments) as f64, rows * LIST_STEP * terms as f64 + content)
        }
        (false, true) => (0.0, rows * CONTENT_LOOKUP),
        (false, false) => (CONTENT_LOOKUP, rows * CONTENT_STEP),
    };
    // A ranking reads all matches first. It is always quicker than a sort, since it can pass over most.
    let (startup, work) = if plan.ranking.is_some() {
        (startup + rows * LIST_STEP, content)
    } else {
        (startup, work)
    };
    let rows = if plan.has_points() { rows } else { rows.max(1.0) };
    IndexChoice {
        label: plan.label(),
        plan: Arc::new(plan),
        used,
        sorted,
        rows,
        cost: startup + work,
        startup,
    }
}

/// What a scan that has the roles of `plan` so far can make of one more constraint.
fn role_of(definition: &Definition, constraint: &Constraint, plan: &ScanPlan) -> Option<Role> {
    use CompareOp::{Eq, Gt, GtEq, Lt, LtEq};
    let (hidden, is_fts5, op) = (definition.columns.len(), definition.is_fts5(), constraint.op);
    let Some(column) = constraint.column.map(|it| it.0) else {
        return match op {
            ConstraintOp::Compare(Eq) if constraint.is_list => {
                Some(Role::RowidList).filter(|it| !plan.roles.contains(it))
            }
            ConstraintOp::Compare(op @ (Eq | Lt | LtEq | Gt | GtEq)) => Some(Role::Rowid(op)),
            _ => None,
        };
    };
    let is_equality = op == ConstraintOp::Compare(Eq);
    let is_query = op == ConstraintOp::Match || is_fts5 && is_equality && column >= hidden;
    let patterns = definition.tokenizer.patterns();
    let is_indexed = definition.columns.get(column).is_some_and(|it| it.is_indexed);
    match op {
        // FTS3 takes only one, and SQL fails on any other.
        _ if is_query && column <= hidden && (is_fts5 || !plan.has_match()) => {
            Some(Role::Text(Syntax::Match, (column < hidden).then_some(column)))
        }
        _ if is_query && is_fts5 => Some(Role::Rank),
        _ if is_equality && column == hidden + 2 => Some(Role::Language),
        ConstraintOp::Like if is_indexed && patterns == Patterns::LikeAndGlob => {
            Some(Role::Text(Syntax::Like, Some(column)))
        }
        ConstraintOp::Glob if is_indexed && patterns != Patterns::Neither => {
            Some(Role::Text(Syntax::Glob, Some(column)))
        }
        _ => None,
    }
}

/// The rows of a content table, which a scan gives whether or not they are indexed.
fn external_rows(definition: &Definition, host: &mut dyn ModuleHost) -> f64 {
    let Content::External { table, .. } = &definition.content else { return 0.0 };
    let tree = host.schema().table(Some(definition.database), table).map(|it| it.tree);
    tree.and_then(|it| host.tree(it).ok()).map_or(0.0, |it| it.len() as f64)
}

/// The share of the stored rows that match a node, if terms occur independently.
fn share_of(
    definition: &Definition,
    view: &Arc<IndexView>,
    query: &Query,
    node: &Node,
) -> Result<f64> {
    let operands = node.operands().iter().map(|it| share_of(definition, view, query, it));
    let shares = operands.collect::<Result<Vec<f64>>>()?;
    let source = IndexSource {
        definition,
        view,
        order: RowOrder::Ascending,
        memory: 0,
        needs_occurrences: false,
    };
    let mut terms = Vec::new();
    for term in query.phrases[node.phrases()].iter().flat_map(|it| &it.terms) {
        let rows = match source.spell(term, query.language) {
            (bytes, true) => view.estimate_prefix(&bytes)?,
            (bytes, false) => view.stored_rows(&bytes)?,
        };
        terms.push((rows as f64 / view.totals().rows as f64).min(1.0));
    }
    // Terms that are sought together occur together more often than by chance.
    let together = |shares: &[f64]| {
        (shares.iter().product::<f64>() * shares.iter().copied().fold(1.0, f64::min)).sqrt()
    };
    Ok(match node {
        Node::Phrase(_) | Node::Near(..) if terms.len() > 1 => together(&terms) * ADJACENT_SHARE,
        Node::Phrase(_) | Node::Near(..) => terms.iter().sum(),
        Node::And(_) => together(&shares),
        Node::Or(_) => 1.0 - shares.iter().map(|it| 1.0 - it).product::<f64>(),
        Node::Not(_) => shares[0] * (1.0 - shares[1]),
    })
}
