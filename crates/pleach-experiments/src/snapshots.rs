//! What snapshots cost on a table of two million rows with an index: time, space, reads and backups.

use std::path::Path;
use std::time::Instant;

use anyhow::{Result, ensure};
use pleach::backup::NO_PROGRESS;
use pleach::{Connection, MAIN_DB};

const ROWS: i64 = 2_000_000;
const ROUNDS: usize = 9;
const LOOKUPS: i64 = 20_000;

/// One row in a hundred, in one range. The indexed column stays.
const CHANGE: &str = "UPDATE sale SET amount = amount + 1 WHERE id BETWEEN 1000001 AND 1020000";

const PAST: &str = "FOR SYSTEM_TIME AS OF 'before'";

/// `@` stands for the table.
const READS: [(&str, &str); 3] = [
    ("Scan and group", "SELECT count(*) FROM (SELECT shop, sum(amount) FROM @ GROUP BY shop)"),
    ("Index range", "SELECT sum(amount > 0) FROM @ WHERE customer BETWEEN 5000 AND 5200"),
    ("Lookups by key", "SELECT shop FROM @ WHERE id = ?"),
];

type Figures = Vec<(String, String)>;

pub fn run() -> Result<()> {
    let (rows, columns) = (measure("rows")?, measure("columns")?);
    println!("\n| | Rows | Columns |\n| --- | --- | --- |");
    for ((name, rows), (_, columns)) in rows.iter().zip(columns) {
        println!("| {name} | {rows} | {columns} |");
    }
    Ok(())
}

fn measure(layout: &str) -> Result<Figures> {
    let folder = tempfile::tempdir()?;
    let (path, copy) = (folder.path().join("sales.db"), folder.path().join("copy.db"));
    let (connection, mut figures) = (load(&path, layout)?, Figures::new());
    let mut note = |name: &str, figure: String| figures.push((name.to_owned(), figure));
    let run = |sql: &str| milliseconds(|| Ok(connection.execute_batch(sql)?));
    let number = |sql: &str| connection.query_one(sql, [], |row| row.get::<_, f64>(0));
    let held = || {
        let bytes = number("SELECT bytes FROM pleach_snapshots")?;
        anyhow::Ok(format!(
            "{:.0} KiB, {:.2}%",
            bytes / 1024.0,
            100.0 * bytes / path.metadata()?.len() as f64
        ))
    };
    note("The file", format!("{:.0} MB", path.metadata()?.len() as f64 / 1e6));

    let mut times = Vec::new();
    for _ in 0..ROUNDS {
        run("DROP SNAPSHOT IF EXISTS before")?;
        times.push(run("CREATE SNAPSHOT before")?);
    }
    note("`CREATE SNAPSHOT`", format!("{:.1} ms", median(times)));
    note("It then holds", held()?);
    note("The first backup", back_up(&connection, &copy)?);
    run(CHANGE)?;
    note("It holds after 1% of the rows have changed", held()?);
    note("The next backup", back_up(&connection, &copy)?);

    for (name, sql) in READS {
        let (mut present, mut past) = (Vec::new(), Vec::new());
        for _ in 0..ROUNDS {
            let now = read(&connection, &sql.replace('@', "sale"))?;
            let then = read(&connection, &sql.replace('@', &format!("sale {PAST}")))?;
            ensure!(now.1 == then.1, "{sql} reads no column that has changed, yet its answer has");
            present.push(now.0);
            past.push(then.0);
        }
        note(
            &format!("{name}, present and past"),
            format!("{:.1} and {:.1} ms", median(present), median(past)),
        );
    }
    let compare = || {
        ensure!(number("SELECT count(*) FROM pleach_changes(sale, 'before')")? == 20_000.0);
        Ok(())
    };
    note("`pleach_changes`, 20,000 rows", format!("{:.0} ms", milliseconds(compare)?));
    run("VACUUM")?;
    note("It holds after those reads and `VACUUM`", held()?);
    note("`RESTORE SNAPSHOT`", format!("{:.1} ms", run("RESTORE SNAPSHOT before")?));
    Ok(figures)
}

fn load(path: &Path, layout: &str) -> Result<Connection> {
    Connection::open(path)?.execute_batch(&format!(
        "CREATE TABLE sale (id INTEGER PRIMARY KEY, customer INT, shop INT, amount REAL, note TEXT);
         PRAGMA table_layout = 'sale = {layout}';
         INSERT INTO sale SELECT value, value * 7919 % 100003, value * 31 % 97, 1 + value * 17 % 9973 / 4.0,
             printf('receipt %08x', value * 2654435761 % 4294967296) FROM generate_series(1, {ROWS});
         CREATE INDEX by_customer ON sale (customer)"
    ))?;
    Ok(Connection::open(path)?)
}

/// The time of a query, or of many if it takes a key, and the sum of their answers.
fn read(connection: &Connection, sql: &str) -> Result<(f64, i64)> {
    let (mut statement, mut sum) = (connection.prepare_cached(sql)?, 0);
    let takes_key = statement.parameter_count() > 0;
    let time = milliseconds(|| {
        for run in 0..if takes_key { LOOKUPS } else { 1 } {
            let key = takes_key.then_some(1 + run * 48_271 % ROWS);
            sum +=
                statement.query_one(pleach::params_from_iter(key), |row| row.get::<_, i64>(0))?;
        }
        Ok(())
    })?;
    Ok((time, sum))
}

/// Its time, and the bytes of the pages in which the copy differs from what it was.
fn back_up(connection: &Connection, copy: &Path) -> Result<String> {
    let before = std::fs::read(copy).unwrap_or_default();
    let time = milliseconds(|| Ok(connection.backup(MAIN_DB, copy, NO_PROGRESS)?))?;
    let (after, mut old_pages) = (std::fs::read(copy)?, before.chunks(pleach_tree::PAGE_BYTES));
    let changed =
        after.chunks(pleach_tree::PAGE_BYTES).filter(|page| old_pages.next() != Some(page));
    Ok(format!("{time:.0} ms, {:.1} MB", changed.map(<[u8]>::len).sum::<usize>() as f64 / 1e6))
}

fn milliseconds(work: impl FnOnce() -> Result<()>) -> Result<f64> {
    let start = Instant::now();
    work().map(|()| start.elapsed().as_secs_f64() * 1e3)
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
