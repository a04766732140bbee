//! Passing the application's own objects through SQL.

use std::any::Any;
use std::ffi::CStr;
use std::sync::Arc;

use super::{Assign, ToSql};
use crate::Result;

/// An object of the application's, as a parameter or as the result of a function.
///
/// SQL sees NULL. Only a scalar function that has it directly as an argument can take it, with
/// [`Context::get_pointer`](crate::functions::Context::get_pointer) and the name of its type.
#[derive(Clone, Debug)]
pub struct Pointer(pub(crate) pleach_function::Pointer);

impl Pointer {
    /// A pointer to `data`, which lives for as long as a statement may use it.
    pub fn new(type_name: &'static CStr, data: Arc<dyn Any + Send + Sync>) -> Pointer {
        Pointer(pleach_function::Pointer { type_name, data })
    }

    /// What it points to, if its type has this name.
    pub fn get(&self, type_name: &CStr) -> Option<&Arc<dyn Any + Send + Sync>> {
        (self.0.type_name == type_name).then_some(&self.0.data)
    }
}

impl ToSql for Pointer {
    fn to_sql(&self, slot: Assign) -> Result<()> {
        slot.assign_pointer(self.0.clone());
        Ok(())
    }
}
