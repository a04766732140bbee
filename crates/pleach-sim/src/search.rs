//! The full-text table `f`, which only the scenario `search` has: its changes, its queries and its model.
//!
//! A row's words follow from its id and the stamp of the statement that wrote it.

use std::ops::RangeInclusive;

use fastrand::Rng;

use crate::model::{IDS, SearchModel};

/// A row has one word for each of these: a letter, and the remainder of its number.
const WORDS: [(char, i64); 3] = [('a', 3), ('b', 37), ('c', 1000)];

#[derive(Clone)]
pub enum SearchChange {
    Create {
        module: &'static str,
    },
    Write {
        ids: RangeInclusive<i64>,
        stamp: i64,
    },
    /// Deletes the rows of a query.
    Delete(SearchQuery),
    Command(&'static str),
}

/// The rows from an id on that have one of the [`WORDS`], with any remainder or with a given one.
#[derive(Clone)]
pub struct SearchQuery {
    word: usize,
    remainder: Option<i64>,
    first: i64,
}

impl SearchChange {
    pub fn create(random: &mut Rng) -> SearchChange {
        SearchChange::Create { module: ["fts5", "fts5", "fts4"][random.usize(..3)] }
    }

    pub fn random(random: &mut Rng) -> SearchChange {
        let count = if random.u8(..8) == 0 { random.i64(100..400) } else { random.i64(0..6) };
        let first = random.i64(0..IDS - count);
        match random.u8(..20) {
            0 => SearchChange::Command(["optimize", "rebuild"][random.usize(..2)]),
            1..5 => SearchChange::Delete(SearchQuery::random(random)),
            _ => SearchChange::Write { ids: first..=first + count, stamp: random.i64(0..1000) },
        }
    }

    pub fn sql(&self) -> String {
        match self {
            SearchChange::Create { module } => {
                format!("CREATE VIRTUAL TABLE f USING {module}(words)")
            }
            SearchChange::Write { ids, stamp } => {
                let words = WORDS
                    .map(|(letter, kinds)| format!("' {letter}' || ((value + {stamp}) % {kinds})"));
                let (words, first, last) = (words.join(" || "), ids.start(), ids.end());
                format!(
                    "REPLACE INTO f(rowid, words) SELECT value, {words} FROM generate_series({first}, {last})"
                )
            }
            SearchChange::Delete(query) => format!("DELETE FROM f WHERE {}", query.condition()),
            SearchChange::Command(command) => format!("INSERT INTO f(f) VALUES ('{command}')"),
        }
    }

    pub fn apply(&self, rows: &mut SearchModel) {
        match self {
            SearchChange::Write { ids, stamp } => {
                rows.extend(ids.clone().map(|id| (id, id + stamp)))
            }
            SearchChange::Delete(query) => rows.retain(|&id, &mut number| !query.finds(id, number)),
            SearchChange::Create { .. } | SearchChange::Command(_) => {}
        }
    }
}

impl SearchQuery {
    pub const ALL: SearchQuery = SearchQuery { word: 0, remainder: None, first: 0 };

    pub fn random(random: &mut Rng) -> SearchQuery {
        let word = random.usize(..WORDS.len());
        let remainder = (random.u8(..8) > 0).then(|| random.i64(0..WORDS[word].1));
        SearchQuery { word, remainder, first: random.i64(0..IDS) }
    }

    /// Gives each row's id and its last word's remainder.
    pub fn sql(&self) -> String {
        let last_remainder = "substr(words, instr(words, 'c') + 1) + 0";
        format!("SELECT rowid, {last_remainder} FROM f WHERE {} ORDER BY rowid", self.condition())
    }

    pub fn expected(&self, rows: &SearchModel) -> Vec<i64> {
        let found = rows.iter().filter(|(id, number)| self.finds(**id, **number));
        found.flat_map(|(&id, number)| [id, number % WORDS[2].1]).collect()
    }

    fn condition(&self) -> String {
        let end = self.remainder.map_or("*".to_owned(), |it| it.to_string());
        format!("f MATCH '{}{end}' AND rowid >= {}", WORDS[self.word].0, self.first)
    }

    fn finds(&self, id: i64, number: i64) -> bool {
        id >= self.first && self.remainder.is_none_or(|it| number % WORDS[self.word].1 == it)
    }
}
