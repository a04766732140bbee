//! Turns the choices of the join search into a plan.

use pleach_plan::logical::JoinKind;
use pleach_plan::physical::{
    Estimate, Join, JoinKey, JoinMethod, Overflow, PROBE_NUMBER, Plan, PlanOp, Probing, Reuse, Side,
};
use pleach_plan::{Technique, with_stack};

use super::adaptive_join::{Alternatives, adaptive, outer_rows};
use super::join_edge::JoinEdge;
use super::join_method::Method;
use super::join_order::{JoinStep, Partial};
use super::join_search::{Choice, JoinSearch, MethodChoice};
use super::priced::Priced;

/// A semi or anti join that expects to read less than this share of its matches fetches them as they come.
const LITTLE_READ: f64 = 0.1;
/// So does one with more candidates for each outer row than this, since its first may well match.
const MANY_CANDIDATES: f64 = 16.0;

impl JoinSearch<'_, '_> {
    /// The plan of `partial`. `keeps_order` says that the order of its rows is relied on.
    pub(super) fn build(&self, partial: &Partial, keeps_order: bool) -> Plan {
        let (before, MethodChoice { link, choice }) = match &partial.step {
            JoinStep::First(plan) => return Plan::clone(plan),
            JoinStep::Join { before, method } => (before, method),
        };
        let estimate = partial.estimate;
        let plan = match choice {
            Choice::Merge(sides) => {
                let method = JoinMethod::Merge(link.keys[0].clone());
                let join = Join { kind: link.kind, method, conditions: link.residual.clone() };
                joined(join, (**sides).clone(), estimate)
            }
            Choice::Ordered(inner) => {
                let method = JoinMethod::NestedLoop(link.variables.iter().copied().collect());
                let join = Join { kind: link.kind, method, conditions: Vec::new() };
                joined(
                    join,
                    [with_stack(|| self.build(before, false)), (**inner).clone()],
                    estimate,
                )
            }
            &Choice::Method(method) => {
                let outer = with_stack(|| self.build(before, keeps_order));
                match self.alternatives((before, &outer), link, method, keeps_order) {
                    None => self.join(link, (method, Overflow::Spill), outer, estimate),
                    Some(Alternatives { probing, held, overflow, switch }) => {
                        let joins = [probing, Method::Hash(held)].map(|it| {
                            self.join(link, (it, overflow), outer_rows(&outer), estimate)
                        });
                        adaptive(switch, outer, joins)
                    }
                }
            }
        };
        Plan { sorted: partial.sorted, ..plan }.filtered(link.after.clone(), 1.0)
    }

    fn join(
        &self,
        link: &JoinEdge,
        (method, overflow): (Method, Overflow),
        outer: Plan,
        estimate: Estimate,
    ) -> Plan {
        let (method, conditions, inner) = match method {
            Method::Hash(build) => {
                let (mut keys, mut conditions) = (link.keys.clone(), link.residual.clone());
                if !self.planner.has(Technique::HashJoin) {
                    conditions.splice(..0, keys.drain(..).map(|key| JoinKey::condition(&key)));
                }
                let reuse = if build == Side::Right { link.reuse } else { Reuse::Rebuild };
                let inner = match (reuse, &link.alone.op) {
                    (Reuse::Keep, PlanOp::Materialize) => &link.alone.inputs[0],
                    _ => &link.alone,
                };
                (JoinMethod::Hash { keys, build, reuse, overflow }, conditions, inner.clone())
            }
            Method::Index(index, probing) => {
                let (access, left_over) = &link.probes[index];
                let mut inner = access.plan.clone();
                let needs_one = matches!(link.kind, JoinKind::Semi | JoinKind::Anti);
                if let PlanOp::Fetch(fetch) = &mut inner.op {
                    fetch.probing = match (fetch.probing, probing) {
                        // Gathering keys would read far past the first match.
                        _ if link.share_read() < LITTLE_READ => Probing::InOrder,
                        _ if needs_one && link.candidates > MANY_CANDIDATES => Probing::InOrder,
                        (Probing::Sorted, Probing::InOrder | Probing::Restored) => {
                            Probing::Restored
                        }
                        (own, _) => own,
                    };
                }
                (JoinMethod::Index(probing), left_over.clone(), inner)
            }
            Method::Loop(index) => {
                let variables = link.variables.iter().copied().collect();
                (JoinMethod::NestedLoop(variables), Vec::new(), link.loops[index].plan.clone())
            }
        };
        joined(Join { kind: link.kind, method, conditions }, [outer, inner], estimate)
    }
}

pub(super) fn joined(join: Join, [left, right]: [Plan; 2], estimate: Estimate) -> Plan {
    let mut columns = left.columns.clone();
    if !matches!(join.kind, JoinKind::Semi | JoinKind::Anti) {
        columns.extend(right.columns.iter().filter(|it| **it != PROBE_NUMBER));
    }
    Plan { op: PlanOp::Join(join), inputs: vec![left, right], columns, estimate, sorted: 0 }
}
