//! Expressions over batches of row images: constraints, index keys, `SET`, `RETURNING` and the like.

use pleach_access::Result;
use pleach_access::batch::{Batch, MOST_BATCH_BYTES};
use pleach_plan::Techniques;
use pleach_plan::bind::{Bound, OutputColumn};
use pleach_plan::signature::ApplicationCalls;
use pleach_runtime::callback::Permission;
use pleach_runtime::compiler::Compiler;
use pleach_runtime::context::ExecContext;
use pleach_runtime::expr::{Evaluators, Input, Pieces};
use pleach_runtime::footprint;
use pleach_runtime::host::{Arguments, Host, Runtime, lending};
use pleach_runtime::read::measure_long_columns;

use crate::builder::OperatorBuilder;
use crate::statistics::{self, Assumptions, Effort, Stake, Validity};

pub struct Projector {
    bound: Bound,
    techniques: Techniques,
    stored_in: Option<&'static str>,
    /// What the application's functions may do, if it calls any.
    permission: Option<Permission>,
    compiled: Option<Box<Compiled>>,
    /// Whether the next evaluation is the first of a run.
    is_reset: bool,
    out: Batch,
}

struct Compiled {
    values: Evaluators,
    pieces: Pieces,
    context: ExecContext,
    assumptions: Assumptions,
}

impl Compiled {
    #[inline]
    fn fill(
        &mut self,
        out: &mut Batch,
        most_bytes: usize,
        (input, start): (&Batch, usize),
    ) -> Result<()> {
        let mut bytes = 0;
        while start + out.len < input.len && bytes < most_bytes {
            let (input, to) = ((Input::all(input), start + out.len), (&mut out.columns[..], 0..));
            let (rows, added) =
                self.pieces.evaluate(&mut self.values, input, &mut self.context, to)?;
            (out.len, bytes) = (out.len + rows, bytes + added);
        }
        Ok(())
    }
}

impl Projector {
    pub fn new(mut bound: Bound, runtime: &Runtime) -> Projector {
        pleach_plan::rewrite(&mut bound, runtime.techniques);
        // Compiled expressions take about as much as the bound ones.
        runtime.compiled_bytes.add(2 * footprint::of_bound(&bound));
        let out = Batch::new(bound.columns.len());
        let has_calls = bound.definitions.application_calls != ApplicationCalls::None;
        Projector {
            permission: has_calls.then_some(Permission::Read),
            bound,
            techniques: runtime.techniques,
            stored_in: None,
            compiled: None,
            is_reset: true,
            out,
        }
    }

    /// Says that the results are kept in `place`, such as "an index", and so must never vary.
    pub fn stored_in(self, place: &'static str) -> Projector {
        Projector { stored_in: Some(place), ..self }
    }

    /// Lets the application's functions write too. The caller must allow for any row having changed.
    pub fn allowing_writes(self) -> Projector {
        Projector { permission: self.permission.map(|_| Permission::Everything), ..self }
    }

    pub fn columns(&self) -> &[OutputColumn] {
        &self.bound.columns
    }

    /// Forgets the parameters and the results of uncorrelated subqueries.
    pub fn reset(&mut self) {
        if let (false, Some(compiled)) =
            (std::mem::replace(&mut self.is_reset, true), &mut self.compiled)
        {
            compiled.context.end();
            compiled.assumptions.note_run(&compiled.context);
        }
    }

    /// Resets it only if it may have kept the time, which another statement has fixed.
    #[inline]
    pub fn forget_time(&mut self) {
        if self.compiled.as_ref().is_some_and(|it| it.context.reads_environment) {
            self.reset();
        }
    }

    /// A column for each expression. Correlated subqueries see the trees as they are now.
    pub fn evaluate(
        &mut self,
        host: &mut dyn Host,
        arguments: Arguments<'_>,
        input: &Batch,
    ) -> Result<&mut Batch> {
        self.evaluate_up_to(usize::MAX, host, arguments, (input, 0))
    }

    /// As [`Projector::evaluate`], for the rows from `start` on whose values make a batch: at least one.
    pub fn evaluate_some(
        &mut self,
        host: &mut dyn Host,
        arguments: Arguments<'_>,
        (input, start): (&Batch, usize),
    ) -> Result<&mut Batch> {
        self.evaluate_up_to(MOST_BATCH_BYTES, host, arguments, (input, start))
    }

    #[inline]
    fn evaluate_up_to(
        &mut self,
        most_bytes: usize,
        host: &mut dyn Host,
        arguments: Arguments<'_>,
        (input, start): (&Batch, usize),
    ) -> Result<&mut Batch> {
        self.out.clear();
        if input.len == start {
            return Ok(&mut self.out);
        }
        let mut compiled = self.begin(host, arguments, input.len)?;
        if let Some(state) = &compiled.context.application
            && host.runtime().application.enlist(state)
        {
            // What it has kept of an earlier statement's calls is gone.
            compiled.context.begin(host, arguments)?;
        }
        let evaluated = lending(host, self.permission, || {
            compiled.fill(&mut self.out, most_bytes, (input, start))
        });
        compiled.context.suspend();
        self.compiled = Some(compiled);
        evaluated.map(|()| &mut self.out)
    }

    /// Takes out the compiled expressions, ready to run; they are made anew if their plans no longer suit.
    fn begin(
        &mut self,
        host: &mut dyn Host,
        arguments: Arguments<'_>,
        rows: usize,
    ) -> Result<Box<Compiled>> {
        let mut stake = Stake::one_run(Effort::Least);
        let is_first = std::mem::take(&mut self.is_reset);
        if let Some(mut compiled) = self.compiled.take() {
            if !is_first {
                return compiled.context.resume(host, arguments.outer).map(|()| compiled);
            }
            compiled.context.begin(host, arguments)?;
            stake = match compiled.assumptions.check(host, &mut compiled.context) {
                Validity::Valid => return Ok(compiled),
                Validity::OtherArguments => Stake::one_run(compiled.assumptions.effort()),
                Validity::Outdated(stake) => stake,
            };
        }
        let stake = Stake { runs: rows as f64, ..stake };
        measure_long_columns(&mut self.bound, host);
        let (plan, findings) =
            statistics::plan(&self.bound, self.techniques, host, arguments, stake)?;
        let mut context = ExecContext::new(host.runtime(), self.bound.outer.len());
        (context.stored_in, context.is_resumable) = (self.stored_in, true);
        let builder = OperatorBuilder::new(None);
        let mut compiler =
            Compiler::for_plan(host.runtime(), &mut context, &plan, &self.bound.outer, &builder);
        let values = compiler.exprs(&plan.root.values, &self.bound.input)?;
        let mut assumptions = Assumptions::compile(&mut compiler, &plan, findings)?;
        context.begin(host, arguments)?;
        assumptions.note_sizes(&context);
        Ok(Box::new(Compiled { values, pieces: Pieces::new(&context), context, assumptions }))
    }
}
