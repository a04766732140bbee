//! Table-valued functions that list something of the connection's, all rows at once.

use std::sync::Arc;

use pleach_access::batch::Batch;
use pleach_access::virtual_table::{
    ConnectedTable, Declaration, IndexChoice, IndexRequest, ModuleHost, Risk, ScanArgument,
    SnapshotReader, VirtualColumn, VirtualCursor, VirtualTable,
};
use pleach_access::{Error, Result};
use pleach_value::{Value, ValueRef};

use super::PragmaRows;
use crate::session::Session;

/// What a function needs of the connection, as a statement found it.
pub(super) trait Listing: Send {
    fn rows(&self, arguments: &[Value]) -> Result<PragmaRows>;
}

type Gather = Arc<dyn Fn(&mut Session) -> Result<Box<dyn Listing>> + Send + Sync>;

struct ListingTable(Gather);

struct ListingCursor {
    gather: Gather,
    columns: Vec<VirtualColumn>,
    listing: Option<Box<dyn Listing>>,
    arguments: Vec<Value>,
    rows: std::vec::IntoIter<Vec<Value>>,
    /// The rows are numbered from 1.
    rowid: i64,
}

/// `signature` has the names of the columns and of the parameters, of which so many are `required`.
pub(super) fn table(
    name: &str,
    signature: (&[&str], &[&str]),
    required: usize,
    gather: impl Fn(&mut Session) -> Result<Box<dyn Listing>> + Send + Sync + 'static,
) -> Arc<ConnectedTable> {
    let mut declaration =
        Declaration::of_function(name, signature, required, ListingTable(Arc::new(gather)));
    declaration.traits.risk = Risk::Ordinary;
    declaration.connected(name)
}

impl VirtualTable for ListingTable {
    fn best_index(
        &self,
        _: &mut dyn ModuleHost,
        request: &IndexRequest,
    ) -> Result<Option<IndexChoice>> {
        Ok(Some(IndexChoice::of_arguments(request, IndexChoice::ASSUMED_ROWS)))
    }

    fn cursor(&self, _: &IndexChoice, columns: &[VirtualColumn]) -> Result<Box<dyn VirtualCursor>> {
        let (gather, columns, (arguments, rows)) =
            (Arc::clone(&self.0), columns.to_vec(), Default::default());
        Ok(Box::new(ListingCursor { gather, columns, listing: None, arguments, rows, rowid: 0 }))
    }
}

impl SnapshotReader for ListingCursor {
    fn resume(&mut self, host: &mut dyn ModuleHost) -> Result<()> {
        (self.gather)(Session::behind(host)).map(|listing| self.listing = Some(listing))
    }

    fn suspend(&mut self) {
        (self.listing, self.arguments, self.rows) = Default::default();
    }
}

impl VirtualCursor for ListingCursor {
    fn filter(&mut self, arguments: &[ScanArgument]) -> Result<()> {
        let listing =
            self.listing.as_ref().ok_or_else(|| Error::invalid("the statement is not running"))?;
        self.arguments = arguments.iter().map(|argument| argument.value().to_value()).collect();
        (self.rows, self.rowid) = (listing.rows(&self.arguments)?.into_iter(), 0);
        Ok(())
    }

    fn next(&mut self, most: usize, out: &mut Batch) -> Result<()> {
        for row in self.rows.by_ref().take(most) {
            self.rowid += 1;
            let value = |place| {
                row.iter().chain(&self.arguments).nth(place).map_or(ValueRef::Null, Value::as_ref)
            };
            out.push_row(
                self.columns
                    .iter()
                    .map(|column| column.map_or(ValueRef::Integer(self.rowid), |it| value(it.0))),
            );
        }
        Ok(())
    }
}
