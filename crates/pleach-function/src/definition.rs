//! A function's name, arity, properties and body.

use std::borrow::Cow;
use std::fmt;
use std::ops::RangeInclusive;
use std::sync::Arc;

use super::call::Result;
use super::json::{JsonDocument, with_document};
use super::{
    Accumulator, AccumulatorUse, Accumulators, AggregateKind, Call, CallSite, FunctionError,
    Outcome, SiteMemory, Statistic,
};

/// The most arguments that any function takes, as in SQLite.
pub(super) const MANY: usize = 1000;

pub(super) type ScalarBody = fn(&Call<'_>, &mut Vec<u8>) -> Result;
type DocumentBody = fn(&JsonDocument<'_>, &Call<'_>, &mut Vec<u8>) -> Result;
type NewAccumulator = fn(AggregateKind, AccumulatorUse) -> Box<dyn Accumulator>;
type Closure = dyn Fn(&Call<'_>, CallSite<'_>, &mut Vec<u8>) -> Result + Send + Sync;

/// What the binder and planner may assume about a function.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Flags {
    /// It may be used in an index or a generated column.
    pub deterministic: bool,
    /// It may be computed once for a statement. Every deterministic function is stable.
    pub stable: bool,
    /// It reads the [`super::Environment`], so its result must not be kept in a cached plan.
    pub reads_environment: bool,
    /// It compares its arguments, under [`Call::collation`].
    pub uses_collation: bool,
    /// Its result is NULL whenever an argument is.
    pub propagates_null: bool,
    /// It reads [`Call::json`].
    pub reads_json: bool,
    /// It may give [`Outcome::Json`].
    pub returns_json: bool,
    /// Some arguments make it fail, other than by being too large.
    pub may_fail: bool,
    /// Whether the schema may call it.
    pub safety: Safety,
}

/// Whether a schema that may come from someone else is allowed to call a function.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Safety {
    /// Only statements and temporary objects may call it.
    DirectOnly,
    /// The schema may call it while it is trusted.
    Ordinary,
    /// Anything may call it.
    Innocuous,
}

impl Flags {
    const PLAIN: Flags = Flags {
        deterministic: true,
        stable: true,
        reads_environment: false,
        uses_collation: false,
        propagates_null: false,
        reads_json: false,
        returns_json: false,
        may_fail: false,
        safety: Safety::Innocuous,
    };
}

#[derive(Clone)]
enum FunctionBody {
    Scalar(ScalarBody),
    /// It reads its first argument as JSON. If that is NULL, or it has too few, it gives NULL.
    Document {
        fewest_arguments: usize,
        body: DocumentBody,
    },
    User(Arc<Closure>),
    Aggregate(AggregateKind, NewAccumulator),
    Statistic(Statistic),
    UserAggregate {
        groups: Accumulators,
        frames: Option<Accumulators>,
    },
}

/// A function for some numbers of arguments. It is cheap to clone.
#[derive(Clone)]
pub struct Function {
    name: Cow<'static, str>,
    arity: RangeInclusive<usize>,
    flags: Flags,
    body: FunctionBody,
}

impl Function {
    /// A scalar function of the application's, for one number of arguments or for any.
    pub fn user(
        name: &str,
        argument_count: Option<usize>,
        deterministic: bool,
        body: impl Fn(&Call<'_>, CallSite<'_>, &mut Vec<u8>) -> Result + Send + Sync + 'static,
    ) -> Self {
        Function::of_user(name, argument_count, deterministic, FunctionBody::User(Arc::new(body)))
    }

    /// An aggregate of the application's. Without accumulators for `frames` it is no window function.
    pub fn user_aggregate(
        name: &str,
        argument_count: Option<usize>,
        deterministic: bool,
        groups: Accumulators,
        frames: Option<Accumulators>,
    ) -> Self {
        Function::of_user(
            name,
            argument_count,
            deterministic,
            FunctionBody::UserAggregate { groups, frames },
        )
    }

