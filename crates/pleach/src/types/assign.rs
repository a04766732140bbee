//! The place that a [`super::ToSql`] writes its value to.

use pleach_value::{MAX_LENGTH, SizeError, Value as Stored};

use super::ValueRef;
use crate::{Error, Result, ffi};

pub(crate) const MISPLACED_LIST: &str =
    "a list can only be bound to a parameter that stands as IN (?)";

/// A parameter, or the result of a function, waiting for its value.
#[derive(Debug)]
pub struct Assign<'v> {
    slot: &'v mut Stored,
    /// To be set if the value is more than `slot` shows. Absent where only plain ones are allowed.
    special: Option<&'v mut Option<Special>>,
}

/// What a value is, beyond the stored one that stands for it.
#[derive(Debug)]
pub(crate) enum Special {
    List,
    Pointer(Box<pleach_function::Pointer>),
}

impl<'v> Assign<'v> {
    #[inline]
    pub(crate) fn new(
        slot: &'v mut Stored,
        special: Option<&'v mut Option<Special>>,
    ) -> Assign<'v> {
        Assign { slot, special }
    }

    /// Gives it NULL.
    #[inline]
    pub fn assign_null(self) -> Result<()> {
        self.assign(ValueRef::Null)
    }

    /// Gives it an INTEGER.
    #[inline]
    pub fn assign_int(self, integer: i64) -> Result<()> {
        self.assign(ValueRef::Integer(integer))
    }

    /// Gives it a REAL, or NULL for NaN.
    #[inline]
    pub fn assign_real(self, real: f64) -> Result<()> {
        self.assign(ValueRef::Real(real))
    }

    /// Gives it TEXT of no characters.
    pub fn assign_empty_text(self) -> Result<()> {
        self.assign_transient_text("")
    }

    /// Gives it a copy of some TEXT.
    #[inline]
    pub fn assign_transient_text<T: AsRef<str>>(self, text: T) -> Result<()> {
        self.assign(text.as_ref().into())
    }

    /// Gives it a copy of a BLOB.
    #[inline]
    pub fn assign_transient_blob<T: AsRef<[u8]>>(self, blob: T) -> Result<()> {
        self.assign(blob.as_ref().into())
    }

    /// Gives it a BLOB of so many zero bytes.
    pub fn assign_zeroblob(self, length: u64) -> Result<()> {
        let length = usize::try_from(length).unwrap_or(usize::MAX);
        check_length(length)?;
        let zeros = bytemuck::try_zeroed_vec(length).map_err(|()| SizeError::OutOfMemory);
        *self.slot = Stored::Blob(zeros.map_err(Error::engine)?);
        Ok(())
    }

    /// Gives it the TEXT that `write` writes.
    pub fn write_text<F: FnOnce(&mut dyn std::io::Write) -> Result<()>>(
        self,
        write: F,
    ) -> Result<()> {
        let mut text = Vec::new();
        write(&mut text)?;
        self.assign(ValueRef::Text(&text))
    }

    /// Copies the value into the slot's own buffer, which is kept from one run to the next.
    #[inline]
    pub(crate) fn assign(self, value: ValueRef<'_>) -> Result<()> {
        if let ValueRef::Text(bytes) | ValueRef::Blob(bytes) = value {
            check_length(bytes.len())?;
        }
        self.slot.try_assign(value.to_stored()).map_err(Error::engine)
    }

    pub(crate) fn assign_pointer(self, pointer: pleach_function::Pointer) {
        *self.slot = Stored::Null;
        if let Some(special) = self.special {
            *special = Some(Special::Pointer(Box::new(pointer)));
        }
    }

    pub(crate) fn assign_list(self, encoded: Vec<u8>) -> Result<()> {
        let misplaced = || Error::failure(ffi::SQLITE_MISUSE, MISPLACED_LIST);
        check_length(encoded.len())?;
        *self.special.ok_or_else(misplaced)? = Some(Special::List);
        *self.slot = Stored::Blob(encoded);
        Ok(())
    }
}

#[inline]
fn check_length(length: usize) -> Result<()> {
    if length > MAX_LENGTH { Err(Error::engine(SizeError::TooBig)) } else { Ok(()) }
}
