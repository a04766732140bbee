//! Adaptive R*-trees. `docs/spatial.md` has the reasoning.
//!
//! A spatial tree maps byte keys to values as an ordered one does, and takes the same puts, deletes
//! and batches. Its keys start with [`Coordinate`](crate::Coordinate)s, and it groups them by where
//! they lie instead of by their order. Its leaves are ordinary leaves. Its branches keep a
//! rectangle for each child, and their separators are empty. So code that only follows references
//! serves both kinds: writing, caching, dropping, relocating, and a cursor that steps or seeks by rank.
//!
//! `search` finds the entries in a window, and `outline` estimates their number. `edit` changes a
//! tree: `choice` has the R*-tree's rules for inserting and splitting, and `tile` packs a bulk load.

mod choice;
mod edit;
mod outline;
mod search;
mod tile;

pub(crate) use edit::children_per_page;
pub use edit::{SPATIAL_BLOCK_BYTES, SpatialEditor};
pub(crate) use outline::{LeafOutline, leaves_meeting};
pub use outline::{NodeOutline, WindowCount};
pub use search::WindowSearch;
pub(crate) use search::find_entry;
pub(crate) use tile::{TileItem, tile};
