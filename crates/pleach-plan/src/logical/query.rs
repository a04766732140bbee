//! The parts of a bound statement that stand outside its tree of relations.

use std::sync::Arc;

use pleach_catalog::{Position, Table};
use pleach_value::{Affinity, Collation};

use super::virtual_table::ConnectedTable;
use super::{ColumnId, ColumnSet, Comparison, Expr, Relation, TableUse};

#[derive(Clone, Debug)]
pub struct OutputColumn {
    pub name: String,
    pub affinity: Option<Affinity>,
    pub collation: Collation,
    /// The declared type, if the column is a table's.
    pub declared_type: Option<String>,
    /// The table column that it is, if it is one; without a position, the rowid.
    pub origin: Option<(Arc<Table>, Option<Position>)>,
}

/// A bound query or list of expressions.
#[derive(Clone, Debug)]
pub struct Bound {
    pub columns: Vec<OutputColumn>,
    pub body: Projection,
    pub definitions: Definitions,
    /// The images of the outer rows of the request, one after another.
    pub outer: Vec<ColumnId>,
    /// For expressions, the images of the rows that they are evaluated on.
    pub input: Vec<ColumnId>,
    /// The same query, with materialized views in the place of some of its tables.
    pub alternatives: Vec<Bound>,
}

impl Bound {
    /// Itself, and then its alternatives.
    pub fn forms(&self) -> impl Iterator<Item = &Bound> {
        [self].into_iter().chain(&self.alternatives)
    }

    pub fn change_forms(&mut self, mut change: impl FnMut(&mut Bound)) {
        change(self);
        self.alternatives.iter_mut().for_each(change);
    }
}

/// A relation and the values that are wanted of each of its rows.
#[derive(Clone, Debug, Default)]
pub struct Projection {
    pub relation: Relation,
    pub values: Vec<Expr>,
}

impl Projection {
    /// The columns that it reads from outside.
    pub fn variables(&self) -> ColumnSet {
        self.relation.variables(&self.values)
    }

    pub fn is_volatile(&self) -> bool {
        self.relation.is_volatile() || self.values.iter().any(Expr::is_volatile)
    }

