//! The state that all operators and expressions of one compiled plan share.

mod adaptive;
mod documents;
mod runtime_filter;
mod virtual_readers;

use std::any::Any;
use std::ops::Range;
use std::sync::Arc;

use pleach_access::batch::{BATCH_BYTES, Batch, Vector};
use pleach_access::{Error, Result};
use pleach_catalog::TreeRef;
use pleach_function::{Environment, StatementClock};
use pleach_tree::Tree;
use pleach_value::{SizeError, Value, ValueRef};

pub use adaptive::{IndexMention, LeadingEntries};
pub(crate) use documents::{DocumentSlot, Documents};
pub use runtime_filter::{FilteredColumn, RuntimeFilter};

use crate::application::SharedState;
use crate::callback::Permission;
use crate::hash::KeyTable;
use crate::host::{Arguments, Host, Interrupt, Runtime};
use crate::spill::Budget;
use crate::work::WorkDone;
use virtual_readers::VirtualReaders;

#[derive(Clone, Copy, Debug)]
pub struct TreeSlot(usize);

#[derive(Clone, Copy, Debug)]
pub struct VariableSlot(usize);

/// What a value depends on, from what changes least often to what changes most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Dependence {
    Run,
    Variables,
    Row,
}

pub struct ExecContext {
    /// The trees that the plan reads. They are frozen from [`ExecContext::begin`] to [`ExecContext::end`].
    trees: Vec<(TreeRef, Option<Tree>)>,
    pub virtual_readers: VirtualReaders,
    parameters: Vec<Value>,
    /// The statement's outer rows, then the variables of subqueries and loops.
    variables: Vec<Value>,
    pub environment: Environment,
    /// Whether some scan of the plan is long, so that it is worth compiling for full batches.
    pub expects_many_rows: bool,
    /// Whether some function of the plan reads the environment.
    pub reads_environment: bool,
    /// Whether the plan calls a function of the application's that may count or act on its calls.
    pub has_side_effects: bool,
    /// Present if the plan calls a scalar function of the application's.
    pub application: Option<SharedState>,
    /// How many of those calls are not deterministic.
    pub volatile_calls: usize,
    /// Whether a row is computed only when it is asked for, if the consumer asks for one at a time.
    pub is_stepwise: bool,
    /// Where the results are stored, if they must never vary.
    pub stored_in: Option<&'static str>,
    pub interrupt: Interrupt,
    pub budget: Budget,
    pub subqueries: Vec<SubplanSlot>,
    /// For a worker: the results of the subqueries that were known when it began.
    pub subquery_results: Vec<Option<SubqueryResult>>,
    /// The common tables, then the materialized inputs and the outer rows of adaptive joins.
    pub shared: Vec<SubplanSlot>,
    pub probes: Vec<Probes>,
    /// How many entries all scans have read, by which operators learn what a plan has cost.
    pub entries_read: u64,
    /// How many scans adaptive indexes have narrowed, and if an operator meters entries, how many those have skipped.
    pub narrowed_scans: u64,
    pub entries_skipped: u64,
    pub meters_entries: bool,
    pub index_mentions: Vec<IndexMention>,
    join_keys: Vec<adaptive::JoinKeys>,
    pub leading_entries: Vec<LeadingEntries>,
    /// What has been done since [`ExecContext::take_work`]. Its `entries` are those that had been read by then.
    pub work: WorkDone,
    /// For each fallback, how many more entries its metered scans may read. None once one needed more.
    pub allowances: Vec<Option<usize>>,
    /// For each top-N sort that has enough rows, the first key of the worst that it keeps.
    pub cutoffs: Vec<Option<Value>>,
    /// Set by a hash join that has declined its rows, and cleared by the adaptive join above it.
    pub has_declined: bool,
    /// Whether a run may be suspended, and resumed on newer trees.
    pub is_resumable: bool,
    pub documents: Documents,
    /// What each hash join has published of its keys.
    pub runtime_filters: Vec<Option<RuntimeFilter>>,
    /// For a worker: the morsel that it is at, and the size of the work that this is a part of.
    pub morsel: Range<u64>,
    pub shared_work: u64,
    /// The most bytes that a batch has had as it was read or computed.
    pub widest_batch: usize,
    /// The bytes of all the values that functions have made.
    pub computed_bytes: u64,
    /// Counts the runs, so that what was computed in an earlier one is known to be stale.
    run: u64,
    /// Counts the runs and the changes to variables.
    binding: u64,
}

