//! What dot commands set for the statements that follow, apart from the [`RowStyle`](crate::output::Style) of output.

use std::collections::BTreeMap;

use pleach::Statement;
use pleach::types::Value;

/// The switches that dot commands turn on and off.
#[derive(Debug, Default)]
pub struct Switches {
    pub bail: bool,
    pub changes: bool,
    pub echo: bool,
    pub plans: bool,
    pub stats: bool,
    pub timer: bool,
}

/// The values by name, with its sign. A bare `?` goes by its number, as `?1`.
#[derive(Default)]
pub struct ParameterValues(pub BTreeMap<String, Value>);

impl ParameterValues {
    /// A parameter that has no value is left NULL.
    pub fn bind(&self, statement: &mut Statement<'_>) -> pleach::Result<()> {
        for number in 1..=statement.parameter_count() {
            let name = statement
                .parameter_name(number)
                .map_or_else(|| format!("?{number}"), str::to_owned);
            if let Some(value) = self.0.get(&name) {
                statement.raw_bind_parameter(number, value)?;
            }
        }
        Ok(())
    }
}
