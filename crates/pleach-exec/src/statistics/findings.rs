//! What one planning has found out about the data and the arguments.

use pleach_access::Result;
use pleach_access::index::{AccessMethod, AnySearch, IndexSearch};
use pleach_optimizer::statistics::RangeCount;
use pleach_plan::logical::{AccessPath, Expr};
use pleach_plan::physical::{ColumnRange, Direction, Scan};
use pleach_runtime::compiler::Compiler;
use pleach_runtime::context::ExecContext;
use pleach_runtime::read::Ranges;
use pleach_tree::Tree;

use super::effort::{Effort, NextEffort};

pub(crate) struct Findings {
    pub(super) counts: Vec<Counted>,
    /// Constants, such as a `LIMIT`, with their values.
    pub(super) magnitudes: Vec<(Expr, f64)>,
    /// Constant conditions, with whether they hold.
    pub(super) truths: Vec<(Expr, bool)>,
    /// The time of a seek in the file, if the choice of plan depended on it.
    pub(super) seek_nanos: Option<f64>,
    pub(super) effort: Effort,
    pub(super) next_effort: Option<NextEffort>,
}

/// Some ranges of a tree, and what lies within them.
pub(super) struct Counted {
    pub path: AccessPath,
    pub ranges: Vec<ColumnRange>,
    pub count: RangeCount,
}

/// Counts the entries in ranges whose operands are constant.
pub(super) struct RangeCounter(Ranges<AnySearch>);

impl Counted {
    pub fn is_of(&self, path: &AccessPath, ranges: &[ColumnRange]) -> bool {
        self.path.tree == path.tree && self.ranges == ranges
    }

    pub fn is_read_by(&self, scan: &Scan) -> bool {
        let leading = scan.ranges.get(..self.ranges.len());
        leading.is_some_and(|ranges| self.is_of(scan.access_path(), ranges))
    }
}

impl RangeCounter {
    pub fn compile(
        compiler: &mut Compiler<'_>,
        path: &AccessPath,
        ranges: &[ColumnRange],
    ) -> Result<RangeCounter> {
        let search = path.method().search(path, ranges, Direction::Forward);
        Ranges::compile(compiler, search, ranges).map(RangeCounter)
    }

    pub fn count(&mut self, tree: Tree, cx: &mut ExecContext) -> Result<RangeCount> {
        self.0.start(cx)?;
        self.0.count(&tree.unrecorded(), cx)
    }
}
