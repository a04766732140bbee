//! The parts of SQLite that Pleach does not have. Their symbols are exported all the same, since
//! many programs bind every symbol when they are loaded.
//!
//! In C's calling conventions the caller removes the arguments, so a function may ignore them.

use std::ffi::c_int;

use macro_rules_attribute::apply;

use crate::boundary::{Bytes, Handle, Out, UserData, export};
use crate::code::Code;
use crate::failure::Failure;
use crate::object::database::Database;

/// Exports functions that take a connection first, and fail on it with the name of the feature.
macro_rules! refused {
    ($feature:tt: $($name:ident),*) => {$(
        #[apply(export)]
        fn $name(db: Handle<Database>) -> Code {
            db.enter()?.attempt(|_| Err(Failure::unsupported($feature)))
        }
    )*};
}

/// Exports functions that work on an object which cannot exist, and give what misuse gives.
macro_rules! absent {
    ($result:ty: $($name:ident),*) => {$(
        #[apply(export)]
        fn $name() -> $result {
            <$result as $crate::boundary::Fallback>::MISUSE
        }
    )*};
}

const SESSIONS: &str = "sessions and changesets";

#[apply(export)]
fn sqlite3session_create(db: Handle<Database>, _: Bytes<'_>, session: Out<UserData>) -> Code {
    session.set(UserData::NULL);
    db.enter()?.attempt(|_| Err(Failure::unsupported(SESSIONS)))
}

refused!("encryption": sqlite3_key, sqlite3_key_v2, sqlite3_rekey, sqlite3_rekey_v2);
refused!("callbacks of the R*-tree module": sqlite3_rtree_geometry_callback, sqlite3_rtree_query_callback);
refused!("auto-vacuum": sqlite3_autovacuum_pages);
refused!("handles on snapshots": sqlite3_snapshot_get, sqlite3_snapshot_open, sqlite3_snapshot_recover);
refused!(SESSIONS:
    sqlite3changeset_apply, sqlite3changeset_apply_strm, sqlite3changeset_apply_v2,
    sqlite3changeset_apply_v2_strm
);

absent!(Code:
    sqlite3_transfer_bindings, sqlite3changegroup_add, sqlite3changegroup_add_strm,
    sqlite3changegroup_new, sqlite3changegroup_output, sqlite3changegroup_output_strm,
    sqlite3changeset_concat, sqlite3changeset_concat_strm, sqlite3changeset_conflict,
    sqlite3changeset_finalize, sqlite3changeset_fk_conflicts, sqlite3changeset_invert,
    sqlite3changeset_invert_strm, sqlite3changeset_new, sqlite3changeset_next, sqlite3changeset_old,
    sqlite3changeset_op, sqlite3changeset_pk, sqlite3changeset_start, sqlite3changeset_start_strm,
    sqlite3changeset_start_v2, sqlite3changeset_start_v2_strm, sqlite3rebaser_configure,
    sqlite3rebaser_create, sqlite3rebaser_rebase, sqlite3rebaser_rebase_strm, sqlite3session_attach,
    sqlite3session_changeset, sqlite3session_changeset_strm, sqlite3session_config,
    sqlite3session_diff, sqlite3session_object_config, sqlite3session_patchset,
    sqlite3session_patchset_strm
);
absent!(c_int: sqlite3_snapshot_cmp, sqlite3session_enable, sqlite3session_indirect, sqlite3session_isempty);
absent!(i64: sqlite3session_changeset_size, sqlite3session_memory_used);
absent!(UserData: sqlite3_database_file_object);
absent!(():
    sqlite3_snapshot_free, sqlite3changegroup_delete, sqlite3rebaser_delete, sqlite3session_delete,
    sqlite3session_table_filter
);
