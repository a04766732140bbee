//! Decides whether an `IN` of row values that finds no equal row is NULL or false.
//!
//! It is NULL if some member nearly matches: equals the subject in every column where neither is NULL. Such
//! rows become identical once both have NULL wherever either has. So the members are hashed again with NULL in
//! the subject's NULL columns, and the subject is looked up once for each pattern of NULLs among the members.

use std::collections::BTreeSet;

use pleach_access::Result;
use pleach_access::batch::{Batch, Kind, Vector};
use pleach_value::Collation;

use super::Vectors;
use crate::hash::RowSet;
use crate::spill::{Budget, Spool};

/// All the patterns of a row of four values. Beyond them, sets are dropped and made again.
const MOST_SETS: usize = 16;

/// For each value of a row, whether it is NULL.
type Nulls = Vec<bool>;

pub(super) struct NearMatches {
    collations: Vec<Collation>,
    budget: Budget,
    members: Spool,
    patterns: BTreeSet<Nulls>,
    /// The members with the NULLs of a subject, for each pattern that subjects have had.
    sets: Vec<(Nulls, RowSet)>,
    nulls: Nulls,
    batch: Batch,
    found: Vec<bool>,
}

impl NearMatches {
    pub fn new(collations: Vec<Collation>, budget: &Budget) -> NearMatches {
        NearMatches {
            batch: Batch::new(collations.len()),
            collations,
            budget: budget.clone(),
            members: Spool::new(budget),
            patterns: BTreeSet::new(),
            sets: Vec::new(),
            nulls: Nulls::new(),
            found: Vec::new(),
        }
    }

    pub fn clear(&mut self) {
        self.members.clear();
        self.patterns.clear();
        self.sets.clear();
    }

    pub fn add(&mut self, columns: &[&Vector], len: usize) -> Result<()> {
        let has_nulls = columns.iter().any(|column| column.may_have(Kind::Null));
        for row in 0..if has_nulls { len } else { len.min(1) } {
            self.note_nulls(columns, row);
            if !self.patterns.contains(&self.nulls) {
                self.patterns.insert(self.nulls.clone());
            }
        }
        self.batch.clear();
        self.batch.append_columns(columns, len);
        self.members.push(&self.batch)
    }

    /// Whether some member nearly matches that row of `subjects`.
    pub fn has(&mut self, subjects: &[&Vector], row: usize) -> Result<bool> {
        self.note_nulls(subjects, row);
        let set = match self.sets.iter().position(|(nulls, _)| *nulls == self.nulls) {
            Some(set) => set,
            None => self.add_set()?,
        };
        self.batch.clear();
        for pattern in &self.patterns {
            for ((column, subject), &is_null) in
                self.batch.columns.iter_mut().zip(subjects).zip(pattern)
            {
                if is_null { column.extend_nulls(1) } else { column.push_from(subject, row) }
            }
            self.batch.len += 1;
        }
        let sought: Vectors<'_> = self.batch.columns.iter().collect();
        self.sets[set].1.contains(&sought, self.batch.len, &mut self.found)?;
        Ok(self.found.contains(&true))
    }

    fn note_nulls(&mut self, columns: &[&Vector], row: usize) {
        self.nulls.clear();
        self.nulls.extend(columns.iter().map(|column| column.is_null(row)));
    }

    /// Hashes the members with the NULLs that were last noted, and gives the set's place.
    fn add_set(&mut self) -> Result<usize> {
        if self.sets.len() == MOST_SETS {
            self.sets.clear();
        }
        let mut set = RowSet::new(self.collations.clone(), &self.budget);
        for index in 0..self.members.len() {
            self.members.read(index, &mut self.batch)?;
            for (column, _) in self.batch.columns.iter_mut().zip(&self.nulls).filter(|it| *it.1) {
                column.clear();
                column.extend_nulls(self.batch.len);
            }
            let rows: Vectors<'_> = self.batch.columns.iter().collect();
            set.add(&rows, self.batch.len)?;
        }
        self.sets.push((self.nulls.clone(), set));
        Ok(self.sets.len() - 1)
    }
}
