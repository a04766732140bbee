//! Finds the records of a JSON file: the items of an array, values that follow one another, or the items of an array
//! inside one object.

use anyhow::{Result, bail, ensure};

use super::scanner::Scanner;
use crate::source::Notes;
use crate::text::TextFile;

/// The keys under which web services put the rows of an answer.
const USUAL_KEYS: [&str; 6] = ["data", "results", "records", "rows", "features", "value"];

/// Where the records of a file are.
#[derive(Clone, Copy)]
pub enum Records {
    /// Each value from this offset on is one.
    Values(u64),
    /// The values from this offset on are arrays of them.
    Arrays(u64),
    /// The one array at this offset has them.
    Member(u64),
}

/// A member of the outermost object that is an array.
struct ArrayMember {
    key: String,
    offset: u64,
    has_objects: bool,
}

impl Records {
    /// `key` is the one that the user has named.
    pub fn find(text: &TextFile, start: u64, key: Option<&str>, notes: &mut Notes) -> Result<Self> {
        let mut scanner = Scanner::new(text, start);
        if scanner.peek()? == Some(b'{') {
            return Self::in_or_of_objects(scanner, key, notes);
        }
        ensure!(key.is_none(), "it is not one JSON object, so --key does not apply");
        if !scanner.eat(b'[')? {
            return Ok(Records::Values(start));
        }
        if matches!(scanner.peek()?, Some(b'{' | b'[' | b']')) {
            return Ok(Records::Arrays(start));
        }
        // An array of plain values is a column if it stands alone, and otherwise the first of several rows.
        let mut scanner = Scanner::new(text, start);
        scanner.items(|item| item.value().map(drop))?;
        Ok(if scanner.peek()?.is_none() { Records::Arrays(start) } else { Records::Values(start) })
    }

    fn in_or_of_objects(
        mut scanner: Scanner<'_>,
        key: Option<&str>,
        notes: &mut Notes,
    ) -> Result<Self> {
        let (start, mut members, mut arrays) = (scanner.offset(), 0, Vec::new());
        let mut has_only_nested = true;
        scanner.items(|member| {
            let key = member.key()?;
            members += 1;
            has_only_nested &= matches!(member.peek()?, Some(b'[' | b'{'));
            if member.peek()? != Some(b'[') {
                return member.value().map(drop);
            }
            let mut array = ArrayMember { key, offset: member.offset(), has_objects: false };
            member.items(|item| {
                item.value().map(|(_, text)| array.has_objects |= text.starts_with('{'))
            })?;
            arrays.push(array);
            Ok(())
        })?;
        let is_alone = scanner.peek()?.is_none();
        if let Some(key) = key {
            ensure!(is_alone, "it is not one JSON object, so --key does not apply");
            let Some(array) = arrays.iter().find(|array| array.key == key) else {
                bail!("its object has no array under the key {key:?}")
            };
            return Ok(Records::Member(array.offset));
        }
        arrays.retain(|array| is_alone && array.has_objects);
        match &arrays[..] {
            [ArrayMember { key, offset, .. }]
                if members == 1 || USUAL_KEYS.contains(&key.as_str()) =>
            {
                notes.push(format!("the rows are the array under {key:?} (--key settles it)"));
                return Ok(Records::Member(*offset));
            }
            [ArrayMember { key, .. }, ..] => notes.push(format!(
                "it is one object, and so one row (--key {key} reads the rows of that array)"
            )),
            [] if is_alone && has_only_nested && members > 0 => notes.push(
                "it is one object, and so one row (if its members are columns, write it as records, \
                 as pandas does with orient='records')"
                    .to_owned(),
            ),
            [] => {}
        }
        Ok(Records::Values(start))
    }

    /// Calls `visit` with the offset and the text of each record. Returns how many NaNs they had.
    pub fn each(
        self,
        text: &TextFile,
        mut visit: impl FnMut(u64, &str) -> Result<()>,
    ) -> Result<u64> {
        let (Records::Values(start) | Records::Arrays(start) | Records::Member(start)) = self;
        let mut scanner = Scanner::new(text, start);
        let mut record =
            |scanner: &mut Scanner<'_>| scanner.value().and_then(|(at, text)| visit(at, text));
        while let Some(first) = scanner.peek()? {
            match self {
                Records::Member(_) => return scanner.items(record).map(|()| scanner.not_numbers),
                Records::Arrays(_) if first == b'[' => scanner.items(&mut record)?,
                _ => record(&mut scanner)?,
            }
            scanner.eat(b',')?;
        }
        Ok(scanner.not_numbers)
    }
}
