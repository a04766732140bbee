//! `WITH`, `SELECT`, `VALUES` and their compounds.

use std::collections::HashSet;

use sqlparser::ast as foreign;

use super::{Lowering, first_index, ident_index, last_index, token_index};
use crate::ast::{
    CommonTable, Compound, CompoundOp, Direction, Expr, FromClause, Limit, Materialization, Name,
    NullsOrder, OrderingTerm, Query, QueryCore, ResultColumn, Select, Span, TableRef, With,
};
use crate::error::Result;
use crate::limits;
use crate::parser::input::{check_limit, invalid};
use crate::parser::vocabulary::starts_column;
use crate::scanner::{Kind, trim};
use crate::stack::with_parser_stack;

impl Lowering<'_> {
    pub fn query(self, query: Box<foreign::Query>) -> Result<Box<Query>> {
        let first = body_start(&query.body);
        let foreign::Query {
            with,
            body,
            order_by,
            limit_clause,
            fetch: None,
            locks,
            for_clause: None,
            settings: None,
            format_clause: None,
            pipe_operators,
        } = *query
        else {
            return self.refuse(first);
        };
        if !locks.is_empty() || !pipe_operators.is_empty() {
            return self.refuse(first);
        }
        let with = self.with(with)?;
        let (first, compounds) = self.compound(body)?;
        if let QueryCore::Values(_) = compounds.last().map_or(&first, |compound| &compound.core) {
            self.forbid(order_by.as_ref(), 2)?;
            self.forbid(limit_clause.as_ref(), 1)?;
        }
        Ok(Box::new(Query {
            with,
            first,
            compounds,
            order_by: order_by.map_or(Ok(Vec::new()), |order_by| self.order_by(order_by))?,
            limit: limit_clause.map(|limit| self.limit(limit)).transpose()?.map(Box::new),
        }))
    }

    pub(super) fn with(self, with: Option<foreign::With>) -> Result<Option<With>> {
        let Some(foreign::With { with_token: _, recursive, cte_tables }) = with else {
            return Ok(None);
        };
        let tables = with_parser_stack(|| self.each(cte_tables, Self::common_table))?;
        let mut seen = HashSet::new();
        match tables.iter().map(|table| &table.name).find(|name| !seen.insert(*name)) {
            Some(name) => {
                Err(invalid(name.span.start, format!("duplicate WITH table name: {name}")))
            }
            None => Ok(Some(With { recursive, tables })),
        }
    }

    fn common_table(self, table: foreign::Cte) -> Result<CommonTable> {
        let first = ident_index(&table.alias.name);
        let foreign::Cte {
            alias: foreign::TableAlias { explicit: _, name, columns, at: None },
            query,
            from: None,
            materialized,
            closing_paren_token: _,
        } = table
        else {
            return self.refuse(first);
        };
        Ok(CommonTable {
            name: self.name(name)?,
            columns: self.columns(columns, Self::untyped_column)?,
            materialization: materialized.map(|choice| match choice {
                foreign::CteAsMaterialized::Materialized => Materialization::Materialized,
                foreign::CteAsMaterialized::NotMaterialized => Materialization::NotMaterialized,
            }),
            query: self.query(query)?,
        })
    }

    fn untyped_column(self, column: foreign::TableAliasColumnDef) -> Result<Name> {
        let foreign::TableAliasColumnDef { name, data_type } = column;
        match data_type {
            None | Some(foreign::DataType::Unspecified) => self.name(name),
            Some(_) => self.refuse(ident_index(&name) + 1),
        }
    }

    /// The terms from left to right. SQLite does not bind `INTERSECT` more tightly, as `sqlparser` does.
    fn compound(self, body: Box<foreign::SetExpr>) -> Result<(QueryCore, Vec<Compound>)> {
        let mut pending = Vec::new();
        let first = self.leftmost_core(body, &mut pending)?;
        let mut compounds = Vec::new();
        while let Some((op, right)) = pending.pop() {
            compounds.push(Compound { op, core: self.leftmost_core(right, &mut pending)? });
        }
        Ok((first, compounds))
    }

    /// Lowers the first term of a tree, and stacks up what stands to the right of it.
    fn leftmost_core(
        self,
        mut tree: Box<foreign::SetExpr>,
        pending: &mut Vec<(CompoundOp, Box<foreign::SetExpr>)>,
    ) -> Result<QueryCore> {
        use foreign::{SetExpr, SetOperator, SetQuantifier};
        while let SetExpr::SetOperation { left, op, set_quantifier, right } = *tree {
            let op = match (op, set_quantifier) {
                (SetOperator::Union, SetQuantifier::None) => CompoundOp::Union,
                (SetOperator::Union, SetQuantifier::All) => CompoundOp::UnionAll,
                (SetOperator::Intersect, SetQuantifier::None) => CompoundOp::Intersect,
                (SetOperator::Except, SetQuantifier::None) => CompoundOp::Except,
                _ => return self.refuse(body_start(&right) - 1),
            };
            pending.push((op, right));
            tree = left;
        }
        match *tree {
            SetExpr::Select(select) => {
                let is_enclosed =
                    self.input.lexeme(token_index(&select.select_token)).span.range().is_empty();
                let select = Box::new(self.select(*select)?);
                Ok(QueryCore::Select(if is_enclosed {
                    without_parentheses(select)
                } else {
                    select
                }))
            }
            SetExpr::Values(values) => self.rows(values).map(QueryCore::Values),
            other => self.refuse(body_start(&other)),
        }
    }

    fn select(self, select: foreign::Select) -> Result<Select> {
        let first = token_index(&select.select_token);
        let foreign::Select {
            select_token: _,
            optimizer_hints,
            distinct: distinct @ (None | Some(foreign::Distinct::All | foreign::Distinct::Distinct)),
            select_modifiers: None,
            top: None,
            top_before_distinct: _,
            projection,
            exclude: None,
            into: None,
            from,
            lateral_views,
            prewhere: None,
            selection,
            connect_by,
            group_by: foreign::GroupByExpr::Expressions(group_by, group_modifiers),
            cluster_by,
            distribute_by,
            sort_by,
            having,
            named_window,
            qualify: None,
            window_before_qualify: _,
            value_table_mode: None,
            flavor: foreign::SelectFlavor::Standard,
        } = select
        else {
            return self.refuse(first);
        };
        let foreign_items = optimizer_hints.len() + lateral_views.len() + connect_by.len();
        let foreign_orders = cluster_by.len() + distribute_by.len() + sort_by.len();
        if foreign_items + foreign_orders + group_modifiers.len() > 0 {
            return self.refuse(first);
        }
        check_limit(limits::SizeLimit::Columns, named_window.len(), self.input.offset(first))?;
        Ok(Select {
            distinct: distinct == Some(foreign::Distinct::Distinct),
            columns: self.result_columns(projection)?,
            from: self.tables(from)?,
            filter: self.optional(selection)?,
            group_by: self.columns(group_by, Self::expr)?,
            having: self.optional(having)?,
            windows: self.each(named_window, Self::named_window)?,
        })
    }

    fn rows(self, values: foreign::Values) -> Result<Vec<Vec<Expr>>> {
        let foreign::Values { explicit_row, value_keyword, rows: written } = values;
        let mut rows: Vec<Vec<Expr>> = Vec::new();
        for foreign::Parens { opening_token, content, closing_token: _ } in written {
            let open = token_index(&opening_token);
            if explicit_row || value_keyword {
                return self.refuse(open - 1);
            }
            match self.input.take_literal_rows(open) {
                Some(literal_rows) => rows = literal_rows,
                None => rows.push(self.each(content, Self::expr)?),
            }
            let (width, offset) = (rows[rows.len() - 1].len(), self.input.offset(open));
            if width != rows[0].len() {
                return Err(invalid(offset, "all VALUES must have the same number of terms"));
            }
            check_limit(limits::SizeLimit::Columns, width, offset)?;
        }
        Ok(rows)
    }

    pub fn result_columns(self, items: Vec<foreign::SelectItem>) -> Result<Vec<ResultColumn>> {
        self.columns(items, Self::result_column)
    }

    fn result_column(self, item: foreign::SelectItem) -> Result<ResultColumn> {
        use foreign::SelectItemQualifiedWildcardKind::ObjectName;
        match item {
            foreign::SelectItem::UnnamedExpr(expr) => self.computed_column(expr, None),
            foreign::SelectItem::ExprWithAlias { expr, alias } => {
                self.computed_column(expr, Some(self.name(alias)?))
            }
            foreign::SelectItem::Wildcard(options) => {
                self.wildcard(options).map(|()| ResultColumn::All)
            }
            foreign::SelectItem::QualifiedWildcard(ObjectName(table), options) => {
                self.wildcard(options)?;
                let first = first_index(&table);
                if !starts_column(self.input.kind(first)) {
                    return self.refuse(first + usize::from(self.simple_name(table).is_ok()));
                }
                if table.0.len() > 1 {
                    return self.refuse(last_index(&table) + 2);
                }
                self.simple_name(table).map(ResultColumn::AllOf)
            }
            other => self.refuse(first_index(&other)),
        }
    }

    fn computed_column(self, expr: foreign::Expr, alias: Option<Name>) -> Result<ResultColumn> {
        let (start, last) = (self.input.offset(first_index(&expr)), last_index(&expr));
        let span = Span { start, end: self.input.lexeme(last).span.end };
        // A comment after the expression is part of the name that SQLite gives the column.
        let text = trim(self.input.source(Span { start, end: self.input.offset(last + 1) }));
        Ok(ResultColumn::Expr { expr: self.expr(expr)?, alias, text: text.to_owned(), span })
    }

    /// Refuses a `*` that has options, or parentheses around it.
    fn wildcard(self, options: foreign::WildcardAdditionalOptions) -> Result<()> {
        let star = token_index(&options.wildcard_token);
        if self.input.kind(star - 1) == Kind::LeftParen {
            return self.refuse(star);
        }
        if options == Default::default() { Ok(()) } else { self.refuse(star + 1) }
    }

    fn order_by(self, order_by: foreign::OrderBy) -> Result<Vec<OrderingTerm>> {
        match order_by {
            foreign::OrderBy {
                kind: foreign::OrderByKind::Expressions(terms),
                interpolate: None,
            } => self.columns(terms, Self::ordering_term),
            other => self.refuse(first_index(&other)),
        }
    }

    pub(super) fn ordering_term(self, term: foreign::OrderByExpr) -> Result<OrderingTerm> {
        let foreign::OrderByExpr { expr, options, with_fill } = term;
        let foreign::OrderByOptions { sort, nulls_first } = options;
        let direction = match (sort, with_fill) {
            (None | Some(foreign::OrderBySort::Asc), None) => Direction::Ascending,
            (Some(foreign::OrderBySort::Desc), None) => Direction::Descending,
            _ => return self.refuse(last_index(&expr) + 1),
        };
        let nulls =
            nulls_first.map(|first| if first { NullsOrder::First } else { NullsOrder::Last });
        Ok(OrderingTerm { expr: self.expr(expr)?, direction, nulls })
    }

    fn limit(self, clause: foreign::LimitClause) -> Result<Limit> {
        use foreign::LimitClause::{LimitOffset, OffsetCommaLimit};
        let after = last_index(&clause) + 1;
        let (count, offset) = match clause {
            OffsetCommaLimit { offset, limit } => (limit, Some(offset)),
            LimitOffset { limit: Some(limit), offset, limit_by } if limit_by.is_empty() => {
                match offset {
                    None => (limit, None),
                    Some(foreign::Offset { value, rows: foreign::OffsetRows::None }) => {
                        (limit, Some(value))
                    }
                    Some(_) => return self.refuse(after),
                }
            }
            LimitOffset { .. } => return self.refuse(after),
        };
        Ok(Limit { count: self.expr(count)?, offset: self.optional(offset)? })
    }
}

