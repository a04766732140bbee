//! Collations that the application defines.

use std::cmp::Ordering;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use parking_lot::ReentrantMutex;
use pleach_catalog::MISSING_COLLATION;
use pleach_value::{Collation, CollationFunction};

use crate::{Connection, Error, Name, Result, ffi};

/// What [`Connection::collation_needed`] was given. It may be called again while it runs.
pub(crate) type CollationSupplier = Arc<ReentrantMutex<Supply>>;
type Supply = dyn Fn(&Connection, &str) -> Result<()> + Send;

impl Connection {
    /// Defines a collation by a function that compares two texts. It takes the place of any with the same
    /// name, even `NOCASE` or `RTRIM`.
    ///
    /// It must be a total order, and the same on every connection to the file. After it has changed, run
    /// `REINDEX`. [`Connection::create_sort_key_collation`] is faster: `docs/collations.md` has the costs.
    ///
    /// ```
    /// let connection = pleach::Connection::open_in_memory()?;
    /// connection.create_collation("by_length", |a, b| a.len().cmp(&b.len()))?;
    /// connection.execute_batch(
    ///     "CREATE TABLE tree (name TEXT COLLATE by_length UNIQUE);
    ///      INSERT INTO tree VALUES ('hornbeam'), ('lime'), ('yew')",
    /// )?;
    /// let first: String = connection.query_one("SELECT min(name) FROM tree", [], |row| row.get(0))?;
    /// assert_eq!(first, "yew");
    /// assert!(connection.execute("INSERT INTO tree VALUES ('oak')", []).is_err());
    /// # Ok::<(), pleach::Error>(())
    /// ```
    pub fn create_collation<C, N: Name>(&self, collation_name: N, x_compare: C) -> Result<()>
    where
        C: Fn(&str, &str) -> Ordering + Send + 'static,
    {
        self.create_collation_on_bytes(collation_name, move |a, b| {
            x_compare(&String::from_utf8_lossy(a), &String::from_utf8_lossy(b))
        })
    }

    /// As [`Connection::create_collation`], for a function that is given the texts as they are stored, even
    /// if they are not UTF-8.
    pub fn create_collation_on_bytes<C, N: Name>(
        &self,
        collation_name: N,
        x_compare: C,
    ) -> Result<()>
    where
        C: Fn(&[u8], &[u8]) -> Ordering + Send + 'static,
    {
        self.define_collation(
            collation_name,
            Some(CollationFunction::Callback(Box::new(x_compare))),
        )
    }

    /// Defines a collation by a function that gives a text's sort key: bytes that compare as the text
    /// should. Indexes, sorts and hash tables then work as they do for a built-in collation.
    ///
    /// ```
    /// let connection = pleach::Connection::open_in_memory()?;
    /// connection.create_sort_key_collation("caseless", str::to_lowercase)?;
    /// let same: bool = connection.query_one("SELECT 'Érable' = 'éRABLE' COLLATE caseless", [], |row| row.get(0))?;
    /// assert!(same);
    /// # Ok::<(), pleach::Error>(())
    /// ```
    pub fn create_sort_key_collation<F, K, N: Name>(
        &self,
        collation_name: N,
        sort_key: F,
    ) -> Result<()>
    where
        F: Fn(&str) -> K + Send + 'static,
        K: Into<Vec<u8>>,
    {
        let function = move |text: &[u8]| sort_key(&String::from_utf8_lossy(text)).into();
        self.define_collation(collation_name, Some(CollationFunction::SortKey(Box::new(function))))
    }

    /// Removes a collation that the application has defined. If it had a built-in name, that has its
    /// built-in meaning again.
    pub fn remove_collation<N: Name>(&self, collation_name: N) -> Result<()> {
        self.define_collation(collation_name, None)
    }

    /// Sets a function that is called with the name of a collation which a statement needs and the
    /// connection lacks. If it defines that collation, the statement goes on.
    pub fn collation_needed<F>(&self, x_coll_needed: F) -> Result<()>
    where
        F: Fn(&Connection, &str) -> Result<()> + Send + 'static,
    {
        self.is_observed.set(true);
        self.collation_supplier.replace(Some(Arc::new(ReentrantMutex::new(x_coll_needed))));
        Ok(())
    }

    /// Returns `error`, unless it is about a missing collation and the application now supplies that.
    #[cold]
    pub(crate) fn supply_collation(&self, error: Error) -> Result<()> {
        let supplier = self.collation_supplier.borrow().clone();
        let (Some(name), Some(supplier)) = (missing_name(&error), supplier) else {
            return Err(error);
        };
        let is_defined =
            || Ok::<_, Error>(self.session()?.schema().collations().find(name).is_some());
        // A query that a callback has run may have missed it, and then there is nothing to supply.
        if is_defined()? {
            return Err(error);
        }
        let supply = AssertUnwindSafe(|| supplier.lock()(self, name));
        catch_unwind(supply).unwrap_or(Err(Error::UnwindingPanic))?;
        if is_defined()? { Ok(()) } else { Err(error) }
    }

    fn define_collation(&self, name: impl Name, function: Option<CollationFunction>) -> Result<()> {
        let (name, mut session) = (name.text()?, self.session()?);
        match session.schema().collations().find(name) {
            Some(Collation::Binary) => {
                Err(Error::failure(ffi::SQLITE_ERROR, "the collation BINARY cannot be redefined"))
            }
            Some(_) if self.is_busy() => {
                let message = "unable to delete/modify collation sequence due to active statements";
                Err(Error::failure(ffi::SQLITE_BUSY, message))
            }
            _ => {
                let replaced = session.define_collation(name, function);
                // The old function's destructor may use the connection.
                drop(session);
                drop(replaced);
                Ok(())
            }
        }
    }
}

fn missing_name(error: &Error) -> Option<&str> {
    let (Error::SqliteFailure(code, Some(message))
    | Error::SqlInputError { error: code, msg: message, .. }) = error
    else {
        return None;
    };
    let name = message.strip_prefix(MISSING_COLLATION);
    name.filter(|_| code.extended_code.get() == ffi::SQLITE_ERROR_MISSING_COLLSEQ)
}
