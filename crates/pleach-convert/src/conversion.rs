//! Rebuilds the objects of the source in the target, and then compares the two.
//!
//! The objects are made in the order of the source's schema, and each table is filled as soon as it is made. So the
//! schema keeps its order, indexes are built in bulk, and no trigger fires.

use std::collections::{BTreeSet, HashMap};

use crate::checksum::Checksum;
use crate::connection::{Missing, SqlError};
use crate::database::Database;
use crate::error::{Error, Result};
use crate::report::{FileFormat, Monitor, Progress, Report};
use crate::schema::{self, SchemaObject, quoted};
use crate::source::Source;
use crate::table::TableColumns;
use crate::virtual_table::{Content, VirtualTable};

const HEADER_FIELDS: [&str; 2] = ["user_version", "application_id"];
const SEQUENCES: &str = "sqlite_sequence";
/// The prefix of the tables that store a materialized view. The plain view that takes its place needs none.
const VIEW_STORAGE: &str = "sqlite_view_";

pub struct Conversion<'a> {
    source: &'a Source<'a>,
    monitor: &'a dyn Monitor,
    /// The source's objects, without shadow tables and the indexes of constraints.
    objects: Vec<SchemaObject>,
    collations: BTreeSet<String>,
    /// The number of rows in each table, by its name.
    sizes: HashMap<String, u64>,
    done: u64,
    total: u64,
    copied: Vec<(TableColumns, Checksum)>,
    left_out: Vec<(SchemaObject, String)>,
    notes: Vec<String>,
}

impl<'a> Conversion<'a> {
    pub fn new(source: &'a Source<'a>, monitor: &'a dyn Monitor) -> Result<Self> {
        monitor.show(Progress { step: "checking", done: 0, total: 1 });
        let database = &source.database;
        let mut objects = SchemaObject::all(database).map_err(Error::sql("read the schema"))?;
        let modules: Vec<_> = objects.iter().filter_map(VirtualTable::parse).collect();
        objects.retain(|it| !it.sql.is_empty() && !modules.iter().any(|m| m.has_shadow(&it.table)));
        objects.retain(|it| !it.name.starts_with(VIEW_STORAGE));
        let collations = schema::foreign_collations(&objects);
        define_collations(database, &collations)?;
        source.check()?;
        // These only size the progress bar. A table that cannot be read is reported when it is copied.
        let size = |table: &SchemaObject| {
            let count = database.text(&format!("SELECT count(*) FROM {}", quoted(&table.name)));
            Some((table.name.clone(), count.ok()?.parse().ok()?))
        };
        let sizes: HashMap<String, u64> =
            objects.iter().filter(|object| object.is_table()).filter_map(size).collect();
        let indexes = objects.iter().filter(|object| object.kind == "index");
        let indexed: u64 = indexes.filter_map(|index| sizes.get(&index.table)).sum();
        Ok(Self {
            source,
            monitor,
            objects,
            collations,
            done: 0,
            total: sizes.values().sum::<u64>() * 2 + indexed,
            sizes,
            copied: Vec::new(),
            left_out: Vec::new(),
            notes: Vec::new(),
        })
    }

