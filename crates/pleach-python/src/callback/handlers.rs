//! Collations, the authorizer, the progress handler and the trace.

use std::cmp::Ordering;

use pleach::hooks::RawAuthContext;
use pleach::trace::TraceEvent;
use pyo3::prelude::*;
use pyo3::types::{PyInt, PyString};

use super::Callback;
use crate::error::DataError;

const DENY: i32 = 1;

impl Callback {
    pub fn into_collation(self) -> impl Fn(&[u8], &[u8]) -> Ordering + Send {
        move |one, other| {
            let compare = |callable: &Bound<'_, PyAny>| {
                let text = |bytes| PyString::from_bytes(callable.py(), bytes);
                callable.call1((text(one)?, text(other)?))?.cast::<PyInt>()?.as_any().compare(0)
            };
            self.invoke(compare).unwrap_or(Ordering::Equal)
        }
    }

    pub fn into_authorizer(self) -> impl FnMut(&RawAuthContext<'_>) -> i32 + Send {
        move |it| {
            let arguments = (it.code, it.arg1, it.arg2, it.database_name, it.accessor);
            self.invoke(|callable| callable.call1(arguments)?.cast::<PyInt>()?.extract())
                .unwrap_or(DENY)
        }
    }

    pub fn into_progress_handler(self) -> impl FnMut() -> bool + Send {
        move || self.invoke(|callable| callable.call0()?.is_truthy()).unwrap_or(true)
    }

    pub fn into_trace(self) -> impl FnMut(TraceEvent<'_>) + Send {
        move |event| {
            let TraceEvent::Stmt(statement, _) = event else { return };
            self.invoke(|callable| {
                let text = statement.expanded_sql().unwrap_or_else(|| {
                    let message = "Expanded SQL string exceeds the maximum string length";
                    self.report(callable.py(), DataError::new_err(message));
                    statement.sql().into_owned()
                });
                callable.call1((text,)).map(drop)
            });
        }
    }
}
