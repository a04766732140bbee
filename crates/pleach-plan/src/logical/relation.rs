//! Relational operators. All but `Aggregate`, `UnionAll` and `Recursive` pass their inputs' columns on.

use std::sync::Arc;

use pleach_value::Collation;

use super::{ColumnId, ColumnSet, Expr, Phase, SharedId, TableUse, VirtualUse, Window};
use crate::signature::AggregateKind;
use crate::with_stack;

#[derive(Clone, Debug)]
pub struct Relation {
    pub op: RelationOp,
    pub inputs: Vec<Relation>,
}

#[derive(Clone, Debug)]
pub enum RelationOp {
    Table(Arc<TableUse>),
    Values(Values),
    Virtual(Box<VirtualUse>),
    /// A common table that is computed once for all its uses.
    Shared(SharedId, Vec<ColumnId>),
    /// Keeps the rows for which every condition holds.
    Filter(Vec<Expr>),
    /// Adds columns, each computed from the input's alone.
    Compute(Vec<(ColumnId, Expr)>),
    /// Two inputs, and the conditions of a match.
    Join(JoinKind, Vec<Expr>),
    Aggregate(Aggregation),
    /// The input is sorted by the window's partition and order.
    Window(Window),
    /// Keeps the first row of each key.
    Distinct(Vec<GroupKey>),
    Sort(Vec<SortKey>),
    Limit(Limit),
    /// The rows of `Values` are the projections of the inputs, one for each.
    UnionAll(Values),
    /// Two inputs: the first rows, and those that follow from one row.
    Recursive(Box<Recursion>),
}

#[derive(Clone, Debug)]
pub struct Values {
    pub columns: Vec<ColumnId>,
    pub rows: Vec<Vec<Expr>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum JoinKind {
    Inner,
    Left,
    Full,
    /// The left rows that have a match.
    Semi,
    /// The left rows that have none.
    Anti,
}

#[derive(Clone, Debug)]
pub struct Aggregation {
    pub keys: Vec<(ColumnId, GroupKey)>,
    pub calls: Vec<(ColumnId, AggregateCall)>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct GroupKey {
    pub value: Expr,
    pub collation: Collation,
}

#[derive(Clone, Debug, PartialEq)]
pub struct AggregateCall {
    pub function: AggregateFunction,
    pub arguments: Vec<Expr>,
    pub collation: Collation,
    pub distinct: bool,
    pub filter: Option<Expr>,
    pub order: Vec<SortKey>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum AggregateFunction {
    Named(String, AggregateKind),
    /// The argument in the group's first row: a column that is neither grouped nor aggregated.
    First,
    /// The second argument, in the row where the first is least.
    AtMin,
    AtMax,
    /// `sum`, for groups that may never be looked at: one that overflows gives a blob, not an error.
    UncheckedSum,
    /// One step of a function that is computed in several; see [`AggregateCall::split`].
    Phased(Phase, Box<AggregateFunction>),
    /// `grouping(...)`, which the binder replaces once it knows the keys.
    Grouping,
}

#[derive(Clone, Debug, PartialEq)]
pub struct SortKey {
    pub value: Expr,
    pub collation: Collation,
    pub descending: bool,
    /// Whether NULL sorts above every other value instead of below.
    pub nulls_high: bool,
}

#[derive(Clone, Debug)]
pub struct Limit {
    pub count: Expr,
    pub offset: Option<Expr>,
}

#[derive(Clone, Debug)]
pub struct Recursion {
    /// The result's columns, and the projections of the two inputs.
    pub values: Values,
    /// The variables through which the second input sees the current row.
    pub current: Vec<ColumnId>,
    /// For `UNION`, the collations under which a row is new.
    pub distinct: Option<Vec<Collation>>,
    /// The order in which rows leave the recursion's queue, in terms of the result's columns.
    pub order: Vec<SortKey>,
}

impl GroupKey {
    pub fn ascending(&self) -> SortKey {
        let (value, collation) = (self.value.clone(), self.collation);
        SortKey { value, collation, descending: false, nulls_high: false }
    }
}

impl Aggregation {
    /// The operator that gives the same columns if each group is one row. Every call must pick a row.
    pub fn of_single_rows(&self) -> RelationOp {
        let keys = self.keys.iter().map(|(id, key)| (*id, key.value.clone()));
        let picked =
            self.calls.iter().filter_map(|(id, it)| Some((*id, it.arguments.last()?.clone())));
        RelationOp::Compute(keys.chain(picked).collect())
    }
}

impl Aggregation {
    /// Its keys, and all that its calls read.
    pub fn exprs(&self) -> impl Iterator<Item = &Expr> {
        let keys = self.keys.iter().map(|(_, key)| &key.value);
        keys.chain(self.calls.iter().flat_map(|(_, call)| call.exprs()))
    }
}

impl AggregateCall {
    pub fn plain(function: AggregateFunction, arguments: Vec<Expr>) -> AggregateCall {
        let collation = Collation::Binary;
        AggregateCall {
            function,
            arguments,
            collation,
            distinct: false,
            filter: None,
            order: vec![],
        }
    }

