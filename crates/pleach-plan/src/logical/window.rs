//! Window functions and their frames.

use pleach_sql::ast::{FrameExclusion, FrameUnit};
use pleach_value::Collation;

use super::{AggregateCall, AggregateFunction, ColumnId, Expr, SortKey};
use crate::signature::AggregateKind;

/// The calls that share one partitioning and order.
#[derive(Clone, Debug, PartialEq)]
pub struct Window {
    pub partition: Vec<SortKey>,
    pub order: Vec<SortKey>,
    pub calls: Vec<(ColumnId, WindowCall)>,
    /// Present if it has only [totals](Window::has_only_totals) and its rows may come in any order: a column for
    /// each key of `partition`, in which a grouping of the same rows can give it.
    pub group_columns: Option<Vec<ColumnId>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct WindowCall {
    pub function: WindowFunction,
    pub arguments: Vec<Expr>,
    pub filter: Option<Expr>,
    pub collation: Collation,
    pub frame: Frame,
}

#[derive(Clone, Debug, PartialEq)]
pub enum WindowFunction {
    RowNumber,
    Rank,
    DenseRank,
    PercentRank,
    CumulativeDistribution,
    Ntile,
    Lag,
    Lead,
    FirstValue,
    LastValue,
    NthValue,
    /// The aggregate of this name.
    Aggregate(String, AggregateKind),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Frame {
    pub unit: FrameUnit,
    pub start: FrameBound,
    pub end: FrameBound,
    pub exclude: FrameExclusion,
}

/// Offsets are constant.
#[derive(Clone, Debug, PartialEq)]
pub enum FrameBound {
    Unbounded,
    Preceding(Expr),
    CurrentRow,
    Following(Expr),
}

impl Window {
    /// Whether each call is an aggregate of its whole partition, in any order.
    pub fn has_only_totals(&self) -> bool {
        self.order.is_empty() && self.calls.iter().all(|(_, call)| call.as_total().is_some())
    }
}

impl WindowCall {
    /// The aggregate of a partition that this is, if all its rows are peers.
    pub fn as_total(&self) -> Option<AggregateCall> {
        let WindowFunction::Aggregate(name, kind) = &self.function else { return None };
        let Frame { unit, start, end, exclude } = &self.frame;
        let is_at_edge = |bound: &FrameBound| {
            *bound == FrameBound::Unbounded
                || (*bound == FrameBound::CurrentRow && *unit != FrameUnit::Rows)
        };
        let is_whole = is_at_edge(start) && is_at_edge(end) && *exclude == FrameExclusion::NoOthers;
        (is_whole && *kind != AggregateKind::Other).then(|| AggregateCall {
            collation: self.collation,
            filter: self.filter.clone(),
            ..AggregateCall::plain(
                AggregateFunction::Named(name.clone(), *kind),
                self.arguments.clone(),
            )
        })
    }
}

impl Frame {
    /// The offsets of its bounds.
    pub fn offsets(&self) -> impl Iterator<Item = &Expr> {
        [&self.start, &self.end].into_iter().filter_map(|bound| match bound {
            FrameBound::Preceding(offset) | FrameBound::Following(offset) => Some(offset),
            FrameBound::Unbounded | FrameBound::CurrentRow => None,
        })
    }
}
