//! The physical plan: a tree of the operators that the executor runs.

mod estimate;
mod explain;
mod expr_text;
mod ranges;
mod walk;

use std::sync::Arc;

use pleach_value::Value;

pub use estimate::Estimate;
pub use explain::{Explained, Explainer};
pub use ranges::{ColumnRange, Restriction};

use crate::logical::virtual_table::IndexChoice;
use crate::logical::{
    AccessPath, Aggregation, ColumnId, ColumnSet, CompareOp, Comparison, Expr, GroupKey, JoinKind,
    Limit, Recursion, SharedId, SortKey, TableUse, Values, VirtualUse, Window,
};

/// The column in which the inner side of an index join gives the number of the probe that found
/// each row.
pub const PROBE_NUMBER: ColumnId = ColumnId(u32::MAX);

/// A statement's plan, with those of its subqueries and shared tables under their ids.
#[derive(Debug)]
pub struct QueryPlan {
    pub root: Output,
    pub subqueries: Vec<Option<SubqueryPlan>>,
    pub shared: Vec<Option<Output>>,
}

/// A plan and the values that are wanted of each of its rows.
#[derive(Clone, Debug)]
pub struct Output {
    pub plan: Plan,
    pub values: Vec<Expr>,
}

#[derive(Clone, Debug)]
pub struct SubqueryPlan {
    pub output: Output,
    pub parameters: Vec<ColumnId>,
    pub probe: Option<MembershipProbe>,
}

/// A way to answer `IN` for one value, without the set of all the subquery's rows.
#[derive(Clone, Debug)]
pub struct MembershipProbe {
    /// Gives the subquery's rows that equal `subjects`. A NULL subject equals NULL here.
    pub plan: Plan,
    pub subjects: Vec<ColumnId>,
    /// Whether a row of the subquery may have a NULL.
    pub may_have_null: bool,
    /// So many probes cost as much as building the set.
    pub most: f64,
}

#[derive(Clone, Debug)]
pub struct Plan {
    pub op: PlanOp,
    pub inputs: Vec<Plan>,
    /// The columns that it can give. It produces only those that are asked for.
    pub columns: ColumnSet,
    pub estimate: Estimate,
    /// The number of leading keys of the requested order by which its rows are sorted.
    pub sorted: usize,
}

impl Plan {
    pub fn leaf(
        op: PlanOp,
        columns: impl IntoIterator<Item = ColumnId>,
        estimate: Estimate,
    ) -> Plan {
        Plan { op, inputs: Vec::new(), columns: columns.into_iter().collect(), estimate, sorted: 0 }
    }

    /// `op` over this plan, passing on its columns and its order.
    pub fn under(self, op: PlanOp, estimate: Estimate) -> Plan {
        Plan {
            op,
            columns: self.columns.clone(),
            estimate,
            sorted: self.sorted,
            inputs: vec![self],
        }
    }
}

#[derive(Clone, Debug)]
pub enum PlanOp {
    Scan(Box<Scan>),
    /// One row with the number of entries in a scan's ranges, read from the subtree counts.
    Count(Box<Scan>, Vec<ColumnId>),
    /// Puts the row keys of its input in ascending order.
    SortKeys(Arc<TableUse>),
    /// Combines inputs that each give ascending row keys.
    KeySet(SetOp, Arc<TableUse>),
    Fetch(Fetch),
    Values(Values),
    Virtual(Box<VirtualScan>),
    Shared(SharedId, Vec<ColumnId>),
    /// Runs its input once in a statement, however often it is opened.
    Materialize,
    Filter(Vec<Expr>),
    /// Conditions that read no row. The input runs only if they hold.
    OneTimeFilter(Vec<Expr>),
    Compute(Vec<(ColumnId, Expr)>),
    /// The left input, then the right.
    Join(Join),
    /// Three inputs: the outer rows, a join that probes for each of them, and a hash join.
    AdaptiveJoin(AdaptiveJoin),
    /// The left input of both joins of the nearest adaptive join above.
    OuterRows,
    Aggregate(Aggregation, Grouping),
    Window(Window),
    PartitionTop(PartitionTop),
    Distinct(Vec<GroupKey>),
    Sort(Sort),
    /// Interleaves inputs that are each sorted by these keys.
    MergeRuns(Vec<SortKey>),
    Limit(Limit),
    /// Two inputs that give the same few rows. The first is given up for the second if its
    /// [metered](Scan::is_metered) scans need more than so many entries.
    Fallback(f64),
    UnionAll(Values),
    Recursive(Box<Recursion>),
}

