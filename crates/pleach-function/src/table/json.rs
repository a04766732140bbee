//! `json_each` and its kin as tables. [`JsonRows`] walks the document.

use pleach_access::Result;
use pleach_access::batch::{BATCH_BYTES, Batch};
use pleach_access::virtual_table::{
    Declaration, IndexChoice, IndexRequest, ModuleHost, ScanArgument, SnapshotReader,
    VirtualColumn, VirtualCursor, VirtualTable,
};
use pleach_value::ValueRef;

use crate::{JsonForm, JsonRows, JsonWalk};

struct JsonTable(JsonWalk, JsonForm);

struct JsonCursor {
    rows: JsonRows,
    columns: Vec<VirtualColumn>,
    /// The rows are numbered from 0.
    rowid: i64,
}

pub(super) fn declare(name: &str, walk: JsonWalk, form: JsonForm) -> Declaration {
    let columns = JsonRows::COLUMNS.split_at(JsonRows::COLUMNS.len() - 2);
    Declaration::of_function(name, columns, 1, JsonTable(walk, form))
}

impl VirtualTable for JsonTable {
    fn best_index(
        &self,
        _: &mut dyn ModuleHost,
        request: &IndexRequest,
    ) -> Result<Option<IndexChoice>> {
        Ok(Some(IndexChoice::of_arguments(request, IndexChoice::ASSUMED_ROWS)))
    }

    fn cursor(&self, _: &IndexChoice, columns: &[VirtualColumn]) -> Result<Box<dyn VirtualCursor>> {
        Ok(Box::new(JsonCursor {
            rows: JsonRows::new(self.0).with_form(self.1),
            columns: columns.to_vec(),
            rowid: 0,
        }))
    }
}

impl SnapshotReader for JsonCursor {}

impl VirtualCursor for JsonCursor {
    fn filter(&mut self, arguments: &[ScanArgument]) -> Result<()> {
        self.rowid = 0;
        Ok(self.rows.open(arguments[0].value(), arguments.get(1).map(ScanArgument::value))?)
    }

    fn next(&mut self, most: usize, out: &mut Batch) -> Result<()> {
        while out.len < most && out.size() < BATCH_BYTES && self.rows.advance() {
            for (column, values) in self.columns.iter().zip(&mut out.columns) {
                match column {
                    Some(position) => {
                        values.push_outcome(&[], |bytes| self.rows.column(position.0, bytes))?
                    }
                    None => values.push(ValueRef::Integer(self.rowid)),
                }
            }
            (out.len, self.rowid) = (out.len + 1, self.rowid + 1);
        }
        Ok(())
    }
}
