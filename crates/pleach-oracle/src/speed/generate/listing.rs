//! Queries that show rows: one, a list, or a page of many.

use super::column::Purpose;
use super::condition::{Seek, all_of};
use super::schema::TREE;
use super::scope::Scope;
use super::{Defined, StatementWriter, Written};
use crate::text;

pub fn lookup(writer: &mut StatementWriter<'_>) -> Written {
    let scope = writer.scope_with_child(20);
    let (list, key) = (writer.select_list(&scope), writer.by_key(&scope.root));
    (format!("SELECT {list} FROM {} WHERE {key}", scope.from), Defined::Rows)
}

pub fn list(writer: &mut StatementWriter<'_>) -> Written {
    let scope = writer.scope_with_child(20);
    let (list, Seek { sql, ordered_by }) = (writer.select_list(&scope), writer.narrow(&scope));
    let query =
        format!("SELECT {list} FROM {}{}", scope.from, writer.where_clause(&scope, Some(sql)));
    match writer.chance(60).then(|| writer.order_by(&scope, ordered_by)) {
        Some((order, Defined::RowsInOrder)) => (query + &order, Defined::RowsInOrder),
        Some((order, _)) => (query + &order, Defined::Rows),
        None => (query, Defined::Rows),
    }
}

/// The first condition of a page, which may leave many rows or be missing.
fn page_condition<'a>(writer: &mut StatementWriter<'a>, scope: &Scope<'a>) -> Option<Seek<'a>> {
    let index = writer.random.choice(&scope.root.table.indexes);
    match (writer.random.u32(..100), index) {
        (0..30, _) => None,
        (30..65, Some(index)) => Some(writer.through(&scope.root, index)),
        _ => Some(writer.narrow(scope)),
    }
}

pub fn page(writer: &mut StatementWriter<'_>) -> Written {
    let scope = writer.scope_with_child(10);
    let (list, seek) = (writer.select_list(&scope), page_condition(writer, &scope));
    let (order, defined) = match writer.chance(92) {
        true => writer.order_by(&scope, seek.as_ref().and_then(|seek| seek.ordered_by)),
        false => (String::new(), Defined::RowCount),
    };
    let conditions = writer.where_clause(&scope, seek.map(|seek| seek.sql));
    let offset = format!(" OFFSET {}", writer.pick(&[20, 100, 100, 2000]));
    let limit = writer.limit() + &writer.perhaps(25, &offset);
    (format!("SELECT {list} FROM {}{conditions}{order}{limit}", scope.from), defined)
}

/// A page that is cut in a subquery, so that joins cannot change its length.
pub fn page_joined(writer: &mut StatementWriter<'_>) -> Written {
    let inner = Scope::of(writer.any_source());
    let first = page_condition(writer, &inner).map(|seek| seek.sql);
    let (conditions, root) = (writer.where_clause(&inner, first), writer.source(inner.root.table));
    let order =
        inner.root.qualify(writer.pick(&["@created", "@created DESC", "@amount DESC, @created"]));
    let from = format!(
        "(SELECT * FROM {}{conditions} ORDER BY {order}{}) {}",
        inner.from,
        writer.limit(),
        root.alias
    );
    let mut outer = Scope { from, ..Scope::of(root.clone()) };
    writer.join_parent(&mut outer, &root);
    if let Some((child, reference)) = writer.child_of(&root) {
        outer.from += &writer.join(&child, &format!("{reference} = {}.id", root.alias));
        outer.child = Some(child);
    }
    (format!("SELECT {} FROM {}", writer.select_list(&outer), outer.from), Defined::Rows)
}

