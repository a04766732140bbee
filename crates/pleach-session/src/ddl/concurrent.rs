//! `CREATE INDEX CONCURRENTLY`: an index that is built while others write.
//!
//! The entries of one snapshot are sorted without the lock, and loaded in short transactions into a
//! tree that the schema does not name yet. The index then catches up from the differences between
//! that snapshot and later ones, the last time with the lock, and enters the schema. If the build
//! never ends, a later writer drops the stray tree.

use std::sync::Arc;

use pleach_access::{Error, Result};
use pleach_catalog::{DatabaseId, Index, SchemaEntry, Table, define_index};
use pleach_dml::IndexBuild;
use pleach_runtime::host::{Host, Names};
use pleach_sql::ast::CreateIndex;
use pleach_tree::{Durability, Tree, TreeId, TreeKind};

use super::step::{self, DdlStep};
use super::{SchemaChange, create};
use crate::session::{Meta, Session};

/// How many entries are loaded each time that the write lock is taken: some milliseconds of work.
const ENTRIES_IN_A_STEP: usize = 32 * 1024;

/// The final catch-up reads the table with the write lock held. It starts once a round has found no
/// more changes than this.
const FEW_CHANGES: u64 = 1000;

/// After this many rounds the final catch-up starts anyway, and writers wait for it.
const MOST_ROUNDS: usize = 8;

pub struct ConcurrentIndex {
    statement: CreateIndex,
    database: DatabaseId,
}

/// The index and its table, as the statement defines them under one version of the schema.
struct IndexTarget {
    entry: SchemaEntry,
    kind: TreeKind,
    table: Arc<Table>,
    index: Index,
    /// The table's row in `sqlite_schema`.
    table_entry: Option<Arc<SchemaEntry>>,
}

/// An index that is being built, and is not in the schema yet.
struct UnfinishedIndex {
    database: DatabaseId,
    subject: IndexTarget,
    build: IndexBuild,
    tree: TreeId,
    /// How many entries the tree had after the last step.
    entries: u64,
    /// The snapshot of the table that the index has caught up with.
    rows: Tree,
}

impl ConcurrentIndex {
    /// Gives `None` if there is nothing to gain: the index exists, or its table is temporary. So too
    /// for an index under a comparison callback, whose labels cannot be chosen apart from its tree.
    pub fn new(names: Names<'_>, statement: &CreateIndex) -> Result<Option<ConcurrentIndex>> {
        let database = create::index(names, statement)?.database().filter(|it| !it.is_temp());
        let Some(database) = database else { return Ok(None) };
        let concurrent = ConcurrentIndex { statement: statement.clone(), database };
        let subject = concurrent.subject(names)?;
        Ok(subject.filter(|it| !it.index.has_callback()).map(|_| concurrent))
    }

    pub fn explain(&self) -> Vec<String> {
        vec![format!("Build index {} concurrently", self.statement.name.name)]
    }

    pub fn run(&self, session: &mut Session) -> Result<()> {
        if session.in_transaction() {
            return Err(Error::invalid("cannot CREATE INDEX CONCURRENTLY within a transaction"));
        }
        session.check_may_write()?;
        let mark = session.store(self.database)?.mark_concurrent();
        let built = self.build(session);
        drop(mark);
        // Taking the lock drops the tree of a build that has failed, and notes that none is left.
        // If the lock cannot be had, the next writer does that.
        session.in_own_transaction(self.database, Durability::Normal, |_| Ok(())).ok();
        built
    }

    fn build(&self, session: &mut Session) -> Result<()> {
        let Some(subject) = self.subject(session.names())? else { return Ok(()) };
        let rows = session.tree(subject.table.tree)?;
        let mut build = IndexBuild::gather(session, &subject.table, &subject.index)?;
        build.sort()?;
        let tree = session.in_own_transaction(self.database, Durability::Normal, |session| {
            session.set_meta(self.database, Meta::HasStrayTrees, 1)?;
            Ok(session.writer(self.database)?.create_tree_of(subject.kind)?)
        })?;
        build.aim_at(tree);
        let mut index =
            UnfinishedIndex { database: self.database, subject, build, tree, entries: 0, rows };
        while index.step(session, |it, session| it.build.load(session, ENTRIES_IN_A_STEP))? {}
        for _ in 0..MOST_ROUNDS {
            let changes = index.gather_changes(session)?;
            if changes > 0 {
                index.step(session, |it, session| it.build.apply(session))?;
            }
            if changes <= FEW_CHANGES {
                break;
            }
        }
        session.in_own_transaction(self.database, Durability::Full, |session| {
            index.check(session)?;
            index.gather_changes(session)?;
            // Somebody may have taken the name meanwhile.
            let Some(IndexTarget { entry, kind, .. }) = self.subject(session.names())? else {
                return Ok(());
            };
            index.build.finish(session)?;
            step::create(session, self.database, SchemaEntry { tree: Some(tree.0), ..entry }, kind)
        })
    }

    /// Gives `None` if the index exists, and the statement allows that.
    fn subject(&self, names: Names<'_>) -> Result<Option<IndexTarget>> {
        let SchemaChange { steps } = create::index(names, &self.statement)?;
        let first = steps.into_iter().next().filter(|(database, _)| *database == self.database);
        let Some((_, DdlStep::Create(entry, kind))) = first else {
            return Ok(None);
        };
        let owner = names.schema.object(Some(self.database), &entry.table);
        let table = owner.and_then(|it| names.schema.indexed_table(it)).cloned();
        let table = table.ok_or_else(|| step::vanished(&entry.table))?;
        let collations = names.schema.collations();
        let index =
            define_index(&self.statement, &table, table.tree, &|it| collations.require(it))?;
        let table_entry = names.schema.entry(self.database, &table.name).cloned();
        Ok(Some(IndexTarget { entry, kind, table, index, table_entry }))
    }
}

impl UnfinishedIndex {
    /// Changes the tree in a transaction of its own.
    fn step<T>(
        &mut self,
        session: &mut Session,
        work: impl FnOnce(&mut Self, &mut Session) -> Result<T>,
    ) -> Result<T> {
        session.in_own_transaction(self.database, Durability::Normal, |session| {
            self.check(session)?;
            let outcome = work(self, session)?;
            self.entries = session.writer(self.database)?.tree(self.tree)?.len();
            Ok(outcome)
        })
    }

    /// Fails if the tree is no longer this build's, as after a backup into the database.
    fn check(&self, session: &mut Session) -> Result<()> {
        self.check_table(session)?;
        let tree = session.writer(self.database)?.tree(self.tree);
        let is_named =
            session.schema().entries(self.database).iter().any(|it| it.tree == Some(self.tree.0));
        match tree {
            Ok(tree) if !is_named && tree.len() == self.entries => Ok(()),
            _ => Err(pleach_tree::Error::Conflict.into()),
        }
    }

    /// Fails if the table has been altered or dropped.
    fn check_table(&self, session: &mut Session) -> Result<()> {
        session.refresh()?;
        let IndexTarget { table, table_entry, .. } = &self.subject;
        let is_same = session.schema().entry(self.database, &table.name) == table_entry.as_ref();
        if is_same { Ok(()) } else { Err(pleach_tree::Error::Conflict.into()) }
    }

    /// Gathers the changes that bring the index up to the table as it is now, and counts them.
    fn gather_changes(&mut self, session: &mut Session) -> Result<u64> {
        self.check_table(session)?;
        let rows = session.tree(self.subject.table.tree)?;
        self.build.gather_differences(
            session,
            &std::mem::replace(&mut self.rows, rows.clone()),
            &rows,
        )
    }
}
