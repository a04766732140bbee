//! The `docsize` table: for each row a blob with the number of tokens in each column.
//!
//! The numbers have seven bits a byte. FTS5 puts the highest bits first, and FTS4 the lowest.

use std::sync::Arc;

use pleach_access::Result;
use pleach_access::table::{direct, rowid};
use pleach_access::virtual_table::ModuleHost;
use pleach_catalog::Table;
use pleach_storage::codec::{Decoder, put_varint};
use pleach_tree::{Cursor, Tree, TreeId};
use pleach_value::{ValueRef, key};

use super::{Shadow, Storage};
use crate::definition::Definition;
use crate::error;

/// The table at one moment.
pub struct SizeReader {
    tree: Tree,
    cursor: Cursor,
}

impl SizeReader {
    pub fn rows(&self) -> u64 {
        self.tree.len()
    }

    pub fn has(&mut self, rowid: i64) -> Result<bool> {
        Ok(self.cursor.find(&key::rowid(rowid))?)
    }

    pub fn find(&mut self, definition: &Definition, rowid: i64) -> Result<Option<Vec<u32>>> {
        if !self.has(rowid)? {
            return Ok(None);
        }
        let mut long = Vec::new();
        let blob = direct::field(&self.tree, &mut self.cursor, 1, &mut long)?.spelling();
        let mut fields = Decoder::new(&blob);
        let read = |_| {
            if definition.is_fts5() { read_high_first(&mut fields) } else { fields.small_varint() }
        };
        let sizes: Option<Vec<u32>> = definition.columns.iter().map(read).collect();
        sizes.map(Some).ok_or_else(error::damage)
    }
}

fn read_high_first(fields: &mut Decoder<'_>) -> Option<u32> {
    let mut size = 0u32;
    loop {
        let byte = fields.u8()?;
        size = size.checked_mul(0x80)? | u32::from(byte & 0x7f);
        if byte < 0x80 {
            return Some(size);
        }
    }
}

pub(super) fn encode(definition: &Definition, sizes: &[u32]) -> Vec<u8> {
    let mut blob = Vec::with_capacity(2 * sizes.len());
    for &size in sizes {
        if definition.is_fts5() {
            let high = (1..=size.max(1).ilog2() / 7).rev();
            blob.extend(
                high.map(|digit| (size >> (7 * digit)) as u8 | 0x80).chain([size as u8 & 0x7f]),
            );
        } else {
            put_varint(&mut blob, size.into());
        }
    }
    blob
}

impl Storage {
    /// None if the table keeps no sizes.
    pub fn sizes(&self, host: &mut dyn ModuleHost) -> Result<Option<SizeReader>> {
        let Some(table) = self.size_table(host)? else { return Ok(None) };
        let tree = host.tree(table.tree)?;
        Ok(Some(SizeReader { cursor: tree.cursor(), tree }))
    }

    /// The rowid after the greatest, for a table that does not store its content. None if it cannot tell.
    pub fn next_rowid(&self, host: &mut dyn ModuleHost) -> Result<Option<i64>> {
        let Some(table) = self.size_table(host)? else { return Ok(None) };
        let last = rowid::last(
            host.transaction(table.tree.database)?,
            TreeId(table.tree.id),
            &mut Vec::new(),
        )?;
        Ok(last.unwrap_or(0).checked_add(1))
    }

    /// Stores the [encoded](encode) sizes of a row. Says whether that is known to be new.
    pub(super) fn put_sizes(
        &self,
        host: &mut dyn ModuleHost,
        rowid: i64,
        blob: &[u8],
    ) -> Result<bool> {
        let Some(table) = self.size_table(host)? else { return Ok(false) };
        // The last field is `origin`, by which SQLite finds the segment of a row that is to be deleted.
        let fields = [ValueRef::Null, ValueRef::Blob(blob), ValueRef::Integer(1)];
        let (writer, key) = (host.transaction(table.tree.database)?, key::rowid(rowid));
        let record = direct::record(writer, &table, &fields[..table.columns.len()])?;
        let is_new = writer.insert(TreeId(table.tree.id), &key, &record)?;
        if !is_new {
            direct::change_rows(writer, &table, &[(key.into(), Some(record))])?;
        }
        Ok(is_new)
    }

    pub(super) fn delete_sizes(&self, host: &mut dyn ModuleHost, rowid: i64) -> Result<()> {
        let Some(table) = self.size_table(host)? else { return Ok(()) };
        direct::change_rows(
            host.transaction(table.tree.database)?,
            &table,
            &[(key::rowid(rowid).into(), None)],
        )
    }

    pub(super) fn clear_sizes(&self, host: &mut dyn ModuleHost) -> Result<()> {
        let Some(table) = self.size_table(host)? else { return Ok(()) };
        Ok(host.transaction(table.tree.database)?.clear_tree(TreeId(table.tree.id))?)
    }

    fn size_table(&self, host: &dyn ModuleHost) -> Result<Option<Arc<Table>>> {
        if !self.definition.has_sizes {
            return Ok(None);
        }
        let table = self.shadow(host, Shadow::Sizes)?;
        let is_plain =
            table.has_rowid() && table.indexes.is_empty() && (2..=3).contains(&table.columns.len());
        if is_plain { Ok(Some(Arc::clone(table))) } else { Err(self.altered()) }
    }
}
