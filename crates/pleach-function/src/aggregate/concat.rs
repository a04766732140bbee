//! Aggregates that join a piece of text for each row: `group_concat` and those for JSON.

use std::collections::VecDeque;

use pleach_value::parse::until_nul;

use crate::accumulator::{Accumulator, NO_INVERSE};
use crate::call::{Result, make_room, try_text};
use crate::json::build::{make_room_for_arguments, push_argument, push_label};
use crate::{Call, JsonForm, Outcome};

/// The format of the result: what each row adds, and which brackets enclose it all.
#[derive(Clone, Copy)]
pub(super) enum ConcatFormat {
    Plain,
    JsonArray(JsonForm),
    JsonObject(JsonForm),
}

impl ConcatFormat {
    fn skips(self, call: &Call<'_>) -> bool {
        match self {
            ConcatFormat::Plain | ConcatFormat::JsonObject(_) => call.value(0).is_null(),
            ConcatFormat::JsonArray(_) => false,
        }
    }

    /// Makes room for a row in the text that begins at `start`, unless that would be too long.
    fn make_room(
        self,
        call: &Call<'_>,
        is_first: bool,
        start: usize,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        match self {
            ConcatFormat::Plain => {
                let separator = if is_first { 0 } else { call.value(1).byte_length() };
                make_room(out, start, separator + call.value(0).byte_length())
            }
            ConcatFormat::JsonArray(_) | ConcatFormat::JsonObject(_) => {
                make_room_for_arguments(call, start, out)
            }
        }
    }

    fn write_separator(self, call: &Call<'_>, out: &mut Vec<u8>) {
        match (self, call.arguments) {
            (ConcatFormat::Plain, [_, separator]) => separator.append_text(out),
            _ => out.push(b','),
        }
    }

    fn write_piece(self, call: &Call<'_>, out: &mut Vec<u8>) -> Result<()> {
        match self {
            ConcatFormat::Plain => call.value(0).append_text(out),
            ConcatFormat::JsonArray(_) => push_argument(call, 0, out)?,
            ConcatFormat::JsonObject(_) => {
                push_label(until_nul(&call.text(0)), out);
                push_argument(call, 1, out)?;
            }
        }
        Ok(())
    }
}

pub(super) struct ConcatAccumulator {
    style: ConcatFormat,
    text: Vec<u8>,
    count: usize,
    /// If rows can be removed: where in `text` each piece begins, after its separator.
    starts: Option<VecDeque<usize>>,
}

impl ConcatAccumulator {
    pub(super) fn growing(style: ConcatFormat) -> Self {
        ConcatAccumulator { style, text: Vec::new(), count: 0, starts: None }
    }

    pub(super) fn sliding(style: ConcatFormat) -> Self {
        ConcatAccumulator { starts: Some(VecDeque::new()), ..Self::growing(style) }
    }

    fn joined(&self) -> &[u8] {
        &self.text[self.starts.as_ref().and_then(VecDeque::front).map_or(0, |&start| start)..]
    }
}

impl Accumulator for ConcatAccumulator {
    fn step(&mut self, call: &Call<'_>) -> Result<()> {
        if self.style.skips(call) {
            return Ok(());
        }
        let start = self.text.len() - self.joined().len();
        self.style.make_room(call, self.count == 0, start, &mut self.text)?;
        if self.count > 0 {
            self.style.write_separator(call, &mut self.text);
        }
        if let Some(starts) = &mut self.starts {
            starts.push_back(self.text.len());
        }
        self.count += 1;
        self.style.write_piece(call, &mut self.text)?;
        call.environment.limits.check_length(self.joined().len())
    }

    fn inverse(&mut self, call: &Call<'_>) -> Result<()> {
        let starts = self.starts.as_mut().ok_or(NO_INVERSE)?;
        if self.style.skips(call) {
            return Ok(());
        }
        starts.pop_front();
        self.count = starts.len();
        // The text is moved only once most of it has been removed, for constant amortized cost.
        let dead = starts.front().copied().unwrap_or(self.text.len());
        if dead >= self.text.len() - dead {
            self.text.drain(..dead);
            starts.iter_mut().for_each(|start| *start -= dead);
        }
        Ok(())
    }

    fn value(&self, out: &mut Vec<u8>) -> Result {
        let ([opener, closer], form) = match self.style {
            ConcatFormat::Plain if self.count == 0 => return Ok(Outcome::Null),
            ConcatFormat::Plain => return try_text(self.joined(), out),
            ConcatFormat::JsonArray(form) => (*b"[]", form),
            ConcatFormat::JsonObject(form) => (*b"{}", form),
        };
        form.result(out, |out| {
            make_room(out, out.len(), self.joined().len() + 2)?;
            out.push(opener);
            out.extend_from_slice(self.joined());
            out.push(closer);
            Ok(())
        })
    }

    fn reset(&mut self) {
        self.text.clear();
        self.count = 0;
        self.starts.iter_mut().for_each(VecDeque::clear);
    }

    fn heap_size(&self) -> usize {
        self.text.capacity()
            + self.starts.as_ref().map_or(0, VecDeque::capacity) * size_of::<usize>()
    }
}
