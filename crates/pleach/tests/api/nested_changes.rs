//! Random statements that run others from their functions, checked against the indexes and foreign keys.

use std::cell::RefCell;

use pleach::functions::{Context, FunctionFlags};
use pleach::{Connection, Result};

use crate::{column, database, one};

/// A random statement on a few related tables. Its expressions run further ones, down to `depth`.
fn random_statement(random: &mut fastrand::Rng, depth: u32) -> String {
    const SHAPES: [&str; 16] = [
        "INSERT INTO p (a, b) SELECT value * # + @, claims_purity('DELETE FROM p WHERE id % # = 0', value) FROM generate_series(1, #)",
        "INSERT OR REPLACE INTO p VALUES (#, #, @), (NULL, # + @, #)",
        "INSERT INTO p (a, b) VALUES (#, @) ON CONFLICT DO UPDATE SET b = @ + # WHERE @ = 0",
        "INSERT INTO c SELECT id, NULL, @ FROM p LIMIT #",
        "INSERT OR FAIL INTO c VALUES (# + @, #, @) RETURNING @",
        "REPLACE INTO k SELECT id + @, id FROM p LIMIT #",
        "UPDATE p SET b = @ + # WHERE id % # = 0",
        "UPDATE OR IGNORE p SET a = a + # + @, id = id + # WHERE a < # + @",
        "UPDATE c SET late = (SELECT max(id) FROM p) + @, n = printf('%.5000c', n) WHERE rowid % # = @",
        "UPDATE k SET key = key + # + @ WHERE key < #",
        "DELETE FROM p WHERE id % # = @ RETURNING @",
        "DELETE FROM c WHERE rowid % # = @",
        "DELETE FROM k",
        "SELECT sum(b + @) FROM p WHERE a < #",
        "INSERT OR ROLLBACK INTO p (a) VALUES (# * #)",
        "CREATE TABLE IF NOT EXISTS copy AS SELECT a + @ FROM p LIMIT #",
    ];
    let shape = SHAPES[random.usize(..SHAPES.len())];
    let fill = |mark| match mark {
        '#' => random.u32(1..40).to_string(),
        '@' if depth == 0 || random.bool() => "0".to_owned(),
        '@' => {
            let function = if random.bool() { "now_and_then" } else { "claims_purity" };
            let inner = random_statement(random, depth - 1).replace('\'', "''");
            // A call without a column among its arguments is made once, before any row is changed.
            let column = if shape.starts_with("UPDATE p") { ", b" } else { "" };
            format!("{function}('{inner}'{column})")
        }
        other => other.to_string(),
    };
    shape.chars().map(fill).collect()
}

#[test]
fn no_mixture_of_nested_statements_breaks_an_index_or_a_foreign_key() {
    for seed in 0..30 {
        let (connection, mut random) = (database(""), fastrand::Rng::with_seed(seed));
        let kinds = [
            ("now_and_then", FunctionFlags::default()),
            ("claims_purity", FunctionFlags::SQLITE_DETERMINISTIC),
        ];
        for (name, flags) in kinds {
            let chance = RefCell::new(random.fork());
            let call = move |context: &mut Context<'_>| {
                let is_due = chance.borrow_mut().u8(..) < 60;
                if is_due {
                    attempt_soundly(&*context.get_connection()?, &context.get::<String>(0)?)?;
                }
                Ok(0)
            };
            connection.create_scalar_function(name, -1, flags, call).unwrap();
        }
        let schema = "CREATE TABLE p (id INTEGER PRIMARY KEY AUTOINCREMENT, a UNIQUE, b); CREATE INDEX pb ON p (b, a);
            CREATE TABLE c (p REFERENCES p ON DELETE CASCADE ON UPDATE CASCADE,
                            late REFERENCES p DEFERRABLE INITIALLY DEFERRED, n);
            CREATE INDEX cn ON c (length(n));
            CREATE TABLE k (key PRIMARY KEY, p REFERENCES p ON DELETE SET NULL) WITHOUT ROWID;
            CREATE TRIGGER kept AFTER UPDATE ON k BEGIN SELECT now_and_then('DELETE FROM c WHERE rowid % 5 = 0'); END";
        connection.execute_batch(schema).unwrap();
        for _ in 0..40 {
            let sql = match random.u8(..8) {
                0 => "BEGIN".to_owned(),
                1 => "COMMIT".to_owned(),
                _ => random_statement(&mut random, 2),
            };
            let checks = attempt_soundly(&connection, &sql).map(|()| {
                let orphans = column::<String>(&connection, "PRAGMA foreign_key_check").len();
                (
                    one::<String>(&connection, "PRAGMA integrity_check"),
                    connection.is_autocommit() && orphans > 0,
                )
            });
            assert_eq!(checks, Ok(("ok".to_owned(), false)), "seed {seed}: {sql}");
        }
    }
}

/// Runs a statement, and fails only if it has met something that no statement should.
fn attempt_soundly(connection: &Connection, sql: &str) -> Result<()> {
    use pleach::ErrorCode::*;
    connection.execute_batch(sql).or_else(|error| match error.sqlite_error_code() {
        Some(ConstraintViolation | DatabaseLocked | OperationAborted | ApiMisuse) => Ok(()),
        _ if error.to_string().contains("transaction") => Ok(()),
        _ => Err(error),
    })
}
