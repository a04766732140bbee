//! The settings of an FTS5 table, which its `config` table has by name.

use pleach_access::inverted::MergePolicy;
use pleach_access::table::direct;
use pleach_access::virtual_table::ModuleHost;
use pleach_access::{Error, Result};
use pleach_value::key::{self, KeyOrder};
use pleach_value::parse::real_prefix;
use pleach_value::{Number, Value, ValueRef};

use super::{Shadow, Storage};
use crate::definition::{is_bareword, split_quoted};
use crate::error;

const DEFAULT_USER_MERGE: usize = 4;
const DEFAULT_CRISIS_MERGE: usize = 16;

pub struct Settings {
    pub rank: RankFunction,
    pub deletes_securely: bool,
    /// How many segments are merged: as rows are added, on request, and if the first is zero.
    automerge: usize,
    usermerge: usize,
    crisismerge: usize,
    deletemerge: u64,
}

/// What the column `rank` computes: a function, and its arguments as numbers.
#[derive(Clone, Debug, Default)]
pub struct RankFunction {
    /// None for `bm25`.
    other: Option<String>,
    weights: Vec<f64>,
}

impl Default for Settings {
    fn default() -> Settings {
        let MergePolicy { fanout, deleted_percent } = MergePolicy::default();
        Settings {
            rank: RankFunction::default(),
            deletes_securely: false,
            automerge: fanout,
            usermerge: DEFAULT_USER_MERGE,
            crisismerge: DEFAULT_CRISIS_MERGE,
            deletemerge: deleted_percent,
        }
    }
}

impl Settings {
    pub fn automatic_merges(&self) -> MergePolicy {
        let fanout = if self.automerge == 0 { self.crisismerge } else { self.automerge };
        MergePolicy { fanout, deleted_percent: self.deletemerge }
    }

    pub fn requested_merges(&self) -> MergePolicy {
        MergePolicy { fanout: self.usermerge, deleted_percent: self.deletemerge }
    }

    /// None if there is no such setting, or it cannot have this value.
    fn set(&mut self, name: &[u8], value: ValueRef<'_>) -> Option<()> {
        let integer = if let Some(Number::Integer(integer)) = value.as_number() {
            Some(integer)
        } else {
            None
        };
        let default = Settings::default();
        match (&name.to_ascii_lowercase()[..], integer) {
            (b"rank", _) => self.rank = RankFunction::parse(value)?,
            (b"secure-delete", Some(flag @ 0..)) => self.deletes_securely = flag > 0,
            (b"automerge", Some(1)) => self.automerge = default.automerge,
            (b"automerge", Some(segments @ 0..=64)) => self.automerge = segments as usize,
            (b"usermerge", Some(segments @ 2..=16)) => self.usermerge = segments as usize,
            (b"crisismerge", Some(0 | 1)) => self.crisismerge = default.crisismerge,
            (b"crisismerge", Some(segments @ 2..)) => self.crisismerge = segments as usize,
            (b"deletemerge", Some(..0)) => self.deletemerge = default.deletemerge,
            (b"deletemerge", Some(percent)) => {
                self.deletemerge = if percent > 100 { 0 } else { percent as u64 }
            }
            // These tune what this index does not have.
            (b"pgsz", Some(32..=65536)) | (b"hashsize", Some(1..)) | (b"insttoken", Some(0..)) => {}
            _ => return None,
        }
        Some(())
    }
}

impl RankFunction {
    /// A name, and SQL literals in parentheses.
    pub fn parse(call: ValueRef<'_>) -> Option<RankFunction> {
        let call = String::from_utf8_lossy(&call.spelling()).into_owned();
        let call = call.trim_start_matches(' ');
        let (name, rest) = call.split_at(call.bytes().take_while(|&it| is_bareword(it)).count());
        let mut rest = rest.trim_start_matches(' ').strip_prefix('(')?.trim_start_matches(' ');
        let mut weights = Vec::new();
        while !(weights.is_empty() && rest.starts_with(')')) {
            let (weight, after) = split_literal(rest)?;
            weights.push(weight);
            match after.trim_start_matches(' ').split_at_checked(1)? {
                (",", after) => rest = after.trim_start_matches(' '),
                (")", _) => break,
                _ => return None,
            }
        }
        let other = (!name.eq_ignore_ascii_case("bm25")).then(|| name.to_owned());
        (!name.is_empty()).then_some(RankFunction { other, weights })
    }