impl ExecContext {
    pub fn new(runtime: &Runtime, outer_values: usize) -> ExecContext {
        ExecContext {
            trees: Vec::new(),
            virtual_readers: VirtualReaders::default(),
            parameters: Vec::new(),
            variables: vec![Value::Null; outer_values],
            environment: Environment { clock: StatementClock::default(), ..runtime.environment },
            expects_many_rows: false,
            reads_environment: false,
            has_side_effects: false,
            application: None,
            volatile_calls: 0,
            is_stepwise: false,
            stored_in: None,
            interrupt: runtime.interrupt.clone(),
            budget: runtime.budget.clone(),
            subqueries: Vec::new(),
            subquery_results: Vec::new(),
            shared: Vec::new(),
            probes: Vec::new(),
            entries_read: 0,
            narrowed_scans: 0,
            entries_skipped: 0,
            meters_entries: false,
            index_mentions: Vec::new(),
            join_keys: Vec::new(),
            leading_entries: Vec::new(),
            work: WorkDone::default(),
            allowances: Vec::new(),
            cutoffs: Vec::new(),
            has_declined: false,
            is_resumable: false,
            documents: Documents::default(),
            runtime_filters: Vec::new(),
            morsel: 0..0,
            shared_work: 0,
            widest_batch: 0,
            computed_bytes: 0,
            run: 1,
            binding: 1,
        }
    }

    pub fn tree_slot(&mut self, tree: TreeRef) -> TreeSlot {
        TreeSlot(self.trees.iter().position(|(known, _)| *known == tree).unwrap_or_else(|| {
            self.trees.push((tree, None));
            self.trees.len() - 1
        }))
    }

    #[inline]
    pub fn note_batch(&mut self, bytes: usize) {
        self.widest_batch = self.widest_batch.max(bytes);
    }

    #[inline]
    pub fn note_computed(&mut self, values: &Vector) {
        self.computed_bytes += values.size() as u64;
        self.note_batch(values.size());
    }

    /// What has been done since the last call.
    #[inline]
    pub fn take_work(&mut self) -> WorkDone {
        let next = WorkDone { entries: self.entries_read, ..WorkDone::default() };
        let work = std::mem::replace(&mut self.work, next);
        WorkDone { entries: self.entries_read - work.entries, ..work }
    }

    pub fn add_variable(&mut self) -> VariableSlot {
        self.variables.push(Value::Null);
        VariableSlot(self.variables.len() - 1)
    }

    /// The slot of the value at `index` in the statement's outer rows.
    pub fn outer_variable(index: usize) -> VariableSlot {
        VariableSlot(index)
    }

    /// Starts a run: what was computed once for the last one is computed anew.
    #[inline]
    pub fn begin(&mut self, host: &mut dyn Host, arguments: Arguments<'_>) -> Result<()> {
        self.run += 1;
        self.parameters.resize(arguments.parameters.len(), Value::Null);
        assign(&mut self.parameters, arguments.parameters)?;
        if let Some(application) = &self.application {
            application.lock().pointers.clone_from(&host.runtime().application.pointers);
        }
        self.resume(host, arguments.outer)
    }

    /// What the application's functions may do when only the planner calls them, if there are any.
    #[inline]
    pub fn planning_permission(&self) -> Option<Permission> {
        self.application.is_some().then_some(Permission::Read)
    }

    /// Whether the order of the application's calls could show, unless rows are computed singly.
    pub fn computes_rows_singly(&self) -> bool {
        self.is_stepwise || self.volatile_calls > 1
    }

    /// Continues the same run, on the current versions of the trees.
    #[inline]
    pub fn resume(&mut self, host: &mut dyn Host, outer: &[Value]) -> Result<()> {
        self.binding += 1;
        assign(&mut self.variables, outer)?;
        for (tree, frozen) in &mut self.trees {
            *frozen = Some(host.tree(*tree)?);
        }
        self.virtual_readers.resume(host)?;
        if self.reads_environment {
            let environment = &host.runtime().environment;
            self.environment = Environment {
                clock: StatementClock::at(environment.clock.unix_millis()),
                ..*environment
            };
        }
        Ok(())
    }

