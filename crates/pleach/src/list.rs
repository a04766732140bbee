//! Any number of values for one `IN (?)`.
//!
//! The values travel as one blob. A statement that is given a list is compiled from a text in which
//! that parameter is a subquery over the blob's items, so the planner can use an index for it.

use std::ops::Range;

use pleach_exec::pragma::list::{LIST_FUNCTION, ListWriter};

use crate::text::{TokenKind, tokens};
use crate::types::{Assign, ToSql};
use crate::{Error, Result, ffi};

pub(crate) const MISPLACED: &str = "a list can only be bound to a parameter that stands as IN (?)";

/// What [`list`] gives.
#[derive(Clone, Debug)]
pub struct List<I>(I);

/// Binds any number of values to the one parameter of an `IN (?)` or `NOT IN (?)`.
///
/// ```
/// let connection = pleach::Connection::open_in_memory()?;
/// let wanted = vec![2, 3, 500];
/// let sql = "SELECT count(*) FROM generate_series(1, 10) WHERE value IN (?)";
/// let found: i64 = connection.query_row(sql, [pleach::list(&wanted)], |row| row.get(0))?;
/// assert_eq!(found, 2);
/// # Ok::<(), pleach::Error>(())
/// ```
pub fn list<I: IntoIterator<Item: ToSql> + Clone>(values: I) -> List<I> {
    List(values)
}

impl<I: IntoIterator<Item: ToSql> + Clone> ToSql for List<I> {
    fn to_sql(&self, slot: Assign) -> Result<()> {
        self.clone().into_sql(slot)
    }

    fn into_sql(self, slot: Assign) -> Result<()> {
        let (mut list, mut value) = (ListWriter::default(), pleach_value::Value::Null);
        for item in self.0 {
            item.into_sql(Assign::new(&mut value, None))?;
            list.push(value.as_ref()).map_err(Error::engine)?;
        }
        slot.assign_list(list.finish())
    }
}

/// `sql` with the parameters at the positions `lists` read as lists.
pub(crate) fn expand(sql: &str, names: &[Option<String>], lists: &[usize]) -> Result<String> {
    let tokens: Vec<_> = tokens(sql).filter(|token| token.kind != TokenKind::Comment).collect();
    let is = |place: Option<usize>, text: &str| {
        let token = place.and_then(|place| tokens.get(place));
        token.is_some_and(|token| sql[token.span.clone()].eq_ignore_ascii_case(text))
    };
    let (mut expanded, mut copied, mut count) = (String::new(), 0, 0);
    for (place, token) in tokens.iter().enumerate().filter(|it| it.1.kind == TokenKind::Parameter) {
        let Range { start, end } = token.span;
        let position = position_of(&sql[start..end], names).unwrap_or(count);
        count = count.max(position + 1);
        if !lists.contains(&position) {
            continue;
        }
        if !(is(place.checked_sub(2), "IN") && is(Some(place - 1), "(") && is(Some(place + 1), ")"))
        {
            return Err(Error::failure(ffi::SQLITE_MISUSE, MISPLACED));
        }
        // The plus leaves the items without an affinity, as those of a written list are.
        let (before, parameter) = (&sql[copied..start], &sql[start..end]);
        expanded += &format!("{before}SELECT +value FROM {LIST_FUNCTION}({parameter})");
        copied = end;
    }
    Ok(expanded + &sql[copied..])
}

/// The position of a numbered or named parameter. A bare `?` takes the next.
fn position_of(parameter: &str, names: &[Option<String>]) -> Option<usize> {
    match parameter.strip_prefix('?') {
        Some(number) => number.parse::<usize>().ok()?.checked_sub(1),
        None => names.iter().position(|name| name.as_deref() == Some(parameter)),
    }
}
