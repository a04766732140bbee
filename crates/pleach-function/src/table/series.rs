//! `generate_series(start, stop, step)`.

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_access::virtual_table::{
    Declaration, IndexChoice, IndexRequest, ModuleHost, ScanArgument, SnapshotReader,
    VirtualColumn, VirtualCursor, VirtualTable,
};

/// Where a series without a stop ends, as in SQLite.
const DEFAULT_STOP: i64 = u32::MAX as i64;

struct Series;

struct SeriesCursor {
    columns: Vec<VirtualColumn>,
    /// The start, the stop and the step.
    bounds: [i64; 3],
    next: Option<i64>,
}

pub(super) fn declare(name: &str) -> Declaration {
    Declaration::of_function(name, (&["value"], &["start", "stop", "step"]), 1, Series)
}

impl VirtualTable for Series {
    fn best_index(
        &self,
        _: &mut dyn ModuleHost,
        request: &IndexRequest,
    ) -> Result<Option<IndexChoice>> {
        let bounds =
            request.constraints.iter().map(|it| Some(it.sample.as_ref()?.as_ref().to_real()));
        let rows = match bounds.collect::<Option<Vec<f64>>>().as_deref() {
            Some([start, stop]) => (stop - start + 1.0).max(1.0),
            Some([start, stop, step]) => ((stop - start).abs() / step.abs().max(1.0)) + 1.0,
            _ => IndexChoice::ASSUMED_ROWS,
        };
        Ok(Some(IndexChoice::of_arguments(request, rows.min(u64::MAX as f64))))
    }

    fn cursor(&self, _: &IndexChoice, columns: &[VirtualColumn]) -> Result<Box<dyn VirtualCursor>> {
        Ok(Box::new(SeriesCursor { columns: columns.to_vec(), bounds: [0; 3], next: None }))
    }
}

impl SnapshotReader for SeriesCursor {}

impl VirtualCursor for SeriesCursor {
    fn filter(&mut self, arguments: &[ScanArgument]) -> Result<()> {
        let mut bounds = [0, DEFAULT_STOP, 1];
        bounds.iter_mut().zip(arguments).for_each(|(bound, it)| *bound = it.value().to_integer());
        bounds[2] = if bounds[2] == 0 { 1 } else { bounds[2] };
        self.next = (!arguments.iter().any(|it| it.value().is_null())).then_some(bounds[0]);
        self.bounds = bounds;
        Ok(())
    }

    fn next(&mut self, most: usize, out: &mut Batch) -> Result<()> {
        let [_, stop, step] = self.bounds;
        let is_within = |&next: &i64| if step > 0 { next <= stop } else { next >= stop };
        let Some(first) = self.next.filter(is_within) else { return Ok(()) };
        out.len = (stop.abs_diff(first) / step.unsigned_abs()).min(most as u64 - 1) as usize + 1;
        let nth = |index: usize| first.wrapping_add(step.wrapping_mul(index as i64));
        for (column, values) in self.columns.iter().zip(&mut out.columns) {
            // The first column is the value, and so is the rowid.
            match column.and_then(|position| position.0.checked_sub(1)) {
                Some(bound) => {
                    values.extend_integers(std::iter::repeat_n(self.bounds[bound], out.len))
                }
                None => values.extend_integers((0..out.len).map(nth)),
            }
        }
        self.next = nth(out.len - 1).checked_add(step);
        Ok(())
    }
}
