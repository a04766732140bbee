//! The SQL functions that only the shell has: `readfile`, `writefile`, and those behind REGEXP.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use pleach::functions::{Context, FunctionFlags};
use pleach::limits::Limit;
use pleach::types::ValueRef;
use pleach::{Connection, Error, Result};
use regex::bytes::RegexBuilder;

/// The bits of a mode that give the type of a file, and two of their values.
const TYPE_BITS: u32 = 0o170_000;
const REGULAR_FILE: u32 = 0o100_000;
const FOLDER: u32 = 0o040_000;

pub fn define_regexp(connection: &Connection) -> Result<()> {
    let flags = FunctionFlags::SQLITE_DETERMINISTIC | FunctionFlags::SQLITE_INNOCUOUS;
    connection.create_scalar_function("regexp", 2, flags, |call| regexp(call, false))?;
    connection.create_scalar_function("regexpi", 2, flags, |call| regexp(call, true))
}

/// No view or trigger may call them, so a stranger's database cannot reach the user's files.
pub fn define_file_access(connection: &Connection) -> Result<()> {
    let flags = FunctionFlags::SQLITE_DIRECTONLY;
    let most_bytes = connection.limit(Limit::SQLITE_LIMIT_LENGTH)?.unsigned_abs().into();
    connection
        .create_scalar_function("readfile", 1, flags, move |call| read_file(call, most_bytes))?;
    (2..=4).try_for_each(|count| {
        connection.create_scalar_function("writefile", count, flags, write_file)
    })
}

/// `text REGEXP pattern` calls this with the pattern first.
fn regexp(call: &mut Context<'_>, ignores_case: bool) -> Result<Option<bool>> {
    let (Some(pattern), Some(text)) = (call.get_raw(0).to_text(), call.get_raw(1).to_text()) else {
        return Ok(None);
    };
    let regex = call.get_or_create_aux(0, |_| {
        let pattern = String::from_utf8_lossy(&pattern);
        let built = RegexBuilder::new(&pattern)
            .dot_matches_new_line(true)
            .case_insensitive(ignores_case)
            .build();
        built.map_err(|error| {
            let message = error.to_string();
            let cause = message.lines().last().unwrap_or_default().trim_start_matches("error: ");
            format!("{pattern:?} is no regular expression: {cause}")
        })
    })?;
    Ok(Some(regex.is_match(&text)))
}

/// As in `sqlite3`, a file that does not exist gives NULL.
fn read_file(call: &mut Context<'_>, most_bytes: u64) -> Result<Option<Vec<u8>>> {
    let Some(path) = path(call.get_raw(0)) else { return Ok(None) };
    let read = File::open(&path).and_then(|file| {
        let mut bytes = Vec::new();
        if file.metadata()?.len() > most_bytes {
            return Err(io::Error::other("it is larger than a blob can be"));
        }
        io::Read::read_to_end(&mut io::Read::take(file, most_bytes + 1), &mut bytes).map(|_| bytes)
    });
    match read {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        read => read.map(Some).map_err(|error| failure("read", &path, &error)),
    }
}

/// `writefile(path, data [, mode [, seconds since 1970]])` makes any missing folders, and gives the number of bytes.
fn write_file(call: &mut Context<'_>) -> Result<Option<i64>> {
    let Some(path) = path(call.get_raw(0)) else { return Ok(None) };
    let optional = |index| (index < call.len()).then(|| call.get_raw(index).to_integer());
    let (data, mode) =
        (call.get_raw(1).to_text().unwrap_or_default(), optional(2).unwrap_or(0) as u32);
    let modified = optional(3).and_then(|seconds| {
        SystemTime::UNIX_EPOCH.checked_add(Duration::from_secs(seconds.try_into().ok()?))
    });
    let write = || {
        let (file, written) = match mode & TYPE_BITS {
            0 | REGULAR_FILE => {
                path.parent().map(fs::create_dir_all).transpose()?;
                let mut file = File::create(&path)?;
                file.write_all(&data).map(|()| (file, Some(data.len() as i64)))?
            }
            FOLDER => (fs::create_dir_all(&path).and_then(|()| File::open(&path))?, None),
            _ => return Err(io::Error::other("only files and folders are supported")),
        };
        #[cfg(unix)]
        if mode & 0o777 != 0 {
            file.set_permissions(std::os::unix::fs::PermissionsExt::from_mode(mode & 0o777))?;
        }
        modified.map(|time| file.set_modified(time)).transpose().map(|_| written)
    };
    write().map_err(|error| failure("write", &path, &error))
}

fn path(value: ValueRef<'_>) -> Option<PathBuf> {
    Some(String::from_utf8_lossy(&value.to_text()?).into_owned().into())
}

fn failure(action: &str, path: &Path, error: &io::Error) -> Error {
    Error::UserFunctionError(format!("cannot {action} {}: {error}", path.display()).into())
}
