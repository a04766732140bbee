//! Turns a seed into a case.
//!
//! The generator keeps a model of the schema (`model`) and writes only SQL whose outcome no plan can change:
//!
//! - Sums and averages take small integers and quarters, so the order of adding does not matter.
//! - LIMIT, and window frames counted in rows, come with an ORDER BY that leaves no ties.
//! - Where one of several equal values stands for all, it feeds no further expression.
//! - No expression that reads a row can fail, since a plan decides which rows are read.
//! - A change of many rows never depends on their order, nor on uniqueness being judged at the end of the statement,
//!   where Pleach differs on purpose.

mod attach;
mod change;
mod data;
mod expression;
mod function;
mod index_sets;
mod materialized;
mod migration;
mod model;
mod predicate;
mod query;
mod scenario;
mod schema;
mod snapshots;
mod source;
mod window;

use crate::Feature;
use crate::case::{CaseStep, StepKind, Strictness};
use crate::text;
use model::GenTable;
pub use model::QUALIFIER;

const EPISODES: usize = 90;

const TECHNIQUES: [&str; 17] = [
    "covering_scan",
    "index_intersection",
    "index_union",
    "index_difference",
    "sorted_index_join",
    "index_by_index",
    "deferred_index_changes",
    "hash_join",
    "eager_aggregation",
    "merge_join",
    "skip_scan",
    "decorrelation",
    "top_n",
    "sort_avoidance",
    "counted_ranges",
    "plan_switching",
    "table_scan",
];

struct CaseGenerator<'a> {
    random: fastrand::Rng,
    features: &'a [Feature],
    tables: Vec<GenTable>,
    views: Vec<GenTable>,
    snapshots: Vec<snapshots::GenSnapshot>,
    materialized: Vec<materialized::GenView>,
    steps: Vec<CaseStep>,
    /// Numbers the aliases and indexes.
    names: usize,
    switched_off: Vec<&'static str>,
    /// How many of the present statement's values are parameters, in percent.
    bound: u32,
    /// The table that the present statement changes, while subqueries must keep away from it.
    changing: Option<String>,
    /// Adding this to keys moves them past all keys so far.
    key_shift: u64,
    /// Whether Pleach keeps its database in a file, which it reopens now and then.
    on_file: bool,
    /// Whether the tables are spread over attached databases.
    is_spread: bool,
    /// The `COLLATE` clause of all columns of the present scenario.
    scenario_collation: String,
}

pub fn case(seed: u64, features: &[Feature]) -> Vec<CaseStep> {
    let mut generator = CaseGenerator {
        random: fastrand::Rng::with_seed(seed),
        features,
        tables: Vec::new(),
        views: Vec::new(),
        snapshots: Vec::new(),
        materialized: Vec::new(),
        steps: Vec::new(),
        names: 0,
        switched_off: Vec::new(),
        bound: 0,
        changing: None,
        key_shift: 1_000_000,
        on_file: false,
        is_spread: false,
        scenario_collation: String::new(),
    };
    generator.whole_case();
    generator.steps
}

