//! Gives the columns of a file names that a table can have.

use std::collections::HashSet;

/// The name of a column that has none. The first is 1.
pub fn positional(position: usize) -> String {
    format!("column{position}")
}

/// The given names, with a new one for each that is empty or repeats an earlier one.
pub fn distinct(given: &[String], notes: &mut Vec<String>) -> Vec<String> {
    let reserved: HashSet<String> = given.iter().map(|name| name.to_lowercase()).collect();
    let mut taken = HashSet::new();
    let distinct = |(position, name): (usize, &String)| {
        if !name.is_empty() && taken.insert(name.to_lowercase()) {
            return name.clone();
        }
        let stem = if name.is_empty() { positional(position) } else { name.clone() };
        let mut candidates =
            [stem.clone()].into_iter().chain((2..).map(|copy| format!("{stem}_{copy}")));
        let free = candidates.find(|name| {
            !reserved.contains(&name.to_lowercase()) && taken.insert(name.to_lowercase())
        });
        let free = free.unwrap_or_default();
        let cause = if name.is_empty() { "has no name" } else { "repeats a name" };
        notes.push(format!("column {position} {cause}, so it is called {free}"));
        free
    };
    (1..).zip(given).map(distinct).collect()
}
