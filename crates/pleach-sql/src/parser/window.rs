//! `OVER`, `WINDOW` and frames.

use super::reader::{Reader, invalid, is_name};
use crate::ast::{Frame, FrameBound, FrameExclusion, FrameUnit, NamedWindow, Over, Window};
use crate::error::Result;
use crate::keyword::Keyword;
use crate::scanner::Kind;

const FRAME_UNITS: &[(Keyword, FrameUnit)] = &[
    (Keyword::Rows, FrameUnit::Rows),
    (Keyword::Range, FrameUnit::Range),
    (Keyword::Groups, FrameUnit::Groups),
];

#[derive(Clone, Copy)]
enum Edge {
    Start,
    End,
}

impl Reader<'_, '_> {
    /// What follows `OVER`.
    pub fn over(&mut self) -> Result<Over> {
        if self.at(Kind::LeftParen) {
            Ok(Over::Window(Box::new(self.parenthesized(Self::window)?)))
        } else {
            self.name().map(Over::Named)
        }
    }

    pub fn named_window(&mut self) -> Result<NamedWindow> {
        let name = self.name()?;
        self.expect(Keyword::As)?;
        Ok(NamedWindow { name, window: self.parenthesized(Self::window)? })
    }

    fn window(&mut self) -> Result<Window> {
        let at_clause =
            self.at(Keyword::Partition) || FRAME_UNITS.iter().any(|(unit, _)| self.at(*unit));
        Ok(Window {
            base: (is_name(self.peek()) && !at_clause).then(|| self.take_as_name()),
            partition_by: self.list_after(&[Keyword::Partition, Keyword::By], Self::expr)?,
            order_by: self.order_by()?,
            frame: self.eat_choice(FRAME_UNITS).map(|unit| self.frame(unit)).transpose()?,
        })
    }

    fn frame(&mut self, unit: FrameUnit) -> Result<Frame> {
        let offset = self.offset();
        let has_end = self.eat(Keyword::Between);
        let start = self.frame_bound(Edge::Start)?;
        let end = if has_end {
            self.expect(Keyword::And)?;
            self.frame_bound(Edge::End)?
        } else {
            FrameBound::CurrentRow
        };
        let exclude =
            self.after(Keyword::Exclude, Self::exclusion)?.unwrap_or(FrameExclusion::NoOthers);
        match (&start, &end) {
            (FrameBound::CurrentRow | FrameBound::Following(_), FrameBound::Preceding(_))
            | (FrameBound::Following(_), FrameBound::CurrentRow) => {
                Err(invalid(offset, "unsupported frame specification"))
            }
            _ => Ok(Frame { unit, start, end, exclude }),
        }
    }

    fn frame_bound(&mut self, edge: Edge) -> Result<FrameBound> {
        if self.eat(Keyword::Unbounded) {
            return match edge {
                Edge::Start => {
                    self.expect(Keyword::Preceding).map(|()| FrameBound::UnboundedPreceding)
                }
                Edge::End => {
                    self.expect(Keyword::Following).map(|()| FrameBound::UnboundedFollowing)
                }
            };
        }
        if self.eat_phrase(&[Keyword::Current, Keyword::Row])? {
            return Ok(FrameBound::CurrentRow);
        }
        let distance = self.expr()?;
        if self.eat(Keyword::Preceding) {
            Ok(FrameBound::Preceding(distance))
        } else {
            self.expect(Keyword::Following).map(|()| FrameBound::Following(distance))
        }
    }

    fn exclusion(&mut self) -> Result<FrameExclusion> {
        if self.eat_phrase(&[Keyword::No, Keyword::Others])? {
            Ok(FrameExclusion::NoOthers)
        } else if self.eat_phrase(&[Keyword::Current, Keyword::Row])? {
            Ok(FrameExclusion::CurrentRow)
        } else {
            self.expect_choice(&[
                (Keyword::Group, FrameExclusion::Group),
                (Keyword::Ties, FrameExclusion::Ties),
            ])
        }
    }
}
