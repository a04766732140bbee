//! `CREATE VIRTUAL TABLE`, whose arguments are any tokens at all. `sqlparser` takes only names.

use super::CreateHeader;
use crate::ast::CreateVirtualTable;
use crate::error::Result;
use crate::keyword::Keyword;
use crate::parser::reader::TokenReader;
use crate::scanner::Kind;

impl TokenReader<'_, '_> {
    pub fn create_virtual_table(&mut self) -> Result<Box<CreateVirtualTable>> {
        let CreateHeader { if_not_exists, name } = self.header()?;
        self.expect(Keyword::Using)?;
        let module = self.name()?;
        let mut arguments = Vec::new();
        if self.at(Kind::LeftParen) {
            let listed = self.parenthesized(|reader| reader.list(Self::module_argument))?;
            arguments.extend(listed.into_iter().flatten());
        }
        let source = self.source(self.span_from(name.name.span.start));
        let sql = format!("CREATE VIRTUAL TABLE {source}");
        Ok(Box::new(CreateVirtualTable { if_not_exists, name, module, arguments, sql }))
    }

    /// The text up to the next comma or closing parenthesis of the list, unless there is none.
    fn module_argument(&mut self) -> Result<Option<String>> {
        let (first, start, mut depth) = (self.index(), self.offset(), 0_usize);
        loop {
            match self.peek() {
                Kind::Comma | Kind::RightParen if depth == 0 => break,
                Kind::Semicolon | Kind::End => return Err(self.unexpected()),
                Kind::LeftParen => depth += 1,
                Kind::RightParen => depth -= 1,
                _ => {}
            }
            self.advance();
        }
        Ok((self.index() > first).then(|| self.source(self.span_from(start)).to_owned()))
    }
}
