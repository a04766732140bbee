//! A query that can be run many times.
//!
//! It is planned when it is first started, with the real parameters. The plan is kept with its `Assumptions`,
//! and reused while those hold. A query keeps a few plans, for parameters of different selectivity.
//! A plan that was made with little `Effort` is made again once its runs have paid for more.

use pleach_access::batch::Batch;
use pleach_access::{Error, Result};
use pleach_plan::bind::{Bound, OutputColumn};

pub use pleach_plan::physical::Explained;
use pleach_plan::physical::{Explainer, PlanOp, QueryPlan};
use pleach_plan::signature::ApplicationCalls;
use pleach_plan::{Technique, Techniques};
use pleach_tree::Adaptation;
use pleach_value::{CollationFault, ValueRef};

use crate::builder::OperatorBuilder;
use crate::operator::profile::Profile;
use crate::statistics::{self, Assumptions, Effort, Stake, Validity};
use pleach_runtime::adaptive::AdaptiveIndexes;
use pleach_runtime::callback::Permission;
use pleach_runtime::compiler::Compiler;
use pleach_runtime::context::ExecContext;
use pleach_runtime::footprint;
use pleach_runtime::host::{Arguments, Host, Runtime, lending};
use pleach_runtime::iterator::BoxedOperator;
use pleach_runtime::read::measure_long_columns;
use pleach_runtime::work::WorkDone;

const MOST_PLANS: usize = 8;

pub struct Query {
    bound: Bound,
    techniques: Techniques,
    /// The one that was used last comes first.
    plans: Vec<Planned>,
    /// The most plans that it has had at once, whose memory has been counted.
    counted_plans: usize,
    is_running: bool,
    /// See [`Query::stepwise`].
    is_stepwise: bool,
    /// See [`Query::stored_in`].
    stored_in: Option<&'static str>,
    batch: Batch,
    /// What has been collected from the plans, and not yet taken.
    work: WorkDone,
}

struct Planned {
    /// It stays where it is, since a profile knows its nodes by their addresses.
    plan: Box<QueryPlan>,
    /// Which of the query's [forms](Bound::forms) it is a plan of.
    form: usize,
    root: BoxedOperator,
    context: Box<ExecContext>,
    assumptions: Box<Assumptions>,
    profile: Option<Profile>,
    /// For `EXPLAIN`: the parts of the adaptive indexes that are there, each with the address of its scan.
    adaptive_indexes: Vec<(usize, String)>,
}

impl Query {
    pub fn new(mut bound: Bound, runtime: &Runtime) -> Query {
        // The stored rows of a view are those that `LIKE` finds by default.
        if !runtime.techniques.has(Technique::MaterializedViews)
            || runtime.environment.case_sensitive_like
        {
            bound.alternatives.clear();
        }
        bound.change_forms(|form| {
            pleach_plan::rewrite(form, runtime.techniques);
            runtime.compiled_bytes.add(footprint::of_bound(form));
        });
        Query {
            batch: Batch::new(bound.columns.len()),
            bound,
            techniques: runtime.techniques,
            plans: Vec::new(),
            counted_plans: 0,
            is_running: false,
            is_stepwise: false,
            stored_in: None,
            work: WorkDone::default(),
        }
    }

    /// If the query calls a function that may act on its own, has it compute each row of its result
    /// only when that is asked for.
    pub fn stepwise(self) -> Query {
        Query { is_stepwise: self.bound.observes_changes(), ..self }
    }

    /// As [`Projector::stored_in`](crate::projector::Projector::stored_in). The application's functions may then only read.
    pub fn stored_in(self, place: &'static str) -> Query {
        Query { stored_in: Some(place), ..self }
    }

    pub fn columns(&self) -> &[OutputColumn] {
        &self.bound.columns
    }

    /// Freezes the trees that the query reads, and goes to before its first row.
    #[inline]
    pub fn start(&mut self, host: &mut dyn Host, arguments: Arguments<'_>) -> Result<()> {
        self.stop();
        let started = self.choose_plan(host, arguments).and_then(|()| self.open(host));
        started.inspect_err(|_| self.stop())
    }

    /// As [`Query::start`], and measures each operator for [`Query::profile`].
    pub fn start_profiled(&mut self, host: &mut dyn Host, arguments: Arguments<'_>) -> Result<()> {
        self.stop();
        let planned = self.add_explained_plan(host, arguments, Some(Profile::default()));
        let started = planned.and_then(|()| self.open(host));
        started.inspect_err(|_| self.stop())
    }

