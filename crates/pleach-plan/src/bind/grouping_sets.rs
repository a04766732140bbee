//! `GROUP BY` with `ROLLUP`, `CUBE` and `GROUPING SETS`, and the function `grouping`.
//!
//! Each row is joined to a list of the sets, and one aggregation groups by the set's number and by those
//! keys that the set has. If the aggregates can be split, the rows are first grouped by all keys, so only
//! those groups are repeated. An empty set has a group even without rows, so it gets a row that no
//! aggregate counts.

use pleach_sql::ast::{self, FunctionCall, Quote};
use pleach_value::Collation;

use super::select::Selected;
use super::{Binder, check_count};
use crate::logical::{
    AggregateCall, AggregateFunction, Aggregation, ColumnId, Expr, GroupKey, JoinKind, Op,
    Projection, Relation, RelationOp, Values, columns_of,
};
use crate::signature::ApplicationCalls;
use crate::{Error, Result};

/// As in PostgreSQL: a cube of 12 keys.
const MOST_SETS: usize = 4096;
/// The most keys that all sets may name together, and the most values in the list of the sets.
const MOST_MEMBERS: usize = 1 << 20;

/// Each set is a list of places among the keys.
pub(super) type GroupingSets = Vec<Vec<usize>>;

#[derive(Clone, Copy)]
enum SetForm {
    Rollup,
    Cube,
    Listed,
}

/// The keys of one `GROUP BY`, as they are collected.
struct KeyList<'s, 'a> {
    keys: Vec<GroupKey>,
    selected: &'s [Selected<'a>],
    /// The term that is being bound.
    term: usize,
}

