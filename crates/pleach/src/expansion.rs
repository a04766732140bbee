//! A statement's text with something else in place of its parameters.

use pleach_session::pragma::list::LIST_FUNCTION;
use pleach_value::ValueRef;

use crate::bindings::Bindings;
use crate::text::{Token, TokenKind, tokens};
use crate::types::MISPLACED_LIST;
use crate::{Error, Result, ffi};

/// `sql` with the parameters at the positions `lists` read as lists.
pub(crate) fn with_lists(sql: &str, names: &[Option<String>], lists: &[usize]) -> Result<String> {
    let tokens: Vec<_> = tokens(sql).filter(|token| token.kind != TokenKind::Comment).collect();
    let is = |place: Option<usize>, text: &str| {
        let token = place.and_then(|place| tokens.get(place));
        token.is_some_and(|token| sql[token.span.clone()].eq_ignore_ascii_case(text))
    };
    let (mut expanded, mut copied) = (String::new(), 0);
    for (place, _) in parameters(sql, &tokens, names).filter(|it| lists.contains(&it.1)) {
        if !(is(place.checked_sub(2), "IN") && is(Some(place - 1), "(") && is(Some(place + 1), ")"))
        {
            return Err(Error::failure(ffi::SQLITE_MISUSE, MISPLACED_LIST));
        }
        let span = tokens[place].span.clone();
        let (before, parameter) = (&sql[copied..span.start], &sql[span.clone()]);
        expanded += &format!("{before}{}{parameter})", list_opening());
        copied = span.end;
    }
    Ok(expanded + &sql[copied..])
}

/// Undoes [`with_lists`], in the name that a column takes from its text.
pub(crate) fn without_lists(text: &str) -> String {
    let opening = list_opening();
    let mut parts = text.split(&opening);
    let first = parts.next().unwrap_or_default().to_owned();
    parts.fold(first, |written, part| written + &part.replacen(')', "", 1))
}

/// The plus leaves the items without an affinity, as those of a written list are.
fn list_opening() -> String {
    format!("SELECT +value FROM {LIST_FUNCTION}(")
}

/// `sql` with each parameter's value written as a literal. A list stays a parameter.
pub(crate) fn with_values(sql: &str, bindings: &Bindings) -> String {
    let tokens: Vec<_> = tokens(sql).collect();
    let (mut expanded, mut copied) = (String::new(), 0);
    for (place, position) in parameters(sql, &tokens, bindings.names()) {
        if let Some(value) = bindings.single_value(position) {
            expanded += &sql[copied..tokens[place].span.start];
            expanded += &literal(value);
            copied = tokens[place].span.end;
        }
    }
    expanded + &sql[copied..]
}

/// For each parameter, its place among the tokens and its position among the values.
fn parameters(
    sql: &str,
    tokens: &[Token],
    names: &[Option<String>],
) -> impl Iterator<Item = (usize, usize)> {
    let mut count = 0;
    let found = tokens.iter().enumerate().filter(|it| it.1.kind == TokenKind::Parameter);
    found.map(move |(place, token)| {
        let position = position_of(&sql[token.span.clone()], names).unwrap_or(count);
        count = count.max(position + 1);
        (place, position)
    })
}

/// The position of a numbered or named parameter. A bare `?` takes the next.
fn position_of(parameter: &str, names: &[Option<String>]) -> Option<usize> {
    match parameter.strip_prefix('?') {
        Some(number) => number.parse::<usize>().ok()?.checked_sub(1),
        None => names.iter().position(|name| name.as_deref() == Some(parameter)),
    }
}

fn literal(value: ValueRef<'_>) -> String {
    match value {
        ValueRef::Null => "NULL".to_owned(),
        ValueRef::Text(text) => {
            // A zero byte would end the whole statement, so as in SQLite it ends the text.
            let text = text.split(|byte| *byte == 0).next().unwrap_or_default();
            format!("'{}'", String::from_utf8_lossy(text).replace('\'', "''"))
        }
        ValueRef::Blob(bytes) => {
            let digits: String = bytes.iter().map(|byte| format!("{byte:02x}")).collect();
            format!("x'{digits}'")
        }
        number => String::from_utf8_lossy(&number.spelling()).into_owned(),
    }
}
