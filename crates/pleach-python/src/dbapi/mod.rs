//! The classes that Python sees, with the names, defaults and messages of the standard module.

mod backup;
mod blob;
mod config;
mod connection;
mod connection_state;
mod cursor;
mod cursor_state;
mod row;
mod transaction;

use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};

/// The place of `factory` among the arguments of `connect`.
const FACTORY_POSITION: usize = 5;

/// Open a connection to a database. `factory`, which is `Connection` by default, gets all the arguments.
#[pyfunction]
#[pyo3(
    signature = (*args, **kwargs),
    text_signature = "(database, timeout=5.0, detect_types=0, isolation_level='', check_same_thread=True, \
                      factory=..., cached_statements=128, uri=False, *, autocommit=-1)"
)]
fn connect<'py>(
    args: &Bound<'py, PyTuple>,
    kwargs: Option<&Bound<'py, PyDict>>,
) -> PyResult<Bound<'py, PyAny>> {
    let named = kwargs.map(|kwargs| kwargs.get_item("factory")).transpose()?.flatten();
    let factory = args.get_item(FACTORY_POSITION).ok().or(named);
    factory
        .unwrap_or_else(|| args.py().get_type::<connection::Connection>().into_any())
        .call(args, kwargs)
}

/// Whether the text ends with the semicolon of a statement.
#[pyfunction]
fn complete_statement(statement: &str) -> bool {
    pleach::is_complete(statement)
}

pub fn add_to(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<blob::Blob>()?;
    module.add_class::<connection::Connection>()?;
    module.add_class::<cursor::Cursor>()?;
    module.add_class::<row::Row>()?;
    let connection = module.py().get_type::<connection::Connection>();
    for class in crate::error::classes(module.py()) {
        connection.setattr(class.name()?, &class)?;
    }
    module.add("LEGACY_TRANSACTION_CONTROL", transaction::LEGACY)?;
    module.add_function(wrap_pyfunction!(connect, module)?)?;
    module.add_function(wrap_pyfunction!(complete_statement, module)?)?;
    module.add_function(wrap_pyfunction!(connection_state::_share_memory_databases, module)?)
}
