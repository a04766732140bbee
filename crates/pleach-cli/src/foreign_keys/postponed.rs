//! Lets a script bring children before their parents, as dumps by many tools do.
//!
//! When a foreign key stops a script's `INSERT`, `DROP TABLE` or `COMMIT`, the shell switches enforcement off and begins a
//! *trial*, in which transactions work as usual but the engine holds back their commits. That lasts for as long as the script
//! only changes the database. Before anything else, and at the end of the script, every key is checked. If all hold, what the
//! script has committed is committed, and a transaction that it still has open is run again outside the trial. If not, the
//! whole trial is undone and run again with enforcement on, so each statement that breaks a key fails as usual.
//! Only a script that filled a table before it made the parent's keeps its orphans, with a warning: it is a dump.

use std::collections::HashSet;
use std::ops::ControlFlow;

use anyhow::{Context, Result, ensure};
use pleach::{Connection, ConstraintKind, TokenKind};

use super::spool::StatementSpool;
use super::{Enforcement, HOW_TO_SWITCH_OFF, SqlClass, rows};
use crate::diagnostic::{self, ErrorSite};
use crate::flow::ShellFlow;
use crate::script::{InputSql, Interpreter};
use crate::{literal, schema};

/// What postponing needs of the shell, in order to run statements again.
pub trait SqlRunner: Interpreter {
    fn connection(&self) -> &Connection;

    fn enforcement(&mut self) -> &mut Enforcement;

    fn is_in_script(&self) -> bool;

    /// Runs one statement and prints its rows.
    fn run_statement(&mut self, statement: InputSql<'_>) -> Result<()>;

    /// Reports an error, and says whether the shell goes on.
    fn fail(&mut self, error: &anyhow::Error, location: Option<ErrorSite>) -> ShellFlow;
}

pub struct Postponed {
    /// The line of the first statement that was postponed.
    line: usize,
    obstacle: Obstacle,
    began_in_transaction: bool,
    /// The statements of the trial, those that failed included: they may have kept rows, or rolled back.
    spool: StatementSpool,
    /// How many of them came before the transaction that the script has open.
    committed: u64,
}

/// What stopped the first statement.
#[derive(Clone, Copy, PartialEq)]
enum Obstacle {
    /// The parent's row is missing, or a dropped table has children.
    Row,
    /// The parent's table or unique index is missing. A script that makes it later is a dump.
    Definition,
}

impl Obstacle {
    fn of(error: &anyhow::Error) -> Option<Obstacle> {
        let error = error.downcast_ref::<pleach::Error>()?;
        if error.constraint_kind() == Some(ConstraintKind::ForeignKey) {
            return Some(Obstacle::Row);
        }
        // A table that the statement itself names has an offset.
        let message = error.to_string();
        let lacks_parent = message.starts_with("no such table: ") && error.offset().is_none();
        (lacks_parent || message.starts_with("foreign key mismatch"))
            .then_some(Obstacle::Definition)
    }
}

/// Whether the statements of `sql` only change the database, and print nothing.
fn only_changes(sql: &str) -> bool {
    let returns = |token: pleach::Token| {
        token.kind == TokenKind::Keyword && sql[token.span].eq_ignore_ascii_case("RETURNING")
    };
    pleach::split_statements(sql)
        .all(|it| !matches!(SqlClass::of(it), SqlClass::Other | SqlClass::SetForeignKeys))
        && !pleach::tokens(sql).any(returns)
}

/// Runs a statement that has failed with `error` again, with the checks postponed, if the script may yet mend that.
///
/// `rest` is the statement together with those that follow it on its line.
pub fn postpone(
    shell: &mut impl SqlRunner,
    statement: InputSql<'_>,
    rest: &str,
    error: anyhow::Error,
) -> Result<()> {
    let may_wait = matches!(shell.enforcement(), Enforcement::Default)
        && shell.is_in_script()
        && matches!(
            SqlClass::of(statement.sql),
            SqlClass::Insert | SqlClass::DropTable | SqlClass::Commit
        )
        && only_changes(rest);
    let Some(obstacle) = Obstacle::of(&error).filter(|_| may_wait) else { return Err(error) };
    let began_in_transaction = !shell.connection().is_autocommit();
    shell.connection().begin_trial()?;
    shell.connection().enforce_foreign_keys(false)?;
    let (line, spool) = (statement.place.line, StatementSpool::default());
    Box::new(Postponed { line, obstacle, began_in_transaction, spool, committed: 0 })
        .run(shell, statement)
}

/// Runs a statement if the checks are postponed.
pub fn run_postponed(shell: &mut impl SqlRunner, statement: InputSql<'_>) -> Option<Result<()>> {
    Some(shell.enforcement().take_postponed()?.run(shell, statement))
}

/// Checks the postponed foreign keys now, unless `next`, the SQL that the script runs next, only changes the
/// database.
pub fn settle(shell: &mut impl SqlRunner, next: Option<&str>) -> ShellFlow {
    let Some(postponed) = shell.enforcement().take_postponed() else { return ShellFlow::Continue };
    if shell.connection().trial_has_transaction().is_some() && next.is_some_and(only_changes) {
        *shell.enforcement() = Enforcement::Postponed(postponed);
        return ShellFlow::Continue;
    }
    let line = postponed.line;
    postponed
        .settle(shell)
        .with_context(|| format!("the statements from line {line} on were not all kept"))
        .unwrap_or_else(|error| shell.fail(&error, None))
}

/// Checks what the outermost script has postponed, and allows the next script to postpone again.
pub fn end_script(shell: &mut impl SqlRunner) -> ShellFlow {
    let flow = settle(shell, None);
    if matches!(shell.enforcement(), Enforcement::Strict) {
        *shell.enforcement() = Enforcement::Default;
    }
    flow
}

impl Postponed {
    /// Runs a statement in the trial, and leaves the checks postponed unless that is the end of it.
    fn run(mut self: Box<Self>, shell: &mut impl SqlRunner, statement: InputSql<'_>) -> Result<()> {
        let outcome = shell.run_statement(statement);
        let connection = shell.connection();
        let is_conflict = |error: &anyhow::Error| {
            error.downcast_ref::<pleach::Error>().is_some_and(|it| it.constraint_kind().is_some())
        };
        let has_transaction = connection.trial_has_transaction();
        // The first statement has some other fault, or the script has rolled back all that waited.
        let has_other_fault = outcome.as_ref().is_err_and(|error| !is_conflict(error));
        if self.spool.count() == 0 && has_other_fault
            || has_transaction.is_none() && self.committed == 0
        {
            return give_up(connection).and(outcome);
        }
        if let Err(error) = self.spool.push(statement, outcome.is_err()) {
            give_up(connection)?;
            return Err(error)
                .context(format!("the statements from line {} on were not kept", self.line));
        }
        if has_transaction == Some(false) {
            self.committed = self.spool.count();
        }
        *shell.enforcement() = Enforcement::Postponed(self);
        outcome
    }

