//! Why a definition is invalid, or a statement cannot be bound to the schema.

use pleach_sql::ast::Span;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    pub kind: ErrorKind,
    pub message: String,
    /// The byte of the statement's text that the message is about.
    pub offset: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorKind {
    /// SQLite would refuse the statement too.
    Invalid,
    /// The statement uses a feature that Pleach does not have.
    Unsupported,
    /// The application's authorizer has denied it.
    Denied,
    /// A value in it is longer than the connection allows.
    TooBig,
    /// Its program would be larger than the connection allows.
    OutOfMemory,
    /// It needs a collation that is not defined. The message is [`MISSING_COLLATION`] and the name.
    MissingCollation,
}

pub const MISSING_COLLATION: &str = "no such collation sequence: ";

impl Error {
    pub fn invalid(message: impl Into<String>) -> Error {
        Error { kind: ErrorKind::Invalid, message: message.into(), offset: None }
    }

    pub fn of_kind(kind: ErrorKind, message: impl Into<String>) -> Error {
        Error { kind, message: message.into(), offset: None }
    }

    pub fn unsupported(feature: impl std::fmt::Display) -> Error {
        let message = format!("{feature} is not supported");
        Error { kind: ErrorKind::Unsupported, message, offset: None }
    }

    pub fn missing_collation(name: impl std::fmt::Display) -> Error {
        let message = format!("{MISSING_COLLATION}{name}");
        Error { kind: ErrorKind::MissingCollation, message, offset: None }
    }

    /// The schema calls a function that it is not trusted to call.
    pub fn unsafe_use(function: impl std::fmt::Display) -> Error {
        Error::invalid(format!("unsafe use of {function}()"))
    }

    /// `no such column: nmae (did you mean name?)`
    pub fn no_such<'a>(
        what: &str,
        name: impl std::fmt::Display,
        known: impl IntoIterator<Item = &'a str>,
    ) -> Error {
        let name = name.to_string();
        let last_part = name.rsplit('.').next().unwrap_or(&name);
        match nearest(last_part, known) {
            Some(near) => Error::invalid(format!("no such {what}: {name} (did you mean {near}?)")),
            None => Error::invalid(format!("no such {what}: {name}")),
        }
    }

    pub fn at(mut self, span: Span) -> Error {
        self.offset = (span.end > 0).then_some(span.start as usize);
        self
    }

    /// For an error in stored text, such as a view's, whose offsets mean nothing in the statement.
    pub fn without_offset(mut self) -> Error {
        self.offset = None;
        self
    }
}

/// Longer names are not worth the quadratic comparison.
const LONGEST_SUGGESTION: usize = 128;

/// The known name at the least edit distance, allowing one edit for every three letters.
fn nearest<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let name = name.to_ascii_lowercase();
    known
        .into_iter()
        .filter(|candidate| candidate.len().max(name.len()) <= LONGEST_SUGGESTION)
        .map(|candidate| (strsim::osa_distance(&name, &candidate.to_ascii_lowercase()), candidate))
        .filter(|&(edits, _)| (1..=name.len() / 3).contains(&edits))
        .min_by_key(|&(edits, _)| edits)
        .map(|(_, candidate)| candidate)
}
