//! A plan as a tree of text.

use super::expr_text::list;
use super::{
    Direction, Grouping, Join, JoinKey, JoinMethod, JoinStrategy, Plan, PlanOp, Probing, QueryPlan,
    Scan, ScanMode, SetOp, Side, Sort,
};
use crate::logical::{
    Aggregation, Definitions, Expr, JoinKind, SharedId, TableUse, Window, WindowFunction,
};
use crate::with_stack;

/// One operator's line, and those beneath it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Explained {
    pub label: String,
    pub children: Vec<Explained>,
}

impl Explained {
    /// A line for each operator, indented by its depth.
    pub fn lines(&self) -> Vec<String> {
        let mut lines = Vec::new();
        let mut pending = vec![(self, 0)];
        while let Some((node, depth)) = pending.pop() {
            lines.push(format!("{}{}", "  ".repeat(depth), node.label));
            pending.extend(node.children.iter().rev().map(|child| (child, depth + 1)));
        }
        lines
    }
}

pub struct Explainer<'a> {
    pub definitions: &'a Definitions,
    /// What was measured of an operator, to be shown after its estimate.
    pub measured: &'a dyn Fn(&Plan) -> Option<String>,
    /// Whether an operator was seen to run.
    pub has_run: &'a dyn Fn(&Plan) -> bool,
}

