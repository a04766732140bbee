//! The functions of the C interface, a file for each family.

mod authorizer;
mod backup;
mod bind;
mod blob;
mod builder;
mod collation;
mod column;
mod config;
mod connection;
mod error;
mod exec;
pub(crate) mod extension;
mod file;
mod function;
mod hook;
mod library;
mod memory;
mod metadata;
mod missing;
mod mutex;
mod open;
mod prepare;
mod preupdate;
mod printf;
mod result;
mod routines;
mod status;
mod step;
mod text;
mod trace;
mod uri;
mod value;
mod vfs;
mod vtab;

pub use crate::boundary::variadic_functions::*;
pub use {
    authorizer::*, backup::*, bind::*, blob::*, builder::*, collation::*, column::*, config::*,
    connection::*, error::*, exec::*, extension::*, file::*, function::*, hook::*, library::*,
    memory::*, metadata::*, missing::*, mutex::*, open::*, prepare::*, preupdate::*, printf::*,
    result::*, status::*, step::*, text::*, trace::*, uri::*, value::*, vfs::*, vtab::*,
};
