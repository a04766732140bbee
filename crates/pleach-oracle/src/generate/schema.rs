//! Tables with their rows, indexes, triggers and views, and later changes to them.

use super::CaseGenerator;
use super::model::{ColumnRole, GenColumn, GenTable, QUALIFIER, SqlTerm, ValueSet};
use crate::case::StepKind;
use crate::collations::{CALLBACKS, SORT_KEY};
use crate::{Feature, text};

const ROWS_PER_INSERT: usize = 1000;
pub(super) const COLLATIONS: [&str; 3] = ["NOCASE", "RTRIM", "BINARY"];
const ACTIONS: [&str; 5] = ["CASCADE", "CASCADE", "SET NULL", "NO ACTION", "RESTRICT"];

/// The table that triggers write to. Its rows are compared as a bag, so the order of firing does not show.
pub const LOG: &str = "log";

/// What kind of index Pleach is to make. SQLite always makes an ordered one.
#[derive(Clone, Copy, PartialEq)]
enum IndexChoice {
    Ordered,
    Hash,
    Points,
    Boxes,
}

impl IndexChoice {
    /// The numbers of columns to choose from.
    fn widths(self) -> &'static [usize] {
        match self {
            Self::Ordered => &[1, 1, 1, 2, 2, 3],
            Self::Hash => &[1, 1, 1, 1, 2],
            Self::Points => &[1, 2, 2, 3, 4],
            Self::Boxes => &[2, 2, 4, 4, 6, 8],
        }
    }

    fn clause(self) -> String {
        match self {
            Self::Ordered => String::new(),
            Self::Hash => text::for_pleach(" USING hash "),
            Self::Points => text::for_pleach(" USING rtree "),
            Self::Boxes => text::for_pleach(" USING rtree_box "),
        }
    }
}

