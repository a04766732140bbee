//! `CREATE`, `DROP` and `RESTORE SNAPSHOT`, which `sqlparser` lacks. Neither new word is a keyword.

use crate::ast::{SnapshotStatement, SnapshotVerb, Statement};
use crate::error::Result;
use crate::keyword::Keyword::{self, Exists, If, Not};
use crate::parser::reader::TokenReader;
use crate::scanner::Kind;

impl TokenReader<'_, '_> {
    /// The verb, if one of the three statements starts here.
    pub fn snapshot_verb(&self) -> Option<SnapshotVerb> {
        let second = self.lexeme(1);
        if second.kind != Kind::Word || !self.source(second.span).eq_ignore_ascii_case("snapshot") {
            return None;
        }
        match self.keyword() {
            Some(Keyword::Create) => Some(SnapshotVerb::Create),
            Some(Keyword::Drop) => Some(SnapshotVerb::Drop),
            _ => self.at_word("restore").then_some(SnapshotVerb::Restore),
        }
    }

    pub fn snapshot_statement(&mut self, verb: SnapshotVerb) -> Result<Statement> {
        self.advance();
        self.advance();
        let is_conditional = match verb {
            SnapshotVerb::Create => self.eat_phrase(&[If, Not, Exists])?,
            SnapshotVerb::Drop => self.eat_phrase(&[If, Exists])?,
            SnapshotVerb::Restore => false,
        };
        Ok(Statement::Snapshot(SnapshotStatement {
            verb,
            is_conditional,
            name: self.qualified_name()?,
        }))
    }
}
