//! `CREATE INDEX`, `CREATE VIEW` and `DROP`.

use sqlparser::ast as foreign;

use super::{Lowering, first_index, ident_index, last_index};
use crate::ast::{
    ColumnRef, CreateIndex, CreateView, DropObject, Expr, IndexedColumn, Literal, Name, NullsOrder,
    ObjectKind, OrderingTerm, QualifiedName,
};
use crate::error::Result;
use crate::keyword::Keyword;
use crate::limits::SizeLimit;
use crate::parser::input::{check_limit, invalid};
use crate::scanner::Kind;

impl Lowering<'_> {
    /// An index whose last token has the index `last`.
    pub(super) fn create_index(
        self,
        index: foreign::CreateIndex,
        last: usize,
    ) -> Result<CreateIndex> {
        let table_start = first_index(&index.table_name);
        let foreign::CreateIndex {
            name: Some(name),
            table_name,
            using,
            columns,
            unique,
            concurrently,
            r#async: false,
            if_not_exists,
            include,
            nulls_distinct: None,
            with,
            predicate,
            index_options,
            alter_options,
        } = index
        else {
            return self.refuse(table_start - 1);
        };
        if with.len() + index_options.len() + alter_options.len() > 0 {
            return self.refuse(last);
        }
        let name = self.object_name(name, if_not_exists)?;
        let table = self.simple_name(table_name)?;
        check_limit(SizeLimit::Columns, columns.len().max(include.len()), table.span.start)?;
        let source = self.input.source_with_trailing_space(name.name.span.start, last);
        Ok(CreateIndex {
            unique,
            concurrently,
            if_not_exists,
            name,
            table,
            method: match using {
                Some(foreign::IndexType::Custom(method)) => Some(self.name(method)?),
                Some(_) => return self.refuse(table_start + 2),
                None => None,
            },
            columns: self.each(
                columns,
                |lowering, foreign::IndexColumn { column, operator_class }| {
                    lowering.forbid(operator_class.as_ref(), 0)?;
                    lowering.key_column(column)
                },
            )?,
            include: self.each(include, Self::name)?,
            filter: self.optional(predicate)?,
            sql: format!("CREATE {}INDEX {source}", if unique { "UNIQUE " } else { "" }),
        })
    }

    /// A part of an index, a key constraint or a conflict target. A string there is a column's name.
    pub fn key_column(self, term: foreign::OrderByExpr) -> Result<IndexedColumn> {
        let mut first = first_index(&term.expr);
        while self.input.kind(first) == Kind::LeftParen {
            first += 1;
        }
        let OrderingTerm { mut expr, direction, nulls } = self.ordering_term(term)?;
        if let Some(nulls) = nulls {
            let word = if nulls == NullsOrder::First { "FIRST" } else { "LAST" };
            return Err(invalid(
                self.input.offset(first),
                format!("unsupported use of NULLS {word}"),
            ));
        }
        let mut collation = None;
        while let Expr::Collate { operand, collation: inner } = expr {
            collation.get_or_insert(*inner);
            expr = *operand;
        }
        if let Expr::Literal(Literal::Text(_)) = expr {
            let column = self.input.name(first);
            expr = Expr::Column(Box::new(ColumnRef { schema: None, table: None, column }));
        }
        Ok(IndexedColumn { expr, collation, direction })
    }

    /// A view whose last token has the index `last`.
    pub(super) fn create_view(self, view: foreign::CreateView, last: usize) -> Result<CreateView> {
        let after_name = last_index(&view.name) + 1;
        let foreign::CreateView {
            or_alter: false,
            or_replace: false,
            materialized: false,
            secure: false,
            name,
            name_before_not_exists: false,
            columns,
            query,
            options: foreign::CreateTableOptions::None,
            cluster_by,
            comment: None,
            with_no_schema_binding: false,
            if_not_exists,
            temporary,
            copy_grants: false,
            to: None,
            params: None,
        } = view
        else {
            return self.refuse(after_name);
        };
        if !cluster_by.is_empty() {
            return self.refuse(after_name);
        }
        // `sqlparser`'s tree shows no sign of an empty list, of columns or of options.
        let header_end = after_name + 2 * columns.len() + usize::from(!columns.is_empty());
        if self.input.kind(header_end) != Keyword::As.into() {
            return self
                .refuse(header_end + usize::from(self.input.kind(header_end) == Kind::LeftParen));
        }
        let name = self.object_name(name, if_not_exists)?;
        let columns = self.columns(columns, Self::view_column)?;
        let query = self.query(query)?;
        self.input.forbid_parameters(last, "parameters are not allowed in views")?;
        let source = self.input.source(name.name.span.to(self.input.lexeme(last).span));
        let sql = format!("CREATE VIEW {source}");
        Ok(CreateView { temporary, materialized: false, if_not_exists, name, columns, query, sql })
    }

    fn view_column(self, column: foreign::ViewColumnDef) -> Result<Name> {
        match column {
            foreign::ViewColumnDef { name, data_type: None, options: None } => self.name(name),
            other => self.refuse(ident_index(&other.name) + 1),
        }
    }

    /// A `DROP` whose first token has the index `first`.
    pub(super) fn drop_object(self, tree: foreign::Statement, first: usize) -> Result<DropObject> {
        let (kind, if_exists, name) = match tree {
            foreign::Statement::DropTrigger(foreign::DropTrigger {
                if_exists,
                trigger_name,
                table_name: None,
                option: None,
            }) => (ObjectKind::Trigger, if_exists, trigger_name),
            foreign::Statement::Drop {
                object_type,
                if_exists,
                mut names,
                cascade: false,
                restrict: false,
                purge: false,
                temporary: false,
                table: None,
            } => {
                self.forbid(names.get(1), 1)?;
                let kind = match object_type {
                    foreign::ObjectType::Table => ObjectKind::Table,
                    foreign::ObjectType::Index => ObjectKind::Index,
                    foreign::ObjectType::View => ObjectKind::View,
                    _ => return self.refuse(first + 1),
                };
                (kind, if_exists, names.remove(0))
            }
            _ => return self.refuse(first),
        };
        let name = self.object_name(name, if_exists)?;
        Ok(DropObject { kind, materialized: false, if_exists, name })
    }

    /// Where `IF [NOT] EXISTS` may still come, `IF` is no name.
    fn object_name(self, name: foreign::ObjectName, has_condition: bool) -> Result<QualifiedName> {
        let first = first_index(&name);
        if !has_condition && self.input.kind(first) == Keyword::If.into() {
            return self.refuse(first + 1);
        }
        self.qualified_name(name)
    }
}
