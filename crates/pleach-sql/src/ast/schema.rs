//! Statements that define the schema.
//!
//! Each `CREATE` has in `sql` the text that `sqlite_schema` stores: `CREATE TABLE `, or its like, and
//! then the source from the object's own name on, so without `TEMP`, `IF NOT EXISTS` or the schema.
//! Parse that text to get spans that point into it.

use super::{
    ConflictAction, Delete, Direction, Expr, Insert, Name, QualifiedName, Query, SourcedExpr, Span,
    Update,
};

#[derive(Clone, Debug, PartialEq)]
pub struct CreateTable {
    pub temporary: bool,
    pub if_not_exists: bool,
    pub name: QualifiedName,
    pub body: TableBody,
}

#[derive(Clone, Debug, PartialEq)]
pub struct CreateVirtualTable {
    pub if_not_exists: bool,
    pub name: QualifiedName,
    pub module: Name,
    /// As they are written, quotes and all. Only the module knows what they mean.
    pub arguments: Vec<String>,
    pub sql: String,
}

#[derive(Clone, Debug, PartialEq)]
pub enum TableBody {
    Definition(TableDefinition),
    /// `AS SELECT ...`, whose stored text is made from the query's columns.
    Query(Box<Query>),
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct TableDefinition {
    pub columns: Vec<ColumnDefinition>,
    pub constraints: Vec<TableConstraint>,
    pub without_rowid: bool,
    pub strict: bool,
    /// The offset of the comma or parenthesis after the last column, where `ADD COLUMN` writes.
    pub columns_end: usize,
    pub sql: String,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ColumnDefinition {
    pub name: Name,
    /// As it was written, such as `VARCHAR(10)`; without its quotes if it is one quoted word.
    pub type_name: Option<String>,
    pub constraints: Vec<ColumnConstraint>,
    /// From the name to the end of the last constraint.
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ColumnConstraint {
    pub name: Option<Name>,
    pub kind: ColumnConstraintKind,
    /// Covers `CONSTRAINT name` too.
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ColumnConstraintKind {
    PrimaryKey {
        direction: Direction,
        on_conflict: Option<ConflictAction>,
        autoincrement: bool,
    },
    NotNull {
        on_conflict: Option<ConflictAction>,
    },
    /// A bare `NULL`, which constrains nothing.
    Null,
    Unique {
        on_conflict: Option<ConflictAction>,
    },
    /// The text is what stands between the parentheses.
    Check(SourcedExpr),
    /// The text is what `table_info` shows. `DEFAULT word` arrives as a string, `TRUE` and `FALSE` as 1 and 0.
    Default(SourcedExpr),
    Collate(Name),
    References(ForeignKey),
    Generated {
        value: SourcedExpr,
        stored: bool,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub struct TableConstraint {
    pub name: Option<Name>,
    pub kind: TableConstraintKind,
    /// Covers `CONSTRAINT name` too.
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq)]
pub enum TableConstraintKind {
    PrimaryKey {
        columns: Vec<IndexedColumn>,
        on_conflict: Option<ConflictAction>,
        autoincrement: bool,
    },
    Unique {
        columns: Vec<IndexedColumn>,
        on_conflict: Option<ConflictAction>,
    },
    /// An `ON CONFLICT` after it has no effect in SQLite, and leaves no trace.
    Check(SourcedExpr),
    ForeignKey {
        columns: Vec<Name>,
        references: ForeignKey,
    },
}

/// `REFERENCES table [(columns)] ...`. A `MATCH` has no effect in SQLite, and leaves no trace.
#[derive(Clone, Debug, PartialEq)]
pub struct ForeignKey {
    pub table: Name,
    /// Empty for the parent's primary key.
    pub columns: Vec<Name>,
    pub on_delete: ReferenceAction,
    pub on_update: ReferenceAction,
    /// `DEFERRABLE INITIALLY DEFERRED`; every other form means immediate.
    pub deferred: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ReferenceAction {
    #[default]
    NoAction,
    Restrict,
    SetNull,
    SetDefault,
    Cascade,
}

/// One part of a key: `expr [COLLATE name] [ASC | DESC]`.
#[derive(Clone, Debug, PartialEq)]
pub struct IndexedColumn {
    /// Without its outermost `COLLATE`. In a key, `'name'` arrives as a column.
    pub expr: Expr,
    pub collation: Option<Name>,
    pub direction: Direction,
}

#[derive(Clone, Debug, PartialEq)]
pub struct CreateIndex {
    pub unique: bool,
    pub concurrently: bool,
    pub if_not_exists: bool,
    pub name: QualifiedName,
    pub table: Name,
    /// `USING method`
    pub method: Option<Name>,
    pub columns: Vec<IndexedColumn>,
    pub include: Vec<Name>,
    pub filter: Option<Expr>,
    pub sql: String,
}

#[derive(Clone, Debug, PartialEq)]
pub struct CreateView {
    pub temporary: bool,
    pub materialized: bool,
    pub if_not_exists: bool,
    pub name: QualifiedName,
    /// Empty when the query names the columns.
    pub columns: Vec<Name>,
    pub query: Box<Query>,
    pub sql: String,
}

#[derive(Clone, Debug, PartialEq)]
pub struct CreateTrigger {
    pub temporary: bool,
    pub if_not_exists: bool,
    pub name: QualifiedName,
    pub timing: TriggerTiming,
    pub event: TriggerEvent,
    pub table: QualifiedName,
    pub when: Option<Expr>,
    pub body: Vec<TriggerStep>,
    /// The text of each step, without its semicolon.
    pub step_texts: Vec<String>,
    pub sql: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TriggerTiming {
    Before,
    After,
    InsteadOf,
}

#[derive(Clone, Debug, PartialEq)]
pub enum TriggerEvent {
    Insert,
    /// `UPDATE [OF columns]`
    Update(Vec<Name>),
    Delete,
}

#[derive(Clone, Debug, PartialEq)]
pub enum TriggerStep {
    Query(Box<Query>),
    Insert(Box<Insert>),
    Update(Box<Update>),
    Delete(Box<Delete>),
}

#[derive(Clone, Debug, PartialEq)]
pub struct DropObject {
    pub kind: ObjectKind,
    /// `DROP MATERIALIZED VIEW`
    pub materialized: bool,
    pub if_exists: bool,
    pub name: QualifiedName,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ObjectKind {
    Table,
    Index,
    View,
    Trigger,
}

#[derive(Clone, Debug, PartialEq)]
pub struct AlterTable {
    pub table: QualifiedName,
    pub action: AlterAction,
}

/// Where an action has `sql`, it is the source of what is to be written into the table's definition.
#[derive(Clone, Debug, PartialEq)]
pub enum AlterAction {
    RenameTable(Name),
    RenameColumn {
        from: Name,
        to: Name,
    },
    AddColumn {
        column: ColumnDefinition,
        sql: String,
    },
    DropColumn(Name),
    /// `ADD [CONSTRAINT name] CHECK (...)`
    AddCheck {
        name: Option<Name>,
        check: SourcedExpr,
        sql: String,
    },
    DropConstraint(Name),
    /// `ALTER [COLUMN] column SET NOT NULL`
    SetNotNull {
        column: Name,
        on_conflict: Option<ConflictAction>,
        sql: String,
    },
    /// `ALTER [COLUMN] column DROP NOT NULL`
    DropNotNull(Name),
}
