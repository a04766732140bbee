//! Reads the value that a PRAGMA is set to.
//!
//! One that makes no sense is refused. Under SQLite's conventions nothing is: a number is as much of one as
//! the text starts with, and any other word means OFF or zero.

use pleach_access::{Error, Result};
use pleach_value::{ValueRef, parse};

use crate::session::{Conventions, Session};

const BOOLEANS: [(&str, bool); 6] =
    [("on", true), ("yes", true), ("true", true), ("off", false), ("no", false), ("false", false)];

/// A value to be set, as it was written.
#[derive(Clone, Copy)]
pub(super) struct Argument<'a> {
    pub pragma: &'static str,
    pub text: &'a str,
    pub is_lenient: bool,
}

impl<'a> Argument<'a> {
    pub fn new(session: &Session, pragma: &'static str, text: &'a str) -> Argument<'a> {
        Argument { pragma, text, is_lenient: session.settings().conventions == Conventions::Sqlite }
    }

    pub fn boolean(self) -> Result<bool> {
        match self.one_of(BOOLEANS) {
            Some(on) => Ok(on),
            None if self.is_lenient => Ok(self.small_integer()? > 0),
            None => self.integer().map(|it| it != 0).map_err(|_| self.wanted("ON or OFF")),
        }
    }

    pub fn one_of<T>(self, words: impl IntoIterator<Item = (&'static str, T)>) -> Option<T> {
        let found = words.into_iter().find(|(word, _)| word.eq_ignore_ascii_case(self.text));
        found.map(|(_, meaning)| meaning)
    }

    /// A decimal or hexadecimal number. As in SQLite, a fraction is dropped.
    pub fn integer(self) -> Result<i64> {
        Ok(self.number()?.unwrap_or(0))
    }

    /// As [`Argument::integer`], for a setting that a lenient reading leaves alone if there is no number.
    pub fn number(self) -> Result<Option<i64>> {
        let (text, digits) = (self.text.as_bytes(), self.text.trim_start_matches(['+', '-']));
        let number = match self.text.strip_prefix("0x").or(self.text.strip_prefix("0X")) {
            Some(digits) => i64::from_str_radix(digits, 16).ok(),
            None if self.is_lenient => digits
                .starts_with(|it: char| it.is_ascii_digit())
                .then(|| parse::integer_prefix(text)),
            None => parse::whole_number(text).map(|it| ValueRef::from(it).to_integer()),
        };
        self.required(number, "an integer")
    }

    /// Thirty-two bits, given as a signed or an unsigned number.
    pub fn small_integer(self) -> Result<i32> {
        let integer = self.integer()?;
        let unsigned = u32::try_from(integer).ok().filter(|_| !self.is_lenient);
        let small = i32::try_from(integer).ok().or(unsigned.map(u32::cast_signed));
        Ok(self.required(small, "a 32-bit integer")?.unwrap_or(0))
    }

    /// As [`Argument::number`], for one that cannot be negative.
    pub fn size(self) -> Result<Option<usize>> {
        let size = self.number()?.and_then(|it| usize::try_from(it).ok());
        self.required(size, "a number that is not negative")
    }

    /// Refuses the lack of a `value`, unless the reading is lenient.
    pub fn required<T>(self, value: Option<T>, what: &str) -> Result<Option<T>> {
        if value.is_some() || self.is_lenient { Ok(value) } else { Err(self.wanted(what)) }
    }

    pub fn wanted(self, what: &str) -> Error {
        Error::invalid(format!("PRAGMA {} takes {what}, not '{}'", self.pragma, self.text))
    }
}
