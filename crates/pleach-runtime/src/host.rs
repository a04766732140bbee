//! What a query needs from the connection that runs it.

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use pleach_access::Result;
use pleach_access::virtual_table::{
    ConnectedTable, ModuleHost, Modules, Overload, Overloading, Risk, implementation,
};
use pleach_catalog::{DatabaseId, Schema, Table, TreeRef, VirtualDefinition};
use pleach_function::{
    AccumulatorUse, AggregateKind, Environment, Function, Registry, ResolveError, Safety, Statistic,
};
use pleach_plan::Techniques;
use pleach_plan::authorize::Authorizer;
use pleach_plan::bind::{BindRules, Namespace, PointInTime};
use pleach_plan::signature::{self, ApplicationCalls, Signature, Traits};
use pleach_transaction::Options;
use pleach_tree::{Device, Tree};
use pleach_value::Value;

use crate::application::ApplicationData;
use crate::callback::Permission;

pub use crate::interrupt::{Interrupt, ProgressHandler, SignalCheck};
use crate::progress::Progress;
use crate::sample_cache::Samples;
use crate::spill::Budget;

pub trait Host {
    /// A tree as it is now, in the current snapshot or transaction.
    fn tree(&mut self, tree: TreeRef) -> Result<Tree>;

    fn runtime(&self) -> &Runtime;

    /// What a read from the main database's file costs at present; None if it has no file.
    fn device(&self) -> Option<Device>;

    /// The connection as the modules of virtual tables see it.
    fn for_modules(&mut self) -> &mut dyn ModuleHost;

    /// Lets the application's callbacks use the connection during `work`, with at most that
    /// `permission`. Fails if they have rolled back the change that is running.
    fn lend(&mut self, permission: Permission, work: &mut dyn FnMut()) -> Result<()>;
}

/// Runs `work`, and [lends](Host::lend) the connection meanwhile if there is a `permission`.
#[inline]
pub fn lending<T>(
    host: &mut dyn Host,
    permission: Option<Permission>,
    work: impl FnOnce() -> Result<T>,
) -> Result<T> {
    let Some(permission) = permission else { return work() };
    let (mut work, mut result) = (Some(work), None);
    host.lend(permission, &mut || result = work.take().map(|work| work()))?;
    result.expect("the host has run the work")
}

/// The values that one run of a statement is given.
#[derive(Clone, Copy, Default)]
pub struct Arguments<'a> {
    pub parameters: &'a [Value],
    /// The images of the rows that it was bound under, such as a trigger's `NEW`, one after another.
    pub outer: &'a [Value],
}

/// The state of a connection that planning and execution read.
pub struct Runtime {
    pub functions: Registry,
    pub modules: Modules,
    pub environment: Environment,
    pub techniques: Techniques,
    pub budget: Budget,
    pub interrupt: Interrupt,
    pub progress: Progress,
    pub samples: Samples,
    /// Those of each database, for [`AdaptiveIndexes::of`](crate::adaptive::AdaptiveIndexes::of).
    pub adaptive_indexes: Vec<(DatabaseId, Arc<dyn Any + Send + Sync>)>,
    /// The size of the main database's cache.
    pub cache_bytes: usize,
    pub compiled_bytes: CompiledBytes,
    pub application: ApplicationData,
    /// Counts the statements whose writes were kept. While one runs, only its callbacks add to it.
    pub kept_statements: u64,
}

impl Default for Runtime {
    fn default() -> Runtime {
        Runtime {
            functions: Registry::new(),
            modules: Modules::default(),
            environment: Environment::default(),
            techniques: Techniques::default(),
            budget: Budget::default(),
            interrupt: Interrupt::default(),
            progress: Progress::default(),
            samples: Samples::default(),
            adaptive_indexes: Vec::new(),
            cache_bytes: Options::default().cache_bytes,
            compiled_bytes: CompiledBytes::default(),
            application: ApplicationData::default(),
            kept_statements: 0,
        }
    }
}

/// A running total of the memory that the connection's statements have taken for their plans and
/// operators. What it gains during a call belongs to the statement that was called, with its
/// triggers and foreign key actions.
#[derive(Default)]
pub struct CompiledBytes(AtomicUsize);

impl CompiledBytes {
    #[inline]
    pub fn total(&self) -> usize {
        self.0.load(Relaxed)
    }

    pub fn add(&self, bytes: usize) {
        self.0.fetch_add(bytes, Relaxed);
    }
}

/// The names that a statement can use.
#[derive(Clone, Copy)]
pub struct Names<'a> {
    pub schema: &'a Schema,
    pub functions: &'a Registry,
    /// What a function must have for the main database's schema to call it.
    pub least_safety: Safety,
    pub rules: &'a BindRules,
    pub authorizer: Option<&'a dyn Authorizer>,
    pub modules: &'a Modules,
    /// Whether the statement must leave the shadow tables of virtual tables as they are.
    pub guards_shadows: bool,
    pub points_in_time: &'a [PointInTime],
}

