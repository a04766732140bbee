//! `VACUUM INTO`: a packed copy of a snapshot in a new file. It takes no lock on its source.

use std::fs;

use pleach_access::row::store_options;
use pleach_access::{Error, Result};
use pleach_catalog::DatabaseId;
use pleach_runtime::host::{Host, Names, Runtime};
use pleach_sql::ast::Expr;
use pleach_value::{Value, ValueRef};

use super::operand::Operand;
use crate::location::{Location, OpenMode, Rights};
use crate::session::{BackupFile, Session};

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
        let mode =
            OpenMode { rights: Rights::Create, in_memory: false, ..session.settings().attach_mode };
        let target = Location::new(name.as_ref(), mode)?;
        if target.is_read_only() {
            return Err(pleach_tree::Error::ReadOnly.into());
        }
        let exists = || Err(Error::invalid(format!("output file already exists: {name}")));
        match target.file() {
            Some(path) if fs::metadata(path).is_ok_and(|file| file.len() > 0) => exists(),
            Some(path) => {
                let file = BackupFile::open(session, self.database, path)?;
                session.copy(self.database, file.store())?;
                file.close()
            }
            None => match target.open(store_options())? {
                (store, _) if store.snapshot()?.commit_number() > 0 => exists(),
                (store, _origin) => session.copy(self.database, &store),
            },
        }
    }

    fn evaluate_name(&mut self, host: &mut dyn Host, parameters: &[Value]) -> Result<String> {
        match self.name.evaluate(host, parameters)?.as_ref() {
            ValueRef::Text(name) => String::from_utf8(name.to_vec())
                .map_err(|_| Error::invalid("the filename is not UTF-8")),
            _ => Err(Error::invalid("non-text filename")),
        }
    }
}
