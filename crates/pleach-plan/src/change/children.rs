//! The access path from a parent's key to its children.

use std::sync::Arc;

use pleach_catalog::{Index, Position, TableKey};
use pleach_sql::ast::{self, BinaryOp, Expr, Literal, Name, UnaryOp};
use pleach_value::Affinity;
use pleach_value::key::KeyOrder;

use super::{ForeignKeyLink, ImageColumns, LinkColumn, ReadPlan};
use crate::Result;
use crate::bind::{Bound, Namespace, Request, RowShape, ShapeColumn, Target, TargetValue};

/// How the children of a parent key are found.
pub enum ChildAccess {
    /// By a search of a tree whose key begins with the foreign key's columns, and compares them as
    /// the parent does.
    Search {
        /// `None` for the table's own tree.
        index: Option<Arc<Index>>,
        /// The leading parts of the tree's key: each one's position in [`ForeignKeyLink::parts`],
        /// and its order in the tree.
        parts: Vec<(usize, KeyOrder)>,
    },
    /// By [`ForeignKeyLink::children_query`], or by a transient index for which this reads the rows.
    Query(ReadPlan),
}

impl ChildAccess {
    pub(super) fn choose(namespace: &dyn Namespace, link: &ForeignKeyLink) -> Result<ChildAccess> {
        let child = &link.child;
        let own: Vec<_> = match &child.key {
            TableKey::Rowid { alias } => vec![(*alias, KeyOrder::ASCENDING)],
            TableKey::Columns(parts) => parts.iter().map(|part| (Some(part.0), part.1)).collect(),
        };
        let whole = child.indexes.iter().filter(|index| {
            index.method.capabilities().answers_ranges
                && index.filter.as_ref().is_none_or(|filter| admits_every_child(link, filter))
        });
        let indexes =
            whole.map(|it| (Some(it), it.parts.iter().map(|it| (it.column(), it.order)).collect()));
        for (index, key) in [(None, own)].into_iter().chain(indexes) {
            if let Some(parts) = leading_parts(link, &key) {
                return Ok(ChildAccess::Search { index: index.cloned(), parts });
            }
        }
        let mut wanted = ImageColumns::none(child);
        wanted.add_all(link.child_columns());
        ReadPlan::new(namespace, child, wanted).map(ChildAccess::Query)
    }
}

impl ForeignKeyLink {
    /// A query for the keys of one parent's children. Its outer row has a value for each of the `parts`.
    pub fn children_query(&self, namespace: &dyn Namespace) -> Result<Bound> {
        let column = |table: &str, name: &str| {
            let (table, column) = (Some(Name::new(table)), Name::new(name));
            Box::new(Expr::Column(Box::new(ast::ColumnRef { schema: None, table, column })))
        };
        let (mut columns, mut terms) = (Vec::new(), Vec::new());
        for &part in &self.parts {
            let name = format!("key{}", columns.len());
            let (left, mut right) =
                (column("parent", &name), column("child", &self.child[part.child].name));
            let child_affinity = self.child[part.child].affinity;
            // The child's column loses its affinity, unless the comparison ignores that anyway.
            if !part.affinity.is_numeric() && child_affinity != part.affinity {
                right = Box::new(Expr::Unary { op: UnaryOp::Plus, operand: right });
            }
            terms.push(Expr::Binary { op: BinaryOp::Eq, left, right });
            let (affinity, collation) = (Some(part.affinity), part.order.collation);
            columns.push(ShapeColumn { name, affinity, collation, hidden: false });
        }
        let outer = [RowShape {
            name: "parent".to_owned(),
            database: None,
            columns,
            has_rowid: false,
            rowid_alias: None,
            qualified_only: true,
            guarded: None,
            origin: None,
        }];
        let name = namespace.schema().qualified_name(self.child.tree.database, &self.child.name);
        let table = ast::NamedTable {
            name,
            alias: Some(Name::new("child")),
            index_hint: None,
            as_of: None,
        };
        let filter = if terms.len() == 1 { terms.pop() } else { Some(Expr::And(terms)) };
        let target = Target { table: &table, from: None, filter: filter.as_ref() };
        Request { outer: &outer, ..Request::new(namespace) }.target(target, &[TargetValue::Key])
    }

    /// Whether an index may spare [`ForeignKeyLink::children_query`] a scan.
    pub fn is_partly_indexed(&self) -> bool {
        let indexes = self.child.indexes.iter().filter(|index| index.filter.is_none());
        let of_indexes = indexes.filter_map(|index| index.parts.first()?.column());
        let mut leading = of_indexes.chain(self.child.primary_key().first().copied());
        leading.any(|column| {
            self.parts.iter().any(|&part| part.child == column && !converts_child(self, part))
        })
    }
}

/// Whether the condition of a partial index only asks that columns of the foreign key are not NULL.
fn admits_every_child(link: &ForeignKeyLink, filter: &Expr) -> bool {
    match filter {
        Expr::And(terms) => terms.iter().all(|term| admits_every_child(link, term)),
        Expr::Binary { op: BinaryOp::IsNot, left, right } => match (&**left, &**right) {
            (Expr::Column(it), Expr::Literal(Literal::Null)) => {
                link.parts.iter().any(|part| it.column.is(&link.child[part.child].name))
            }
            _ => false,
        },
        _ => false,
    }
}

/// Whether a value of the child's column may change when it gets the parent's affinity.
fn converts_child(link: &ForeignKeyLink, part: LinkColumn) -> bool {
    let stored = link.child[part.child].affinity;
    match part.affinity {
        Affinity::Blob => false,
        Affinity::Text => stored != Affinity::Text,
        _ => !stored.is_numeric(),
    }
}

/// How the start of a tree's `key` is made from a parent's key, if it can be.
fn leading_parts(
    link: &ForeignKeyLink,
    key: &[(Option<Position>, KeyOrder)],
) -> Option<Vec<(usize, KeyOrder)>> {
    let mut parts: Vec<(usize, KeyOrder)> = Vec::new();
    for &(column, order) in key.get(..link.parts.len())? {
        let is_free = |place: &usize| parts.iter().all(|taken| taken.0 != *place);
        let place = (0..link.parts.len())
            .filter(is_free)
            .find(|&it| Some(link.parts[it].child) == column)?;
        let part = link.parts[place];
        let has_no_text =
            column == link.child.rowid_alias() || Some(part.parent) == link.parent.rowid_alias();
        if converts_child(link, part) || (order.collation != part.order.collation && !has_no_text) {
            return None;
        }
        parts.push((place, order));
    }
    Some(parts)
}
