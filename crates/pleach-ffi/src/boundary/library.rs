//! Shared libraries, and the entry points of the extensions in them.

use std::error::Error;

use super::{Allocation, Handle, UserData};
use crate::code::Code;

/// What starts an extension on a connection. It may leave a message, and is given the table of routines.
pub type EntryPoint<Database> =
    extern "C" fn(Handle<Database>, &mut Allocation, *const UserData) -> Code;

pub struct Library(libloading::Library);

impl Library {
    /// Runs the library's initializers, which by the contract do no harm. An error is the system's message.
    pub fn open(path: &str) -> Result<Library, String> {
        let opened = cfg_select! {
            unix => {{
                use libloading::os::unix::{Library, RTLD_GLOBAL, RTLD_NOW};
                // SAFETY: see above. As in SQLite, one extension may use the symbols of another.
                unsafe { Library::open(Some(path), RTLD_NOW | RTLD_GLOBAL) }.map(Into::into)
            }}
            // SAFETY: see above.
            _ => unsafe { libloading::Library::new(path) },
        };
        opened.map(Library).map_err(|error| error.source().unwrap_or(&error).to_string())
    }

    /// It may be called only after [`Library::keep`].
    pub fn entry_point<Database>(&self, name: &str) -> Option<EntryPoint<Database>> {
        // SAFETY: by the contract, a symbol of this name is a function of this type.
        unsafe { self.0.get::<EntryPoint<Database>>(name) }.ok().map(|symbol| *symbol)
    }

    /// Leaves it loaded for as long as the process runs. Nothing tells when the last of its callbacks has gone.
    pub fn keep(self) {
        std::mem::forget(self);
    }
}
