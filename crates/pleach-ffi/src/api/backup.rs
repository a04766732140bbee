//! Copying a database: into another connection in steps, or to and from memory.

use std::cell::{Cell, RefCell};
use std::ffi::{c_int, c_uint};
use std::sync::Arc;

use macro_rules_attribute::apply;
use pleach::backup::{DetachedBackup, Progress, StepResult};

use super::connection::schema_name;
use crate::boundary::{Allocation, Bytes, Destructor, Handle, Out, Shared, UserData, export};
use crate::code::Code;
use crate::failure::{Failure, Result};
use crate::object::database::{Database, Registration, without_panic};

const SERIALIZE_NOCOPY: c_uint = 1;
const DESERIALIZE_FREEONCLOSE: c_uint = 1;
const DESERIALIZE_READONLY: c_uint = 4;

pub struct Backup {
    engine: RefCell<DetachedBackup>,
    source: Shared<Database>,
    target: Shared<Database>,
    /// As of the last step.
    progress: Cell<Progress>,
    /// A failure that no further step can get past.
    failure: RefCell<Option<Failure>>,
}

impl Backup {
    fn step(&self, pages: c_int) -> Result<Code> {
        self.failure.borrow().clone().map_or(Ok(()), Err)?;
        let mut engine = self.engine.try_borrow_mut().map_err(|_| Code::MISUSE)?;
        let stepped = engine.step(self.source.storage()?, self.target.storage()?, pages);
        self.progress.set(engine.progress());
        Ok(match stepped? {
            StepResult::Done => Code::DONE,
            StepResult::More => Code::OK,
            _ => Code::BUSY,
        })
    }
}

#[apply(export)]
fn sqlite3_backup_init(
    to: Handle<Database>,
    to_schema: Bytes<'_>,
    from: Handle<Database>,
    from_schema: Bytes<'_>,
) -> Handle<Backup> {
    let (source, target, mut backup) = (from.share()?, to.share()?, Handle::NULL);
    let (_source_call, call) = (from.enter()?, to.enter()?);
    call.attempt(|_| {
        let (from_schema, to_schema) = (schema_name(from_schema), schema_name(to_schema));
        let engine =
            DetachedBackup::new(source.storage()?, &*from_schema, target.storage()?, &*to_schema)?;
        let (progress, failure) = (Progress { remaining: 0, pagecount: 0 }.into(), None.into());
        let (source, target) = (source.clone(), target.clone());
        backup =
            Shared::new(|_| Backup { engine: engine.into(), source, target, progress, failure })
                .give();
        Ok(())
    });
    backup
}

#[apply(export)]
fn sqlite3_backup_step(backup: Handle<Backup>, pages: c_int) -> Code {
    let backup = backup.get()?;
    let _calls = (backup.source.enter(), backup.target.enter());
    without_panic(|| backup.step(pages))
        .unwrap_or_else(|it| backup.failure.borrow_mut().insert(it).code)
}

#[apply(export)]
fn sqlite3_backup_finish(backup: Handle<Backup>) -> Code {
    if backup.is_null() {
        return Some(Code::OK);
    }
    let backup = backup.take()?;
    let (source, target) = (backup.source.clone(), backup.target.clone());
    let (_source_call, call) = (source.enter(), target.enter());
    let failure = backup.failure.take();
    drop(backup);
    call.attempt(|_| failure.map_or(Ok(()), Err))
}

#[apply(export)]
fn sqlite3_backup_remaining(backup: Handle<Backup>) -> c_int {
    backup.get()?.progress.get().remaining
}

#[apply(export)]
fn sqlite3_backup_pagecount(backup: Handle<Backup>) -> c_int {
    backup.get()?.progress.get().pagecount
}

/// No database lies in one piece of memory, so without a copy there is only the size.
#[apply(export)]
fn sqlite3_serialize(
    db: Handle<Database>,
    schema: Bytes<'_>,
    size: Out<i64>,
    flags: c_uint,
) -> Allocation {
    size.set(-1);
    let mut copy = Allocation::NULL;
    db.enter()?.attempt(|db| {
        let image = db.storage()?.serialize(&*schema_name(schema))?;
        size.set(image.len() as i64);
        if flags & SERIALIZE_NOCOPY == 0 {
            copy = Allocation::filled(image.len(), |block| block.copy_from_slice(&image));
        }
        Ok(())
    });
    copy
}

/// The image is copied, so later changes do not reach the caller's buffer.
#[apply(export)]
fn sqlite3_deserialize(
    db: Handle<Database>,
    schema: Bytes<'_>,
    image: Bytes<'_>,
    size: i64,
    _capacity: i64,
    flags: c_uint,
) -> Code {
    let owned = (flags & DESERIALIZE_FREEONCLOSE != 0)
        .then(|| Destructor::FREE.own(UserData::of(image.as_ptr())));
    let (image, schema) =
        (image.take(size.try_into().ok()?).unwrap_or_default(), schema_name(schema));
    db.enter()?.attempt(|db| {
        if db.connection().is_busy() {
            return Err(Code::BUSY.into());
        }
        db.storage()?.deserialize_slice(&*schema, image, flags & DESERIALIZE_READONLY != 0)?;
        db.register(Registration::Image(schema.to_ascii_lowercase()), owned.map(Arc::new));
        Ok(())
    })
}
