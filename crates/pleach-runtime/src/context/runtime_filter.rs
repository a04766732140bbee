//! A runtime filter: the keys of a hash join's build side, as a bitmap that a scan on its probe side checks.
//!
//! The scan drops rows that cannot match before it decodes their other columns. A few rows may pass that
//! will find no match.

use std::sync::Arc;

use pleach_access::batch::{Kind, Vector};
use pleach_access::row::IntegerSet;
use pleach_plan::logical::ColumnId;
use pleach_value::row::LongClass;
use pleach_value::{Collation, ValueRef, hash};

use super::ExecContext;

#[derive(Clone)]
pub enum RuntimeFilter {
    Integers(Arc<IntegerSet>),
    /// The hashes of keys that are all texts, or all blobs.
    Strings(LongClass, Arc<IntegerSet>),
}

/// A column that a join will publish a runtime filter for, in a slot of the context.
#[derive(Clone, Copy)]
pub struct FilteredColumn {
    pub column: ColumnId,
    pub slot: usize,
    /// Whether the join, and all operators between it and the column, take texts for equal only if their
    /// bytes are.
    pub is_bytewise: bool,
}

impl FilteredColumn {
    /// The join's filter, if it has published one that holds for the column.
    pub fn filter<'c>(&self, cx: &'c ExecContext) -> Option<&'c RuntimeFilter> {
        let is_of_texts =
            |it: &RuntimeFilter| matches!(it, RuntimeFilter::Strings(LongClass::Text, _));
        cx.runtime_filters[self.slot].as_ref().filter(|it| self.is_bytewise || !is_of_texts(it))
    }
}

fn class_of(value: ValueRef<'_>) -> Option<LongClass> {
    LongClass::of(value).map(|(class, _)| class)
}

fn hash_of(string: ValueRef<'_>) -> i64 {
    hash(string, Collation::Binary, 0) as i64
}

impl RuntimeFilter {
    /// None unless the keys are all integers, all texts or all blobs. NULL matches nothing.
    pub fn of(keys: &Vector) -> Option<RuntimeFilter> {
        if let Some(integers) = keys.integers() {
            return Some(RuntimeFilter::Integers(IntegerSet::of(integers)?.into()));
        }
        let present = keys.iter().filter(|key| !key.is_null());
        let class = class_of(present.clone().next()?);
        if present.clone().any(|key| class_of(key) != class) || keys.kinds().contains(&Kind::Real) {
            return None;
        }
        Some(match class {
            None => {
                RuntimeFilter::Integers(IntegerSet::of(present.map(|it| it.to_integer()))?.into())
            }
            Some(class) => {
                let hashes: Vec<i64> = present.map(hash_of).collect();
                RuntimeFilter::Strings(class, IntegerSet::of(hashes.iter().copied())?.into())
            }
        })
    }

    /// False only if the join has no such key. A value of another class may equal one once it is converted.
    #[inline]
    pub fn may_match(&self, key: ValueRef<'_>) -> bool {
        match (self, key) {
            (Self::Integers(set), ValueRef::Integer(key)) => set.may_contain(key),
            (Self::Strings(class, set), _) if class_of(key) == Some(*class) => {
                set.may_contain(hash_of(key))
            }
            _ => !key.is_null(),
        }
    }
}
