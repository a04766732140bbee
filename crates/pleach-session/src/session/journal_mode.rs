//! SQLite's journal modes, as far as a program can tell them apart.
//!
//! Pleach has one way to commit, which is nearest to WAL mode, and under its own conventions it says
//! so. Under SQLite's, a database is in the mode that was asked for, and its file remembers WAL mode.
//! The one effect is that in the other modes `BEGIN EXCLUSIVE` keeps readers out.

use pleach_access::{Error, Result};
use pleach_catalog::DatabaseId;
use pleach_tree::Durability;

use super::{Conventions, Meta, Session};
use crate::location::Medium;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum JournalMode {
    Delete,
    Persist,
    Off,
    Truncate,
    Memory,
    Wal,
}

impl JournalMode {
    pub const ALL: [JournalMode; 6] =
        [Self::Delete, Self::Persist, Self::Off, Self::Truncate, Self::Memory, Self::Wal];

    pub fn name(self) -> &'static str {
        ["delete", "persist", "off", "truncate", "memory", "wal"][self as usize]
    }
}

impl Session {
    pub(crate) fn journal_mode(&mut self, database: DatabaseId) -> Result<JournalMode> {
        let asked = self.database_settings(database).journal_mode;
        Ok(if self.settings.conventions == Conventions::Pleach || self.is_in_wal_mode(database)? {
            JournalMode::Wal
        } else if self.medium(database) == Medium::Memory && asked != JournalMode::Off {
            JournalMode::Memory
        } else {
            asked
        })
    }

    /// As in SQLite, a mode that the database cannot have changes nothing.
    pub(crate) fn set_journal_mode(
        &mut self,
        database: DatabaseId,
        mode: JournalMode,
    ) -> Result<()> {
        if self.settings.conventions == Conventions::Pleach {
            return Ok(());
        }
        let wants_wal = mode == JournalMode::Wal;
        let is_file = self.path(database).is_some();
        // The program may know its file to be in WAL mode, as it was before it was converted from
        // SQLite's format. So a connection that cannot write keeps the mode to itself.
        let may_write =
            is_file && !self.settings.query_only && !self.store(database)?.is_read_only();
        if may_write && wants_wal != self.is_in_wal_mode(database)? {
            if self.outlasts_statement() {
                let way = if wants_wal { "into" } else { "out of" };
                let message = format!("cannot change {way} wal mode from within a transaction");
                return Err(Error::invalid(message));
            }
            self.in_own_transaction(database, Durability::Normal, |session| {
                session.set_meta(database, Meta::IsInWalMode, wants_wal.into())
            })?;
        }
        if !wants_wal || (is_file && !may_write) {
            self.database_settings_mut(database).journal_mode = mode;
        }
        Ok(())
    }

    /// Takes a database's write lock for `BEGIN EXCLUSIVE`.
    pub(super) fn lock_exclusively(&mut self, database: DatabaseId) -> Result<()> {
        if self.path(database).is_some() && self.journal_mode(database)? != JournalMode::Wal {
            self.attachment(database)?.keep_readers_out();
        }
        self.lock(database)
    }

    /// Whether the database is under `locking_mode = EXCLUSIVE`.
    pub(crate) fn is_exclusive(&mut self, database: DatabaseId) -> Result<bool> {
        Ok(self.attachment(database)?.is_exclusive())
    }

    pub(crate) fn set_exclusive(&mut self, database: DatabaseId, is_exclusive: bool) -> Result<()> {
        self.attachment(database).map(|attachment| attachment.set_exclusive(is_exclusive))
    }

    fn is_in_wal_mode(&mut self, database: DatabaseId) -> Result<bool> {
        Ok(self.path(database).is_some()
            && self.attachment(database)?.peek(Meta::IsInWalMode)? != 0)
    }
}
