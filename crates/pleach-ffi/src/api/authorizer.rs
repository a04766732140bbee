//! The authorizer, which is asked about each thing that a statement would do.

use std::ffi::c_int;

use macro_rules_attribute::apply;
use pleach::hooks::RawAuthContext;

use crate::boundary::{Bytes, Handle, UserData, export};
use crate::code::Code;
use crate::encoding::Encoding::Utf8;
use crate::object::database::Database;

type Callback = extern "C" fn(UserData, c_int, Bytes<'_>, Bytes<'_>, Bytes<'_>, Bytes<'_>) -> c_int;

#[apply(export)]
fn sqlite3_set_authorizer(
    db: Handle<Database>,
    callback: Option<Callback>,
    data: UserData,
) -> Code {
    let authorizer = callback.map(|callback| {
        move |request: &RawAuthContext<'_>| {
            let names = [request.arg1, request.arg2, request.database_name, request.accessor];
            let names = names.map(|name| name.map(|name| Utf8.terminated(name.as_bytes())));
            let [first, second, schema, accessor] =
                names.each_ref().map(|name| name.as_deref().map_or(Bytes::NULL, Bytes::of));
            callback(data, request.code, first, second, schema, accessor)
        }
    });
    db.enter()?.configure(|connection| connection.raw_authorizer(authorizer))
}
