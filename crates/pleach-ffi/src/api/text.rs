//! Comparing and matching text, and the keywords of SQL.

use std::ffi::{c_int, c_uint};
use std::sync::LazyLock;

use macro_rules_attribute::apply;
use pleach_function::{Pattern, PatternSyntax};

use crate::boundary::{Bytes, Out, export};
use crate::code::Code;

static KEYWORDS: LazyLock<Vec<&str>> = LazyLock::new(|| pleach::keywords().collect());

#[apply(export)]
fn sqlite3_stricmp(left: Bytes<'_>, right: Bytes<'_>) -> c_int {
    compare(left.text(), right.text())
}

#[apply(export)]
fn sqlite3_strnicmp(left: Bytes<'_>, right: Bytes<'_>, length: c_int) -> c_int {
    let length = length.try_into().unwrap_or(0);
    compare(left.text_within(length), right.text_within(length))
}

#[apply(export)]
fn sqlite3_strglob(pattern: Bytes<'_>, text: Bytes<'_>) -> c_int {
    mismatch(pattern, text, PatternSyntax::Glob)
}

#[apply(export)]
fn sqlite3_strlike(pattern: Bytes<'_>, text: Bytes<'_>, escape: c_uint) -> c_int {
    let escape = (escape != 0).then_some(escape);
    mismatch(pattern, text, PatternSyntax::Like { escape, case_sensitive: false })
}

#[apply(export)]
fn sqlite3_keyword_count() -> c_int {
    KEYWORDS.len() as c_int
}

#[apply(export)]
fn sqlite3_keyword_name(index: c_int, name: Out<*const u8>, length: Out<c_int>) -> Code {
    KEYWORDS.get(index as usize).map_or(Code::ERROR, |keyword| {
        name.set(keyword.as_ptr());
        length.set(keyword.len() as c_int);
        Code::OK
    })
}

#[apply(export)]
fn sqlite3_keyword_check(word: Bytes<'_>, length: c_int) -> c_int {
    let word = word.take(length.try_into().ok()?)?;
    KEYWORDS.iter().any(|keyword| keyword.as_bytes().eq_ignore_ascii_case(word)).into()
}

/// A null pointer comes before any text.
fn compare(left: Option<&[u8]>, right: Option<&[u8]>) -> c_int {
    match (left, right) {
        (Some(left), Some(right)) => {
            left.iter().map(u8::to_ascii_lowercase).cmp(right.iter().map(u8::to_ascii_lowercase))
                as c_int
        }
        _ => left.cmp(&right) as c_int,
    }
}

fn mismatch(pattern: Bytes<'_>, text: Bytes<'_>, syntax: PatternSyntax) -> c_int {
    let pattern = pattern.text().and_then(|pattern| Pattern::new(pattern, syntax).ok());
    pattern.zip(text.text()).is_none_or(|(pattern, text)| !pattern.matches(text)).into()
}
