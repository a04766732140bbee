//! What can go wrong in finding or calling a function.

use pleach_value::SizeError;

/// A call in a statement matches no function.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ResolveError {
    /// Nothing has that name.
    #[error("no such function: {0}")]
    NoSuchFunction(String),
    /// The name is known, but not with that many arguments.
    #[error("wrong number of arguments to function {0}()")]
    WrongArgumentCount(String),
}

/// A function refused its arguments, or could not give its result.
#[derive(Debug, thiserror::Error)]
pub enum FunctionError {
    /// The result would be longer than [`pleach_value::MAX_LENGTH`], or memory is lacking.
    #[error(transparent)]
    Size(#[from] SizeError),
    /// The random number generator could not be seeded, for this reason.
    #[error("the system gives no random numbers: {0}")]
    NoSeed(Box<str>),
    /// An integer result does not fit in 64 bits.
    #[error("integer overflow")]
    IntegerOverflow,
    /// An argument that must be JSON is not.
    #[error("malformed JSON")]
    MalformedJson,
    /// An argument that must be a JSON path is not.
    #[error("bad JSON path: '{0}'")]
    BadJsonPath(Box<str>),
    /// The path given to `json_array_insert` does not end in an index.
    #[error("not an array element: '{0}'")]
    NotJsonArrayElement(Box<str>),
    /// A value that is stored or checked would depend on the clock or the time zone.
    #[error("non-deterministic use of {function}() in {place}")]
    NonDeterministic {
        /// The date or time function.
        function: &'static str,
        /// What [`super::Call::stored_in`] said.
        place: &'static str,
    },
    /// A percentile was given a text or a blob.
    #[error("input to {0}() is not numeric")]
    NotNumeric(&'static str),
    /// A percentile was given an infinite value.
    #[error("Inf input to {0}()")]
    InfiniteInput(&'static str),
    /// A percentile's second argument is no number from zero up to this one.
    #[error("the fraction argument to {0}() is not between 0.0 and {1:.1}")]
    FractionOutOfRange(&'static str, f64),
    /// A percentile's second argument differs between the rows of a group.
    #[error("the fraction argument to {0}() is not the same for all input rows")]
    FractionVaries(&'static str),
    /// Some other rule of the function was broken.
    #[error("{0}")]
    Invalid(&'static str),
    /// An aggregate function was called as a scalar one.
    #[error("misuse of aggregate function {0}()")]
    NotScalar(Box<str>),
    /// A function that the application supplied has failed.
    #[error(transparent)]
    User(Box<dyn std::error::Error + Send + Sync>),
}

impl From<FunctionError> for pleach_access::Cause {
    fn from(error: FunctionError) -> Self {
        Self::Function(Box::new(error))
    }
}
