//! Rewrites that bring a bound query into the form that the planner expects.
//!
//! Each rule is a file, and [`RULES`] lists them in the order in which they run. They are applied to
//! every subquery and shared table before the query that uses it.

mod anti_join;
mod conditions;
mod decorrelate;
mod defer;
mod duplicates;
mod flatten;
mod guard;
mod keys;
mod measure;
mod order;
mod outer_join;
mod prune;
mod push_down;
mod semi_join;
mod sort_keys;
mod volatile_keys;

use std::collections::HashSet;

pub use conditions::normalize;
pub(crate) use flatten::flatten;
pub use measure::{MeasureContext, measure_long_columns};
pub use outer_join::simplify as simplify_outer_joins;
pub use push_down::push_down;

use crate::logical::{Bound, Definitions, Projection, Relation, RelationOp, Usage};
use crate::{Technique, Techniques, with_stack};

/// The most nodes that a computed column may have and still be copied into each of its uses.
pub(crate) const LARGEST_INLINED: usize = 64;

type RewriteRule = fn(&mut Projection, &mut Rewriter<'_>);

const RULES: &[(&str, RewriteRule)] = &[
    ("flatten", |query, _| flatten::flatten(query)),
    ("prune", |query, rewriter| prune::prune(query, rewriter.definitions)),
    ("order", |query, rewriter| {
        order::settle(&mut query.relation, rewriter.usage, rewriter.definitions)
    }),
    ("conditions", |query, _| conditions::normalize_all(&mut query.relation)),
    ("outer joins", |query, _| outer_join::simplify(&mut query.relation)),
    ("push down", |query, _| query.relation.update(|it| push_down(it, Vec::new()))),
    ("volatile keys", |query, rewriter| {
        if volatile_keys::compute_ahead(&mut query.relation, rewriter.definitions) {
            query.relation.update(|it| push_down(it, Vec::new()));
        }
    }),
    ("anti joins", |query, rewriter| {
        if rewriter.techniques.has(Technique::Decorrelation)
            && anti_join::from_left_joins(&mut query.relation)
        {
            flatten::flatten(query);
            prune::prune(query, rewriter.definitions);
            query.relation.update(|it| push_down(it, Vec::new()));
        }
    }),
    ("duplicates", |query, rewriter| {
        if duplicates::keep(&mut query.relation, rewriter.usage, rewriter.definitions) {
            flatten::flatten(query);
            prune::prune(query, rewriter.definitions);
        }
    }),
    ("semi joins", |query, rewriter| semi_join::from_filtering_joins(query, rewriter.definitions)),
    ("keys", |query, rewriter| {
        if keys::simplify(&mut query.relation, rewriter.definitions) {
            flatten::flatten(query);
            prune::prune(query, rewriter.definitions);
            query.relation.update(|it| push_down(it, Vec::new()));
        }
    }),
    ("sort keys", |query, rewriter| sort_keys::trim(&mut query.relation, rewriter.definitions)),
    ("defer", |query, rewriter| defer::past_limits(&mut query.relation, rewriter.definitions)),
    ("decorrelate", |query, rewriter| {
        if rewriter.techniques.has(Technique::Decorrelation)
            && decorrelate::decorrelate(&mut query.relation, rewriter.definitions)
        {
            flatten::flatten(query);
            outer_join::simplify(&mut query.relation);
            query.relation.update(|it| push_down(it, Vec::new()));
        }
    }),
    ("guard", |query, _| guard::guard_keys(&mut query.relation)),
];

struct Rewriter<'a> {
    definitions: &'a mut Definitions,
    techniques: Techniques,
    /// How the result of the query that is being rewritten is used.
    usage: Usage,
    rewritten_subqueries: HashSet<usize>,
    rewritten_shared: HashSet<usize>,
}

pub fn rewrite(bound: &mut Bound, techniques: Techniques) {
    let mut rewriter = Rewriter {
        definitions: &mut bound.definitions,
        techniques,
        usage: Usage::Rows,
        rewritten_subqueries: HashSet::new(),
        rewritten_shared: HashSet::new(),
    };
    rewriter.query(&mut bound.body, Usage::Rows);
}

impl Rewriter<'_> {
    fn query(&mut self, query: &mut Projection, usage: Usage) {
        self.expand_shared(&mut query.relation);
        for id in query.subqueries() {
            if self.rewritten_subqueries.insert(id.index) {
                let subquery = &mut self.definitions.subqueries[id.index];
                let (mut body, usage) = (std::mem::take(&mut subquery.body), subquery.usage);
                with_stack(|| self.query(&mut body, usage));
                self.definitions.subqueries[id.index].body = body;
            }
        }
        self.usage = usage;
        let variables = cfg!(debug_assertions).then(|| query.variables());
        for (name, rule) in RULES {
            rule(query, self);
            if let Some(before) = &variables {
                assert!(query.variables().is_subset(before), "the rule '{name}' lost a column");
            }
        }
    }

    /// Puts each common table that is used only once in the place of its use, and rewrites the others.
    fn expand_shared(&mut self, relation: &mut Relation) {
        if let RelationOp::Shared(id, columns) = &relation.op {
            if !self.rewritten_shared.insert(id.0) {
                return;
            }
            let table = &mut self.definitions.shared[id.0];
            let mut body = std::mem::take(&mut table.body);
            if table.uses > 1 || table.is_materialized || body.is_volatile() {
                with_stack(|| self.query(&mut body, Usage::Rows));
                self.definitions.shared[id.0].body = body;
                return;
            }
            let columns = columns.iter().copied().zip(body.values).collect();
            *relation = body.relation.under(RelationOp::Compute(columns));
        }
        relation.inputs.iter_mut().for_each(|input| with_stack(|| self.expand_shared(input)));
    }
}
