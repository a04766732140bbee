//! Converts a database from SQLite's file format to Pleach's, or back.
//!
//! Both engines speak the same SQL, so a conversion runs the source's definitions in a new database, in their order,
//! and copies the rows between them. This crate links no SQLite: its caller lends one, through the trait [`Sqlite`].
//!
//! Start reading at [`convert`]. Each module imports only from the rows below its own.
//!
//! | Modules | Job |
//! | --- | --- |
//! | `conversion` | Rebuilds the source's objects in the target, and compares the two. |
//! | `source`, `target`, `table`, `virtual_table` | Opens the one without changing it; puts the other in place; copies rows. |
//! | `schema`, `checksum`, `database` | Reads and edits definitions; sums up rows; an open database of either engine. |
//! | `connection`, `error`, `report` | What a caller implements, and what it is told. |

#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod checksum;
mod connection;
mod conversion;
mod database;
mod error;
mod report;
mod schema;
mod source;
mod table;
mod target;
mod virtual_table;

use std::path::Path;
use std::sync::Arc;

pub use connection::{Missing, SqlConnection, SqlError, Sqlite};
pub use error::{Error, Result};
pub use report::{FileFormat, Monitor, Progress, Report};
pub use schema::{plain_index, plain_view};
pub use source::is_sqlite_file;
#[doc(hidden)] // For our own Python package: not part of the promised API.
pub use virtual_table::{Content, VirtualTable};

use conversion::Conversion;
use source::Source;
use target::Target;

/// Makes `to` a copy of the database `from`, in the other engine's format.
///
/// `from` is only read, in one transaction. `to` must not exist, and appears only when the copy has been read back
/// and found equal. After an error no file is left.
pub fn convert(
    from: &Path,
    to: &Path,
    sqlite: &dyn Sqlite,
    monitor: Arc<dyn Monitor>,
) -> Result<Report> {
    let source = Source::open(from, sqlite, &monitor)?;
    let target = Target::prepare(to, source.format.other())?;
    let report = Conversion::new(&source, &*monitor)?.run(|| target.open(sqlite, &monitor))?;
    source.close()?;
    target.put_in_place()?;
    Ok(report)
}