    fn of_user(
        name: &str,
        argument_count: Option<usize>,
        deterministic: bool,
        body: FunctionBody,
    ) -> Self {
        Function {
            name: Cow::Owned(name.to_ascii_lowercase()),
            arity: argument_count.map_or(0..=MANY, |count| count..=count),
            flags: Flags {
                deterministic,
                stable: deterministic,
                safety: Safety::Ordinary,
                ..Flags::PLAIN
            },
            body,
        }
    }

    /// The same function, with the safety that the application declares.
    pub fn with_safety(mut self, safety: Safety) -> Self {
        self.flags.safety = safety;
        self
    }

    /// The name, in lower case.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The numbers of arguments that it takes.
    pub fn arity(&self) -> &RangeInclusive<usize> {
        &self.arity
    }

    /// What may be assumed about it.
    pub fn flags(&self) -> Flags {
        self.flags
    }

    /// Whether it is Pleach's own. One of the application's may have the same name.
    pub fn is_built_in(&self) -> bool {
        !matches!(self.body, FunctionBody::User(_) | FunctionBody::UserAggregate { .. })
    }

    /// Which of the built-in aggregates it is, if any.
    pub fn aggregate_kind(&self) -> Option<AggregateKind> {
        match self.body {
            FunctionBody::Aggregate(kind, _) => Some(kind),
            FunctionBody::Scalar(_)
            | FunctionBody::Document { .. }
            | FunctionBody::User(_)
            | FunctionBody::Statistic(_)
            | FunctionBody::UserAggregate { .. } => None,
        }
    }

    /// Which of the statistical aggregates it is, if any.
    pub fn statistic(&self) -> Option<Statistic> {
        if let FunctionBody::Statistic(statistic) = self.body { Some(statistic) } else { None }
    }

    /// The factory of its accumulators, if it is an aggregate that supports `usage`.
    pub fn accumulators(&self, usage: AccumulatorUse) -> Option<Accumulators> {
        match (&self.body, usage) {
            (
                FunctionBody::Scalar(_)
                | FunctionBody::Document { .. }
                | FunctionBody::User(_)
                | FunctionBody::Statistic(_),
                _,
            ) => None,
            (&FunctionBody::Aggregate(kind, new), _) => Some(Arc::new(move || new(kind, usage))),
            (FunctionBody::UserAggregate { groups, .. }, AccumulatorUse::Group) => {
                Some(Arc::clone(groups))
            }
            (FunctionBody::UserAggregate { frames, .. }, _) => frames.clone(),
        }
    }

    /// Whether a call with so many arguments reads the first as a JSON document.
    pub fn reads_document(&self, arguments: usize) -> bool {
        matches!(self.body, FunctionBody::Document { fewest_arguments, .. } if arguments >= fewest_arguments)
    }

    /// Calls a scalar function. A text or blob result is appended to `out`.
    #[inline]
    pub fn call(&self, call: &Call<'_>, out: &mut Vec<u8>) -> Result {
        self.call_on(None, call, out)
    }

    /// As [`Function::call`], from a place that keeps data for a function of the application's.
    pub fn call_from(&self, site: CallSite<'_>, call: &Call<'_>, out: &mut Vec<u8>) -> Result {
        let FunctionBody::User(body) = &self.body else { return self.call(call, out) };
        let start = out.len();
        let outcome = body(call, site, out)?;
        call.environment.limits.check_length(out.len() - start).map(|()| outcome)
    }

