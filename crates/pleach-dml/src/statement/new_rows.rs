//! The rows of an insert, as images: the given values in their columns, and defaults in the others.
//!
//! The key column has the rowid where one is given. Generated columns and the rowid's alias are left
//! empty.

use pleach_access::Result;
use pleach_access::batch::{BATCH_BYTES, BATCH_ROWS, Batch, Vector};
use pleach_access::row::append_as;
use pleach_exec::projector::Projector;
use pleach_exec::query::Query;
use pleach_plan::change::{InsertInput, InsertRows, InsertedColumn, PlainValue};
use pleach_runtime::host::{Arguments, Host, Runtime};
use pleach_runtime::spill::Spool;
use pleach_value::{Value, ValueRef};

use super::RowOrigin;
use crate::execution::Invocation;

pub struct NewRows {
    source: NewRowSource,
    /// Where each of the source's values goes. One that is overridden goes nowhere.
    given: Vec<Option<InsertedColumn>>,
    constant_defaults: Vec<(usize, Vector)>,
    /// The other defaults, which are evaluated for each row.
    computed_defaults: Option<(Vec<InsertedColumn>, Projector)>,
    /// Rows taken from the source that did not fit in the last batch, because its defaults were long.
    held_back: Batch,
    /// The most rows that are computed before any is inserted.
    most_rows: usize,
    scratch: Vec<u8>,
}

enum NewRowSource {
    /// A `VALUES` list that needs no evaluation, row after row.
    Cells {
        cells: Vec<PlainValue>,
        rows: usize,
        taken: usize,
    },
    Query {
        query: Box<Query>,
        is_running: bool,
    },
    Spool {
        spool: Box<Spool>,
        taken: usize,
        batch: Batch,
    },
}

impl NewRows {
    pub fn new(plan: InsertRows, runtime: &Runtime) -> Result<NewRows> {
        let is_stepwise = plan.observe_changes();
        let source = match plan.source {
            InsertInput::Values { values, rows } => {
                NewRowSource::Cells { cells: values, rows, taken: 0 }
            }
            InsertInput::Query(query) => NewRowSource::Query {
                query: Box::new(Query::new(*query, runtime).stepwise()),
                is_running: false,
            },
            InsertInput::Supplied => {
                let spool = Box::new(Spool::on_file(&runtime.budget));
                NewRowSource::Spool { spool, taken: 0, batch: Batch::new(plan.given.len()) }
            }
        };
        let (mut constant_defaults, mut scratch) = (Vec::new(), Vec::new());
        for (InsertedColumn { column, affinity }, value) in plan.constant_defaults {
            let mut only = Vector::default();
            only.try_push(affinity.apply(value.as_ref(), &mut scratch))?;
            constant_defaults.push((column, only));
        }
        Ok(NewRows {
            source,
            given: plan.given,
            constant_defaults,
            computed_defaults: plan
                .computed_defaults
                .map(|(slots, values)| (slots, Projector::new(values, runtime).allowing_writes())),
            held_back: Batch::default(),
            most_rows: if is_stepwise { 1 } else { BATCH_ROWS },
            scratch,
        })
    }

    pub fn exchange_spool(&mut self, rows: &mut Spool) {
        if let NewRowSource::Spool { spool, .. } = &mut self.source {
            std::mem::swap(&mut **spool, rows);
        }
    }

