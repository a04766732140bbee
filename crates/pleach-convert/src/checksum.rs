//! Sums up the rows of a table, so that a copy can be compared with its source.

use pleach::RowBuffer;
use pleach::types::ValueRef;
use xxhash_rust::xxh3::xxh3_64;

/// The number of rows, and the sum of their hashes. A sum does not depend on the order of the rows, in which the
/// engines may differ.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Checksum {
    pub rows: u64,
    sum: u64,
}

impl Checksum {
    pub fn add(&mut self, rows: &RowBuffer) {
        let mut bytes = Vec::new();
        for row in rows.rows() {
            bytes.clear();
            row.for_each(|value| encode(value, &mut bytes));
            self.sum = self.sum.wrapping_add(xxh3_64(&bytes));
        }
        self.rows += rows.len() as u64;
    }
}

/// Values of different types or lengths never have the same bytes.
fn encode(value: ValueRef<'_>, bytes: &mut Vec<u8>) {
    let (word, content) = match value {
        ValueRef::Null => (0, &[][..]),
        ValueRef::Integer(integer) => (integer.cast_unsigned(), &[][..]),
        // Adding zero drops the sign of a zero, as SQLite does in a REAL column.
        ValueRef::Real(real) => ((real + 0.0).to_bits(), &[][..]),
        ValueRef::Text(content) | ValueRef::Blob(content) => (content.len() as u64, content),
    };
    bytes.push(value.data_type() as u8);
    bytes.extend_from_slice(&word.to_le_bytes());
    bytes.extend_from_slice(content);
}

#[cfg(test)]
mod tests {
    use super::*;
    use ValueRef::{Blob, Integer, Null, Real, Text};

    fn of(rows: &[[ValueRef<'_>; 2]]) -> Checksum {
        let (mut buffer, mut checksum) = (RowBuffer::new(2), Checksum::default());
        rows.iter().for_each(|row| buffer.push(*row).unwrap());
        checksum.add(&buffer);
        checksum
    }

    #[test]
    fn types_and_places_of_values_count_and_the_order_of_rows_does_not() {
        let rows = [
            [Null, Integer(0)],
            [Integer(0), Null],
            [Real(0.0), Null],
            [Text(b""), Null],
            [Blob(b""), Null],
            [Text(b"ab"), Text(b"c")],
            [Text(b"a"), Text(b"bc")],
        ];
        for (position, &row) in rows.iter().enumerate() {
            for &other in &rows[..position] {
                assert_ne!(of(&[row]), of(&[other]));
                assert_ne!(of(&[row, row]), of(&[other, other]));
                assert_eq!(of(&[row, other]), of(&[other, row]));
            }
        }
    }
}
