//! Compiles an index join, for the statement's own thread and for workers.

use pleach_access::batch::Batch;
use pleach_access::{Error, Result};
use pleach_plan::logical::{ColumnId, Expr, KeyEncoding};
use pleach_plan::physical::{Join, PROBE_NUMBER, Plan, PlanOp, Probing, Scan, Side};
use pleach_runtime::compiler::{Compiler, SharedRecipe};
use pleach_runtime::context::{ProbeNeed, Probes};
use pleach_value::key::KeyOrder;

use super::locality::Locality;
use super::{IndexJoin, IndexJoinStage};
use crate::operator::join::pairing::{Layouts, Pairing};
use crate::operator::project::precompute;
use crate::operator::{BoxedOperator, Upstream, exchanged};

/// What a worker needs to compile the join.
pub(super) struct JoinParts {
    join: Join,
    inner: Box<Plan>,
    output: Vec<ColumnId>,
    layouts: Layouts,
    operands: Vec<Expr>,
    probing: Probing,
    pub locality: Locality,
}

pub(crate) fn compile(
    compiler: &mut Compiler<'_>,
    join: &Join,
    inputs: &[Plan],
    output: &[ColumnId],
    probing: Probing,
) -> Result<BoxedOperator> {
    let operands: Vec<&Expr> =
        probe_scan(&inputs[1])?.ranges.iter().flat_map(|it| &it.operands).collect();
    let (pairing, mut layouts) = Pairing::compile(
        compiler,
        join,
        inputs,
        Side::Right,
        output,
        [operands.clone(), Vec::new()],
    )?;
    layouts.inner.push(PROBE_NUMBER);
    let mut operands: Vec<Expr> = operands.into_iter().cloned().collect();
    let outer = compiler.operator(&inputs[0], &layouts.outer)?;
    let varying = operands.iter_mut().filter(|operand| !operand.is_constant());
    let outer = precompute(compiler, outer, &mut layouts.outer, varying)?;
    let is_large = outer.may_split() || compiler.may_be_large(inputs[0].estimate);
    let may_split = if probing == Probing::Sorted { is_large } else { outer.may_split() };
    let recipe = match may_split.then(|| inner_conditions(&inputs[1])).flatten() {
        Some(conditions) => {
            let (locality, builder) = (Locality::of(&inputs[1], compiler), compiler.builder()?);
            compiler.recipe(
                true,
                conditions.into_iter().chain(&join.conditions).chain(&operands),
                || JoinParts {
                    join: join.clone(),
                    inner: builder.copy(&inputs[1]),
                    output: output.to_vec(),
                    layouts: layouts.clone(),
                    operands: operands.clone(),
                    probing,
                    locality,
                },
            )
        }
        None => SharedRecipe::NONE,
    };
    let enclosing = std::mem::replace(&mut compiler.has_many_probes, is_large);
    let join =
        IndexJoin::new(compiler, (outer, &inputs[1]), (pairing, &layouts), &operands, probing)?;
    compiler.has_many_probes = enclosing;
    Ok(exchanged(IndexJoin { recipe, ..join }))
}

pub(super) fn for_worker(
    compiler: &mut Compiler<'_>,
    parts: &JoinParts,
    outer: BoxedOperator,
) -> Result<BoxedOperator> {
    let JoinParts { join, inner, output, layouts, operands, probing, .. } = parts;
    let pairing = Pairing::new(compiler, join, Side::Right, output, layouts)?;
    Ok(Box::new(IndexJoin::new(compiler, (outer, inner), (pairing, layouts), operands, *probing)?))
}

fn probe_scan(inner: &Plan) -> Result<&Scan> {
    inner.probe_scan().ok_or_else(|| Error::invalid("internal error: an index join has no scan"))
}

/// The conditions of an inner plan; None unless it only reads, and shares no state with the operators above.
fn inner_conditions(inner: &Plan) -> Option<Vec<&Expr>> {
    let mut conditions = Vec::new();
    for node in inner.nodes() {
        conditions.extend(match &node.op {
            PlanOp::Fetch(fetch) => &fetch.filter,
            PlanOp::Scan(scan) if !scan.is_metered && scan.cutoff_part.is_none() => {
                let mut is_plain = !scan.access_path().parts.iter().any(|it| matches!(it.encoding, KeyEncoding::Value(order) if !order.collation.is_built_in()));
                scan.ranges.iter().for_each(|it| it.restriction.each_subquery(&mut |_, _| is_plain = false));
                is_plain.then_some(&scan.filter)?
            }
            _ => return None,
        });
    }
    Some(conditions)
}

/// The order in which the probes are sorted by each operand.
fn key_orders(scan: &Scan) -> Vec<KeyOrder> {
    let mut orders = Vec::new();
    for (range, part) in scan.ranges.iter().zip(&scan.access_path().parts) {
        orders.resize(
            orders.len() + range.operands.len(),
            match part.encoding {
                KeyEncoding::Value(order)
                    if range.restriction.is_single() && range.operands.len() == 1 =>
                {
                    order
                }
                KeyEncoding::Value(order) => {
                    KeyOrder { descending: order.descending, ..KeyOrder::ASCENDING }
                }
                _ => KeyOrder::ASCENDING,
            },
        );
    }
    orders
}

impl IndexJoin {
    fn new(
        compiler: &mut Compiler<'_>,
        (outer, inner): (BoxedOperator, &Plan),
        (pairing, layouts): (Pairing, &Layouts),
        operands: &[Expr],
        probing: Probing,
    ) -> Result<IndexJoin> {
        let (scan, slot) = (probe_scan(inner)?, compiler.context.probes.len());
        let is_unchecked = scan.filter.is_empty() && inner.inputs.is_empty();
        let need = match pairing.gives_pairs {
            true => ProbeNeed::All,
            false if pairing.needs_one_candidate() && is_unchecked => ProbeNeed::First,
            false => ProbeNeed::UntilMatch,
        };
        compiler.context.probes.push(Probes { need, ..Probes::default() });
        let enclosing = compiler.probes.replace(slot);
        let inner = Upstream::compile(compiler, inner, &layouts.inner)?;
        compiler.probes = enclosing;
        Ok(IndexJoin {
            outer: Upstream::new(outer, layouts.outer.len()),
            inner,
            slot,
            probing,
            is_unique: scan.finds_at_most_one(),
            operands: compiler.exprs(operands, &layouts.outer)?,
            keys: Batch::new(operands.len()),
            orders: key_orders(scan),
            pairing,
            chunk: Batch::new(layouts.outer.len()),
            reservation: compiler.context.budget.reservation(),
            members: Vec::new(),
            starts: Vec::new(),
            stage: IndexJoinStage::Settling,
            found: Batch::new(layouts.inner.len()),
            found_for: Vec::new(),
            recipe: SharedRecipe::NONE,
            is_shareable: None,
        })
    }
}
