//! Tracing. Each of these functions takes the place of the others, except that a profiler may be
//! added to a tracer.

use std::ffi::c_uint;

use macro_rules_attribute::apply;

use crate::boundary::{Handle, UserData, export};
use crate::code::Code;
use crate::object::database::Database;
use crate::object::trace::{EventCallback, Listener, ProfileCallback, TextCallback};

#[apply(export)]
fn sqlite3_trace_v2(
    db: Handle<Database>,
    events: c_uint,
    callback: Option<EventCallback>,
    data: UserData,
) -> Code {
    let listener = callback.filter(|_| events != 0).map(|it| Listener::Events(events, it, data));
    listen(&*db.enter()?, listener);
    Code::OK
}

#[apply(export)]
fn sqlite3_trace(db: Handle<Database>, callback: Option<TextCallback>, data: UserData) -> UserData {
    listen(&*db.enter()?, callback.map(|callback| Listener::Texts(callback, data)))
}

#[apply(export)]
fn sqlite3_profile(
    db: Handle<Database>,
    callback: Option<ProfileCallback>,
    data: UserData,
) -> UserData {
    db.enter()?.tracer.profiler.replace(callback.map(|callback| (callback, data)))?.1
}

/// Returns the data of the listener that it replaces.
fn listen(db: &Database, listener: Option<Listener>) -> UserData {
    if let Some(Listener::Events(..)) | None = listener {
        db.tracer.profiler.take();
    }
    let handle = db.handle;
    let on_trigger =
        move |comment: &str| handle.get().into_iter().for_each(|db| db.tracer.trigger(comment));
    db.connection().trace_triggers(listener.map(|_| on_trigger)).ok();
    match db.tracer.listener.replace(listener.unwrap_or_default()) {
        Listener::Events(.., data) | Listener::Texts(_, data) => data,
        Listener::None => UserData::NULL,
    }
}
