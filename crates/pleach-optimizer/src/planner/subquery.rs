//! Subqueries that stay in expressions.
//!
//! `IN` has two plans. One looks for a single value, through an index if there is one. The other
//! gives all rows, for a set that is built once the single lookups have cost as much.

use pleach_plan::logical::{CompareOp, Expr, Subquery, SubqueryId};
use pleach_plan::physical::{Estimate, MembershipProbe, SubqueryPlan};
use pleach_plan::rewrite::push_down;
use pleach_plan::{Result, Technique};

use super::{ASSUMED_REPEATS, Demand, Planner, cost};

impl Planner<'_> {
    /// Plans a subquery, unless that is done.
    pub(super) fn subquery(&mut self, id: SubqueryId) -> Result<()> {
        if self.subqueries[id.index].is_some() {
            return Ok(());
        }
        let subquery = &self.definitions.subqueries[id.index];
        let is_fixed = subquery.parameters.iter().all(|parameter| self.outer.contains(parameter));
        let plan = self.repeated(if is_fixed { 1.0 } else { ASSUMED_REPEATS }, |planner| {
            let output = planner.output(&subquery.body, subquery.usage)?;
            let probe = planner.membership_probe(subquery, output.plan.estimate)?;
            Ok::<_, pleach_plan::Error>(SubqueryPlan {
                output,
                parameters: subquery.parameters.clone(),
                probe,
            })
        })?;
        self.subqueries[id.index] = Some(plan);
        Ok(())
    }

    /// The plan that looks for one value among the rows of `subquery`, all of which cost `all`.
    fn membership_probe(
        &mut self,
        subquery: &Subquery,
        all: Estimate,
    ) -> Result<Option<MembershipProbe>> {
        let Subquery { body, subjects, .. } = subquery;
        let set_cost = all.cost + cost::hash_table(all.rows, subjects.len(), 0.0, &self.machine).0;
        if subjects.is_empty()
            || !self.has(Technique::PlanSwitching)
            || set_cost < cost::LEAST_SAVING
            || body.is_volatile()
            || !body.values.iter().all(Expr::is_repeatable)
        {
            return Ok(None);
        }
        let is_never_null =
            |value: &Expr| value.as_column().is_some_and(|it| body.relation.is_never_null(it));
        let conditions = body.values.iter().zip(subjects).map(|(value, &(subject, how))| {
            let op = if is_never_null(value) { CompareOp::Eq } else { CompareOp::Is };
            value.clone().compare(op, how, subject.into())
        });
        let matching = push_down(body.relation.clone(), conditions.collect());
        let plan = self.first_row(&matching, &Demand::default())?;
        // A value that is missing costs the whole plan, and not only its first row.
        let most = (set_cost / (plan.estimate.cost + cost::REOPEN)).floor().max(1.0);
        // A lookup that scans is worth one try at most: it builds no set, and may end early.
        let scans = plan.estimate.cost > all.cost / 2.0;
        Ok(Some(MembershipProbe {
            plan,
            subjects: subjects.iter().map(|(subject, _)| *subject).collect(),
            may_have_null: !body.values.iter().all(is_never_null),
            most: if scans { 1.0 } else { most },
        }))
    }
}