    /// Runs the plan of [`Query::start_profiled`] again, and adds to what has been measured of it.
    pub fn restart_profiled(
        &mut self,
        host: &mut dyn Host,
        arguments: Arguments<'_>,
    ) -> Result<()> {
        self.stop();
        let Some(planned) = self.plans.first_mut().filter(|it| it.profile.is_some()) else {
            return self.start_profiled(host, arguments);
        };
        self.is_running = true;
        let started = planned.context.begin(host, arguments).and_then(|()| self.open(host));
        started.inspect_err(|_| self.stop())
    }

    /// The next rows, of which there is at least one. `wanted` is how many more the caller expects to take.
    #[inline]
    pub fn next_batch(&mut self, wanted: usize) -> Result<Option<&mut Batch>> {
        let wanted = if self.is_stepwise { 1 } else { wanted };
        let Some(Planned { root, context, .. }) =
            self.plans.first_mut().filter(|_| self.is_running)
        else {
            return Ok(None);
        };
        let has_rows = root.next(context, wanted, &mut self.batch);
        match CollationFault::take().map_err(Into::into).and(has_rows) {
            Ok(true) => Ok(Some(&mut self.batch)),
            ended => {
                self.batch.clear();
                self.stop();
                ended.map(|_| None)
            }
        }
    }

    /// As [`Query::next_batch`], for a caller that has the connection, which the application's
    /// functions may need.
    #[inline]
    pub fn pull(&mut self, host: &mut dyn Host, wanted: usize) -> Result<Option<&mut Batch>> {
        let has_rows = lending(host, self.permission(), || Ok(self.next_batch(wanted)?.is_some()))?;
        Ok(has_rows.then_some(&mut self.batch))
    }

    /// Freezes the trees that the query reads, for any number of [restarts](Query::restart), until it is stopped.
    pub fn freeze(&mut self, host: &mut dyn Host) -> Result<()> {
        self.stop();
        self.choose_plan(host, Arguments::default()).inspect_err(|_| self.stop())
    }

