//! Where an index lies: as ordinary rows of two tables, so that whatever copies tables copies it.
//!
//! The primary key of the table of pages is a segment's id and a page's key, and its last column is the
//! page. If that table has rowids, the tree of its automatic index leads to them.

use std::sync::Arc;

use pleach_catalog::{Table, TreeRef};
use pleach_transaction::Transaction;
use pleach_tree::{Cursor, Tree, TreeId};
use pleach_value::key::{self, KeyOrder};
use pleach_value::{Malformed, ValueRef};

use super::Detail;
use super::manifest::{Manifest, Segment};
use super::page::Page;
use crate::table::{direct, rowid};
use crate::{Cause, Result};

/// SQLite has the structure of its own index in this row, and so refuses ours instead of ignoring it.
const MANIFEST_ROWID: i64 = 10;

#[derive(Clone)]
pub struct IndexTables {
    pages: Arc<Table>,
    manifest: Arc<Table>,
    pub(super) detail: Detail,
}

/// The table of pages at one moment.
#[derive(Clone)]
pub(super) struct PageTrees {
    keys: Tree,
    /// The tree that has the pages, if `keys` has only their rowids.
    rows: Option<Tree>,
    field: usize,
}

/// A place among the pages of a segment.
#[derive(Default)]
pub(super) struct PageCursor {
    keys: Cursor,
    rows: Option<Box<Cursor>>,
    /// The key that was last sought in the tree. Its first bytes are the segment's id.
    sought: Vec<u8>,
    id_bytes: usize,
    /// Its place in a segment in memory.
    place: usize,
    long: Vec<u8>,
}

impl IndexTables {
    /// None if the tables are not of the right shapes.
    pub fn new(pages: &Arc<Table>, manifest: &Arc<Table>, detail: Detail) -> Option<IndexTables> {
        let is_plain = |table: &Table| table.columns.iter().all(|it| it.field.is_some());
        let is_valid = pages.primary_key().iter().map(|it| it.0).eq(0..2)
            && pages.key_parts().iter().all(|it| it.1 == KeyOrder::ASCENDING)
            && pages.indexes.len() == usize::from(pages.has_rowid())
            && (pages.columns.len() > 2 && is_plain(pages))
            && (manifest.has_rowid() && manifest.columns.len() == 2 && is_plain(manifest))
            && manifest.indexes.is_empty();
        is_valid.then(|| IndexTables { pages: pages.clone(), manifest: manifest.clone(), detail })
    }

    /// Whether the tables have a manifest of this format. If not, they may hold an index of SQLite's.
    pub fn has_manifest(&self, tree: impl FnOnce(TreeRef) -> Result<Tree>) -> Result<bool> {
        self.with_manifest(tree, Manifest::is_marked)
    }

    /// Two empty tables are an empty index.
    pub(super) fn read_manifest(
        &self,
        mut tree: impl FnMut(TreeRef) -> Result<Tree>,
    ) -> Result<Manifest> {
        match self.with_manifest(&mut tree, Manifest::decode)? {
            Some(manifest) => Ok(manifest),
            None if tree(self.manifest.tree)?.is_empty() && tree(self.pages.tree)?.is_empty() => {
                Ok(Manifest::default())
            }
            None => {
                let name = &self.manifest.name;
                Err(Cause::Inconsistent(format!("{name} does not describe an inverted index"))
                    .into())
            }
        }
    }

    fn with_manifest<T>(
        &self,
        tree: impl FnOnce(TreeRef) -> Result<Tree>,
        read: impl FnOnce(&[u8]) -> T,
    ) -> Result<T> {
        let tree = tree(self.manifest.tree)?;
        let mut cursor = tree.cursor();
        if !cursor.find(&key::rowid(MANIFEST_ROWID))? {
            return Ok(read(&[]));
        }
        Ok(read(&direct::field(&tree, &mut cursor, 1, &mut Vec::new())?.spelling()))
    }

