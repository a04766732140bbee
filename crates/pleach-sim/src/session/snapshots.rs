//! What a session does with snapshots: it takes, drops, restores and reads them, and backs them up.

use std::rc::Rc;

use pleach::backup::{Backup, StepResult};
use pleach_tree::Durability;

use super::SimSession;
use crate::model::{DbModel, TABLES};
use crate::query::SimQuery;
use crate::world::World;
use crate::{Checked, SimEvent};

const COPY: &str = "copy.db";

const MOST_SNAPSHOTS: usize = 4;

impl SimSession<'_, '_> {
    /// Narrows the history by all that the snapshots hold. Returns `false` if faults hide that.
    pub(super) fn recognize_snapshots(&mut self) -> Checked<bool> {
        if !self.narrow(&SimQuery::Snapshots)? {
            return Ok(false);
        }
        for (number, past) in self.world.history.current().snapshots.clone() {
            let tables = (0..TABLES).filter(|&table| past.tables[table].is_some());
            for query in tables.map(SimQuery::whole).chain([SimQuery::Schema]) {
                self.narrow(&SimQuery::Past(number, Box::new(query)))?;
            }
            self.world.count(SimEvent::SnapshotRecovered);
        }
        Ok(true)
    }

    pub(super) fn use_snapshots(&mut self) -> Checked {
        let mut model = self.world.history.current().clone();
        let any = self.world.random.choice(model.snapshots.clone());
        match (self.world.random.u8(..16), any) {
            (0..3, _) if self.world.backup.is_some() => self.back_up(),
            (3, _) => {
                // The period is too long for the clock to make a seed run differently.
                let setting =
                    if self.world.random.bool() { "every 100 weeks keep 1 day" } else { "off" };
                self.execute(&format!("PRAGMA history = '{setting}'")).map(drop)
            }
            (4..6, Some((number, past))) => {
                self.world.count(SimEvent::Restore);
                let restored = DbModel { snapshots: model.snapshots, ..DbModel::clone(&past) };
                self.commit(&format!("RESTORE SNAPSHOT s{number}"), restored)
            }
            (6..11, Some((number, past))) => {
                let query = self.query_of_past(number, &past, &model);
                self.world.check(&self.connection, &query, &model)
            }
            (choice, Some((number, _)))
                if choice == 11 || model.snapshots.len() == MOST_SNAPSHOTS =>
            {
                model.snapshots.remove(&number);
                self.commit(&format!("DROP SNAPSHOT s{number}"), model)
            }
            _ => {
                // No name comes twice, so the names tell what the snapshots hold.
                let number = self.world.random.i64(1 << 40..1 << 41);
                let past = DbModel { snapshots: Default::default(), ..model.clone() };
                model.snapshots.insert(number, Rc::new(past));
                self.commit(&format!("CREATE SNAPSHOT s{number}"), model)
            }
        }
    }

    fn query_of_past(&mut self, snapshot: i64, past: &DbModel, present: &DbModel) -> SimQuery {
        let random = &mut self.world.random;
        let has_same_columns = |&table: &usize| {
            past.tables[table]
                .as_ref()
                .is_none_or(|it| it.is_widened == present.table(table).is_widened)
        };
        match present.any_table(random).filter(has_same_columns) {
            Some(table) if random.bool() => SimQuery::Changes { table, snapshot },
            _ => SimQuery::Past(snapshot, Box::new(SimQuery::random(random, past))),
        }
    }

    /// Has a session of the copy, which must be whole, and brings that up to date.
    fn back_up(&mut self) -> Checked {
        let (model, own_path) = (self.world.history.current().clone(), self.world.path);
        let swap_histories = |world: &mut World<'_>| {
            world.backup.iter_mut().for_each(|other| std::mem::swap(other, &mut world.history));
        };
        swap_histories(self.world);
        self.world.path = COPY;
        if let Some(mut copy) = SimSession::open(self.world, self.durability)? {
            if copy.recognize()? {
                copy.take_backup(&self.connection, model)?;
            }
            copy.close()?;
        }
        swap_histories(self.world);
        self.world.path = own_path;
        Ok(())
    }

    fn take_backup(&mut self, source: &pleach::Connection, model: DbModel) -> Checked {
        let (pages, connection) = ([-1, 1, 20][self.world.random.usize(..3)], &mut self.connection);
        let copied = self.world.write(&format!("-- back up, {pages} pages a step"), || {
            let backup = Backup::new(source, connection)?;
            while backup.step(pages)? == StepResult::More {}
            Ok(())
        })?;
        if *self.world.history.current() != DbModel::default() {
            self.world.count(
                copied.map_or(SimEvent::InterruptedBackup, |()| SimEvent::IncrementalBackup),
            );
        }
        self.record(model, copied.map(|()| Durability::Full));
        if copied.is_some() && self.world.random.bool() {
            self.recognize()?;
        }
        Ok(())
    }
}