impl CaseGenerator<'_> {
    pub(super) fn schema(&mut self) {
        // One large table lets plans over several indexes win. Two would make the slower joins take seconds.
        let large = if self.chance(60) { 2000..5000 } else { 10..60 };
        for rows in [0..12, 30..200, 5..40, large] {
            let rows = self.random.usize(rows);
            self.table(rows);
        }
        if self.has(Feature::Triggers) {
            self.command(format!("CREATE TABLE {LOG}(event, id, value)"));
            (0..self.pick(&[0, 0, 2, 4])).for_each(|_| self.trigger());
        }
        while self.uses(Feature::Subqueries, 50) {
            let (select, view) = self.derived_table();
            let name = self.name("v");
            let (temp, select) = (self.temp_if_spread(), text::without_parameters(&select));
            self.command(format!("CREATE {temp}VIEW {name} AS {select}"));
            self.views.push(GenTable { name, ..view });
        }
    }

    fn table(&mut self, rows: usize) {
        let position = self.tables.len();
        let special = |name: &str, role, bound: usize| GenColumn {
            role,
            guarded: true,
            ..GenColumn::plain(name.to_owned(), ValueSet::Integer(bound as u32), true)
        };
        let serial =
            GenColumn { nulls_percent: 5, ..special("u", ColumnRole::Serial, rows * 3 / 2 + 9) };
        let mut table = GenTable {
            name: format!("t{position}"),
            home: self.home(),
            columns: vec![special("id", ColumnRole::Key, rows + 1), serial],
            rows,
            ..GenTable::default()
        };
        let mut definitions =
            vec![format!("u INTEGER{}", self.perhaps(25, |_| " UNIQUE".to_owned()))];
        for _ in 0..self.random.usize(3..=6) {
            let (column, definition) = self.column(&table);
            table.columns.push(column);
            definitions
                .push(text::reducible(&table.columns[table.columns.len() - 1].name, &definition));
        }
        definitions.extend(self.foreign_key(&mut table));
        definitions.extend(self.generated_column(&mut table));
        let sql = self.with_key(&mut table, &definitions.join(", "));
        self.command(format!("CREATE TABLE {}{}{sql}", table.home, table.name));
        self.tables.push(table);
        let indexes = if rows > 1000 { self.random.usize(4..9) } else { self.random.usize(..5) };
        let before_load = self.random.usize(..=indexes);
        (0..before_load).for_each(|_| self.index(position, false));
        self.load(position);
        (before_load..indexes).for_each(|_| self.index(position, true));
    }

    /// The body of CREATE TABLE, with one of the ways to make `id` a key.
    fn with_key(&mut self, table: &mut GenTable, others: &str) -> String {
        let direction = self.pick(&["", "", " DESC"]);
        let leading = table.columns[2..]
            .iter_mut()
            .find(|column| column.nulls_percent == 0 && column.role == ColumnRole::Plain);
        match (self.random.u32(..10), leading) {
            (0..2, _) => format!(
                "(id INTEGER NOT NULL, {others}, PRIMARY KEY (id{direction})){}",
                text::optional(" WITHOUT ROWID")
            ),
            (2..4, Some(column)) => {
                format!(
                    "(id INTEGER NOT NULL UNIQUE, {others}, PRIMARY KEY ({}{direction}, id)) WITHOUT ROWID",
                    column.name
                )
            }
            (4, _) => format!("(id INT NOT NULL PRIMARY KEY, {others})"),
            _ if self.uses(Feature::Schema, 20) => {
                format!("(id INTEGER PRIMARY KEY AUTOINCREMENT, {others})")
            }
            _ => format!("(id INTEGER PRIMARY KEY, {others})"),
        }
    }

    fn column(&mut self, table: &GenTable) -> (GenColumn, String) {
        let (domain, declared) = match self.random.u32(..100) {
            0..55 => {
                let bound = self.pick(&[2, 5, 12, 30, 30, 50, 50, 200]);
                (
                    ValueSet::Integer(bound),
                    self.pick(&[
                        "INTEGER", "INTEGER", "INTEGER", "INT", "INT", "NUMERIC", "REAL", "TEXT",
                        "",
                    ]),
                )
            }
            55..63 => (ValueSet::Real, self.pick(&["REAL", "REAL", "NUMERIC", ""])),
            63..85 => {
                (ValueSet::Text, self.pick(&["TEXT", "TEXT", "TEXT", "VARCHAR(9)", "", "NUMERIC"]))
            }
            _ => (
                ValueSet::Mixed,
                self.pick(&["", "", "BLOB", "INTEGER", "TEXT", "NUMERIC", "REAL"]),
            ),
        };
        let collation = if !domain.is_summable() && self.chance(40) {
            self.collate(&COLLATIONS[..2])
        } else {
            String::new()
        };
        let mut column = GenColumn::plain(
            format!("c{}", table.columns.len() - 1),
            domain,
            !matches!(declared, "" | "BLOB") && collation.is_empty(),
        );
        column.nulls_percent = self.pick(&[0, 0, 5, 10, 50]);
        column.skewed = self.chance(30);
        let mut definition = format!("{} {declared}{collation}", column.name);
        if column.nulls_percent == 0 && self.chance(50) {
            definition += " NOT NULL";
        }
        if self.chance(30) {
            definition += &format!(" DEFAULT {}", self.draw(domain));
        }
        // Room for a few increments, so that an UPDATE fails part of the way through.
        if let (ValueSet::Integer(bound), "INT") = (domain, declared) {
            definition += &format!(" CHECK ({} <= {})", column.name, bound + 2);
        }
        (column, definition)
    }

    fn foreign_key(&mut self, table: &mut GenTable) -> Option<String> {
        let is_fit = |parent: &&GenTable| parent.rows > 0 && parent.home == table.home;
        let parent = self.tables.iter().rfind(is_fit)?.clone();
        if !self.uses(Feature::ForeignKeys, 25) {
            return None;
        }
        table.columns.push(GenColumn {
            nulls_percent: 10,
            ..GenColumn::plain("parent".to_owned(), ValueSet::Integer(parent.rows as u32), true)
        });
        let (on_delete, on_update) = (self.pick(&ACTIONS), self.pick(&ACTIONS));
        let deferred = self.pick(&["", "", " DEFERRABLE INITIALLY DEFERRED"]);
        let clause = format!(
            " REFERENCES {}(id) ON DELETE {on_delete} ON UPDATE {on_update}{deferred}",
            parent.name
        );
        Some(format!("parent INTEGER{}", text::optional(&clause)))
    }

    fn generated_column(&mut self, table: &mut GenTable) -> Option<String> {
        if !self.uses(Feature::Schema, 25) {
            return None;
        }
        let term = self.indexable_expression(table);
        table.columns.push(GenColumn {
            role: ColumnRole::Generated,
            ..GenColumn::plain("g".to_owned(), term.domain, false)
        });
        Some(format!(
            "g AS ({}) {}",
            term.sql.replace(QUALIFIER, ""),
            self.pick(&["VIRTUAL", "STORED"])
        ))
    }

    fn indexable_expression(&mut self, table: &GenTable) -> SqlTerm {
        let column = self.pick(&table.columns[1..]);
        let name = format!("{QUALIFIER}{}", column.name);
        let (sql, domain) = match (column.domain, self.chance(50)) {
            (ValueSet::Integer(_), true) => (format!("({name} % 7)"), ValueSet::Integer(7)),
            (ValueSet::Integer(_) | ValueSet::Real, _) => (format!("({name} + 1)"), column.domain),
            (ValueSet::Text, true) => (format!("lower({name})"), ValueSet::Text),
            (ValueSet::Text, false) => (format!("length({name})"), ValueSet::Integer(5)),
            (ValueSet::Mixed, _) => (format!("coalesce({name}, 0)"), ValueSet::Mixed),
        };
        SqlTerm::computed(sql, domain)
    }

    fn load(&mut self, position: usize) {
        let table = self.tables[position].clone();
        let columns = table.stored_columns();
        let mut numbers: Vec<usize> = (1..=table.rows).collect();
        if self.chance(40) {
            self.random.shuffle(&mut numbers);
        }
        for batch in numbers.chunks(ROWS_PER_INSERT) {
            let row = |&number: &usize| {
                format!(
                    "({})",
                    columns
                        .iter()
                        .map(|column| self.stored_value(column, Some(number)))
                        .collect::<Vec<_>>()
                        .join(",")
                )
            };
            let rows = text::list(batch.iter().map(row));
            self.push(StepKind::Change, format!("INSERT INTO {} VALUES {rows}", table.name));
        }
    }

    /// Once the table is `loaded`, a unique index may be tried on any column: if it fails, no rows are lost.
    fn index(&mut self, position: usize, loaded: bool) {
        let mut table = self.tables[position].clone();
        let unique = self.chance(15);
        let method = match self.random.u32(..10) {
            0 | 1 => IndexChoice::Hash,
            2 | 3 if !unique => IndexChoice::Points,
            4 if !unique => IndexChoice::Boxes,
            _ => IndexChoice::Ordered,
        };
        let width = self.pick(method.widths());
        let mut columns: Vec<GenColumn> =
            (0..width).map(|_| self.pick(&table.columns[2..])).collect();
        if unique {
            columns.retain(|column| column.role == ColumnRole::Plain && column.name != "parent");
            if columns.is_empty() || !loaded || self.chance(70) {
                columns.push(table.columns[1].clone());
            }
        }
        let mut keys: Vec<String> =
            columns.iter().map(|column| self.index_key(column, method)).collect();
        if !unique && self.chance(15) {
            let expression = self.indexable_expression(&table);
            keys[0] = expression.sql.replace(QUALIFIER, "");
            table.indexed_expressions.push(expression);
        }
        let include = self.perhaps(15, |this| {
            text::for_pleach(&format!(" INCLUDE ({})", this.pick(&table.columns[1..]).name))
        });
        let partial = self.perhaps(15, |this| {
            let condition = this.index_condition(&table);
            table.index_conditions.push(condition.clone());
            format!(" WHERE {}", condition.replace(QUALIFIER, ""))
        });
        if unique {
            // Any column of a unique index, or of its condition, can bring two rows together.
            let mentioned = format!("{} {partial}", keys.join(" "));
            table
                .columns
                .iter_mut()
                .for_each(|column| column.guarded |= mentioned.contains(&column.name));
        }
        let (name, unique) = (self.name("i"), if unique { "UNIQUE " } else { "" });
        self.command(format!(
            "CREATE {unique}INDEX {}{name} ON {}{}({}){include}{partial}",
            table.home,
            table.name,
            method.clause(),
            keys.join(", ")
        ));
        table.indexes.push(name);
        let leading = if method == IndexChoice::Ordered { 1 } else { columns.len() };
        table
            .leading_columns
            .extend(columns.iter().take(leading).map(|column| column.name.clone()));
        self.tables[position] = table;
    }

    /// A `COLLATE` clause with one of the application's collations, or else one of `built_in`.
    pub(super) fn collate(&mut self, built_in: &[&str]) -> String {
        let is_own = self.has(Feature::Collations) && (built_in.is_empty() || self.chance(65));
        let own = [CALLBACKS[0], CALLBACKS[1], SORT_KEY];
        format!(" COLLATE {}", self.pick(if is_own { &own } else { built_in }))
    }

    fn index_key(&mut self, column: &GenColumn, method: IndexChoice) -> String {
        let orders_text = matches!(method, IndexChoice::Ordered | IndexChoice::Hash);
        let collation = match orders_text && !column.domain.is_summable() {
            // A hash index cannot have a comparison function, which the column's own collation may be.
            true if method == IndexChoice::Hash && self.has(Feature::Collations) => {
                format!(" COLLATE {}", self.pick(&["NOCASE", "BINARY", SORT_KEY, SORT_KEY]))
            }
            true if self.chance(25) => self.collate(&COLLATIONS),
            _ => String::new(),
        };
        let direction =
            if method == IndexChoice::Ordered && self.chance(25) { " DESC" } else { "" };
        format!("{}{collation}{direction}", column.name)
    }

    fn index_condition(&mut self, table: &GenTable) -> String {
        let column = self.pick(&table.stored_columns()[1..]);
        match self.pick(&["IS NOT NULL", "IS NULL", ">", "<=", "=", "<>"]) {
            test if test.starts_with("IS") => format!("{QUALIFIER}{} {test}", column.name),
            operator => {
                format!("{QUALIFIER}{} {operator} {}", column.name, self.draw(column.domain))
            }
        }
    }

    fn trigger(&mut self) {
        let table = self.pick(&self.tables.clone());
        let (event, row) = self.pick(&[
            ("INSERT", "new."),
            ("UPDATE", "new."),
            ("UPDATE", "old."),
            ("DELETE", "old."),
        ]);
        let (name, time) = (self.name("r"), self.pick(&["BEFORE", "AFTER", "AFTER"]));
        // Before an insert, a key that is yet to be chosen is undefined.
        let columns = &table.stored_columns()[1..];
        let (tested, logged) = (self.pick(columns), self.pick(columns));
        let key = if (time, event) == ("BEFORE", "INSERT") {
            "NULL".to_owned()
        } else {
            format!("{row}id")
        };
        let (operator, action) = match self.random.u32(..10) {
            0 => ("=", "SELECT RAISE(ABORT, 'refused')".to_owned()),
            _ => (
                self.pick(&["=", "<", "IS NOT"]),
                format!("INSERT INTO {LOG} VALUES ('{name}', {key}, {row}{})", logged.name),
            ),
        };
        let condition = format!("{row}{} {operator} {}", tested.name, self.draw(tested.domain));
        self.command(format!(
            "CREATE {}TRIGGER {name} {time} {event} ON {} WHEN {condition} BEGIN {action}; END",
            self.temp_if_spread(),
            table.name
        ));
    }

    pub(super) fn alter_schema(&mut self) {
        let position = self.random.usize(..self.tables.len());
        let table = self.tables[position].clone();
        if self.uses(Feature::Schema, 25) {
            let domain = self.pick(&[ValueSet::Integer(9), ValueSet::Text]);
            let (name, default) = (self.name("added"), self.draw(domain));
            let declared = if domain == ValueSet::Text { "TEXT" } else { "INTEGER" };
            self.command(format!(
                "ALTER TABLE {} ADD COLUMN {name} {declared} DEFAULT {default}",
                table.name
            ));
            self.tables[position].columns.push(GenColumn::plain(name, domain, true));
        } else if !table.indexes.is_empty() && self.chance(35) {
            let dropped =
                self.tables[position].indexes.swap_remove(self.random.usize(..table.indexes.len()));
            self.command(format!("DROP INDEX {dropped}"));
        } else {
            self.index(position, true);
        }
    }
}
