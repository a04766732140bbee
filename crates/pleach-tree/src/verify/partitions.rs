//! Checks the invariants of a tree's [small partitions](crate::tree::Partitions).

use pleach_storage::{Features, Result};

use crate::node::Stored;
use crate::tree::{Tree, TreePart};

/// The first fault, if there is one.
pub(super) fn check(tree: &Tree, features: Features) -> Result<Option<&'static str>> {
    if tree.0.partitions.is_some() && !features.contains(Features::INDEX_PARTITIONS) {
        return Ok(Some("it has partitions, and the file lacks their flag"));
    }
    let [mut main, mut added, mut removed] =
        [TreePart::Main, TreePart::Added, TreePart::Removed].map(|part| tree.cursor_on(part));
    removed.first()?;
    while removed.is_positioned() {
        if !main.find(removed.key())? {
            return Ok(Some("a partition removes an entry that is not there"));
        }
        removed.next()?;
    }
    added.first()?;
    while added.is_positioned() {
        if !matches!(added.leaf().value(added.slot()), Stored::Inline(_)) {
            return Ok(Some("a partition has a value that is not in its leaf"));
        }
        if main.find(added.key())? && !removed.find(added.key())? {
            return Ok(Some("a partition adds an entry that is there already"));
        }
        added.next()?;
    }
    Ok(None)
}
