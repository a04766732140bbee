//! `CREATE` and `DROP MATERIALIZED VIEW`. `sqlparser` is shown `MATERIALIZED` only in a `WITH`, so that
//! the word stays a name everywhere else.

use super::CreateHeader;
use crate::ast::{CreateView, DropObject, ObjectKind};
use crate::error::Result;
use crate::keyword::Keyword;
use crate::parser::reader::TokenReader;
use crate::scanner::Kind;

impl TokenReader<'_, '_> {
    pub fn create_materialized_view(&mut self, temporary: bool) -> Result<Box<CreateView>> {
        let CreateHeader { if_not_exists, name } = self.header()?;
        let columns = if self.at(Kind::LeftParen) { self.names()? } else { Vec::new() };
        self.expect(Keyword::As)?;
        let query = self.query()?;
        self.input.forbid_parameters(self.last_index(), "parameters are not allowed in views")?;
        let source = self.source(self.span_from(name.name.span.start));
        let (sql, materialized) = (format!("CREATE MATERIALIZED VIEW {source}"), true);
        Ok(Box::new(CreateView {
            temporary,
            materialized,
            if_not_exists,
            name,
            columns,
            query,
            sql,
        }))
    }

    pub fn drop_materialized_view(&mut self) -> Result<DropObject> {
        self.expect_all(&[Keyword::Drop, Keyword::Materialized, Keyword::View])?;
        let if_exists = self.eat_phrase(&[Keyword::If, Keyword::Exists])?;
        let name = self.qualified_name()?;
        Ok(DropObject { kind: ObjectKind::View, materialized: true, if_exists, name })
    }
}
