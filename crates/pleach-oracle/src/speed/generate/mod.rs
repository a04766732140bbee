//! Turns a seed into an application: its schema, its data, and the statements that it sends.
//!
//! Statements carry the marks of [`text`], so that the shrinker can simplify them. Most begin from a condition that an
//! index serves, as those of a program in use do, and the rest are reports over whole tables.

mod change;
mod column;
mod condition;
mod definition;
mod listing;
mod report;
mod schema;
mod scope;

use fastrand::Rng;

use crate::case::{CaseStep, StepKind, Strictness};
use crate::text::{self, Dialect};
use schema::{AppTable, Link};

/// What of a statement's answer SQL defines.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Defined {
    RowsInOrder,
    Rows,
    /// A LIMIT cuts rows that tie, or that have no order.
    RowCount,
    /// The number of changed rows, and any returned ones.
    Changes,
}

#[derive(Clone, Debug, PartialEq)]
pub struct AppStatement {
    pub shape: &'static str,
    pub marked: String,
    pub defined: Defined,
    /// The same SQL with other parameters, if it has any.
    pub variant: Option<String>,
}

impl AppStatement {
    /// The statement with one of its reducible parts made simple.
    pub fn reduced(&self, part: usize) -> Self {
        let reduced = |marked: &String| text::reduced(marked, part..part + 1);
        let (marked, variant) = (reduced(&self.marked), self.variant.as_ref().map(reduced));
        Self { variant: variant.filter(|variant| is_variant(variant, &marked)), marked, ..*self }
    }

    pub fn step(&self) -> CaseStep {
        let kind = match self.defined {
            Defined::Changes => StepKind::Change,
            defined => StepKind::Query(Strictness {
                ordered: defined == Defined::RowsInOrder,
                up_to_equality: false,
            }),
        };
        CaseStep { kind, marked: self.marked.clone() }
    }
}

/// Whether two marked statements have the same SQL and different parameters.
fn is_variant(one: &str, other: &str) -> bool {
    let [one, other] = [one, other].map(|marked| text::render(marked, Dialect::Sqlite));
    one.0 == other.0 && one.1 != other.1
}

type Written = (String, Defined);
type Write = fn(&mut StatementWriter<'_>) -> Written;

/// The shapes of statement: a name, its share in percent, and the function that writes one.
const SHAPES: [(&str, u32, Write); 22] = [
    ("lookup", 8, listing::lookup),
    ("list", 8, listing::list),
    ("page", 14, listing::page),
    ("page joined", 2, listing::page_joined),
    ("childless", 2, listing::childless),
    ("keyset page", 6, listing::keyset_page),
    ("existence", 4, listing::existence),
    ("distinct", 4, listing::distinct),
    ("compound", 4, listing::compound),
    ("common table", 3, listing::common_table),
    ("recursion", 2, listing::recursion),
    ("total", 5, report::total),
    ("min or max", 4, report::extreme),
    ("groups", 5, report::groups),
    ("children counted", 4, report::children_counted),
    ("totals joined", 3, report::totals_joined),
    ("latest of each", 2, report::latest_of_each),
    ("window", 3, report::window),
    ("insert", 3, change::insert),
    ("upsert", 3, change::upsert),
    ("update", 7, change::update),
    ("delete", 4, change::delete),
];

pub struct Application {
    seed: u64,
    tables: Vec<AppTable>,
}

impl Application {
    /// Its largest tables have `rows` or up to half as many again.
    pub fn new(seed: u64, rows: u64) -> Self {
        Self { seed, tables: schema::design(&mut Rng::with_seed(seed), rows) }
    }

    pub fn create_tables(&self) -> Vec<String> {
        self.tables.iter().map(|table| definition::create_table(table, &self.tables)).collect()
    }

    /// For each table, an INSERT and the literals of its rows. The keys of a linking table may repeat.
    pub fn rows(
        &self,
    ) -> impl Iterator<Item = (String, impl Iterator<Item = impl Iterator<Item = String>>)> {
        self.tables.iter().map(|table| {
            let marks = vec!["?"; table.columns.len()].join(", ");
            let insert = format!("INSERT OR IGNORE INTO {} VALUES ({marks})", table.name);
            (insert, (0..table.rows).map(|row| table.row(row)))
        })
    }

    pub fn create_the_rest(&self) -> Vec<String> {
        definition::after_loading(&self.tables)
    }

    /// A line on each table that `sql` reads, directly or through a view.
    pub fn tables_in(&self, sql: &str) -> Vec<String> {
        let words: Vec<&str> = sql.split([' ', '(', ')']).collect();
        let is_read = |table: &&AppTable| {
            let views = definition::views_of(table, &self.tables);
            let is_table = |word: &&str| {
                word.split("_by_").next() == Some(table.name)
                    || views.iter().any(|view| view == word)
            };
            words.iter().any(is_table)
        };
        self.tables.iter().filter(is_read).map(definition::summary).collect()
    }

    pub fn statements(&self) -> impl Iterator<Item = AppStatement> {
        let mut writer = StatementWriter {
            random: Rng::with_seed(!self.seed),
            values: Rng::with_seed(self.seed.rotate_left(32) ^ 1),
            tables: &self.tables,
            links: schema::links(&self.tables),
            aliases: 0,
            mark: text::literal,
        };
        std::iter::repeat_with(move || writer.statement())
    }
}

struct StatementWriter<'a> {
    /// Decides the form of a statement.
    random: Rng,
    /// Decides its values.
    values: Rng,
    tables: &'a [AppTable],
    links: Vec<Link<'a>>,
    /// The aliases that the present statement has used.
    aliases: usize,
    /// Makes a literal or a parameter of a value. A statement has only one of the two.
    mark: fn(&str) -> String,
}

impl StatementWriter<'_> {
    fn statement(&mut self) -> AppStatement {
        self.mark = if self.chance(75) { text::parameter } else { text::literal };
        let weighted = SHAPES.iter().flat_map(|shape| std::iter::repeat_n(shape, shape.1 as usize));
        let &(shape, _, write) = self.pick(&weighted.collect::<Vec<_>>());
        let form = self.random.clone();
        let [(marked, defined), (other, _)] = [(); 2].map(|()| {
            (self.random, self.aliases) = (form.clone(), 0);
            write(self)
        });
        let variant = is_variant(&other, &marked).then_some(other);
        AppStatement { shape, marked, defined, variant }
    }

    fn chance(&mut self, percent: u32) -> bool {
        self.random.u32(..100) < percent
    }

    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.random.usize(..choices.len())].clone()
    }

    /// A part that is there `percent` times in a hundred, and that the shrinker may drop.
    fn perhaps(&mut self, percent: u32, part: &str) -> String {
        if self.chance(percent) { text::optional(part) } else { String::new() }
    }
}
