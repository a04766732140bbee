//! Backup: copies a snapshot of a database into another database, while writers go on.

use std::fs;
use std::path::Path;

use pleach_access::table::schema_rows;
use pleach_access::{Cause, Error, Result};
use pleach_catalog::DatabaseId;
use pleach_exec::host::Interrupt;
use pleach_sql::ast::ObjectKind;
use pleach_tree::{
    Change, ChangeSource, Cursor, Durability, Features, FileSystem, Intent, Options, OsFileSystem,
    Store, Transaction, Tree, TreeId,
};

use super::{Meta, Session, TEMP_CACHE_BYTES};

/// Every entry of a tree, as changes to an empty one.
struct TreeEntries {
    cursor: Cursor,
    key: Vec<u8>,
    interrupt: Interrupt,
}

impl Session {
    /// Makes the database at `path` a copy of this one, in one transaction.
    pub fn backup(&mut self, path: &Path) -> Result<()> {
        self.refuse_backup_while_writing()?;
        self.copy(DatabaseId::MAIN, path)
    }

    /// Makes the main database of `target` a copy of this one, in one transaction.
    pub fn backup_to(&mut self, target: &mut Session) -> Result<()> {
        self.refuse_backup_while_writing()?;
        if target.in_transaction() {
            return Err(Error::invalid("cannot restore from within a transaction"));
        }
        self.copy_into(DatabaseId::MAIN, target.store(DatabaseId::MAIN)?)
    }

    fn refuse_backup_while_writing(&self) -> Result<()> {
        if self.databases.main().is_writing() {
            return Err(Error::invalid("cannot back up from within a transaction that writes"));
        }
        Ok(())
    }

    /// Replaces what the database at `path` holds with `database`, as the open transaction has
    /// read it, or else as of its latest commit.
    pub(crate) fn copy(&mut self, database: DatabaseId, path: &Path) -> Result<()> {
        let is_new = self.create_like_source(path);
        let (cache_bytes, busy_timeout) = (TEMP_CACHE_BYTES, self.settings.busy_timeout);
        let options = Options { cache_bytes, busy_timeout, ..Options::default() };
        let copied = Store::open(path, options).map_err(Error::from).and_then(|target| {
            self.copy_into(database, &target)?;
            Ok(target.close()?)
        });
        if is_new && copied.is_err() {
            // Remove the new file, which would look like an empty database. The first error is the
            // one to report.
            fs::remove_file(path).ok();
        }
        copied
    }

    /// Makes a new file that is open to no more users than the database is. Returns whether `path`
    /// was free.
    fn create_like_source(&self, path: &Path) -> bool {
        let source = self.path(DatabaseId::MAIN);
        match source.is_empty() {
            true => path.symlink_metadata().is_err(),
            false => OsFileSystem.create_like(path, source.as_ref()).is_ok(),
        }
    }

    fn copy_into(&mut self, database: DatabaseId, target: &Store) -> Result<()> {
        let timeout = self.settings.busy_timeout;
        let attachment = self.attachment(database)?;
        attachment.admit_reader(timeout)?;
        target.maintain(Intent::Write);
        let mut copy = target.begin_write(timeout)?;
        let source = match attachment.snapshot_read() {
            Some(snapshot) if !attachment.store().is_same_database(target) => snapshot.clone(),
            // Taken under the target's lock, so that no commit is lost if the two are the same file.
            _ => {
                attachment.store().maintain(Intent::Read);
                attachment.store().snapshot()?
            }
        };
        target.snapshot()?.tree_ids().into_iter().try_for_each(|old| copy.drop_tree(old))?;
        for mut entry in schema_rows::read(&source.tree(TreeId::CATALOG)?)? {
            if let Some(id) = &mut entry.tree {
                let copied =
                    copy_tree(&source.tree(TreeId(*id))?, &mut copy, &self.runtime.interrupt);
                *id = copied.map_err(|error| advise(error, entry.kind, &entry.name))?.0;
            }
            self.runtime.interrupt.check()?;
            schema_rows::put(&mut copy, &entry)?;
        }
        for meta in [Meta::UserVersion, Meta::ApplicationId] {
            copy.set_meta(meta as usize, source.meta(meta as usize));
        }
        if source.features().contains(Features::APPLICATION_COLLATIONS) {
            copy.require(Features::APPLICATION_COLLATIONS);
        }
        let cookie = Meta::SchemaVersion as usize;
        copy.set_meta(cookie, copy.meta(cookie).wrapping_add(1));
        copy.commit(Durability::Full)?;
        Ok(())
    }
}

/// Adds the remedy to the error of a damaged index.
fn advise(error: Error, kind: ObjectKind, name: &str) -> Error {
    match &*error.0 {
        Cause::Storage(pleach_tree::Error::Corrupt(what)) if kind == ObjectKind::Index => {
            Cause::Inconsistent(format!("{what}; REINDEX {name} mends it")).into()
        }
        _ => error,
    }
}

/// Makes a new tree with the entries of `tree`.
fn copy_tree(tree: &Tree, copy: &mut Transaction, interrupt: &Interrupt) -> Result<TreeId> {
    let (id, mut entries) = (copy.create_tree_of(tree.kind())?, TreeEntries::of(tree, interrupt)?);
    if !tree.is_spatial() {
        copy.apply(id, &mut entries)?;
        copy.copy_separate(id, tree, || {
            interrupt.check().map_err(pleach_tree::Error::from_source)
        })?;
        return Ok(id);
    }
    // They come region by region and not in key order. Deferring sorts each region for a bulk load.
    while let Some(Change::Put { key, value }) = entries.next_change()? {
        copy.defer_put(id, key, value)?;
    }
    Ok(id)
}

impl TreeEntries {
    fn of(tree: &Tree, interrupt: &Interrupt) -> Result<TreeEntries> {
        let mut cursor = tree.cursor();
        cursor.expect_scan(None)?;
        Ok(TreeEntries { cursor, key: Vec::new(), interrupt: interrupt.clone() })
    }
}

impl ChangeSource for TreeEntries {
    fn next_change(&mut self) -> pleach_tree::Result<Option<Change<'_>>> {
        self.interrupt.check().map_err(pleach_tree::Error::from_source)?;
        let cursor = &mut self.cursor;
        // No key of a table or index is empty.
        if !(if self.key.is_empty() { cursor.first()? } else { cursor.next()? }) {
            return Ok(None);
        }
        cursor.key().clone_into(&mut self.key);
        Ok(Some(Change::Put { key: &self.key, value: cursor.value()? }))
    }
}
