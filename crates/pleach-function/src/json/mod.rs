//! The JSON functions, on text and on JSONB. No tree is built.
//!
//! A document is read in one of two forms. Strict JSON stays text: `strict` checks it where it lies, and
//! `outline` notes on the way where its values are. JSONB is read where it lies too, by `binary`, and
//! `parse` turns JSON5 into it. `document` hides the difference from the functions of `query`, and `cache`
//! keeps a document for all the calls that read it.
//!
//! The functions of `edit` work on a copy at the end of the result buffer. That is JSONB, or `canonical`
//! text: strict JSON without white space. They are written once, for any [`layout::Layout`].

mod binary;
pub(super) mod build;
mod cache;
mod canonical;
mod document;
pub(super) mod edit;
pub(super) mod escape;
mod form;
mod layout;
mod outline;
mod parse;
mod patch;
mod path;
pub(super) mod pretty;
pub(super) mod query;
mod rows;
mod strict;

pub use cache::{DocumentCache, DocumentReaders};
pub use document::JsonDocument;
pub(super) use document::with_document;
pub use form::JsonForm;
pub use rows::{JsonRows, JsonWalk};
