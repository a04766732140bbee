//! Tells the virtual tables that a transaction has changed of its further steps.
//!
//! A table's own statements have savepoints too, and may even end the transaction. A table is told
//! nothing while it is at work, so it is never entered twice. It hears of such an end when it returns.

use std::sync::Arc;

use pleach_access::Result;
use pleach_access::virtual_table::{
    ConnectedTable, TransactionStep, VirtualChange, implementation,
};
use pleach_runtime::callback::Permission;

use crate::session::Session;

pub(super) struct Participant {
    pub table: Arc<ConnectedTable>,
    /// How many savepoints it knows to be open.
    savepoints: usize,
    is_at_work: bool,
}

impl Session {
    #[inline]
    pub(in crate::session) fn has_participants(&self) -> bool {
        !self.modules.participants.is_empty()
    }

    pub(in crate::session) fn write_virtual_table(
        &mut self,
        table: &Arc<ConnectedTable>,
        change: &VirtualChange<'_>,
    ) -> Result<Option<i64>> {
        if self.participant(table).is_none() {
            self.writer(table.table.tree.database)?;
            implementation(table).transaction(self, TransactionStep::Begin)?;
            self.enlist(table)?;
        }
        self.at_work(table, |session| implementation(table).change(session, change))
    }

    /// Makes a table a participant, and tells it of the savepoints that are open.
    pub(super) fn enlist(&mut self, table: &Arc<ConnectedTable>) -> Result<()> {
        let participant =
            Participant { table: Arc::clone(table), savepoints: 0, is_at_work: false };
        self.modules.participants.push(participant);
        self.open_savepoints(table, self.frames.len() - 1)
    }

    /// Has the tables store what they have kept in memory. If one fails, the transaction is rolled back.
    #[inline]
    pub(crate) fn flush_virtual_tables(&mut self) -> Result<()> {
        if self.has_participants() && !self.is_nested() {
            self.tell_all_or_abandon(&[TransactionStep::Flush])
        } else {
            Ok(())
        }
    }

    /// As [`Session::flush_virtual_tables`], just before the commit.
    #[inline]
    pub(in crate::session) fn sync_virtual_tables(&mut self) -> Result<()> {
        if self.has_participants() {
            self.tell_all_or_abandon(&[TransactionStep::Flush, TransactionStep::Sync])
        } else {
            Ok(())
        }
    }

    /// Tells the tables of the frame that is about to be pushed.
    #[cold]
    pub(in crate::session) fn announce_savepoint(&mut self) -> Result<()> {
        let (savepoints, tables) = (self.frames.len(), self.idle_participants());
        if tables.is_empty() {
            return Ok(());
        }
        self.with_right_to_write(|session| {
            tables.iter().try_for_each(|it| session.open_savepoints(it, savepoints))
        })
    }

    /// Tells the tables that `savepoint` has been released, or else that the database is back at it.
    #[cold]
    pub(in crate::session) fn announce_end_of(&mut self, savepoint: usize, step: TransactionStep) {
        let left_open = savepoint + usize::from(step != TransactionStep::Release(savepoint));
        for table in self.idle_participants() {
            if let Some(participant) =
                self.participant(&table).filter(|it| it.savepoints > savepoint)
            {
                participant.savepoints = left_open;
                self.at_work(&table, |session| session.inform(&table, step));
            }
        }
    }

    /// Tells the tables that the transaction has ended.
    #[cold]
    pub(in crate::session) fn dismiss_participants(&mut self, step: TransactionStep) {
        let idle = self.idle_participants();
        self.modules.participants.clear();
        idle.iter().for_each(|table| self.inform(table, step));
        self.disconnect_retired();
    }

    fn participant(&mut self, table: &Arc<ConnectedTable>) -> Option<&mut Participant> {
        self.modules.participants.iter_mut().find(|it| it.table == *table)
    }

    fn idle_participants(&self) -> Vec<Arc<ConnectedTable>> {
        let idle = self.modules.participants.iter().filter(|it| !it.is_at_work);
        idle.map(|it| Arc::clone(&it.table)).collect()
    }

    fn open_savepoints(&mut self, table: &Arc<ConnectedTable>, savepoints: usize) -> Result<()> {
        while let Some(next) =
            self.participant(table).map(|it| it.savepoints).filter(|it| *it < savepoints)
        {
            self.tell(table, TransactionStep::Savepoint(next))?;
            self.participant(table).into_iter().for_each(|it| it.savepoints += 1);
        }
        Ok(())
    }

    fn tell_all_or_abandon(&mut self, steps: &[TransactionStep]) -> Result<()> {
        let told = self.with_right_to_write(|session| {
            // What one table stores may go to another, which then takes part too.
            for &step in steps {
                let mut next = 0;
                while let Some(table) =
                    session.modules.participants.get(next).map(|it| Arc::clone(&it.table))
                {
                    session.tell(&table, step)?;
                    next += 1;
                }
            }
            Ok(())
        });
        told.inspect_err(|_| self.abandon())
    }

    fn tell(&mut self, table: &Arc<ConnectedTable>, step: TransactionStep) -> Result<()> {
        self.at_work(table, |session| implementation(table).transaction(session, step))
    }

    /// Tells a table of what has happened already. It can neither write nor object.
    fn inform(&mut self, table: &ConnectedTable, step: TransactionStep) {
        let outer = self.permission;
        self.permission = outer.min(Permission::Read);
        implementation(table).transaction(self, step).ok();
        self.permission = outer;
    }

    fn at_work<T>(
        &mut self,
        table: &Arc<ConnectedTable>,
        work: impl FnOnce(&mut Session) -> T,
    ) -> T {
        let outer = self.participant(table).map(|it| std::mem::replace(&mut it.is_at_work, true));
        let result = work(self);
        match (self.participant(table), outer) {
            (Some(participant), Some(outer)) => participant.is_at_work = outer,
            (None, Some(false)) => self.inform(table, TransactionStep::Rollback),
            _ => {}
        }
        result
    }
}
