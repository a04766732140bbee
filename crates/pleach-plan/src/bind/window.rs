//! Window function calls and the windows that they name.

use std::ops::RangeInclusive;

use pleach_sql::ast::walk;
use pleach_sql::ast::{self, FrameExclusion, FrameUnit};

use super::aggregate::find_or_add;
use super::function::collation_of;
use super::scope::Clause;
use super::typed::Collating;
use super::{Binder, Typed};
use crate::logical::{Expr, Frame, FrameBound, SortKey, Window, WindowCall, WindowFunction};
use crate::{Error, Result};

const DEFAULT_FRAME: Frame = Frame {
    unit: FrameUnit::Range,
    start: FrameBound::Unbounded,
    end: FrameBound::CurrentRow,
    exclude: FrameExclusion::NoOthers,
};

/// The function of that name that exists only over a window, and how many arguments it takes.
pub(super) fn built_in_window_function(
    name: &str,
) -> Option<(WindowFunction, RangeInclusive<usize>)> {
    Some(match name {
        "row_number" => (WindowFunction::RowNumber, 0..=0),
        "rank" => (WindowFunction::Rank, 0..=0),
        "dense_rank" => (WindowFunction::DenseRank, 0..=0),
        "percent_rank" => (WindowFunction::PercentRank, 0..=0),
        "cume_dist" => (WindowFunction::CumulativeDistribution, 0..=0),
        "ntile" => (WindowFunction::Ntile, 1..=1),
        "lag" => (WindowFunction::Lag, 1..=3),
        "lead" => (WindowFunction::Lead, 1..=3),
        "first_value" => (WindowFunction::FirstValue, 1..=1),
        "last_value" => (WindowFunction::LastValue, 1..=1),
        "nth_value" => (WindowFunction::NthValue, 2..=2),
        _ => return None,
    })
}

/// A window's clauses, with those of the window that it extends.
#[derive(Clone, Copy)]
struct Clauses<'a> {
    partition: &'a [ast::Expr],
    order: &'a [ast::OrderingTerm],
    frame: Option<&'a ast::Frame>,
}

impl<'a> Binder<'a> {
    pub(super) fn window_call(
        &mut self,
        function: WindowFunction,
        call: &'a ast::FunctionCall,
        over: &'a ast::Over,
    ) -> Result<Typed> {
        self.check_window_call(&function, call).map_err(|error| error.at(call.name.span))?;
        let named = self.scope().named_windows;
        let clauses = match over {
            ast::Over::Named(name) => named_window(name, named)?,
            ast::Over::Window(window) => clauses(window, named)?,
        };
        let (partition, order, mut arguments, filter) =
            self.in_clause(Clause::Group, |binder| {
                let partition = binder.exprs(clauses.partition)?;
                let filter = call.filter.as_ref().map(|it| binder.expr(it)).transpose()?;
                Ok((
                    partition,
                    binder.sort_keys(clauses.order)?,
                    binder.exprs(&call.arguments)?,
                    filter,
                ))
            })?;
        self.unmark_json_of_subqueries(&mut arguments);
        let partition: Vec<SortKey> =
            partition.into_iter().map(|it| it.into_group_key().ascending()).collect();
        if let Some(frame) = clauses.frame {
            check_range(frame, order.len())?;
        }
        let frame = match fixed_frame(&function) {
            Some(frame) => frame,
            None => self.frame(clauses.frame)?,
        };
        let collating = Collating::inherited(&arguments);
        let bound = WindowCall {
            function,
            collation: collation_of(&arguments),
            arguments: arguments.into_iter().map(|argument| argument.expr).collect(),
            filter: filter.map(|it| it.expr),
            frame,
        };
        let innermost = self.scopes.len() - 1;
        let windows = &mut self.scopes[innermost].windows;
        let index =
            window_to_share(windows, &partition, &order, &bound.frame).unwrap_or_else(|| {
                windows.push(Window { partition, order, calls: Vec::new(), group_columns: None });
                windows.len() - 1
            });
        let new_column = || self.definitions.add_computed(format!("{}()", call.name));
        let id = find_or_add(&mut windows[index].calls, bound, new_column);
        Ok(Typed { collating, ..Expr::from(id).into() })
    }

    fn check_window_call(
        &mut self,
        function: &WindowFunction,
        call: &ast::FunctionCall,
    ) -> Result<()> {
        let message = if self.scope().clause != Clause::Result {
            format!("misuse of window function {}()", call.name)
        } else if call.distinct {
            "DISTINCT is not supported for window functions".to_owned()
        } else if !call.order_by.is_empty() {
            format!("ORDER BY may not be used with non-aggregate {}()", call.name)
        } else if call.filter.is_some() && !matches!(function, WindowFunction::Aggregate(..)) {
            "FILTER clause may only be used with aggregate window functions".to_owned()
        } else {
            return Ok(());
        };
        Err(Error::invalid(message))
    }

