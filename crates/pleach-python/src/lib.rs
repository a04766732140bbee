//! The native part of the Python package: the classes of the standard `sqlite3` module, on the
//! `pleach` crate. The rest of the package is in `python/`.
//!
//! Start at `dbapi/cursor.rs`. A call turns its arguments into [`values::Values`], hands them to
//! [`database::Database::run`], which works without the GIL, and makes objects of the rows that come back.

#![cfg(feature = "module")]
#![deny(unsafe_code)]

mod adaptation;
mod arrow;
mod callback;
mod conversion;
mod database;
mod dbapi;
mod decoding;
mod error;
mod execution;
mod extensions;
mod parameters;
mod signals;
mod values;
mod virtual_tables;

use pyo3::prelude::*;

/// The native part of `pleach`.
#[pymodule(gil_used = true)]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("sqlite_version", pleach::version())?;
    module.add(
        "SQLITE_KEYWORDS",
        pyo3::types::PyTuple::new(module.py(), Vec::from_iter(pleach::keywords()))?,
    )?;
    module.add_function(wrap_pyfunction!(conversion::_convert, module)?)?;
    module.add_function(wrap_pyfunction!(virtual_tables::_virtual_table, module)?)?;
    adaptation::add_to(module)?;
    callback::add_to(module)?;
    dbapi::add_to(module)?;
    decoding::add_to(module)?;
    error::add_to(module)
}
