//! Stored snapshots: old states of the database whose pages are kept.
//!
//! A snapshot's *record* is an extent with what a manifest once had: a directory of trees, and the
//! pages that those used. The manifest lists the records, and counts for each page how many snapshots
//! use it. So taking, dropping and restoring one are operations on sets of pages, and read no node.

use crate::codec::{Decoder, put_bytes, put_varint};
use crate::error::{Error, Result};
use crate::extent::{EXTENT_HEADER_BYTES, Extent, MAX_PAGE, SUPERBLOCK_PAGES};
use crate::pager::Pager;
use crate::runs::{PageRun, RunMap};

/// A random number. A backup keeps it, so two snapshots with one id hold the same entries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SnapshotId(pub u64);

/// What a snapshot is found by. Times are milliseconds since 1970.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SnapshotLabel {
    /// Its identity.
    pub id: SnapshotId,
    /// One that the [`History`] took has none.
    pub name: Option<String>,
    /// A time at which the database was in this state.
    pub since: i64,
    /// The time of the snapshot that was taken next, once there is one.
    pub until: Option<i64>,
}

/// One snapshot of a [`SnapshotList`].
#[derive(Clone, Debug)]
pub struct StoredSnapshot {
    /// What it is found by.
    pub label: SnapshotLabel,
    pub(crate) record: Extent,
}

/// How snapshots are taken by themselves, in milliseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct History {
    /// The least time between two.
    pub every: i64,
    /// How far back they must reach.
    pub keep: i64,
    /// From this time on, a writer takes one before it changes anything.
    pub due: i64,
}

/// The snapshots of one checkpoint, oldest first.
#[derive(Clone, Debug, Default)]
pub struct SnapshotList {
    /// Absent while snapshots are only taken on request.
    pub history: Option<History>,
    snapshots: Vec<StoredSnapshot>,
    /// How many of them use each page.
    uses: RunMap<u32>,
}

impl StoredSnapshot {
    /// The bytes of a record, with room for the header of its extent.
    pub(crate) fn encode(directory: &[u8], pages: &RunMap) -> Vec<u8> {
        let mut out = vec![0; EXTENT_HEADER_BYTES];
        put_bytes(&mut out, directory);
        pages.encode(&mut out, |_, ()| {});
        out
    }

    /// Where its record lies.
    pub fn record(&self) -> &Extent {
        &self.record
    }

    /// Reads its directory of trees.
    pub fn directory(&self, pager: &Pager) -> Result<Vec<u8>> {
        self.read(pager, |fields| fields.bytes().map(<[u8]>::to_vec))
    }

    /// Reads the pages that its trees use.
    pub fn pages(&self, pager: &Pager) -> Result<RunMap> {
        let within = PageRun { start: SUPERBLOCK_PAGES, end: MAX_PAGE };
        self.read(pager, |fields| fields.bytes().and(RunMap::decode(fields, within, |_| Some(()))))
    }

    fn read<T>(
        &self,
        pager: &Pager,
        decode: impl FnOnce(&mut Decoder<'_>) -> Option<T>,
    ) -> Result<T> {
        let mut bytes = vec![0; self.record.bytes()];
        pager.read(&self.record, &mut bytes)?;
        decode(&mut Decoder::new(&bytes[EXTENT_HEADER_BYTES..]))
            .ok_or_else(|| pager.damage(&self.record, "is not a well-formed record of a snapshot"))
    }
}

impl SnapshotList {
    /// All of them.
    #[inline]
    pub fn all(&self) -> &[StoredSnapshot] {
        &self.snapshots
    }

    /// The one with this id.
    pub fn get(&self, id: SnapshotId) -> Result<&StoredSnapshot> {
        self.snapshots.iter().rfind(|it| it.label.id == id).ok_or(Error::NoSuchSnapshot)
    }

    /// Whether it has no snapshot, and none will be taken by itself.
    #[inline]
    pub fn is_unused(&self) -> bool {
        self.snapshots.is_empty() && self.history.is_none()
    }

