//! Which objects a dump has, and in what form it gives a virtual table.

use super::dump_search::Rebuildable;
use crate::schema::DbObject;

/// How a table gets into a dump.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TableForm {
    /// Its definition and its rows.
    Rows,
    /// As SQLite dumps a virtual table: only its row of `sqlite_schema`. Its shadow tables have the data.
    SchemaRow,
}

/// The modules whose shadow tables differ from SQLite's, with the endings of the names of those. Their tables are dumped
/// by their own rows, from which either engine builds the rest.
const REBUILT: [(&str, &[&str]); 2] =
    [("rtree", &["rowid", "node"]), ("rtree_i32", &["rowid", "node"])];

pub fn form_of(table: &DbObject) -> TableForm {
    match module_of(table) {
        _ if Rebuildable::of(table).is_some() => TableForm::Rows,
        Some(module) if !REBUILT.iter().any(|(name, _)| *name == module) => TableForm::SchemaRow,
        _ => TableForm::Rows,
    }
}

/// Those of `all` objects that are `chosen` or belong to a chosen virtual table, but not those that a load rebuilds.
pub fn objects(all: Vec<DbObject>, chosen: &[DbObject]) -> Vec<DbObject> {
    let is_chosen = |name: &str| chosen.iter().any(|object| object.name == name);
    let owners: Vec<_> =
        all.iter().filter_map(|it| Some((format!("{}_", it.name), module_of(it)?))).collect();
    let full_text: Vec<_> = all.iter().filter_map(Rebuildable::of).collect();
    let is_wanted = |object: &DbObject| {
        if full_text.iter().any(|table| table.has_shadow(&object.name)) {
            return false;
        }
        let mut is_wanted = chosen.len() == all.len() || is_chosen(&object.name);
        for (prefix, module) in &owners {
            let Some(ending) = object.name.strip_prefix(prefix) else { continue };
            match REBUILT.iter().find(|(name, _)| name == module) {
                Some((_, endings)) if endings.contains(&ending) => return false,
                Some(_) => {}
                None => is_wanted |= is_chosen(&prefix[..prefix.len() - 1]),
            }
        }
        is_wanted
    };
    let wanted: Vec<bool> = all.iter().map(is_wanted).collect();
    all.into_iter()
        .zip(wanted)
        .filter_map(|(object, is_wanted)| is_wanted.then_some(object))
        .collect()
}

/// The module of a virtual table, in lower case.
fn module_of(object: &DbObject) -> Option<String> {
    let sql = object.sql.as_deref()?;
    let tokens = pleach::tokens(sql).filter(|token| token.kind != pleach::TokenKind::Comment);
    let mut words = tokens.map(|token| &sql[token.span]).filter(|word| !word.trim().is_empty());
    words.nth(1).filter(|word| word.eq_ignore_ascii_case("VIRTUAL"))?;
    words.find(|word| word.eq_ignore_ascii_case("USING"))?;
    Some(words.next()?.trim_matches(['"', '\'', '`', '[', ']']).to_ascii_lowercase())
}
