//! `sqlite3_index_info`: what the planner offers a table, and the place for the table's choice.

use std::cell::{Cell, OnceCell};
use std::ffi::{CString, c_int};

use pleach::vtab::{self, IndexConstraintOp, IndexFlags};

use super::value::Value;
use crate::boundary::{Bytes, Destructor, Owned, UserData};
use crate::failure::Result;

/// SQLite's own first values of the estimates.
const UNKNOWN_COST: f64 = 5e98;
const UNKNOWN_ROWS: i64 = 25;

/// The fields are those of `sqlite3.h`, up to `offer`. The table writes the cells.
#[repr(C)]
pub struct IndexInfo<'a> {
    constraint_count: c_int,
    constraints: *const Constraint,
    key_count: c_int,
    keys: *const OrderKey,
    usages: *const Cell<Usage>,
    number: Cell<c_int>,
    text: Cell<UserData>,
    frees_text: Cell<c_int>,
    is_order_consumed: Cell<c_int>,
    cost: Cell<f64>,
    rows: Cell<i64>,
    flags: Cell<c_int>,
    used_columns: u64,
    offer: &'a vtab::IndexInfo<'a>,
    details: &'a [Details],
}

#[repr(C)]
struct Constraint {
    column: c_int,
    operator: u8,
    is_usable: u8,
    _term: c_int,
}

#[repr(C)]
struct OrderKey {
    column: c_int,
    is_descending: u8,
}

#[derive(Clone, Copy, Default)]
#[repr(C)]
struct Usage {
    argument: c_int,
    omits: u8,
}

/// What the table has asked or said of a constraint through a function.
#[derive(Default)]
struct Details {
    collation: OnceCell<CString>,
    operand: OnceCell<Value>,
    takes_list: Cell<bool>,
}

impl IndexInfo<'_> {
    /// Shows `offer` to `choose`, and copies the choice back into it, unless that has declined.
    pub fn consult(
        offer: &mut vtab::IndexInfo<'_>,
        choose: impl FnOnce(&IndexInfo<'_>) -> Result<bool>,
    ) -> Result<bool> {
        let constraints: Vec<_> = offer.constraints().map(Constraint::of).collect();
        let keys: Vec<_> = offer.order_bys().map(OrderKey::of).collect();
        let usages = vec![Cell::new(Usage::default()); constraints.len()];
        let details: Vec<_> = constraints.iter().map(|_| Details::default()).collect();
        let info = IndexInfo {
            constraint_count: constraints.len() as c_int,
            constraints: constraints.as_ptr(),
            key_count: keys.len() as c_int,
            keys: keys.as_ptr(),
            usages: usages.as_ptr(),
            number: Cell::new(0),
            text: Cell::new(UserData::NULL),
            frees_text: Cell::new(0),
            is_order_consumed: Cell::new(0),
            cost: Cell::new(UNKNOWN_COST),
            rows: Cell::new(UNKNOWN_ROWS),
            flags: Cell::new(0),
            used_columns: offer.col_used(),
            offer,
            details: &details,
        };
        let chosen = choose(&info);
        let IndexInfo { number, text, frees_text, is_order_consumed, cost, rows, flags, .. } = info;
        let free = if frees_text.get() == 0 { Destructor::NONE } else { Destructor::FREE };
        let text = free.own(text.get());
        if !chosen? {
            return Ok(false);
        }
        for (index, (usage, details)) in usages.iter().zip(&details).enumerate() {
            offer.constraint_usage(index).set_argv_index(usage.get().argument);
            offer.constraint_usage(index).set_omit(usage.get().omits != 0);
            offer.set_in_constraint(index, details.takes_list.get())?;
        }
        offer.set_idx_num(number.get());
        offer.set_order_by_consumed(is_order_consumed.get() != 0);
        offer.set_estimated_cost(cost.get());
        offer.set_estimated_rows(rows.get());
        offer.set_idx_flags(IndexFlags::from_bits_truncate(flags.get()));
        if let Some(label) = Bytes::of_data(text.data).name() {
            offer.set_idx_str(&label)?;
        }
        // The cursor gets the very pointer, since a table may keep more behind it than a text.
        offer.set_plan_data(Box::new(text));
        Ok(true)
    }

    /// The `idxStr` of a choice that [`IndexInfo::consult`] has made.
    pub fn text_of(plan: &vtab::raw::IndexPlan) -> Bytes<'_> {
        let text = plan.data.as_ref().and_then(|data| data.downcast_ref::<Owned>());
        text.map_or(Bytes::NULL, |text| Bytes::of_data(text.data))
    }

    pub fn collation(&self, constraint: usize) -> Option<&CString> {
        let name = CString::new(self.offer.collation(constraint).ok()?).ok()?;
        Some(self.details[constraint].collation.get_or_init(|| name))
    }

    /// The operand of a constraint, if that is known already.
    pub fn operand(&self, constraint: usize) -> Result<Option<&Value>> {
        let operand = self.offer.rhs_value(constraint)?.map(Value::of).transpose()?;
        Ok(operand.map(|value| self.details[constraint].operand.get_or_init(|| value)))
    }

    /// Whether a constraint is an `IN`. If so, `takes_list` may say whether one scan takes all its values.
    pub fn is_list(&self, constraint: usize, takes_list: Option<bool>) -> bool {
        let is_list = self.offer.is_in_constraint(constraint).unwrap_or(false);
        if let Some(takes_list) = takes_list.filter(|_| is_list) {
            self.details[constraint].takes_list.set(takes_list);
        }
        is_list
    }
}

impl Constraint {
    fn of(constraint: vtab::IndexConstraint<'_>) -> Constraint {
        use IndexConstraintOp::*;
        let operator = match constraint.operator() {
            SQLITE_INDEX_CONSTRAINT_EQ => 2,
            SQLITE_INDEX_CONSTRAINT_GT => 4,
            SQLITE_INDEX_CONSTRAINT_LE => 8,
            SQLITE_INDEX_CONSTRAINT_LT => 16,
            SQLITE_INDEX_CONSTRAINT_GE => 32,
            SQLITE_INDEX_CONSTRAINT_MATCH => 64,
            SQLITE_INDEX_CONSTRAINT_LIKE => 65,
            SQLITE_INDEX_CONSTRAINT_GLOB => 66,
            SQLITE_INDEX_CONSTRAINT_REGEXP => 67,
            SQLITE_INDEX_CONSTRAINT_NE => 68,
            SQLITE_INDEX_CONSTRAINT_ISNOT => 69,
            SQLITE_INDEX_CONSTRAINT_ISNOTNULL => 70,
            SQLITE_INDEX_CONSTRAINT_ISNULL => 71,
            SQLITE_INDEX_CONSTRAINT_IS => 72,
            SQLITE_INDEX_CONSTRAINT_LIMIT => 73,
            SQLITE_INDEX_CONSTRAINT_OFFSET => 74,
            SQLITE_INDEX_CONSTRAINT_FUNCTION(number) => number,
        };
        // A limit has no column, and tables take -1 for the rowid.
        let is_limit = constraint.operator() == SQLITE_INDEX_CONSTRAINT_LIMIT;
        let column = if is_limit { 0 } else { constraint.column() };
        Constraint { column, operator, is_usable: constraint.is_usable().into(), _term: 0 }
    }
}

impl OrderKey {
    fn of(key: vtab::OrderBy<'_>) -> OrderKey {
        OrderKey { column: key.column(), is_descending: key.is_order_by_desc().into() }
    }
}
