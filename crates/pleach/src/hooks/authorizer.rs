//! The authorizer, which is asked about each part of a statement while that is compiled.

use pleach_plan::authorize::{Act, Details, Verdict};

use crate::reentry::contained;
use crate::{Connection, Result};

/// What the authorizer is asked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AuthContext<'c> {
    /// What the statement is to do.
    pub action: AuthAction<'c>,
    /// The database that it does that in, for most actions.
    pub database_name: Option<&'c str>,
    /// The innermost trigger, view or common table that does it, unless the statement itself does.
    pub accessor: Option<&'c str>,
}

/// What the authorizer is asked, as `sqlite3_set_authorizer` puts it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RawAuthContext<'c> {
    /// SQLite's number for the action.
    pub code: i32,
    /// Its first argument.
    pub arg1: Option<&'c str>,
    /// Its second argument.
    pub arg2: Option<&'c str>,
    /// See [`AuthContext::database_name`].
    pub database_name: Option<&'c str>,
    /// See [`AuthContext::accessor`].
    pub accessor: Option<&'c str>,
}

/// The authorizer's answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Authorization {
    /// The statement may do it.
    Allow,
    /// The statement goes on without it. A column or a call is then NULL, a query has no rows, and
    /// a column that is to be updated keeps its value. A delete is done all the same, row by row.
    Ignore,
    /// The statement is refused.
    Deny,
}

/// What is done to a transaction or savepoint.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TransactionOperation {
    /// `COMMIT`, as in rusqlite.
    Unknown,
    /// `BEGIN` or `SAVEPOINT`
    Begin,
    /// `RELEASE`
    Release,
    /// `ROLLBACK`, with or without `TO`
    Rollback,
}

/// Something that a statement is to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each is named for its SQL")]
pub enum AuthAction<'c> {
    /// One that lacks an argument, such as an `ATTACH` whose file is computed.
    Unknown {
        code: i32,
        arg1: Option<&'c str>,
        arg2: Option<&'c str>,
    },
    CreateIndex {
        index_name: &'c str,
        table_name: &'c str,
    },
    CreateTable {
        table_name: &'c str,
    },
    CreateTempIndex {
        index_name: &'c str,
        table_name: &'c str,
    },
    CreateTempTable {
        table_name: &'c str,
    },
    CreateTempTrigger {
        trigger_name: &'c str,
        table_name: &'c str,
    },
    CreateTempView {
        view_name: &'c str,
    },
    CreateTrigger {
        trigger_name: &'c str,
        table_name: &'c str,
    },
    CreateView {
        view_name: &'c str,
    },
    Delete {
        table_name: &'c str,
    },
    DropIndex {
        index_name: &'c str,
        table_name: &'c str,
    },
    DropTable {
        table_name: &'c str,
    },
    DropTempIndex {
        index_name: &'c str,
        table_name: &'c str,
    },
    DropTempTable {
        table_name: &'c str,
    },
    DropTempTrigger {
        trigger_name: &'c str,
        table_name: &'c str,
    },
    DropTempView {
        view_name: &'c str,
    },
    DropTrigger {
        trigger_name: &'c str,
        table_name: &'c str,
    },
    DropView {
        view_name: &'c str,
    },
    Insert {
        table_name: &'c str,
    },
    /// The column is empty for a table that a query takes no column from.
    Read {
        table_name: &'c str,
        column_name: &'c str,
    },
    Update {
        table_name: &'c str,
        column_name: &'c str,
    },
    Attach {
        filename: &'c str,
    },
    Detach {
        database_name: &'c str,
    },
    AlterTable {
        database_name: &'c str,
        table_name: &'c str,
    },
    Reindex {
        index_name: &'c str,
    },
    Analyze {
        table_name: &'c str,
    },
    Pragma {
        pragma_name: &'c str,
        pragma_value: Option<&'c str>,
    },
    Select,
    Transaction {
        operation: TransactionOperation,
    },
    Savepoint {
        operation: TransactionOperation,
        savepoint_name: &'c str,
    },
    CreateVtable {
        table_name: &'c str,
        module_name: &'c str,
    },
    DropVtable {
        table_name: &'c str,
        module_name: &'c str,
    },
    Function {
        function_name: &'c str,
    },
    Recursive,
}