    /// The subqueries that its expressions use directly.
    pub fn subqueries(&self) -> Vec<SubqueryId> {
        let mut found = Vec::new();
        let mut search = |expr: &Expr| expr.walk(&mut |part| found.extend(part.op.subquery()));
        self.values.iter().for_each(&mut search);
        self.relation.walk(&mut |op| op.exprs().into_iter().for_each(&mut search));
        found
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SubqueryId {
    pub index: usize,
    /// Whether two runs with the same arguments may differ. An uncorrelated subquery runs only once.
    pub volatile: bool,
}

/// A subquery in an expression, closed like a function: all that it reads from outside are its
/// parameters, and the expression that uses it supplies an argument for each. Rewrites of the outer
/// query thus never need to look inside.
#[derive(Clone, Debug, Default)]
pub struct Subquery {
    pub body: Projection,
    pub parameters: Vec<ColumnId>,
    pub usage: Usage,
    /// Whether several expressions use it, so that it cannot be turned into a join.
    pub shared: bool,
    /// Under `IN`: a variable for each value that is looked for, and how it is compared.
    pub subjects: Vec<(ColumnId, Comparison)>,
}

/// How a query's result is used.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Usage {
    /// All its rows, in their order.
    #[default]
    Rows,
    FirstRow,
    Existence,
    Membership,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SharedId(pub usize);

/// An uncorrelated common table.
#[derive(Clone, Debug, Default)]
pub struct SharedTable {
    pub name: String,
    pub body: Projection,
    pub uses: usize,
    /// Whether `MATERIALIZED` asks for its rows to be stored, however it is used.
    pub is_materialized: bool,
}

#[derive(Clone, Debug)]
pub struct ColumnInfo {
    /// What `EXPLAIN` calls it. That of a table's column is made only when it is wanted.
    label: Option<String>,
    /// The affinity that its values are known to have had applied.
    pub stored_as: Affinity,
}

/// What the ids of one statement refer to.
#[derive(Clone, Debug, Default)]
pub struct Definitions {
    pub columns: Vec<ColumnInfo>,
    /// The uses of stored tables, in the order of their columns' ids.
    pub tables: Vec<Arc<TableUse>>,
    pub virtual_tables: Vec<Arc<ConnectedTable>>,
    /// Each column of the application's virtual tables, with the column that has its subtypes.
    pub subtype_columns: Vec<(ColumnId, ColumnId)>,
    /// The columns of virtual tables, and those of subqueries in `FROM` that are plain copies of
    /// them.
    pub function_columns: ColumnSet,
    /// The other columns of views, common tables and subqueries in `FROM`.
    pub derived_columns: ColumnSet,
    pub subqueries: Vec<Subquery>,
    pub shared: Vec<SharedTable>,
    pub application_calls: crate::signature::ApplicationCalls,
}

impl Definitions {
    pub fn add_column(&mut self, label: impl Into<String>, stored_as: Affinity) -> ColumnId {
        self.add(ColumnInfo { label: Some(label.into()), stored_as })
    }

    /// A column of the table that will next be added to [`Definitions::tables`].
    pub fn add_stored(&mut self, stored_as: Affinity) -> ColumnId {
        self.add(ColumnInfo { label: None, stored_as })
    }

    fn add(&mut self, column: ColumnInfo) -> ColumnId {
        self.columns.push(column);
        ColumnId(self.columns.len() as u32 - 1)
    }

    /// The column that has the subtypes of `value`, if that is a column of the application's virtual table.
    pub fn subtypes_of(&self, value: &Expr) -> Option<ColumnId> {
        let column = value.as_column()?;
        self.subtype_columns.iter().find(|it| it.0 == column).map(|it| it.1)
    }

    pub fn is_function_column(&self, expr: &Expr) -> bool {
        expr.as_column().is_some_and(|column| self.function_columns.contains(&column))
    }

    /// A column of values that may be of any type.
    pub fn add_computed(&mut self, label: impl Into<String>) -> ColumnId {
        self.add_column(label, Affinity::Blob)
    }

    /// A column that will hold the values of `expr`.
    pub fn add_copy_of(&mut self, expr: &Expr) -> ColumnId {
        self.add_column(self.label(expr), self.stored_as(expr))
    }

    /// A name for a column that holds the values of `expr`.
    pub fn label(&self, expr: &Expr) -> String {
        let label = expr.as_column().and_then(|column| {
            self.columns[column.0 as usize].label.clone().or_else(|| self.stored_label(column))
        });
        label.unwrap_or_else(|| format!("#{}", self.columns.len()))
    }

    fn stored_label(&self, column: ColumnId) -> Option<String> {
        let used = self.tables[..self.tables.partition_point(|it| it.key <= column)].last()?;
        let name = used.position(column).map_or("rowid", |position| &used.table[position].name);
        Some(qualified(&used.alias, name))
    }

    /// The affinity that the values of `expr` are known to have had applied.
    pub fn stored_as(&self, expr: &Expr) -> Affinity {
        match expr.op {
            super::Op::Column(column) => self.columns[column.0 as usize].stored_as,
            super::Op::Coerce(affinity) | super::Op::Cast(affinity) => affinity,
            super::Op::Arithmetic(_) | super::Op::Negate => Affinity::Numeric,
            _ => Affinity::Blob,
        }
    }

    /// A copy of `expr` for a second use in the same statement.
    pub fn duplicate(&mut self, expr: &Expr) -> Expr {
        expr.walk(&mut |part| {
            if let Some(id) = part.op.subquery() {
                self.subqueries[id.index].shared = true;
            }
        });
        expr.clone()
    }
}

/// The label of a column of a table, view or subquery.
pub fn qualified(source: &str, column: &str) -> String {
    [source, ".", column].concat()
}
