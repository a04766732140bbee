//! Full-text search. One target takes the bytes as a query and as a document, for each syntax and
//! tokenizer. The other takes them as patches to the pages and the manifest of an index.

use pleach::Connection;

use crate::FuzzOutcome;

/// The modules and their arguments, each with the functions that it has.
const TABLES: [(&str, &str); 6] = [
    ("fts5(a, b, prefix = 2)", FTS5_COLUMNS),
    ("fts5(a, b, tokenize = 'porter ascii', detail = column)", FTS5_COLUMNS),
    ("fts5(a, b, tokenize = 'trigram remove_diacritics 1')", FTS5_COLUMNS),
    ("fts5(a, b, tokenize = trigram, detail = none)", FTS5_COLUMNS),
    ("fts4(a, b, tokenize=unicode61)", FTS4_COLUMNS),
    ("fts4(a, b, tokenize=porter, prefix=3)", FTS4_COLUMNS),
];

const FTS5_COLUMNS: &str =
    "rank, bm25(t, 2), highlight(t, 0, '[', ']'), snippet(t, -1, '[', ']', '', 3)";
const FTS4_COLUMNS: &str = "snippet(t, '[', ']', '', -1, 3), offsets(t), matchinfo(t, 'pcxnalsyb')";

/// Three segments, of which the last deletes rows of the others.
const INDEX: &str = "
    INSERT INTO t(t, rank) VALUES ('deletemerge', 0);
    INSERT INTO t SELECT 'a b' || (value % 7) || ' a', 'c' || value FROM generate_series(1, 200);
    INSERT INTO t SELECT 'b1 a', 'a' FROM generate_series(1, 5);
    DELETE FROM t WHERE rowid % 9 = 4;
    CREATE VIRTUAL TABLE v USING fts5vocab(t, instance)";

const USES: [&str; 9] = [
    "SELECT rowid FROM t('a OR b3') ORDER BY rank LIMIT 3",
    "SELECT rowid, bm25(t, 2) FROM t('NEAR(a b1) OR \"a b\"* NOT c5') ORDER BY rowid DESC",
    "SELECT snippet(t, 0, '', '', '', 2) FROM t('b:c1*')",
    "SELECT * FROM v",
    "PRAGMA integrity_check",
    "INSERT INTO t(t, rank) VALUES ('secure-delete', 1)",
    "UPDATE t SET a = 'new' WHERE rowid < 3",
    "INSERT INTO t(t) VALUES ('optimize')",
    "SELECT rowid FROM t('a') ORDER BY rank",
];

fn create(table: &str) -> Connection {
    let connection = Connection::open_in_memory().expect("a database in memory always opens");
    connection
        .execute_batch(&format!("CREATE VIRTUAL TABLE t USING {table}"))
        .expect("the table is valid");
    connection
}

fn read_all(connection: &Connection, sql: &str, text: &[u8]) -> pleach::Result<()> {
    let mut statement = connection.prepare(&sql.replace('?', "CAST(?1 AS TEXT)"))?;
    let mut rows = statement.query(pleach::params_from_iter(sql.contains('?').then_some(text)))?;
    while rows.next()?.is_some() {}
    Ok(())
}

fn assert_sound(connection: &Connection) {
    let verdict = connection.query_row("PRAGMA integrity_check", [], |row| row.get(0));
    assert_eq!(verdict, Ok("ok".to_owned()));
}

/// The first byte chooses the table. A row with the query's own text gives its phrases something to match.
pub fn run_query(input: &[u8]) -> FuzzOutcome {
    let Some((choice, text)) = input.split_first() else { return FuzzOutcome::Accepted };
    let (table, columns) = TABLES[usize::from(*choice) % TABLES.len()];
    let (connection, mut outcome) = (create(table), FuzzOutcome::Accepted);
    assert_eq!(
        read_all(&connection, "INSERT INTO t VALUES (?, 'a b c a'), (? || ?, ?)", text),
        Ok(())
    );
    outcome.note(read_all(&connection, &format!("SELECT {columns} FROM t WHERE t MATCH ?"), text));
    outcome.note(read_all(&connection, "SELECT rowid FROM t WHERE a LIKE ? OR b GLOB ?", text));
    assert_sound(&connection);
    outcome
}

/// Every four bytes are a patch: the row, the place in it, and the new byte.
pub fn run_index(input: &[u8]) -> FuzzOutcome {
    let (connection, mut outcome) = (create("fts5(a, b)"), FuzzOutcome::Accepted);
    connection.execute_batch(INDEX).expect("the script is valid");
    for &[row, high, low, byte] in input.as_chunks().0 {
        let (table, column, filter) = match row % 4 {
            0 => ("t_data", "block", "true".to_owned()),
            _ => (
                "t_idx",
                "pgno",
                format!(
                    "(segid, term) = (SELECT segid, term FROM t_idx LIMIT 1 OFFSET {})",
                    row / 4 % 6
                ),
            ),
        };
        let at = format!("{} % length({column})", u16::from_be_bytes([high, low]));
        let patched =
            format!("substr({column}, 1, {at}) || x'{byte:02x}' || substr({column}, {at} + 2)");
        let sql = format!("UPDATE {table} SET {column} = CAST({patched} AS BLOB) WHERE {filter}");
        connection.execute_batch(&sql).expect("a shadow table can be written");
    }
    USES.iter().for_each(|sql| outcome.note(read_all(&connection, sql, &[])));
    assert_eq!(connection.execute_batch("INSERT INTO t(t) VALUES ('rebuild')"), Ok(()));
    assert_sound(&connection);
    outcome
}
