//! Drops the rows that are worse than all that a top-N sort keeps, by the first key alone.
//!
//! Workers do that too, by the cutoff that the sort has published last. Which rows they drop depends on their
//! timing, but the sort would have dropped each.

use std::sync::Arc;

use parking_lot::Mutex;
use pleach_access::Result;
use pleach_access::batch::Vector;
use pleach_plan::logical::{ColumnId, SortKey};
use pleach_runtime::compiler::Compiler;
use pleach_runtime::context::ExecContext;
use pleach_runtime::expr::{ExprNode, Input, choose};
use pleach_value::{Value, ValueRef};

use super::exchange::reduced;
use super::filter::filtered;
use super::row_sorter::{KeyEncoder, SortOrder};
use super::{BoxedOperator, Upstream};

/// The first key of the worst row that the sort keeps, once it has enough.
pub(super) type SharedCutoff = Arc<Mutex<Option<Value>>>;

/// Sets `chosen` to the rows whose first `keys` do not sort after `cutoff`.
pub(super) fn within_cutoff(
    keys: &Vector,
    cutoff: Option<&Value>,
    encoder: &KeyEncoder,
    chosen: &mut Vec<u32>,
) {
    fn numbers<T: PartialOrd>(
        keys: impl ExactSizeIterator<Item = T>,
        cutoff: T,
        descends: bool,
        chosen: &mut Vec<u32>,
    ) {
        if descends {
            choose(keys.map(|it| it >= cutoff), chosen)
        } else {
            choose(keys.map(|it| it <= cutoff), chosen)
        }
    }
    let descends = encoder.descends(0);
    match (cutoff.map(Value::as_ref), keys.integers(), keys.reals()) {
        (None, ..) => choose(std::iter::repeat_n(true, keys.len()), chosen),
        (Some(ValueRef::Integer(cutoff)), Some(keys), _) => numbers(keys, cutoff, descends, chosen),
        (Some(ValueRef::Real(cutoff)), _, Some(keys)) => numbers(keys, cutoff, descends, chosen),
        (Some(cutoff), ..) => {
            choose(keys.iter().map(|key| encoder.compare(0, key, cutoff).is_le()), chosen)
        }
    }
}

/// `input`, whose workers will heed the cutoff that is returned with it, if they can.
pub(super) fn with_shared_cutoff(
    compiler: &Compiler<'_>,
    (input, layout): (BoxedOperator, &[ColumnId]),
    key: &SortKey,
) -> (BoxedOperator, Option<SharedCutoff>) {
    let is_wanted = input.may_split() && key.collation.is_built_in();
    let cutoff = is_wanted.then(SharedCutoff::default);
    let parts = || ([key.clone()], layout.to_vec(), cutoff.clone().unwrap_or_default());
    let recipe = compiler.recipe(is_wanted, [&key.value], parts);
    let input = reduced(input, recipe, |compiler, (key, layout, shared), input| {
        let check = CutoffCheck {
            order: SortOrder::compile(compiler, key, layout)?,
            shared: Arc::clone(shared),
        };
        Ok(filtered(Upstream::new(input, layout.len()), Some(Box::new(check))))
    });
    (input, cutoff)
}

struct CutoffCheck {
    order: SortOrder,
    shared: SharedCutoff,
}

impl ExprNode for CutoffCheck {
    fn evaluate<'a>(&'a mut self, input: Input<'a>, cx: &mut ExecContext) -> Result<&'a Vector> {
        Ok(self.order.evaluate(input, cx)?.0[0])
    }

    fn select(
        &mut self,
        input: Input<'_>,
        cx: &mut ExecContext,
        chosen: &mut Vec<u32>,
    ) -> Result<()> {
        let cutoff = self.shared.lock().clone();
        let (keys, encoder) = self.order.evaluate(input, cx)?;
        within_cutoff(keys[0], cutoff.as_ref(), encoder, chosen);
        Ok(())
    }
}
