//! Work on whole tables, for DDL and PRAGMAs: building an index, the integrity and foreign key
//! checks, and the implicit delete of `DROP TABLE`.

mod build;
mod orphans;
mod reorder;
mod verify;

pub use build::{IndexBuild, build_index};
pub use orphans::{delete_all_with_actions, foreign_key_violations};
pub use reorder::reorder_table;
pub use verify::{Depth, check_table};
