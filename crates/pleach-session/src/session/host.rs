//! What the session gives `pleach-exec` to plan and run queries.

use pleach_access::Result;
use pleach_catalog::{DatabaseId, TreeRef};
use pleach_dml::WriteContext;
use pleach_runtime::callback::Permission;
use pleach_runtime::host::{Host, Runtime};
use pleach_tree::{Device, Tree};

use super::Session;
use crate::location::Medium;

impl Host for Session {
    #[inline]
    fn tree(&mut self, tree: TreeRef) -> Result<Tree> {
        if self.postponed_sequences.home() == Some(tree) {
            self.save_sequences()?;
        }
        self.tree_as_it_is(tree)
    }

    #[inline]
    fn runtime(&self) -> &Runtime {
        &self.runtime
    }

    fn device(&self) -> Option<Device> {
        let medium = self.databases[DatabaseId::MAIN].origin.medium;
        (medium == Medium::File).then(|| self.databases.main().store().device())
    }

    #[inline]
    fn for_modules(&mut self) -> &mut dyn pleach_access::virtual_table::ModuleHost {
        self
    }

    fn lend(&mut self, permission: Permission, work: &mut dyn FnMut()) -> Result<()> {
        self.lend_to(permission, work)
    }
}
