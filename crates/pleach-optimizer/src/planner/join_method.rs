//! The ways to find the matches of the outer rows, and their costs.

use pleach_plan::Technique;
use pleach_plan::logical::JoinKind;
use pleach_plan::physical::{Estimate, JoinKey, PlanOp, Probing, Side};

use super::access::TableAccess;
use super::adaptive_join::LEAST_REGRET;
use super::cost;
use super::join_edge::JoinEdge;
use super::join_order::{JoinStep, Partial};
use super::join_search::JoinSearch;

/// A way to find the matches of the outer rows. The numbers are places in the lists of a [`JoinEdge`].
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Method {
    Hash(Side),
    Index(usize, Probing),
    Loop(usize),
}

impl Method {
    pub fn is_hash(self) -> bool {
        matches!(self, Method::Hash(_))
    }
}

impl JoinSearch<'_, '_> {
    /// The methods that look for the matches of each outer row, of which `sorted` keys are in order.
    pub fn probing_methods<'l>(
        &self,
        link: &'l JoinEdge,
        sorted: usize,
    ) -> impl Iterator<Item = Method> + use<'l> {
        let may_sort = self.planner.has(Technique::SortedIndexJoin);
        let indexes = link.probes.iter().enumerate().flat_map(move |(index, (access, _))| {
            let is_unique = access.plan.probe_scan().is_some_and(|scan| scan.finds_at_most_one());
            let restored = (may_sort && is_unique && sorted > 0).then_some(Probing::Restored);
            let probings = [Some(Probing::InOrder), restored, may_sort.then_some(Probing::Sorted)];
            probings.into_iter().flatten().map(move |probing| Method::Index(index, probing))
        });
        indexes.chain((0..link.loops.len()).map(Method::Loop))
    }

    /// Whether a hash join could change to probes, if the first unit gives fewer rows than expected.
    pub fn may_probe_instead(&self, before: &Partial, link: &JoinEdge) -> bool {
        let JoinStep::First(first) = &before.step else { return false };
        self.planner.has(Technique::PlanSwitching)
            && !link.probes.is_empty()
            && !first.is_whole_table()
            && link.alone.estimate.cost > first.estimate.cost.max(LEAST_REGRET)
    }

    pub fn keeps_order(&self, link: &JoinEdge, method: Method) -> bool {
        match method {
            Method::Hash(_) | Method::Index(_, Probing::Sorted) => false,
            Method::Index(..) => true,
            // A loop that scans must be free to change to a hash join, which may have to spill.
            Method::Loop(_) => {
                let (rows, width) = (link.alone.estimate.rows, self.widths[link.unit]);
                !cost::spills(rows, width, &self.planner.machine) || !link.scans(method)
            }
        }
    }

    /// The estimate of a join, apart from its rows. Probes are priced as if only `share` of them
    /// were made, and a hash table as if it served `repeats` runs.
    pub fn price(
        &self,
        link: &JoinEdge,
        method: Method,
        outer: Estimate,
        share: f64,
        repeats: f64,
    ) -> Estimate {
        let machine = &self.planner.machine;
        let rows = (outer.rows * share).max(1.0);
        let (startup, work) = match method {
            Method::Hash(side) => return self.hash_price(link, side, outer, repeats),
            Method::Loop(index) => {
                let reading = link.loops[index].cost(rows, Probing::InOrder, machine);
                (0.0, rows * cost::REOPEN + reading * link.share_read())
            }
            Method::Index(index, probing) => {
                let (access, left_over) = &link.probes[index];
                // Equal keys are probed once.
                let (probes, sorting) = match probing {
                    Probing::InOrder => (rows, 0.0),
                    _ => (
                        link.outer_keys * -(-rows / link.outer_keys).exp_m1(),
                        rows * cost::PROBE_SORT,
                    ),
                };
                let checks =
                    rows * access.rows() * (cost::PAIR + left_over.len() as f64 * cost::CONDITION);
                let share = link.share_read().min(self.share_before_cutoff(link, access, probes));
                let reading = ((access.cost(probes, probing, machine) + checks) * share)
                    .max(probes * cost::NEAR_SEEK * 2.0);
                (cost::SETUP, sorting + probes * cost::NEAR_SEEK + reading)
            }
        };
        let work = work * outer.rows.max(1.0) / rows;
        Estimate { startup: outer.startup + startup, ..outer.streamed(startup + work, 0.0) }
    }

    /// The share of their ranges that so many `probes` read, if a top-N sort ends those.
    fn share_before_cutoff(&self, link: &JoinEdge, access: &TableAccess, probes: f64) -> f64 {
        match access.plan.probe_scan().filter(|_| link.kind == JoinKind::Inner) {
            Some(scan) => {
                let rows = probes * access.rows().min(link.matches);
                self.demand.share_before_cutoff(scan, probes, rows)
            }
            None => 1.0,
        }
    }

    fn hash_price(&self, link: &JoinEdge, held: Side, outer: Estimate, repeats: f64) -> Estimate {
        let (inner, machine) = (link.alone.estimate, &self.planner.machine);
        let candidates =
            if self.planner.has(Technique::HashJoin) { link.candidates } else { inner.rows };
        let checks =
            outer.rows * candidates * (cost::PAIR + link.residual.len() as f64 * cost::CONDITION);
        let width = self.widths[link.unit];
        // The share of the probing side's rows that a runtime filter passes. Each key has its own.
        let passing = |probing: Side, matching: f64| {
            let is_column = |key: &JoinKey| {
                if probing == Side::Left { &key.left } else { &key.right }.as_column().is_some()
            };
            match link.keys.iter().any(is_column) {
                true => matching.min(1.0).powf(1.0 / link.keys.len() as f64),
                false => 1.0,
            }
        };
        if held == Side::Right {
            let is_filtered = matches!(link.kind, JoinKind::Inner | JoinKind::Semi);
            let share = if is_filtered { passing(Side::Left, candidates) } else { 1.0 };
            let probes = cost::filtered_probes(outer.rows, share);
            let (build, probe) = cost::hash_table(inner.rows, width, probes, machine);
            let startup = cost::SETUP + (inner.cost + build) / repeats;
            // Without a key, the whole table may have to be read before a row's first match.
            let share_read =
                if link.keys.is_empty() { link.share_read().sqrt() } else { link.share_read() };
            let whole = outer.streamed(startup + probe + checks * share_read, 0.0);
            return Estimate { startup: outer.startup + startup, ..whole };
        }
        // The units that have been joined are taken to be two of average width.
        let (inner_width, width) =
            (width, (self.widths.iter().sum::<usize>() - width) * 2 / self.widths.len());
        let share = passing(Side::Right, outer.rows * candidates / inner.rows.max(1.0));
        let probes = cost::filtered_probes(inner.rows, share);
        let (build, probe) = cost::hash_table(outer.rows, width, probes, machine);
        // A scan decodes only the key of a row that the filter drops.
        let is_scan = matches!(link.alone.op, PlanOp::Scan(_));
        let spared_values = (inner.rows - probes) * inner_width.saturating_sub(1) as f64;
        let spared =
            if is_scan { spared_values * cost::VALUE * cost::COLUMN_SCAN_SHARE } else { 0.0 };
        let probe = probe - spared.min(inner.cost / 2.0);
        let estimate = outer
            .gathered(cost::LEAST_SAVING + build + inner.startup, 0.0)
            .streamed(inner.cost - inner.startup + probe + checks, 0.0);
        let gives_rows_last = matches!(link.kind, JoinKind::Semi | JoinKind::Anti);
        if gives_rows_last { estimate.gathered(0.0, 0.0) } else { estimate }
    }
}
