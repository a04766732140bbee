//! `ATTACH` and `DETACH`, whose database `sqlparser` can take only as a name, and not as an expression.

use crate::ast::{Expr, Literal, Statement};
use crate::error::{ErrorKind, Result};
use crate::keyword::Keyword;
use crate::parser::reader::TokenReader;

impl TokenReader<'_, '_> {
    pub fn attach(&mut self) -> Result<Statement> {
        self.expect(Keyword::Attach)?;
        self.eat(Keyword::Database);
        let file = self.name_or_expr()?;
        self.expect(Keyword::As)?;
        let name = self.name_or_expr()?;
        if self.at(Keyword::Key) {
            // Nobody must believe that the file is encrypted.
            return Err(ErrorKind::Unsupported("ATTACH with a KEY").at(self.offset() as usize));
        }
        Ok(Statement::Attach { file, name })
    }

    pub fn detach(&mut self) -> Result<Statement> {
        self.expect(Keyword::Detach)?;
        self.eat(Keyword::Database);
        self.name_or_expr().map(Statement::Detach)
    }

    fn name_or_expr(&mut self) -> Result<Expr> {
        let expr = self.expr()?;
        Ok(match &expr {
            Expr::Column(it) if it.table.is_none() => {
                Expr::Literal(Literal::Text(it.column.text.as_str().into()))
            }
            _ => expr,
        })
    }
}
