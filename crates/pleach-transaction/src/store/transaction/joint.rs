//! Commits the transactions of several stores as one. [`Decision`] describes the protocol.

use pleach_storage::{Decision, Durability, Member, Result};

use super::Transaction;

impl Transaction {
    /// Like [`Transaction::commit`] for each, but a crash leaves the changes of all their files or of
    /// none. Stores that outlive no crash come last, so that a failure of a file undoes them too.
    pub fn commit_together(mut all: Vec<(Transaction, Durability)>) -> Result<Vec<Option<u64>>> {
        let (mut places, mut members) = (Vec::new(), Vec::new());
        for (place, (transaction, _)) in all.iter_mut().enumerate() {
            if let Some(member) = transaction.as_member()? {
                places.push(place);
                members.push(member);
            }
        }
        let decision = Decision::among(members);
        if let Some(decision) = &decision {
            let mut strongest = Durability::Off;
            for &place in &places {
                let (transaction, durability) = &mut all[place];
                transaction.state.write_state().committer.prepare_for(decision, *durability)?;
                strongest = strongest.max(*durability);
            }
            decision.record(strongest)?;
        }
        let mut numbers = vec![None; all.len()];
        let (files, others): (Vec<_>, Vec<_>) =
            all.into_iter().enumerate().partition(|(place, _)| places.contains(place));
        let mut commit =
            |(place, (transaction, durability)): (usize, (Transaction, Durability))| {
                transaction.commit(durability).map(|number| numbers[place] = number)
            };
        files.into_iter().try_for_each(&mut commit)?;
        decision.into_iter().for_each(Decision::forget);
        others.into_iter().try_for_each(commit)?;
        Ok(numbers)
    }

    /// Does all that can fail before a commit writes. Gives `None` unless it has changed a lasting file.
    fn as_member(&mut self) -> Result<Option<Member>> {
        self.prepare()?;
        if self.is_concurrent() {
            return Ok(None);
        }
        self.stop_background();
        let workspace = self.workspace();
        workspace.prepare_commit()?;
        workspace.check_page_limit()?;
        let volume = &workspace.trees.volume;
        Ok((workspace.has_written && volume.is_logged()).then(|| volume.as_member()))
    }
}