impl Explainer<'_> {
    /// The main plan, with those of its subqueries and shared tables as its last children.
    pub fn query(&self, query: &QueryPlan) -> Explained {
        let headed = |label, plan| Explained { label, children: vec![self.plan(plan, None)] };
        let subqueries = query.subqueries.iter().zip(1..).filter_map(|(subquery, number)| {
            let subquery = subquery.as_ref()?;
            let when = if subquery.parameters.is_empty() { "once" } else { "for each row" };
            let Some(probe) = &subquery.probe else {
                return Some(headed(format!("Subquery {number}, {when}"), &subquery.output.plan));
            };
            let mut probing = headed(format!("Subquery {number}, for each value"), &probe.plan);
            let when = format!("beyond {}: a set, {when}", counted(probe.most, "value", "values"));
            probing.children.push(self.second_plan(&when, &subquery.output.plan));
            Some(probing)
        });
        let shared = self.definitions.shared.iter().enumerate().filter_map(|(index, table)| {
            let output =
                query.shared[index].as_ref().filter(|_| is_read(query, SharedId(index)))?;
            Some(headed(format!("CommonTable {}, once", table.name), &output.plan))
        });
        let mut root = self.plan(&query.root.plan, None);
        root.children.extend(subqueries.chain(shared));
        root
    }

    /// The plan that is expected to run. One that may run instead is its last child.
    fn plan(&self, plan: &Plan, parent: Option<&PlanOp>) -> Explained {
        let (mut first, when, second) = match (&plan.op, &plan.inputs[..]) {
            (PlanOp::AdaptiveJoin(switch), [outer, probing, hashing])
                if is_lookup_table(outer, probing) =>
            {
                let (first, when) = (&probing.inputs[1], counted(switch.most_rows, "run", "runs"));
                let when = format!("beyond {when} or {:.0} entries", switch.most_entries);
                (with_stack(|| self.plan(first, parent)), when, hashing)
            }
            (PlanOp::AdaptiveJoin(switch), [outer, probing, hashing]) => {
                let rows = counted(switch.most_rows, "outer row", "outer rows");
                let (first, when, second) = match switch.expected {
                    JoinStrategy::Probing => (probing, format!("beyond {rows}"), hashing),
                    JoinStrategy::Hashing => (hashing, format!("up to {rows}"), probing),
                };
                let mut first = self.expanded(first, parent);
                first.children.insert(0, with_stack(|| self.plan(outer, None)));
                (first, when, second)
            }
            (PlanOp::Fallback(entries), [first, second]) => {
                let when = format!("beyond {}", counted(*entries, "entry", "entries"));
                (self.expanded(first, parent), when, second)
            }
            _ => return self.expanded(plan, parent),
        };
        first.children.push(self.second_plan(&when, second));
        first
    }

    fn second_plan(&self, when: &str, plan: &Plan) -> Explained {
        let outcome = if (self.has_run)(plan) { "  (switched to this)" } else { "" };
        let children = vec![with_stack(|| self.plan(plan, None))];
        Explained { label: format!("Instead, {when}{outcome}"), children }
    }

    /// An operator's own line, and its inputs beneath it.
    fn expanded(&self, plan: &Plan, parent: Option<&PlanOp>) -> Explained {
        let mut label =
            format!("{}  (~{:.0} rows", self.operator(plan, parent), plan.estimate.rows.ceil());
        label.extend((self.measured)(plan).map(|measured| format!("; {measured}")));
        label.push(')');
        let inputs = plan.inputs.iter().filter(|input| !matches!(input.op, PlanOp::OuterRows));
        let children = inputs.map(|input| with_stack(|| self.plan(input, Some(&plan.op))));
        Explained { label, children: children.collect() }
    }

    fn virtual_scan(&self, scan: &super::VirtualScan) -> String {
        let table = &scan.used.table;
        if table.is_function() {
            let values = scan.arguments.iter().map(|it| match it {
                super::VirtualArgument::Value(value)
                | super::VirtualArgument::List(value)
                | super::VirtualArgument::EachOf(value) => value,
            });
            return format!("Function {}({})", table.name(), self.exprs(values));
        }
        let choice = scan.choice.iter().filter(|it| !it.label.is_empty());
        let choice: String = choice.map(|it| format!(" ({})", it.label)).collect();
        let conditions = self.clause("for", &scan.conditions);
        format!("VirtualScan {} using {}{choice}{conditions}", scan.used.alias, table.module)
    }

    fn operator(&self, plan: &Plan, parent: Option<&PlanOp>) -> String {
        match &plan.op {
            PlanOp::Scan(scan) => format!("{} {}", scan_name(scan, parent), self.scan(scan)),
            PlanOp::Count(scan, _) => format!("RangeCount {}", self.scan(scan)),
            PlanOp::SortKeys(table) if table.table.has_rowid() => "Bitmap".to_owned(),
            PlanOp::SortKeys(_) => "SortKeys".to_owned(),
            PlanOp::KeySet(SetOp::Intersection, _) => "IndexIntersection".to_owned(),
            PlanOp::KeySet(SetOp::Union, _) => "IndexUnion".to_owned(),
            PlanOp::KeySet(SetOp::Difference, _) => "IndexDifference".to_owned(),
            PlanOp::Fetch(fetch) => {
                let name = if fetch.probing == Probing::InOrder { "Fetch" } else { "SortedFetch" };
                format!(
                    "{name} {}{}{}",
                    table_name(&fetch.table),
                    restoring(fetch.probing),
                    self.clause("where", &fetch.filter)
                )
            }
            PlanOp::Values(_) => "Values".to_owned(),
            PlanOp::Virtual(scan) => self.virtual_scan(scan),
            PlanOp::Shared(id, _) => {
                format!("CommonTableScan {}", self.definitions.shared[id.0].name)
            }
            PlanOp::Materialize => "Materialize".to_owned(),
            PlanOp::Filter(conditions) => format!("Filter {}", self.conditions(conditions)),
            PlanOp::OneTimeFilter(conditions) => {
                format!("OneTimeFilter {}", self.conditions(conditions))
            }
            PlanOp::Compute(columns) => {
                format!("Compute {}", self.exprs(columns.iter().map(|(_, value)| value)))
            }
            PlanOp::Join(join) => self.join(join),
            PlanOp::AdaptiveJoin(_) => "AdaptiveJoin".to_owned(),
            PlanOp::OuterRows => "OuterRows".to_owned(),
            PlanOp::Fallback(_) => "Fallback".to_owned(),
            PlanOp::Aggregate(aggregation, grouping) => self.aggregation(aggregation, *grouping),
            PlanOp::Window(window) => window_label(window),
            PlanOp::PartitionTop(top) => {
                format!("PartitionTop {} by {}", top.rows, self.sort_keys(&top.order))
            }
            PlanOp::Distinct(keys) => {
                format!("Distinct {}", self.exprs(keys.iter().map(|key| &key.value)))
            }
            PlanOp::Sort(sort) => self.sort(sort),
            PlanOp::MergeRuns(keys) => format!("MergeRuns by {}", self.sort_keys(keys)),
            PlanOp::Limit(limit) => {
                let offset = limit.offset.as_ref().map(|it| format!(" offset {}", self.expr(it)));
                format!("Limit {}{}", self.expr(&limit.count), offset.unwrap_or_default())
            }
            PlanOp::UnionAll(_) => "UnionAll".to_owned(),
            PlanOp::Recursive(_) => "Recursive".to_owned(),
        }
    }

    fn scan(&self, scan: &Scan) -> String {
        let path = scan.access_path();
        let mut text = table_name(&scan.table);
        text.extend(path.index.as_ref().map(|index| format!(" using {}", index.name)));
        if !scan.ranges.is_empty() {
            let ranges = scan.ranges.iter().enumerate();
            let ranges = ranges.map(|(place, range)| self.range(&path.parts[place..], range));
            text += &format!(" [{}]", list(ranges, ", "));
        }
        text += match (scan.mode, scan.direction) {
            (ScanMode::First, _) => " first of each",
            (ScanMode::Ends, _) => " ends of each",
            (ScanMode::End(_), _) => " one end of each",
            (_, Direction::Backward) => " backward",
            _ => "",
        };
        text.extend(scan.cutoff_part.map(|_| " each up to the cutoff"));
        text + &self.clause("where", &scan.filter)
    }

    fn join(&self, join: &Join) -> String {
        let on = |keys: &[JoinKey]| {
            self.clause("on", &keys.iter().map(JoinKey::condition).collect::<Vec<_>>())
        };
        let (name, detail) = match &join.method {
            JoinMethod::Hash { keys, build, .. } => {
                let held = if *build == Side::Left { ", holding the left" } else { "" };
                if keys.is_empty() {
                    ("BlockLoopJoin", held.to_owned())
                } else {
                    ("HashJoin", on(keys) + held)
                }
            }
            JoinMethod::Merge(key) => ("MergeJoin", on(std::slice::from_ref(key))),
            JoinMethod::Index(Probing::InOrder) => ("IndexJoin", String::new()),
            JoinMethod::Index(probing) => ("SortedIndexJoin", restoring(*probing).to_owned()),
            JoinMethod::NestedLoop(_) => ("NestedLoopJoin", String::new()),
        };
        let kind = match join.kind {
            JoinKind::Inner => String::new(),
            kind => format!(" {kind:?}").to_lowercase(),
        };
        format!("{name}{kind}{detail}{}", self.clause("where", &join.conditions))
    }

    fn aggregation(&self, Aggregation { keys, calls }: &Aggregation, grouping: Grouping) -> String {
        let mut text = match grouping {
            _ if keys.is_empty() => "Aggregate",
            Grouping::Adjacent => "StreamAggregate",
            Grouping::Hashed => "HashAggregate",
        }
        .to_owned();
        if !calls.is_empty() {
            text += &format!(" {}", list(calls.iter().map(|(_, call)| self.aggregate(call)), ", "));
        }
        if !keys.is_empty() {
            text += &format!(" by {}", self.exprs(keys.iter().map(|(_, key)| &key.value)));
        }
        text
    }

    fn sort(&self, sort: &Sort) -> String {
        let (settled, open) = sort.keys.split_at(sort.presorted);
        match &sort.limit {
            _ if !settled.is_empty() => format!(
                "SegmentSort by {} within {}",
                self.sort_keys(open),
                self.sort_keys(settled)
            ),
            Some(_) => format!("TopN by {}", self.sort_keys(open)),
            None => format!("Sort by {}", self.sort_keys(open)),
        }
    }

    fn clause(&self, word: &str, conditions: &[Expr]) -> String {
        if conditions.is_empty() {
            String::new()
        } else {
            format!(" {word} {}", self.conditions(conditions))
        }
    }
}

