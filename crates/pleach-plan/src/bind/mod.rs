//! The binder: from the syntax tree to a logical plan.
//!
//! It resolves names, settles affinities and collations, and refuses what SQLite refuses. One binder
//! serves queries, the rows that `UPDATE` and `DELETE` visit, and the expressions of constraints,
//! indexes and triggers; `request` has an entry point for each.

mod aggregate;
mod collation;
mod common_table;
mod compare;
mod compound;
mod definition;
mod expr;
mod from;
mod function;
mod grouping_sets;
mod join;
mod materialized;
mod past;
mod request;
mod rules;
mod scope;
mod select;
mod subquery;
mod table;
mod typed;
mod virtual_table;
mod window;

use std::sync::Arc;

use pleach_catalog::{DatabaseId, Schema, Table, VirtualDefinition};
use pleach_sql::ast;

pub use crate::logical::{Bound, OutputColumn};
pub use definition::{check_index_expressions, check_table_expressions};
pub use past::PointInTime;
pub use request::{Request, RowShape, ShapeColumn, Target, TargetValue};
pub(crate) use rules::check_count;
pub use rules::{BindRules, Guarded};

use crate::authorize::{Act, Authority, Authorizer};
use crate::logical::virtual_table::{ConnectedTable, Overload};
use crate::logical::{Definitions, Expr, Limit, Relation, RelationOp};
use crate::signature::{ApplicationCalls, Signature};
use crate::{Error, Result, with_stack};
use common_table::CommonTables;
use scope::QueryScope;
use typed::Typed;

/// The parser bounds the nesting of one text; this bounds what views add to it.
const MAX_DEPTH: usize = 2500;
/// A view that uses another twice doubles the work with each level.
const MAX_QUERIES: usize = 200_000;

struct Binder<'a> {
    namespace: &'a dyn Namespace,
    definitions: Definitions,
    /// The queries whose columns are in scope, outermost first.
    scopes: Vec<QueryScope<'a>>,
    /// The `WITH` clauses in scope, outermost first.
    common_tables: Vec<CommonTables<'a>>,
    /// The only database that unqualified tables are sought in, within a stored view or trigger.
    home: Option<DatabaseId>,
    /// The views being expanded, to catch one that is defined by itself.
    open_views: Vec<&'a str>,
    in_trigger: bool,
    caller: Caller,
    /// Whether the statement may not need what is being bound, so that it may name any collation.
    may_be_unneeded: bool,
    depth: usize,
    queries: usize,
    rules: &'a BindRules,
    authority: Authority<'a>,
    /// How many queries, columns and calls the authorizer has had ignored.
    ignored_parts: usize,
    compound_origin: CompoundOrigin,
    /// What has been counted against the limits of the same names.
    operations: usize,
    common_table_uses: usize,
}

/// Who wrote the SQL that is being bound. This decides which functions it may call.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Caller {
    /// A statement or a temporary object, which the application has written.
    Application,
    /// A definition that came with a database file.
    Schema,
    /// A stored definition that the statement may not need, such as a virtual column. A forbidden
    /// call in it is marked, and refused only if it is compiled.
    SchemaOnDemand,
}

impl Caller {
    pub fn stored_in(database: DatabaseId) -> Caller {
        if database.is_temp() { Caller::Application } else { Caller::Schema }
    }

    /// The same caller, for an expression that may never be computed.
    pub fn on_demand(self) -> Caller {
        if self == Caller::Schema { Caller::SchemaOnDemand } else { self }
    }
}

/// The part of a compound in `FROM` that its columns are said to come from. SQLite takes the first to
/// describe a view, and the last to describe a result.
#[derive(Clone, Copy, PartialEq, Eq)]
enum CompoundOrigin {
    First,
    Last,
}

/// A bound query: its rows, and its result columns in terms of them.
struct BoundQuery {
    relation: Relation,
    columns: Vec<QueryColumn>,
}

#[derive(Clone)]
struct QueryColumn {
    /// The name that the application sees.
    name: String,
    /// The name by which an enclosing query refers to it.
    inner_name: String,
    value: Typed,
    /// For a compound, the column of its last part, whose affinity and collation `IN` uses.
    last: Option<Typed>,
}

impl BoundQuery {
    fn emptied_unless(mut self, has_rows: bool) -> BoundQuery {
        if !has_rows {
            let limit = Limit { count: Expr::integer(0), offset: None };
            self.relation = self.relation.under(RelationOp::Limit(limit));
        }
        self
    }
}

