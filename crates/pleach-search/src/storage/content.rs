//! The texts of the rows. They are read and written by SQL, since they may lie in any table or view, and
//! pass through the application's functions.

use pleach_access::batch::Batch;
use pleach_access::inverted::RowOrder;
use pleach_access::virtual_table::{InnerQuery, ModuleHost, SnapshotReader};
use pleach_access::{Error, Result};
use pleach_transaction::Outlook;
use pleach_tree::TreeId;
use pleach_value::{Spelling, Value, ValueRef};

use super::{Document, Shadow, Storage};
use crate::definition::{Content, Definition, quoted_name};
use crate::error;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ContentField {
    Text(usize),
    Language,
}

/// A query for some fields of rows. Each row that it gives has those, and last its rowid.
///
/// A search needs no content until it finds a row. So a failure to read it is reported only then.
pub struct ContentRows {
    /// Or the message for a table that has nothing to read.
    sql: Result<String, String>,
    variables: &'static [&'static str],
    query: Option<Box<dyn InnerQuery>>,
    failure: Option<Error>,
}

impl ContentField {
    pub fn all(definition: &Definition) -> Vec<ContentField> {
        (0..definition.columns.len())
            .map(ContentField::Text)
            .chain([ContentField::Language])
            .collect()
    }

    fn sql(self, definition: &Definition) -> String {
        let name = match (self, &definition.content) {
            (ContentField::Language, content) => match (&definition.language, content) {
                (Some(_), Content::Own) => "langid".to_owned(),
                (Some(name), Content::External { .. }) => name.clone(),
                _ => return "0".to_owned(),
            },
            (ContentField::Text(column), Content::External { .. }) => {
                definition.columns[column].name.clone()
            }
            (ContentField::Text(column), Content::Own) if !definition.is_fts5() => {
                let stored = quoted_name(&format!("c{column}{}", definition.columns[column].name));
                return through(
                    definition.compression.as_ref().map(|it| &it.1),
                    format!("T.{stored}"),
                );
            }
            (ContentField::Text(column), _) if is_stored(definition, column) => {
                format!("c{column}")
            }
            _ => return "NULL".to_owned(),
        };
        format!("T.{}", quoted_name(&name))
    }
}

impl ContentRows {
    /// For [`ContentRows::find`].
    pub fn by_rowid(definition: &Definition, fields: &[ContentField]) -> ContentRows {
        ContentRows::new(definition, fields, &["id"], |rowid| format!("WHERE {rowid} = given.id"))
    }

    /// For the rowids from one to another.
    pub fn in_range(
        definition: &Definition,
        fields: &[ContentField],
        order: RowOrder,
    ) -> ContentRows {
        let direction = if order == RowOrder::Ascending { "ASC" } else { "DESC" };
        ContentRows::new(definition, fields, &["low", "high"], |rowid| {
            format!(
                "WHERE {rowid} >= given.low AND {rowid} <= given.high ORDER BY {rowid} {direction}"
            )
        })
    }

    pub fn all(definition: &Definition) -> ContentRows {
        ContentRows::new(definition, &ContentField::all(definition), &[], |_| String::new())
    }

    fn new(
        definition: &Definition,
        fields: &[ContentField],
        variables: &'static [&'static str],
        clauses: impl FnOnce(&str) -> String,
    ) -> ContentRows {
        let source = match &definition.content {
            Content::Own | Content::Unindexed => {
                Some((Shadow::Content.sql_name(definition), "rowid"))
            }
            Content::External { table, rowid } => Some((
                format!("{}.{}", quoted_name(&definition.database_name), quoted_name(table)),
                &rowid[..],
            )),
            Content::Nothing if definition.is_fts5() && definition.has_sizes => {
                Some((Shadow::Sizes.sql_name(definition), "rowid"))
            }
            Content::Nothing => None,
        };
        let sql = source.map(|(table, rowid)| {
            let rowid = format!("T.{}", quoted_name(rowid));
            let fields: String = fields.iter().map(|it| it.sql(definition) + ", ").collect();
            format!("SELECT {fields}{rowid} FROM {table} AS T {}", clauses(&rowid))
        });
        let sql = sql.ok_or_else(|| unreadable(definition).to_string());
        ContentRows { sql, variables, query: None, failure: None }
    }

    pub fn start(&mut self, variables: &[ValueRef<'_>]) -> Result<()> {
        self.query()?.start(variables)
    }

    pub fn next(&mut self, wanted: usize) -> Result<Option<&mut Batch>> {
        self.query()?.next(wanted)
    }

    /// The row with this rowid, as the first of a batch.
    pub fn find(&mut self, rowid: i64) -> Result<Option<&mut Batch>> {
        self.start(&[ValueRef::Integer(rowid)])?;
        self.next(1)
    }

    /// As [`ContentRows::find`], for a row that the index has. Only FTS4's external content may lack it.
    pub fn indexed_row(
        &mut self,
        definition: &Definition,
        rowid: i64,
    ) -> Result<Option<&mut Batch>> {
        let table = match (self.find(rowid)?, &definition.content) {
            (Some(row), _) => return Ok(Some(row)),
            (None, Content::External { .. }) if !definition.is_fts5() => return Ok(None),
            (None, _) if !definition.is_fts5() => return Err(error::damage()),
            (None, Content::External { table, .. }) => table.clone(),
            (None, _) => format!("{}_content", definition.name),
        };
        let database = &definition.database_name;
        Err(error::damage_with(format!(
            "fts5: missing row {rowid} from content table '{database}'.'{table}'"
        )))
    }

    /// Runs `work` on it, on the database as it is now.
    pub fn with<T>(
        &mut self,
        host: &mut dyn ModuleHost,
        work: impl FnOnce(&mut Self, &mut dyn ModuleHost) -> Result<T>,
    ) -> Result<T> {
        let outcome = self.resume(host).and_then(|()| work(self, host));
        self.suspend();
        outcome
    }

    fn query(&mut self) -> Result<&mut dyn InnerQuery> {
        match (&self.sql, self.failure.take(), &mut self.query) {
            (Err(message), ..) => Err(Error::invalid(message)),
            (_, None, Some(query)) => Ok(&mut **query),
            (_, failure, _) => Err(failure.unwrap_or_else(error::misuse)),
        }
    }
}

