//! Table-valued functions: `generate_series`, `json_each`, `json_tree`, and those that describe the database.

use pleach_access::batch::{Batch, Vector};
use pleach_access::{Error, Result};
use pleach_function::JsonRows;
use pleach_plan::logical::{ColumnId, TableCall};
use pleach_value::{Value, ValueRef};

use super::{BoxedOperator, Operator, batch_rows};
use crate::compiler::{Compiler, positions};
use crate::context::ExecContext;
use crate::expr::ScalarExpr;
use crate::table_function::{SERIES, json_walk};

/// Where a series without a stop ends, as in SQLite.
const DEFAULT_STOP: i64 = u32::MAX as i64;

struct TableFunction {
    arguments: Vec<ScalarExpr>,
    values: Vector,
    rows: FunctionRows,
    /// The function's columns that are wanted, hidden ones included.
    picks: Vec<usize>,
    /// The place of the rowid among its columns, and the number of rows so far.
    rowid_column: usize,
    given: i64,
}

enum FunctionRows {
    Series(Series),
    Json(Box<JsonRows>),
    /// The slot of its source in the context, and the rows that are left, each with its arguments.
    Described(usize, std::vec::IntoIter<Vec<Value>>),
}

#[derive(Default)]
struct Series {
    /// The start, the stop and the step.
    bounds: [i64; 3],
    next: Option<i64>,
}

pub(crate) fn compile(
    compiler: &mut Compiler<'_>,
    call: &TableCall,
    output: &[ColumnId],
) -> Result<BoxedOperator> {
    let rows = match json_walk(&call.name) {
        Some(walk) => FunctionRows::Json(Box::new(JsonRows::new(walk))),
        None if call.name == SERIES => FunctionRows::Series(Series::default()),
        None => {
            compiler.context.introspections.push((call.name.clone(), None));
            FunctionRows::Described(
                compiler.context.introspections.len() - 1,
                Vec::new().into_iter(),
            )
        }
    };
    let arguments = compiler.scalars(&call.arguments)?.0;
    Ok(Box::new(TableFunction {
        arguments,
        values: Vector::default(),
        rows,
        picks: positions(&call.columns, output)?,
        rowid_column: call.columns.len() - 1,
        given: 0,
    }))
}

impl Series {
    fn new(arguments: &Vector) -> Series {
        let mut bounds = [0, DEFAULT_STOP, 1];
        bounds
            .iter_mut()
            .zip(arguments.iter())
            .for_each(|(bound, argument)| *bound = argument.to_integer());
        bounds[2] = if bounds[2] == 0 { 1 } else { bounds[2] };
        Series { bounds, next: (!arguments.iter().any(ValueRef::is_null)).then_some(bounds[0]) }
    }

    fn fill(&mut self, most: usize, picks: &[usize], out: &mut Batch) {
        let [_, stop, step] = self.bounds;
        let Some(first) =
            self.next.filter(|&next| if step > 0 { next <= stop } else { next >= stop })
        else {
            return;
        };
        out.len = (stop.abs_diff(first) / step.unsigned_abs()).min(most as u64 - 1) as usize + 1;
        let nth = |index: usize| first.wrapping_add(step.wrapping_mul(index as i64));
        for (&pick, column) in picks.iter().zip(&mut out.columns) {
            // The first column is the value, and so is the rowid.
            match pick.checked_sub(1).and_then(|bound| self.bounds.get(bound)) {
                Some(&bound) => column.extend_integers(std::iter::repeat_n(bound, out.len)),
                None => column.extend_integers((0..out.len).map(nth)),
            }
        }
        self.next = nth(out.len - 1).checked_add(step);
    }
}

impl Operator for TableFunction {
    fn open(&mut self, cx: &mut ExecContext) -> Result<()> {
        self.given = 0;
        self.values.clear();
        self.arguments
            .iter_mut()
            .try_for_each(|argument| argument.push_to(&mut self.values, cx))?;
        match &mut self.rows {
            FunctionRows::Series(series) => *series = Series::new(&self.values),
            FunctionRows::Json(rows) => rows.open(self.values.get(0), self.values.iter().nth(1))?,
            FunctionRows::Described(slot, rows) => {
                let source = cx.introspections[*slot]
                    .1
                    .as_ref()
                    .ok_or_else(|| Error::invalid("the statement is not running"))?;
                let arguments: Vec<Value> = self.values.iter().map(ValueRef::to_value).collect();
                *rows = source.rows(&arguments)?.into_iter();
            }
        }
        Ok(())
    }

    fn next(&mut self, cx: &mut ExecContext, wanted: usize, out: &mut Batch) -> Result<bool> {
        out.clear();
        match &mut self.rows {
            FunctionRows::Series(series) => series.fill(batch_rows(wanted), &self.picks, out),
            FunctionRows::Json(rows) => {
                while out.len < batch_rows(wanted)
                    && out.size() < pleach_access::batch::BATCH_BYTES
                    && rows.advance()
                {
                    for (&pick, column) in self.picks.iter().zip(&mut out.columns) {
                        match pick == self.rowid_column {
                            true => column.push(ValueRef::Integer(self.given)),
                            false => column.push_outcome(&[], |bytes| rows.column(pick, bytes))?,
                        }
                    }
                    (out.len, self.given) = (out.len + 1, self.given + 1);
                }
            }
            FunctionRows::Described(_, rows) => {
                for row in rows.take(batch_rows(wanted)) {
                    let values = || row.iter().map(Value::as_ref).chain(self.values.iter());
                    // These are numbered from 1, and JSON's rows from 0.
                    self.given += 1;
                    out.push_row(self.picks.iter().map(|&pick| match pick == self.rowid_column {
                        true => ValueRef::Integer(self.given),
                        false => values().nth(pick).unwrap_or_default(),
                    }));
                }
            }
        }
        cx.interrupt.check_rows(out.len)?;
        Ok(out.len > 0)
    }

    fn close(&mut self) {
        if let FunctionRows::Described(_, rows) = &mut self.rows {
            *rows = Vec::new().into_iter();
        }
    }
}
