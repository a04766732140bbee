//! Brings a store that was not closed up to its last logged commit.
//!
//! The whole log is replayed as one transaction whose changes are deferred, so each tree takes them
//! as sorted batches. A store that may not, or cannot, be written keeps the result in memory.

use pleach_storage::codec::Decoder;
use pleach_storage::{Durability, Error, LogReader, Result};

use super::redo::Operation;
use super::{Outcome, Overflow, Writer};

impl Writer {
    /// Replays the log that an earlier process left, if any. If the disk will not take the result,
    /// the store opens all the same, with its writes halted.
    pub fn recover(&mut self, read_only: bool) -> Result<()> {
        match self.take_up_log(read_only) {
            Err(_) if self.base.loader.pager.is_halted() => {
                self.reset(Outcome::Abandoned);
                self.take_up_log(true)
            }
            recovered => recovered,
        }
    }

    fn take_up_log(&mut self, read_only: bool) -> Result<()> {
        let Some(mut log) = self.volume.leftover_log()? else { return Ok(()) };
        let overflow = self.overflow;
        if read_only {
            self.overflow = Overflow::Stay;
        } else {
            self.volume.repair()?;
        }
        self.redo.abandon();
        self.replay(&mut log)?;
        self.overflow = overflow;
        // Even an empty log is followed by a checkpoint: what it held may still reach the disk.
        if read_only {
            self.keep_in_memory();
        } else {
            self.checkpoint(Durability::Full)?;
            self.is_writable = true;
        }
        self.reset(Outcome::Committed);
        Ok(())
    }

    fn replay(&mut self, log: &mut LogReader) -> Result<()> {
        while let Some(commit) = log.next_commit()? {
            self.working.commit = commit.number;
            let mut fields = Decoder::new(commit.payload);
            while !fields.rest().is_empty() {
                let malformed = || {
                    Error::corrupt(format!(
                        "commit {} of the log is not well formed",
                        commit.number
                    ))
                };
                match Operation::decode(&mut fields).ok_or_else(malformed)? {
                    Operation::Change(id, change) => {
                        self.check_change(id, change.key()).map_err(|_| malformed())?;
                        self.defer(id, change)?;
                    }
                    Operation::ResetTree(id, kind) => self.reset_tree(id, kind)?,
                    Operation::DropTree(id) => self.drop_tree(id)?,
                    Operation::SetMeta { slot, value } => self.set_meta(slot, value),
                }
            }
        }
        self.settle_all()
    }

    /// Readies the file for writing: repairs the superblocks, and saves what was replayed. Returns
    /// whether there is a new version to publish.
    #[inline]
    pub fn make_writable(&mut self) -> Result<bool> {
        self.working.loader.pager.check_writable()?;
        if self.is_writable {
            return Ok(false);
        }
        self.volume.repair()?;
        self.save()?;
        self.reset(Outcome::Committed);
        self.is_writable = true;
        Ok(true)
    }
}
