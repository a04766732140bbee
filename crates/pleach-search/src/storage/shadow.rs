//! The shadow tables of a full-text table: which it has, and their definitions.

use std::sync::Arc;

use pleach_access::inverted::{IndexTables, IndexWriter};
use pleach_access::virtual_table::ModuleHost;
use pleach_access::{Error, Result};
use pleach_catalog::Table;
use pleach_value::Value;

use super::Storage;
use crate::definition::{Content, Definition, Dialect, quoted_name, quoted_text};
use crate::error;

/// What SQLite's `config` table has under `version`.
const FTS5_VERSION: i64 = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shadow {
    Manifest,
    Pages,
    Content,
    Sizes,
    /// `config`, or FTS4's `stat`, which stays empty.
    Settings,
}

impl Shadow {
    /// In the order in which FTS5 creates them.
    const ALL: [Shadow; 5] =
        [Shadow::Manifest, Shadow::Pages, Shadow::Content, Shadow::Sizes, Shadow::Settings];

    pub fn is_suffix(suffix: &str, dialect: Dialect) -> bool {
        Shadow::ALL.iter().any(|it| it.suffix(dialect).eq_ignore_ascii_case(suffix))
    }

    pub(super) fn names(definition: &Definition) -> Vec<String> {
        Shadow::ALL.iter().map(|it| it.name(definition)).collect()
    }

    /// Those that a table has, in the order in which SQLite creates them.
    fn of(definition: &Definition) -> Vec<Shadow> {
        let mut all = Shadow::ALL.to_vec();
        if !definition.is_fts5() {
            all[..3].rotate_right(1);
        }
        all.retain(|shadow| match shadow {
            Shadow::Manifest | Shadow::Pages => true,
            Shadow::Content => matches!(definition.content, Content::Own | Content::Unindexed),
            Shadow::Sizes => definition.has_sizes,
            Shadow::Settings => definition.dialect != Dialect::Fts3,
        });
        all
    }

    fn suffix(self, dialect: Dialect) -> &'static str {
        match dialect {
            Dialect::Fts5 => ["data", "idx", "content", "docsize", "config"][self as usize],
            _ => ["segments", "segdir", "content", "docsize", "stat"][self as usize],
        }
    }

    fn name(self, definition: &Definition) -> String {
        format!("{}_{}", definition.name, self.suffix(definition.dialect))
    }

    /// Its name in a statement.
    pub(super) fn sql_name(self, definition: &Definition) -> String {
        format!(
            "{}.{}",
            quoted_name(&definition.database_name),
            quoted_name(&self.name(definition))
        )
    }

    /// What follows its name in `CREATE TABLE`.
    fn body(self, definition: &Definition) -> String {
        let body = match (self, definition.is_fts5()) {
            (Shadow::Content, _) => return format!("({})", content_columns(definition).join(", ")),
            (Shadow::Manifest, true) => "(id INTEGER PRIMARY KEY, block BLOB)",
            (Shadow::Pages, true) => "(segid, term, pgno, PRIMARY KEY(segid, term)) WITHOUT ROWID",
            (Shadow::Sizes, true) if definition.allows_deletes => {
                "(id INTEGER PRIMARY KEY, sz BLOB, origin INTEGER)"
            }
            (Shadow::Sizes, true) => "(id INTEGER PRIMARY KEY, sz BLOB)",
            (Shadow::Settings, true) => "(k PRIMARY KEY, v) WITHOUT ROWID",
            (Shadow::Manifest, false) => "(blockid INTEGER PRIMARY KEY, block BLOB)",
            (Shadow::Pages, false) => {
                "(level INTEGER,idx INTEGER,start_block INTEGER,leaves_end_block INTEGER,end_block INTEGER,\
                 root BLOB,PRIMARY KEY(level, idx))"
            }
            (Shadow::Sizes, false) => "(docid INTEGER PRIMARY KEY, size BLOB)",
            (Shadow::Settings, false) => "(id INTEGER PRIMARY KEY, value BLOB)",
        };
        body.to_owned()
    }
}

