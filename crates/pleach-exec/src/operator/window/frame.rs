//! The rows that a call sees from each row: those between two bounds, less what `EXCLUDE` names.

use std::ops::Range;

use pleach_access::Result;
use pleach_plan::logical::{self, FrameBound};
use pleach_runtime::compiler::Compiler;
use pleach_runtime::context::ExecContext;
use pleach_sql::ast::{FrameExclusion, FrameUnit};

use super::Needs;
use super::bound::{BoundTracker, FrameEnd};
use super::buffer::{RowChunk, WindowBuffer};

/// The rows between two bounds.
pub(super) struct FrameSpan {
    start: BoundTracker,
    end: BoundTracker,
}

impl FrameSpan {
    pub fn compile(
        compiler: &mut Compiler<'_>,
        unit: FrameUnit,
        [start, end]: [&FrameBound; 2],
        needs: &mut Needs<'_>,
    ) -> Result<FrameSpan> {
        Ok(FrameSpan {
            start: BoundTracker::compile(compiler, FrameEnd::Start, unit, start, needs)?,
            end: BoundTracker::compile(compiler, FrameEnd::End, unit, end, needs)?,
        })
    }

    pub fn prepare(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.start.prepare(cx)?;
        self.end.prepare(cx)
    }

    pub fn begin(&mut self, partition: usize) {
        self.start.begin(partition);
        self.end.begin(partition);
    }

    /// The span as seen from `row`. Neither of its ends is before where it last was.
    #[inline]
    pub fn rows(
        &mut self,
        chunk: &RowChunk,
        row: usize,
        buffer: &mut WindowBuffer,
        cx: &mut ExecContext,
    ) -> Result<Range<usize>> {
        let start = self.start.place(chunk, row, buffer, cx)?;
        let end = self.end.place(chunk, row, buffer, cx)?;
        Ok(start.min(end)..end)
    }

    /// The first row that it can still hold.
    pub fn first_row(&self) -> usize {
        self.start.position().min(self.end.position())
    }

    /// The first row that can still enter or leave it.
    pub fn first_moving_row(&self) -> usize {
        if self.start.is_unbounded() { self.end.position() } else { self.first_row() }
    }
}

/// A frame's rows, in order: those before what is excluded, the current row if it is spared, and
/// those after. Any of the three may be empty.
pub(super) type FrameRows = [Range<usize>; 3];

pub(super) struct FrameTracker {
    span: FrameSpan,
    exclusion: FrameExclusion,
    /// The current row or its group, unless nothing is excluded.
    excluded: Option<FrameSpan>,
}

impl FrameTracker {
    pub fn compile(
        compiler: &mut Compiler<'_>,
        frame: &logical::Frame,
        needs: &mut Needs<'_>,
    ) -> Result<FrameTracker> {
        let span = FrameSpan::compile(compiler, frame.unit, [&frame.start, &frame.end], needs)?;
        let unit = match frame.exclude {
            FrameExclusion::NoOthers => None,
            FrameExclusion::CurrentRow => Some(FrameUnit::Rows),
            FrameExclusion::Group | FrameExclusion::Ties => Some(FrameUnit::Groups),
        };
        let current =
            |unit| FrameSpan::compile(compiler, unit, [&FrameBound::CurrentRow; 2], needs);
        Ok(FrameTracker {
            span,
            exclusion: frame.exclude,
            excluded: unit.map(current).transpose()?,
        })
    }

    pub fn prepare(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.span.prepare(cx)
    }

    pub fn begin(&mut self, partition: usize) {
        self.span.begin(partition);
        self.excluded.iter_mut().for_each(|excluded| excluded.begin(partition));
    }

    /// The frame as a span, if it excludes nothing.
    pub fn as_span(&self) -> Option<&FrameSpan> {
        self.excluded.is_none().then_some(&self.span)
    }

    #[inline]
    pub fn pieces(
        &mut self,
        chunk: &RowChunk,
        row: usize,
        buffer: &mut WindowBuffer,
        cx: &mut ExecContext,
    ) -> Result<FrameRows> {
        let rows = self.span.rows(chunk, row, buffer, cx)?;
        let Some(excluded) = &mut self.excluded else { return Ok([rows, 0..0, 0..0]) };
        let gap = excluded.rows(chunk, row, buffer, cx)?;
        let is_spared = self.exclusion == FrameExclusion::Ties && rows.contains(&row);
        Ok([
            rows.start..gap.start.min(rows.end),
            row..row + usize::from(is_spared),
            gap.end.max(rows.start)..rows.end,
        ])
    }

    /// The first row that it can still hold or exclude.
    pub fn first_row(&self) -> usize {
        self.excluded.iter().map(FrameSpan::first_row).fold(self.span.first_row(), usize::min)
    }
}