    /// Starts another run on the same trees, with other values in the outer rows.
    pub fn begin_again(&mut self, outer: &[ValueRef<'_>]) -> Result<()> {
        (self.run, self.binding) = (self.run + 1, self.binding + 1);
        self.runtime_filters.fill(None);
        self.cutoffs.fill(None);
        Ok(self
            .variables
            .iter_mut()
            .zip(outer)
            .try_for_each(|(slot, value)| slot.try_assign(*value))?)
    }

    /// The context of a worker, with the trees and values that this one has now.
    pub fn for_worker(&self, runtime: &Runtime) -> ExecContext {
        let results = (0..self.subqueries.len()).map(|index| self.subquery_result(index));
        ExecContext {
            // A worker's context has results and no subqueries, and any other has the reverse.
            subquery_results: results.chain(self.subquery_results.iter().cloned()).collect(),
            trees: self.trees.clone(),
            parameters: self.parameters.clone(),
            variables: self.variables.clone(),
            environment: self.environment.clone(),
            runtime_filters: self.runtime_filters.clone(),
            stored_in: self.stored_in,
            expects_many_rows: true,
            ..ExecContext::new(runtime, 0)
        }
    }

    /// As [`Subplan::shared_result`].
    pub fn subquery_result(&self, index: usize) -> Option<SubqueryResult> {
        self.subqueries[index].as_ref()?.shared_result(self.run)
    }

    /// Adds what a worker has done.
    pub fn add_work(&mut self, work: WorkDone) {
        self.entries_read += work.entries;
        self.work += WorkDone { entries: 0, ..work };
    }

    /// Releases the trees, and keeps the results of subqueries for [`ExecContext::resume`].
    #[inline]
    pub fn suspend(&mut self) {
        self.trees.iter_mut().for_each(|(_, frozen)| *frozen = None);
        self.virtual_readers.suspend();
        self.subqueries.iter_mut().flatten().for_each(|subquery| subquery.suspend());
        self.shared.iter_mut().flatten().for_each(|table| table.suspend());
    }

    /// Releases the trees and all cached results.
    #[inline]
    pub fn end(&mut self) {
        self.suspend();
        self.runtime_filters.fill(None);
        self.cutoffs.fill(None);
        self.application.iter().for_each(|application| application.lock().release());
        self.probes.iter_mut().for_each(Probes::release);
        self.documents.release();
        self.subqueries.iter_mut().flatten().for_each(|subquery| subquery.end());
    }

    #[inline]
    pub fn tree(&self, slot: TreeSlot) -> Result<&Tree> {
        self.trees[slot.0].1.as_ref().ok_or_else(|| Error::invalid("the statement is not running"))
    }

    /// The versions of the trees that the plan reads now.
    pub fn tree_versions(&self) -> Vec<Option<Tree>> {
        self.trees.iter().map(|(_, tree)| tree.clone()).collect()
    }

    /// Exchanges the trees that the plan reads for other `versions` of them.
    pub fn swap_trees(&mut self, versions: &mut [Option<Tree>]) {
        let trees = self.trees.iter_mut().map(|(_, tree)| tree);
        trees.zip(versions).for_each(|(tree, version)| std::mem::swap(tree, version));
    }

    /// The number of entries in each tree that the plan reads.
    pub fn tree_sizes(&self) -> impl Iterator<Item = u64> {
        self.trees.iter().map(|(_, tree)| tree.as_ref().map_or(0, Tree::len))
    }

    /// A parameter that was never bound is NULL.
    #[inline]
    pub fn parameter(&self, index: usize) -> ValueRef<'_> {
        self.parameters.get(index).map_or(ValueRef::Null, Value::as_ref)
    }

    #[inline]
    pub fn variable(&self, slot: VariableSlot) -> ValueRef<'_> {
        self.variables[slot.0].as_ref()
    }

    #[inline]
    pub fn set_variable(&mut self, slot: VariableSlot, value: ValueRef<'_>) -> Result<()> {
        self.binding += 1;
        Ok(self.variables[slot.0].try_assign(value)?)
    }

    /// A version number for cached values. It is never zero, and changes whenever a value of this dependence
    /// may have changed.
    #[inline]
    pub fn stamp(&self, dependence: Dependence) -> u64 {
        if dependence == Dependence::Run { self.run } else { self.binding }
    }
}

#[inline]
fn assign(slots: &mut [Value], values: &[Value]) -> Result<(), SizeError> {
    slots.iter_mut().zip(values).try_for_each(|(slot, value)| slot.try_assign(value.as_ref()))
}

/// The lookups that an index join passes to the scan on its inner side, for one chunk of outer rows.
/// A probe is one lookup: one value for each operand of the ranges.
#[derive(Default)]
pub struct Probes {
    pub len: usize,
    /// Whether they have been sorted.
    pub ascend: bool,
    pub need: ProbeNeed,
    /// The operands of the scan's ranges, for one probe after another.
    pub operands: Vector,
    /// A probe of a semi or anti join that needs no more rows.
    pub answered: Option<usize>,
}

/// How many of its entries a probe needs.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum ProbeNeed {
    #[default]
    All,
    /// Those up to the first that passes some condition, so few should be read at first.
    UntilMatch,
    First,
}

impl Probes {
    #[inline]
    pub fn is_answered(&self, probe: usize) -> bool {
        self.answered == Some(probe)
    }

    /// Gives back the memory of a large chunk.
    #[inline]
    pub fn release(&mut self) {
        if self.operands.capacity() > BATCH_BYTES {
            self.operands = Vector::default();
        }
    }
}

/// A subquery or common table. Several expressions or operators may use one, so the context owns it.
/// It has operators, which themselves need the context; the context therefore knows it only by this trait.
pub trait Subplan: Any + Send {
    /// Releases the trees that it reads. The statement may resume on newer versions of them.
    fn suspend(&mut self);

    /// Drops the results that it kept while suspended, because the statement has ended.
    fn end(&mut self) {}

    /// For a subquery that reads no outer row: what workers need of its result, once this `run` has that.
    fn shared_result(&self, _run: u64) -> Option<SubqueryResult> {
        None
    }
}

#[derive(Clone)]
pub enum SubqueryResult {
    /// Its first row, or none.
    Row(Batch),
    /// The values of the one column of a subquery under `IN`.
    Members { values: Arc<KeyTable>, has_null: bool },
}

/// Empty until its subplan is compiled, and while that runs.
pub type SubplanSlot = Option<Box<dyn Subplan>>;

/// Takes a subplan out of its slot, so that it can run with the context. The caller puts it back.
#[inline]
pub fn take_subplan<T: Subplan>(slot: &mut SubplanSlot) -> Option<Box<T>> {
    let subplan: Box<dyn Any> = slot.take()?;
    subplan.downcast().ok()
}
