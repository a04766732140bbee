//! `RENAME TO` and `RENAME COLUMN`: the new name is written wherever the old one was meant.

use std::ops::Range;
use std::sync::Arc;

use pleach_access::Result;
use pleach_catalog::{DatabaseId, SchemaEntry};
use pleach_sql::ast::{Name, ObjectKind, Quote};

use super::{AlterStage, Alteration, Edited, Mentions, edited};
use crate::ddl::{DdlStep, SchemaChange, quoted, refusal, refuse_reserved_name};

impl Alteration<'_> {
    pub(super) fn rename_table(&self, to: &Name) -> Result<SchemaChange> {
        let schema = self.context.names.schema;
        if schema.entry(self.database, &to.text).is_some() {
            let message = format!("there is already another table or index with this name: {to}");
            return Err(refusal(to, message));
        }
        refuse_reserved_name(to)?;
        let is_legacy = self.context.settings.legacy_alter_table;
        if !is_legacy {
            self.check_dependents(schema, AlterStage::Before)?;
        }
        let entries = edit_entries(self.dependents(), |database, entry| {
            self.with_table_name(database, entry, to)
        })?;
        let revision = self.revise(entries, AlterStage::AfterRename)?;
        if !is_legacy {
            self.check_dependents(&revision.schema, AlterStage::AfterRename)?;
        }
        let mut plan = revision.definition();
        if self.table.autoincrement {
            let (from, to) = (self.table.name.clone(), Some(to.text.clone()));
            plan.push(self.database, DdlStep::MoveSequence { from, to });
        }
        Ok(plan)
    }

    pub(super) fn rename_column(&self, from: &Name, to: &Name) -> Result<SchemaChange> {
        self.position(from)?;
        self.refuse_rowid_name(from, "rename from")?;
        self.refuse_rowid_name(to, "rename to")?;
        self.check_dependents(self.context.names.schema, AlterStage::Before)?;
        let entries = edit_entries(self.dependents(), |database, entry| {
            let mentions = self.mentions(database, entry)?;
            refuse_paired(entry, &mentions, from)?;
            let columns = mentions.listed.iter().chain(&mentions.read).filter(|it| *it == from);
            let renamed = columns.map(|old| match (old.quote, to.quote) {
                (Quote::Bare, Quote::Bare) => (old.span.range(), to.text.clone()),
                _ => in_quotes(entry, old, quoted(&to.text)),
            });
            Ok(with_edits(entry, renamed.chain(strings_kept(entry, &mentions, to)).collect()))
        })?;
        let revision = self.revise(entries, AlterStage::AfterRename)?;
        self.check_dependents(&revision.schema, AlterStage::AfterRename)?;
        Ok(revision.definition())
    }

    fn with_table_name(
        &self,
        database: DatabaseId,
        entry: &SchemaEntry,
        to: &Name,
    ) -> Result<SchemaEntry> {
        let settings = self.context.settings;
        let mentions = self.mentions(database, entry)?;
        let is_own = matches!(entry.kind, ObjectKind::Table | ObjectKind::Index);
        let uses = mentions.uses.iter().filter(|_| is_own || !settings.legacy_alter_table);
        let follows_keys = settings.changes.foreign_keys || !settings.legacy_alter_table;
        let parent = mentions.parent.iter().filter(|_| follows_keys);
        let places = mentions.subject.iter().chain(uses).chain(parent);
        let edits = places.map(|old| in_quotes(entry, old, quoted(&to.text)));
        let mut entry = with_edits(entry, edits.collect());
        let is_automatic = entry.sql.is_none() && database == self.database;
        if is_automatic && entry.table == self.table.name {
            let number = entry.name.rsplit('_').next().unwrap_or_default();
            entry.name = format!("sqlite_autoindex_{to}_{number}");
        } else if mentions.subject.is_empty() {
            return Ok(entry);
        } else if entry.kind == ObjectKind::Table {
            entry.name.clone_from(&to.text);
        }
        Ok(SchemaEntry { table: to.text.clone(), ..entry })
    }
}

/// Those of the `entries` that `edit` changes.
pub(super) fn edit_entries<'e>(
    entries: impl Iterator<Item = (DatabaseId, &'e Arc<SchemaEntry>)>,
    edit: impl Fn(DatabaseId, &SchemaEntry) -> Result<SchemaEntry>,
) -> Result<Vec<Edited>> {
    let mut changed = Vec::new();
    for (database, old) in entries {
        let new = edit(database, old)?;
        if new != **old {
            changed.push(Edited { database, old: Arc::clone(old), new });
        }
    }
    Ok(changed)
}

/// Refuses to rename a column that a join matches by name. The match would be lost, and in a
/// natural join without an error.
fn refuse_paired(entry: &SchemaEntry, mentions: &Mentions, column: &Name) -> Result<()> {
    let (reason, in_view) = if mentions.using.contains(column) {
        ("appears in a USING clause", "of VIEW")
    } else if mentions.natural.contains(column) {
        ("participates in a NATURAL JOIN", "in VIEW")
    } else {
        return Ok(());
    };
    let place = if entry.kind == ObjectKind::View { in_view } else { "within TRIGGER" };
    Err(refusal(
        column,
        format!("cannot rename {column} because it {reason} {place} {}", entry.name),
    ))
}

/// The edits that keep strings in double quotes from being taken for a new column of that name.
pub(super) fn strings_kept(
    entry: &SchemaEntry,
    mentions: &Mentions,
    column: &Name,
) -> Vec<(Range<usize>, String)> {
    let strings = mentions.strings.iter().filter(|string| *string == column);
    strings.map(|it| in_quotes(entry, it, format!("'{}'", it.text.replace('\'', "''")))).collect()
}

pub(super) fn with_edits(entry: &SchemaEntry, edits: Vec<(Range<usize>, String)>) -> SchemaEntry {
    SchemaEntry { sql: entry.sql.as_ref().map(|sql| edited(sql, edits)), ..entry.clone() }
}

/// The edit that puts a quoted token in the place of `old`, apart from any like quote beside it.
fn in_quotes(entry: &SchemaEntry, old: &Name, mut token: String) -> (Range<usize>, String) {
    let (sql, range) = (entry.sql.as_deref().unwrap_or_default(), old.span.range());
    let quote = token[..1].to_owned();
    if sql[range.end..].starts_with(&quote) {
        token.push(' ');
    }
    if sql[..range.start].ends_with(&quote) {
        token.insert(0, ' ');
    }
    (range, token)
}
