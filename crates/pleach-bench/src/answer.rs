//! What the engines answered, in a form that can be compared.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;

/// Sums of reals differ in their last digits with the order of adding.
const REAL_TOLERANCE: f64 = 1e-9;

#[derive(Clone, Debug, PartialEq, PartialOrd)]
pub enum Datum {
    Null,
    Integer(i64),
    Real(f64),
    Text(String),
    Blob(Vec<u8>),
}

/// A checksum of rows that does not depend on their order.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct RowDigest {
    pub rows: u64,
    sum: u64,
    row: u64,
}

impl RowDigest {
    #[inline]
    pub fn add_value(&mut self, value: impl std::hash::Hash) {
        self.row = FixedState::default().hash_one((self.row, value));
    }

    /// Adds a row as the engines add theirs.
    pub fn add_row(&mut self, row: &[Datum]) {
        for value in row {
            match value {
                Datum::Null => self.add_value(()),
                Datum::Integer(integer) => self.add_value(integer),
                Datum::Real(real) => self.add_value(real.to_bits()),
                Datum::Text(text) => self.add_value(text.as_bytes()),
                Datum::Blob(bytes) => self.add_value(&bytes[..]),
            }
        }
        self.end_row();
    }

    #[inline]
    pub fn end_row(&mut self) {
        self.rows += 1;
        self.sum = self.sum.wrapping_add(std::mem::take(&mut self.row));
    }
}

#[derive(Clone, Debug)]
pub enum Answer {
    Digest(RowDigest),
    /// One digest for each statement that was run.
    Calls(Vec<RowDigest>),
    /// Kept whole where they hold sums of reals.
    Rows(Vec<Vec<Datum>>),
    /// The engine was interrupted, so there is nothing to compare.
    Unfinished,
}

impl Answer {
    /// Reals that nearly tie may sort either way, so the rows are put in the order of their other values.
    pub fn of_rows(mut rows: Vec<Vec<Datum>>) -> Self {
        let is_exact = |value: &&Datum| !matches!(value, Datum::Real(_));
        rows.sort_by(|left, right| {
            left.iter()
                .filter(is_exact)
                .partial_cmp(right.iter().filter(is_exact))
                .unwrap_or(std::cmp::Ordering::Equal)
        });
        Answer::Rows(rows)
    }

    /// The first difference, in words.
    pub fn difference(&self, other: &Answer) -> Option<String> {
        match (self, other) {
            (Answer::Digest(left), Answer::Digest(right)) if left == right => None,
            (Answer::Unfinished, _) | (_, Answer::Unfinished) => None,
            (Answer::Calls(left), Answer::Calls(right)) if left.len() == right.len() => {
                let call = left.iter().zip(right).position(|(left, right)| left != right)?;
                let (left, right) = (left[call].rows, right[call].rows);
                Some(format!("at statement {} of the round, {left} rows against {right}", call + 1))
            }
            (Answer::Rows(left), Answer::Rows(right)) if left.len() == right.len() => {
                let differ = |(left, right): &(&Vec<Datum>, &Vec<Datum>)| {
                    left.len() != right.len()
                        || !left.iter().zip(*right).all(|(left, right)| are_close(left, right))
                };
                left.iter()
                    .zip(right)
                    .find(differ)
                    .map(|(left, right)| format!("{left:?} against {right:?}"))
            }
            (Answer::Rows(left), Answer::Rows(right)) => {
                Some(format!("{} rows against {}", left.len(), right.len()))
            }
            _ => Some(format!("{self:?} against {other:?}")),
        }
    }
}

fn are_close(left: &Datum, right: &Datum) -> bool {
    match (left, right) {
        (Datum::Real(left), Datum::Real(right)) => {
            (left - right).abs() <= REAL_TOLERANCE * left.abs().max(1.0)
        }
        _ => left == right,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn digest(rows: &[[i64; 2]]) -> Answer {
        let mut digest = RowDigest::default();
        for row in rows {
            row.iter().for_each(|value| digest.add_value(value));
            digest.end_row();
        }
        Answer::Digest(digest)
    }

    #[test]
    fn a_digest_forgives_the_order_of_rows_and_nothing_else() {
        assert_eq!(digest(&[[1, 2], [3, 4]]).difference(&digest(&[[3, 4], [1, 2]])), None);
        assert!(digest(&[[1, 2], [3, 4]]).difference(&digest(&[[1, 4], [3, 2]])).is_some());
    }

    #[test]
    fn the_first_call_that_differs_is_named() {
        let calls = |last: i64| {
            let mut digest = RowDigest::default();
            digest.add_value(last);
            digest.end_row();
            Answer::Calls(vec![RowDigest::default(), digest])
        };
        assert_eq!(calls(1).difference(&calls(1)), None);
        assert!(calls(1).difference(&calls(2)).unwrap().contains("statement 2"));
    }

    #[test]
    fn reals_may_differ_in_their_last_digits_only() {
        let rows = |real| Answer::of_rows(vec![vec![Datum::Real(real)]]);
        assert_eq!(rows(0.1 + 0.2).difference(&rows(0.3)), None);
        assert!(rows(0.3001).difference(&rows(0.3)).is_some());
    }
}
