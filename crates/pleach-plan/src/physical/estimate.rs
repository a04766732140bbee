//! What a plan is expected to give and to cost.

/// Costs are in nanoseconds, and include those of the inputs.
#[derive(Clone, Copy, Debug, Default)]
pub struct Estimate {
    pub rows: f64,
    pub cost: f64,
    /// The part of the cost that is paid before the first row.
    pub startup: f64,
}

impl Estimate {
    /// Estimates stop here, so that a product of 64 tables stays finite.
    pub const MOST_ROWS: f64 = 1e18;

    /// The cost of the first `limit` rows.
    pub fn cost_of_first(&self, limit: Option<f64>) -> f64 {
        self.cost_of_share(limit.map_or(1.0, |limit| (limit / self.rows.max(1.0)).min(1.0)))
    }

    /// The cost of this share of the rows.
    pub fn cost_of_share(&self, share: f64) -> f64 {
        self.startup + (self.cost - self.startup) * share
    }

    /// The estimate after a streaming operator.
    pub fn streamed(self, cost: f64, rows: f64) -> Estimate {
        Estimate { rows: rows.min(Self::MOST_ROWS), cost: self.cost + cost, startup: self.startup }
    }

    /// The estimate after a blocking operator, which reads all its input before it gives a row.
    pub fn gathered(self, cost: f64, rows: f64) -> Estimate {
        Estimate { rows, cost: self.cost + cost, startup: self.cost + cost }
    }
}
