//! Tells the rewrite that spares reading long values which tables have any.

use pleach_catalog::Table;
use pleach_plan::MeasureContext;
use pleach_plan::logical::Bound;

use crate::host::Host;

/// Applies [`pleach_plan::measure_long_columns`], for the tables as they are now.
pub fn measure_long_columns(bound: &mut Bound, host: &mut dyn Host) {
    pleach_plan::measure_long_columns(bound, &mut HostFacts(host));
}

struct HostFacts<'a>(&'a mut dyn Host);

impl MeasureContext for HostFacts<'_> {
    fn has_long_values(&mut self, table: &Table) -> bool {
        self.0.tree(table.tree).is_ok_and(|tree| tree.has_long_values())
    }

    fn is_built_in(&self, name: &str) -> bool {
        self.0.runtime().functions.resolve(name, 1).is_ok_and(|it| it.is_built_in())
    }
}