impl<'a> Binder<'a> {
    /// The keys, and the sets of them unless it is a plain `GROUP BY`.
    pub(super) fn group_by(
        &mut self,
        terms: &'a [ast::Expr],
        selected: &[Selected<'a>],
    ) -> Result<(Vec<GroupKey>, Option<GroupingSets>)> {
        if terms.iter().all(|term| self.set_form(term).is_none()) {
            let keys =
                terms.iter().zip(0..).map(|(term, index)| self.group_key(term, index, selected));
            return Ok((keys.collect::<Result<_>>()?, None));
        }
        let (mut list, mut sets) =
            (KeyList { keys: Vec::new(), selected, term: 0 }, vec![Vec::new()]);
        for term in terms {
            sets = product(&sets, &self.sets_of(term, &mut list)?)?;
            list.term += 1;
        }
        Ok((list.keys, Some(sets)))
    }

    /// A function of the application's that is called `rollup` or `cube` stays a function.
    fn set_form(&self, term: &'a ast::Expr) -> Option<(SetForm, &'a [ast::Expr])> {
        let ast::Expr::Function(call) = term else { return None };
        let FunctionCall {
            name,
            distinct: false,
            arguments,
            order_by,
            within_group: false,
            filter: None,
            over: None,
        } = &**call
        else {
            return None;
        };
        let forms = [
            ("rollup", SetForm::Rollup),
            ("cube", SetForm::Cube),
            (FunctionCall::GROUPING_SETS, SetForm::Listed),
        ];
        let (word, form) = forms.into_iter().find(|(word, _)| name.is(word))?;
        let is_call = name.quote != Quote::Bare
            || !order_by.is_empty()
            || self.namespace.application_call(word, arguments.len()) != ApplicationCalls::None;
        (!is_call).then_some((form, &arguments[..]))
    }

    fn sets_of(&mut self, term: &'a ast::Expr, list: &mut KeyList<'_, 'a>) -> Result<GroupingSets> {
        let Some((form, items)) = self.set_form(term) else {
            return Ok(vec![self.key_places(term, list)?]);
        };
        let mut sets = vec![Vec::new()];
        for (index, item) in items.iter().enumerate() {
            match form {
                SetForm::Rollup => {
                    sets.insert(0, [&sets[0][..], &self.key_places(item, list)?].concat())
                }
                SetForm::Cube => {
                    sets = product(&sets, &[self.key_places(item, list)?, Vec::new()])?
                }
                SetForm::Listed => {
                    sets.truncate(if index == 0 { 0 } else { sets.len() });
                    sets.extend(self.nested(1, |binder| binder.sets_of(item, list))?);
                }
            }
            check_size(sets.len(), members(&sets))?;
        }
        Ok(sets)
    }

    /// The places of one key, or of several in parentheses.
    fn key_places(
        &mut self,
        item: &'a ast::Expr,
        list: &mut KeyList<'_, 'a>,
    ) -> Result<Vec<usize>> {
        let items =
            if let ast::Expr::Row(items) = item { items } else { std::slice::from_ref(item) };
        let mut places = Vec::new();
        for item in items {
            let key = self.group_key(item, list.term, list.selected)?;
            places.push(list.keys.iter().position(|known| *known == key).unwrap_or_else(|| {
                list.keys.push(key);
                list.keys.len() - 1
            }));
            self.check_columns(list.keys.len(), "terms in GROUP BY clause")?;
        }
        Ok(places)
    }

    /// The groups of `input`, with the columns of `aggregation`.
    pub(super) fn aggregated(
        &mut self,
        input: Relation,
        mut aggregation: Aggregation,
        sets: Option<GroupingSets>,
    ) -> Result<Relation> {
        let mut groupings = Vec::new();
        for (id, call) in
            aggregation.calls.extract_if(.., |it| it.1.function == AggregateFunction::Grouping)
        {
            let place =
                |value: &Expr| aggregation.keys.iter().position(|(_, key)| key.value == *value);
            let places: Option<Vec<usize>> = call.arguments.iter().map(place).collect();
            let refusal =
                || Error::invalid("the arguments of grouping() must be terms of GROUP BY");
            groupings.push((id, places.ok_or_else(refusal)?));
        }
        let Some(sets) = sets else {
            let zeros = groupings.into_iter().map(|(id, _)| (id, Expr::integer(0)));
            return Ok(input.under(RelationOp::Aggregate(aggregation)).compute(zeros.collect()));
        };
        check_size(sets.len(), sets.len() * (aggregation.keys.len() + groupings.len()))?;
        let input = self.with_key_columns(input, &mut aggregation);
        Ok(self.by_sets(input, aggregation, &sets, &groupings))
    }

    /// Makes each key of `aggregation` a column of its input, which is grouped by them if that is possible.
    fn with_key_columns(&mut self, input: Relation, aggregation: &mut Aggregation) -> Relation {
        let mut finest = Aggregation { keys: Vec::new(), calls: Vec::new() };
        for (_, key) in &mut aggregation.keys {
            let id = self.definitions.add_copy_of(&key.value);
            finest.keys.push((id, std::mem::replace(key, GroupKey { value: id.into(), ..*key })));
        }
        if finest.keys.is_empty() || !aggregation.calls.iter().all(|(_, call)| call.can_be_split())
        {
            return input
                .compute(finest.keys.into_iter().map(|(id, key)| (id, key.value)).collect());
        }
        for (id, call) in &mut aggregation.calls {
            *call = call.split(&mut |partial| {
                let column = self.definitions.add_computed(self.definitions.label(&(*id).into()));
                partial.exprs().for_each(|expr| drop(self.definitions.duplicate(expr)));
                finest.calls.push((column, partial));
                column
            });
        }
        input.under(RelationOp::Aggregate(finest))
    }

    /// Each of `groupings` is a call of `grouping`, with the places of its keys.
    fn by_sets(
        &mut self,
        input: Relation,
        Aggregation { keys, calls }: Aggregation,
        sets: &GroupingSets,
        groupings: &[(ColumnId, Vec<usize>)],
    ) -> Relation {
        // A set's row has its number, its value for each `grouping`, and whether it has each key.
        let row = |(set, number): (&Vec<usize>, i64)| {
            let bits = |places: &[usize]| {
                places.iter().fold(0, |bits, key| bits << 1 | i64::from(!set.contains(key)))
            };
            let has = (0..keys.len()).map(|key| set.contains(&key).into());
            let values =
                [number].into_iter().chain(groupings.iter().map(|(_, places)| bits(places)));
            values.chain(has).map(Expr::integer).collect::<Vec<Expr>>()
        };
        let rows: Vec<Vec<Expr>> = sets.iter().zip(0..).map(row).collect();
        let of_empty_sets: Vec<Vec<Expr>> = rows
            .iter()
            .zip(sets)
            .filter(|(_, set)| set.is_empty())
            .map(|(row, _)| row.clone())
            .collect();
        let (listed, columns) = self.set_list(rows);
        let (described, flags) = columns.split_at(1 + groupings.len());
        let ids = [self.definitions.add_computed("grouping set")]
            .into_iter()
            .chain(groupings.iter().map(|it| it.0));
        let of_set = ids.zip(described).map(|(id, &column)| {
            (id, GroupKey { value: column.into(), collation: Collation::Binary })
        });
        let of_rows = keys.into_iter().zip(flags).map(|((id, key), &flag)| {
            (
                id,
                GroupKey {
                    value: Expr::new(Op::Case, vec![flag.into(), key.value, Expr::NULL]),
                    ..key
                },
            )
        });
        let mut op =
            RelationOp::Aggregate(Aggregation { keys: of_set.chain(of_rows).collect(), calls });
        let joined = input.join(JoinKind::Inner, listed, Vec::new());
        if of_empty_sets.is_empty() {
            return joined.under(op);
        }
        let passed: Vec<ColumnId> =
            columns_of(op.exprs()).intersection(&joined.columns()).copied().collect();
        let (empty, its_columns) = self.set_list(of_empty_sets);
        let absent = |id: &ColumnId| {
            columns
                .iter()
                .position(|it| it == id)
                .map_or(Expr::NULL, |place| its_columns[place].into())
        };
        let real = passed.iter().map(|&id| id.into()).chain([Expr::integer(1)]).collect();
        let added = passed.iter().map(absent).chain([Expr::integer(0)]).collect();
        let Projection { relation, values } = self.union_all(vec![
            Projection { relation: joined, values: real },
            Projection { relation: empty, values: added },
        ]);
        let renamed = |id| passed.iter().position(|it| *it == id).map(|place| &values[place]);
        op.exprs_mut().into_iter().for_each(|expr| expr.substitute(&renamed));
        if let RelationOp::Aggregate(aggregation) = &mut op {
            aggregation
                .calls
                .iter_mut()
                .for_each(|(_, call)| count_only(call, &values[passed.len()]));
        }
        relation.under(op)
    }

    fn set_list(&mut self, rows: Vec<Vec<Expr>>) -> (Relation, Vec<ColumnId>) {
        let columns: Vec<ColumnId> =
            rows[0].iter().map(|_| self.definitions.add_computed("grouping set")).collect();
        (Relation::leaf(RelationOp::Values(Values { columns: columns.clone(), rows })), columns)
    }
}

/// Keeps from `call` the rows for which `is_real` fails. They come last, so none is a group's first
/// while it has others.
fn count_only(call: &mut AggregateCall, is_real: &Expr) {
    if call.function != AggregateFunction::First {
        call.filter =
            Some(Expr::all([is_real.clone()].into_iter().chain(call.filter.take()).collect()));
    }
}

/// Each set of `left` with each of `right`.
fn product(left: &[Vec<usize>], right: &[Vec<usize>]) -> Result<GroupingSets> {
    check_size(
        left.len() * right.len(),
        members(left) * right.len() + members(right) * left.len(),
    )?;
    Ok(left
        .iter()
        .flat_map(|own| right.iter().map(move |other| [&own[..], other].concat()))
        .collect())
}

fn members(sets: &[Vec<usize>]) -> usize {
    sets.iter().map(Vec::len).sum()
}

fn check_size(sets: usize, members: usize) -> Result<()> {
    check_count(sets, MOST_SETS, "grouping sets")?;
    check_count(members, MOST_MEMBERS, "terms in grouping sets")
}
