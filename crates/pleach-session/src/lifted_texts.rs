//! The literals that were lifted out of recent texts, so that a text which comes again is not scanned again.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;
use pleach_sql::{Lifted, lift_literals};

/// A text's hash chooses one of so many places, and the newest text takes it.
const PLACES: usize = 256;
/// A longer text is not remembered, which keeps the places to about 2 MiB at worst.
const LONGEST_TEXT: usize = 2048;

/// Lifts the literals out of statements.
#[derive(Debug, Default)]
pub(crate) struct LiftedTexts {
    /// Empty until the first text comes.
    places: Vec<Option<Box<Place>>>,
    long: Lifted,
}

#[derive(Debug, Default)]
struct Place {
    sql: String,
    lifted: Lifted,
    has_literals: bool,
}

impl LiftedTexts {
    /// What [`lift_literals`] makes of `sql`, if that is worth using.
    #[inline]
    pub fn of(&mut self, sql: &str) -> Option<&Lifted> {
        if sql.len() > LONGEST_TEXT {
            return lift_literals(sql, &mut self.long).then_some(&self.long);
        }
        self.places.resize_with(PLACES, || None);
        let place = FixedState::default().hash_one(sql) as usize % PLACES;
        let place = self.places[place].get_or_insert_default();
        if place.sql != sql {
            sql.clone_into(&mut place.sql);
            place.has_literals = lift_literals(sql, &mut place.lifted);
        }
        place.has_literals.then_some(&place.lifted)
    }
}
