//! The `FROM` clause, as [`layout`](crate::parser::layout) respelled it: one chain of joins, without commas.

use sqlparser::ast as foreign;

use super::{Lowering, first_index, ident_index, last_index};
use crate::ast::{
    FromClause, IndexHint, Join, JoinConstraint, JoinKind, Name, NamedTable, TableRef,
};
use crate::error::Result;
use crate::limits::SizeLimit;
use crate::parser::input::check_limit;

impl Lowering<'_> {
    /// What follows `FROM`, if that was there.
    pub(super) fn tables(
        self,
        mut chains: Vec<foreign::TableWithJoins>,
    ) -> Result<Option<FromClause>> {
        self.forbid(chains.get(1), 1)?;
        chains.pop().map(|chain| self.joined_tables(chain)).transpose()
    }

    /// What stands in parentheses and is no query.
    pub fn nested_join(self, chain: foreign::TableWithJoins) -> Result<TableRef> {
        let from = self.joined_tables(chain)?;
        Ok(if from.joins.is_empty() {
            from.first
        } else {
            TableRef::Nested { from: Box::new(from), alias: None }
        })
    }

    fn joined_tables(self, chain: foreign::TableWithJoins) -> Result<FromClause> {
        let foreign::TableWithJoins { relation, joins } = chain;
        let mut from = match self.table(relation)? {
            TableRef::Nested { from, alias: None } => *from,
            first => FromClause { first, joins: Vec::new() },
        };
        for join in joins {
            let first = first_index(&join.relation);
            check_limit(SizeLimit::FromTerms, from.joins.len() + 2, self.input.offset(first))?;
            from.joins.push(self.join(join, first)?);
        }
        Ok(from)
    }

    fn join(self, join: foreign::Join, first: usize) -> Result<Join> {
        use foreign::JoinOperator as Operator;
        let foreign::Join { relation, global: false, join_operator } = join else {
            return self.refuse(first);
        };
        let (kind, constraint) = match join_operator {
            Operator::Join(constraint) => (JoinKind::Inner, constraint),
            Operator::StraightJoin(constraint) => (JoinKind::Cross, constraint),
            Operator::Left(constraint) => (JoinKind::Left, constraint),
            Operator::Right(constraint) => (JoinKind::Right, constraint),
            Operator::FullOuter(constraint) => (JoinKind::Full, constraint),
            _ => return self.refuse(first),
        };
        Ok(Join {
            kind,
            natural: matches!(constraint, foreign::JoinConstraint::Natural),
            table: self.table(relation)?,
            constraint: self.join_constraint(constraint)?,
        })
    }

    fn join_constraint(
        self,
        constraint: foreign::JoinConstraint,
    ) -> Result<Option<JoinConstraint>> {
        use foreign::JoinConstraint as Foreign;
        Ok(match constraint {
            Foreign::None | Foreign::Natural => None,
            Foreign::On(condition) => Some(JoinConstraint::On(self.expr(condition)?)),
            Foreign::Using(names) => {
                Some(JoinConstraint::Using(self.columns(names, Self::simple_name)?))
            }
            Foreign::UsingAlias(_, alias) => return self.refuse(ident_index(&alias) - 1),
        })
    }

    pub(super) fn table(self, table: foreign::TableFactor) -> Result<TableRef> {
        match table {
            foreign::TableFactor::TableFunction { expr, alias } => {
                let first = first_index(&expr);
                let Some((table, height)) = self.lowered.tables.borrow_mut().remove(&first) else {
                    return self.refuse(first);
                };
                self.count_height(height);
                Ok(renamed(table, self.table_alias(alias)?))
            }
            foreign::TableFactor::Table {
                name,
                alias,
                args,
                with_hints,
                version: None,
                with_ordinality: false,
                partitions,
                json_path: None,
                sample: None,
                index_directives,
                inheritance: None,
            } if partitions.is_empty() => {
                self.forbid(with_hints.first(), 2)?;
                let after_name = last_index(&name) + 1;
                let table = NamedTable {
                    name: self.qualified_name(name)?,
                    alias: self.table_alias(alias)?,
                    index_hint: self.index_hint(index_directives, after_name)?,
                    as_of: None,
                };
                match args {
                    Some(it) if self.opens_point_in_time(after_name) => {
                        self.table_as_of(table, self.arguments(it.args, after_name)?, after_name)
                    }
                    Some(args) => self.table_function(table, args, after_name),
                    None => Ok(TableRef::Table(table)),
                }
            }
            other => self.refuse(first_index(&other).saturating_sub(1)),
        }
    }

    fn table_function(
        self,
        table: NamedTable,
        args: foreign::TableFunctionArgs,
        open: usize,
    ) -> Result<TableRef> {
        match (table, args) {
            (
                NamedTable { name, alias, index_hint: None, .. },
                foreign::TableFunctionArgs { args, settings: None },
            ) => {
                let arguments = self.arguments(args, open)?;
                self.note_call(&name, &arguments, open);
                Ok(TableRef::Function { name, arguments, alias })
            }
            _ => self.refuse(self.input.closing(open) + 1),
        }
    }

    fn table_alias(self, alias: Option<foreign::TableAlias>) -> Result<Option<Name>> {
        let Some(foreign::TableAlias { explicit: _, name, columns, at }) = alias else {
            return Ok(None);
        };
        if !columns.is_empty() || at.is_some() {
            return self.refuse(ident_index(&name) + 1);
        }
        self.name(name).map(Some)
    }

    fn index_hint(
        self,
        mut directives: Vec<foreign::TableIndexDirective>,
        after_name: usize,
    ) -> Result<Option<IndexHint>> {
        use foreign::TableIndexDirective::{IndexedBy, NotIndexed};
        match (directives.pop(), directives.is_empty()) {
            (None, _) => Ok(None),
            (Some(IndexedBy(index)), true) => Ok(Some(IndexHint::IndexedBy(self.name(index)?))),
            (Some(NotIndexed), true) => Ok(Some(IndexHint::NotIndexed)),
            _ => self.refuse(after_name),
        }
    }
}

/// A table that stood in parentheses, under the alias that followed them if one did.
fn renamed(mut table: TableRef, outer: Option<Name>) -> TableRef {
    let (TableRef::Table(NamedTable { alias, .. })
    | TableRef::Function { alias, .. }
    | TableRef::Subquery { alias, .. }
    | TableRef::Nested { alias, .. }) = &mut table;
    *alias = outer.or(alias.take());
    table
}
