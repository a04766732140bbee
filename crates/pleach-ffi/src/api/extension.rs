//! Loading extensions, from a shared library or for every new connection.

use std::ffi::c_int;
use std::path::Path;

use macro_rules_attribute::apply;
use parking_lot::Mutex;
use pleach::functions::FunctionFlags;

use super::routines::ROUTINES;
use crate::boundary::{Allocation, Bytes, EntryPoint, Handle, Library, Out, export};
use crate::code::Code;
use crate::failure::{Failure, Result};
use crate::object::database::Database;

const FUNCTION: &str = "load_extension";
const USUAL_ENTRY: &str = "sqlite3_extension_init";

static AUTO_EXTENSIONS: Mutex<Vec<EntryPoint<Database>>> = Mutex::new(Vec::new());

#[apply(export)]
fn sqlite3_enable_load_extension(db: Handle<Database>, on: c_int) -> Code {
    db.enter()?.attempt(|db| enable(db, on != 0))
}

#[apply(export)]
fn sqlite3_load_extension(
    db: Handle<Database>,
    file: Bytes<'_>,
    entry: Bytes<'_>,
    message: Out<Allocation>,
) -> Code {
    let (db, file) = (db.enter()?, file.name()?);
    message.set(Allocation::NULL);
    let Err(failure) = load_if_allowed(&db, &file, entry.name().as_deref()) else {
        return Some(Code::OK);
    };
    if let Some(message) = message.required() {
        message.set(Allocation::of_text(failure.text().as_bytes()));
    }
    db.status.fail(&failure)
}

#[apply(export)]
fn sqlite3_auto_extension(entry: Option<EntryPoint<Database>>) -> Code {
    let (entry, mut all) = (entry?, AUTO_EXTENSIONS.lock());
    if !all.iter().any(|&known| std::ptr::fn_addr_eq(known, entry)) {
        all.push(entry);
    }
    Code::OK
}

#[apply(export)]
fn sqlite3_cancel_auto_extension(entry: Option<EntryPoint<Database>>) -> c_int {
    let (entry, mut all) = (entry?, AUTO_EXTENSIONS.lock());
    all.extract_if(.., |known| std::ptr::fn_addr_eq(*known, entry)).count() as c_int
}

#[apply(export)]
fn sqlite3_reset_auto_extension() {
    AUTO_EXTENSIONS.lock().clear();
}

/// Allows or forbids both `sqlite3_load_extension` and the SQL function. That hides the built-in
/// one, which only refuses.
pub(crate) fn enable(database: &Database, on: bool) -> Result {
    let (connection, handle) = (database.connection(), database.handle);
    database.loads_extensions.set(on);
    if database.has_loading_function.replace(on) == on {
        return Ok(());
    }
    for count in [1, 2] {
        if !on {
            connection.remove_function(FUNCTION, count)?;
            continue;
        }
        let flags = FunctionFlags::SQLITE_DIRECTONLY;
        connection.create_scalar_function(FUNCTION, count, flags, move |call| {
            let text =
                |index| (index < call.len()).then(|| call.get_raw(index).to_text()).flatten();
            let name = |index| text(index).map(|it| String::from_utf8_lossy(&it).into_owned());
            if let Some((database, file)) = handle.enter().zip(name(0)) {
                load_if_allowed(&database, &file, name(1).as_deref())?;
            }
            Ok(None::<i64>)
        })?;
    }
    Ok(())
}

fn load_if_allowed(database: &Database, file: &str, entry: Option<&str>) -> Result {
    if !database.loads_extensions.get() {
        return Err(Failure::new(Code::ERROR, "not authorized"));
    }
    load(database, file, entry)
}

/// The file's name may lack its ending. Without an `entry`, the usual names are tried.
pub(crate) fn load(database: &Database, file: &str, entry: Option<&str>) -> Result {
    let failure = |message: String| Failure::new(Code::ERROR, message);
    // To the system, an empty name means the program itself.
    let opened =
        if file.is_empty() { Err("the name is empty".into()) } else { Library::open(file) };
    let library = opened
        .or_else(|why| {
            let whole = format!("{file}{}", std::env::consts::DLL_SUFFIX);
            Library::open(&whole)
                .map_err(|other| if Path::new(file).is_file() { why } else { other })
        })
        .map_err(|why| failure(format!("unable to open shared library [{file}]: {why}")))?;
    let names = entry.map_or_else(|| entry_names(file).into(), |name| vec![name.to_owned()]);
    let entry = names.iter().find_map(|name| library.entry_point(name)).ok_or_else(|| {
        failure(format!("no entry point [{}] in shared library [{file}]", names[names.len() - 1]))
    })?;
    library.keep();
    start(database, entry)
        .map_err(|(_, why)| failure(format!("error during initialization: {why}")))
}

/// Starts the extensions that every new connection gets. One of them may add another.
pub(super) fn start_automatic(database: &Database) -> Result {
    let mut entries = (0..).map_while(|index| AUTO_EXTENSIONS.lock().get(index).copied());
    entries.try_for_each(|entry| start(database, entry)).map_err(|(code, why)| {
        Failure::new(code, format!("automatic extension loading failed: {why}"))
    })
}

fn start(
    database: &Database,
    entry: EntryPoint<Database>,
) -> std::result::Result<(), (Code, Box<str>)> {
    let mut message = Allocation::NULL;
    let code = entry(database.handle, &mut message, ROUTINES.as_ptr());
    let message = message.into_message().unwrap_or_default();
    // `SQLITE_OK_LOAD_PERMANENTLY` asks for what every library gets.
    if code.primary() == Code::OK { Ok(()) } else { Err((code, message)) }
}

/// For `libFoo_2.3.so`, the names after the usual one have `foo` and `foo2` in them.
fn entry_names(file: &str) -> [String; 3] {
    let name = file.rsplit(std::path::is_separator).next().unwrap_or(file).to_ascii_lowercase();
    let stem = name.strip_prefix("lib").unwrap_or(&name).split('.').next().unwrap_or_default();
    let keeping = |is_kept: fn(&char) -> bool| {
        format!("sqlite3_{}_init", stem.chars().filter(is_kept).collect::<String>())
    };
    [
        USUAL_ENTRY.to_owned(),
        keeping(char::is_ascii_alphabetic),
        keeping(char::is_ascii_alphanumeric),
    ]
}
