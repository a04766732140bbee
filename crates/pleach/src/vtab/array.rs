//! `rarray(?)`: the values of a vector as a table. [`list`](crate::list) needs no module.
//!
//! ```
//! use pleach::{Connection, types::Value, vtab::array};
//!
//! let connection = Connection::open_in_memory()?;
//! array::load_module(&connection)?;
//! let values: array::Array = vec![Value::Integer(3), Value::Integer(4)].into();
//! let sum: i64 = connection.query_one("SELECT sum(value) FROM rarray(?1)", [values], |row| row.get(0))?;
//! assert_eq!(sum, 7);
//! # Ok::<(), pleach::Error>(())
//! ```

use std::borrow::Cow;
use std::ffi::{CStr, c_int};
use std::rc::Rc;
use std::sync::Arc;

use super::{
    Context, Filters, IndexConstraintOp, IndexInfo, Module, VTab, VTabConnection, VTabCursor,
};
use crate::types::{Assign, Pointer, ToSql, Value};
use crate::{Connection, Result};

const POINTER_TYPE: &CStr = c"rarray";
const POINTER_COLUMN: c_int = 1;

/// A parameter for `rarray`.
pub type Array = Rc<Vec<Value>>;

struct ArrayTable;

#[derive(Default)]
struct ArrayCursor {
    values: Arc<Vec<Value>>,
    current: usize,
}

/// Defines `rarray` for a connection.
pub fn load_module(connection: &Connection) -> Result<()> {
    const MODULE: Module<ArrayTable> = Module::eponymous_only_module();
    connection.create_module("rarray", &MODULE, None)
}

impl ToSql for Array {
    fn to_sql(&self, slot: Assign) -> Result<()> {
        Pointer::new(POINTER_TYPE, Arc::new(Vec::clone(self))).to_sql(slot)
    }
}

// SAFETY: its cursor is `Send`.
unsafe impl VTab for ArrayTable {
    type Aux = ();
    type Cursor<'a> = ArrayCursor;

    fn connect(
        _: &mut VTabConnection,
        _: Option<&()>,
        _: &str,
        _: &str,
        _: &str,
        _: &[&str],
    ) -> Result<(Cow<'static, CStr>, Self)> {
        Ok((c"CREATE TABLE rarray (value, pointer HIDDEN)".into(), ArrayTable))
    }

    fn best_index(&self, info: &mut IndexInfo) -> Result<bool> {
        let pointer = info.constraints().position(|it| {
            it.column() == POINTER_COLUMN
                && it.operator() == IndexConstraintOp::SQLITE_INDEX_CONSTRAINT_EQ
        });
        if let Some(pointer) = pointer {
            let mut usage = info.constraint_usage(pointer);
            usage.set_argv_index(1);
            usage.set_omit(true);
            info.set_estimated_cost(1.0);
        }
        Ok(true)
    }

    fn open(&self) -> Result<ArrayCursor> {
        Ok(ArrayCursor::default())
    }
}

// SAFETY: it is `Send`.
unsafe impl VTabCursor for ArrayCursor {
    fn filter(&mut self, _: c_int, _: Option<&CStr>, arguments: &Filters<'_>) -> Result<()> {
        let pointer =
            (!arguments.is_empty()).then(|| arguments.get_pointer(0, POINTER_TYPE)).flatten();
        *self = ArrayCursor {
            values: pointer.and_then(|it| it.downcast().ok()).unwrap_or_default(),
            current: 0,
        };
        Ok(())
    }

    fn next(&mut self) -> Result<()> {
        self.current += 1;
        Ok(())
    }

    fn eof(&self) -> bool {
        self.current >= self.values.len()
    }

    fn column(&self, result: &mut Context, column: c_int) -> Result<()> {
        result.set_result(self.values.get(self.current).filter(|_| column != POINTER_COLUMN))
    }

    fn rowid(&self) -> Result<i64> {
        Ok(self.current as i64 + 1)
    }
}
