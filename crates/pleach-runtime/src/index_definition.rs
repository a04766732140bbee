//! What names an adaptive index: its parts as `CREATE INDEX` would spell them, and its table's columns.

use std::fmt::Write;

use pleach_catalog::Table;
use pleach_function::Registry;
use pleach_plan::logical::{Expr, KeyPart, Op, TableUse};
use pleach_sql::quote_name;
use pleach_value::{Collation, ValueRef, key};

/// A larger expression is not indexed.
const MOST_NODES: usize = 32;

#[derive(Debug, PartialEq, Eq)]
pub struct Definition {
    pub(crate) fingerprint: i64,
    pub parts: Vec<String>,
}

impl Definition {
    /// None if one of the `parts` has no text that says all that it means.
    pub fn of(table: &TableUse, parts: &[KeyPart]) -> Option<Definition> {
        let parts = parts.iter().map(|part| part_text(table, part)).collect::<Option<_>>()?;
        Some(Definition { fingerprint: fingerprint(&table.table), parts })
    }

    /// Whether an index with these `parts` starts with all of its own, in some order.
    pub fn is_covered_by(&self, table: &TableUse, parts: &[KeyPart]) -> bool {
        let leading = parts.get(..self.parts.len()).and_then(|it| Definition::of(table, it));
        leading.is_some_and(|other| self.parts.iter().all(|part| other.parts.contains(part)))
    }
}

/// A hash of all that decides which values the stored rows of `table` have, and under what names.
pub(crate) fn fingerprint(table: &Table) -> i64 {
    let mut text = format!("{:?}", table.rowid_alias());
    for (position, order) in table.key_parts() {
        write!(text, "{:?}", (position, order.collation.name(), order.descending)).ok();
    }
    for it in &table.columns {
        let parts = (&it.name, it.field, it.affinity, it.collation.name(), &it.value_when_absent);
        write!(text, "{parts:?}").ok();
    }
    key::digest(text.as_bytes())
}

/// Whether `value` is the same for a row in every connection, and can be spelt.
pub fn is_indexable(table: &TableUse, value: &Expr, functions: &Registry) -> bool {
    let mut varies = |part: &Expr| match &part.op {
        Op::Call(call) => {
            let function = functions.resolve(&call.name, part.operands.len());
            // What `like` gives depends on a PRAGMA.
            call.overload.is_some()
                || call.name == "like"
                || !function.is_ok_and(|it| it.is_built_in())
        }
        _ => false,
    };
    value.size() <= MOST_NODES
        && value.is_deterministic()
        && !value.contains(&mut varies)
        && text_of(table, value).is_some()
}

fn part_text(table: &TableUse, part: &KeyPart) -> Option<String> {
    let (text, collation) = (text_of(table, &part.value)?, part.encoding.collation());
    let position = part.value.as_column().and_then(|column| table.position(column));
    let usual = position.map_or(Collation::Binary, |it| table.table[it].collation);
    Some(if collation == usual { text } else { format!("{text} COLLATE {}", collation.name()) })
}

fn text_of(table: &TableUse, value: &Expr) -> Option<String> {
    let operands = value.operands.iter().map(|it| text_of(table, it));
    let operands = operands.collect::<Option<Vec<_>>>()?;
    let infix = |symbol: &str| format!("({})", operands.join(&format!(" {symbol} ")));
    Some(match &value.op {
        Op::Column(column) => quote_name(&table.table[table.position(*column)?].name).into_owned(),
        Op::Literal(literal) => match literal.as_ref() {
            ValueRef::Null => "NULL".to_owned(),
            ValueRef::Integer(integer) => integer.to_string(),
            ValueRef::Real(real) if real.is_finite() => format!("{real:?}"),
            ValueRef::Text(text) => format!("'{}'", str::from_utf8(text).ok()?.replace('\'', "''")),
            _ => return None,
        },
        Op::Negate => format!("(- {})", operands.concat()),
        Op::Arithmetic(op) => infix(op.symbol()),
        Op::Concat => infix("||"),
        Op::Cast(affinity) => {
            format!("CAST({} AS {})", operands.concat(), format!("{affinity:?}").to_uppercase())
        }
        Op::Coalesce => format!("coalesce({})", operands.join(", ")),
        Op::Call(call) if call.name.starts_with("->") => infix(&call.name),
        Op::Call(call) if !call.traits.compares => {
            format!("{}({})", call.name, operands.join(", "))
        }
        _ => return None,
    })
}