/// Drops rows that have so many `rows` of their partition before them. It may keep some of those.
#[derive(Clone, Debug)]
pub struct PartitionTop {
    pub partition: Vec<SortKey>,
    pub order: Vec<SortKey>,
    pub rows: usize,
}

impl PartitionTop {
    pub fn keys(&self) -> impl Iterator<Item = &SortKey> {
        self.partition.iter().chain(&self.order)
    }
}

#[derive(Clone, Debug)]
pub struct Scan {
    pub table: Arc<TableUse>,
    pub path: usize,
    pub ranges: Vec<ColumnRange>,
    pub direction: Direction,
    /// Applied to the entries, in this order.
    pub filter: Vec<Expr>,
    pub mode: ScanMode,
    /// The entries in the ranges, before the filter.
    pub expected_entries: f64,
    /// Whether it ends early once the nearest [`PlanOp::Fallback`] above allows no more entries.
    pub is_metered: bool,
    /// The key part that orders each range as the top-N sort above does. The range ends at the sort's cutoff.
    pub cutoff_part: Option<usize>,
}

#[derive(Clone, Debug)]
pub struct VirtualScan {
    pub used: VirtualUse,
    /// None if the table has refused the request. The scan then fails.
    pub choice: Option<IndexChoice>,
    pub arguments: Vec<VirtualArgument>,
    /// The conditions that those come from.
    pub conditions: Vec<Expr>,
}

#[derive(Clone, Debug)]
pub enum VirtualArgument {
    Value(Expr),
    /// All values of this `IN` at once.
    List(Expr),
    /// The values of this `IN` in turn, with a scan for each.
    EachOf(Expr),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Forward,
    Backward,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ScanMode {
    Whole,
    /// Only the first entry of each range.
    First,
    /// Only the entries of each range that have its least and greatest value.
    Ends,
    /// Only that one of the two which a scan in this direction meets first.
    End(Direction),
    /// The ranges once for each probe of the index join above, whose outer rows the operands read.
    Probes,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SetOp {
    Intersection,
    Union,
    /// The keys of the first input that no other has.
    Difference,
}

/// Reads the rows whose keys its input gives. Without a filter it can pass on the input's other columns.
#[derive(Clone, Debug)]
pub struct Fetch {
    pub table: Arc<TableUse>,
    pub filter: Vec<Expr>,
    pub probing: Probing,
}

/// The order in which keys are looked up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Probing {
    /// In the order of the input.
    InOrder,
    /// Gathered and sorted; the rows leave in that order.
    Sorted,
    /// Gathered and sorted; the rows are put back in the order in which the keys came.
    Restored,
}

#[derive(Clone, Debug)]
pub struct Join {
    pub kind: JoinKind,
    pub method: JoinMethod,
    /// What a pair of rows must meet besides what the method itself ensures.
    pub conditions: Vec<Expr>,
}

/// Probing is cheaper for few outer rows, and hashing for many. This says when to change.
#[derive(Clone, Copy, Debug)]
pub struct AdaptiveJoin {
    /// The most outer rows that are probed for.
    pub most_rows: f64,
    /// The most entries that those probes may read.
    pub most_entries: f64,
    pub expected: JoinStrategy,
    /// Whether outer rows may be read before they are wanted, to learn if they are too many.
    pub reads_ahead: bool,
    /// If the hash table is kept, the rows and entries of all runs count together.
    pub reuse: Reuse,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum JoinStrategy {
    Probing,
    Hashing,
}

#[derive(Clone, Debug)]
pub enum JoinMethod {
    /// Without keys, every pair is tried.
    Hash { keys: Vec<JoinKey>, build: Side, reuse: Reuse, overflow: Overflow },
    /// Both inputs ascend by the key, which is unique on the left.
    Merge(JoinKey),
    /// The right input begins with a scan in [`ScanMode::Probes`].
    Index(Probing),
    /// The right input is run for each left row, and sees its columns as variables.
    NestedLoop(Vec<ColumnId>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Left,
    Right,
}

/// Whether a hash table stays valid when its join is opened again within a statement.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reuse {
    Rebuild,
    Keep,
}

/// What a hash join does when its table outgrows the memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Overflow {
    /// It partitions both sides into a file, which changes the order of the rows.
    Spill,
    /// It leaves all outer rows to the other join of the adaptive join above.
    Decline,
}

#[derive(Clone, Debug)]
pub struct JoinKey {
    pub left: Expr,
    pub right: Expr,
    pub comparison: Comparison,
    /// `IS` rather than `=`.
    pub nulls_match: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Grouping {
    /// The rows of a group arrive together, and groups leave in that order.
    Adjacent,
    Hashed,
}

#[derive(Clone, Debug)]
pub struct Sort {
    pub keys: Vec<SortKey>,
    /// How many leading keys the input is already sorted by.
    pub presorted: usize,
    /// The `LIMIT` above, beyond which no row need be kept.
    pub limit: Option<Limit>,
    /// Whether a scan below has a [`Scan::cutoff_part`].
    pub ends_ranges: bool,
}

impl Scan {
    pub fn access_path(&self) -> &AccessPath {
        &self.table.paths[self.path]
    }

