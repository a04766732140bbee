//! The two forms of a result.

use super::parse::encode;
use crate::Outcome;
use crate::call::Result;

/// Whether a function gives text, as `json_set` does, or JSONB, as `jsonb_set` does.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum JsonForm {
    /// Text that is marked as JSON.
    Text,
    /// A blob in SQLite's JSONB format.
    Binary,
}

impl JsonForm {
    /// Makes a result in this form of the JSON text that `write` appends.
    #[inline]
    pub(crate) fn result(
        self,
        out: &mut Vec<u8>,
        write: impl FnOnce(&mut Vec<u8>) -> Result<()>,
    ) -> Result {
        let mut text = Vec::new();
        write(if self == JsonForm::Text { out } else { &mut text })?;
        match self {
            JsonForm::Text => Ok(Outcome::Json),
            JsonForm::Binary => encode(&text, out).map(|()| Outcome::Blob),
        }
    }
}