    pub(super) fn write_manifest(
        &self,
        writer: &mut Transaction,
        manifest: &Manifest,
    ) -> Result<()> {
        let fields = [ValueRef::Null, ValueRef::Blob(&manifest.encode())];
        let record = direct::record(writer, &self.manifest, &fields)?;
        direct::change_rows(
            writer,
            &self.manifest,
            &[(key::rowid(MANIFEST_ROWID).into(), Some(record))],
        )
    }

    pub(super) fn trees(&self, mut tree: impl FnMut(TreeRef) -> Result<Tree>) -> Result<PageTrees> {
        let (rows, field) = (tree(self.pages.tree)?, self.pages.columns.len() - 1);
        Ok(match self.pages.indexes.first() {
            Some(index) => PageTrees { keys: tree(index.tree)?, rows: Some(rows), field },
            None => PageTrees { keys: rows, rows: None, field },
        })
    }

    pub(super) fn clear(&self, writer: &mut Transaction) -> Result<()> {
        let indexes = self.pages.indexes.iter().map(|it| it.tree);
        let mut trees = indexes.chain([self.pages.tree, self.manifest.tree]);
        Ok(trees.try_for_each(|tree| writer.clear_tree(TreeId(tree.id)))?)
    }

    /// Adds pages to a segment. Their keys ascend.
    pub(super) fn add_pages(
        &self,
        writer: &mut Transaction,
        id: u64,
        pages: Vec<Page>,
    ) -> Result<()> {
        let (table, index) = (&self.pages, self.pages.indexes.first());
        let mut last = match index {
            Some(_) => rowid::last(writer, TreeId(table.tree.id), &mut Vec::new())?.unwrap_or(0),
            None => 0,
        };
        let (mut rows, mut entries) = (Vec::with_capacity(pages.len()), Vec::new());
        for page in pages {
            let (mut key, mut fields) = (Vec::new(), vec![ValueRef::Null; table.columns.len()]);
            tree_key(id, &page.key, &mut key);
            fields[table.columns.len() - 1] = ValueRef::Blob(&page.bytes);
            if index.is_some() {
                last = last.checked_add(1).ok_or(Malformed::Key)?;
                (fields[0], fields[1]) = (ValueRef::Integer(id as i64), ValueRef::Blob(&page.key));
                key::encode_rowid_suffix(last, &mut key);
                entries
                    .push((std::mem::replace(&mut key, key::rowid(last).into()), Some(Vec::new())));
            }
            rows.push((key, Some(direct::record(writer, table, &fields)?)));
        }
        direct::change_rows(writer, table, &rows)?;
        index.map_or(Ok(()), |it| direct::change_entries(writer, TreeId(it.tree.id), &entries))
    }

    /// Removes up to `most` pages of a segment, from the key `from` on, and gives their number.
    pub(super) fn remove_pages(
        &self,
        writer: &mut Transaction,
        (id, from): (u64, &[u8]),
        most: usize,
    ) -> Result<usize> {
        let trees = self.trees(|tree| Ok(writer.tree(TreeId(tree.id))?))?;
        let (segment, mut cursor) = (Segment { id, ..Segment::default() }, PageCursor::default());
        let (mut entries, mut more) = (Vec::new(), cursor.seek(&trees, &segment, from)?);
        while more && entries.len() < most {
            entries.push((cursor.keys.key().to_vec(), None));
            more = cursor.next(&segment)?;
        }
        drop((cursor, trees));
        let removed = entries.len();
        if let Some(index) = self.pages.indexes.first() {
            direct::change_entries(writer, TreeId(index.tree.id), &entries)?;
            for (key, _) in &mut entries {
                *key = key::rowid(rowid_of(key)?).into();
            }
            entries.sort_unstable();
        }
        direct::change_rows(writer, &self.pages, &entries).map(|()| removed)
    }
}

