//! Opens a connection to the database that a name and flags describe.

use std::path::Path;

use pleach_session::session::{Conventions, Session};
use pleach_session::{OpenMode, Rights};

use crate::{Connection, Error, Result, ffi};

bitflags::bitflags! {
    /// How a database is opened. The default is to read and write, to create a missing file and to
    /// understand URIs. `ATTACH` opens its databases with the same flags.
    #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
    pub struct OpenFlags: i32 {
        /// Every change is refused. The file must exist.
        const SQLITE_OPEN_READ_ONLY = 0x1;
        /// Changes are allowed, if the file's permissions allow them.
        const SQLITE_OPEN_READ_WRITE = 0x2;
        /// A missing file is made.
        const SQLITE_OPEN_CREATE = 0x4;
        /// A name that starts with `file:` is a URI, which may have the options `mode`, `cache`,
        /// `immutable`, `nolock` and `vfs=memdb`.
        const SQLITE_OPEN_URI = 0x40;
        /// The database is in memory, whatever its name.
        const SQLITE_OPEN_MEMORY = 0x80;
        /// Has no effect: a connection is used by one thread at a time, and the compiler sees to it.
        const SQLITE_OPEN_NO_MUTEX = 0x8000;
        /// Has no effect, for the same reason.
        const SQLITE_OPEN_FULL_MUTEX = 0x1_0000;
        /// Connections to a database in memory that give it the same URI share it. Those to one file
        /// always share its cache, and either way they are isolated from one another.
        const SQLITE_OPEN_SHARED_CACHE = 0x2_0000;
        /// A database in memory is this connection's alone, as it is by default.
        const SQLITE_OPEN_PRIVATE_CACHE = 0x4_0000;
        /// A name whose last part is a symbolic link is refused.
        const SQLITE_OPEN_NOFOLLOW = 0x100_0000;
        /// Has no effect: errors always carry their extended codes.
        const SQLITE_OPEN_EXRESCODE = 0x200_0000;
    }
}

impl Default for OpenFlags {
    fn default() -> OpenFlags {
        let usual = OpenFlags::SQLITE_OPEN_URI | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        usual | OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_CREATE
    }
}

impl Connection {
    /// Opens the database in a file, which is made if it is missing.
    ///
    /// `:memory:` names a private database in memory, and the empty name one in a temporary file.
    pub fn open<P: AsRef<Path>>(path: P) -> Result<Connection> {
        Connection::open_with_flags(path, OpenFlags::default())
    }

    /// Opens a new private database in memory.
    pub fn open_in_memory() -> Result<Connection> {
        Connection::open_in_memory_with_flags(OpenFlags::default())
    }

    /// Opens a database as the flags say.
    pub fn open_with_flags<P: AsRef<Path>>(path: P, flags: OpenFlags) -> Result<Connection> {
        open(path.as_ref(), flags, Conventions::Pleach)
    }

    /// Opens a new private database in memory, as the flags say.
    pub fn open_in_memory_with_flags(flags: OpenFlags) -> Result<Connection> {
        Connection::open_with_flags(":memory:", flags)
    }
}

pub(crate) fn open(name: &Path, flags: OpenFlags, conventions: Conventions) -> Result<Connection> {
    let read_only = flags.contains(OpenFlags::SQLITE_OPEN_READ_ONLY);
    if read_only == flags.contains(OpenFlags::SQLITE_OPEN_READ_WRITE) {
        let message = "the flags must have either SQLITE_OPEN_READ_ONLY or SQLITE_OPEN_READ_WRITE";
        return Err(Error::failure(ffi::SQLITE_MISUSE, message));
    }
    let mode = OpenMode {
        rights: match (read_only, flags.contains(OpenFlags::SQLITE_OPEN_CREATE)) {
            (true, _) => Rights::Read,
            (false, false) => Rights::Write,
            (false, true) => Rights::Create,
        },
        reads_uris: flags.contains(OpenFlags::SQLITE_OPEN_URI),
        in_memory: flags.contains(OpenFlags::SQLITE_OPEN_MEMORY),
        shares_memory: flags.contains(OpenFlags::SQLITE_OPEN_SHARED_CACHE),
        refuses_links: flags.contains(OpenFlags::SQLITE_OPEN_NOFOLLOW),
        resolves_links: conventions == Conventions::Sqlite,
        ignores_unknown_options: conventions == Conventions::Sqlite,
    };
    Session::open(name, mode).map(Connection::on).map_err(Error::engine)
}
