//! A value and its subtype as one blob, in which form both can pass through batches, sorts and files.

use pleach_value::ValueRef;
use pleach_value::row::{self, RowWriter};

use crate::Result;

pub fn pack(
    value: ValueRef<'_>,
    subtype: u8,
    writer: &mut RowWriter,
    out: &mut Vec<u8>,
) -> Result<()> {
    Ok(writer.write([value, ValueRef::Integer(subtype.into())], out)?)
}

pub fn unpack(packed: ValueRef<'_>) -> Result<(ValueRef<'_>, u8)> {
    let ValueRef::Blob(bytes) = packed else { return Ok((packed, 0)) };
    let subtype = row::field(bytes, 1)?.unwrap_or_default().to_integer();
    Ok((row::field(bytes, 0)?.unwrap_or_default(), subtype as u8))
}
