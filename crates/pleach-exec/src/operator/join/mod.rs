//! Joins. Each method finds candidate pairs of rows in its own way. `pairing` checks the join's remaining
//! conditions on them, and produces the output of an inner, outer, semi or anti join.

pub(crate) mod adaptive;
mod build_table;
mod hash;
mod hash_probe;
mod index;
mod merge;
mod nested_loop;
pub(crate) mod outer_rows;
mod pairing;
mod slice;
mod spilled;

use pleach_access::Result;
use pleach_plan::logical::ColumnId;
use pleach_plan::physical::{Join, JoinMethod, Plan};
use pleach_runtime::compiler::Compiler;

use super::BoxedOperator;

pub(crate) fn compile(
    compiler: &mut Compiler<'_>,
    join: &Join,
    inputs: &[Plan],
    output: &[ColumnId],
) -> Result<BoxedOperator> {
    let join = match &join.method {
        JoinMethod::Hash { keys, build, reuse, overflow } => {
            hash::compile(compiler, join, inputs, output, keys, *build, (*reuse, *overflow))
        }
        JoinMethod::Merge(key) => merge::compile(compiler, join, inputs, output, key),
        JoinMethod::Index(probing) => index::compile(compiler, join, inputs, output, *probing),
        JoinMethod::NestedLoop(variables) => {
            nested_loop::compile(compiler, join, inputs, output, variables)
        }
    }?;
    Ok(slice::sliced(join, output.len()))
}
