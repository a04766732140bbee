//! `rtreecheck([schema,] table)`. It runs statements, as only a function of the application's can. So it
//! is defined as one, when a statement first calls for it.

use super::{Context, FunctionFlags};
use crate::{Connection, Error, Result, ffi};

const NAME: &str = "rtreecheck";

impl Connection {
    /// Defines the function, if `error` is that it is missing. Any other error is given back.
    pub(crate) fn supply_rtree_check(&self, error: Error) -> Result<()> {
        let message = error.to_string().to_ascii_lowercase();
        let missing =
            message.strip_prefix("no such function: ").and_then(|it| it.split(' ').next());
        if missing != Some(NAME) {
            return Err(error);
        }
        self.create_scalar_function(NAME, -1, FunctionFlags::empty(), report)
    }
}

fn report(call: &mut Context<'_>) -> Result<String> {
    let (schema, table): (String, String) = match call.len() {
        1 => ("main".to_owned(), call.get(0)?),
        2 => (call.get(0)?, call.get(1)?),
        _ => {
            let message = format!("wrong number of arguments to function {NAME}()");
            return Err(Error::failure(ffi::SQLITE_ERROR, message));
        }
    };
    let (connection, mut faults) = (call.get_connection()?, Vec::new());
    for name in [format!("{table}_rowid"), table] {
        connection.pragma(Some(&*schema), "integrity_check", name, |row| {
            faults.extend(Some(row.get::<_, String>(0)?).filter(|fault| fault != "ok"));
            Ok(())
        })?;
    }
    Ok(if faults.is_empty() { "ok".to_owned() } else { faults.join("\n") })
}