impl Namespace for Names<'_> {
    fn schema(&self) -> &Schema {
        self.schema
    }

    fn rules(&self) -> &BindRules {
        self.rules
    }

    fn authorizer(&self) -> Option<&dyn Authorizer> {
        self.authorizer
    }

    fn function(&self, name: &str, arguments: usize) -> pleach_plan::Result<Signature> {
        let function = resolve(self.functions, name, arguments)?;
        let flags = function.flags();
        Ok(Signature::Aggregate(match function.aggregate_kind() {
            None if let Some(statistic) = function.statistic() => match statistic {
                Statistic::Moment(_) => signature::AggregateKind::Moment,
                Statistic::Percentile(_) => signature::AggregateKind::Percentile,
            },
            None if function.accumulators(AccumulatorUse::Group).is_some() => {
                signature::AggregateKind::Other
            }
            None => {
                return Ok(Signature::Scalar(Traits {
                    deterministic: flags.deterministic,
                    stable: flags.stable,
                    strict: flags.propagates_null,
                    may_fail: flags.may_fail || !function.is_built_in(),
                    reads_json: flags.reads_json,
                    compares: flags.uses_collation,
                }));
            }
            Some(AggregateKind::Count) => signature::AggregateKind::Count,
            Some(AggregateKind::Sum) => signature::AggregateKind::Sum,
            Some(AggregateKind::Total) => signature::AggregateKind::Total,
            Some(AggregateKind::Avg) => signature::AggregateKind::Average,
            Some(AggregateKind::Min) => signature::AggregateKind::Min,
            Some(AggregateKind::Max) => signature::AggregateKind::Max,
            Some(_) => signature::AggregateKind::Other,
        }))
    }

    fn application_call(&self, name: &str, arguments: usize) -> ApplicationCalls {
        let found = self.functions.has_additions().then(|| self.functions.resolve(name, arguments));
        match found.and_then(Result::ok).filter(|function| !function.is_built_in()) {
            None => ApplicationCalls::None,
            Some(function) if function.flags().deterministic => ApplicationCalls::Deterministic,
            Some(_) => ApplicationCalls::Volatile,
        }
    }

    fn connected(
        &self,
        definition: &Arc<VirtualDefinition>,
    ) -> pleach_plan::Result<Arc<ConnectedTable>> {
        if definition.database.is_past() {
            let what = format!("reading the virtual table {} in a snapshot", definition.name);
            return Err(pleach_plan::Error::unsupported(what));
        }
        self.modules.connected(definition)
    }

    fn points_in_time(&self) -> &[PointInTime] {
        self.points_in_time
    }

    fn changes(
        &self,
        states: [Option<&Arc<Table>>; 2],
    ) -> pleach_plan::Result<Arc<ConnectedTable>> {
        Ok(pleach_access::virtual_table::changes::table(states))
    }

    fn eponymous(&self, name: &str) -> pleach_plan::Result<Option<Arc<ConnectedTable>>> {
        self.modules.eponymous(name)
    }

    fn overload(
        &self,
        table: &Arc<ConnectedTable>,
        name: &str,
        arguments: usize,
    ) -> Option<Overload> {
        let constraint = match implementation(table).overloads(name, arguments)? {
            Overloading::Function => None,
            Overloading::Constraint(number) => Some(number),
        };
        Some(Overload { table: Arc::clone(table), constraint })
    }

    fn schema_may_call(&self, name: &str, arguments: usize) -> bool {
        let function = self.functions.resolve(name, arguments);
        function.is_ok_and(|it| it.flags().safety >= self.least_safety)
    }

    fn is_guarded(&self, table: &Table) -> bool {
        let owner = |(owner, _)| self.schema.object(Some(table.tree.database), owner)?.as_virtual();
        self.guards_shadows
            && self.modules.is_shadow(&table.name, table.name.rsplit_once('_').and_then(owner))
    }

    fn schema_may_use(&self, table: &ConnectedTable) -> bool {
        let safety = match table.traits.risk {
            Risk::Innocuous => Safety::Innocuous,
            Risk::Ordinary => Safety::Ordinary,
            Risk::DirectOnly => Safety::DirectOnly,
        };
        safety >= self.least_safety
    }
}

pub fn resolve<'a>(
    functions: &'a Registry,
    name: &str,
    arguments: usize,
) -> pleach_plan::Result<&'a Function> {
    functions.resolve(name, arguments).map_err(|error| match error {
        ResolveError::NoSuchFunction(_) => {
            pleach_plan::Error::no_such("function", name, functions.functions().map(Function::name))
        }
        ResolveError::WrongArgumentCount(_) => pleach_plan::Error::invalid(error.to_string()),
    })
}
