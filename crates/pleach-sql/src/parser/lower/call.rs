//! Function calls, and the windows that they run over.

use sqlparser::ast as foreign;

use super::{Lowering, first_index, ident_index, last_index};
use crate::ast::{
    Direction, Expr, Frame, FrameBound, FrameExclusion, FrameUnit, FunctionCall, NamedWindow,
    OrderingTerm, Over, Window,
};
use crate::error::Result;
use crate::keyword::Keyword;
use crate::limits::SizeLimit;
use crate::parser::input::{check_limit, invalid};
use crate::scanner::Kind;

impl Lowering<'_> {
    /// A call whose last token has the index `last`.
    pub fn call(self, call: foreign::Function, last: usize) -> Result<Expr> {
        let open = last_index(&call.name) + 1;
        let foreign::Function {
            name,
            uses_odbc_syntax: false,
            parameters: foreign::FunctionArguments::None,
            args: foreign::FunctionArguments::List(list),
            within_group,
            filter,
            null_treatment: None,
            over,
        } = call
        else {
            return self.refuse(open);
        };
        let foreign::FunctionArgumentList { duplicate_treatment, args, clauses } = list;
        let mut arguments =
            if self.has_no_arguments(open) { Vec::new() } else { self.arguments(args, open)? };
        let ordered = self.ordered_set(within_group)?;
        let within_group = ordered.is_some();
        arguments.splice(..0, ordered);
        check_limit(SizeLimit::FunctionArguments, arguments.len(), self.input.offset(open - 1))?;
        Ok(Expr::Function(Box::new(FunctionCall {
            name: self.simple_name(name)?,
            distinct: duplicate_treatment == Some(foreign::DuplicateTreatment::Distinct),
            arguments,
            order_by: self.argument_order(clauses, open)?,
            within_group,
            filter: self.optional(filter.map(|filter| *filter))?,
            over: over.map(|over| self.over(over, last)).transpose()?,
        })))
    }

    /// The one term of `WITHIN GROUP (ORDER BY ...)`, if a call has that clause.
    fn ordered_set(self, terms: Vec<foreign::OrderByExpr>) -> Result<Option<Expr>> {
        let Some(first) = terms.first().map(|term| first_index(&term.expr)) else {
            return Ok(None);
        };
        match <[_; 1]>::try_from(self.each(terms, Self::ordering_term)?) {
            Ok([OrderingTerm { expr, direction: Direction::Ascending, .. }]) => Ok(Some(expr)),
            _ => Err(invalid(
                self.input.offset(first),
                "WITHIN GROUP takes one ascending ORDER BY term",
            )),
        }
    }

    /// Whether the list that opens here is one of those that come with a wildcard for their arguments.
    fn has_no_arguments(self, open: usize) -> bool {
        use Keyword::{All, Distinct, Order};
        matches!(
            (self.input.kind(open + 1), self.input.kind(open + 2)),
            (Kind::Star, Kind::RightParen)
                | (Kind::Keyword(Distinct | All), Kind::RightParen | Kind::Keyword(Order))
        )
    }

    /// The arguments in the list that opens at `open`.
    pub(super) fn arguments(
        self,
        args: Vec<foreign::FunctionArg>,
        open: usize,
    ) -> Result<Vec<Expr>> {
        self.each(args, |lowering, argument| match argument {
            foreign::FunctionArg::Unnamed(foreign::FunctionArgExpr::Expr(expr)) => {
                lowering.expr(expr)
            }
            _ => {
                let rest = &lowering.input.lexemes()[open..];
                let star = rest.iter().position(|lexeme| lexeme.kind == Kind::Star);
                lowering.refuse(open + star.unwrap_or(0))
            }
        })
    }

    fn argument_order(
        self,
        clauses: Vec<foreign::FunctionArgumentClause>,
        open: usize,
    ) -> Result<Vec<OrderingTerm>> {
        use foreign::FunctionArgumentClause::{Limit, OrderBy, Where};
        let mut order = Vec::new();
        for clause in clauses {
            match clause {
                OrderBy(terms) => order = self.columns(terms, Self::ordering_term)?,
                Where(expr) | Limit(expr) => return self.refuse(first_index(&expr) - 1),
                _ => return self.refuse(open),
            }
        }
        Ok(order)
    }

    fn over(self, over: foreign::WindowType, last: usize) -> Result<Over> {
        Ok(match over {
            foreign::WindowType::NamedWindow(name) => Over::Named(self.name(name)?),
            foreign::WindowType::WindowSpec(spec) => {
                Over::Window(Box::new(self.window(spec, last)?))
            }
        })
    }

    pub(super) fn named_window(
        self,
        window: foreign::NamedWindowDefinition,
    ) -> Result<NamedWindow> {
        let foreign::NamedWindowDefinition(name, definition) = window;
        let open = ident_index(&name) + 2;
        let foreign::NamedWindowExpr::WindowSpec(spec) = definition else {
            return self.refuse(open);
        };
        Ok(NamedWindow {
            name: self.name(name)?,
            window: self.window(spec, self.input.closing(open))?,
        })
    }

    /// A window whose `)` has the index `close`.
    fn window(self, spec: foreign::WindowSpec, close: usize) -> Result<Window> {
        let foreign::WindowSpec { window_name, partition_by, order_by, window_frame } = spec;
        if window_frame.is_none() && self.input.exclusion(close).is_some() {
            return self.refuse(close);
        }
        Ok(Window {
            base: window_name.map(|name| self.name(name)).transpose()?,
            partition_by: self.columns(partition_by, Self::expr)?,
            order_by: self.columns(order_by, Self::ordering_term)?,
            frame: window_frame.map(|frame| self.frame(frame, close)).transpose()?,
        })
    }

    fn frame(self, frame: foreign::WindowFrame, close: usize) -> Result<Frame> {
        use FrameBound::{
            CurrentRow, Following, Preceding, UnboundedFollowing, UnboundedPreceding,
        };
        let foreign::WindowFrame { units, start_bound, end_bound } = frame;
        let unit = match units {
            foreign::WindowFrameUnits::Rows => FrameUnit::Rows,
            foreign::WindowFrameUnits::Range => FrameUnit::Range,
            foreign::WindowFrameUnits::Groups => FrameUnit::Groups,
        };
        let (start, start_index) = self.frame_bound(start_bound)?;
        let (end, end_index) =
            end_bound.map_or(Ok((CurrentRow, None)), |end| self.frame_bound(end))?;
        let exclude = self.input.exclusion(close).unwrap_or(FrameExclusion::NoOthers);
        match (&start, &end) {
            (UnboundedFollowing, _) | (_, UnboundedPreceding) => self.refuse(close - 1),
            (CurrentRow | Following(_), Preceding(_)) | (Following(_), CurrentRow) => {
                let offset = self.input.offset(start_index.or(end_index).unwrap_or(close));
                Err(invalid(offset, "unsupported frame specification"))
            }
            _ => Ok(Frame { unit, start, end, exclude }),
        }
    }

    /// A bound, with the index of its distance if it has one.
    fn frame_bound(self, bound: foreign::WindowFrameBound) -> Result<(FrameBound, Option<usize>)> {
        use foreign::WindowFrameBound as Foreign;
        let (side, distance): (fn(Expr) -> FrameBound, _) = match bound {
            Foreign::CurrentRow => return Ok((FrameBound::CurrentRow, None)),
            Foreign::Preceding(None) => return Ok((FrameBound::UnboundedPreceding, None)),
            Foreign::Following(None) => return Ok((FrameBound::UnboundedFollowing, None)),
            Foreign::Preceding(Some(distance)) => (FrameBound::Preceding, *distance),
            Foreign::Following(Some(distance)) => (FrameBound::Following, *distance),
        };
        let first = first_index(&distance);
        // Here `CURRENT` is no name, and wants `ROW` after it.
        if self.input.kind(first) == Keyword::Current.into() {
            return self.refuse(first + 1);
        }
        Ok((side(self.expr(distance)?), Some(first)))
    }
}
