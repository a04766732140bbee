//! The Rust side of `variadic.c`: reading a call's further arguments, and exporting its functions.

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

/// The instruction that jumps to a symbol, and leaves the registers and the stack as they are.
macro_rules! jump {
    ($target:ident) => {
        cfg_select! {
            any(target_arch = "x86_64", target_arch = "x86") => {
                std::arch::naked_asm!("jmp {}", sym $target)
            }
            any(target_arch = "aarch64", target_arch = "arm") => {
                std::arch::naked_asm!("b {}", sym $target)
            }
            target_arch = "riscv64" => {
                std::arch::naked_asm!("tail {}", sym $target)
            }
        }
    };
}

/// A shared library that rustc links exports only the symbols that Rust defines. So each function
/// of the C file is exported as a jump to it.
macro_rules! export_from_c {
    ($($name:ident => $target:ident,)*) => {$(
        unsafe extern "C" {
            fn $target();
        }

        #[unsafe(naked)]
        #[unsafe(no_mangle)]
        extern "C" fn $name() {
            jump!($target)
        }
    )*};
}

export_from_c! {
    sqlite3_config => pleach_variadic_config,
    sqlite3_db_config => pleach_variadic_db_config,
    sqlite3_log => pleach_variadic_log,
    sqlite3_mprintf => pleach_variadic_mprintf,
    sqlite3_snprintf => pleach_variadic_snprintf,
    sqlite3_str_appendf => pleach_variadic_str_appendf,
    sqlite3_str_vappendf => pleach_variadic_str_vappendf,
    sqlite3_vmprintf => pleach_variadic_vmprintf,
    sqlite3_vsnprintf => pleach_variadic_vsnprintf,
}
