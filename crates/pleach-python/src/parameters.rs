//! The parameters of one run of a statement, taken from a sequence or a mapping.

use std::ffi::CString;

use pleach::types::ValueRef;
use pyo3::exceptions::{PyDeprecationWarning, PyLookupError};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList, PyMapping, PyTuple};
use smallvec::SmallVec;

use crate::adaptation::{plain_value, push_parameter};
use crate::error::misuse;
use crate::values::Values;

/// Parameters that are borrowed from their objects. Most statements have so few that this allocates nothing.
pub type PlainValues<'a> = SmallVec<[ValueRef<'a>; 16]>;

/// The usual kinds of sequence as a tuple, which no other thread can change.
#[inline]
pub fn as_tuple<'py>(parameters: &Bound<'py, PyAny>) -> Option<Bound<'py, PyTuple>> {
    match parameters.cast_exact::<PyTuple>() {
        Ok(tuple) => Some(tuple.clone()),
        Err(_) => parameters.cast_exact::<PyList>().ok().map(|list| list.to_tuple()),
    }
}

/// Takes parameters without knowing their statement, and says whether all could be taken so.
#[inline]
pub fn take_plain<'a>(tuple: &'a Bound<'_, PyTuple>, values: &mut PlainValues<'a>) -> bool {
    tuple.iter_borrowed().all(|item| plain_value(item).map(|value| values.push(value)).is_some())
}

/// Whether a parameter is meant to be found in a mapping. `?2` is a number, not a name.
#[inline]
pub fn is_name(name: &str) -> bool {
    !name.starts_with('?')
}

/// Adds a value for each parameter. `names` has the name of each that has one, with its sign.
#[inline]
pub fn take(
    parameters: &Bound<'_, PyAny>,
    names: &[Option<String>],
    values: &mut Values,
) -> PyResult<()> {
    if let Ok(tuple) = parameters.cast_exact::<PyTuple>() {
        check_sequence(parameters.py(), tuple.len(), names)?;
        tuple
            .iter_borrowed()
            .zip(1..)
            .try_for_each(|(item, number)| push_parameter(&item, number, values))
    } else if parameters.is_exact_instance_of::<PyList>() {
        take_by_position(parameters, names, values)
    } else if parameters.is_instance_of::<PyDict>() || parameters.cast::<PyMapping>().is_ok() {
        take_by_name(parameters, names, values)
    } else if parameters.get_type().hasattr(intern!(parameters.py(), "__getitem__"))? {
        take_by_position(parameters, names, values)
    } else {
        Err(misuse("parameters are of unsupported type"))
    }
}

fn take_by_position(
    sequence: &Bound<'_, PyAny>,
    names: &[Option<String>],
    values: &mut Values,
) -> PyResult<()> {
    check_sequence(sequence.py(), sequence.len()?, names)?;
    (0..names.len())
        .try_for_each(|index| push_parameter(&sequence.get_item(index)?, index + 1, values))
}

fn take_by_name(
    mapping: &Bound<'_, PyAny>,
    names: &[Option<String>],
    values: &mut Values,
) -> PyResult<()> {
    for (name, number) in names.iter().zip(1..) {
        let Some(name) = name.as_ref().map(|name| &name[1..]) else {
            return Err(misuse(format!(
                "Binding {number} has no name, but you supplied a dictionary (which has only names)."
            )));
        };
        match mapping.get_item(name) {
            Err(error) if error.is_instance_of::<PyLookupError>(mapping.py()) => {
                return Err(misuse(format!(
                    "You did not supply a value for binding parameter :{name}."
                )));
            }
            item => push_parameter(&item?, number, values)?,
        }
    }
    Ok(())
}

#[inline]
fn check_sequence(py: Python<'_>, length: usize, names: &[Option<String>]) -> PyResult<()> {
    if length != names.len() {
        return Err(misuse(format!(
            "Incorrect number of bindings supplied. The current statement uses {}, and there are {length} supplied.",
            names.len()
        )));
    }
    let mut named =
        names.iter().zip(1..).filter_map(|(name, number)| Some((name.as_deref()?, number)));
    match named.find(|(name, _)| is_name(name)) {
        Some((name, number)) => object_to_name(py, name, number),
        None => Ok(()),
    }
}

/// A named parameter in a sequence is allowed, deprecated or refused, as by this Python's `sqlite3`.
fn object_to_name(py: Python<'_>, name: &str, number: usize) -> PyResult<()> {
    if py.version_info() < (3, 12) {
        return Ok(());
    }
    let message = format!(
        "Binding {number} ('{name}') is a named parameter, but you supplied a sequence which requires \
         nameless (qmark) placeholders."
    );
    if py.version_info() >= (3, 14) {
        return Err(misuse(message));
    }
    PyErr::warn(py, &py.get_type::<PyDeprecationWarning>(), &CString::new(message)?, 1)
}
