//! Relations that may never end, such as a recursion that only a `LIMIT` above it stops.
//!
//! A join must read such a relation as its rows are wanted: first, and never into a hash table.

use pleach_plan::logical::{JoinKind, Relation, RelationOp};
use pleach_plan::with_stack;

use super::graph::Graph;
use super::{Demand, Planner};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum End {
    Certain,
    /// It depends on the data, or on a function's arguments.
    Uncertain,
    Never,
}

impl Planner<'_> {
    /// The unit that must lead a join. One that may end is left to the costs unless it is written
    /// first, under a limit: SQLite promises no more, and most recursions are short.
    pub(super) fn endless_unit(&self, graph: &Graph<'_>, demand: &Demand) -> Option<usize> {
        if !demand.order.is_empty() {
            return None;
        }
        graph.units.iter().enumerate().position(|(position, unit)| {
            let is_stopped_above = position == 0 && demand.limit.is_some();
            let least = if is_stopped_above { End::Uncertain } else { End::Never };
            unit.kind == JoinKind::Inner && unit.reads == 0 && self.end(unit.relation) >= least
        })
    }

    pub(super) fn end(&self, relation: &Relation) -> End {
        match &relation.op {
            RelationOp::Recursive(_) if always_gives_a_row(&relation.inputs[1]) => End::Never,
            RelationOp::Recursive(_) => End::Uncertain,
            RelationOp::Virtual(used)
                if used.table.is_function() || used.table.traits.is_applications =>
            {
                End::Uncertain
            }
            RelationOp::Shared(id, _) => self.shared_ends[id.0],
            RelationOp::Limit(_) | RelationOp::Sort(_) | RelationOp::Aggregate(_) => End::Certain,
            _ => {
                let ends = relation.inputs.iter().map(|input| with_stack(|| self.end(input)));
                ends.max().unwrap_or(End::Certain)
            }
        }
    }
}

fn always_gives_a_row(step: &Relation) -> bool {
    let mut always = true;
    step.walk(&mut |op| always &= matches!(op, RelationOp::Values(_) | RelationOp::Compute(_)));
    always
}