impl CaseGenerator<'_> {
    fn whole_case(&mut self) {
        self.on_file = self.chance(25);
        if self.on_file {
            self.reopen();
        }
        self.configure();
        // Reopening would lose the attached databases.
        if !self.on_file && self.uses(Feature::Attach, 50) {
            self.attach_homes();
        }
        self.schema();
        self.materialize();
        for _ in 0..EPISODES {
            match self.random.u32(..100) {
                0..2 if self.on_file => self.reopen(),
                2..5 => self.configure(),
                5..9 if self.has(Feature::Changes) => self.alter_schema(),
                9..30 if self.has(Feature::Changes) => self.changes(),
                30..40 if self.has(Feature::Functions) => (0..8).for_each(|_| self.function_call()),
                40..42 if self.has(Feature::Scenarios) => self.scenario(),
                42..46 if self.has(Feature::Migrations) => self.migration(),
                49..64 if !self.materialized.is_empty() => self.query_like_a_view(),
                46..49 if self.has(Feature::Attach) => self.namesakes(),
                88.. if self.has(Feature::Snapshots) && !self.is_spread => self.use_snapshots(),
                _ => self.query_under_several_plans(),
            }
        }
        for table in self.tables.clone() {
            self.show(&table.name);
        }
        self.push(StepKind::Query(Strictness::default()), "PRAGMA integrity_check".to_owned());
    }

    fn query_under_several_plans(&mut self) {
        let on_indexes = if self.chance(25) { self.index_set_query() } else { None };
        let query = on_indexes.unwrap_or_else(|| self.query());
        self.ask_under_several_plans(query);
    }

    fn ask_under_several_plans(&mut self, (marked, comparison): (String, Strictness)) {
        self.push(StepKind::Query(comparison), marked.clone());
        if self.chance(60) {
            self.switch_techniques();
            self.push(StepKind::Query(comparison), marked.clone());
        }
        if self.chance(40) {
            // The engine meets a plan it has cached, with values that the plan was not made for.
            let other = text::with_other_values(&marked, |literal| self.other_value(literal));
            self.push(StepKind::Query(comparison), other);
        }
    }

    fn switch_techniques(&mut self) {
        for technique in std::mem::take(&mut self.switched_off) {
            self.pragma(technique, "ON");
        }
        // Many off at once force the plans that seldom win on cost.
        let share = self.pick(&[0, 0, 10, 25, 50]);
        for technique in TECHNIQUES {
            if self.chance(if technique == "table_scan" { share * 2 } else { share }) {
                self.pragma(technique, "OFF");
                self.switched_off.push(technique);
            }
        }
    }

    fn configure(&mut self) {
        for (name, choices) in [
            ("work_memory", &["4096", "65536", "67108864", "67108864"][..]),
            ("threads", &["1", "1", "2", "4"]),
            ("morsel_rows", &["0", "0", "1", "3", "20"]),
            ("adaptive", &["OFF", "ON", "EAGER", "EAGER"]),
            ("adaptive_index", &["OFF", "ON", "ON"]),
            ("layout", &["ADAPTIVE", "ADAPTIVE", "COLUMNS", "ROWS"]),
            // A small cache on a slow device makes fetches dear, and so plans over several indexes win.
            ("cache_size", &["-16", "-64", "-65536"]),
            ("device_costs", &["AUTO", "'60000, 2000'"]),
        ] {
            let value = self.pick(choices);
            self.pragma(name, value);
        }
    }

    fn reopen(&mut self) {
        self.push(StepKind::Reopen, String::new());
        self.switched_off.clear();
        self.pragma("synchronous", "OFF");
        let size = self.pick(&["-64", "-512", "-65536"]);
        self.pragma("cache_size", size);
    }

    fn pragma(&mut self, name: &str, value: &str) {
        self.command(text::for_pleach(&format!("PRAGMA {name} = {value}")));
    }

    fn show(&mut self, table: &str) {
        self.look(format!("SELECT * FROM {table}"));
    }

    fn look(&mut self, query: String) {
        self.push(StepKind::Query(Strictness::default()), query);
    }

    fn command(&mut self, marked: String) {
        self.push(StepKind::Command, marked);
    }

    fn push(&mut self, kind: StepKind, marked: String) {
        self.steps.push(CaseStep { kind, marked });
    }

    fn has(&self, feature: Feature) -> bool {
        self.features.contains(&feature)
    }

    fn chance(&mut self, percent: u32) -> bool {
        self.random.u32(..100) < percent
    }

    /// Whether to use a feature this time.
    fn uses(&mut self, feature: Feature, percent: u32) -> bool {
        self.has(feature) && self.chance(percent)
    }

    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.random.usize(..choices.len())].clone()
    }

    /// Between one and `most` of something.
    fn some<T>(&mut self, most: usize, mut make: impl FnMut(&mut Self) -> T) -> Vec<T> {
        (0..self.random.usize(1..=most)).map(|_| make(self)).collect()
    }

    /// A clause that is there `percent` times in a hundred, and that the shrinker may drop.
    fn perhaps(&mut self, percent: u32, make: impl FnOnce(&mut Self) -> String) -> String {
        if self.chance(percent) { text::optional(&make(self)) } else { String::new() }
    }

    fn name(&mut self, prefix: &str) -> String {
        self.names += 1;
        format!("{prefix}{}", self.names)
    }
}