/// The rows to which an outer join finds no child.
pub fn childless(writer: &mut StatementWriter<'_>) -> Written {
    let mut scope = writer.scope();
    let mut conditions = Vec::from_iter(page_condition(writer, &scope).map(|seek| seek.sql));
    if let Some((child, reference)) = writer.child_of(&scope.root) {
        let filter = format!(" AND {}", writer.filter(&child));
        let on = format!("{reference} = {}.id{}", scope.root.alias, writer.perhaps(50, &filter));
        scope.from += &format!(" LEFT JOIN {} ON {on}", child.aliased());
        conditions.push(format!("{} IS NULL", child.key()[0]));
    }
    let first = (!conditions.is_empty()).then(|| all_of(conditions));
    let (list, conditions) = (writer.select_list(&scope), writer.where_clause(&scope, first));
    let (order, defined) = writer.order_by(&scope, None);
    (format!("SELECT {list} FROM {}{conditions}{order}{}", scope.from, writer.limit()), defined)
}

pub fn keyset_page(writer: &mut StatementWriter<'_>) -> Written {
    let scope = writer.scope();
    let root = &scope.root;
    let mut columns = Vec::from_iter(root.table.key());
    let mut conditions = Vec::new();
    if let Some(index) = writer.random.choice(&root.table.indexes).filter(|_| writer.chance(80))
        && let Some((&last, before)) = index.columns.split_last()
    {
        conditions.extend(before.iter().map(|&at| writer.equality(root, &root.table.columns[at])));
        conditions.extend(index.condition.as_ref().map(|condition| root.qualify(condition)));
        columns.insert(0, &root.table.columns[last]);
    }
    let terms: Vec<_> = columns.iter().map(|column| root.term(column)).collect();
    let values: Vec<_> =
        columns.iter().map(|column| writer.value(column, root.number(column))).collect();
    let (after, direction) = writer.pick(&[(">", ""), ("<", " DESC")]);
    conditions.push(match (&terms[..], &values[..], writer.random.u32(..4)) {
        ([a, b], [x, y], 0) => format!("({a} {after} {x} OR ({a} = {x} AND {b} {after} {y}))"),
        ([a, b], [x, y], 1) => format!("{a} {after}= {x} AND ({a} {after} {x} OR {b} {after} {y})"),
        _ => format!("({}) {after} ({})", terms.join(", "), values.join(", ")),
    });
    let (list, conditions) =
        (writer.select_list(&scope), writer.where_clause(&scope, Some(all_of(conditions))));
    let order = text::list(terms.iter().map(|term| format!("{term}{direction}")));
    (
        format!("SELECT {list} FROM {}{conditions} ORDER BY {order}{}", scope.from, writer.limit()),
        Defined::RowsInOrder,
    )
}

pub fn existence(writer: &mut StatementWriter<'_>) -> Written {
    let scope = writer.scope_with_child(25);
    let rows = writer.rows_of(&scope, 35);
    let key = &scope.root.table.columns[0];
    let sql = match writer.random.u32(..5) {
        0..2 => format!("SELECT EXISTS (SELECT 1 {rows})"),
        2 => format!("SELECT 1 {rows} LIMIT 1"),
        3 => format!("SELECT count(*) FROM (SELECT 1 {rows} LIMIT 100)"),
        _ => format!(
            "SELECT {} IN (SELECT {} {rows})",
            writer.value(key, scope.root.number(key)),
            scope.root.named(key)
        ),
    };
    (sql, Defined::Rows)
}

/// The values of a column, or the rows that a join has repeated.
pub fn distinct(writer: &mut StatementWriter<'_>) -> Written {
    let scope = writer.scope_with_child(50);
    if scope.child.is_some() && writer.chance(70) {
        let (rows, alias) = (writer.rows_of(&scope, 25), &scope.root.alias);
        let list = text::reducible(&format!("{alias}.id, {alias}.created"), &format!("{alias}.*"));
        let order = format!(" ORDER BY {alias}.{}", writer.pick(&["id", "created DESC"]));
        return (
            format!("SELECT DISTINCT {list} {rows}{}{}", text::optional(&order), writer.limit()),
            Defined::RowsInOrder,
        );
    }
    let source = writer.pick(&scope.sources());
    let term = writer.group_term(&source);
    let limit = if writer.random.bool() { writer.limit() } else { String::new() };
    (
        format!(
            "SELECT DISTINCT {term} {}{}{limit}",
            writer.rows_of(&scope, 30),
            text::optional(" ORDER BY 1")
        ),
        Defined::RowsInOrder,
    )
}