    /// Goes to before the first row for these `outer` values.
    pub fn restart(&mut self, outer: &[ValueRef<'_>]) -> Result<()> {
        let planned = self.plans.first_mut().filter(|_| self.is_running);
        let planned = planned.ok_or_else(|| Error::invalid("the statement is not running"))?;
        planned.context.begin_again(outer)?;
        planned.root.open(&mut planned.context)
    }

    /// As [`Query::next_batch`], but the trees stay frozen after the last rows.
    pub fn next_frozen(&mut self, wanted: usize) -> Result<Option<&mut Batch>> {
        let Some(planned) = self.plans.first_mut().filter(|_| self.is_running) else {
            return Ok(None);
        };
        let has_rows = planned.root.next(&mut planned.context, wanted, &mut self.batch)?;
        Ok(has_rows.then_some(&mut self.batch))
    }

    /// The rows that were given last.
    #[inline]
    pub fn batch(&self) -> &Batch {
        &self.batch
    }

    /// Releases the trees, so that later writes need not copy their nodes.
    #[inline]
    pub fn stop(&mut self) {
        if let (true, Some(planned)) =
            (std::mem::take(&mut self.is_running), self.plans.first_mut())
        {
            planned.root.close();
            planned.context.end();
            planned.assumptions.note_run(&planned.context);
        }
    }

    /// The bytes of its widest batch. The buffers that it keeps between runs are a few times that.
    #[inline]
    pub fn buffer_bytes(&self) -> usize {
        let widest = self.plans.iter().map(|planned| planned.context.widest_batch);
        widest.sum::<usize>().max(self.batch.capacity())
    }

    /// The plan for these arguments, once runs have paid for all that planning can learn.
    pub fn explain(&mut self, host: &mut dyn Host, arguments: Arguments<'_>) -> Result<Explained> {
        self.stop();
        let planned = self.add_explained_plan(host, arguments, None);
        self.stop();
        planned.map(|()| self.profile())
    }

    /// The plan that was used last, with what was measured of it.
    pub fn profile(&self) -> Explained {
        let Some(Planned { plan, form, profile, adaptive_indexes, .. }) = self.plans.first() else {
            return Explained { label: "Not planned".to_owned(), children: Vec::new() };
        };
        Explainer {
            definitions: &self.bound.forms().nth(*form).unwrap_or(&self.bound).definitions,
            measured: &|node| {
                let address = if let PlanOp::Scan(scan) = &node.op {
                    std::ptr::from_ref(&**scan).addr()
                } else {
                    0
                };
                let indexes = adaptive_indexes.iter().filter(|it| it.0 == address);
                let indexes = indexes.map(|(_, parts)| format!("adaptive index on {parts}"));
                indexes
                    .chain(profile.as_ref().map(|it| it.describe(node)))
                    .reduce(|all, it| format!("{all}; {it}"))
            },
            has_run: &|node| profile.as_ref().is_some_and(|it| it.has_run(node)),
        }
        .query(plan)
    }

    /// What its runs have done since the last call.
    #[inline]
    pub fn take_work(&mut self) -> WorkDone {
        let mut work = std::mem::take(&mut self.work);
        self.plans.iter_mut().for_each(|planned| work += planned.context.take_work());
        work
    }

    /// How many rows the plan that was used last expects.
    pub fn estimated_rows(&self) -> f64 {
        self.plans.first().map_or(0.0, |planned| planned.plan.root.plan.estimate.rows)
    }

    #[inline]
    fn open(&mut self, host: &mut dyn Host) -> Result<()> {
        let (permission, planned) = (self.permission(), &mut self.plans[0]);
        lending(host, permission, || planned.root.open(&mut planned.context))
    }

    /// What the application's functions may do, if it calls any.
    #[inline]
    fn permission(&self) -> Option<Permission> {
        let has_calls = self.bound.definitions.application_calls != ApplicationCalls::None;
        has_calls.then(|| self.stored_in.map_or(Permission::Everything, |_| Permission::Read))
    }

    /// Brings a plan that suits the arguments to the front, and begins its run.
    #[inline]
    fn choose_plan(&mut self, host: &mut dyn Host, arguments: Arguments<'_>) -> Result<()> {
        for index in 0..self.plans.len() {
            let Planned { context, assumptions, profile: None, .. } = &mut self.plans[index] else {
                continue;
            };
            let validity =
                context.begin(host, arguments).map(|()| assumptions.check(host, context));
            if let Ok(Validity::Valid) = validity {
                if index > 0 {
                    self.plans[..=index].rotate_right(1);
                }
                self.is_running = true;
                return Ok(());
            }
            context.end();
            if let Validity::Outdated(stake) = validity? {
                self.work = self.take_work();
                self.plans.clear();
                return self.add_plan(host, arguments, stake, None);
            }
        }
        let effort = self.plans.iter().map(|planned| planned.assumptions.effort()).max();
        self.add_plan(host, arguments, Stake::one_run(effort.unwrap_or(Effort::Least)), None)
    }

    fn add_explained_plan(
        &mut self,
        host: &mut dyn Host,
        arguments: Arguments<'_>,
        profile: Option<Profile>,
    ) -> Result<()> {
        self.add_plan(host, arguments, Stake::UNLIMITED, profile)?;
        let Planned { context, adaptive_indexes, .. } = &mut self.plans[0];
        for it in &context.index_mentions {
            let (tree, indexes) = (
                context.tree(it.tree)?,
                AdaptiveIndexes::of(host.runtime(), it.table.tree.database),
            );
            let built = indexes
                .filter(|_| tree.adaptation() != Adaptation::Off)
                .map(|indexes| indexes.list(&it.table, tree));
            let is_built = built.iter().flatten().any(|built| built.definition == it.definition);
            adaptive_indexes.extend(is_built.then(|| (it.scan, it.definition.parts.join(", "))));
        }
        adaptive_indexes.sort();
        adaptive_indexes.dedup();
        Ok(())
    }

    #[cold]
    fn add_plan(
        &mut self,
        host: &mut dyn Host,
        arguments: Arguments<'_>,
        stake: Stake,
        profile: Option<Profile>,
    ) -> Result<()> {
        self.bound.change_forms(|form| measure_long_columns(form, host));
        let (form, plan, findings) =
            statistics::plan_cheapest_form(&self.bound, self.techniques, host, arguments, stake)?;
        let (plan, runtime) = (Box::new(plan), host.runtime());
        let mut context = Box::new(ExecContext::new(runtime, self.bound.outer.len()));
        (context.is_stepwise, context.stored_in) = (self.is_stepwise, self.stored_in);
        let builder = OperatorBuilder::new(profile.as_ref());
        let mut compiler =
            Compiler::for_plan(runtime, &mut context, &plan, &self.bound.outer, &builder);
        let root = compiler.output(&plan.root)?;
        let mut assumptions = Box::new(Assumptions::compile(&mut compiler, &plan, findings)?);
        context.begin(host, arguments)?;
        assumptions.note_sizes(&context);
        self.work = self.take_work();
        self.plans.retain(|older| !assumptions.absorb(&older.assumptions));
        self.plans.truncate(MOST_PLANS - 1);
        if self.plans.len() == self.counted_plans {
            self.counted_plans += 1;
            host.runtime().compiled_bytes.add(footprint::of_plan(&plan));
        }
        self.plans.insert(
            0,
            Planned {
                plan,
                form,
                root,
                context,
                assumptions,
                profile,
                adaptive_indexes: Vec::new(),
            },
        );
        self.is_running = true;
        Ok(())
    }
}
