//! The callbacks that are told what a connection's statements do.

use std::cell::Cell;
use std::ffi::{c_int, c_uint};
use std::time::Duration;

use super::statement::Statement;
use crate::boundary::{Bytes, Handle, UserData};
use crate::encoding::Encoding;

pub const STATEMENT: c_uint = 1;
pub const PROFILE: c_uint = 2;
pub const ROW: c_uint = 4;
pub const CLOSE: c_uint = 8;

pub type EventCallback = extern "C" fn(c_uint, UserData, UserData, UserData) -> c_int;
pub type TextCallback = extern "C" fn(UserData, Bytes<'_>);
pub type ProfileCallback = extern "C" fn(UserData, Bytes<'_>, u64);

#[derive(Clone, Copy, Default)]
pub enum Listener {
    #[default]
    None,
    /// From `sqlite3_trace_v2`, with the events that it wants.
    Events(c_uint, EventCallback, UserData),
    /// From `sqlite3_trace`.
    Texts(TextCallback, UserData),
}

#[derive(Default)]
pub struct Tracer {
    pub listener: Cell<Listener>,
    pub profiler: Cell<Option<(ProfileCallback, UserData)>>,
    /// The innermost statement that is inside a step.
    pub running: Cell<Option<Handle<Statement>>>,
}

impl Tracer {
    #[inline]
    pub fn is_on(&self) -> bool {
        !matches!(self.listener.get(), Listener::None) || self.profiler.get().is_some()
    }

    pub fn started(&self, statement: &Statement) {
        if let Listener::Texts(callback, data) = self.listener.get()
            && let Some(text) = statement.expanded_sql()
        {
            callback(data, Bytes::of(&Encoding::Utf8.terminated(&text)));
        }
        self.event(STATEMENT, statement.handle.into(), UserData::of(statement.sql().as_ptr()));
    }

    /// Reports a trigger, or a step of one, as an event of the statement that has fired it.
    pub fn trigger(&self, comment: &str) {
        let comment = Encoding::Utf8.terminated(comment.as_bytes());
        if let Listener::Texts(callback, data) = self.listener.get() {
            callback(data, Bytes::of(&comment));
        } else if let Some(statement) = self.running.get() {
            self.event(STATEMENT, statement.into(), UserData::of(comment.as_ptr()));
        }
    }

    pub fn ended(&self, statement: &Statement, elapsed: Duration) {
        let nanoseconds = elapsed.as_nanos() as u64;
        if let Some((callback, data)) = self.profiler.get() {
            callback(data, statement.sql(), nanoseconds);
        }
        self.event(PROFILE, statement.handle.into(), UserData::of(&nanoseconds));
    }

    #[inline]
    pub fn event(&self, event: c_uint, subject: UserData, detail: UserData) {
        if let Listener::Events(wanted, callback, data) = self.listener.get()
            && wanted & event != 0
        {
            callback(event, data, subject, detail);
        }
    }
}