    fn settle(self, shell: &mut impl SqlRunner) -> Result<ShellFlow> {
        let connection = shell.connection();
        connection.enforce_foreign_keys(true)?;
        let Some(has_transaction) = connection.trial_has_transaction() else {
            // An error such as a full disk has rolled back the real transaction.
            ensure!(
                !self.began_in_transaction,
                "an error rolled them back while they waited for their foreign keys"
            );
            return self.run_strictly(shell, 0);
        };
        let in_transaction = if has_transaction { self.orphans_to_keep(connection) } else { None };
        connection.rewind_trial()?;
        let in_committed =
            if self.committed > 0 { self.orphans_to_keep(connection) } else { Some(0) };
        connection.end_trial(self.committed > 0 && in_committed.is_some())?;
        let Some(in_committed) = in_committed else { return self.run_strictly(shell, 0) };
        if let count @ 1.. = in_transaction.unwrap_or(in_committed) {
            diagnostic::note(format_args!(
                "Warning: a foreign key is broken in {}, kept as sqlite3 would; see PRAGMA foreign_key_check",
                rows(count)
            ));
        }
        let committed = self.committed;
        if !has_transaction {
            return Ok(ShellFlow::Continue);
        } else if in_transaction.is_none() {
            return self.run_strictly(shell, committed);
        }
        connection.enforce_foreign_keys(false)?;
        let flow = self.run_again(shell, committed);
        shell.connection().enforce_foreign_keys(true)?;
        shell.connection().forget_foreign_key_violations()?;
        flow
    }

    /// How many orphans there are. None if they cannot stay, and then the statements will say what is wrong.
    fn orphans_to_keep(&self, connection: &Connection) -> Option<u64> {
        let is_dump = self.obstacle == Obstacle::Definition;
        orphans(connection).ok().flatten().filter(|count| *count == 0 || is_dump)
    }

    fn run_strictly(self, shell: &mut impl SqlRunner, skipped: u64) -> Result<ShellFlow> {
        *shell.enforcement() = Enforcement::Strict;
        let flow = self.run_again(shell, skipped)?;
        diagnostic::note(format_args!("Note: {HOW_TO_SWITCH_OFF}"));
        Ok(flow)
    }

    /// Runs the statements after the first `skipped`, and reports the errors that are new.
    fn run_again(self, shell: &mut impl SqlRunner, skipped: u64) -> Result<ShellFlow> {
        // As always, a failure passes over the rest of its line.
        let mut has_failed = false;
        let stopped = self.spool.replay(skipped, |statement, was_reported| {
            has_failed &= !statement.is_first;
            if shell.is_interrupted() {
                return ControlFlow::Break(ShellFlow::Continue);
            }
            if !has_failed
                && let Err(error) = shell.run_statement(statement)
                && !was_reported
            {
                has_failed = true;
                if let flow @ ShellFlow::Exit(_) =
                    shell.fail(&error, Some(statement.place.describe()))
                {
                    return ControlFlow::Break(flow);
                }
            }
            ControlFlow::Continue(())
        })?;
        Ok(stopped.unwrap_or(ShellFlow::Continue))
    }
}

/// Undoes what is left of the trial, and enforces the keys again.
fn give_up(connection: &Connection) -> Result<()> {
    connection.enforce_foreign_keys(true)?;
    Ok(connection.end_trial(false)?)
}

/// How many references have no parent. None if one of them has no parent table either.
fn orphans(connection: &Connection) -> pleach::Result<Option<u64>> {
    let (mut count, mut parents) = (0, HashSet::<String>::new());
    for database in schema::databases(connection)? {
        let database = literal::identifier(&database);
        let mut check = connection.prepare(&format!("PRAGMA {database}.foreign_key_check"))?;
        for parent in check.query_map([], |row| row.get("parent"))? {
            parents.insert(parent?);
            count += 1;
        }
    }
    let mut table = connection.prepare("SELECT 1 FROM pragma_table_list(?1)")?;
    for parent in parents {
        if !table.exists([parent])? {
            return Ok(None);
        }
    }
    Ok(Some(count))
}