    /// How many snapshots use each page that any does.
    pub fn uses(&self) -> &RunMap<u32> {
        &self.uses
    }

    /// Whether some snapshot uses `extent`, which is in use or has been since the list was made.
    pub fn keeps(&self, extent: &Extent) -> bool {
        self.uses.contains(PageRun { start: extent.page, end: extent.page + 1 })
    }

    /// The labels, to be changed.
    pub fn labels_mut(&mut self) -> impl Iterator<Item = &mut SnapshotLabel> {
        self.snapshots.iter_mut().map(|it| &mut it.label)
    }

    pub(crate) fn add(&mut self, snapshot: StoredSnapshot, pages: &RunMap) {
        let place = self.snapshots.partition_point(|it| it.label.since <= snapshot.label.since);
        self.snapshots.insert(place, snapshot);
        self.uses.add_to_counts(pages, 1);
    }

    /// Takes a snapshot out, even one whose record is damaged, and gives that record.
    pub(crate) fn remove(&mut self, id: SnapshotId, pager: &Pager) -> Result<Extent> {
        let snapshot = self.get(id)?.clone();
        self.snapshots.retain(|it| it.label.id != id);
        match snapshot.pages(pager) {
            Err(Error::Corrupt(_)) => self.count_again(pager)?,
            pages => self.uses.add_to_counts(&pages?, -1),
        }
        Ok(snapshot.record)
    }

    /// Nothing can reach the pages of a damaged record, so they do not count.
    fn count_again(&mut self, pager: &Pager) -> Result<()> {
        let mut uses = RunMap::default();
        for snapshot in &self.snapshots {
            match snapshot.pages(pager) {
                Err(Error::Corrupt(_)) => {}
                pages => uses.add_to_counts(&pages?, 1),
            }
        }
        self.uses = uses;
        Ok(())
    }

    /// Appends the last part of a manifest, which is nothing for a list that is unused.
    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        if self.is_unused() {
            return;
        }
        let put_times = |out: &mut Vec<u8>, times: &[i64]| {
            times.iter().for_each(|time| out.extend_from_slice(&time.to_le_bytes()));
        };
        out.push(1 + u8::from(self.history.is_some()));
        self.history.iter().for_each(|it| put_times(out, &[it.every, it.keep, it.due]));
        put_varint(out, self.snapshots.len() as u64);
        for StoredSnapshot { label, record } in &self.snapshots {
            out.extend_from_slice(&label.id.0.to_le_bytes());
            put_bytes(out, label.name.as_deref().unwrap_or_default().as_bytes());
            put_times(out, &[label.since, label.until.unwrap_or(i64::MAX)]);
            record.encode(out);
        }
        self.uses.encode(out, |out, count| put_varint(out, count.into()));
    }

    /// Reads what [`SnapshotList::encode`] wrote, in a manifest whose extents lie `within` a run.
    pub(crate) fn decode(fields: &mut Decoder<'_>, within: PageRun) -> Option<Self> {
        let time = |fields: &mut Decoder<'_>| fields.u64().map(u64::cast_signed);
        let history = match fields.u8().unwrap_or(0) {
            0 => return Some(Self::default()),
            1 => None,
            2 => Some(History { every: time(fields)?, keep: time(fields)?, due: time(fields)? }),
            _ => return None,
        };
        let mut snapshots = Vec::new();
        for _ in 0..fields.varint()? {
            let (id, name) = (SnapshotId(fields.u64()?), str::from_utf8(fields.bytes()?).ok()?);
            let name = (!name.is_empty()).then(|| name.to_owned());
            let (since, until) = (time(fields)?, Some(time(fields)?).filter(|it| *it != i64::MAX));
            let record = Extent::decode(fields).filter(|it| it.run().end <= within.end)?;
            snapshots
                .push(StoredSnapshot { label: SnapshotLabel { id, name, since, until }, record });
        }
        let count = |fields: &mut Decoder<'_>| fields.small_varint().filter(|count| *count > 0);
        Some(Self { history, snapshots, uses: RunMap::decode(fields, within, count)? })
    }
}
