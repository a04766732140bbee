//! Prepares and binds a statement on a connection that may have limits or an authorizer.
//!
//! What concerns only the text is checked here, on each `prepare`. The binder checks the rest, and
//! a cached statement is compiled again when those limits change.

use pleach_session::session::Session;
use pleach_session::statement_cache::Cacheable;
use pleach_value::SizeError;

use crate::prepared::Prepared;
use crate::text::{TokenKind, tokens};
use crate::{Connection, Error, Result, Statement, ffi};

impl Connection {
    pub(super) fn compile_vetted(&self, session: &mut Session, sql: &str) -> Result<Box<Prepared>> {
        self.note_state(session);
        let limits = self.limits.get();
        if sql.len() > limits.sql_length {
            return Err(Error::failure(ffi::SQLITE_TOOBIG, "statement too long"));
        }
        if session.settings().refuses_comments
            && let Some(comment) = tokens(sql).find(|token| token.kind == TokenKind::Comment)
        {
            let (offset, text) = (comment.span.start, sql[comment.span].trim_end_matches('\n'));
            let kind = pleach_sql::ErrorKind::UnrecognizedToken(text.to_owned());
            return Err(Error::in_text(pleach_sql::Error { kind, offset }.into(), sql));
        }
        self.expire_for_authorizer(session);
        // The authorizer hears of every `prepare`, with the literals of its text, and may answer
        // differently each time.
        let mut prepared = match self.callbacks.authorizer.is_set() {
            true => Prepared::prepare(session, sql).map_err(|error| Error::in_text(error, sql)),
            false => self.compile(session, sql),
        }?;
        prepared.is_privileged = session.is_privileged();
        let (depths, parameters) = (prepared.depths(), prepared.bindings.names());
        let message = match parameters.get(limits.parameters..).and_then(<[_]>::last) {
            Some(Some(name)) if name.starts_with('?') => {
                format!("variable number must be between ?1 and ?{}", limits.parameters)
            }
            Some(_) => "too many SQL variables".to_owned(),
            None if depths.expression > limits.expression_depth => {
                format!("Expression tree is too large (maximum depth {})", limits.expression_depth)
            }
            None if depths.nesting > limits.parser_depth => "Recursion limit".to_owned(),
            None => return Ok(prepared),
        };
        Err(Error::failure(ffi::SQLITE_ERROR, message))
    }

    /// Has every statement compiled again, if the authorizer has changed.
    pub(super) fn expire_for_authorizer(&self, session: &mut Session) {
        if self.has_new_authorizer.take() {
            session.expire_programs();
        }
    }
}

impl Statement<'_> {
    /// Refuses a text or blob that is longer than the connection allows, at these positions.
    pub(super) fn check_lengths(&self, mut positions: std::ops::Range<usize>) -> Result<()> {
        let (bindings, most) = (&self.prepared().bindings, self.connection.limits.get().length);
        if positions.any(|it| bindings.single_value(it).is_some_and(|it| it.byte_length() > most)) {
            return Err(Error::engine(SizeError::TooBig));
        }
        Ok(())
    }
}