fn counted(count: f64, one: &str, many: &str) -> String {
    format!("{count:.0} {}", if count == 1.0 { one } else { many })
}

/// Whether an adaptive join has no outer side, and only chooses how to read its inner one in each run.
fn is_lookup_table(outer: &Plan, probing: &Plan) -> bool {
    matches!(&outer.op, PlanOp::Values(values) if values.columns.is_empty())
        && matches!(
            &probing.op,
            PlanOp::Join(Join { kind: JoinKind::Inner, method: JoinMethod::NestedLoop(_), .. })
        )
}

/// Whether some use of a common table reads its stored rows.
fn is_read(query: &QueryPlan, id: SharedId) -> bool {
    let subqueries = || query.subqueries.iter().flatten();
    let outputs = subqueries().map(|it| &it.output).chain(query.shared.iter().flatten());
    let mut pending: Vec<&Plan> = outputs.chain([&query.root]).map(|it| &it.plan).collect();
    pending.extend(subqueries().filter_map(|it| Some(&it.probe.as_ref()?.plan)));
    while let Some(plan) = pending.pop() {
        match plan.op {
            PlanOp::Shared(read, _) if read == id => return true,
            _ => pending.extend(&plan.inputs),
        }
    }
    false
}

fn scan_name(scan: &Scan, parent: Option<&PlanOp>) -> &'static str {
    let gives_only_keys =
        matches!(parent, Some(PlanOp::Fetch(_) | PlanOp::SortKeys(_) | PlanOp::KeySet(..)));
    match scan.path {
        _ if scan.access_path().capabilities().answers_windows => "RTreeScan",
        _ if scan.skips() => "SkipScan",
        TableUse::PRIMARY if scan.ranges.is_empty() => "TableScan",
        TableUse::PRIMARY => "KeyScan",
        _ if gives_only_keys => "IndexScan",
        _ => "CoveringScan",
    }
}

fn table_name(table: &TableUse) -> String {
    let kind = table.table.stored_view().map_or("", |_| "materialized view ");
    match table.table.indexed_name() {
        name if name.eq_ignore_ascii_case(&table.alias) => format!("{kind}{name}"),
        name => format!("{kind}{name} AS {}", table.alias),
    }
}

fn restoring(probing: Probing) -> &'static str {
    if probing == Probing::Restored { ", keeping the order" } else { "" }
}

fn window_label(window: &Window) -> String {
    let names = window.calls.iter().map(|(_, call)| match &call.function {
        WindowFunction::Aggregate(name, _) => name.clone(),
        function => format!("{function:?}"),
    });
    format!("Window {}", list(names, ", "))
}
