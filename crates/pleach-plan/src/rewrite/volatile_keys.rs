//! Computes a volatile value ahead of the table whose index is searched for it.
//!
//! `WHERE id = abs(random()) % 100` is meant to pick one row, and in SQLite it does, because a seek
//! evaluates its key once. `last_insert_rowid()` is volatile too, and so is an application's function
//! unless it is declared deterministic. So such a value becomes a column: of the rows that it reads, or
//! else of a single row that is joined to the tables. Each run of a subquery computes it anew.

use crate::logical::{
    ColumnId, ColumnSet, CompareOp, Definitions, Expr, JoinKind, Op, Relation, RelationOp,
};
use crate::with_stack;

/// Gives whether anything has changed.
pub(super) fn compute_ahead(relation: &mut Relation, definitions: &mut Definitions) -> bool {
    let mut has_changed = false;
    relation.walk_mut(&mut |relation| {
        if let RelationOp::Join(JoinKind::Inner, on) = &mut relation.op {
            let lifted = on.extract_if(.., |it| it.is_volatile()).collect();
            relation.update(|join| join.filter(lifted));
        }
        let Relation { op, inputs } = relation;
        let (RelationOp::Filter(conditions) | RelationOp::Join(JoinKind::Left, conditions)) = op
        else {
            return;
        };
        for index in 0..conditions.len() {
            let Some(source) = source_of_key(&conditions[index], conditions, inputs) else {
                continue;
            };
            let values = conditions[index].operands.iter_mut().filter(|it| it.is_volatile());
            let computed = values.map(|value| {
                let column = definitions.add_copy_of(value);
                (column, std::mem::replace(value, column.into()))
            });
            source.compute(computed.collect(), &mut inputs[0]);
            has_changed = true;
        }
    });
    has_changed
}

/// The rows for each of which a key is computed.
enum Source {
    SingleRow,
    /// The part of the first input that these positions of inputs lead to.
    Within(Vec<usize>),
}

impl Source {
    fn compute(self, columns: Vec<(ColumnId, Expr)>, input: &mut Relation) {
        match self {
            Source::SingleRow => input.update(|tables| {
                Relation::default().compute(columns).join(JoinKind::Inner, tables, Vec::new())
            }),
            Source::Within(way) => {
                let part = way.into_iter().fold(input, |part, next| &mut part.inputs[next]);
                part.update(|rows| rows.compute(columns));
            }
        }
    }
}

/// `condition` is one of the `conditions` of a filter, or of a left join, with these `inputs`.
fn source_of_key(condition: &Expr, conditions: &[Expr], inputs: &[Relation]) -> Option<Source> {
    if !condition.is_volatile() || condition.contains(&mut |it| matches!(it.op, Op::Raise(_))) {
        return None;
    }
    let searched = inputs.last()?;
    let mut known: Vec<&Expr> = conditions.iter().collect();
    searched.walk(&mut |op| {
        if let RelationOp::Filter(own) | RelationOp::Join(_, own) = op {
            known.extend(own);
        }
    });
    let table = searched_table(condition, &known, searched)?;
    let mut others = searched.columns();
    others.retain(|column| !table.contains(column));
    let mut read = condition.columns();
    read.retain(|column| others.contains(column));
    if inputs.len() > 1 {
        return read.is_empty().then_some(Source::Within(Vec::new()));
    }
    if read.is_empty() {
        // Beside a series, say, a new value may be meant for each of its rows.
        let is_generated =
            |op: &RelationOp| matches!(op, RelationOp::Virtual(_) | RelationOp::Recursive(_));
        return (searched.count(is_generated) == 0).then_some(Source::SingleRow);
    }
    // The computed rows cannot be searched, so another way to join the table would be lost.
    let joins = |it: &&Expr| {
        is_equality(it) && !it.is_volatile() && it.reads_any(&table) && it.reads_any(&others)
    };
    if known.iter().any(joins) {
        return None;
    }
    way_to(&read, &table, searched).map(Source::Within)
}

/// The columns of a table that has an index in which `condition` can seek, given the `known` ones.
fn searched_table(condition: &Expr, known: &[&Expr], relation: &Relation) -> Option<ColumnSet> {
    let table = match &relation.op {
        RelationOp::Table(table) => table,
        RelationOp::Join(..)
        | RelationOp::Filter(_)
        | RelationOp::Compute(_)
        | RelationOp::Sort(_) => {
            let mut inputs = relation.inputs.iter();
            return inputs.find_map(|input| with_stack(|| searched_table(condition, known, input)));
        }
        _ => return None,
    };
    let own: ColumnSet = table.stored_columns().collect();
    let sought = subject(condition, &own)?;
    let is_fixed =
        |value| known.iter().any(|it| is_equality(it) && subject(it, &own) == Some(value));
    let is_served = table.paths.iter().any(|path| {
        let depth = path.parts.iter().take_while(|part| is_fixed(&part.value)).count();
        path.parts.iter().take(depth + 1).any(|part| part.value == *sought)
    });
    is_served.then_some(own)
}

fn is_equality(condition: &Expr) -> bool {
    matches!(condition.op, Op::Compare(CompareOp::Eq | CompareOp::Is, _) | Op::InList(_))
}

/// What `condition` could seek by: its only operand that reads `own` columns.
fn subject<'e>(condition: &'e Expr, own: &ColumnSet) -> Option<&'e Expr> {
    let candidates = match condition.op {
        Op::Compare(comparison, _) if comparison != CompareOp::NotEq => &condition.operands[..],
        Op::InList(_) => &condition.operands[..1],
        _ => return None,
    };
    let is_alone = condition.operands.iter().filter(|it| it.reads_any(own)).count() == 1;
    candidates.iter().find(|it| is_alone && it.reads_any(own))
}

/// The positions of the inputs that lead to a part with the `read` columns and without `table`.
fn way_to(read: &ColumnSet, table: &ColumnSet, mut part: &Relation) -> Option<Vec<usize>> {
    let mut way = Vec::new();
    while !part.columns().is_disjoint(table) {
        // A value on the side that an outer join pads would become NULL with it.
        let open = match part.op {
            RelationOp::Join(JoinKind::Inner, _) => 2,
            RelationOp::Join(JoinKind::Left, _)
            | RelationOp::Filter(_)
            | RelationOp::Compute(_) => 1,
            _ => 0,
        };
        let next = part.inputs[..open].iter().position(|it| read.is_subset(&it.columns()))?;
        way.push(next);
        part = &part.inputs[next];
    }
    Some(way)
}
