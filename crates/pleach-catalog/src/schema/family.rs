//! All that a database stores under the name of one table or view.
//!
//! Texts are parsed when they are first asked for, so that a connection pays only for the part of
//! the schema that it uses. Copies of a schema share their families, and so what has been parsed.

use std::sync::{Arc, OnceLock};

use pleach_sql::TokenClass;
use pleach_sql::ast::ObjectKind;

use super::{Object, SchemaEntry};
use crate::define::UNPLACED;
use crate::{Collations, DatabaseId, Result, Trigger};

#[derive(Clone, Debug, Default)]
pub(super) struct Family {
    /// The table or view, and then its indexes, oldest first. There is neither if the name is only
    /// that of a missing parent table, or of a table in another database with temporary triggers.
    pub entries: Vec<Arc<SchemaEntry>>,
    /// What those define.
    pub object: OnceLock<Result<Object>>,
    /// Oldest first.
    pub triggers: Vec<Arc<StoredTrigger>>,
    /// The tables with a foreign key that references the name, oldest first.
    pub children: Vec<Arc<SchemaEntry>>,
    /// The materialized views that read the name, oldest first.
    pub views: Vec<Arc<SchemaEntry>>,
}

#[derive(Debug)]
pub(super) struct StoredTrigger {
    pub entry: Arc<SchemaEntry>,
    pub trigger: OnceLock<Result<Arc<Trigger>>>,
}

impl Family {
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
            && self.triggers.is_empty()
            && self.children.is_empty()
            && self.views.is_empty()
    }

    /// Whether a statement that was compiled for `other` is right for this one too. Triggers must be
    /// the very same, since a running statement tells them apart by their addresses.
    pub fn is_like(&self, other: &Family) -> bool {
        (&self.entries, &self.children, &self.views)
            == (&other.entries, &other.children, &other.views)
            && self.triggers.iter().map(Arc::as_ptr).eq(other.triggers.iter().map(Arc::as_ptr))
    }

    /// The table with its indexes, or the view. The family is one of `database`.
    pub fn object(&self, database: DatabaseId, collations: &Collations) -> Option<&Result<Object>> {
        let (entry, indexes) = self.entries.split_first()?;
        Some(self.object.get_or_init(|| {
            let mut object =
                entry.define_object(database, collations).map_err(|it| entry.blame(&it))?;
            for index in indexes {
                index.define_index(&mut object, collations).map_err(|it| index.blame(&it))?;
            }
            let mut indexes = object.as_table().into_iter().flat_map(|table| &table.indexes);
            match indexes.find(|index| index.tree.id == UNPLACED) {
                Some(index) => Err(super::entry::malformed(&index.name, "the index is missing")),
                None => Ok(object),
            }
        }))
    }
}

/// The names that follow `REFERENCES` in the text of a table. Finding them needs no parsing.
pub(super) fn parents_of(entry: &SchemaEntry) -> Vec<String> {
    let sql = entry.sql.as_deref().filter(|_| entry.kind == ObjectKind::Table).unwrap_or_default();
    let (mut parents, mut is_parent) = (Vec::new(), false);
    for (class, place) in pleach_sql::tokens(sql) {
        let text = &sql[place];
        match class {
            TokenClass::Space | TokenClass::Comment => continue,
            TokenClass::QuotedName | TokenClass::String if is_parent => {
                parents.push(unquoted(text));
            }
            _ if is_parent => parents.push(text.to_owned()),
            _ => {}
        }
        is_parent = class == TokenClass::Keyword && text.eq_ignore_ascii_case("REFERENCES");
    }
    parents
}

fn unquoted(token: &str) -> String {
    let inner = &token[1..token.len() - 1];
    match &token[..1] {
        "[" => inner.to_owned(),
        quote => inner.replace(&quote.repeat(2), quote),
    }
}
