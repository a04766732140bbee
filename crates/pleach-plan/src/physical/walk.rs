//! Visits the parts of a physical plan.

use smallvec::{SmallVec, smallvec};

use super::{Output, Plan, QueryPlan};

/// Enough for the inputs that wait to be visited in a join of this many tables.
const USUAL_PENDING: usize = 8;

impl QueryPlan {
    /// The root, the subqueries and the shared tables.
    pub fn outputs(&self) -> impl Iterator<Item = &Output> {
        let subqueries = self.subqueries.iter().flatten().map(|subquery| &subquery.output);
        [&self.root].into_iter().chain(subqueries).chain(self.shared.iter().flatten())
    }

    /// The nodes of all its outputs, and of the probes of its subqueries.
    pub fn nodes(&self) -> impl Iterator<Item = &Plan> {
        let probes = self.subqueries.iter().flatten().flat_map(|subquery| &subquery.probe);
        let outputs = self.outputs().map(|output| &output.plan);
        outputs.chain(probes.map(|probe| &probe.plan)).flat_map(Plan::nodes)
    }
}

impl Plan {
    /// This node and all beneath it, each before its inputs.
    pub fn nodes(&self) -> impl Iterator<Item = &Plan> {
        let mut pending: SmallVec<[&Plan; USUAL_PENDING]> = smallvec![self];
        std::iter::from_fn(move || {
            let node = pending.pop()?;
            pending.extend(node.inputs.iter().rev());
            Some(node)
        })
    }
}
