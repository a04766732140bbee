//! Empties the main database, whatever its schema says, as `SQLITE_DBCONFIG_RESET_DATABASE` asks.

use pleach_access::Result;
use pleach_catalog::DatabaseId;
use pleach_tree::TreeId;

use super::{Meta, Session, catalog};

impl Session {
    /// `VACUUM` of the main database, which empties it first if the application has asked for that.
    pub(crate) fn reset_and_vacuum(&mut self) -> Result<()> {
        if self.settings.resets_database && !self.in_transaction() {
            self.lock(DatabaseId::MAIN)?;
            self.atomically(|session| {
                let writer = session.writer(DatabaseId::MAIN)?;
                writer.stop_history()?;
                writer.drop_snapshots(|_| true)?;
                writer.clear_tree(TreeId::CATALOG)?;
                writer.set_meta(Meta::UserVersion as usize, 0);
                writer.set_meta(Meta::ApplicationId as usize, 0);
                let cookie = Meta::SchemaVersion as usize;
                writer.set_meta(cookie, writer.meta(cookie).wrapping_add(1));
                catalog::drop_stray_trees(writer)
            })?;
            // The schema in memory still has the tables, so there is nothing to lay out by it.
            return self.compact(DatabaseId::MAIN);
        }
        self.vacuum(DatabaseId::MAIN)
    }
}