    /// Whether its ranges name one value of a unique key.
    pub fn finds_at_most_one(&self) -> bool {
        let path = self.access_path();
        let is_one_value =
            |it: &ColumnRange| it.restriction.is_single() && it.restriction.excludes_null();
        path.unique
            && self.ranges.get(..path.declared).is_some_and(|it| it.iter().all(is_one_value))
    }

    /// Whether it skips over the values of some key part to reach the ranges of a later one.
    pub fn skips(&self) -> bool {
        self.access_path().capabilities().is_ordered
            && self.ranges.iter().rev().skip(1).any(|range| !range.restriction.is_listed())
    }
}

impl JoinMethod {
    /// A hash join that builds its table on each run, and spills if it must.
    pub fn hash(keys: Vec<JoinKey>, build: Side) -> JoinMethod {
        JoinMethod::Hash { keys, build, reuse: Reuse::Rebuild, overflow: Overflow::Spill }
    }
}

impl JoinKey {
    pub fn condition(&self) -> Expr {
        let op = if self.nulls_match { CompareOp::Is } else { CompareOp::Eq };
        self.left.clone().compare(op, self.comparison, self.right.clone())
    }
}

impl Plan {
    pub fn combines_indexes(&self) -> bool {
        matches!(self.op, PlanOp::KeySet(..)) || self.inputs.iter().any(Plan::combines_indexes)
    }

    /// How many entries its scans are expected to read, if each runs once and no plan is changed.
    pub fn scanned_entries(&self) -> f64 {
        let inputs = match &self.op {
            PlanOp::Scan(scan) => return scan.expected_entries,
            PlanOp::AdaptiveJoin(_) | PlanOp::Fallback(_) => &self.inputs[..self.inputs.len() - 1],
            _ => &self.inputs,
        };
        inputs.iter().map(|it| crate::with_stack(|| it.scanned_entries())).sum()
    }

    /// Whether it gives every entry of a tree, so that its rows are known and not estimated.
    pub fn is_whole_table(&self) -> bool {
        matches!(&self.op, PlanOp::Scan(it) if it.ranges.is_empty() && it.filter.is_empty())
    }

    /// How many rows it can give at most, whatever the parameters are. None if that rests on estimates.
    pub fn most_rows(&self) -> Option<f64> {
        /// A plan is kept while its tables grow by this factor, or to this size.
        const GROWTH: (f64, f64) = (3.0, 64.0);
        let mut plan = self;
        loop {
            match &plan.op {
                PlanOp::Scan(scan) if scan.finds_at_most_one() => return Some(1.0),
                PlanOp::Scan(scan) if scan.ranges.is_empty() => {
                    return Some((scan.expected_entries * GROWTH.0).max(GROWTH.1));
                }
                PlanOp::Values(values) => return Some(values.rows.len() as f64),
                PlanOp::Aggregate(aggregation, _) if aggregation.keys.is_empty() => {
                    return Some(1.0);
                }
                PlanOp::Limit(Limit { count, .. }) => {
                    if let Some(&Value::Integer(count @ 0..)) = count.as_literal() {
                        return Some(count as f64);
                    }
                }
                PlanOp::Join(Join { kind: JoinKind::Semi | JoinKind::Anti, .. }) => {}
                PlanOp::Join(Join { method: JoinMethod::Index(_), .. })
                    if plan.inputs[1].probe_scan().is_some_and(Scan::finds_at_most_one) => {}
                PlanOp::Fetch(_)
                | PlanOp::Filter(_)
                | PlanOp::Compute(_)
                | PlanOp::Sort(_)
                | PlanOp::Distinct(_)
                | PlanOp::Aggregate(..)
                | PlanOp::Fallback(_) => {}
                _ => return None,
            }
            plan = &plan.inputs[0];
        }
    }

    /// The scan at the bottom of the inner side of an index join.
    pub fn probe_scan(&self) -> Option<&Scan> {
        match &self.op {
            PlanOp::Scan(scan) => Some(scan),
            _ => self.inputs.first()?.probe_scan(),
        }
    }
}