impl SnapshotReader for ContentRows {
    fn resume(&mut self, host: &mut dyn ModuleHost) -> Result<()> {
        let Ok(sql) = &self.sql else { return Ok(()) };
        let query = match &mut self.query {
            Some(query) => query,
            none => none.insert(host.query(sql, self.variables)?),
        };
        self.failure = query.resume(host).err();
        Ok(())
    }

    fn suspend(&mut self) {
        self.query.iter_mut().for_each(|query| query.suspend());
    }
}

/// The texts of a row that has a field for each column. A row that is missing has empty ones.
pub fn row_texts<'b>(
    definition: &Definition,
    batch: Option<&'b Batch>,
    row: usize,
) -> Vec<Spelling<'b>> {
    let text = |column| batch.map_or(ValueRef::Null, |it| it.get(row, column)).spelling();
    (0..definition.columns.len()).map(text).collect()
}

fn unreadable(definition: &Definition) -> Error {
    match definition.is_fts5() {
        true => Error::invalid(format!("{}: table does not support scanning", definition.name)),
        false => error::misuse(),
    }
}

fn is_stored(definition: &Definition, column: usize) -> bool {
    definition.content == Content::Own
        || definition.content == Content::Unindexed && !definition.columns[column].is_indexed
}

fn through(function: Option<&String>, value: String) -> String {
    function.map_or(value.clone(), |name| format!("{}({value})", quoted_name(name)))
}

pub(super) fn insert_sql(definition: &Definition) -> String {
    let stored = (0..definition.columns.len()).filter(|&it| is_stored(definition, it));
    let text = through(definition.compression.as_ref().map(|it| &it.0), "?".to_owned());
    let mut values: String = stored.map(|_| format!(", {text}")).collect();
    values.extend(definition.language.iter().map(|_| ", ?"));
    let has_locales = definition.has_locales && definition.content == Content::Own;
    values.extend(
        definition.columns.iter().filter(|it| it.is_indexed && has_locales).map(|_| ", NULL"),
    );
    format!("INSERT INTO {} VALUES (?{values})", Shadow::Content.sql_name(definition))
}

pub(super) fn delete_sql(definition: &Definition) -> String {
    format!("DELETE FROM {} WHERE rowid = ?", Shadow::Content.sql_name(definition))
}

impl Storage {
    pub fn stores_content(&self) -> bool {
        matches!(self.definition.content, Content::Own | Content::Unindexed)
    }

    /// Stores a row's content, under a new rowid if it is given none, and gives the rowid.
    pub fn insert_content(
        &self,
        host: &mut dyn ModuleHost,
        rowid: Option<i64>,
        document: Document<'_>,
    ) -> Result<i64> {
        let mut parameters = Vec::with_capacity(document.texts.len() + 2);
        parameters.push(rowid.map_or(Value::Null, Value::Integer));
        for (_, &text) in
            document.texts.iter().enumerate().filter(|it| is_stored(&self.definition, it.0))
        {
            parameters.push_mut(Value::Null).try_assign(text)?;
        }
        parameters.extend(
            self.definition.language.iter().map(|_| Value::Integer(document.language.into())),
        );
        // Searches look the rows up one by one, so they are not to become columns.
        let tree = self.shadow(host, Shadow::Content)?.tree;
        host.transaction(tree.database)?.expect_writes(TreeId(tree.id), Outlook::Searched)?;
        let inserted = host.execute(&self.insert_sql, &parameters);
        inserted.map_err(|error| if error.is_constraint() { error::taken_rowid() } else { error })
    }

    pub fn delete_content(&self, host: &mut dyn ModuleHost, rowid: i64) -> Result<()> {
        if self.stores_content() {
            host.execute(&self.delete_sql, &[Value::Integer(rowid)])?;
        }
        Ok(())
    }

    /// All fields of a row as it is now, if there is one.
    pub fn read_content(&self, host: &mut dyn ModuleHost, rowid: i64) -> Result<Option<Batch>> {
        let idle = self.old_row.lock().take();
        let mut rows = idle.unwrap_or_else(|| {
            ContentRows::by_rowid(&self.definition, &ContentField::all(&self.definition))
        });
        let row = rows.with(host, |rows, _| Ok(rows.find(rowid)?.map(|batch| batch.part(0..1))));
        *self.old_row.lock() = Some(rows);
        row
    }
}
