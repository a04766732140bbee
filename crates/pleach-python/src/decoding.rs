//! SQL values as Python objects: the text factory, the converters, and the names of columns.

use pleach::ResultColumns;
use pleach::types::ValueRef;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyBytes, PyDict, PyFloat, PyInt, PyString, PyTuple};

use crate::error::OperationalError;

const PARSE_DECLTYPES: i32 = 1;
const PARSE_COLNAMES: i32 = 2;
/// How much of a text that is not UTF-8 an error shows.
const SHOWN_BYTES: usize = 140;

/// By the name of a type, in capitals.
static CONVERTERS: PyOnceLock<Py<PyDict>> = PyOnceLock::new();

/// The columns of a result, as a connection with this `detect_types` sees them.
#[derive(Clone)]
pub struct Columns {
    pub described: ResultColumns,
    pub detect_types: i32,
}

/// Makes tuples of the rows of one result.
pub struct RowDecoder {
    pub columns: Columns,
    /// One for each column, or none at all.
    converters: Vec<Option<Py<PyAny>>>,
}

/// A value whose conversion to an object may fail, as `PyTuple::new` takes it.
struct Decoded<'py>(PyResult<Bound<'py, PyAny>>);

impl Columns {
    /// With `PARSE_COLNAMES`, a name ends before its `[type]`.
    pub fn names(&self) -> impl ExactSizeIterator<Item = &str> {
        self.described.iter().map(|column| match column.name().split_once('[') {
            Some((name, _)) if self.detect_types & PARSE_COLNAMES != 0 => {
                name.strip_suffix(' ').unwrap_or(name)
            }
            _ => column.name(),
        })
    }

    /// What PEP 249 calls the description: seven items for each column, of which only the name is known.
    pub fn description<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyTuple>> {
        const UNKNOWN: Option<bool> = None;
        PyTuple::new(
            py,
            self.names().map(|name| (name, UNKNOWN, UNKNOWN, UNKNOWN, UNKNOWN, UNKNOWN, UNKNOWN)),
        )
    }

    fn converter(&self, py: Python<'_>, column: pleach::Column<'_>) -> PyResult<Option<Py<PyAny>>> {
        let in_name = || Some(column.name().split_once(']')?.0.rsplit_once('[')?.1);
        let declared = || column.decl_type()?.split([' ', '(']).next();
        let candidates = [(PARSE_COLNAMES, in_name()), (PARSE_DECLTYPES, declared())];
        for (_, name) in candidates.into_iter().filter(|(flag, _)| self.detect_types & flag != 0) {
            if let Some(name) = name
                && let Some(converter) = converters(py).get_item(name.to_uppercase())?
            {
                return Ok(Some(converter.unbind()));
            }
        }
        Ok(None)
    }
}

impl RowDecoder {
    #[inline]
    pub fn new(py: Python<'_>, columns: Columns) -> PyResult<RowDecoder> {
        let converters = match columns.detect_types {
            0 => Vec::new(),
            _ => columns
                .described
                .iter()
                .map(|it| columns.converter(py, it))
                .collect::<PyResult<_>>()?,
        };
        Ok(RowDecoder { columns, converters })
    }

    /// Without a `text_factory`, text becomes `str`.
    #[inline]
    pub fn tuple<'py, 'v>(
        &self,
        py: Python<'py>,
        row: impl ExactSizeIterator<Item = ValueRef<'v>>,
        text_factory: Option<&Py<PyAny>>,
    ) -> PyResult<Bound<'py, PyTuple>> {
        let decode = |(column, value): (usize, ValueRef<'_>)| match (
            self.converters.get(column),
            value,
            text_factory,
        ) {
            (Some(Some(converter)), ..) => convert(converter.bind(py), value),
            (_, ValueRef::Text(text), Some(factory)) => {
                factory.bind(py).call1((PyBytes::new(py, text),))
            }
            (_, ValueRef::Text(text), None) => {
                object_of(py, value).map_err(|_| self.undecodable(column, text))
            }
            _ => object_of(py, value),
        };
        PyTuple::new(py, row.enumerate().map(decode).map(Decoded))
    }

    #[cold]
    fn undecodable(&self, column: usize, text: &[u8]) -> PyErr {
        let name = self.columns.names().nth(column).unwrap_or_default();
        let text = String::from_utf8_lossy(&text[..text.len().min(SHOWN_BYTES)]);
        OperationalError::new_err(format!(
            "Could not decode to UTF-8 column '{name}' with text '{text}'"
        ))
    }
}

impl<'py> IntoPyObject<'py> for Decoded<'py> {
    type Target = PyAny;
    type Output = Bound<'py, PyAny>;
    type Error = PyErr;

    #[inline]
    fn into_pyobject(self, _: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        self.0
    }
}

/// The arguments of a function.
pub fn tuple_of<'py, 'v>(
    py: Python<'py>,
    values: impl ExactSizeIterator<Item = ValueRef<'v>>,
) -> PyResult<Bound<'py, PyTuple>> {
    PyTuple::new(py, values.map(|value| Decoded(object_of(py, value))))
}

#[inline]
fn object_of<'py>(py: Python<'py>, value: ValueRef<'_>) -> PyResult<Bound<'py, PyAny>> {
    Ok(match value {
        ValueRef::Null => py.None().into_bound(py),
        ValueRef::Integer(integer) => PyInt::new(py, integer).into_any(),
        ValueRef::Real(real) => PyFloat::new(py, real).into_any(),
        ValueRef::Text(text) => PyString::from_bytes(py, text)?.into_any(),
        ValueRef::Blob(blob) => PyBytes::new(py, blob).into_any(),
    })
}

/// A converter gets the value's text. As in `sqlite3`, it is not called for NULL, or for no bytes.
fn convert<'py>(converter: &Bound<'py, PyAny>, value: ValueRef<'_>) -> PyResult<Bound<'py, PyAny>> {
    let py = converter.py();
    match value.to_text().filter(|text| !text.is_empty()) {
        Some(text) => converter.call1((PyBytes::new(py, &text),)),
        None => Ok(py.None().into_bound(py)),
    }
}

fn converters(py: Python<'_>) -> &Bound<'_, PyDict> {
    CONVERTERS.get_or_init(py, || PyDict::new(py).unbind()).bind(py)
}

/// Have the values of this type given to `converter`, as bytes, where `detect_types` finds the type.
#[pyfunction]
#[pyo3(signature = (typename, converter, /))]
fn register_converter(typename: &str, converter: &Bound<'_, PyAny>) -> PyResult<()> {
    converters(converter.py()).set_item(typename.to_uppercase(), converter)
}

pub fn add_to(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("PARSE_DECLTYPES", PARSE_DECLTYPES)?;
    module.add("PARSE_COLNAMES", PARSE_COLNAMES)?;
    module.add("converters", converters(module.py()))?;
    module.add_function(wrap_pyfunction!(register_converter, module)?)
}