    fn frame(&mut self, frame: Option<&'a ast::Frame>) -> Result<Frame> {
        let Some(frame) = frame else { return Ok(DEFAULT_FRAME) };
        let (start, end) = (self.frame_bound(&frame.start)?, self.frame_bound(&frame.end)?);
        Ok(Frame { unit: frame.unit, start, end, exclude: frame.exclude })
    }

    fn frame_bound(&mut self, bound: &'a ast::FrameBound) -> Result<FrameBound> {
        // An offset that is not constant counts as NULL, which is refused when the window is run.
        let mut offset = |expr| {
            if walk::any(expr, &mut may_vary) {
                return Ok(Expr::NULL);
            }
            Ok(self.in_clause(Clause::Row, |binder| binder.expr(expr))?.expr)
        };
        Ok(match bound {
            ast::FrameBound::UnboundedPreceding | ast::FrameBound::UnboundedFollowing => {
                FrameBound::Unbounded
            }
            ast::FrameBound::CurrentRow => FrameBound::CurrentRow,
            ast::FrameBound::Preceding(expr) => FrameBound::Preceding(offset(expr)?),
            ast::FrameBound::Following(expr) => FrameBound::Following(offset(expr)?),
        })
    }

    /// Refuses a `WINDOW` clause in which one window extends another wrongly, used or not.
    pub(super) fn check_named_windows(named: &'a [ast::NamedWindow]) -> Result<()> {
        (1..named.len())
            .try_for_each(|index| clauses(&named[index].window, &named[..index]).map(drop))
    }
}

/// SQLite judges an offset before it looks names up, so even a pure function is not constant there.
fn may_vary(expr: &ast::Expr) -> bool {
    match expr {
        ast::Expr::Column(name) => name.table.is_some() || name.column.as_boolean().is_none(),
        ast::Expr::Function(_) | ast::Expr::Like { .. } => true,
        _ => walk::is_subquery(expr),
    }
}

fn check_range(frame: &ast::Frame, order_terms: usize) -> Result<()> {
    use ast::FrameBound::{Following, Preceding};
    let has_offset =
        [&frame.start, &frame.end].iter().any(|bound| matches!(bound, Preceding(_) | Following(_)));
    if frame.unit == FrameUnit::Range && has_offset && order_terms != 1 {
        return Err(Error::invalid(
            "RANGE with offset PRECEDING/FOLLOWING requires one ORDER BY expression",
        ));
    }
    Ok(())
}

/// The frame to use for a function that ignores the frame that was written.
fn fixed_frame(function: &WindowFunction) -> Option<Frame> {
    use FrameBound::{CurrentRow, Following, Unbounded};
    use FrameUnit::{Groups, Rows};
    let (unit, start, end) = match function {
        WindowFunction::Rank | WindowFunction::DenseRank => return Some(DEFAULT_FRAME),
        WindowFunction::RowNumber | WindowFunction::Lag => (Rows, Unbounded, CurrentRow),
        WindowFunction::Lead => (Rows, Unbounded, Unbounded),
        WindowFunction::Ntile => (Rows, CurrentRow, Unbounded),
        WindowFunction::PercentRank => (Groups, CurrentRow, Unbounded),
        WindowFunction::CumulativeDistribution => (Groups, Following(Expr::integer(1)), Unbounded),
        _ => return None,
    };
    Some(Frame { unit, start, end, ..DEFAULT_FRAME })
}

/// The existing window that a call can be added to. Each window sorts the output of the next one,
/// which decides the order of peer rows. SQLite has one window for each frame, so only adjacent
/// ones can be merged without changing that order.
fn window_to_share(
    windows: &[Window],
    partition: &[SortKey],
    order: &[SortKey],
    frame: &Frame,
) -> Option<usize> {
    windows.iter().enumerate().position(|(index, window)| {
        let has_frame = || window.calls.iter().any(|(_, call)| call.frame == *frame);
        window.partition == partition
            && window.order == order
            && (index + 1 == windows.len() || has_frame())
    })
}

/// A named window may extend only one that is defined before it.
fn named_window<'a>(name: &ast::Name, named: &'a [ast::NamedWindow]) -> Result<Clauses<'a>> {
    match named.iter().rposition(|it| it.name == *name) {
        Some(index) => crate::with_stack(|| clauses(&named[index].window, &named[..index])),
        None => Err(Error::invalid(format!("no such window: {name}")).at(name.span)),
    }
}

fn clauses<'a>(window: &'a ast::Window, named: &'a [ast::NamedWindow]) -> Result<Clauses<'a>> {
    let own = Clauses {
        partition: &window.partition_by,
        order: &window.order_by,
        frame: window.frame.as_ref(),
    };
    let Some(name) = &window.base else { return Ok(own) };
    let base = named_window(name, named)?;
    let overridden = if !own.partition.is_empty() {
        "PARTITION clause"
    } else if !own.order.is_empty() && !base.order.is_empty() {
        "ORDER BY clause"
    } else if base.frame.is_some() {
        "frame specification"
    } else {
        let order = if own.order.is_empty() { base.order } else { own.order };
        return Ok(Clauses { partition: base.partition, order, frame: own.frame });
    };
    Err(Error::invalid(format!("cannot override {overridden} of window: {name}")).at(name.span))
}
