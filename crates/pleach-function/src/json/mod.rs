//! The JSON functions, on text.
//!
//! No tree is built. `strict` checks a document where it lies, and `outline` notes on the way where its
//! values are. The functions of `query` follow paths through that outline, and `cache` keeps it for all
//! the calls that read the same document.
//!
//! The other functions work on a copy at the end of the result buffer, in *canonical* form: strict JSON
//! without white space. `parse` makes it, from JSON5 too. `document` steps over its values, `path` finds
//! one, and `edit` splices new text in.

pub(super) mod build;
mod cache;
mod document;
pub(super) mod edit;
pub(super) mod escape;
mod outline;
pub(super) mod parse;
mod path;
pub(super) mod pretty;
pub(super) mod query;
mod rows;
mod strict;

pub use cache::{DocumentCache, DocumentReaders};
pub use outline::JsonDocument;
pub(super) use outline::with_document;
pub use rows::{JsonRows, JsonWalk};
