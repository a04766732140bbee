//! Makes the tables of an application from a seed: which refer to which, their keys, columns and indexes.

use fastrand::Rng;

use super::column::{Column, Draw, Notation, Purpose};
use crate::generate::QUALIFIER;

/// The seconds over which a table's rows were created. The archive's are as many again before those.
const LIFETIME: u64 = 3 * 365 * 86_400;

/// The numbers of the tables that play a fixed part.
pub const TREE: usize = 3;
pub const ARCHIVED: usize = 5;
pub const ARCHIVE: usize = 6;

#[derive(Clone, Debug)]
pub struct AppTable {
    pub name: &'static str,
    pub rows: u64,
    /// The first `key_width` of them are the primary key.
    pub columns: Vec<Column>,
    pub key_width: usize,
    pub without_rowid: bool,
    pub indexes: Vec<AppIndex>,
}

#[derive(Clone, Debug)]
pub struct AppIndex {
    pub columns: Vec<usize>,
    pub last_descends: bool,
    pub condition: Option<String>,
}

/// A foreign key.
#[derive(Clone, Copy)]
pub struct Link<'a> {
    pub child: &'a AppTable,
    pub column: &'a Column,
    pub parent: &'a AppTable,
}

impl AppTable {
    pub fn key(&self) -> &[Column] {
        &self.columns[..self.key_width]
    }

    pub fn having(&self, purposes: &[Purpose]) -> Vec<&Column> {
        self.columns.iter().filter(|column| purposes.contains(&column.purpose)).collect()
    }

    /// Each column that refers to a table, with the number of that table.
    fn references(&self) -> impl Iterator<Item = (&Column, usize)> {
        self.columns.iter().filter_map(|column| match column.purpose {
            Purpose::Reference(parent) => Some((column, parent)),
            _ => None,
        })
    }

    /// The literals of a row.
    pub fn row(&self, row: u64) -> impl Iterator<Item = String> {
        self.columns.iter().map(move |column| column.stored(row, self.rows))
    }
}

pub fn links(tables: &[AppTable]) -> Vec<Link<'_>> {
    let of_table = |child| {
        AppTable::references(child).map(move |(column, parent)| Link {
            child,
            column,
            parent: &tables[parent],
        })
    };
    tables.iter().flat_map(of_table).collect()
}

struct Designer<'a> {
    random: &'a mut Rng,
    tables: Vec<AppTable>,
}

/// Two small tables, two of middling size and two with `rows` or more; an archive of the last; a table that links two
/// others; and one that adds columns to half the rows of another.
pub fn design(random: &mut Rng, rows: u64) -> Vec<AppTable> {
    let mut share = |shares: std::ops::Range<u64>| rows * random.u64(shares) / 1000;
    let [people, projects, items, events] =
        [20..200, 5..50, 1000..1100, 1000..1500].map(&mut share);
    let [kinds, teams] = [5..30, 30..300].map(|rows| random.u64(rows));
    let mut designer = Designer { random, tables: Vec::new() };
    designer.entity("kind", kinds, &[]);
    designer.entity("team", teams, &[]);
    designer.entity("person", people, &[1]);
    designer.entity("project", projects, &[TREE, 1, 2]);
    designer.entity("item", items, &[TREE, 0, 2]);
    designer.entity("event", events, &[4, 2, 0]);
    designer.archive();
    let other = designer.random.usize(1..=2);
    designer.dependent("watch", rows, &[4, other]);
    designer.dependent("detail", items / 2, &[4]);
    designer.tables
}

