//! From a view's bound query to its joined rows, and to the tables that store it.

use std::sync::Arc;

use foldhash::HashMap;
use pleach_catalog::ViewPart;
use pleach_value::key::KeyOrder;
use pleach_value::{Collation, Value};

use super::grouping::{Grouping, GroupingBuilder};
use super::join_block::JoinBlock;
use super::refusal::{check_expr, of_operator, refusal};
use super::{StoredColumn, StoredTable, spelling};
use crate::logical::{
    Aggregation, ColumnId, CompareOp, Comparison, Definitions, Expr, KeyEncoding, Op,
    PatternSyntax, Relation, RelationOp, TableUse,
};
use crate::{Result, with_stack};

/// The most nodes that an expression may have once its generated columns are written out.
const LARGEST_EXPR: usize = 20_000;

#[derive(Debug)]
pub struct ViewLayout {
    /// The joined tables. One that is joined to itself is here several times.
    pub sources: Vec<Arc<TableUse>>,
    pub conditions: Vec<Expr>,
    /// What identifies a joined row: the key of each source's row.
    pub row_key: Vec<(Expr, KeyOrder)>,
    /// Its first columns are the view's own.
    pub rows: StoredTable,
    pub grouping: Option<Grouping>,
}

impl ViewLayout {
    /// `columns` are those of the view, in terms of `relation`.
    pub(crate) fn new(
        mut relation: Relation,
        mut columns: Vec<StoredColumn>,
        definitions: &mut Definitions,
    ) -> Result<ViewLayout> {
        write_out_computed(&mut relation, &mut columns, definitions)?;
        let (aggregation, having) = take_grouping(&mut relation, &mut columns, definitions);
        let JoinBlock { tables, others, conditions } = JoinBlock::of(&relation);
        if let Some(other) = others.first() {
            return Err(of_operator(&other.op));
        }
        let sources: Vec<_> = tables.into_iter().cloned().collect();
        let row_key = row_key(&sources);
        let mut rows = StoredTable::new(ViewPart::Rows, columns);
        let grouping = aggregation.map(|aggregation| {
            let keys: Vec<_> = aggregation.keys.iter().map(|(_, key)| key.clone()).collect();
            let fixed = spelling::fixed_columns((&sources, &conditions), &keys, definitions);
            GroupingBuilder::new(fixed, &row_key, definitions).build(aggregation, having, &mut rows)
        });
        let grouping = grouping.transpose()?;
        for (value, order) in row_key.iter().filter(|_| grouping.is_none()) {
            let place =
                rows.include(StoredColumn::hidden("row", value.clone(), value, definitions));
            rows.key.push((place, *order));
        }
        Ok(ViewLayout { sources, conditions, row_key, rows, grouping })
    }

    /// The table of its rows, and then those of its rankings.
    pub fn tables(&self) -> impl Iterator<Item = &StoredTable> {
        let rankings = self.grouping.iter().flat_map(|it| &it.rankings);
        [&self.rows].into_iter().chain(rankings.map(|it| &it.table))
    }

    /// Whether one changed row may be in a joined row twice, or together with another.
    pub fn has_self_join(&self) -> bool {
        let trees = || self.sources.iter().map(|it| it.table.tree);
        trees().enumerate().any(|(place, tree)| trees().take(place).any(|other| other == tree))
    }

    /// The conditions under which a stored row is one of the view's, given the ids of its columns. They
    /// fail, as the view's query would, where a sum of integers has overflowed.
    pub(crate) fn shown_rows(&self, ids: &[ColumnId]) -> Vec<Expr> {
        let Some(grouping) = &self.grouping else { return Vec::new() };
        let checks = grouping.fallible_sums.iter().map(|&place| {
            let (sum, overflow) =
                (Expr::from(ids[place]).under(Op::CheckSum), Value::Blob(Vec::new()));
            sum.compare(CompareOp::Is, Comparison::PLAIN, overflow.into()).under(Op::Not)
        });
        checks.chain(grouping.having.map(|place| ids[place].into())).collect()
    }

    /// All that it computes.
    pub fn exprs(&self) -> impl Iterator<Item = &Expr> {
        let cells = self.grouping.iter().flat_map(|it| &it.cells).flat_map(|it| it.cell.exprs());
        let stored = self.tables().flat_map(|table| &table.columns).map(|it| &it.value);
        self.conditions.iter().chain(cells).chain(stored)
    }

