//! A result as an Arrow stream.
//!
//! A stream states its types before its first batch, but a column of SQLite's may hold any value. So some
//! batches are read ahead, and the types are those that fit them.

use std::collections::VecDeque;
use std::sync::Arc;

use arrow_array::ffi_stream::FFI_ArrowArrayStream;
use arrow_array::{ArrayRef, RecordBatch, RecordBatchReader};
use arrow_schema::{ArrowError, Field, Schema, SchemaRef};
use parking_lot::Mutex;
use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use super::CAPSULE_NAME;
use super::chunk::{Chunk, ChunkBuilder};
use super::typing::{self, ColumnType, Sample};
use crate::database::without_gil;
use crate::decoding::Columns;
use crate::error::{DataError, misuse};
use crate::execution::Rows;

/// A batch ends once it has so many rows or bytes. Consumers work best on large ones.
const BATCH_ROWS: usize = 128 << 10;
const BATCH_BYTES: usize = 32 << 20;
const LOOKAHEAD_BYTES: usize = 64 << 20;

/// How much of a result decides its types.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Lookahead {
    Bounded,
    All,
}

pub struct Export {
    schema: SchemaRef,
    source: Arc<Mutex<Source>>,
    /// Keeps the connection open for a consumer that has nothing else of it.
    _connection: Option<Py<PyAny>>,
}

struct Source {
    ready: VecDeque<Vec<ArrayRef>>,
    types: Vec<ColumnType>,
    rows: Rows,
}

impl Export {
    pub fn new(
        py: Python<'_>,
        mut rows: Rows,
        columns: &Columns,
        lookahead: Lookahead,
    ) -> PyResult<Export> {
        let (width, mut batches, mut bytes) = (columns.names().len(), Vec::<Vec<Chunk>>::new(), 0);
        while (lookahead == Lookahead::All || bytes < LOOKAHEAD_BYTES)
            && let Some(batch) = read_batch(py, &mut rows, width, batches.last())?
        {
            bytes += batch
                .iter()
                .map(|chunk| chunk.words.inner().len() + chunk.bytes.len())
                .sum::<usize>();
            batches.push(batch);
        }
        let sample = if rows.has_ended() { Sample::Whole } else { Sample::Part };
        let (mut types, mut ready) = (Vec::new(), VecDeque::from(vec![Vec::new(); batches.len()]));
        without_gil(py, || {
            for (position, column) in columns.described.iter().enumerate() {
                let chunks: Vec<_> = batches.iter().map(|batch| &batch[position]).collect();
                let (column_type, arrays) = typing::settle(column.decl_type(), &chunks, sample);
                ready.iter_mut().zip(arrays).for_each(|(batch, array)| batch.push(array));
                types.push(column_type);
            }
            Ok(())
        })?;
        let fields =
            columns.names().zip(&types).map(|(name, it)| Field::new(name, it.data_type(), true));
        let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
        Ok(Export {
            schema,
            source: Arc::new(Mutex::new(Source { ready, types, rows })),
            _connection: None,
        })
    }

    /// Another reader of the same rows, for a consumer.
    pub fn held_open_by(&self, connection: Py<PyAny>) -> Export {
        Export {
            schema: self.schema(),
            source: Arc::clone(&self.source),
            _connection: Some(connection),
        }
    }

    pub fn into_capsule(self, py: Python<'_>) -> PyResult<Bound<'_, PyCapsule>> {
        PyCapsule::new_with_value(py, FFI_ArrowArrayStream::new(Box::new(self)), CAPSULE_NAME)
    }

    fn next_arrays(&self, py: Python<'_>) -> PyResult<Option<Vec<ArrayRef>>> {
        let mut source =
            self.source.try_lock().ok_or_else(|| misuse("two consumers are reading one cursor"))?;
        let Source { ready, types, rows } = &mut *source;
        if let Some(arrays) = ready.pop_front() {
            return Ok(Some(arrays));
        }
        let Some(batch) = read_batch(py, rows, types.len(), None)? else { return Ok(None) };
        let columns = batch.iter().zip(&*types).zip(self.schema.fields());
        without_gil(py, || {
            let arrays =
                columns.map(|((chunk, it), field)| it.array(chunk).ok_or_else(|| misfit(field)));
            Ok(Some(arrays.collect::<PyResult<_>>()?))
        })
    }
}

impl Iterator for Export {
    type Item = Result<RecordBatch, ArrowError>;

    /// The consumer calls it on any thread, with or without the GIL.
    fn next(&mut self) -> Option<Self::Item> {
        let arrays =
            Python::try_attach(|py| self.next_arrays(py).map_err(|error| as_text(py, &error)));
        match arrays.unwrap_or_else(|| Err("Python is shutting down".into())) {
            Ok(arrays) => Some(RecordBatch::try_new(self.schema(), arrays?)),
            Err(message) => Some(Err(ArrowError::ExternalError(message.into()))),
        }
    }
}

impl RecordBatchReader for Export {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }
}

/// `None` after the last row. The batch is expected to be as large as the `last`.
fn read_batch(
    py: Python<'_>,
    rows: &mut Rows,
    width: usize,
    last: Option<&Vec<Chunk>>,
) -> PyResult<Option<Vec<Chunk>>> {
    let builder = |column: usize| match last.map(|last| &last[column]) {
        // The slack saves growing a large buffer for its last few values.
        Some(last) => ChunkBuilder::with_capacity(
            last.len() + last.len() / 16,
            last.bytes.len() + last.bytes.len() / 16,
        ),
        None => ChunkBuilder::with_capacity(0, 0),
    };
    let (mut builders, mut count) = ((0..width).map(builder).collect::<Vec<_>>(), 0);
    while let Some(row) = rows.next_copied() {
        builders.iter_mut().zip(row).try_for_each(|(builder, value)| builder.push(value))?;
        count += 1;
    }
    rows.continue_with(py, |_, statement| {
        while count < BATCH_ROWS
            && builders.iter().map(ChunkBuilder::size).sum::<usize>() < BATCH_BYTES
        {
            let ready = statement.ready_rows();
            for (column, builder) in builders.iter_mut().enumerate() {
                ready.column(column).try_for_each(|value| builder.push(value))?;
            }
            count += ready.count();
            if !statement.step_past_ready_rows()? {
                return Ok(false);
            }
        }
        Ok(true)
    })?;
    Ok((count > 0).then(|| builders.into_iter().map(ChunkBuilder::finish).collect()))
}

fn misfit(field: &Field) -> PyErr {
    DataError::new_err(format!(
        "column {} has a value that does not fit {}, the type of its first rows: \
         CAST the column, or use to_arrow(), to_pandas() or to_polars(), which look at all rows",
        field.name(),
        field.data_type()
    ))
}

/// An exception crosses the C interface only as text. So Ctrl-C is raised again, for when the consumer has returned.
fn as_text(py: Python<'_>, error: &PyErr) -> String {
    let text = error.to_string();
    if error.is_instance_of::<PyKeyboardInterrupt>(py) {
        py.import("_thread").and_then(|it| it.call_method0("interrupt_main")).ok();
    }
    text
}
