//! Finds the child rows that have given references.
//!
//! A tree of the child table serves if its key begins with the foreign key's columns and compares
//! them as the parent does. Without one, the first few references cost a query each, and the rest go
//! through a transient index.

use pleach_access::Result;
use pleach_access::collated::CollatedKeys;
use pleach_access::row::row_key;
use pleach_access::table::{AttachedCursor, KeyShape};
use pleach_exec::query::Query;
use pleach_plan::change::{ChildAccess, ForeignKeyLink, key_column};
use pleach_runtime::host::{Arguments, Host, Runtime};
use pleach_runtime::spill::Sorter;
use pleach_tree::Cursor;
use pleach_value::key::{self, KeyOrder};
use pleach_value::{Value, ValueRef, reserve};

use super::child_index::ChildVisitor;
use super::{ForeignKeyState, KeyChecks, child_reference, describe};
use crate::context::WriteContext;
use crate::profile::Work;
use crate::table::RowReader;

pub enum Children {
    Ordered(Box<OrderedChildren>),
    Unordered(Box<UnorderedChildren>),
}

pub struct OrderedChildren {
    shape: KeyShape,
    /// The leading parts of the tree's key, each as its place in the reference and its order here.
    parts: Vec<(usize, KeyOrder)>,
    collated: Option<Box<CollatedKeys>>,
    cursor: Cursor,
    prefix: Vec<u8>,
    scratch: Vec<u8>,
}

pub struct UnorderedChildren {
    /// It is compiled when it is first needed, which for most inserts is never.
    query: Option<Query>,
    reader: RowReader,
    cursor: Cursor,
}

impl Children {
    pub fn new(link: &ForeignKeyLink, access: ChildAccess, runtime: &Runtime) -> Children {
        let (cursor, prefix, scratch) = Default::default();
        match access {
            ChildAccess::Search { index, parts } => {
                let shape = KeyShape::new(&link.child, index.as_ref());
                let collated = CollatedKeys::of(&link.child, index.as_deref());
                let children = OrderedChildren { shape, parts, collated, cursor, prefix, scratch };
                Children::Ordered(Box::new(children))
            }
            ChildAccess::Query(plan) => {
                let reader = RowReader::new(plan, runtime);
                Children::Unordered(Box::new(UnorderedChildren { query: None, reader, cursor }))
            }
        }
    }

    /// How many children the `references` have in all. It clears them.
    pub fn count(
        &mut self,
        checks: &mut KeyChecks,
        link: &ForeignKeyLink,
        references: &mut Sorter,
    ) -> Result<i64> {
        let mut count = 0;
        self.visit(checks, link, references, |_, _| {
            count += 1;
            Ok(())
        })?;
        Ok(count)
    }

    /// Calls `found` with each child's row key and the values stored with its reference. It clears
    /// `references`.
    pub fn visit(
        &mut self,
        checks: &mut KeyChecks,
        link: &ForeignKeyLink,
        references: &mut Sorter,
        mut found: impl FnMut(&[u8], &[u8]) -> Result<()>,
    ) -> Result<()> {
        if references.is_empty() {
            return Ok(());
        }
        references.sort()?;
        let (start, visits, mut rows) = (checks.log.start(), self.node_visits(), 0);
        let found = &mut |key: &[u8], values: &[u8]| {
            rows += 1;
            found(key, values)
        };
        match self {
            Children::Ordered(children) => {
                children.visit(checks.context, link, references, found)?
            }
            Children::Unordered(children) => children.visit(checks, link, references, found)?,
        }
        checks.log.record(start, || {
            let (lookups, node_reads) = (references.len(), self.node_visits() - visits);
            let label =
                format!("FindChildren {} by {}", describe(link), self.path(checks.state, link));
            (label, Work { lookups, rows, node_reads })
        });
        references.clear();
        Ok(())
    }

    fn node_visits(&self) -> u64 {
        match self {
            Children::Ordered(children) => children.cursor.node_visits(),
            Children::Unordered(children) => children.cursor.node_visits(),
        }
    }

    /// What `EXPLAIN ANALYZE` says that it searches.
    fn path(&self, state: &ForeignKeyState, link: &ForeignKeyLink) -> &str {
        match self {
            Children::Ordered(it) => it.shape.index.as_ref().map_or("key", |index| &index.name),
            Children::Unordered(_) if state.child_indexes.has(link) => "a transient index",
            Children::Unordered(_) => "a query",
        }
    }
}