impl PageTrees {
    /// How many pages of a segment have keys from `low` up to `high`.
    pub fn count(&self, segment: &Segment, low: &[u8], high: &[u8]) -> Result<u64> {
        if let Some(pages) = &segment.memory {
            return Ok(pages.iter().filter(|it| (low..high).contains(&&it.key[..])).count() as u64);
        }
        let (mut start, mut end) = (Vec::new(), Vec::new());
        tree_key(segment.id, low, &mut start);
        tree_key(segment.id, high, &mut end);
        Ok(self.keys.count(&start, Some(&end))?)
    }
}

impl PageCursor {
    /// Goes to the first page of `segment` whose key is not below `key`.
    pub fn seek(&mut self, trees: &PageTrees, segment: &Segment, key: &[u8]) -> Result<bool> {
        if let Some(pages) = &segment.memory {
            self.place = pages.partition_point(|page| &page.key[..] < key);
            return Ok(self.place < pages.len());
        }
        self.aim(trees, segment, key);
        Ok(self.keys.seek(&self.sought)? && self.is_in_segment())
    }

    /// Goes to the last page of `segment` whose key is below `key`.
    pub fn seek_before(
        &mut self,
        trees: &PageTrees,
        segment: &Segment,
        key: &[u8],
    ) -> Result<bool> {
        if let Some(pages) = &segment.memory {
            self.place = pages.partition_point(|page| &page.key[..] < key).wrapping_sub(1);
            return Ok(self.place < pages.len());
        }
        self.aim(trees, segment, key);
        Ok(self.keys.seek_before(&self.sought)? && self.is_in_segment())
    }

    pub fn next(&mut self, segment: &Segment) -> Result<bool> {
        if let Some(pages) = &segment.memory {
            self.place += 1;
            return Ok(self.place < pages.len());
        }
        Ok(self.keys.next()? && self.is_in_segment())
    }

    /// The page that the last move has arrived at.
    pub fn page<'a>(&'a mut self, trees: &PageTrees, segment: &'a Segment) -> Result<&'a [u8]> {
        if let Some(pages) = &segment.memory {
            return Ok(&pages[self.place].bytes);
        }
        let (tree, cursor) = match &trees.rows {
            None => (&trees.keys, &mut self.keys),
            Some(tree) => {
                let rows = &mut **self.rows.get_or_insert_with(|| Box::new(tree.cursor()));
                if !rows.find(&key::rowid(rowid_of(self.keys.key())?))? {
                    return Err(Malformed::Key.into());
                }
                (tree, rows)
            }
        };
        match direct::field(tree, cursor, trees.field, &mut self.long)? {
            ValueRef::Blob(page) => Ok(page),
            _ => Err(Malformed::List.into()),
        }
    }

    /// The key of that page.
    pub fn key(&mut self, segment: &Segment) -> Result<Vec<u8>> {
        if let Some(pages) = &segment.memory {
            return Ok(pages[self.place].key.clone());
        }
        let rest = key::skip(self.keys.key(), KeyOrder::ASCENDING)?;
        Ok(key::decode(rest, KeyOrder::ASCENDING, &mut self.long)?.0.spelling().to_vec())
    }

    fn aim(&mut self, trees: &PageTrees, segment: &Segment, key: &[u8]) {
        if self.keys.tree().is_none() {
            self.keys.attach(trees.keys.clone());
        }
        self.id_bytes = tree_key(segment.id, key, &mut self.sought);
    }

    fn is_in_segment(&mut self) -> bool {
        self.keys.key().starts_with(&self.sought[..self.id_bytes])
    }
}

/// Makes `out` the primary key of a page, and gives how many of its bytes are the segment's id.
fn tree_key(id: u64, key: &[u8], out: &mut Vec<u8>) -> usize {
    out.clear();
    out.reserve(key.len() + 24);
    key::encode_integer(id as i64, KeyOrder::ASCENDING, out);
    let id_bytes = out.len();
    key::encode(ValueRef::Blob(key), KeyOrder::ASCENDING, out);
    id_bytes
}

fn rowid_of(entry: &[u8]) -> Result<i64, Malformed> {
    key::decode_rowid_suffix(key::skip(
        key::skip(entry, KeyOrder::ASCENDING)?,
        KeyOrder::ASCENDING,
    )?)
}
