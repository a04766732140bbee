//! What the planner offers a table, and what the table makes of it.

use std::any::Any;
use std::borrow::Cow;
use std::ffi::{CStr, CString, c_int};
use std::sync::Arc;

use pleach_access::virtual_table::{
    CompareOp, Constraint, ConstraintOp, IndexChoice, IndexRequest, OrderTerm, UsedConstraint,
    VirtualColumn,
};

use crate::types::ValueRef;
use crate::{Error, Result, ffi};

/// SQLite's unit of cost is about one step of a scan.
const NANOS_FOR_A_STEP: f64 = 25.0;
/// A cost beyond this only says that the plan is a last resort, and would drown all other costs.
const MOST_STEPS: f64 = 1e14;
/// What a call of the table's code takes at least.
const NANOS_FOR_A_CALL: f64 = 15.0;

/// The operator of a constraint.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(
    missing_docs,
    non_camel_case_types,
    reason = "the names are rusqlite's, and say what they are"
)]
pub enum IndexConstraintOp {
    SQLITE_INDEX_CONSTRAINT_EQ,
    SQLITE_INDEX_CONSTRAINT_GT,
    SQLITE_INDEX_CONSTRAINT_LE,
    SQLITE_INDEX_CONSTRAINT_LT,
    SQLITE_INDEX_CONSTRAINT_GE,
    SQLITE_INDEX_CONSTRAINT_MATCH,
    SQLITE_INDEX_CONSTRAINT_LIKE,
    SQLITE_INDEX_CONSTRAINT_GLOB,
    SQLITE_INDEX_CONSTRAINT_REGEXP,
    SQLITE_INDEX_CONSTRAINT_NE,
    SQLITE_INDEX_CONSTRAINT_ISNOT,
    SQLITE_INDEX_CONSTRAINT_ISNOTNULL,
    SQLITE_INDEX_CONSTRAINT_ISNULL,
    SQLITE_INDEX_CONSTRAINT_IS,
    /// Its value includes the offset.
    SQLITE_INDEX_CONSTRAINT_LIMIT,
    /// Never offered.
    SQLITE_INDEX_CONSTRAINT_OFFSET,
    SQLITE_INDEX_CONSTRAINT_FUNCTION(u8),
}

bitflags::bitflags! {
    /// What a table knows of a scan.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct IndexFlags: c_int {
        /// Nothing.
        const NONE = 0;
        /// It gives one row at most.
        const SQLITE_INDEX_SCAN_UNIQUE = 1;
        /// `EXPLAIN` shows its number in hexadecimal.
        const SQLITE_INDEX_SCAN_HEX = 2;
    }
}

/// How much of the offered order a query needs. Pleach always needs all.
#[derive(Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "only the first occurs")]
pub enum DistinctMode {
    Ordered,
    Grouped,
    Distinct,
    DistinctOrdered,
}

/// The argument of [`VTab::best_index`](super::VTab::best_index).
#[derive(Debug)]
pub struct IndexInfo<'a> {
    request: &'a IndexRequest,
    collations: Vec<Cow<'static, str>>,
    usages: Vec<Usage>,
    plan: IndexPlan,
    is_order_consumed: bool,
    cost: f64,
    rows: i64,
    flags: IndexFlags,
}

/// What a table has noted of its choice, for its cursors.
#[derive(Debug, Default)]
pub struct IndexPlan {
    /// `idxNum`
    pub number: c_int,
    /// `idxStr`
    pub text: Option<CString>,
    /// Anything else.
    pub data: Option<Box<dyn Any + Send + Sync>>,
}

#[derive(Clone, Copy, Debug, Default)]
struct Usage {
    /// The place of its operand among the arguments of the scan, from 1.
    argument: c_int,
    omit: bool,
    takes_list: bool,
}

/// A condition of the form `column op operand`.
#[derive(Debug)]
pub struct IndexConstraint<'a>(&'a Constraint);

/// What the table does with a constraint.
#[derive(Debug)]
pub struct IndexConstraintUsage<'a>(&'a mut Usage);

/// A key of the order that the query wants.
#[derive(Debug)]
pub struct OrderBy<'a>(&'a OrderTerm);

