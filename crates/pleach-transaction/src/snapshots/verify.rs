//! Checks a store together with its stored snapshots.
//!
//! The trees of a snapshot were once the present ones, and have not changed. So what can be wrong is a
//! damaged node, or a page that was not kept. A node that several states share is read once.

use std::collections::HashSet;

use pleach_storage::{Error, Extent, Result, RunMap, StoredSnapshot};
use pleach_tree::node::Child;
use pleach_tree::tree::Version;

/// Checks what [`Snapshot::verify`](pleach_tree::Snapshot::verify) does, every node of the stored
/// snapshots, and that exactly their pages are kept. Each line of the answer names one fault.
pub fn verify(version: &Version) -> Result<Vec<String>> {
    let mut faults = pleach_tree::verify::verify(version)?;
    let snapshots = version.checkpoint.snapshots();
    let mut check = SnapshotCheck { version, read: HashSet::new(), uses: RunMap::default() };
    for tree in version.trees.iter().filter(|_| !snapshots.all().is_empty()) {
        // Damage that is met here has been reported above.
        tree.0.visit_extents(&mut |extent| _ = check.read.insert(identity(extent))).ok();
    }
    let faults_before = faults.len();
    for snapshot in snapshots.all() {
        match check.check(snapshot) {
            Err(Error::Corrupt(what)) => {
                let name = snapshot.label.name.as_deref().unwrap_or("of the history");
                faults.push(format!("snapshot {name}: {what}"));
            }
            checked => checked?,
        }
    }
    if faults.len() == faults_before && check.uses != *snapshots.uses() {
        faults.push("manifest: the pages that are kept are not those of the snapshots".to_owned());
    }
    Ok(faults)
}

struct SnapshotCheck<'a> {
    version: &'a Version,
    /// The nodes that have been read from the file, or that the present trees have.
    read: HashSet<(u64, u64)>,
    uses: RunMap<u32>,
}

impl SnapshotCheck<'_> {
    /// Stops at the first fault.
    fn check(&mut self, snapshot: &StoredSnapshot) -> Result<()> {
        let (past, loader) = (self.version.read_stored(snapshot.label.id)?, &self.version.loader);
        let mut pages = RunMap::default();
        for root in past.trees.iter().flat_map(|tree| tree.0.roots()) {
            root.walk(loader, &mut |child, entries| {
                let Child::Stored { extent, kind, .. } = child else { return Ok(true) };
                if !pages.insert(extent.run(), ()) {
                    return Err(Error::corrupt(format!("page {} is used twice", extent.page)));
                }
                if !self.read.contains(&identity(extent)) {
                    loader.read(extent, *kind, entries)?;
                    self.read.insert(identity(extent));
                }
                Ok(true)
            })?;
        }
        let listed = snapshot.pages(&loader.pager)?;
        self.uses.add_to_counts(&listed, 1);
        match pages.without(&listed).iter().next() {
            Some((run, ())) => {
                Err(Error::corrupt(format!("page {} is not kept for it", run.start)))
            }
            None if pages != listed => Err(Error::corrupt("it keeps pages that it does not use")),
            None => Ok(()),
        }
    }
}

fn identity(extent: &Extent) -> (u64, u64) {
    (extent.page, extent.generation.0)
}
