//! The modules and table-valued functions that every session has, and how it runs their statements.

use std::sync::Arc;

use pleach_access::Result;
use pleach_access::virtual_table::{BuiltInModules, ConnectedTable, NewModule, dbstat, rtree};
use pleach_value::Value;

use crate::pragma;
use crate::program::Program;
use crate::session::{BuiltIns, Session};

/// A few tables need a few dozen. With more, all are compiled again.
const MOST_PROGRAMS: usize = 256;

/// A new module is one line here.
const MODULES: &[(&str, NewModule)] = &[
    ("dbstat", dbstat::module),
    ("fts3", pleach_search::fts3),
    ("fts3tokenize", pleach_search::fts3tokenize),
    ("fts4", pleach_search::fts4),
    ("fts4aux", pleach_search::fts4aux),
    ("fts5", pleach_search::fts5),
    ("fts5vocab", pleach_search::fts5vocab),
    ("rtree", rtree::of_reals),
    ("rtree_i32", rtree::of_integers),
];

pub(crate) const BUILT_INS: BuiltIns =
    BuiltIns { modules: BuiltInModules { modules: MODULES, function: table_function }, execute };

fn table_function(name: &str) -> Option<Arc<ConnectedTable>> {
    let mut shared = pleach_function::table_functions().iter();
    shared
        .find(|it| it.name().eq_ignore_ascii_case(name))
        .cloned()
        .or_else(|| pragma::table_function(name))
}

fn execute(session: &mut Session, sql: &str, parameters: &[Value]) -> Result<()> {
    let idle = session.modules.programs.remove_entry(sql);
    let (text, mut program) =
        match idle.and_then(|(text, it)| Some((text, it.downcast::<Program>().ok()?))) {
            Some(idle) => idle,
            None => (sql.into(), Box::new(Program::new(session, session.parse(sql)?)?)),
        };
    let started = program.start(session, parameters);
    program.stop();
    if program.is_worth_keeping() {
        if session.modules.programs.len() == MOST_PROGRAMS {
            session.modules.programs.clear();
        }
        session.modules.programs.insert(text, program);
    }
    started
}
