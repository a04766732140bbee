//! Aggregate and window functions that the application defines, as the engine's accumulators.

use std::cell::RefCell;
use std::marker::PhantomData;
use std::sync::Arc;

use parking_lot::ReentrantMutex;
use pleach_function::{
    Accumulator, Accumulators, Call, CallSite, Function, FunctionError, Outcome, SiteMemory,
};

use super::context::{evaluate, run};
use super::{Context, FunctionFlags, SqlFnOutput, argument_count};
use crate::{Connection, Name, Result};

/// A function that folds the rows of a group into a state `A`, and makes a result `T` of that.
///
/// ```
/// use pleach::functions::{Aggregate, Context, FunctionFlags};
/// use pleach::{Connection, Result};
///
/// struct Product;
///
/// impl Aggregate<i64, Option<i64>> for Product {
///     fn init(&self, _: &mut Context<'_>) -> Result<i64> {
///         Ok(1)
///     }
///
///     fn step(&self, context: &mut Context<'_>, product: &mut i64) -> Result<()> {
///         *product *= context.get::<i64>(0)?;
///         Ok(())
///     }
///
///     fn finalize(&self, _: &mut Context<'_>, product: Option<i64>) -> Result<Option<i64>> {
///         Ok(product)
///     }
/// }
///
/// let connection = Connection::open_in_memory()?;
/// connection.create_aggregate_function("product", 1, FunctionFlags::default(), Product)?;
/// let sql = "SELECT product(value) FROM generate_series(1, 5)";
/// assert_eq!(connection.query_one(sql, [], |row| row.get::<_, i64>(0))?, 120);
/// # Ok::<(), pleach::Error>(())
/// ```
pub trait Aggregate<A, T: SqlFnOutput> {
    /// Makes the state, just before the first row is added. The context has that row's arguments.
    fn init(&self, context: &mut Context<'_>) -> Result<A>;

    /// Adds a row.
    fn step(&self, context: &mut Context<'_>, state: &mut A) -> Result<()>;

    /// The result of a group. There is no state if it had no row, and the context has no arguments.
    fn finalize(&self, context: &mut Context<'_>, state: Option<A>) -> Result<T>;
}

/// An [`Aggregate`] that can also be used with `OVER`, where [`Aggregate::finalize`] is not called.
pub trait WindowAggregate<A, T: SqlFnOutput>: Aggregate<A, T> {
    /// The result for the rows that are in the frame now.
    fn value(&self, state: Option<&mut A>) -> Result<T>;

    /// Takes out the oldest row, whose arguments the context has.
    fn inverse(&self, context: &mut Context<'_>, state: &mut A) -> Result<()>;
}

/// The application's definition. One thread at a time has it, and may call it recursively.
type SharedDefinition<D> = Arc<ReentrantMutex<D>>;

/// The state of one group or frame.
struct UserAggregate<D, A, T> {
    shared: SharedDefinition<D>,
    state: RefCell<Option<A>>,
    /// What is kept for the arguments while rows are added.
    memory: SiteMemory,
    result: PhantomData<fn() -> T>,
}

struct GroupAccumulator<D, A, T>(UserAggregate<D, A, T>);

struct FrameAccumulator<D, A, T>(UserAggregate<D, A, T>);

impl Connection {
    /// Defines an aggregate function, as [`Connection::create_scalar_function`] does a scalar one.
    pub fn create_aggregate_function<A, D, N: Name, T>(
        &self,
        name: N,
        n_arg: i32,
        flags: FunctionFlags,
        aggregate: D,
    ) -> Result<()>
    where
        A: Send + 'static,
        D: Aggregate<A, T> + Send + 'static,
        T: SqlFnOutput + 'static,
    {
        let groups = accumulators(&Arc::new(ReentrantMutex::new(aggregate)), GroupAccumulator);
        self.define_aggregate(name.text()?, n_arg, flags, groups, None)
    }

    /// Defines an aggregate function that can also be used with `OVER`.
    pub fn create_window_function<A, N: Name, W, T>(
        &self,
        name: N,
        n_arg: i32,
        flags: FunctionFlags,
        aggregate: W,
    ) -> Result<()>
    where
        A: Send + 'static,
        W: WindowAggregate<A, T> + Send + 'static,
        T: SqlFnOutput + 'static,
    {
        let shared = Arc::new(ReentrantMutex::new(aggregate));
        let (groups, frames) =
            (accumulators(&shared, GroupAccumulator), accumulators(&shared, FrameAccumulator));
        self.define_aggregate(name.text()?, n_arg, flags, groups, Some(frames))
    }

    fn define_aggregate(
        &self,
        name: &str,
        n_arg: i32,
        flags: FunctionFlags,
        groups: Accumulators,
        frames: Option<Accumulators>,
    ) -> Result<()> {
        let count = argument_count(n_arg)?;
        let function =
            Function::user_aggregate(name, count, flags.is_deterministic(), groups, frames);
        self.define(function, count, flags)
    }
}

fn accumulators<D: Send + 'static, A: 'static, T: 'static, W: Accumulator + 'static>(
    shared: &SharedDefinition<D>,
    wrap: fn(UserAggregate<D, A, T>) -> W,
) -> Accumulators {
    let shared = Arc::clone(shared);
    Arc::new(move || {
        let shared = Arc::clone(&shared);
        let (state, memory) = Default::default();
        Box::new(wrap(UserAggregate { shared, state, memory, result: PhantomData }))
    })
}

impl<D: Aggregate<A, T>, A, T: SqlFnOutput> UserAggregate<D, A, T> {
    /// Lets `change` work on the state, which is made if this is the first row.
    fn update(
        &mut self,
        call: &Call<'_>,
        change: impl FnOnce(&D, &mut Context<'_>, &mut A) -> Result<()>,
    ) -> Result<(), FunctionError> {
        let definition = &*self.shared.lock();
        let body = |context: &mut Context<'_>| match self.state.get_mut() {
            Some(state) => change(definition, context, state),
            none => {
                let state = none.insert(definition.init(context)?);
                change(definition, context, state)
            }
        };
        CallSite::alone(&mut self.memory, |site| run(Some(call), &site, body))
    }

    /// Gives the engine what `make` makes of the definition.
    fn result(
        &self,
        out: &mut Vec<u8>,
        make: impl FnOnce(&D, &mut Context<'_>) -> Result<T>,
    ) -> Result<Outcome, FunctionError> {
        let definition = &*self.shared.lock();
        CallSite::alone(&mut SiteMemory::default(), |site| {
            evaluate(None, site, out, |context| make(definition, context))
        })
    }
}

impl<D: Aggregate<A, T> + Send, A: Send, T: SqlFnOutput> Accumulator for GroupAccumulator<D, A, T> {
    fn step(&mut self, call: &Call<'_>) -> Result<(), FunctionError> {
        self.0.update(call, D::step)
    }

    fn value(&self, out: &mut Vec<u8>) -> Result<Outcome, FunctionError> {
        self.0.result(out, |definition, context| definition.finalize(context, self.0.state.take()))
    }

    fn reset(&mut self) {
        self.0.state.take();
    }
}

impl<D: WindowAggregate<A, T> + Send, A: Send, T: SqlFnOutput> Accumulator
    for FrameAccumulator<D, A, T>
{
    fn step(&mut self, call: &Call<'_>) -> Result<(), FunctionError> {
        self.0.update(call, D::step)
    }

    fn inverse(&mut self, call: &Call<'_>) -> Result<(), FunctionError> {
        self.0.update(call, D::inverse)
    }

    fn value(&self, out: &mut Vec<u8>) -> Result<Outcome, FunctionError> {
        self.0.result(out, |definition, _| definition.value(self.0.state.borrow_mut().as_mut()))
    }

    fn reset(&mut self) {
        self.0.state.take();
    }
}
