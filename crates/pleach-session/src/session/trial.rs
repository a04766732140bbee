//! A trial: statements of any number of transactions, which are then kept or undone together.
//!
//! The shell runs a script this way while its foreign keys wait to be checked. One real transaction stays
//! open throughout. The script's transactions and savepoints are frames inside it, so a rollback of any
//! kind undoes only what it would undo outside a trial.

use pleach_access::{Error, Result};
use pleach_dml::PendingViolations;
use pleach_function::Environment;
use pleach_sql::ast::{Name, TransactionKind};

use super::Session;

pub(super) struct Trial {
    /// The level of the frame that holds all of the trial's changes.
    level: usize,
    /// Whether it began inside a transaction.
    is_nested: bool,
    /// The script's transaction and savepoints, outermost first, each with the level of its frame.
    /// `BEGIN` gives no name. Those opened before the trial have levels below its own.
    open: Vec<(Option<Name>, usize)>,
    /// `last_insert_rowid()` and the like, from when the trial began and from when the script's transaction did.
    at_start: Environment,
    at_begin: Environment,
}

impl Session {
    pub fn begin_trial(&mut self) -> Result<()> {
        let (is_nested, open) = (self.in_transaction(), self.open_scopes());
        if !is_nested {
            self.begin(TransactionKind::Immediate)?;
        }
        let at_start = self.runtime.environment.clone();
        let level = self.push_trial_frame()?;
        self.trial = Some(Trial { level, is_nested, open, at_begin: at_start.clone(), at_start });
        Ok(())
    }

    /// Whether the script has a transaction open. None if there is no trial, or if a rollback has
    /// reached back before it and so ended it.
    pub fn trial_has_transaction(&self) -> Option<bool> {
        self.trial.as_ref().map(|trial| !trial.open.is_empty())
    }

    /// Undoes the trial's part of the script's open transaction, so that it can be run again.
    pub fn rewind_trial(&mut self) -> Result<()> {
        let Some(trial) = &self.trial else { return Ok(()) };
        let Some(&(_, level)) = trial.open.first() else { return Ok(()) };
        self.runtime.environment = trial.at_begin.clone();
        self.return_to(level.max(trial.level))
    }

    /// Commits all that the trial has done, or else returns to where it began.
    pub fn end_trial(&mut self, commits: bool) -> Result<()> {
        let Some(trial) = self.trial.take() else { return Ok(()) };
        if commits {
            self.pending_violations = PendingViolations::default();
            return self.commit();
        }
        self.runtime.environment = trial.at_start;
        if !trial.is_nested {
            return self.rollback();
        }
        self.return_to(trial.level).map(|()| self.close_frames(trial.level))
    }

    /// `SAVEPOINT`, or with no name `BEGIN`.
    pub(super) fn open_in_trial(&mut self, name: Option<&Name>) -> Result<()> {
        let level = self.push_trial_frame()?;
        let Some(trial) = &mut self.trial else { return Ok(()) };
        if trial.open.is_empty() {
            trial.at_begin = self.runtime.environment.clone();
        }
        trial.open.push((name.cloned(), level));
        Ok(())
    }

    /// `RELEASE`, or with no name `COMMIT`.
    pub(super) fn release_in_trial(&mut self, name: Option<&Name>) -> Result<()> {
        let (trial, index) = self.find_in_trial(name)?;
        // The frames from before the trial stay, since it may have to return to them.
        let own = trial.open.drain(index..).map(|it| it.1).find(|level| *level > trial.level);
        own.into_iter().for_each(|level| self.close_frames(level));
        Ok(())
    }

    /// `ROLLBACK TO`, or with no name `ROLLBACK`.
    pub(super) fn rollback_in_trial(&mut self, name: Option<&Name>) -> Result<()> {
        let (trial, index) = self.find_in_trial(name)?;
        let level = trial.open[index].1;
        if level < trial.level {
            self.trial = None;
            return if name.is_some() { self.return_to(level) } else { self.rollback() };
        }
        trial.open.truncate(index + 1);
        self.return_to(level)?;
        if name.is_some() { Ok(()) } else { self.release_in_trial(None) }
    }

    /// The place in [`Trial::open`] of a savepoint, or with no name of the transaction.
    fn find_in_trial(&mut self, name: Option<&Name>) -> Result<(&mut Trial, usize)> {
        let found = self.trial.as_mut().and_then(|trial| {
            let index = match name {
                Some(_) => trial.open.iter().rposition(|it| it.0.as_ref() == name),
                None => trial.open.first().map(|_| 0),
            };
            Some((trial, index?))
        });
        found.ok_or_else(|| match name {
            Some(name) => Error::invalid(format!("no such savepoint: {name}")),
            None => Error::invalid("no transaction is active"),
        })
    }
}
