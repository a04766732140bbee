//! The names of databases, tables, columns and functions, as `rusqlite` takes them.

use std::ffi::CStr;
use std::fmt::Debug;

use crate::Result;

/// The name of the database that was opened.
pub const MAIN_DB: &CStr = c"main";
/// The name of the database that holds a connection's temporary objects.
pub const TEMP_DB: &CStr = c"temp";
/// No database in particular.
pub const DEFAULT_NAME: Option<&str> = None;

pub(crate) mod sealed {
    pub trait Spell {
        fn text(&self) -> crate::Result<&str>;
    }
}

/// A name, without quotes: a `&str` or a `&CStr`.
pub trait Name: sealed::Spell + Debug + Copy {}

impl Name for &str {}
impl Name for &CStr {}

impl sealed::Spell for &str {
    fn text(&self) -> Result<&str> {
        Ok(self)
    }
}

impl sealed::Spell for &CStr {
    fn text(&self) -> Result<&str> {
        Ok(self.to_str()?)
    }
}