impl<'a> Binder<'a> {
    /// Runs one step of the descent, counting it as `levels` of nesting.
    fn nested<T>(&mut self, levels: usize, step: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.depth + levels > MAX_DEPTH {
            return Err(Error::invalid(format!(
                "statement is too deeply nested (the limit is {MAX_DEPTH} levels, views included)"
            )));
        }
        self.count_operations(levels)?;
        self.depth += levels;
        let result = with_stack(|| step(self));
        self.depth -= levels;
        result
    }

    fn on_behalf_of<T>(&mut self, caller: Caller, bind: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.caller, caller);
        let bound = bind(self);
        self.caller = outer;
        bound
    }

    /// A query that the authorizer ignores has no rows.
    fn query(&mut self, query: &'a ast::Query) -> Result<BoundQuery> {
        let has_rows = self.authority.allows(Act::Select, [None; 3])?;
        self.ignored_parts += usize::from(!has_rows);
        Ok(self.query_body(query)?.emptied_unless(has_rows))
    }

    fn query_body(&mut self, query: &'a ast::Query) -> Result<BoundQuery> {
        /// A query becomes several operators, each a level of recursion when it runs.
        const LEVELS: usize = 4;
        self.queries += 1;
        if self.queries > MAX_QUERIES {
            return Err(Error::invalid("statement expands to too many views and subqueries"));
        }
        self.nested(LEVELS, |binder| {
            // As in SQLite, a limit of zero is none.
            if let most @ 1.. = binder.rules.limits.compound_terms {
                check_count(query.compounds.len() + 1, most, "terms in compound SELECT")?;
            }
            binder.with(query.with.as_ref(), |binder| {
                let mut bound = match (&query.first, &query.compounds[..]) {
                    (ast::QueryCore::Select(select), []) => {
                        binder.select(select, &query.order_by)?
                    }
                    _ => binder.compound(query)?,
                };
                bound.relation = binder.limit(bound.relation, query.limit.as_deref())?;
                Ok(bound)
            })
        })
    }
}

/// `1st`, `2nd` and so on, for the term at `index`.
fn ordinal(index: usize) -> String {
    let number = index + 1;
    let suffix = match (number % 100, number % 10) {
        (11..=13, _) => "th",
        (_, 1) => "st",
        (_, 2) => "nd",
        (_, 3) => "rd",
        _ => "th",
    };
    format!("{number}{suffix}")
}

/// Everything that a statement's names can refer to.
pub trait Namespace {
    fn schema(&self) -> &Schema;

    fn rules(&self) -> &BindRules;

    fn authorizer(&self) -> Option<&dyn Authorizer>;

    /// The function of that name that takes so many arguments.
    fn function(&self, name: &str, arguments: usize) -> crate::Result<Signature>;

    /// Whether that function is the application's, and of which kind.
    fn application_call(&self, name: &str, arguments: usize) -> ApplicationCalls;

    /// The connection's instance of a virtual table of the schema.
    fn connected(&self, definition: &Arc<VirtualDefinition>) -> Result<Arc<ConnectedTable>>;

    /// The table-valued function of that name, or the table that a module has under its own name.
    fn eponymous(&self, name: &str) -> Result<Option<Arc<ConnectedTable>>>;

    /// The function that `table` has in place of the one of that name, in lower case.
    fn overload(
        &self,
        table: &Arc<ConnectedTable>,
        name: &str,
        arguments: usize,
    ) -> Option<Overload>;

    /// Whether the definitions in the main database may call this function.
    fn schema_may_call(&self, name: &str, arguments: usize) -> bool;

    /// Whether its views and triggers may use this table.
    fn schema_may_use(&self, table: &ConnectedTable) -> bool;

    /// What the statement's [points in time](ast::Parsed::points_in_time) stand for.
    fn points_in_time(&self) -> &[PointInTime] {
        &[]
    }

    /// A table of the rows that differ between two states of a table, of which one may lack it.
    fn changes(&self, _states: [Option<&Arc<Table>>; 2]) -> Result<Arc<ConnectedTable>> {
        Err(Error::unsupported(ast::CHANGES_FUNCTION))
    }

    /// Whether it is a shadow table that only its module may change.
    fn is_guarded(&self, _table: &Table) -> bool {
        false
    }
}