impl Designer<'_> {
    fn chance(&mut self, percent: u32) -> bool {
        self.random.u32(..100) < percent
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.random.usize(..choices.len())]
    }

    fn column(&mut self, name: &str, purpose: Purpose, notation: Notation, count: u64) -> Column {
        Column {
            name: name.to_owned(),
            term: format!("{QUALIFIER}{name}"),
            purpose,
            notation,
            numbers: 1..1 + count,
            skew: 1,
            draw: Draw::Independent,
            null_percent: 0,
            seed: self.random.u64(..),
        }
    }

    fn entity(&mut self, name: &'static str, rows: u64, parents: &[usize]) {
        let notation = if self.chance(25) { Notation::Token } else { Notation::Integer };
        let key = Column { draw: Draw::InOrder, ..self.column("id", Purpose::Key, notation, rows) };
        let code = self.column("code", Purpose::Code, Notation::Token, rows);
        let mut columns = vec![key, Column { draw: Draw::InOrder, ..code }];
        for &parent in parents {
            let reference = if parent == self.tables.len() {
                // Each row's parent is an earlier row, so the rows form a tree. The first is its own parent.
                let column =
                    self.column("parent_id", Purpose::Reference(parent), notation, rows / 4 + 1);
                Column { draw: Draw::InOrder, null_percent: 10, ..column }
            } else {
                let null_percent = self.pick(&[0, 0, 0, 5, 60]);
                Column { null_percent, ..self.reference(parent) }
            };
            columns.push(reference);
        }
        let without_rowid = notation == Notation::Token && self.chance(50);
        self.finish(AppTable { without_rowid, ..bare(name, rows, columns, 1) });
    }

    /// A table whose key is made of references.
    fn dependent(&mut self, name: &'static str, rows: u64, parents: &[usize]) {
        let mut columns: Vec<_> = parents.iter().map(|&parent| self.reference(parent)).collect();
        if let [only] = &mut columns[..] {
            only.draw = Draw::InOrder;
        }
        let without_rowid = parents.len() > 1 && self.chance(60);
        self.finish(AppTable { without_rowid, ..bare(name, rows, columns, parents.len()) });
    }

    fn archive(&mut self) {
        let mut archive = AppTable { name: "old_event", ..self.tables[ARCHIVED].clone() };
        archive.rows /= 2;
        archive.indexes.retain(|_| self.random.u32(..100) < 85);
        for column in &mut archive.columns {
            match column.purpose {
                Purpose::Created => column.numbers = 0..LIFETIME,
                // These lie beyond the keys that statements insert.
                Purpose::Key | Purpose::Code => {
                    column.numbers = 4 * column.numbers.end..4 * column.numbers.end + archive.rows;
                }
                _ => {}
            }
        }
        self.tables.push(archive);
    }

    fn reference(&mut self, parent: usize) -> Column {
        let AppTable { name, rows, .. } = self.tables[parent];
        let notation = self.tables[parent].columns[0].notation;
        let column = self.column(&format!("{name}_id"), Purpose::Reference(parent), notation, rows);
        let draw = self.pick(&[Draw::Independent, Draw::Independent, Draw::ByAge]);
        Column { skew: self.random.i32(1..=3), draw, ..column }
    }

    fn finish(&mut self, mut table: AppTable) {
        self.add_attributes(&mut table.columns, table.rows);
        if table.columns[0].purpose == Purpose::Key {
            self.add_contents(&mut table.columns, table.rows);
        }
        table.indexes = (1..table.columns.len()).flat_map(|at| self.index(&table, at)).collect();
        self.tables.push(table);
    }

    /// The columns that every table has.
    fn add_attributes(&mut self, columns: &mut Vec<Column>, rows: u64) {
        let clock = self.pick(&[Notation::Integer, Notation::Timestamp]);
        let mut time = |name, purpose, draw, null_percent| Column {
            numbers: LIFETIME..2 * LIFETIME,
            draw,
            null_percent,
            ..self.column(name, purpose, clock, 0)
        };
        let created = time("created", Purpose::Created, Draw::InOrder, 0);
        let deleted = time("deleted", Purpose::Time, Draw::ByAge, 95);
        let due = time("due", Purpose::Time, Draw::Independent, 30);
        let leader = columns.last().map_or(0, |column| column.seed);
        columns.extend([created, deleted, due]);
        for (name, count) in [("status", 3..8), ("flag", 2..3), ("region", 10..60)] {
            let notation = if name == "flag" || self.chance(30) {
                Notation::Integer
            } else {
                Notation::Words(1)
            };
            let count = self.random.u64(count);
            let draw = self.pick(&[Draw::Independent, Draw::ByAge, Draw::Like(leader)]);
            let skew = self.pick(&[1, 3, 8, 25]);
            columns.push(Column {
                draw,
                skew,
                ..self.column(name, Purpose::Category, notation, count)
            });
        }
        let notation = self.pick(&[Notation::Integer, Notation::Quarters]);
        let count = self.pick(&[100, 5000, rows]);
        columns.push(Column { skew: 2, ..self.column("amount", Purpose::Amount, notation, count) });
        columns.push(self.column("version", Purpose::Payload, Notation::Integer, 5));
    }

    /// Names, documents and the columns that make rows wide.
    fn add_contents(&mut self, columns: &mut Vec<Column>, rows: u64) {
        let mut name = self.column("name", Purpose::Name, Notation::Words(2), rows);
        if self.chance(30) {
            name.term = format!("lower({})", name.term);
        }
        let meta = self.column("meta", Purpose::Category, Notation::Document, 200);
        let term = match self.random.bool() {
            true => format!("({} ->> 'kind')", meta.term),
            false => format!("json_extract({}, '$.kind')", meta.term),
        };
        let (words, extras) = self.pick(&[(3, 0), (3, 0), (10, 3), (10, 20), (70, 3)]);
        let body = self.column("body", Purpose::Prose, Notation::Words(words), rows);
        columns.extend([name, Column { term, skew: 3, null_percent: 20, ..meta }, body]);
        for extra in 0..extras {
            let notation = self.pick(&[Notation::Integer, Notation::Words(1)]);
            columns.push(self.column(&format!("extra{extra}"), Purpose::Payload, notation, 1000));
        }
    }

    /// Perhaps an index that begins with the column at `position`.
    fn index(&mut self, table: &AppTable, position: usize) -> Option<AppIndex> {
        let column = &table.columns[position];
        let (percent, most_columns) = match column.purpose {
            Purpose::Code => {
                return Some(AppIndex {
                    columns: vec![position],
                    last_descends: false,
                    condition: None,
                });
            }
            Purpose::Reference(_) => (92, 3),
            Purpose::Created => (65, 1),
            Purpose::Name => (50, 1),
            Purpose::Category => (25, 3),
            Purpose::Time | Purpose::Amount => (25, 1),
            Purpose::Key | Purpose::Prose | Purpose::Payload => return None,
        };
        let position_of = |name: &str| table.columns.iter().position(|column| column.name == name);
        let mut columns = vec![position];
        if most_columns > 1 && self.chance(55) {
            let middle = self.pick(&["status", "flag", "", "", ""]);
            let last = self.pick(&["created", "created", "due", "amount", "name"]);
            columns.extend([middle, last].into_iter().filter_map(position_of));
            columns.dedup();
        }
        let conditions = ["@deleted IS NULL", "@due IS NOT NULL", "@flag = 2"];
        let is_partial =
            self.chance(if matches!(column.purpose, Purpose::Reference(_)) { 5 } else { 25 });
        let condition = is_partial.then(|| self.pick(&conditions).to_owned());
        let last_descends = columns.len() > 1 && self.chance(25);
        self.chance(percent).then_some(AppIndex { columns, last_descends, condition })
    }
}

fn bare(name: &'static str, rows: u64, columns: Vec<Column>, key_width: usize) -> AppTable {
    AppTable { name, rows, columns, key_width, without_rowid: false, indexes: Vec::new() }
}
