//! A list of values in one parameter, and the table function that gives them back as rows.
//!
//! The parameter is a blob. Each item in it is a length and then a row of one field.

use pleach_value::row::{self, RowWriter};
use pleach_value::{SizeError, Value, ValueRef};

use super::PragmaRows;
use super::listing::Listing;
use pleach_access::{Error, Result};

pub const LIST_FUNCTION: &str = "pleach_list";

type Length = u32;

#[derive(Default)]
pub struct ListWriter {
    blob: Vec<u8>,
    row: RowWriter,
    item: Vec<u8>,
}

pub(super) struct ListItems;

impl ListWriter {
    pub fn push(&mut self, value: ValueRef<'_>) -> Result<()> {
        self.item.clear();
        self.row.write([value], &mut self.item)?;
        self.blob.extend(
            Length::try_from(self.item.len()).map_err(|_| SizeError::TooBig)?.to_le_bytes(),
        );
        self.blob.extend_from_slice(&self.item);
        Ok(())
    }

    pub fn finish(self) -> Vec<u8> {
        self.blob
    }
}

impl Listing for ListItems {
    fn rows(&self, arguments: &[Value]) -> Result<PragmaRows> {
        let items = match arguments {
            [Value::Blob(list)] => decode(list),
            _ => None,
        };
        items.ok_or_else(|| {
            Error::invalid(format!("the argument of {LIST_FUNCTION}() is not a list"))
        })
    }
}

fn decode(mut list: &[u8]) -> Option<PragmaRows> {
    let mut rows = Vec::new();
    while !list.is_empty() {
        let (length, rest) = list.split_first_chunk()?;
        let (item, rest) = rest.split_at_checked(Length::from_le_bytes(*length) as usize)?;
        rows.push(vec![row::field(item, 0).ok()??.to_value()]);
        list = rest;
    }
    Some(rows)
}