impl<'a> IndexInfo<'a> {
    pub(super) fn new(request: &'a IndexRequest) -> IndexInfo<'a> {
        IndexInfo {
            request,
            collations: request.constraints.iter().map(|it| it.collation.name()).collect(),
            usages: vec![Usage::default(); request.constraints.len()],
            plan: IndexPlan::default(),
            is_order_consumed: false,
            cost: MOST_STEPS,
            rows: IndexChoice::ASSUMED_ROWS as i64,
            flags: IndexFlags::NONE,
        }
    }

    /// Fails if the arguments are not numbered from 1 without gaps.
    pub(super) fn into_choice(self, table: &str) -> Result<IndexChoice> {
        let mut used: Vec<_> =
            self.usages.iter().enumerate().filter(|(_, it)| it.argument > 0).collect();
        used.sort_by_key(|(_, usage)| usage.argument);
        if !used.iter().zip(1..).all(|((_, usage), place)| usage.argument == place) {
            return Err(Error::ModuleError(format!("{table}.xBestIndex malfunction")));
        }
        let is_unique = self.flags.contains(IndexFlags::SQLITE_INDEX_SCAN_UNIQUE);
        let rows = if is_unique { 1.0 } else { self.rows.max(1) as f64 };
        let calls = rows * (2 + self.request.columns.len()) as f64;
        let IndexPlan { number, text, .. } = &self.plan;
        let text = text.as_deref().unwrap_or_default().to_string_lossy();
        let is_hex = self.flags.contains(IndexFlags::SQLITE_INDEX_SCAN_HEX);
        Ok(IndexChoice {
            label: if is_hex {
                format!("index {number:#x}:{text}")
            } else {
                format!("index {number}:{text}")
            },
            used: used
                .iter()
                .map(|&(constraint, it)| UsedConstraint {
                    constraint,
                    is_exact: it.omit,
                    takes_list: it.takes_list,
                })
                .collect(),
            sorted: if self.is_order_consumed { self.request.order.len() } else { 0 },
            rows,
            cost: MOST_STEPS.min(self.cost).max(1.0) * NANOS_FOR_A_STEP + calls * NANOS_FOR_A_CALL,
            startup: 0.0,
            plan: Arc::new(self.plan),
        })
    }

    /// The conditions that the table may use.
    pub fn constraints(&self) -> impl ExactSizeIterator<Item = IndexConstraint<'a>> + use<'a> {
        self.request.constraints.iter().map(IndexConstraint)
    }

    /// Each of them with the place for what the table does with it.
    pub fn constraints_and_usages(
        &mut self,
    ) -> impl ExactSizeIterator<Item = (IndexConstraint<'_>, IndexConstraintUsage<'_>)> {
        self.constraints().zip(self.usages.iter_mut().map(IndexConstraintUsage))
    }

    /// The place for what the table does with one constraint.
    ///
    /// # Panics
    /// If there is no such constraint.
    pub fn constraint_usage(&mut self, constraint_idx: usize) -> IndexConstraintUsage<'_> {
        IndexConstraintUsage(&mut self.usages[constraint_idx])
    }

    /// The order that the query wants, if all its keys are columns of the table.
    pub fn order_bys(&self) -> impl ExactSizeIterator<Item = OrderBy<'a>> + use<'a> {
        self.request.order.iter().map(OrderBy)
    }

    /// How many keys that order has.
    pub fn num_of_order_by(&self) -> usize {
        self.request.order.len()
    }

    /// Sets the number that the cursor's `filter` gets.
    pub fn set_idx_num(&mut self, idx_num: c_int) {
        self.plan.number = idx_num;
    }

    /// Sets the text that it gets.
    pub fn set_idx_str(&mut self, idx_str: &str) -> Result<()> {
        self.plan.text = Some(CString::new(idx_str)?);
        Ok(())
    }

    /// The same as [`IndexInfo::set_idx_str`].
    pub fn set_idx_cstr(&mut self, idx_str: &CStr) {
        self.plan.text = Some(idx_str.to_owned());
    }

    #[doc(hidden)] // For our own C library: not part of the promised API.
    pub fn set_plan_data(&mut self, data: Box<dyn Any + Send + Sync>) {
        self.plan.data = Some(data);
    }

    /// Says whether the rows will come in the order that the query wants.
    pub fn set_order_by_consumed(&mut self, order_by_consumed: bool) {
        self.is_order_consumed = order_by_consumed;
    }

    /// Sets the cost of the scan, in about the number of rows that it steps through.
    pub fn set_estimated_cost(&mut self, estimated_cost: f64) {
        self.cost = estimated_cost;
    }

    /// Sets about how many rows it gives.
    pub fn set_estimated_rows(&mut self, estimated_rows: i64) {
        self.rows = estimated_rows;
    }

    /// Sets what else is known of it.
    pub fn set_idx_flags(&mut self, flags: IndexFlags) {
        self.flags = flags;
    }

    /// A bit for each column that the query reads. The highest stands for all further columns.
    pub fn col_used(&self) -> u64 {
        self.request.columns.iter().flatten().fold(0, |bits, column| bits | 1 << column.0.min(63))
    }