/// An [enclosed](crate::parser::enclosed) part that is a plain `SELECT` needs no subquery. It can then be
/// the recursive part of a common table.
fn without_parentheses(mut part: Box<Select>) -> Box<Select> {
    if let Some(FromClause { first: TableRef::Subquery { query, .. }, .. }) = &mut part.from
        && let Query {
            with: None,
            first: QueryCore::Select(inner),
            compounds,
            order_by,
            limit: None,
        } = &mut **query
        && compounds.is_empty()
        && order_by.is_empty()
    {
        return inner.clone();
    }
    part
}

/// The index of the first token of a query's body. `sqlparser`'s own span would recurse through all of it.
fn body_start(mut body: &foreign::SetExpr) -> usize {
    use foreign::{SetExpr, Statement};
    while let SetExpr::SetOperation { left, .. } = body {
        body = left;
    }
    match body {
        SetExpr::Select(select) => token_index(&select.select_token),
        SetExpr::Values(values) => token_index(&values.rows[0].opening_token) - 1,
        SetExpr::Query(enclosed) => match &enclosed.with {
            Some(with) => token_index(&with.with_token) - 1,
            None => body_start(&enclosed.body) - 1,
        },
        SetExpr::Insert(Statement::Insert(insert)) => token_index(&insert.insert_token),
        SetExpr::Update(Statement::Update(update)) => token_index(&update.update_token),
        SetExpr::Delete(Statement::Delete(delete)) => token_index(&delete.delete_token),
        _ => 0,
    }
}