    /// As [`Function::call`]. If it [reads a document](Function::reads_document), the caller may have
    /// parsed that already.
    #[inline]
    pub fn call_on(
        &self,
        document: Option<&JsonDocument<'_>>,
        call: &Call<'_>,
        out: &mut Vec<u8>,
    ) -> Result {
        if self.flags.propagates_null && call.arguments.iter().any(|value| value.is_null()) {
            return Ok(Outcome::Null);
        }
        let start = out.len();
        let result = match &self.body {
            FunctionBody::Scalar(body) => body(call, out),
            FunctionBody::Document { fewest_arguments, body } => match (document, call.value(0)) {
                (Some(document), _) => body(document, call, out),
                (None, value) if value.is_null() || call.arguments.len() < *fewest_arguments => {
                    Ok(Outcome::Null)
                }
                (None, value) => with_document(value, |document| body(document, call, out)),
            },
            FunctionBody::User(body) => {
                CallSite::alone(&mut SiteMemory::default(), |site| body(call, site, out))
            }
            FunctionBody::Aggregate(..)
            | FunctionBody::Statistic(_)
            | FunctionBody::UserAggregate { .. } => {
                Err(FunctionError::NotScalar(self.name().into()))
            }
        };
        let result =
            call.environment.limits.check_length(out.len().saturating_sub(start)).and(result);
        if !matches!(result, Ok(Outcome::Text | Outcome::Json | Outcome::Blob)) {
            out.truncate(start);
        }
        result
    }

    /// A built-in scalar function whose body sees NULL arguments.
    pub(super) const fn scalar(
        name: &'static str,
        arity: RangeInclusive<usize>,
        body: ScalarBody,
    ) -> Self {
        Function {
            name: Cow::Borrowed(name),
            arity,
            flags: Flags::PLAIN,
            body: FunctionBody::Scalar(body),
        }
    }

    /// A built-in scalar function that gives NULL for any NULL argument, without running its body.
    pub(super) const fn strict(
        name: &'static str,
        arity: RangeInclusive<usize>,
        body: ScalarBody,
    ) -> Self {
        let mut function = Self::scalar(name, arity, body);
        function.flags.propagates_null = true;
        function
    }

    /// A built-in scalar function that reads a JSON document, if it has `fewest_arguments` or more.
    pub(super) const fn of_document(
        name: &'static str,
        arity: RangeInclusive<usize>,
        fewest_arguments: usize,
        body: DocumentBody,
    ) -> Self {
        Function {
            name: Cow::Borrowed(name),
            arity,
            flags: Flags { may_fail: true, ..Flags::PLAIN },
            body: FunctionBody::Document { fewest_arguments, body },
        }
    }

    pub(super) const fn aggregate(
        name: &'static str,
        arity: RangeInclusive<usize>,
        kind: AggregateKind,
        new: NewAccumulator,
    ) -> Self {
        Function {
            name: Cow::Borrowed(name),
            arity,
            flags: Flags::PLAIN,
            body: FunctionBody::Aggregate(kind, new),
        }
    }

    pub(super) const fn statistical(
        name: &'static str,
        arguments: usize,
        statistic: Statistic,
    ) -> Self {
        Function {
            name: Cow::Borrowed(name),
            arity: arguments..=arguments,
            flags: Flags::PLAIN,
            body: FunctionBody::Statistic(statistic),
        }
    }

    pub(super) const fn volatile(mut self) -> Self {
        self.flags.stable = false;
        self.only_stable()
    }

    pub(super) const fn only_stable(mut self) -> Self {
        self.flags.deterministic = false;
        self
    }

    pub(super) const fn reading_environment(mut self) -> Self {
        self.flags.reads_environment = true;
        self
    }

    pub(super) const fn returning_json(mut self) -> Self {
        self.flags.returns_json = true;
        self
    }

    /// Marks a function that puts its arguments into the JSON that it returns.
    pub(super) const fn embedding_json(mut self) -> Self {
        self.flags.reads_json = true;
        self.returning_json()
    }

    pub(super) const fn fallible(mut self) -> Self {
        self.flags.may_fail = true;
        self
    }

    pub(super) const fn direct_only(mut self) -> Self {
        self.flags.safety = Safety::DirectOnly;
        self
    }

    pub(super) const fn collating(mut self) -> Self {
        self.flags.uses_collation = true;
        self
    }
}

impl fmt::Debug for Function {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}()", self.name)
    }
}
