//! Literals: the values of rows, and those that queries compare them with.

use super::CaseGenerator;
use super::model::{ColumnRole, GenColumn, ValueSet};
use crate::text;
use crate::value::Datum;

/// They differ in case and trailing spaces, for the collations, and share prefixes, for LIKE.
const WORDS: [&str; 20] = [
    "", "a", "A", "a ", "ab", "AB", "Ab ", "abc", "abd", "a_c", "a%", "b", "B", "ba", "é", "É",
    "z", "Z", "10", "9",
];

const MIXED: [&str; 30] = [
    "0",
    "1",
    "1.0",
    "'1'",
    "'1.0'",
    "' 1'",
    "x'31'",
    "2",
    "2.0",
    "2.5",
    "'2.5'",
    "-1",
    "-1.5",
    "10",
    "'10'",
    "'1e1'",
    "''",
    "x''",
    "'a'",
    "'A'",
    "'a '",
    "x'61'",
    "'3x'",
    "9007199254740992",
    "9007199254740993",
    "9007199254740992.0",
    "9223372036854775807",
    "-9223372036854775807",
    "1e300",
    "-1e300",
];

/// A long text may lie in a column, make its row too long for one, or be stored apart from its row.
const LONG_LENGTHS: [usize; 4] = [300, 3000, 4050, 5000];
const ONE_LONG_IN: u32 = 150;

impl CaseGenerator<'_> {
    pub(super) fn draw(&mut self, domain: ValueSet) -> String {
        match domain {
            ValueSet::Integer(bound) => self.random.i64(0..=i64::from(bound)).to_string(),
            ValueSet::Real => format!("{:?}", f64::from(self.random.i32(-8..80)) / 4.0),
            ValueSet::Text if self.chance(70) => format!("'{}'", self.pick(&WORDS)),
            ValueSet::Text => format!("'{}{}'", self.pick(&WORDS), self.random.u32(..30)),
            ValueSet::Mixed => self.pick(&MIXED).to_owned(),
        }
    }

    /// A value to store in a column. `row` numbers the rows of the first load.
    pub(super) fn stored_value(&mut self, column: &GenColumn, row: Option<usize>) -> String {
        match (column.role, column.domain, row) {
            _ if self.chance(column.nulls_percent) => "NULL".to_owned(),
            (ColumnRole::Key, _, Some(row)) => row.to_string(),
            // The factor is prime and so is coprime with the bound: no value comes twice.
            (ColumnRole::Serial, ValueSet::Integer(bound), Some(row)) => {
                (row * 7919 % bound as usize).to_string()
            }
            (ColumnRole::Key, ValueSet::Integer(bound), None) => {
                self.draw(ValueSet::Integer(bound * 3 + 20))
            }
            (_, ValueSet::Integer(bound), _) if column.skewed => {
                (1 + (self.random.f64().powi(4) * f64::from(bound)) as u32).to_string()
            }
            (_, ValueSet::Integer(bound), _) => self.random.u32(1..=bound).to_string(),
            (_, ValueSet::Text | ValueSet::Mixed, _) if self.random.u32(..ONE_LONG_IN) == 0 => {
                format!("'{}{}'", self.pick(&WORDS), "b".repeat(self.pick(&LONG_LENGTHS)))
            }
            (_, domain, _) => self.draw(domain),
        }
    }

    /// A value to compare with one of `domain`: mostly of that domain, but also NULL or of another type.
    pub(super) fn comparand(&mut self, domain: ValueSet) -> String {
        let literal = match (self.random.u32(..100), domain) {
            (0..3, _) => "NULL".to_owned(),
            (3..8, _) => self.draw(ValueSet::Mixed),
            (8..11, ValueSet::Integer(_) | ValueSet::Real) => format!("'{}'", self.draw(domain)),
            (11..15, ValueSet::Integer(_)) => {
                format!("{}.{}", self.draw(domain), self.pick(&[0, 5]))
            }
            _ => self.draw(domain),
        };
        self.passed(&literal)
    }

    /// A literal, or a parameter with its value.
    pub(super) fn passed(&mut self, literal: &str) -> String {
        if self.chance(self.bound) { text::parameter(literal) } else { text::literal(literal) }
    }

    pub(super) fn other_value(&mut self, literal: &str) -> String {
        match (self.random.u32(..10), Datum::from_literal(literal)) {
            (0..4, _) => literal.to_owned(),
            (4, _) => self.pick(&["NULL", "0", "100000", "'a'", "2.5"]).to_owned(),
            (_, Datum::Integer(integer)) => {
                self.draw(ValueSet::Integer(integer.unsigned_abs().min(5000) as u32 * 2 + 2))
            }
            (_, Datum::Real(_)) => self.draw(ValueSet::Real),
            _ => self.draw(ValueSet::Text),
        }
    }
}
