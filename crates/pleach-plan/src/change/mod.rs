//! Plans for `INSERT`, `UPDATE` and `DELETE`.
//!
//! [`ChangeBinder::statement`] binds one into a [`ChangePlan`], which has two halves. `insert` and
//! `modify` plan where the rows come from, which is usually a bound query. `write` plans what is done
//! for each row: which indexes, constraints, foreign keys and triggers the change touches.
//!
//! Triggers and foreign key actions may invoke each other without end, so a plan does not contain
//! theirs. It refers to them by ids in a [`Subprograms`] table, and each is bound separately.
//!
//! Rows are *images*: a column for each of the table's, and then the row key, which is the rowid or
//! the encoded primary key. A column number in these plans is a position in an image.

mod authorize;
mod children;
mod constraint;
mod foreign_key;
mod insert;
mod materialized;
mod modify;
mod stored;
mod subprogram;
mod target;
mod upsert;
mod virtual_table;
mod write;

use pleach_catalog::DatabaseId;
use pleach_sql::ast::{self, ConflictAction};

pub use children::ChildAccess;
pub use constraint::{CheckPlan, ConstraintPlan, NotNullPlan, Resolution, UndoScope, bind_checks};
pub use foreign_key::{
    ActionPlan, CheckTime, ChildSidePlan, ForeignKeyLink, ForeignKeyPlan, LinkColumn, LinkId,
    ParentSidePlan,
};
pub use insert::{InsertInput, InsertPlan, InsertRows, InsertedColumn, PlainValue};
pub use materialized::ViewWrite;
pub use modify::{Keying, ModifyPlan};
pub use stored::{GeneratedColumn, IndexPlan, ReadPlan, RecheckPlan, UnreadColumns};
pub use subprogram::{FiredTriggers, StepPlan, Subprograms, TriggerId, TriggerPlan, WriteId};
pub use target::{ImageColumns, key_column};
pub use upsert::UpsertPlan;
pub use virtual_table::VirtualPlan;
pub use write::{
    DestinationPlan, IndexWrite, RowOperation, TABLE_TREE, UniqueKey, ViewPlan, WritePlan,
};

use crate::authorize::Authority;
use crate::bind::{Bound, Namespace, Request, RowShape};
use crate::{Error, Result};

/// The plan of one statement.
pub struct ChangePlan {
    pub statement: StatementPlan,
    pub returning: Option<ReturningPlan>,
}

pub enum StatementPlan {
    Insert(Box<InsertPlan>),
    /// `UPDATE` or `DELETE`
    Modify(Box<ModifyPlan>),
}

pub struct ReturningPlan {
    /// The result columns, over the image of a changed row.
    pub values: Bound,
    /// Whether a subquery reads the table being changed, and so must run again for each row.
    pub reads_target: bool,
}

/// The settings that decide what a change checks and which triggers it fires.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ChangeRules {
    pub foreign_keys: bool,
    pub recursive_triggers: bool,
    /// Whether only temporary triggers fire.
    pub disables_triggers: bool,
    pub ignore_check_constraints: bool,
    /// Whether every `UPDATE` checks unique keys after each row, as SQLite does, and not on the end state.
    pub checks_keys_by_row: bool,
    /// Whether a statement without `RETURNING` returns the number of rows that it has changed.
    pub count_changes: bool,
    pub hooks: RowHooks,
    /// Whether the application is told of each trigger that fires.
    pub traces_triggers: bool,
}

/// Which of the application's hooks are told of each changed row.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RowHooks {
    /// It gets the old and new values.
    pub preupdate: bool,
    /// It gets only the rowid.
    pub update: bool,
}

impl RowHooks {
    #[inline]
    pub fn any(self) -> bool {
        self.preupdate | self.update
    }
}

/// Binds changes, and adds the triggers and nested writes that they need to `subprograms`.
pub struct ChangeBinder<'a> {
    pub namespace: &'a dyn Namespace,
    pub rules: ChangeRules,
    pub subprograms: &'a mut Subprograms,
}

/// What a statement inherits from the trigger that it is a step of. The default is for no trigger.
#[derive(Clone, Copy, Default)]
struct TriggerScope<'a> {
    /// `OLD` and `NEW`.
    outer: &'a [RowShape],
    database: Option<DatabaseId>,
    /// The trigger's name.
    name: Option<&'a str>,
    /// The `OR` clause of the statement that fired the trigger, which overrides the step's own.
    conflict: Option<ConflictAction>,
}

impl ChangeBinder<'_> {
    pub fn statement(&mut self, statement: &ast::Statement) -> Result<ChangePlan> {
        let scope = TriggerScope::default();
        match statement {
            ast::Statement::Insert(insert) => self.insert(insert, scope),
            ast::Statement::Update(update) => self.update(update, scope),
            ast::Statement::Delete(delete) => self.delete(delete, scope),
            _ => Err(Error::invalid("only INSERT, UPDATE and DELETE change rows")),
        }
    }
}

impl<'a> TriggerScope<'a> {
    fn request(self, namespace: &'a dyn Namespace, with: Option<&'a ast::With>) -> Request<'a> {
        let (outer, trigger, authority) = (self.outer, self.database, self.authority(namespace));
        Request { outer, with, trigger, authority, ..Request::for_statement(namespace) }
    }

    fn authority(self, namespace: &'a dyn Namespace) -> Authority<'a> {
        Authority { authorizer: namespace.authorizer(), accessor: self.name }
    }
}
