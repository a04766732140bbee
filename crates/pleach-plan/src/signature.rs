//! What the binder and the planner know about functions. The code is in `pleach-function`.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signature {
    Scalar(Traits),
    Aggregate(AggregateKind),
}

/// What the planner may assume of a scalar function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Traits {
    /// Equal arguments give equal results.
    pub deterministic: bool,
    /// They do so at least within one statement, as with `CURRENT_TIMESTAMP`.
    pub stable: bool,
    /// Any NULL argument makes the result NULL.
    pub strict: bool,
    /// Some arguments make it fail.
    pub may_fail: bool,
    /// It reads the JSON subtype, which marks text that a JSON function has just returned.
    pub reads_json: bool,
    /// It compares its arguments under a collation.
    pub compares: bool,
}

impl Traits {
    /// Those of a function that a virtual table computes.
    pub const OVERLOADED: Traits = Traits {
        deterministic: false,
        stable: true,
        strict: false,
        may_fail: true,
        reads_json: false,
        compares: false,
    };
}

/// Whether a statement calls functions of the application's, which may use the connection.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum ApplicationCalls {
    #[default]
    None,
    Deterministic,
    /// Some call may read what the statement has changed so far, or act on its own.
    Volatile,
}

/// The aggregates that the planner and the executor know more about than their names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AggregateKind {
    Count,
    Sum,
    Total,
    Average,
    Min,
    Max,
    /// A variance or one of its kin.
    Moment,
    /// `median` or a percentile.
    Percentile,
    /// Any other. Its result may depend on the order of its rows.
    Other,
}
