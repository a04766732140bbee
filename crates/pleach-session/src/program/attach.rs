//! `ATTACH` and `DETACH`, whose names are computed each time that they run.

use pleach_access::{Error, Result};
use pleach_runtime::host::Host;
use pleach_sql::ast::Expr;
use pleach_value::Value;

use super::operand::Operand;
use crate::session::Session;

pub(super) enum Attaching {
    Attach { file: Box<Operand>, name: Box<Operand> },
    Detach { name: Box<Operand> },
}

impl Attaching {
    pub fn attach(session: &Session, file: &Expr, name: &Expr) -> Result<Attaching> {
        Ok(Attaching::Attach { file: compile(session, file)?, name: compile(session, name)? })
    }

    pub fn detach(session: &Session, name: &Expr) -> Result<Attaching> {
        Ok(Attaching::Detach { name: compile(session, name)? })
    }

    pub fn run(&mut self, session: &mut Session, parameters: &[Value]) -> Result<()> {
        let mut text = |operand: &mut Operand| {
            // As in SQLite, NULL is the empty name.
            let value = operand.evaluate(session, parameters)?;
            String::from_utf8(value.as_ref().to_text(&mut Vec::new()).to_vec())
                .map_err(|_| Error::invalid("the name of a database is not UTF-8"))
        };
        match self {
            Attaching::Attach { file, name } => {
                let (file, name) = (text(file)?, text(name)?);
                session.attach(&file, &name)
            }
            Attaching::Detach { name } => text(name).and_then(|name| session.detach(&name)),
        }
    }
}

fn compile(session: &Session, expr: &Expr) -> Result<Box<Operand>> {
    Operand::new(session.names(), session.runtime(), expr).map(Box::new)
}
