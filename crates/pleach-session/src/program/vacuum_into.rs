//! `VACUUM INTO`: a packed copy of a snapshot in a new file. It takes no lock on its source.

use std::fs;
use std::path::Path;

use pleach_access::{Error, Result};
use pleach_catalog::DatabaseId;
use pleach_exec::host::{Host, Names, Runtime};
use pleach_sql::ast::Expr;
use pleach_value::{Value, ValueRef};

use super::operand::Operand;
use crate::session::{BackupFile, Session};

/// The names of databases that are gone as soon as they are closed.
const TEMPORARY_NAMES: [&str; 2] = ["", ":memory:"];

pub(super) struct VacuumInto {
    database: DatabaseId,
    name: Operand,
}

impl VacuumInto {
    pub fn new(
        names: Names<'_>,
        runtime: &Runtime,
        database: DatabaseId,
        name: &Expr,
    ) -> Result<VacuumInto> {
        Ok(VacuumInto { database, name: Operand::new(names, runtime, name)? })
    }

    pub fn run(&mut self, session: &mut Session, parameters: &[Value]) -> Result<()> {
        if session.in_transaction() {
            return Err(Error::invalid("cannot VACUUM from within a transaction"));
        }
        session.check_may_write()?;
        let name = self.evaluate_name(session, parameters)?;
        if TEMPORARY_NAMES.contains(&&*name) {
            return Ok(());
        }
        if name.starts_with("file:") {
            return Err(pleach_plan::Error::unsupported("VACUUM INTO a URI").into());
        }
        let path = Path::new(&name);
        if fs::metadata(path).is_ok_and(|file| file.len() > 0) {
            return Err(Error::invalid(format!("output file already exists: {name}")));
        }
        let file = BackupFile::open(session, self.database, path)?;
        session.copy(self.database, file.store())?;
        file.close()
    }

    fn evaluate_name(&mut self, host: &mut dyn Host, parameters: &[Value]) -> Result<String> {
        match self.name.evaluate(host, parameters)?.as_ref() {
            ValueRef::Text(name) => String::from_utf8(name.to_vec())
                .map_err(|_| Error::invalid("the filename is not UTF-8")),
            _ => Err(Error::invalid("non-text filename")),
        }
    }
}
