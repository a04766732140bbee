//! The full-text conditions of one scan, as bytes. They tell whether a parsed query can be used again, and
//! they travel with each row to the functions that need its query.

use pleach_access::Result;
use pleach_storage::codec::{Decoder, put_bytes, put_varint};
use pleach_value::ValueRef;
use pleach_value::parse::until_nul;

use super::{Node, PhraseList, Query, fts3, fts5, pattern};
use crate::definition::Definition;
use crate::error;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Syntax {
    Match,
    Like,
    Glob,
}

/// The language, and then for each condition its syntax, its column and its text.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct QueryText(pub Vec<u8>);

impl QueryText {
    pub fn start(&mut self, language: i32) {
        self.0.clear();
        put_varint(&mut self.0, u64::from(language as u32));
    }

    /// Adds a condition on one column, or on all.
    pub fn add(&mut self, syntax: Syntax, column: Option<usize>, text: ValueRef<'_>) -> Result<()> {
        let text = text.spelling();
        pleach_value::reserve(&mut self.0, text.len() + 24)?;
        self.0.push(syntax as u8);
        put_varint(&mut self.0, column.map_or(0, |it| it as u64 + 1));
        put_bytes(&mut self.0, until_nul(&text));
        Ok(())
    }

    /// The query that all conditions make together, which may take so many bytes of `memory`. None if
    /// they have nothing to search for.
    pub fn parse(&self, definition: &Definition, memory: usize) -> Result<Option<Query>> {
        let (language, conditions) = self.decode(definition).ok_or_else(error::misuse)?;
        let (mut phrases, mut root) = (PhraseList::new(memory), None::<Node>);
        // SQLite numbers the phrases from the last condition on, and a score is summed in that order.
        for &(syntax, column, text) in conditions.iter().rev() {
            let node = match syntax {
                Syntax::Match if definition.is_fts5() => {
                    Some(fts5::parse(definition, &mut phrases, column, text)?)
                }
                Syntax::Match => fts3::parse(definition, &mut phrases, column, text)?,
                _ => pattern::parse(definition, &mut phrases, (syntax, column), text)?,
            };
            root = root.into_iter().chain(node).reduce(Node::and);
        }
        Ok(root.map(|root| Query { root, phrases: phrases.phrases, language }))
    }

    fn decode(&self, definition: &Definition) -> Option<(i32, Vec<Condition<'_>>)> {
        let (mut fields, mut conditions) = (Decoder::new(&self.0), Vec::new());
        let language = fields.varint()? as i32;
        while let Some(syntax) = fields.u8() {
            let syntax = *[Syntax::Match, Syntax::Like, Syntax::Glob].get(usize::from(syntax))?;
            let column: usize =
                fields.small_varint().filter(|&it| it <= definition.columns.len())?;
            conditions.push((syntax, column.checked_sub(1), fields.bytes()?));
        }
        Some((language, conditions))
    }
}

type Condition<'a> = (Syntax, Option<usize>, &'a [u8]);
