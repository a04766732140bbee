//! The collations that a connection knows by name.

use parking_lot::Mutex;
use pleach_sql::ast::Name;
use pleach_value::{Collation, CollationFunction, CollationSlot};

use crate::{Error, Result};

/// Gives the collation that a `COLLATE` clause names.
pub type ResolveCollation<'a> = &'a dyn Fn(&Name) -> Result<Collation>;

/// The application's collations, which take precedence, and the built-in ones.
#[derive(Debug, Default)]
pub struct Collations(Mutex<Slots>);

#[derive(Debug, Default)]
struct Slots {
    /// Oldest first.
    defined: Vec<(String, CollationSlot)>,
    /// For the names that stored definitions have used while they were not defined. These slots are
    /// never freed, since a running statement may refer to one.
    unknown: Vec<(String, CollationSlot)>,
}

impl Collations {
    /// The collation of that name, if it is defined.
    pub fn find(&self, name: &str) -> Option<Collation> {
        named(&self.0.lock().defined, name).or_else(|| Collation::from_name(name))
    }

    /// For a statement, which may name only a collation that is defined.
    pub fn require(&self, name: &Name) -> Result<Collation> {
        self.find(&name.text).ok_or_else(|| Error::missing_collation(name).at(name.span))
    }

    /// For a stored definition, which may name any. See [`Collation::is_defined`].
    pub fn stored(&self, name: &Name) -> Collation {
        self.find(&name.text).unwrap_or_else(|| {
            let unknown = &mut self.0.lock().unknown;
            named(unknown, &name.text).unwrap_or_else(|| {
                let slot = CollationSlot::new(&name.text);
                let collation = slot.collation();
                unknown.push((name.text.clone(), slot));
                collation
            })
        })
    }

    /// Whether [`Collations::stored`] has ever given one that is not defined.
    pub fn has_unknown(&self) -> bool {
        !self.0.lock().unknown.is_empty()
    }

    /// The names of all that are defined, newest first.
    pub fn names(&self) -> Vec<String> {
        let defined = &self.0.lock().defined;
        let built_in = Collation::BUILT_IN.map(|it| it.name().into_owned());
        let built_in = built_in.into_iter().filter(|name| named(defined, name).is_none());
        built_in.chain(defined.iter().map(|(name, _)| name.clone())).rev().collect()
    }

    /// Defines a collation, or with no function removes it. Gives the slot of the one that had the name.
    /// Each schema must then [forget its tables](crate::Schema::forget_parsed_tables).
    pub fn define(&self, name: &str, function: Option<CollationFunction>) -> Option<CollationSlot> {
        let defined = &mut self.0.lock().defined;
        let place = defined.iter().position(|(other, _)| other.eq_ignore_ascii_case(name));
        let old = place.map(|place| defined.remove(place).1);
        defined.extend(function.map(|it| (name.to_owned(), CollationSlot::defined(name, it))));
        old
    }
}

fn named(slots: &[(String, CollationSlot)], name: &str) -> Option<Collation> {
    slots.iter().find(|(other, _)| other.eq_ignore_ascii_case(name)).map(|it| it.1.collation())
}

/// Fails if one of `collations` is not defined.
pub fn require_collations(collations: impl IntoIterator<Item = Collation>) -> Result<()> {
    let missing = collations.into_iter().find(|it| !it.is_defined());
    missing.map_or(Ok(()), |it| Err(Error::missing_collation(it.name())))
}