    pub(super) fn origin(&mut self) -> RowOrigin<'_> {
        match &mut self.source {
            NewRowSource::Query { query, .. } => RowOrigin::Query(query),
            NewRowSource::Cells { rows, .. } => RowOrigin::Known(*rows as u64),
            NewRowSource::Spool { spool, .. } => {
                RowOrigin::Known((spool.len() * BATCH_ROWS) as u64)
            }
        }
    }

    #[inline]
    pub fn start(&mut self, host: &mut dyn Host, invocation: &Invocation) -> Result<()> {
        self.computed_defaults.iter_mut().for_each(|(_, values)| values.reset());
        match &mut self.source {
            NewRowSource::Cells { taken, .. } | NewRowSource::Spool { taken, .. } => *taken = 0,
            NewRowSource::Query { query, is_running } => {
                *is_running = true;
                invocation.start(query, host)?;
            }
        }
        Ok(())
    }

    #[inline]
    pub fn stop(&mut self) {
        self.held_back.clear();
        if let NewRowSource::Query { query, is_running: true } = &mut self.source {
            query.stop();
        }
    }

    #[inline]
    pub fn has_more(&self) -> bool {
        match &self.source {
            _ if self.held_back.len > 0 => true,
            NewRowSource::Cells { rows, taken, .. } => taken < rows,
            NewRowSource::Query { is_running, .. } => *is_running,
            NewRowSource::Spool { spool, taken, .. } => *taken < spool.len(),
        }
    }

    /// Makes `image` the next rows: a full batch of them, unless they are the last.
    #[inline]
    pub fn fill(
        &mut self,
        host: &mut dyn Host,
        arguments: Arguments,
        image: &mut Batch,
    ) -> Result<()> {
        image.clear();
        if self.held_back.len > 0 {
            std::mem::swap(image, &mut self.held_back);
        } else {
            self.fill_given(host, arguments.parameters, image)?;
            for (column, only) in &self.constant_defaults {
                (0..image.len).for_each(|_| image.columns[*column].push_from(only, 0));
            }
        }
        if let (Some((slots, values)), 1..) = (&mut self.computed_defaults, image.len) {
            let rows = Batch { columns: Vec::new(), len: image.len };
            let values = values.evaluate_some(host, Arguments::default(), (&rows, 0))?;
            if values.len < image.len {
                self.held_back = image.part(values.len..image.len);
                image.truncate(values.len);
            }
            for (slot, values) in slots.iter().zip(&values.columns) {
                let column = &mut image.columns[slot.column];
                append_as(column, values, slot.affinity, &mut self.scratch);
            }
        }
        Ok(())
    }

    #[inline]
    fn fill_given(
        &mut self,
        host: &mut dyn Host,
        parameters: &[Value],
        image: &mut Batch,
    ) -> Result<()> {
        match &mut self.source {
            NewRowSource::Cells { cells, rows, taken } => {
                let mut bytes = 0;
                while *taken < *rows && image.len < self.most_rows && bytes < BATCH_BYTES {
                    for (cell, slot) in cells[*taken * self.given.len()..].iter().zip(&self.given) {
                        let Some(InsertedColumn { column, affinity }) = *slot else { continue };
                        let value = affinity.apply(value_of(cell, parameters), &mut self.scratch);
                        bytes += value.byte_length();
                        image.columns[column].try_push(value)?;
                    }
                    (*taken, image.len) = (*taken + 1, image.len + 1);
                }
            }
            NewRowSource::Query { query, is_running } => {
                let wanted = if self.most_rows == 1 { 1 } else { usize::MAX };
                while image.len < self.most_rows && image.size() < BATCH_BYTES {
                    let Some(batch) = query.pull(host, wanted)? else {
                        // While the query holds its trees, a write must copy each path it changes.
                        query.stop();
                        *is_running = false;
                        break;
                    };
                    distribute(batch, &self.given, image, &mut self.scratch);
                }
            }
            NewRowSource::Spool { spool, taken, batch } => {
                while image.len == 0 && spool.read(*taken, batch)? {
                    distribute(batch, &self.given, image, &mut self.scratch);
                    *taken += 1;
                }
            }
        }
        Ok(())
    }
}

/// Appends the columns of `rows` to those of `image` that they are for.
fn distribute(
    rows: &Batch,
    slots: &[Option<InsertedColumn>],
    image: &mut Batch,
    scratch: &mut Vec<u8>,
) {
    for (values, slot) in rows.columns.iter().zip(slots) {
        if let Some(InsertedColumn { column, affinity }) = *slot {
            append_as(&mut image.columns[column], values, affinity, scratch);
        }
    }
    image.len += rows.len;
}

#[inline]
fn value_of<'v>(cell: &'v PlainValue, parameters: &'v [Value]) -> ValueRef<'v> {
    match cell {
        PlainValue::Constant(value) => value.as_ref(),
        PlainValue::Parameter(index) => {
            parameters.get(*index).map_or(ValueRef::Null, Value::as_ref)
        }
    }
}
