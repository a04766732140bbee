//! Makes an index's entries from row images, and rechecks those of a hash index against their rows.

use std::sync::Arc;

use pleach_access::Result;
use pleach_access::batch::Batch;
use pleach_access::index::{EntryEncoder, RowEntries, digest_prefix};
use pleach_access::row::empty_image;
use pleach_access::table::{AttachedCursor, KeyShape, missing_row};
use pleach_catalog::{Index, Table};
use pleach_exec::projector::Projector;
use pleach_plan::change::{IndexPlan, RecheckPlan};
use pleach_runtime::host::{Arguments, Host, Runtime};
use pleach_tree::Cursor;

use super::RowReader;
use crate::context::ChangeCompileContext;

pub struct IndexEncoder {
    pub entries: EntryEncoder,
    /// See [`IndexPlan::expressions`].
    expressions: Option<Projector>,
}

impl IndexEncoder {
    pub fn new(table: &Table, plan: IndexPlan, runtime: &Runtime) -> IndexEncoder {
        let expressions =
            plan.expressions.map(|it| Projector::new(it, runtime).stored_in("an index"));
        IndexEncoder { entries: EntryEncoder::new(table, &plan.index), expressions }
    }

    /// Makes `computed` what [`EntryEncoder::encode`] needs beside the images, and gives the number of
    /// rows. If that would outgrow a batch, it gives the number that fit instead.
    #[inline]
    pub fn compute(
        &mut self,
        host: &mut dyn Host,
        image: &Batch,
        computed: &mut Batch,
    ) -> Result<usize> {
        if let (Some(expressions), 1..) = (&mut self.expressions, image.len) {
            let values = expressions.evaluate_some(host, Arguments::default(), (image, 0))?;
            computed.columns.resize_with(values.columns.len(), Default::default);
            computed.clear();
            computed.append(values, 0..values.len);
            return Ok(values.len);
        }
        Ok(image.len)
    }
}

/// Tells equal keys from those that merely share a digest. The table and the index must agree
/// whenever it is used.
pub struct Rechecker {
    shape: KeyShape,
    cursor: Cursor,
    reader: RowReader,
    encoder: IndexEncoder,
    image: Batch,
    computed: Batch,
    entries: RowEntries,
    row: Vec<u8>,
}

impl Rechecker {
    pub fn new(plan: RecheckPlan, runtime: &Runtime) -> Box<Rechecker> {
        let table = &plan.rows.table;
        Box::new(Rechecker {
            shape: KeyShape::new(table, Some(&plan.entries.index)),
            cursor: Cursor::default(),
            encoder: IndexEncoder::new(table, plan.entries, runtime),
            image: empty_image(table),
            reader: RowReader::new(plan.rows, runtime),
            computed: Batch::default(),
            entries: RowEntries::default(),
            row: Vec::new(),
        })
    }

    /// Gives `None` unless `index` is unique and its keys can collide.
    pub fn of(
        context: ChangeCompileContext,
        table: &Arc<Table>,
        index: &Arc<Index>,
    ) -> Result<Option<Box<Rechecker>>> {
        let plan = RecheckPlan::of(&context.names, table, index)?;
        Ok(plan.map(|plan| Rechecker::new(*plan, context.runtime)))
    }

    /// The key of a row, other than `except`, whose columns are encoded as `hashed` and are not NULL.
    pub fn find(
        &mut self,
        host: &mut dyn Host,
        hashed: &[u8],
        except: &[u8],
    ) -> Result<Option<&[u8]>> {
        let prefix = digest_prefix(hashed);
        let is_found = self.any_row(host, &prefix, except, |found| found == hashed)?;
        Ok(is_found.then_some(&self.row))
    }

    /// Whether two of the rows with the encoded digest `prefix` have equal columns.
    pub fn has_duplicates(&mut self, host: &mut dyn Host, prefix: &[u8]) -> Result<bool> {
        let mut seen = std::collections::BTreeSet::new();
        self.any_row(host, prefix, &[], |hashed| !seen.insert(hashed.to_vec()))
    }

    /// Calls `accepts` with the encoded columns of each row that has the digest, until it returns true.
    fn any_row(
        &mut self,
        host: &mut dyn Host,
        prefix: &[u8],
        except: &[u8],
        mut accepts: impl FnMut(&[u8]) -> bool,
    ) -> Result<bool> {
        let mut cursor = AttachedCursor::new(&mut self.cursor, host.tree(self.shape.tree)?);
        let mut more = cursor.seek_prefix(prefix)?;
        while more {
            self.shape.table_key(cursor.key(), &mut self.row)?;
            if self.row != except {
                if !self.reader.fetch_one(host, &self.row, &mut self.image)? {
                    return Err(missing_row(&self.shape.table.name));
                }
                self.encoder.compute(host, &self.image, &mut self.computed)?;
                self.encoder.entries.encode(&self.image, &self.computed, 0, &mut self.entries)?;
                if self.entries.only().is_some_and(|entry| accepts(&entry.hashed)) {
                    return Ok(true);
                }
            }
            more = cursor.next()? && cursor.key().starts_with(prefix);
        }
        Ok(false)
    }
}
