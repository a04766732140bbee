//! The Rust side of `variadic.c`: reading a call's further arguments, and naming its functions.

use std::ffi::{c_int, c_void};

use super::{Bytes, Out, UserData};
use crate::code::Code;

/// The argument of `SQLITE_CONFIG_LOG`.
pub type LogCallback = extern "C" fn(UserData, Code, Bytes<'_>);

/// The arguments of a variadic call that are still to be read. By the contract, they are of the
/// types that the format or the option implies.
#[repr(transparent)]
pub struct Arguments(*mut c_void);

/// A type that has the layout of a pointer, and for which any pointer is a value.
pub trait PointerArgument {}

impl PointerArgument for Bytes<'_> {}
impl PointerArgument for UserData {}
impl PointerArgument for Option<LogCallback> {}
impl<T> PointerArgument for Out<T> {}

unsafe extern "C" {
    fn pleach_next_int(rest: *mut c_void) -> c_int;
    fn pleach_next_int64(rest: *mut c_void) -> i64;
    fn pleach_next_double(rest: *mut c_void) -> f64;
    fn pleach_next_pointer(rest: *mut c_void) -> *mut c_void;
}

impl Arguments {
    pub fn int(&self) -> c_int {
        // SAFETY: see the type.
        unsafe { pleach_next_int(self.0) }
    }

    pub fn int64(&self) -> i64 {
        // SAFETY: see the type.
        unsafe { pleach_next_int64(self.0) }
    }

    pub fn double(&self) -> f64 {
        // SAFETY: see the type.
        unsafe { pleach_next_double(self.0) }
    }

    pub fn pointer<P: PointerArgument>(&self) -> P {
        // SAFETY: see the type and the trait.
        unsafe { std::mem::transmute_copy(&pleach_next_pointer(self.0)) }
    }
}

/// The functions of the C file, under SQLite's names. Only their addresses are used, so their
/// parameters are left out.
pub mod variadic_functions {
    unsafe extern "C" {
        #[link_name = "pleach_variadic_config"]
        pub fn sqlite3_config();
        #[link_name = "pleach_variadic_db_config"]
        pub fn sqlite3_db_config();
        #[link_name = "pleach_variadic_log"]
        pub fn sqlite3_log();
        #[link_name = "pleach_variadic_mprintf"]
        pub fn sqlite3_mprintf();
        #[link_name = "pleach_variadic_snprintf"]
        pub fn sqlite3_snprintf();
        #[link_name = "pleach_variadic_str_appendf"]
        pub fn sqlite3_str_appendf();
        #[link_name = "pleach_variadic_str_vappendf"]
        pub fn sqlite3_str_vappendf();
        #[link_name = "pleach_variadic_vmprintf"]
        pub fn sqlite3_vmprintf();
        #[link_name = "pleach_variadic_vsnprintf"]
        pub fn sqlite3_vsnprintf();
        #[link_name = "pleach_variadic_vtab_config"]
        pub fn sqlite3_vtab_config();
    }
}
