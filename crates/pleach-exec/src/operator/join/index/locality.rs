//! Whether workers can each probe the inner side of an index join for a part of the outer rows.
//!
//! A fetch sorts the row keys of all probes, so that it reads each leaf of its table once. Workers can only sort
//! their own. That loses nothing if the table is in the cache, or if neighbours in the index are neighbours in the
//! table. Otherwise the join stays on one thread, and the fetch shares its own sorted keys.

use pleach_access::Result;
use pleach_plan::logical::{KeyEncoding, KeyPart};
use pleach_plan::physical::{Plan, PlanOp, Probing};
use pleach_runtime::compiler::Compiler;
use pleach_runtime::context::{ExecContext, TreeSlot};
use pleach_tree::Tree;
use pleach_value::key;

use crate::operator::read_plan::ReadPlanner;

/// An index follows its table if so many adjacent entries have rowids within that span.
const SAMPLED_ENTRIES: usize = 32;
const WIDEST_SPAN: u64 = 1024;

pub(super) struct Locality {
    /// Those of the inner plan's nodes, from the table down to the index.
    trees: Vec<TreeSlot>,
    /// The key of the index, if a fetch sorts the row keys that it gives.
    index_key: Option<Vec<KeyPart>>,
    planner: ReadPlanner,
}

impl Locality {
    pub fn of(inner: &Plan, compiler: &mut Compiler<'_>) -> Locality {
        let (mut trees, mut index_key, mut is_sorted) = (Vec::new(), None, false);
        for node in inner.nodes() {
            let tree = match &node.op {
                PlanOp::Fetch(fetch) => {
                    is_sorted |= fetch.probing == Probing::Sorted;
                    fetch.table.table.tree
                }
                PlanOp::Scan(scan) => {
                    index_key = is_sorted.then(|| scan.access_path().parts.clone());
                    scan.access_path().tree
                }
                _ => continue,
            };
            trees.push(compiler.context.tree_slot(tree));
        }
        Locality { trees, index_key, planner: ReadPlanner::new(compiler) }
    }

    pub fn suits_workers(&self, cx: &ExecContext) -> Result<bool> {
        let trees: Vec<&Tree> =
            self.trees.iter().map(|&slot| cx.tree(slot)).collect::<Result<_>>()?;
        match (&trees[..], &self.index_key) {
            _ if trees.iter().any(|tree| tree.has_long_values()) => Ok(false),
            ([table, .., index], Some(parts)) if !self.planner.is_cached(table) => {
                follows_table(index, parts)
            }
            _ => Ok(true),
        }
    }
}

fn follows_table(index: &Tree, parts: &[KeyPart]) -> Result<bool> {
    let Some((KeyPart { encoding: KeyEncoding::RowidSuffix, .. }, values)) = parts.split_last()
    else {
        return Ok(false);
    };
    let mut cursor = index.clone().unrecorded().cursor();
    let (mut least, mut most) = (i64::MAX, i64::MIN);
    for rank in (index.len() / 2..index.len()).take(SAMPLED_ENTRIES) {
        cursor.seek_rank(rank)?;
        let mut rest = cursor.key();
        for part in values {
            match part.encoding {
                KeyEncoding::Value(order) => rest = key::skip(rest, order)?,
                _ => return Ok(false),
            }
        }
        let Ok(rowid) = key::decode_rowid_suffix(rest) else { return Ok(false) };
        (least, most) = (least.min(rowid), most.max(rowid));
    }
    Ok(most.abs_diff(least) <= WIDEST_SPAN)
}