    /// The name of the collation under which a constraint compares.
    pub fn collation(&self, constraint_idx: usize) -> Result<&str> {
        self.constraint(constraint_idx).map(|_| &*self.collations[constraint_idx])
    }

    /// How much of the order the query needs.
    pub fn distinct(&self) -> DistinctMode {
        DistinctMode::Ordered
    }

    /// The operand of a constraint, if the plan will serve no other.
    pub fn rhs_value(&self, constraint_idx: usize) -> Result<Option<ValueRef<'_>>> {
        Ok(self
            .constraint(constraint_idx)?
            .literal
            .as_ref()
            .map(|it| ValueRef::of_stored(it.as_ref())))
    }

    /// Whether an equality stands for an `IN`.
    pub fn is_in_constraint(&self, constraint_idx: usize) -> Result<bool> {
        Ok(self.constraint(constraint_idx)?.is_list)
    }

    /// Has one scan take all values of an `IN`, through [`Filters::in_values`](super::Filters::in_values).
    /// Says whether the constraint is one.
    pub fn set_in_constraint(&mut self, constraint_idx: usize, filter_all: bool) -> Result<bool> {
        let is_list = self.is_in_constraint(constraint_idx)?;
        self.usages[constraint_idx].takes_list = is_list && filter_all;
        Ok(is_list)
    }

    fn constraint(&self, index: usize) -> Result<&'a Constraint> {
        let missing =
            || Error::failure(ffi::SQLITE_MISUSE, format!("no constraint number {index}"));
        self.request.constraints.get(index).ok_or_else(missing)
    }
}

impl IndexConstraint<'_> {
    /// The column from 0, or -1 for the rowid.
    pub fn column(&self) -> c_int {
        number_of(self.0.column)
    }

    /// Its operator.
    pub fn operator(&self) -> IndexConstraintOp {
        use IndexConstraintOp::*;
        match self.0.op {
            ConstraintOp::Compare(CompareOp::Eq) => SQLITE_INDEX_CONSTRAINT_EQ,
            ConstraintOp::Compare(CompareOp::NotEq) => SQLITE_INDEX_CONSTRAINT_NE,
            ConstraintOp::Compare(CompareOp::Lt) => SQLITE_INDEX_CONSTRAINT_LT,
            ConstraintOp::Compare(CompareOp::LtEq) => SQLITE_INDEX_CONSTRAINT_LE,
            ConstraintOp::Compare(CompareOp::Gt) => SQLITE_INDEX_CONSTRAINT_GT,
            ConstraintOp::Compare(CompareOp::GtEq) => SQLITE_INDEX_CONSTRAINT_GE,
            ConstraintOp::Compare(CompareOp::Is) => SQLITE_INDEX_CONSTRAINT_IS,
            ConstraintOp::IsNot => SQLITE_INDEX_CONSTRAINT_ISNOT,
            ConstraintOp::IsNull => SQLITE_INDEX_CONSTRAINT_ISNULL,
            ConstraintOp::IsNotNull => SQLITE_INDEX_CONSTRAINT_ISNOTNULL,
            ConstraintOp::Match => SQLITE_INDEX_CONSTRAINT_MATCH,
            ConstraintOp::Like => SQLITE_INDEX_CONSTRAINT_LIKE,
            ConstraintOp::Glob => SQLITE_INDEX_CONSTRAINT_GLOB,
            ConstraintOp::Regexp => SQLITE_INDEX_CONSTRAINT_REGEXP,
            ConstraintOp::Function(number) => SQLITE_INDEX_CONSTRAINT_FUNCTION(number),
            ConstraintOp::Limit => SQLITE_INDEX_CONSTRAINT_LIMIT,
        }
    }

    /// Always true: a constraint that the table could not use is not offered.
    pub fn is_usable(&self) -> bool {
        true
    }
}

impl IndexConstraintUsage<'_> {
    /// Has the cursor's `filter` get the operand at this place, from 1.
    pub fn set_argv_index(&mut self, argv_index: c_int) {
        self.0.argument = argv_index;
    }

    /// Says that every row of the scan meets the constraint, which is then not checked again.
    pub fn set_omit(&mut self, omit: bool) {
        self.0.omit = omit;
    }
}

impl OrderBy<'_> {
    /// The column from 0, or -1 for the rowid.
    pub fn column(&self) -> c_int {
        number_of(self.0.column)
    }

    /// Whether it descends.
    pub fn is_order_by_desc(&self) -> bool {
        self.0.descending
    }
}

fn number_of(column: VirtualColumn) -> c_int {
    column.map_or(-1, |position| position.0 as c_int)
}
