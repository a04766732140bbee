//! `WITH`: common tables, shared between their uses where they can be, and recursive ones.

use pleach_sql::ast::{self, CompoundOp, Materialization};

use super::compound::{OrderMatches, check_width, combined_typing};
use super::{Binder, BoundQuery, QueryColumn, Typed, check_count};
use crate::authorize::Act;
use crate::logical::{
    ColumnId, Expr, Recursion, Relation, RelationOp, SharedId, SharedTable, Values,
};
use crate::{Error, Result};

/// The tables of one `WITH`.
pub(super) struct CommonTables<'a> {
    tables: &'a [ast::CommonTable],
    states: Vec<CommonTableState>,
}

enum CommonTableState {
    /// Its query will be bound at its next use.
    Unbound,
    /// Its own query is being bound, in a place where it may not name itself.
    Open(&'static str),
    /// A recursive part is being bound, whose `FROM`, at this depth of scopes, sees the current row.
    Recurring {
        columns: Vec<QueryColumn>,
        depth: usize,
    },
    Shared(SharedId, Vec<QueryColumn>),
}

impl<'a> Binder<'a> {
    pub(super) fn with<T>(
        &mut self,
        with: Option<&'a ast::With>,
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let Some(ast::With { tables, .. }) = with else { return bind(self) };
        for (index, table) in tables.iter().enumerate() {
            if tables[..index].iter().any(|earlier| earlier.name == table.name) {
                let message = format!("duplicate WITH table name: {}", table.name);
                return Err(Error::invalid(message).at(table.name.span));
            }
        }
        let states = tables.iter().map(|_| CommonTableState::Unbound).collect();
        self.common_tables.push(CommonTables { tables, states });
        let result = bind(self);
        self.common_tables.pop();
        result
    }

    /// One use of the common table called `name`, if one is in scope.
    pub(super) fn common_table(&mut self, name: &ast::Name) -> Result<Option<BoundQuery>> {
        let mut clauses = self.common_tables.iter().enumerate().rev();
        let found = clauses.find_map(|(level, clause)| {
            Some((level, clause.tables.iter().position(|table| table.name == *name)?))
        });
        let Some((level, index)) = found else { return Ok(None) };
        self.common_table_uses += 1;
        // As in SQLite, a limit of zero is none.
        if let most @ 1.. = self.rules.limits.common_tables {
            check_count(self.common_table_uses, most, "CTEs")?;
        }
        let refusal = match &self.common_tables[level].states[index] {
            CommonTableState::Unbound => return self.first_use(level, index).map(Some),
            CommonTableState::Shared(id, columns) => {
                return Ok(Some(self.shared_use(*id, columns.clone())));
            }
            CommonTableState::Recurring { columns, depth } if *depth == self.scopes.len() => {
                let columns = columns.clone();
                self.common_tables[level].states[index] =
                    CommonTableState::Open("multiple references to recursive table");
                return Ok(Some(self.current_row(columns)));
            }
            CommonTableState::Recurring { .. } => "recursive reference in a subquery",
            CommonTableState::Open(refusal) => refusal,
        };
        Err(Error::invalid(format!("{refusal}: {name}")).at(name.span))
    }

    fn first_use(&mut self, level: usize, index: usize) -> Result<BoundQuery> {
        let table = &self.common_tables[level].tables[index];
        let inner = self.common_tables.split_off(level + 1);
        self.common_tables[level].states[index] = CommonTableState::Open("circular reference");
        let bound = self.apart_from_siblings(|binder| {
            binder.accessed_by(&table.name.text, |it| it.definition(table, level, index))
        });
        self.common_tables[level].states[index] = CommonTableState::Unbound;
        self.common_tables.extend(inner);
        let bound = bound?;
        let values: Vec<Expr> = bound.columns.iter().map(|it| it.value.expr.clone()).collect();
        if table.materialization == Some(Materialization::NotMaterialized)
            || !bound.relation.variables(&values).is_empty()
        {
            return Ok(bound);
        }
        let id = SharedId(self.definitions.shared.len());
        let columns = bound.columns.clone();
        self.definitions.shared.push(SharedTable {
            name: table.name.text.clone(),
            body: bound.into_projection(),
            uses: 0,
            is_materialized: table.materialization == Some(Materialization::Materialized),
        });
        self.common_tables[level].states[index] = CommonTableState::Shared(id, columns.clone());
        Ok(self.shared_use(id, columns))
    }

