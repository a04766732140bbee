//! Rewrites.

mod conditions;

pub(crate) use conditions::normalize;

/// The most nodes that a computed column may have and still be copied into each of its uses.
pub(crate) const LARGEST_INLINED: usize = 64;