impl<'c> AuthAction<'c> {
    fn of(act: Act, arg1: Option<&'c str>, arg2: Option<&'c str>) -> AuthAction<'c> {
        /// Matches each action whose fields are its arguments in order, and then the other `arms`.
        macro_rules! by_arguments {
            ($($name:ident($first:ident $(, $second:ident)?))*; $($arms:tt)*) => {
                match (act, arg1, arg2) {
                    $((Act::$name, Some($first), $(Some($second),)? ..) => {
                        AuthAction::$name { $first $(, $second)? }
                    })*
                    $($arms)*
                }
            };
        }
        let operation = match arg1 {
            Some("BEGIN") => TransactionOperation::Begin,
            Some("RELEASE") => TransactionOperation::Release,
            Some("ROLLBACK") => TransactionOperation::Rollback,
            _ => TransactionOperation::Unknown,
        };
        by_arguments! {
            CreateIndex(index_name, table_name) CreateTable(table_name)
            CreateTempIndex(index_name, table_name) CreateTempTable(table_name)
            CreateTempTrigger(trigger_name, table_name) CreateTempView(view_name)
            CreateTrigger(trigger_name, table_name) CreateView(view_name)
            Delete(table_name) DropIndex(index_name, table_name)
            DropTable(table_name) DropTempIndex(index_name, table_name)
            DropTempTable(table_name) DropTempTrigger(trigger_name, table_name)
            DropTempView(view_name) DropTrigger(trigger_name, table_name)
            DropView(view_name) Insert(table_name)
            Read(table_name, column_name) Update(table_name, column_name)
            Attach(filename) Detach(database_name)
            AlterTable(database_name, table_name) Reindex(index_name)
            CreateVtable(table_name, module_name) DropVtable(table_name, module_name)
            Analyze(table_name);
            (Act::Pragma, Some(pragma_name), pragma_value) => {
                AuthAction::Pragma { pragma_name, pragma_value }
            }
            (Act::Select, ..) => AuthAction::Select,
            (Act::Transaction, ..) => AuthAction::Transaction { operation },
            (Act::Savepoint, _, Some(savepoint_name)) => {
                AuthAction::Savepoint { operation, savepoint_name }
            }
            (Act::Function, _, Some(function_name)) => AuthAction::Function { function_name },
            (Act::Recursive, ..) => AuthAction::Recursive,
            _ => AuthAction::Unknown { code: act as i32, arg1, arg2 },
        }
    }
}

impl Connection {
    /// Has `hook` asked about each part of every statement that is prepared from now on, and of
    /// those that were prepared earlier when they next run. It cannot use the connection.
    ///
    /// ```
    /// use pleach::hooks::{AuthAction, AuthContext, Authorization};
    ///
    /// let connection = pleach::Connection::open_in_memory()?;
    /// connection.execute_batch("CREATE TABLE user (name, password)")?;
    /// connection.authorizer(Some(|context: AuthContext<'_>| match context.action {
    ///     AuthAction::Read { column_name: "password", .. } => Authorization::Ignore,
    ///     AuthAction::Read { .. } | AuthAction::Select => Authorization::Allow,
    ///     _ => Authorization::Deny,
    /// }))?;
    /// assert!(connection.prepare("SELECT * FROM user").is_ok());
    /// assert!(connection.prepare("DELETE FROM user").is_err());
    /// # Ok::<(), pleach::Error>(())
    /// ```
    pub fn authorizer<F>(&self, hook: Option<F>) -> Result<()>
    where
        F: for<'r> FnMut(AuthContext<'r>) -> Authorization + Send + 'static,
    {
        self.set_authorizer(hook.map(|mut hook| {
            move |act, [arg1, arg2, database_name]: Details<'_>, accessor: Option<&str>| {
                let action = AuthAction::of(act, arg1, arg2);
                Some(match hook(AuthContext { action, database_name, accessor }) {
                    Authorization::Allow => Verdict::Allow,
                    Authorization::Ignore => Verdict::Ignore,
                    Authorization::Deny => Verdict::Deny,
                })
            }
        }))
    }

    /// As [`Connection::authorizer`], with SQLite's numbers. `hook` returns 0 to allow, 1 to deny
    /// and 2 to ignore. Any other answer fails the statement.
    pub fn raw_authorizer<F>(&self, hook: Option<F>) -> Result<()>
    where
        F: FnMut(&RawAuthContext<'_>) -> i32 + Send + 'static,
    {
        self.set_authorizer(hook.map(|mut hook| {
            move |act, [arg1, arg2, database_name]: Details<'_>, accessor: Option<&str>| {
                let answer =
                    hook(&RawAuthContext { code: act as i32, arg1, arg2, database_name, accessor });
                let verdicts = [Verdict::Allow, Verdict::Deny, Verdict::Ignore];
                verdicts.get(usize::try_from(answer).ok()?).copied()
            }
        }))
    }

    fn set_authorizer<F>(&self, judge: Option<F>) -> Result<()>
    where
        F: FnMut(Act, Details<'_>, Option<&str>) -> Option<Verdict> + Send + 'static,
    {
        self.callbacks().authorizer.set(judge.map(|mut judge| {
            Box::new(move |act, details: Details<'_>, accessor: Option<&str>| {
                contained(Some(Verdict::Deny), || judge(act, details, accessor))
            }) as _
        }));
        self.has_new_authorizer.set(true);
        Ok(())
    }
}