    fn shared_use(&mut self, id: SharedId, mut columns: Vec<QueryColumn>) -> BoundQuery {
        self.definitions.shared[id.0].uses += 1;
        let ids = self.renew(&mut columns);
        BoundQuery { relation: Relation::leaf(RelationOp::Shared(id, ids)), columns }
    }

    /// A one-row relation that holds the current row of a recursive table.
    fn current_row(&mut self, mut columns: Vec<QueryColumn>) -> BoundQuery {
        let rows = vec![columns.iter().map(|column| column.value.expr.clone()).collect()];
        let values = Values { columns: self.renew(&mut columns), rows };
        BoundQuery { relation: Relation::leaf(RelationOp::Values(values)), columns }
    }

    /// Replaces the expression of each of `columns` with a new column.
    fn renew(&mut self, columns: &mut [QueryColumn]) -> Vec<ColumnId> {
        let renew = |column: &mut QueryColumn| {
            let stored_as = self.definitions.stored_as(&column.value.expr);
            let id = self.definitions.add_column(column.inner_name.clone(), stored_as);
            column.value.expr = id.into();
            id
        };
        columns.iter_mut().map(renew).collect()
    }

    fn definition(
        &mut self,
        table: &'a ast::CommonTable,
        level: usize,
        index: usize,
    ) -> Result<BoundQuery> {
        let query = &*table.query;
        let last_op = query.compounds.last().map(|it| it.op);
        let is_recursive = |part: &&ast::Compound| {
            Some(part.op) == last_op
                && matches!(part.op, CompoundOp::Union | CompoundOp::UnionAll)
                && matches!(&part.core, ast::QueryCore::Select(select)
                    if select.from.as_ref().is_some_and(|from| reads_directly(from, &table.name)))
        };
        let recursive_parts = query.compounds.iter().rev().take_while(is_recursive).count();
        if recursive_parts == 0 {
            let mut bound = self.query(query)?;
            rename(&mut bound.columns, table)?;
            return Ok(bound);
        }
        let has_rows = self.authority.allows(Act::Select, [None; 3])?
            && self.authority.allows(Act::Recursive, [None; 3])?;
        let bound = self.nested(1, |binder| {
            binder.with(query.with.as_ref(), |binder| {
                binder.recursion(table, recursive_parts, level, index)
            })
        })?;
        Ok(bound.emptied_unless(has_rows))
    }

    fn recursion(
        &mut self,
        table: &'a ast::CommonTable,
        recursive_parts: usize,
        level: usize,
        index: usize,
    ) -> Result<BoundQuery> {
        let query = &*table.query;
        let (initial, recursive) =
            query.compounds.split_at(query.compounds.len() - recursive_parts);
        let mut order = OrderMatches::new(&query.order_by);
        let initial = self.combined(&query.first, initial, &mut order)?;
        let mut columns = initial.columns.clone();
        rename(&mut columns, table)?;
        // Later rows may be stored as any type, whatever the first ones are.
        columns.iter_mut().for_each(|column| column.value.expr = Expr::NULL);
        let current = self.renew(&mut columns);
        // The recursive parts are bound with the table's affinities, which in turn depend on those
        // parts. So assume the affinities of the initial rows, which is nearly always right, and
        // check afterwards.
        let mut steps = self.steps(recursive, &columns, (level, index), &mut order)?;
        let typings = typings(&initial, &steps);
        if columns.iter().zip(&typings).any(|(it, typing)| is_disproved(&it.value, typing)) {
            columns
                .iter_mut()
                .zip(&typings)
                .for_each(|(it, typing)| it.value.affinity = typing.affinity);
            steps = self.steps(recursive, &columns, (level, index), &mut order)?;
        }
        columns.iter_mut().zip(typings).for_each(|(column, typing)| column.value = typing);
        let step = self.union_all(steps.into_iter().map(BoundQuery::into_projection).collect());
        let initial = initial.into_projection();
        let values =
            Values { columns: self.renew(&mut columns), rows: vec![initial.values, step.values] };
        let collations = columns.iter().map(|column| column.value.collation());
        let distinct = (recursive[0].op == CompoundOp::Union).then(|| collations.collect());
        let recursion =
            Recursion { values, current, distinct, order: order.sort_keys(self, &columns)? };
        let op = RelationOp::Recursive(Box::new(recursion));
        let relation = Relation { op, inputs: vec![initial.relation, step.relation] };
        Ok(BoundQuery { relation: self.limit(relation, query.limit.as_deref())?, columns })
    }

