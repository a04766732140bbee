//! The C library: the functions of `pleach-ffi`, exported under SQLite's names. `docs/c-api.md` is the
//! user's page.
//!
//! The names are given only here, so that a Rust program can have both those functions and SQLite.

#![allow(non_upper_case_globals, reason = "the names are SQLite's")]

use std::ffi::c_char;
use std::sync::atomic::AtomicPtr;

use pleach_ffi::api::{self, VERSION};

#[unsafe(no_mangle)]
static sqlite3_version: [u8; VERSION.len()] = VERSION;

/// Never read: the environment says where temporary files go.
#[unsafe(no_mangle)]
static sqlite3_temp_directory: AtomicPtr<c_char> = AtomicPtr::new(std::ptr::null_mut());

/// Never read, as in SQLite on Unix.
#[unsafe(no_mangle)]
static sqlite3_data_directory: AtomicPtr<c_char> = AtomicPtr::new(std::ptr::null_mut());

/// Exports each function as one jump, which leaves the registers and the stack as they are. So it
/// serves for any parameters, even a variable number.
macro_rules! export {
    (@ _) => {};
    (@ $name:ident) => {
        #[unsafe(naked)]
        #[unsafe(no_mangle)]
        extern "C" fn $name() {
            cfg_select! {
                any(target_arch = "x86_64", target_arch = "x86") => {
                    std::arch::naked_asm!("jmp {}", sym api::$name)
                }
                any(target_arch = "aarch64", target_arch = "arm") => {
                    std::arch::naked_asm!("b {}", sym api::$name)
                }
                target_arch = "riscv64" => {
                    std::arch::naked_asm!("tail {}", sym api::$name)
                }
            }
        }
    };
    ($($name:tt)*) => { $(export!(@ $name);)* };
}

pleach_ffi::with_routines!(export);

// Those that extensions cannot call.
export! {
    sqlite3_config sqlite3_enable_load_extension sqlite3_initialize sqlite3_key sqlite3_key_v2
    sqlite3_memory_alarm sqlite3_mutex_held sqlite3_mutex_notheld sqlite3_os_end sqlite3_os_init
    sqlite3_preupdate_blobwrite sqlite3_preupdate_count sqlite3_preupdate_depth
    sqlite3_preupdate_hook sqlite3_preupdate_new sqlite3_preupdate_old sqlite3_rekey
    sqlite3_rekey_v2 sqlite3_rtree_geometry_callback sqlite3_rtree_query_callback sqlite3_shutdown
    sqlite3_snapshot_cmp sqlite3_snapshot_free sqlite3_snapshot_get sqlite3_snapshot_open
    sqlite3_snapshot_recover sqlite3changegroup_add sqlite3changegroup_add_strm
    sqlite3changegroup_delete sqlite3changegroup_new sqlite3changegroup_output
    sqlite3changegroup_output_strm sqlite3changeset_apply sqlite3changeset_apply_strm
    sqlite3changeset_apply_v2 sqlite3changeset_apply_v2_strm sqlite3changeset_concat
    sqlite3changeset_concat_strm sqlite3changeset_conflict sqlite3changeset_finalize
    sqlite3changeset_fk_conflicts sqlite3changeset_invert sqlite3changeset_invert_strm
    sqlite3changeset_new sqlite3changeset_next sqlite3changeset_old sqlite3changeset_op
    sqlite3changeset_pk sqlite3changeset_start sqlite3changeset_start_strm sqlite3changeset_start_v2
    sqlite3changeset_start_v2_strm sqlite3rebaser_configure sqlite3rebaser_create
    sqlite3rebaser_delete sqlite3rebaser_rebase sqlite3rebaser_rebase_strm sqlite3session_attach
    sqlite3session_changeset sqlite3session_changeset_size sqlite3session_changeset_strm
    sqlite3session_config sqlite3session_create sqlite3session_delete sqlite3session_diff
    sqlite3session_enable sqlite3session_indirect sqlite3session_isempty sqlite3session_memory_used
    sqlite3session_object_config sqlite3session_patchset sqlite3session_patchset_strm
    sqlite3session_table_filter
}
