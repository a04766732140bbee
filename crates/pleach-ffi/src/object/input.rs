//! The texts, blobs and pointers that C gives, as parameters and as the results of functions.

use std::ffi::CStr;
use std::sync::Arc;

use pleach::ToSql;
use pleach::types::{Assign, Pointer, ValueRef};

use super::value::checked_length;
use crate::boundary::{Bytes, Owned, UserData};
use crate::encoding::Encoding;
use crate::failure::Result;

/// The engine's name for the type of every pointer from C. C's own name is kept with the data.
const FOREIGN_POINTER: &CStr = c"sqlite3_value_pointer";

struct ForeignPointer {
    kind: Vec<u8>,
    owner: Owned,
}

pub struct Input<'a> {
    pub bytes: Bytes<'a>,
    /// Absent for text that is terminated.
    length: Option<u64>,
    /// Absent for a blob.
    encoding: Option<Encoding>,
}

/// A blob of so many zeros.
pub struct ZeroBlob(pub u64);

impl<'a> Input<'a> {
    /// A negative length means that the text is terminated.
    #[inline]
    pub fn text(bytes: Bytes<'a>, length: i64, encoding: Encoding) -> Input<'a> {
        Input { bytes, length: length.try_into().ok(), encoding: Some(encoding) }
    }

    #[inline]
    pub fn blob(bytes: Bytes<'a>, length: u64) -> Input<'a> {
        Input { bytes, length: Some(length), encoding: None }
    }

    /// Passes the value on. A null pointer is NULL.
    #[inline]
    pub fn read(&self, take: impl FnOnce(ValueRef<'_>) -> Result) -> Result {
        let length = self.length.map(checked_length).transpose()?;
        let bytes = self.bytes.decode(length, self.encoding.unwrap_or(Encoding::Utf8));
        take(match (&bytes, self.encoding) {
            (None, _) => ValueRef::Null,
            (Some(text), Some(_)) => ValueRef::Text(text),
            (Some(blob), None) => ValueRef::Blob(blob),
        })
    }
}

impl ToSql for ZeroBlob {
    fn to_sql(&self, slot: Assign) -> pleach::Result<()> {
        slot.assign_zeroblob(self.0)
    }
}

pub fn foreign_pointer(kind: Bytes<'_>, owner: Owned) -> Pointer {
    let kind = kind.text().unwrap_or_default().into();
    Pointer::new(FOREIGN_POINTER, Arc::new(ForeignPointer { kind, owner }))
}

/// What a pointer from C points to, if it is of this kind.
pub fn foreign_data(pointer: &Pointer, kind: &[u8]) -> Option<UserData> {
    let pointer = pointer.get(FOREIGN_POINTER)?.downcast_ref::<ForeignPointer>()?;
    (pointer.kind == kind).then_some(pointer.owner.data)
}