    /// The recursive parts of the table at that level and index, which they see as `columns`.
    fn steps(
        &mut self,
        parts: &'a [ast::Compound],
        columns: &[QueryColumn],
        (level, index): (usize, usize),
        order: &mut OrderMatches<'a>,
    ) -> Result<Vec<BoundQuery>> {
        let mut steps = Vec::new();
        for part in parts {
            let depth = self.scopes.len() + 1;
            self.common_tables[level].states[index] =
                CommonTableState::Recurring { columns: columns.to_vec(), depth };
            let step = self.core(&part.core, order)?;
            check_width(part.op, columns.len(), step.columns.len())?;
            check_step(&step.relation)?;
            steps.push(step);
        }
        Ok(steps)
    }
}

/// The affinity and collation of each column of a recursive table.
fn typings(initial: &BoundQuery, steps: &[BoundQuery]) -> Vec<Typed> {
    // A recursive part that copies the current row's value adds no new type.
    let is_new = |part: &&Typed| part.affinity.is_some() || part.expr.as_column().is_none();
    let typing = |(position, first): (usize, &QueryColumn)| {
        let later = steps.iter().map(|step| &step.columns[position].value).filter(is_new);
        combined_typing(&[&first.value].into_iter().chain(later).collect::<Vec<_>>())
    };
    initial.columns.iter().enumerate().map(typing).collect()
}

/// Whether the recursive parts were bound with an affinity that their own results contradict.
fn is_disproved(assumed: &Typed, found: &Typed) -> bool {
    assumed.affinity.is_some() && assumed.affinity != found.affinity
}

fn reads_directly(from: &ast::FromClause, name: &ast::Name) -> bool {
    [&from.first].into_iter().chain(from.joins.iter().map(|join| &join.table)).any(|table| {
        matches!(table, ast::TableRef::Table(it) if it.may_be_common() && it.name.name == *name)
    })
}

/// A step sees one row at a time, so it cannot group or rank the table's rows.
fn check_step(mut step: &Relation) -> Result<()> {
    loop {
        match &step.op {
            RelationOp::Aggregate(_) => {
                return Err(Error::invalid("recursive aggregate queries not supported"));
            }
            RelationOp::Window(_) => {
                return Err(Error::invalid("cannot use window functions in recursive queries"));
            }
            RelationOp::Filter(_) | RelationOp::Compute(_) | RelationOp::Distinct(_) => {
                step = &step.inputs[0]
            }
            _ => return Ok(()),
        }
    }
}

fn rename(columns: &mut [QueryColumn], table: &ast::CommonTable) -> Result<()> {
    let (values, names) = (columns.len(), table.columns.len());
    if names != 0 && names != values {
        let message = format!("table {} has {values} values for {names} columns", table.name);
        return Err(Error::invalid(message).at(table.name.span));
    }
    columns
        .iter_mut()
        .zip(&table.columns)
        .for_each(|(column, name)| column.inner_name.clone_from(&name.text));
    Ok(())
}
