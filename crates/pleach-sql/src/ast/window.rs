//! Window definitions and their frames.

use super::{Expr, Name, OrderingTerm};

/// What follows `OVER`.
#[derive(Clone, Debug, PartialEq)]
pub enum Over {
    Named(Name),
    Window(Box<Window>),
}

/// One entry of a `WINDOW` clause.
#[derive(Clone, Debug, PartialEq)]
pub struct NamedWindow {
    pub name: Name,
    pub window: Window,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Window {
    /// The named window that this one extends.
    pub base: Option<Name>,
    pub partition_by: Vec<Expr>,
    pub order_by: Vec<OrderingTerm>,
    pub frame: Option<Frame>,
}

/// The parser refuses a frame whose start is of a later kind than its end.
#[derive(Clone, Debug, PartialEq)]
pub struct Frame {
    pub unit: FrameUnit,
    pub start: FrameBound,
    /// [`FrameBound::CurrentRow`] when only a start was given.
    pub end: FrameBound,
    pub exclude: FrameExclusion,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FrameUnit {
    Rows,
    Range,
    Groups,
}

#[derive(Clone, Debug, PartialEq)]
pub enum FrameBound {
    UnboundedPreceding,
    Preceding(Expr),
    CurrentRow,
    Following(Expr),
    UnboundedFollowing,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FrameExclusion {
    NoOthers,
    CurrentRow,
    Group,
    Ties,
}
