//! Collations of the application's.

use std::ffi::c_int;
use std::sync::Arc;

use macro_rules_attribute::apply;
use pleach::Connection;

use crate::boundary::{Bytes, Destructor, Handle, UserData, export};
use crate::code::Code;
use crate::encoding::Encoding;
use crate::object::database::{Database, Registration};

type Comparison = extern "C" fn(UserData, c_int, Bytes<'_>, c_int, Bytes<'_>) -> c_int;
type Factory = extern "C" fn(UserData, Handle<Database>, c_int, Bytes<'_>);

const SQLITE_UTF8: c_int = 1;

#[apply(export)]
fn sqlite3_create_collation(
    db: Handle<Database>,
    name: Bytes<'_>,
    encoding: c_int,
    data: UserData,
    compare: Option<Comparison>,
) -> Code {
    define(db, &name.name()?, encoding, compare, data, Destructor::NONE)?
}

#[apply(export)]
fn sqlite3_create_collation16(
    db: Handle<Database>,
    name: Bytes<'_>,
    encoding: c_int,
    data: UserData,
    compare: Option<Comparison>,
) -> Code {
    define(db, &name.wide_name()?, encoding, compare, data, Destructor::NONE)?
}

#[apply(export)]
fn sqlite3_create_collation_v2(
    db: Handle<Database>,
    name: Bytes<'_>,
    encoding: c_int,
    data: UserData,
    compare: Option<Comparison>,
    free: Destructor,
) -> Code {
    define(db, &name.name()?, encoding, compare, data, free)?
}

#[apply(export)]
fn sqlite3_collation_needed(
    db: Handle<Database>,
    data: UserData,
    factory: Option<Factory>,
) -> Code {
    set_factory(db, data, factory, Encoding::Utf8)?
}

#[apply(export)]
fn sqlite3_collation_needed16(
    db: Handle<Database>,
    data: UserData,
    factory: Option<Factory>,
) -> Code {
    set_factory(db, data, factory, Encoding::UTF16)?
}

/// Unlike every other destructor, this one is not called if the definition fails.
fn define(
    db: Handle<Database>,
    name: &str,
    encoding: c_int,
    compare: Option<Comparison>,
    data: UserData,
    free: Destructor,
) -> Option<Code> {
    let encoding = Encoding::numbered(encoding)?;
    Some(db.enter()?.attempt(|db| {
        match compare {
            None => db.connection().remove_collation(name)?,
            Some(compare) => {
                db.connection().create_collation_on_bytes(name, move |left, right| {
                    let (left, right) = (encoding.encode(left), encoding.encode(right));
                    compare(
                        data,
                        left.len() as c_int,
                        Bytes::of(&left),
                        right.len() as c_int,
                        Bytes::of(&right),
                    )
                    .cmp(&0)
                })?
            }
        }
        db.register(
            Registration::Collation(name.to_ascii_lowercase()),
            Some(Arc::new(free.own(data))),
        );
        Ok(())
    }))
}

fn set_factory(
    db: Handle<Database>,
    data: UserData,
    factory: Option<Factory>,
    encoding: Encoding,
) -> Option<Code> {
    let ask = move |_: &Connection, name: &str| {
        factory.inspect(|it| {
            it(data, db, SQLITE_UTF8, Bytes::of(&encoding.terminated(name.as_bytes())))
        });
        Ok(())
    };
    Some(db.enter()?.configure(|connection| connection.collation_needed(ask)))
}