    pub fn kind(&self) -> Option<AggregateKind> {
        match self.function {
            AggregateFunction::Named(_, kind) => Some(kind),
            _ => None,
        }
    }

    pub fn is_min_or_max(&self) -> bool {
        matches!(self.kind(), Some(AggregateKind::Min | AggregateKind::Max))
    }

    /// Whether the result is its last argument in one row of the group.
    pub fn picks_a_row(&self) -> bool {
        use AggregateFunction::{AtMax, AtMin, First};
        matches!(self.function, First | AtMin | AtMax)
    }

    /// Whether the result depends on the order of the input.
    pub fn observes_order(&self) -> bool {
        matches!(self.kind(), None | Some(AggregateKind::Other))
            && !matches!(self.function, AggregateFunction::Phased(..))
    }

    pub fn exprs(&self) -> impl Iterator<Item = &Expr> {
        self.arguments.iter().chain(&self.filter).chain(self.order.iter().map(|key| &key.value))
    }
}

/// Defines [`RelationOp::exprs`] and its `&mut` version from one body.
macro_rules! exprs {
    ($name:ident, $iter:ident, $($mut:tt)?) => {
        /// The operator's own expressions.
        pub fn $name(&$($mut)? self) -> Vec<&$($mut)? Expr> {
            fn keys(keys: &$($mut)? [SortKey]) -> impl Iterator<Item = &$($mut)? Expr> {
                keys.$iter().map(|key| &$($mut)? key.value)
            }
            match self {
                RelationOp::Table(_) | RelationOp::Shared(..) => Vec::new(),
                RelationOp::Values(values) | RelationOp::UnionAll(values) => {
                    values.rows.$iter().flatten().collect()
                }
                RelationOp::Virtual(used) => used.arguments.$iter().collect(),
                RelationOp::Filter(terms) | RelationOp::Join(_, terms) => terms.$iter().collect(),
                RelationOp::Compute(columns) => columns.$iter().map(|(_, it)| it).collect(),
                RelationOp::Aggregate(Aggregation { keys: groups, calls }) => {
                    let calls = calls.$iter().flat_map(|(_, AggregateCall { arguments, filter, order, .. })| {
                        arguments.$iter().chain(filter).chain(keys(order))
                    });
                    groups.$iter().map(|(_, key)| &$($mut)? key.value).chain(calls).collect()
                }
                RelationOp::Window(Window { partition, order, calls, .. }) => {
                    let calls = calls.$iter().flat_map(|(_, super::WindowCall { arguments, filter, .. })| {
                        arguments.$iter().chain(filter)
                    });
                    keys(partition).chain(keys(order)).chain(calls).collect()
                }
                RelationOp::Distinct(groups) => groups.$iter().map(|key| &$($mut)? key.value).collect(),
                RelationOp::Sort(order) => keys(order).collect(),
                RelationOp::Limit(Limit { count, offset }) => [count].into_iter().chain(offset).collect(),
                RelationOp::Recursive(recursion) => recursion.values.rows.$iter().flatten().collect(),
            }
        }
    };
}

impl RelationOp {
    exprs!(exprs, iter,);
    exprs!(exprs_mut, iter_mut, mut);

    /// The columns that the operator itself produces.
    pub fn new_columns(&self) -> Vec<ColumnId> {
        match self {
            RelationOp::Table(table) => table.stored_columns().collect(),
            RelationOp::Values(values) | RelationOp::UnionAll(values) => values.columns.clone(),
            RelationOp::Virtual(used) => used.columns.clone(),
            RelationOp::Shared(_, columns) => columns.clone(),
            RelationOp::Compute(columns) => columns.iter().map(|(id, _)| *id).collect(),
            RelationOp::Aggregate(Aggregation { keys, calls }) => {
                keys.iter().map(|(id, _)| *id).chain(calls.iter().map(|(id, _)| *id)).collect()
            }
            RelationOp::Window(window) => window.calls.iter().map(|(id, _)| *id).collect(),
            RelationOp::Recursive(recursion) => recursion.values.columns.clone(),
            RelationOp::Filter(_)
            | RelationOp::Join(..)
            | RelationOp::Distinct(_)
            | RelationOp::Sort(_)
            | RelationOp::Limit(_) => Vec::new(),
        }
    }

    /// How many of the leading inputs have their columns passed on.
    pub fn visible_inputs(&self) -> usize {
        match self {
            RelationOp::Aggregate(_) | RelationOp::UnionAll(_) | RelationOp::Recursive(_) => 0,
            RelationOp::Join(JoinKind::Inner | JoinKind::Left | JoinKind::Full, _) => 2,
            _ => 1,
        }
    }
}

/// One row of no columns: what a `SELECT` without `FROM` reads.
impl Default for Relation {
    fn default() -> Relation {
        Relation::leaf(RelationOp::Values(Values { columns: Vec::new(), rows: vec![Vec::new()] }))
    }
}

impl Relation {
    pub fn leaf(op: RelationOp) -> Relation {
        Relation { op, inputs: Vec::new() }
    }

