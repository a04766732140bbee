//! A search of a virtual table as an input to index intersection.
//!
//! Where a full-text search is joined to a table by its rowid, its rowids are a set of that table's
//! keys, like those of any index. They are intersected with the others before any row is fetched,
//! and the search skips to each candidate. The join then follows as usual, on far fewer rows.

use pleach_plan::logical::{CompareOp, Expr, JoinKind, RelationOp, SortKey, VirtualUse};
use pleach_plan::physical::{Plan, PlanOp, Probing};
use pleach_plan::{Result, Technique};

use super::Demand;
use super::access::{Selection, TableAccess};
use super::graph::{Predicate, Units, bit};
use super::join_search::JoinSearch;

impl JoinSearch<'_, '_> {
    /// A plan for the table at `centre` that reads only the rows which a search finds, and the unit of that.
    pub(super) fn intersected_with_search(
        &mut self,
        centre: usize,
    ) -> Result<Option<(Plan, Units)>> {
        let unit = &self.graph.units[centre];
        let is_possible = self.planner.has(Technique::IndexIntersection)
            && !self.planner.definitions.virtual_tables.is_empty()
            && !unit.filter.is_empty();
        let Some(table) = unit.table().filter(|it| is_possible && it.table.has_rowid()) else {
            return Ok(None);
        };
        let key = Expr::from(table.key);
        let Some((point, search)) =
            self.graph.predicates.iter().find_map(|it| self.search_by(&key, it))
        else {
            return Ok(None);
        };
        // The scan gives its rowids as the table's keys.
        let mut search = search.clone();
        search.columns.last_mut().into_iter().for_each(|rowid| *rowid = table.key);
        let order = vec![SortKey {
            value: key,
            collation: pleach_value::Collation::Binary,
            descending: false,
            nulls_high: false,
        }];
        let found = self.planner.virtual_table(
            &search,
            &[],
            &Demand { order, ..Demand::of([table.key].into()) },
        )?;
        if found.sorted == 0 || !matches!(found.op, PlanOp::Virtual(_)) {
            return Ok(None);
        }
        let found = TableAccess {
            work: found.estimate.cost,
            plan: found,
            settled: Vec::new(),
            readings: Vec::new(),
        };
        let selection = Selection { table, conditions: &unit.filter };
        let Some(keys) = self.planner.keys_within(selection, found, &self.unit_demand) else {
            return Ok(None);
        };
        let unsettled: Vec<_> = keys.unsettled(&unit.filter).collect();
        let share = self.planner.selectivity(table, &unsettled, keys.rows()).share;
        let mut plan =
            self.planner.completed(selection, keys, &self.unit_demand, Probing::Sorted).plan;
        plan.estimate.rows *= share;
        Ok(Some((plan, bit(point))))
    }

    /// The search whose rowid `predicate` equates with `key`, if every result row needs one of its rows.
    fn search_by(&self, key: &Expr, predicate: &Predicate) -> Option<(usize, &VirtualUse)> {
        let mut sides = predicate.condition.orientations();
        let (.., other) =
            sides.find(|(subject, op, ..)| *subject == key && *op == CompareOp::Eq)?;
        let rowid = other.as_column()?;
        let point = self.graph.units.iter().position(|unit| unit.columns.contains(&rowid))?;
        let unit = &self.graph.units[point];
        let RelationOp::Virtual(search) = &unit.relation.op else { return None };
        let is_usable = search.id_of(None) == rowid
            && matches!(unit.kind, JoinKind::Inner | JoinKind::Semi)
            && predicate.owner.is_none_or(|owner| owner == point)
            && !(search.table.is_function() || search.table.traits.is_applications)
            && !search.arguments.is_empty()
            && unit.reads == 0
            && search.arguments.iter().all(Expr::is_repeatable);
        is_usable.then_some((point, search))
    }
}
