//! Uses unique keys to simplify `DISTINCT` and `GROUP BY`.
//!
//! Where no two rows can agree on the keys, there is nothing to remove or to group. Otherwise the keys
//! that others determine are left out, as `p.name` is of `GROUP BY p.id, p.name`.

use crate::logical::{
    AggregateCall, AggregateFunction, Aggregation, Definitions, Dependencies, GroupKey, Relation,
    RelationOp,
};
use crate::signature::AggregateKind;

/// Whether a grouping became a `Compute`, which is left to be flattened.
pub(super) fn simplify(relation: &mut Relation, definitions: &Definitions) -> bool {
    let mut has_new_compute = false;
    relation.walk_mut(&mut |relation| match (&mut relation.op, &relation.inputs[..]) {
        (RelationOp::Distinct(keys), [input]) => {
            match needed(input, &keys.iter().collect::<Vec<_>>(), definitions) {
                Needed::None => relation.remove_op(),
                Needed::Some(needed) => {
                    let mut needed = needed.into_iter();
                    keys.retain(|_| needed.next() == Some(true));
                }
                Needed::All => {}
            }
        }
        (RelationOp::Aggregate(aggregation), [input]) => {
            drop_distinct(aggregation, input, definitions);
            if reduce_groups(aggregation, input, definitions) {
                relation.op = aggregation.of_single_rows();
                has_new_compute = true;
            }
        }
        _ => {}
    });
    has_new_compute
}

/// Which keys it takes to tell the groups apart.
enum Needed {
    /// Each row is a group of its own.
    None,
    Some(Vec<bool>),
    All,
}

fn needed(input: &Relation, keys: &[&GroupKey], definitions: &Definitions) -> Needed {
    if keys.is_empty() || keys.iter().any(|key| key.value.is_volatile()) {
        return Needed::All;
    }
    match Dependencies::new(input, keys.iter().copied(), definitions) {
        all if all.is_one_row() => Needed::None,
        all if all.determines_any() => Needed::Some(determining(input, keys, definitions)),
        _ => Needed::All,
    }
}

/// For each key, whether it is one of those that determine the others. There is at least one.
fn determining(input: &Relation, keys: &[&GroupKey], definitions: &Definitions) -> Vec<bool> {
    // A primary key is tried before another unique key, and both before the other columns.
    let mut unique_parts = Vec::new();
    input.walk(&mut |op| {
        let RelationOp::Table(table) = op else { return };
        for path in table.paths.iter().filter(|path| path.unique) {
            let parts = path.parts[..path.declared].iter();
            unique_parts.extend(parts.map(|part| (path.index.is_some(), &part.value)));
        }
    });
    unique_parts.sort_by_key(|(is_secondary, _)| *is_secondary);
    let rank = |key: &GroupKey| unique_parts.iter().position(|(_, part)| **part == key.value);
    let mut places: Vec<usize> = (0..keys.len()).collect();
    places.sort_by_cached_key(|&place| rank(keys[place]).unwrap_or(usize::MAX));
    let mut known = Dependencies::new(input, [], definitions);
    let mut needed = vec![false; keys.len()];
    for &place in &places {
        if !known.determines(&keys[place].value) {
            needed[place] = true;
            known.fix(&keys[place].value, keys[place].collation);
        }
    }
    needed[places[0]] |= !needed.contains(&true);
    needed
}

/// Makes each key that others determine a column that is taken from the group's first row. Says
/// instead if every group is one row, and has nothing to aggregate.
fn reduce_groups(
    aggregation: &mut Aggregation,
    input: &Relation,
    definitions: &Definitions,
) -> bool {
    let Aggregation { keys, calls } = aggregation;
    let values: Vec<&GroupKey> = keys.iter().map(|(_, key)| key).collect();
    let only_picks = calls.iter().all(|(_, call)| call.function == AggregateFunction::First);
    if keys.len() < 2 && !only_picks {
        return false;
    }
    let mut needed = match needed(input, &values, definitions) {
        Needed::None if only_picks => return true,
        Needed::None => determining(input, &values, definitions).into_iter(),
        Needed::Some(needed) => needed.into_iter(),
        Needed::All => return false,
    };
    for (id, key) in keys.extract_if(.., |_| needed.next() == Some(false)) {
        calls.push((id, AggregateCall::plain(AggregateFunction::First, vec![key.value])));
    }
    false
}

/// Takes `DISTINCT` from the calls whose argument cannot repeat within a group.
fn drop_distinct(aggregation: &mut Aggregation, input: &Relation, definitions: &Definitions) {
    let Aggregation { keys, calls } = aggregation;
    // An aggregate of another kind may count NULL, which a unique key can have many times.
    let ignores_null = |call: &AggregateCall| call.kind() != Some(AggregateKind::Other);
    for (_, call) in calls.iter_mut().filter(|(_, call)| call.distinct && ignores_null(call)) {
        let mut known = Dependencies::new(input, keys.iter().map(|(_, key)| key), definitions);
        known.fix_present(&call.arguments[0], call.collation);
        call.distinct = !known.is_one_row();
    }
}