pub fn compound(writer: &mut StatementWriter<'_>) -> Written {
    let operator =
        writer.pick(&["UNION ALL", "UNION ALL", "UNION", "UNION", "INTERSECT", "EXCEPT"]);
    let (table, is_page) = (writer.any_source().table, writer.random.bool());
    let mut branches = String::new();
    for position in 0..writer.pick(&[2, 2, 3]) {
        let mixes = operator.starts_with("UNION") && writer.chance(30);
        let root = if mixes { writer.any_source() } else { writer.source(table) };
        let scope = if writer.chance(30) { writer.scope_at(root) } else { Scope::of(root) };
        let list = format!("{}.created, {}", scope.root.alias, scope.root.key()[0]);
        let branch =
            format!("SELECT {list} {}", writer.rows_of(&scope, if is_page { 25 } else { 0 }));
        branches +=
            &if position == 0 { branch } else { text::optional(&format!(" {operator} {branch}")) };
    }
    match is_page {
        true => {
            (format!("{branches} ORDER BY 1 DESC, 2 DESC{}", writer.limit()), Defined::RowsInOrder)
        }
        false => (branches, Defined::Rows),
    }
}

/// A common table that is narrowed inside or outside, and read once or twice.
pub fn common_table(writer: &mut StatementWriter<'_>) -> Written {
    let inner = writer.scope();
    let is_narrow = writer.chance(65);
    let rows = writer.rows_of(&inner, if is_narrow { 0 } else { 100 });
    let hint = if is_narrow { writer.perhaps(20, "MATERIALIZED ") } else { String::new() };
    let with = format!("WITH chosen AS {hint}(SELECT {}.* {rows})", inner.root.alias);
    let root = writer.source(inner.root.table);
    let mut outer = Scope { from: format!("chosen {}", root.alias), ..Scope::of(root.clone()) };
    if writer.chance(50) {
        writer.join_parent(&mut outer, &root);
    }
    let mut list = writer.select_list(&outer);
    if is_narrow {
        let again = writer.pick(&["count(*)", "max(amount)"]);
        list += &writer.perhaps(50, &format!(", (SELECT {again} FROM chosen)"));
    }
    let rows = writer.rows_of(&outer, if is_narrow { 100 } else { 0 });
    let (order, defined) = writer.order_by(&outer, None);
    (format!("{with} SELECT {list} {rows}{order}{}", writer.limit()), defined)
}

/// The rows above or below one row of the tree, or what refers to them.
pub fn recursion(writer: &mut StatementWriter<'_>) -> Written {
    let mut start = writer.source(&writer.tables[TREE]);
    start.row /= writer.pick(&[1, 4, 16]);
    let (name, key) = (start.table.name, writer.by_key(&start));
    let step = writer.pick(&["t.parent_id = walk.id", "t.id = walk.parent_id"]);
    let with = format!(
        "WITH RECURSIVE walk(id, parent_id) AS (SELECT id, parent_id FROM {} WHERE {key} \
         UNION SELECT t.id, t.parent_id FROM walk JOIN {name} t ON {step})",
        start.aliased()
    );
    let (root, reference) = match writer.child_of(&start) {
        Some(child) if writer.chance(70) => child,
        _ => (start.clone(), start.key().remove(0)),
    };
    let mut scope = writer.scope_at(root);
    let within = writer.random.bool().then(|| format!("{reference} IN (SELECT id FROM walk)"));
    if within.is_none() {
        scope.from += &format!(" JOIN walk ON walk.id = {reference}");
    }
    let (list, conditions) = (writer.select_list(&scope), writer.where_clause(&scope, within));
    let created = writer.column(&scope.root, &[Purpose::Created]);
    let (order, defined) = writer.order_by(&scope, Some(created));
    (
        format!("{with} SELECT {list} FROM {}{conditions}{order}{}", scope.from, writer.limit()),
        defined,
    )
}