    /// The weights of the columns in `bm25`, which is the only function that ranks.
    pub fn weights(&self) -> Result<&[f64]> {
        match &self.other {
            None => Ok(&self.weights),
            Some(name) => Err(Error::invalid(format!("no such function: {name}"))),
        }
    }
}

/// The literal at the start of `text` as a number, and the text after it.
fn split_literal(text: &str) -> Option<(f64, &str)> {
    let bytes = text.as_bytes();
    let digits =
        |from: usize| from + bytes[from..].iter().take_while(|it| it.is_ascii_digit()).count();
    match bytes {
        [b'n' | b'N', ..] => text
            .split_at_checked(4)
            .filter(|it| it.0.eq_ignore_ascii_case("null"))
            .map(|it| (0.0, it.1)),
        [b'\'', ..] => split_quoted(text)
            .and_then(|(inside, rest)| Some((real_prefix(inside.as_bytes()), rest?))),
        [b'x' | b'X', b'\'', ..] => {
            let (hex, rest) = text[2..].split_once('\'')?;
            let byte = |at| u8::from_str_radix(hex.get(at..at + 2)?, 16).ok();
            Some((
                real_prefix(&(0..hex.len()).step_by(2).map(byte).collect::<Option<Vec<u8>>>()?),
                rest,
            ))
        }
        _ => {
            let whole = digits(usize::from(matches!(bytes, [b'+' | b'-', ..])));
            let end = if let [b'.', b'0'..=b'9', ..] = bytes[whole..] {
                digits(whole + 1)
            } else {
                whole
            };
            (end > 0).then(|| (real_prefix(&bytes[..end]), &text[end..]))
        }
    }
}

impl Storage {
    pub fn settings(&self, host: &mut dyn ModuleHost) -> Result<Settings> {
        let mut settings = Settings::default();
        if !self.definition.is_fts5() {
            return Ok(settings);
        }
        let tree = self.shadow(host, Shadow::Settings)?.tree;
        let tree = host.tree(tree)?;
        let (mut cursor, mut scratch, mut long) = (tree.cursor(), Vec::new(), Vec::new());
        let mut more = cursor.first()?;
        while more {
            let name =
                key::decode(cursor.key(), KeyOrder::ASCENDING, &mut scratch)?.0.spelling().to_vec();
            // As in SQLite, a row that means nothing is passed over.
            settings.set(&name, direct::field(&tree, &mut cursor, 1, &mut long)?);
            more = cursor.next()?;
        }
        Ok(settings)
    }

    pub fn change_setting(
        &self,
        host: &mut dyn ModuleHost,
        name: &[u8],
        value: ValueRef<'_>,
    ) -> Result<()> {
        let mut settings = Settings::default();
        settings.set(name, value).ok_or_else(error::misuse)?;
        if settings.deletes_securely && self.definition.allows_deletes {
            return Err(Error::invalid(
                "'secure-delete' may not be used with a contentless_delete=1 table",
            ));
        }
        let value = value.as_number().map_or(value, ValueRef::from);
        self.store_setting(host, Value::Text(name.to_vec()), value.to_value())
    }

    pub(super) fn store_setting(
        &self,
        host: &mut dyn ModuleHost,
        name: Value,
        value: Value,
    ) -> Result<()> {
        let sql =
            format!("REPLACE INTO {} VALUES (?, ?)", Shadow::Settings.sql_name(&self.definition));
        host.execute(&sql, &[name, value]).map(drop)
    }
}
