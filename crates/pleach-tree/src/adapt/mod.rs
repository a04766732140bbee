//! Plans changes of shape from a whole tree and its `workload` statistics. It changes no tree.
//!
//! `regions` surveys the leaves of a B+-tree, and `regroup` plans lifting a hot subtree or sinking
//! a cold one. `grid_regions` surveys an R*-tree, and plans the rebuild of one cell of its grid.

mod grid_regions;
mod regions;
mod regroup;

pub use grid_regions::GridCell;
pub use regions::Region;
pub use regions::{first_misfit, survey};
pub use regroup::MovePlanner;
