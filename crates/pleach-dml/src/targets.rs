//! The rows that an update or delete is to visit: their keys in order, each perhaps with some values.
//!
//! All are found before any is changed, so no change can make the query find a row twice.

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_access::row::row_key;
use pleach_plan::change::Keying;
use pleach_runtime::spill::{Budget, Sorter};
use pleach_value::row::RowWriter;

pub struct Targets {
    keying: Keying,
    sorter: Sorter,
    writer: RowWriter,
    key: Vec<u8>,
    values: Vec<u8>,
}

impl Targets {
    pub fn new(keying: Keying, budget: &Budget) -> Targets {
        let (writer, key, values) = Default::default();
        Targets { keying, sorter: Sorter::new(budget), writer, key, values }
    }

    /// How many rows have been found, repeats included.
    #[inline]
    pub fn len(&self) -> u64 {
        self.sorter.len()
    }

    /// Adds one row. Its `values` are in the row encoding, or empty.
    #[inline]
    pub fn push(&mut self, key: &[u8], values: &[u8]) -> Result<()> {
        self.sorter.push(key, values)
    }

    /// Adds rows whose first column is the row key, and whose others are their values.
    pub fn push_batch(&mut self, rows: &Batch) -> Result<()> {
        for row in 0..rows.len {
            self.key.clear();
            self.values.clear();
            if self.keying != Keying::Absent {
                row_key(rows.get(row, 0), &mut self.key);
            }
            if self.keying == Keying::Repeated {
                self.key.extend((!self.sorter.len()).to_be_bytes());
            }
            if rows.columns.len() > 1 {
                self.writer.write(rows.row(row).skip(1), &mut self.values)?;
            }
            self.sorter.push(&self.key, &self.values)?;
        }
        Ok(())
    }

    #[inline]
    pub fn sort(&mut self) -> Result<()> {
        self.key.clear();
        self.sorter.sort()
    }

    /// The next row's key. Its values, if it has any, are appended to `values`.
    #[inline]
    pub fn next(&mut self, values: &mut Batch) -> Result<Option<&[u8]>> {
        while let Some((mut key, encoded)) = self.sorter.next_record()? {
            if self.keying == Keying::Repeated {
                key = &key[..key.len() - size_of::<u64>()];
                if key == self.key {
                    continue;
                }
            }
            key.clone_into(&mut self.key);
            if !encoded.is_empty() {
                values.push_encoded(encoded)?;
            }
            return Ok(Some(&self.key));
        }
        Ok(None)
    }

    #[inline]
    pub fn clear(&mut self) {
        self.sorter.clear();
    }
}
