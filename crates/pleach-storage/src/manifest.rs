//! The extent that a superblock points to: the caller's directory of trees, the free map,
//! which of the free pages older readers could still reach, and the stored snapshots.

use crate::codec::{Decoder, put_bytes, put_varint};
use crate::error::Result;
use crate::extent::{EXTENT_HEADER_BYTES, Extent, Generation, MAX_PAGE, SUPERBLOCK_PAGES};
use crate::pager::Pager;
use crate::runs::{PageRun, RunMap};
use crate::snapshots::SnapshotList;
use crate::space::Retired;

/// The contents of a checkpoint.
#[derive(Default)]
pub struct Manifest {
    /// What the caller stored. It is empty in a new database.
    pub directory: Vec<u8>,
    /// The pages that the checkpoint does not use. Those that stored snapshots use are among them.
    pub free: RunMap,
    /// Those of them, or past its end, that the next writer may use only when no reader needs them.
    pub(crate) held: Vec<Retired>,
    pub(crate) snapshots: SnapshotList,
}

impl Manifest {
    /// The bytes of the extent, with room for its header and without padding.
    pub(crate) fn encode(
        directory: &[u8],
        free: &RunMap,
        held: &[Retired],
        snapshots: &SnapshotList,
    ) -> Vec<u8> {
        let mut out = vec![0; EXTENT_HEADER_BYTES];
        put_bytes(&mut out, directory);
        free.encode(&mut out, |_, ()| {});
        put_varint(&mut out, held.len() as u64);
        for Retired { run, born, last_seen } in held {
            let fields = [run.start, run.pages(), born.0, last_seen.0.saturating_sub(born.0)];
            fields.into_iter().for_each(|field| put_varint(&mut out, field));
        }
        snapshots.encode(&mut out);
        out
    }

    pub(crate) fn read(pager: &Pager, extent: &Extent, pages: u64) -> Result<Self> {
        let mut bytes = vec![0; extent.bytes()];
        pager.read(extent, &mut bytes)?;
        Self::decode(&bytes[EXTENT_HEADER_BYTES..], pages)
            .ok_or_else(|| pager.damage(extent, "is not a well-formed manifest"))
    }

    fn decode(bytes: &[u8], pages: u64) -> Option<Self> {
        let mut fields = Decoder::new(bytes);
        let mut manifest = Self { directory: fields.bytes()?.to_vec(), ..Self::default() };
        let within = PageRun { start: SUPERBLOCK_PAGES, end: pages };
        manifest.free = RunMap::decode(&mut fields, within, |_| Some(()))?;
        for _ in 0..fields.varint()? {
            let (start, length, born) = (fields.varint()?, fields.varint()?, fields.varint()?);
            let end = start.checked_add(length).filter(|&end| start < end && end <= MAX_PAGE)?;
            let (born, last_seen) =
                (Generation(born), Generation(born.checked_add(fields.varint()?)?));
            manifest.held.push(Retired { run: PageRun { start, end }, born, last_seen });
        }
        manifest.snapshots = SnapshotList::decode(&mut fields, within)?;
        Some(manifest)
    }
}