    /// `op` with this relation for its input.
    pub fn under(self, op: RelationOp) -> Relation {
        Relation { op, inputs: vec![self] }
    }

    pub fn filter(mut self, conditions: Vec<Expr>) -> Relation {
        match &mut self.op {
            _ if conditions.is_empty() => self,
            RelationOp::Filter(existing) => {
                existing.extend(conditions);
                self
            }
            _ => self.under(RelationOp::Filter(conditions)),
        }
    }

    pub fn compute(self, columns: Vec<(ColumnId, Expr)>) -> Relation {
        if columns.is_empty() { self } else { self.under(RelationOp::Compute(columns)) }
    }

    pub fn join(self, kind: JoinKind, right: Relation, conditions: Vec<Expr>) -> Relation {
        Relation { op: RelationOp::Join(kind, conditions), inputs: vec![self, right] }
    }

    /// Replaces this relation by what `change` makes of it.
    pub fn update(&mut self, change: impl FnOnce(Relation) -> Relation) {
        // Unlike the default relation, this placeholder allocates nothing.
        *self = change(std::mem::replace(self, Relation::leaf(RelationOp::Filter(Vec::new()))));
    }

    /// Takes out the operator, leaving its first input in its place.
    pub fn remove_op(&mut self) {
        *self = self.inputs.swap_remove(0);
    }

    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a RelationOp)) {
        visit(&self.op);
        self.inputs.iter().for_each(|input| with_stack(|| input.walk(visit)));
    }

    /// How many of its operators pass `test`.
    pub fn count(&self, test: impl Fn(&RelationOp) -> bool) -> usize {
        let mut count = 0;
        self.walk(&mut |op| count += usize::from(test(op)));
        count
    }

    /// Visits inputs before the operators that read them.
    pub fn walk_mut(&mut self, visit: &mut impl FnMut(&mut Relation)) {
        self.inputs.iter_mut().for_each(|input| with_stack(|| input.walk_mut(visit)));
        visit(self);
    }

    /// The columns that an operator above may read.
    pub fn columns(&self) -> ColumnSet {
        let mut columns = ColumnSet::new();
        self.collect_columns(&mut columns);
        columns
    }

    fn collect_columns(&self, columns: &mut ColumnSet) {
        for input in self.inputs.iter().take(self.op.visible_inputs()) {
            with_stack(|| input.collect_columns(columns));
        }
        match &self.op {
            RelationOp::Table(table) => columns.extend(table.stored_columns()),
            op => columns.extend(op.new_columns()),
        }
    }

    /// The columns that this relation, and `also` on top of it, read from outside.
    pub fn variables(&self, also: &[Expr]) -> ColumnSet {
        let mut read = super::columns_of(also);
        self.walk(&mut |op| op.exprs().iter().for_each(|expr| expr.collect_columns(&mut read)));
        self.walk(&mut |op| {
            let current = match op {
                RelationOp::Recursive(recursion) => &recursion.current[..],
                _ => &[],
            };
            for column in op.new_columns().iter().chain(current) {
                read.remove(column);
            }
        });
        read
    }

    /// Whether it is a stored table, perhaps filtered.
    pub fn is_one_table(&self) -> bool {
        let source = if matches!(self.op, RelationOp::Filter(_)) { &self.inputs[0] } else { self };
        matches!(source.op, RelationOp::Table(_))
    }

    pub fn is_volatile(&self) -> bool {
        let mut volatile = false;
        self.walk(&mut |op| volatile |= op.exprs().iter().any(|expr| expr.is_volatile()));
        volatile
    }

    /// Whether an index within it may have `value`. That of a union or a common table is not looked into.
    pub fn may_be_ordered_by(&self, value: &Expr) -> bool {
        let mut found = false;
        self.walk(&mut |op| {
            found |= match op {
                RelationOp::Table(table) => {
                    table.paths.iter().flat_map(|path| &path.parts).any(|part| part.value == *value)
                }
                RelationOp::Virtual(used) if !used.table.is_function() => {
                    value.reads_any(&used.columns.iter().copied().collect())
                }
                RelationOp::UnionAll(Values { columns, .. }) | RelationOp::Shared(_, columns) => {
                    value.as_column().is_some_and(|column| columns.contains(&column))
                }
                _ => false,
            }
        });
        found
    }

    /// Whether `column` is known never to be NULL in this relation's rows.
    pub fn is_never_null(&self, column: ColumnId) -> bool {
        let in_input = |input: &Relation| with_stack(|| input.is_never_null(column));
        match &self.op {
            RelationOp::Table(table) => table.is_never_null(column),
            RelationOp::Virtual(used) => used.id_of(None) == column,
            RelationOp::Filter(conditions) => {
                let nulls = ColumnSet::from([column]);
                conditions.iter().any(|it| it.rejects_nulls(&nulls)) || in_input(&self.inputs[0])
            }
            RelationOp::Join(JoinKind::Inner, _) => self.inputs.iter().any(in_input),
            RelationOp::Join(JoinKind::Full, _) => false,
            op => op.visible_inputs() > 0 && self.inputs.first().is_some_and(in_input),
        }
    }
}