impl OrderedChildren {
    fn visit(
        &mut self,
        host: &mut dyn Host,
        link: &ForeignKeyLink,
        references: &mut Sorter,
        found: ChildVisitor,
    ) -> Result<()> {
        let by_rowid = self.shape.index.is_none() && link.child.has_rowid();
        let mut cursor = AttachedCursor::new(&mut self.cursor, host.tree(self.shape.tree)?);
        while let Some((reference, values)) = references.next_record()? {
            host.runtime().interrupt.check()?;
            self.prefix.clear();
            for &(place, order) in &self.parts {
                match value_at(link, reference, place, &mut self.scratch)? {
                    ValueRef::Integer(rowid) if by_rowid => self.prefix.extend(key::rowid(rowid)),
                    _ if by_rowid => {}
                    value => key::try_encode(value, order, &mut self.prefix)?,
                }
            }
            if let (Some(keys), Some(tree)) = (&self.collated, cursor.tree())
                && !keys.locate(tree, &mut self.prefix)?
            {
                continue;
            }
            let mut more = !self.prefix.is_empty() && cursor.seek_prefix(&self.prefix)?;
            while more
                && let key = cursor.key()
                && key.starts_with(&self.prefix)
            {
                self.shape.table_key(key, &mut self.scratch)?;
                found(&self.scratch, values)?;
                more = cursor.next()?;
            }
        }
        Ok(())
    }
}

fn value_at<'v>(
    link: &ForeignKeyLink,
    reference: &'v [u8],
    place: usize,
    scratch: &'v mut Vec<u8>,
) -> Result<ValueRef<'v>> {
    let rest =
        link.parts[..place].iter().try_fold(reference, |rest, part| key::skip(rest, part.order))?;
    scratch.clear();
    reserve(scratch, rest.len())?;
    Ok(key::decode(rest, link.parts[place].order, scratch)?.0)
}

impl UnorderedChildren {
    fn visit(
        &mut self,
        checks: &mut KeyChecks,
        link: &ForeignKeyLink,
        references: &mut Sorter,
        found: ChildVisitor,
    ) -> Result<()> {
        let (KeyChecks { context, state, .. }, reader) = (checks, &mut self.reader);
        let index =
            state.child_indexes.index(*context, link, references.len(), |context, add| {
                scan(reader, context, link, add)
            })?;
        let mut index = index.map(|tree| AttachedCursor::new(&mut self.cursor, tree));
        while let Some((reference, values)) = references.next_record()? {
            let Some(cursor) = &mut index else {
                let query = match &mut self.query {
                    Some(query) => query,
                    absent => {
                        let bound = link.children_query(&context.compile_context().names)?;
                        absent.insert(Query::new(bound, context.runtime()))
                    }
                };
                let outcome = ask(query, *context, link, reference, |key| found(key, values));
                query.stop();
                outcome?;
                continue;
            };
            context.runtime().interrupt.check()?;
            let mut more = cursor.seek_prefix(reference)?;
            while more && let Some(key) = cursor.key().strip_prefix(reference) {
                found(key, values)?;
                more = cursor.next()?;
            }
        }
        Ok(())
    }
}

/// Calls `found` with the row key of each child that `query` finds for `reference`.
fn ask(
    query: &mut Query,
    host: &mut dyn Host,
    link: &ForeignKeyLink,
    reference: &[u8],
    mut found: impl FnMut(&[u8]) -> Result<()>,
) -> Result<()> {
    let (mut outer, mut key) = (vec![Value::Null; link.parts.len()], Vec::new());
    for (place, value) in outer.iter_mut().enumerate() {
        value.try_assign(value_at(link, reference, place, &mut key)?)?;
    }
    query.start(host, Arguments { parameters: &[], outer: &outer })?;
    while let Some(rows) = query.pull(host, usize::MAX)? {
        for child in rows.columns[0].iter() {
            key.clear();
            row_key(child, &mut key);
            found(&key)?;
        }
    }
    Ok(())
}

/// Calls `visit` with the reference and the row key of every child that has a reference.
fn scan(
    reader: &mut RowReader,
    context: &mut dyn WriteContext,
    link: &ForeignKeyLink,
    visit: ChildVisitor,
) -> Result<()> {
    let (mut reference, mut key) = (Vec::new(), Vec::new());
    reader.scan(context, |_, image| {
        for row in 0..image.len {
            if child_reference(link, image, row, &mut reference)? {
                key.clear();
                row_key(image.get(row, key_column(&link.child)), &mut key);
                visit(&reference, &key)?;
            }
        }
        Ok(())
    })
}