    /// The target is opened twice, so that what is compared is what its file holds.
    pub fn run<'t>(mut self, open: impl Fn() -> Result<Database<'t>>) -> Result<Report> {
        for pass in [Self::build, Self::compare] {
            let target = open()?;
            define_collations(&target, &self.collations)?;
            pass(&mut self, &target)?;
            target.close().map_err(Error::sql("close the new database"))?;
        }
        self.advance("finishing", 0)?;
        let tables = self.copied.iter().filter(|(it, _)| !it.table.starts_with("sqlite_"));
        let left_out = self.left_out.iter().map(|(object, reason)| format!("{object}: {reason}"));
        Ok(Report {
            format: self.source.format.other(),
            tables: tables.clone().count(),
            rows: tables.map(|(_, checksum)| checksum.rows).sum(),
            left_out: left_out.collect(),
            notes: self.notes,
        })
    }

    fn build(&mut self, target: &Database<'_>) -> Result<()> {
        target.execute("BEGIN").map_err(Error::sql("write the new database"))?;
        let objects = self.objects.clone();
        for object in &objects {
            match VirtualTable::parse(object) {
                Some(table) => self.or_leave_out(target, object, |this| {
                    this.copy_virtual_table(target, object, &table)
                }),
                None if object.is_internal() => {
                    self.or_leave_out(target, object, |_| create_internal(target, object))
                }
                None if object.is_table() => {
                    create_table(target, object).and_then(|()| self.copy_table(target, object))
                }
                None => self.or_leave_out(target, object, |this| this.create(target, object)),
            }?;
        }
        self.fill_from_other_tables(target, &objects)?;
        self.drop_dependents(target, &objects)?;
        self.copy_header(target).map_err(Error::sql("copy the header"))?;
        target.execute("COMMIT").map_err(Error::sql("write the new database"))
    }

    /// Does `work` for an object. If an engine refuses it, the object is left out.
    fn or_leave_out(
        &mut self,
        target: &Database<'_>,
        object: &SchemaObject,
        work: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        work(self).or_else(|error| self.leave_out(target, object, error.into_refusal()?))
    }

    fn leave_out(
        &mut self,
        target: &Database<'_>,
        object: &SchemaObject,
        reason: String,
    ) -> Result<()> {
        self.left_out.push((object.clone(), reason));
        let drop = format!("DROP {} IF EXISTS {}", object.kind, quoted(&object.name));
        target.execute(&drop).map_err(Error::sql(format!("leave out {object}")))
    }

    fn is_left_out(&self, object: &SchemaObject) -> bool {
        self.left_out.iter().any(|(other, _)| other == object)
    }

    /// Makes an index, a view or a trigger.
    fn create(&mut self, target: &Database<'_>, object: &SchemaObject) -> Result<()> {
        let step = format!("building {}", object.name);
        self.advance(&step, 0)?;
        let is_index = object.kind == "index";
        if is_index && self.objects.iter().any(|it| it.kind == "view" && it.name == object.table) {
            self.notes
                .push(format!("{object} is left out, since its view is no longer materialized"));
            return Ok(());
        }
        let sql = match self.source.format {
            FileFormat::Pleach if is_index => schema::plain_index(&object.sql),
            _ => schema::plain_view(&object.sql).unwrap_or_else(|| object.sql.clone()),
        };
        target.execute(&sql).map_err(Error::sql(format!("create {object}")))?;
        let rows = self.sizes.get(&object.table).filter(|_| is_index);
        self.advance(&step, rows.copied().unwrap_or(0))
    }

    fn copy_table(&mut self, target: &Database<'_>, table: &SchemaObject) -> Result<()> {
        let columns = TableColumns::of_table(&self.source.database, table);
        self.copy_rows(target, columns.map_err(Error::sql(format!("read {table}")))?)
    }

    fn copy_rows(&mut self, target: &Database<'_>, columns: TableColumns) -> Result<()> {
        let (source, step) = (&self.source.database, format!("copying {}", columns.table));
        let checksum =
            columns.copy(source, target, &mut |rows| self.advance(&step, rows as u64))?;
        self.copied.push((columns, checksum));
        Ok(())
    }

    fn copy_virtual_table(
        &mut self,
        target: &Database<'_>,
        object: &SchemaObject,
        table: &VirtualTable,
    ) -> Result<()> {
        let (source, content) = (&self.source.database, table.content());
        if matches!(content, Content::Discarded) && self.sizes.get(&object.name) != Some(&0) {
            let reason = "it is contentless, so there are no texts to build its index from";
            return self.leave_out(target, object, reason.to_owned());
        }
        let created = table.create(target, &object.sql);
        if let Some(module) = created.map_err(Error::sql(format!("create {object}")))? {
            self.notes.push(format!("{object} can be used once its module {module} is loaded"));
        }
        if let Err(error) = table.copy_settings(source, target) {
            let reason = Error::sql(format!("copy the settings of {object}"))(error);
            self.notes.push(format!("{object} lost a setting: {}", reason.into_refusal()?));
        }
        if let Content::Own { hidden } = content {
            let columns = TableColumns::of_virtual_table(source, &object.name, &hidden);
            self.copy_rows(target, columns.map_err(Error::sql(format!("read {object}")))?)?;
            if table.has_locales() {
                self.notes.push(format!("the texts of {object} lost their locales"));
            }
        }
        Ok(())
    }

    /// Fills what has to wait for the other tables: indexes of external content, and the engine's own tables.
    fn fill_from_other_tables(
        &mut self,
        target: &Database<'_>,
        objects: &[SchemaObject],
    ) -> Result<()> {
        let made = SchemaObject::all(target).map_err(Error::sql("read the new schema"))?;
        for table in made.iter().filter(|object| object.is_table()) {
            let name = quoted(&table.name);
            let run =
                |sql: String| target.execute(&sql).map_err(Error::sql(format!("fill {table}")));
            let content = VirtualTable::parse(table).map(|table| table.content());
            match objects.iter().find(|object| object.is_table() && object.name == table.name) {
                Some(original) if table.is_internal() => {
                    run(format!("DELETE FROM {name}"))?;
                    self.copy_table(target, original)?;
                }
                // ANALYZE makes all the tables of statistics, and the source may have only one.
                None if table.name.starts_with("sqlite_stat") => run(format!("DROP TABLE {name}"))?,
                Some(original) if matches!(content, Some(Content::External)) => {
                    self.advance(&format!("building {}", table.name), 0)?;
                    let rebuild = format!("INSERT INTO {name}({name}) VALUES ('rebuild')");
                    self.or_leave_out(target, original, |_| run(rebuild))?;
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// A trigger that writes to a missing table would make every change to its own table fail.
    fn drop_dependents(&mut self, target: &Database<'_>, objects: &[SchemaObject]) -> Result<()> {
        let mut next = 0;
        while let Some((missing, _)) = self.left_out.get(next).cloned() {
            next += 1;
            if !(missing.is_table() || missing.kind == "view") {
                continue;
            }
            for object in objects.iter().filter(|it| matches!(&*it.kind, "view" | "trigger")) {
                if !self.is_left_out(object) && object.mentions(&missing.name) {
                    self.leave_out(target, object, format!("it needs {missing}"))?;
                }
            }
        }
        Ok(())
    }

    fn copy_header(&mut self, target: &Database<'_>) -> Result<(), SqlError> {
        let source = &self.source.database;
        for field in HEADER_FIELDS {
            let value = source.text(&format!("PRAGMA {field}"))?;
            target.execute(&format!("PRAGMA {field} = {value}"))?;
        }
        let encoding = source.text("PRAGMA encoding")?;
        if encoding != "UTF-8" {
            self.notes.push(format!("texts were stored as {encoding}, and are now UTF-8"));
        }
        Ok(())
    }

    fn compare(&mut self, target: &Database<'_>) -> Result<()> {
        let copied = std::mem::take(&mut self.copied);
        for (columns, checksum) in &copied {
            let step = format!("comparing {}", columns.table);
            columns.compare(target, *checksum, &mut |rows| self.advance(&step, rows as u64))?;
        }
        self.copied = copied;
        self.note_changed_definitions(target).map_err(Error::sql("read the new schema"))?;
        self.notes.extend(self.collations.iter().map(|name| {
            format!(
                "the collation {name} is your program's, so its indexes are in the wrong order \
                 until that program runs REINDEX {}",
                quoted(name)
            )
        }));
        self.note_orphans(target)
    }

    fn note_changed_definitions(&mut self, target: &Database<'_>) -> Result<(), SqlError> {
        let originals: HashMap<_, _> =
            self.objects.iter().map(|it| ((&it.kind, &it.name), &it.sql)).collect();
        for made in SchemaObject::all(target)? {
            if originals.get(&(&made.kind, &made.name)).is_some_and(|sql| **sql != made.sql) {
                self.notes.push(format!("{made} is now defined as: {}", made.sql));
            }
        }
        Ok(())
    }

    /// SQLite may have let rows break foreign keys, which Pleach enforces by default.
    fn note_orphans(&mut self, target: &Database<'_>) -> Result<()> {
        if self.source.format == FileFormat::Pleach {
            return Ok(());
        }
        self.advance("checking foreign keys", 0)?;
        let sql = "SELECT printf('%s (%d)', \"table\", count(*)) FROM pragma_foreign_key_check \
                   GROUP BY \"table\"";
        match target.texts(sql).map_err(Error::sql("check foreign keys")) {
            Ok(tables) if tables.is_empty() => {}
            Ok(tables) => self.notes.push(format!(
                "rows that break a foreign key were copied as they are, in {} \
                 (PRAGMA foreign_key_check lists them)",
                tables.concat().join(", ")
            )),
            Err(error) => self
                .notes
                .push(format!("foreign keys could not be checked: {}", error.into_refusal()?)),
        }
        Ok(())
    }

    fn advance(&mut self, step: &str, rows: u64) -> Result<()> {
        self.done += rows;
        self.monitor.show(Progress { step, done: self.done, total: self.total.max(self.done) });
        if self.monitor.is_cancelled() { Err(Error::Interrupted) } else { Ok(()) }
    }
}

fn define_collations(database: &Database<'_>, names: &BTreeSet<String>) -> Result<()> {
    let defined = names.iter().try_for_each(|name| database.define(Missing::Collation(name)));
    defined.map_err(Error::sql("define a collation"))
}

/// A CHECK may call a function of the application's. It is not evaluated here, so a stand-in will do.
fn create_table(target: &Database<'_>, table: &SchemaObject) -> Result<()> {
    let mut defined = BTreeSet::new();
    let created = loop {
        let Err(error) = target.execute(&table.sql) else { break Ok(()) };
        let missing = error.message.strip_prefix("no such function: ");
        match missing.and_then(|rest| rest.split(' ').next()) {
            Some(name) if defined.insert(name.to_owned()) => {
                target.define(Missing::Function(name)).map_err(Error::sql("define a function"))?
            }
            _ => break Err(error),
        }
    };
    created.map_err(Error::sql(format!("create {table}")))
}

/// Has the engine make one of its own tables, if it has not yet.
fn create_internal(target: &Database<'_>, table: &SchemaObject) -> Result<()> {
    let probe = || target.execute(&format!("SELECT 1 FROM {} LIMIT 0", quoted(&table.name)));
    // The table of counters outlives the last table that had one.
    let statements: &[&str] = match table.name.as_str() {
        SEQUENCES => &[
            "CREATE TABLE \"for sqlite_sequence\"(id INTEGER PRIMARY KEY AUTOINCREMENT)",
            "DROP TABLE \"for sqlite_sequence\"",
        ],
        _ => &["ANALYZE sqlite_master"],
    };
    let make = |_| statements.iter().try_for_each(|sql| target.execute(sql)).and_then(|()| probe());
    probe().or_else(make).map_err(Error::sql(format!("create {table}")))
}