fn content_columns(definition: &Definition) -> Vec<String> {
    let (numbered, is_own) =
        (definition.columns.iter().enumerate(), definition.content == Content::Own);
    let mut columns =
        vec![format!("{} INTEGER PRIMARY KEY", if definition.is_fts5() { "id" } else { "docid" })];
    if definition.is_fts5() {
        columns.extend(
            numbered.clone().filter(|it| is_own || !it.1.is_indexed).map(|it| format!("c{}", it.0)),
        );
        let with_locale = numbered.filter(|it| is_own && definition.has_locales && it.1.is_indexed);
        columns.extend(with_locale.map(|it| format!("l{}", it.0)));
    } else {
        columns.extend(numbered.map(|(number, it)| quoted_text(&format!("c{number}{}", it.name))));
        columns.extend(definition.language.iter().map(|_| "langid".to_owned()));
    }
    columns
}

impl Storage {
    /// Creates the shadow tables, with an empty index.
    pub fn create(&self, host: &mut dyn ModuleHost) -> Result<()> {
        Shadow::of(&self.definition).into_iter().try_for_each(|it| self.create_shadow(host, it))?;
        // As in SQLite, those of FTS3 begin without rows.
        if !self.definition.is_fts5() {
            return Ok(());
        }
        let tables = self.index_tables(host)?;
        IndexWriter::clear(host.transaction(self.definition.database)?, &tables)
    }

    /// Creates those that a damaged file has lost.
    pub(super) fn create_missing(&self, host: &mut dyn ModuleHost) -> Result<()> {
        for shadow in Shadow::of(&self.definition) {
            if self.shadow(host, shadow).is_err() {
                self.create_shadow(host, shadow)?;
            }
        }
        Ok(())
    }

    pub fn destroy(&self, host: &mut dyn ModuleHost) -> Result<()> {
        self.pending.lock().restart();
        let mut shadows = Shadow::of(&self.definition);
        // SQLite gives an FTS3 table one when it is first told to merge.
        shadows.extend((self.definition.dialect == Dialect::Fts3).then_some(Shadow::Settings));
        let sql =
            |shadow: Shadow| format!("DROP TABLE IF EXISTS {}", shadow.sql_name(&self.definition));
        shadows.into_iter().try_for_each(|it| host.execute(&sql(it), &[]).map(drop))
    }

    pub fn rename(&self, host: &mut dyn ModuleHost, to: &str) -> Result<()> {
        for shadow in Shadow::of(&self.definition) {
            let new = quoted_name(&format!("{to}_{}", shadow.suffix(self.definition.dialect)));
            host.execute(
                &format!("ALTER TABLE {} RENAME TO {new}", shadow.sql_name(&self.definition)),
                &[],
            )?;
        }
        Ok(())
    }

    pub(super) fn shadow<'h>(
        &self,
        host: &'h dyn ModuleHost,
        shadow: Shadow,
    ) -> Result<&'h Arc<Table>> {
        let name = &self.names[shadow as usize];
        let table = host.schema().table(Some(self.definition.database), name);
        table.ok_or_else(|| {
            error::damage_with(format!("{} has lost its shadow table {name}", self.definition.name))
        })
    }

    pub(super) fn index_tables(&self, host: &dyn ModuleHost) -> Result<IndexTables> {
        let (pages, manifest) =
            (self.shadow(host, Shadow::Pages)?, self.shadow(host, Shadow::Manifest)?);
        IndexTables::new(pages, manifest, self.definition.detail).ok_or_else(|| self.altered())
    }

    pub(super) fn altered(&self) -> Error {
        let name = &self.definition.name;
        error::damage_with(format!("a shadow table of {name} has been altered or indexed"))
    }

    fn create_shadow(&self, host: &mut dyn ModuleHost, shadow: Shadow) -> Result<()> {
        let (definition, name) = (&self.definition, &self.names[shadow as usize]);
        let (database, body) = (quoted_name(&definition.database_name), shadow.body(definition));
        let created =
            host.execute(&format!("CREATE TABLE {database}.{}{body}", quoted_text(name)), &[]);
        created.map_err(|error| match definition.is_fts5() {
            true => error::within(&format!("fts5: error creating shadow table {name}"), error),
            false => error,
        })?;
        if definition.is_fts5() && shadow == Shadow::Settings {
            self.store_setting(host, "version".into(), Value::Integer(FTS5_VERSION))?;
        }
        Ok(())
    }
}
