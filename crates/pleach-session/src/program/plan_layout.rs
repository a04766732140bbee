//! The columns in which `EXPLAIN` gives the lines of a plan.

use pleach_sql::ast::ExplainKind;
use pleach_value::Value;

use crate::session::Conventions;

/// The spaces by which a line is indented under its parent.
const INDENT: usize = 2;

#[derive(Clone, Copy)]
pub(super) enum PlanLayout {
    /// One column of indented text.
    Text,
    /// SQLite's `EXPLAIN QUERY PLAN`: each line has a number, and names its parent.
    Tree,
    /// SQLite's `EXPLAIN`. There is no bytecode, so each line is an `Explain` instruction, which is
    /// how SQLite's own programs carry their plans.
    Instructions,
}

impl PlanLayout {
    pub fn of(kind: ExplainKind, conventions: Conventions) -> PlanLayout {
        match (conventions, kind) {
            (Conventions::Sqlite, ExplainKind::QueryPlan) => PlanLayout::Tree,
            (Conventions::Sqlite, ExplainKind::Plain) => PlanLayout::Instructions,
            _ => PlanLayout::Text,
        }
    }

    pub fn columns(self) -> &'static [&'static str] {
        match self {
            PlanLayout::Text => &["plan"],
            PlanLayout::Tree => &["id", "parent", "notused", "detail"],
            PlanLayout::Instructions => {
                &["addr", "opcode", "p1", "p2", "p3", "p4", "p5", "comment"]
            }
        }
    }

    pub fn rows(self, lines: Vec<String>) -> Vec<Vec<Value>> {
        let mut ancestors = Vec::new();
        let row = |(line, id): (String, i64)| {
            let label = line.trim_start_matches(' ');
            ancestors.truncate((line.len() - label.len()) / INDENT);
            let parent = ancestors.last().copied().unwrap_or(0);
            ancestors.push(id);
            let [address, id, parent, zero] = [id - 1, id, parent, 0].map(Value::Integer);
            match self {
                PlanLayout::Text => vec![line.into()],
                PlanLayout::Tree => vec![id, parent, zero, label.into()],
                PlanLayout::Instructions => {
                    let (opcode, label) = ("Explain".into(), label.into());
                    vec![address, opcode, id, parent, zero.clone(), label, zero, Value::Null]
                }
            }
        };
        lines.into_iter().zip(1..).map(row).collect()
    }
}
