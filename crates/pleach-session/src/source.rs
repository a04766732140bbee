//! The text of a statement with its syntax tree, which all connections to a file share.
//!
//! What is compiled from it is not shared. That depends on a connection's functions, settings and
//! temporary tables, and on schema changes that only it can see yet.

use std::hash::BuildHasher;
use std::sync::{Arc, Weak};

use foldhash::HashMap;
use foldhash::fast::RandomState;
use parking_lot::Mutex;
use pleach_access::Result;
use pleach_sql::ast::{Depths, Expr, Parsed, Statement};

/// The table is not swept before it has this many entries.
const FEWEST_SWEPT: usize = 256;

#[derive(Debug)]
pub struct Source {
    pub text: Box<str>,
    pub statement: Statement,
    /// As [`Parsed::parameters`].
    pub parameters: Vec<Option<String>>,
    pub points_in_time: Vec<Expr>,
    pub depths: Depths,
}

/// The sources that some connection has a statement of. It keeps none alive, so the connections'
/// caches bound it too.
#[derive(Default)]
pub(crate) struct Sources {
    hasher: RandomState,
    table: Mutex<SourceTable>,
}

#[derive(Default)]
struct SourceTable {
    by_hash: HashMap<u64, Weak<Source>>,
    /// How many were alive when the others were last swept out.
    survivors: usize,
}

impl Sources {
    /// The source with this text, which is parsed only if no connection has it.
    pub fn get(&self, text: &str) -> Result<Arc<Source>> {
        let hash = self.hasher.hash_one(text);
        let known = self.table.lock().by_hash.get(&hash).and_then(Weak::upgrade);
        if let Some(source) = known.filter(|source| *source.text == *text) {
            return Ok(source);
        }
        let Parsed { statement, parameters, points_in_time, depths, .. } = pleach_sql::parse(text)?;
        let source =
            Arc::new(Source { text: text.into(), statement, parameters, points_in_time, depths });
        let mut table = self.table.lock();
        if table.by_hash.len() >= FEWEST_SWEPT.max(2 * table.survivors) {
            table.by_hash.retain(|_, source| source.strong_count() > 0);
            table.survivors = table.by_hash.len();
        }
        table.by_hash.insert(hash, Arc::downgrade(&source));
        Ok(source)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_text_is_parsed_once_while_it_is_in_use_and_then_forgotten() {
        let sources = Sources::default();
        let held = sources.get("SELECT 1").unwrap();
        for number in 2..10 * FEWEST_SWEPT {
            sources.get(&format!("SELECT {number}")).unwrap();
        }
        assert!(Arc::ptr_eq(&held, &sources.get("SELECT 1").unwrap()));
        assert!(sources.table.lock().by_hash.len() <= FEWEST_SWEPT);
    }
}
