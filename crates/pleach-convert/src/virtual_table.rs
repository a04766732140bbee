//! What a conversion knows of the built-in modules of virtual tables.
//!
//! The engines give the shadow tables the same names, but not the same contents. So a virtual table is copied by its
//! rows, and the target builds its own index of them.

use std::ops::ControlFlow;

use crate::connection::SqlError;
use crate::database::Database;
use crate::schema::{SchemaObject, quoted, string, unquoted, words};

const FTS5_SHADOWS: &[&str] = &["config", "content", "data", "docsize", "idx"];
const FTS4_SHADOWS: &[&str] = &["content", "docsize", "segdir", "segments", "stat"];
const RTREE_SHADOWS: &[&str] = &["node", "parent", "rowid"];

/// A `CREATE VIRTUAL TABLE`, taken apart.
pub struct VirtualTable {
    name: String,
    /// In lower case.
    module: String,
    /// Its arguments of the form `key = value`, with the keys in lower case.
    options: Vec<(String, String)>,
}

/// Where the rows of a virtual table are.
pub enum Content {
    /// In the table.
    Own {
        /// The hidden columns that belong to them.
        hidden: Vec<String>,
    },
    /// In another table, from which the index can be rebuilt.
    External,
    /// Nowhere: a contentless table has only its index.
    Discarded,
    /// In other tables, which are copied in their own right. So it is with any module of an extension's.
    Elsewhere,
}

impl VirtualTable {
    pub(crate) fn parse(object: &SchemaObject) -> Option<Self> {
        Self::of(&object.name, &object.sql)
    }

    /// `None` if `sql` defines anything else.
    pub fn of(name: &str, sql: &str) -> Option<Self> {
        let words: Vec<_> = words(sql).map(|(word, _)| word).collect();
        words.get(1).filter(|word| word.eq_ignore_ascii_case("VIRTUAL"))?;
        let using = words.iter().position(|word| word.eq_ignore_ascii_case("USING"))?;
        let arguments = words.get(using + 3..words.len() - 1).unwrap_or_default();
        let option = |argument: &[&str]| match argument {
            [key, "=", value @ ..] => {
                Some((key.to_ascii_lowercase(), value.iter().map(|it| unquoted(it)).collect()))
            }
            _ => None,
        };
        Some(Self {
            name: name.to_owned(),
            module: unquoted(words.get(using + 1)?).to_ascii_lowercase(),
            options: arguments.split(|&word| word == ",").filter_map(option).collect(),
        })
    }

    /// Where its rows are.
    pub fn content(&self) -> Content {
        match (self.module.as_str(), self.option("content")) {
            ("fts4" | "fts5", Some("")) => Content::Discarded,
            ("fts4" | "fts5", Some(_)) => Content::External,
            ("fts3" | "fts4" | "fts5", _) => {
                let hidden = ["rowid"].into_iter().chain(self.option("languageid"));
                Content::Own { hidden: hidden.map(str::to_owned).collect() }
            }
            ("rtree" | "rtree_i32", _) => Content::Own { hidden: Vec::new() },
            _ => Content::Elsewhere,
        }
    }

    /// Whether the module keeps this table's data in the table `name`. The table of external content may have such a
    /// name too.
    pub fn has_shadow(&self, name: &str) -> bool {
        let endings = match self.module.as_str() {
            "fts5" => FTS5_SHADOWS,
            "fts3" | "fts4" => FTS4_SHADOWS,
            "rtree" | "rtree_i32" => RTREE_SHADOWS,
            _ => &[],
        };
        endings.iter().any(|ending| name.eq_ignore_ascii_case(&format!("{}_{ending}", self.name)))
            && !self.option("content").is_some_and(|content| content.eq_ignore_ascii_case(name))
    }

    /// Makes the table. That of an extension's module is only entered in the schema, as a dump does it, and then the
    /// name of the module is returned.
    pub(crate) fn create(
        &self,
        target: &Database<'_>,
        sql: &str,
    ) -> Result<Option<&str>, SqlError> {
        match (target.execute(sql), self.content()) {
            (Err(error), Content::Elsewhere) if error.message.starts_with("no such module") => {
                let (name, sql) = (string(&self.name), string(sql));
                target.execute("PRAGMA writable_schema = ON")?;
                target.execute(&format!(
                    "INSERT INTO sqlite_master(type, name, tbl_name, rootpage, sql) VALUES ('table', {name}, {name}, 0, {sql})"
                ))?;
                target.execute("PRAGMA writable_schema = OFF").map(|()| Some(&*self.module))
            }
            (created, _) => created.map(|()| None),
        }
    }

    /// Copies what commands such as `INSERT INTO t(t, rank) VALUES ('rank', ...)` have set.
    pub(crate) fn copy_settings(
        &self,
        source: &Database<'_>,
        target: &Database<'_>,
    ) -> Result<(), SqlError> {
        if self.module != "fts5" {
            return Ok(());
        }
        let (table, config) = (quoted(&self.name), quoted(&format!("{}_config", self.name)));
        let set = format!("INSERT INTO {table}({table}, rank) VALUES (?, ?)");
        let mut copied = Ok(());
        source.query(&format!("SELECT k, v FROM {config} WHERE k <> 'version'"), &mut |rows| {
            copied = target.execute_each(&set, rows);
            if copied.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })?;
        copied
    }

    /// Whether it stores a locale with each text, which a query does not return.
    pub fn has_locales(&self) -> bool {
        self.module == "fts5" && self.option("locale") == Some("1")
    }

    /// The name of its module, in lower case.
    pub fn module(&self) -> &str {
        &self.module
    }

    /// The value of the argument `key = value`.
    pub fn option(&self, key: &str) -> Option<&str> {
        self.options.iter().find(|(name, _)| name == key).map(|(_, value)| value.as_str())
    }
}
