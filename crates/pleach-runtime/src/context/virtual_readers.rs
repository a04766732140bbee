//! The cursors and overloaded functions of a plan's virtual tables, which take their snapshots with its trees.

use pleach_access::Result;
use pleach_access::virtual_table::{SnapshotReader, VirtualCursor, VirtualFunction};

use crate::host::Host;

#[derive(Default)]
pub struct VirtualReaders {
    pub cursors: Vec<Box<dyn VirtualCursor>>,
    pub functions: Vec<Box<dyn VirtualFunction>>,
}

impl VirtualReaders {
    #[inline]
    pub fn resume(&mut self, host: &mut dyn Host) -> Result<()> {
        self.all().try_for_each(|reader| reader.resume(host.for_modules()))
    }

    #[inline]
    pub fn suspend(&mut self) {
        self.all().for_each(SnapshotReader::suspend);
    }

    #[inline]
    fn all(&mut self) -> impl Iterator<Item = &mut (dyn SnapshotReader + 'static)> {
        let cursors = self.cursors.iter_mut().map(|it| &mut **it as &mut dyn SnapshotReader);
        cursors.chain(self.functions.iter_mut().map(|it| &mut **it as &mut dyn SnapshotReader))
    }
}