    /// Whether its rows depend on `PRAGMA case_sensitive_like`.
    pub fn has_like(&self) -> bool {
        let mut is_like = |it: &Expr| match &it.op {
            Op::Call(function) => function.name == "like",
            op => *op == Op::Match(PatternSyntax::Like),
        };
        self.exprs().any(|expr| expr.contains(&mut is_like))
    }

    /// Whether `other`, which is of the same text under another schema, computes and stores the same.
    pub fn is_like(&self, other: &ViewLayout) -> bool {
        self.renumbered().eq(other.renumbered())
    }

    /// Its expressions, with their columns numbered in the order in which they first appear.
    fn renumbered(&self) -> impl Iterator<Item = Expr> {
        fn renumber(expr: &mut Expr, numbers: &mut HashMap<ColumnId, ColumnId>) {
            if let Op::Column(id) | Op::Let(id) = &mut expr.op {
                let next = ColumnId(numbers.len() as u32);
                *id = *numbers.entry(*id).or_insert(next);
            }
            expr.operands.iter_mut().for_each(|it| with_stack(|| renumber(it, numbers)));
        }
        let mut numbers = HashMap::default();
        self.exprs().cloned().map(move |mut expr| {
            renumber(&mut expr, &mut numbers);
            expr
        })
    }
}

/// Takes out every `Compute`, and puts its expressions in the places of its columns.
fn write_out_computed(
    relation: &mut Relation,
    columns: &mut [StoredColumn],
    definitions: &Definitions,
) -> Result<()> {
    let mut computed = HashMap::default();
    relation.walk_mut(&mut |relation| {
        if let RelationOp::Compute(columns) = &mut relation.op {
            computed.extend(columns.drain(..));
            relation.remove_op();
        }
    });
    let mut outcome = Ok(());
    let mut write_out = |expr: &mut Expr| {
        if outcome.is_ok() {
            outcome = inline(expr, &computed, &mut { LARGEST_EXPR })
                .and_then(|()| check_expr(expr, definitions));
        }
    };
    relation.walk_mut(&mut |it| it.op.exprs_mut().into_iter().for_each(&mut write_out));
    columns.iter_mut().for_each(|column| write_out(&mut column.value));
    outcome
}

fn inline(expr: &mut Expr, computed: &HashMap<ColumnId, Expr>, room: &mut usize) -> Result<()> {
    while let Some(value) = expr.as_column().and_then(|column| computed.get(&column)) {
        let too_large = || refusal(format!("an expression of more than {LARGEST_EXPR} parts"));
        *room = room.checked_sub(value.size()).ok_or_else(too_large)?;
        *expr = value.clone();
    }
    expr.operands.iter_mut().try_for_each(|it| with_stack(|| inline(it, computed, room)))
}

/// Takes the grouping off the top of `relation`, with the conditions of its `HAVING`. `DISTINCT` is a
/// grouping by all columns.
fn take_grouping(
    relation: &mut Relation,
    columns: &mut [StoredColumn],
    definitions: &mut Definitions,
) -> (Option<Aggregation>, Vec<Expr>) {
    let mut having = Vec::new();
    if let (RelationOp::Filter(conditions), [Relation { op: RelationOp::Aggregate(_), .. }]) =
        (&mut relation.op, &relation.inputs[..])
    {
        having = std::mem::take(conditions);
        relation.remove_op();
    }
    let aggregation = match &relation.op {
        RelationOp::Aggregate(aggregation) => aggregation.clone(),
        RelationOp::Distinct(keys) => {
            let keys = keys.iter().zip(columns).map(|(key, column)| {
                let id = definitions.add_copy_of(&key.value);
                column.value = id.into();
                (id, key.clone())
            });
            Aggregation { keys: keys.collect(), calls: Vec::new() }
        }
        _ => return (None, having),
    };
    relation.remove_op();
    (Some(aggregation), having)
}

/// An application's collation is left out: keys that differ under it differ in their bytes too.
fn row_key(sources: &[Arc<TableUse>]) -> Vec<(Expr, KeyOrder)> {
    let mut key = Vec::new();
    for part in sources.iter().flat_map(|it| &it.paths[TableUse::PRIMARY].parts) {
        let order = match part.encoding {
            KeyEncoding::Value(order) if order.collation.is_built_in() => order,
            _ => KeyOrder::ASCENDING,
        };
        let is_known = |(value, it): &(Expr, KeyOrder)| {
            *value == part.value && [Collation::Binary, order.collation].contains(&it.collation)
        };
        if !key.iter().any(is_known) {
            key.push((part.value.clone(), order));
        }
    }
    key
}
