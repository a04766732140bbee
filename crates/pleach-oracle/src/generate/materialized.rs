//! Materialized views, which are plain views in SQLite, and queries that Pleach may answer from them.

use super::CaseGenerator;
use super::model::{FromScope, GenColumn, GenTable, SqlTerm, ValueSet};
use crate::case::{StepKind, Strictness};
use crate::{Feature, text};

/// All that a view's expressions may use.
const MAINTAINED: &[Feature] = &[Feature::Clauses];
/// Tables are joined on columns that repeat only if this bounds the rows, whatever the changes do.
const MOST_PAIRS: usize = 8000;

#[derive(Clone)]
pub(super) struct GenView {
    name: String,
    /// From `FROM` to the end of `WHERE`.
    join: String,
    /// The keys of its groups, or if it has none its columns.
    values: Vec<SqlTerm>,
    /// None if it has no groups.
    aggregates: Option<Vec<SqlTerm>>,
    strictness: Strictness,
}

/// The word that makes a view of Pleach's materialized.
pub(super) fn keyword() -> String {
    text::for_pleach("MATERIALIZED ")
}

impl CaseGenerator<'_> {
    pub(super) fn materialize(&mut self) {
        while !self.is_spread && self.materialized.len() < 4 && self.uses(Feature::Materialized, 75)
        {
            // A collation that is a callback cannot order the stored groups.
            let needs_canonical = self.has(Feature::Collations);
            let features = std::mem::replace(&mut self.features, MAINTAINED);
            self.materialized_view(needs_canonical);
            self.features = features;
        }
    }

    pub(super) fn show_materialized(&mut self) {
        for GenView { name, strictness, .. } in self.materialized.clone() {
            if self.chance(60) {
                self.push(StepKind::Query(strictness), format!("SELECT * FROM {name}"));
            }
        }
    }

    /// The join of some view, with some of its values and aggregates, and perhaps more conditions.
    pub(super) fn query_like_a_view(&mut self) {
        let GenView { join, mut values, aggregates, strictness, .. } =
            self.pick(&self.materialized.clone());
        let features = std::mem::replace(&mut self.features, MAINTAINED);
        self.bound = self.pick(&[0, 100]);
        let scope = FromScope {
            columns: values.clone(),
            expressions: Vec::new(),
            conditions: Vec::new(),
            keys: None,
            rows: 1,
        };
        let percent = if values.is_empty() { 0 } else { 50 };
        let condition = self.perhaps(percent, |this| format!(" AND {}", this.predicate(&scope, 1)));
        self.features = features;
        self.random.shuffle(&mut values);
        let query = match aggregates {
            None => format!(
                "SELECT {} {join}{condition}",
                listed(&values[..self.random.usize(1..=values.len())])
            ),
            Some(aggregates) => {
                values.truncate(self.pick(&[0, 1, 9, 9]));
                let outputs =
                    [values.clone(), self.some(3, |this| this.pick(&aggregates))].concat();
                format!("SELECT {} {join}{condition}{}", listed(&outputs), group_by(&values))
            }
        };
        self.ask_under_several_plans((query, strictness));
    }

    fn materialized_view(&mut self, needs_canonical: bool) {
        self.bound = 0;
        let (join, scope) = self.inner_join();
        let key = |this: &mut Self| match needs_canonical {
            true => {
                this.column_where(&scope, |it| it.canonical).unwrap_or(scope.columns[0].clone())
            }
            false => this.operand(&scope, 1),
        };
        let (values, aggregates, quantifier) = match self.random.u32(..10) {
            0..3 => (self.some(4, |this| this.operand(&scope, 2)), None, ""),
            3 => (self.some(2, key), Some(vec![count_of_rows()]), "DISTINCT "),
            choice => {
                let keys = if choice == 4 { Vec::new() } else { self.some(3, key) };
                (
                    keys,
                    Some(self.some(4, |this| this.maintained_aggregate(&scope, needs_canonical))),
                    "",
                )
            }
        };
        let (mut outputs, mut grouping) = (values.clone(), String::new());
        if let Some(aggregates) = aggregates.as_ref().filter(|_| quantifier.is_empty()) {
            outputs.extend(aggregates.iter().cloned());
            if aggregates[0].canonical && self.chance(30) {
                let sql = format!("{} * 2 + count(*)", aggregates[0].sql);
                outputs.push(SqlTerm { sql, domain: ValueSet::Mixed, canonical: false });
            }
            grouping = group_by(&values)
                + &self.perhaps(25, |this| format!(" HAVING count(*) > {}", this.random.u32(..4)));
        }
        let is_exact = aggregates.is_none() || outputs.iter().all(|it| it.canonical);
        let (name, names) =
            (self.name("mv"), Vec::from_iter((0..outputs.len()).map(|it| format!("x{it}"))));
        let select = listed(&outputs);
        self.command(format!(
            "CREATE {}VIEW {name}({}) AS SELECT {quantifier}{select} {join}{grouping}",
            keyword(),
            names.join(", ")
        ));
        if self.chance(50) {
            let (index, column) = (self.name("mi"), self.pick(&names));
            self.command(text::for_pleach(&format!("CREATE INDEX {index} ON {name}({column})")));
        }
        if is_exact {
            let columns = names
                .into_iter()
                .zip(&outputs)
                .map(|(name, it)| GenColumn::plain(name, it.domain, it.canonical));
            self.views.push(GenTable {
                name: name.clone(),
                columns: columns.collect(),
                rows: scope.rows,
                ..GenTable::default()
            });
        }
        let strictness = Strictness { ordered: false, up_to_equality: !is_exact };
        self.materialized.push(GenView { name, join, values, aggregates, strictness });
    }

    /// Up to three tables, of which some may be the same, and a `WHERE`.
    fn inner_join(&mut self) -> (String, FromScope) {
        let first = self.any_table();
        let (mut from, mut scope) = self.aliased(&first);
        for _ in 0..self.pick(&[0, 1, 1, 2]) {
            let table = if self.chance(25) { first.clone() } else { self.any_table() };
            let (sql, right) = self.aliased(&table);
            let (condition, rows) = match scope.rows * right.rows {
                pairs @ ..=MOST_PAIRS if self.chance(50) => {
                    (self.equality(&scope, &right).0, pairs)
                }
                _ => {
                    (format!("{} = {}", right.columns[0].sql, self.number(&scope).sql), scope.rows)
                }
            };
            from += &format!(" JOIN {sql} ON {condition}");
            scope = scope.joined(&right, rows);
        }
        let condition = self.perhaps(50, |this| format!(" AND {}", this.predicate(&scope, 1)));
        (format!("FROM {from} WHERE 1{condition}"), scope)
    }

    fn maintained_aggregate(&mut self, scope: &FromScope, needs_canonical: bool) -> SqlTerm {
        loop {
            let call = self.aggregate(scope);
            let is_refused = call.sql.contains("(DISTINCT") || call.sql.starts_with("group_concat");
            if !is_refused && (call.canonical || !needs_canonical) {
                return call;
            }
        }
    }
}

fn count_of_rows() -> SqlTerm {
    SqlTerm { sql: "count(*)".to_owned(), domain: ValueSet::Integer(20), canonical: true }
}

fn listed(terms: &[SqlTerm]) -> String {
    Vec::from_iter(terms.iter().map(|it| it.sql.as_str())).join(", ")
}

fn group_by(keys: &[SqlTerm]) -> String {
    if keys.is_empty() { String::new() } else { format!(" GROUP BY {}", listed(keys)) }
}
