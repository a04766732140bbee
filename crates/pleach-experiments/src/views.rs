//! What a materialized view gains on a grouped join, and what it costs the changes of its largest table.

use std::path::Path;
use std::time::Instant;

use anyhow::{Result, ensure};
use pleach::Connection;

const SALES: i64 = 2_000_000;
const PRODUCTS: i64 = 10_000;
const CATEGORIES: i64 = 100;
/// Each figure is the median of so many rounds, in which the databases take turns.
const ROUNDS: usize = 7;

const JOIN: &str = "FROM sale JOIN product ON product.id = sale.product GROUP BY category";
const SUMS: &str = "category, count(*), sum(quantity), avg(price)";

/// A change of one row, whose parameter is a random id.
const CHANGES: [(&str, &str); 3] = [
    (
        "INSERT",
        "INSERT INTO sale VALUES (NULL, 1 + ?1 % 10000, ?1 % 9, ?1 % 9999 / 100.0, 'sold at the counter')",
    ),
    ("UPDATE", "UPDATE sale SET quantity = quantity + 1, price = price + 0.01 WHERE id = ?1"),
    ("DELETE", "DELETE FROM sale WHERE id = ?1"),
];

/// How changes are committed: a name, `PRAGMA synchronous`, the changes of a round, and whether they share a transaction.
const COMMITS: [(&str, &str, usize, bool); 3] = [
    ("each committed", "FULL", 100, false),
    ("each committed, `synchronous = NORMAL`", "NORMAL", 3000, false),
    ("10,000 in a transaction", "NORMAL", 10_000, true),
];

pub fn run() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let path = |name| folder.path().join(name);
    load(&path("plain"))?;
    let mut fills = Vec::new();
    for (name, columns) in
        [("sums", SUMS.to_owned()), ("extremes", format!("{SUMS}, min(price), max(price)"))]
    {
        let connection = load(&path(name))?;
        let create = format!("CREATE MATERIALIZED VIEW totals AS SELECT {columns} {JOIN}");
        fills.push(format!("{:.2} s", seconds(|| Ok(connection.execute_batch(&create)?))?));
    }
    // Closing has finished the maintenance that a load leaves, which the first readers would else do.
    let databases = ["plain", "sums", "extremes"].map(|name| Connection::open(path(name)));
    let databases = databases.into_iter().collect::<Result<Vec<_>, _>>()?;
    println!(
        "\n| | No view | `count`, `sum` and `avg` | With `min` and `max` too |\n|{}",
        " --- |".repeat(4)
    );
    println!("| Creating the view | | {} |", fills.join(" | "));
    let query = format!("SELECT {SUMS} {JOIN}");
    let expected = answer(&databases[0], &query)?;
    compare(
        "The grouped join",
        &databases,
        3,
        |connection, _| {
            ensure!(answer(connection, &query)? == expected, "a view gives other counts or sums");
            Ok(())
        },
        false,
    )?;
    for (commit, synchronous, count, is_shared) in COMMITS {
        databases.iter().try_for_each(|it| it.pragma_update(None, "synchronous", synchronous))?;
        for (verb, sql) in CHANGES {
            let change = |connection: &Connection, id| {
                Ok(connection.prepare_cached(sql)?.execute([id]).map(drop)?)
            };
            compare(&format!("One `{verb}`, {commit}"), &databases, count, change, is_shared)?;
        }
    }
    let bulk = "UPDATE sale SET price = price + 1 WHERE id BETWEEN ?1 / 2 AND ?1 / 2 + 99999";
    compare(
        "An `UPDATE` of 100,000 rows",
        &databases,
        1,
        |it, id| Ok(it.execute(bulk, [id]).map(drop)?),
        false,
    )
}

fn load(path: &Path) -> Result<Connection> {
    let connection = Connection::open(path)?;
    connection.execute_batch(&format!(
        "CREATE TABLE product (id INTEGER PRIMARY KEY, category INTEGER, name TEXT);
         CREATE TABLE sale (id INTEGER PRIMARY KEY, product INTEGER, quantity INTEGER, price REAL, note TEXT);
         INSERT INTO product SELECT value, value * 31 % {CATEGORIES}, 'product ' || value FROM generate_series(1, {PRODUCTS});
         INSERT INTO sale
         SELECT value, 1 + value * 7919 % {PRODUCTS}, value % 9, value * 613 % 9973 / 100.0, 'sale number ' || value
         FROM generate_series(1, {SALES})"
    ))?;
    Ok(connection)
}

/// The integers of a query's rows. The last bit of an average may differ between plans.
fn answer(connection: &Connection, query: &str) -> Result<Vec<(i64, i64, i64)>> {
    let mut statement = connection.prepare_cached(query)?;
    let rows = statement.query_map([], |row| Ok((row.get(0)?, row.get(1)?, row.get(2)?)))?;
    Ok(rows.collect::<Result<_, _>>()?)
}

/// Prints the time of one call of `work` in each database, and its ratio to that in the first. A round has
/// `count` calls, with the same ids in all.
fn compare(
    title: &str,
    databases: &[Connection],
    count: usize,
    work: impl Fn(&Connection, i64) -> Result<()>,
    in_one_transaction: bool,
) -> Result<()> {
    let mut times = vec![Vec::new(); databases.len()];
    let mut random = fastrand::Rng::with_seed(title.bytes().map(u64::from).sum());
    for _ in 0..ROUNDS {
        let ids: Vec<i64> = (0..count).map(|_| random.i64(1..=SALES)).collect();
        for (connection, times) in databases.iter().zip(&mut times) {
            let round = seconds(|| {
                let transaction =
                    in_one_transaction.then(|| connection.unchecked_transaction()).transpose()?;
                ids.iter().try_for_each(|&id| work(connection, id))?;
                Ok(transaction.map_or(Ok(()), |it| it.commit())?)
            });
            times.push(round? / count as f64);
        }
    }
    times.iter_mut().for_each(|it| it.sort_by(f64::total_cmp));
    let medians: Vec<f64> = times.iter().map(|it| it[ROUNDS / 2]).collect();
    let cell = |&time: &f64| match time / medians[0] {
        ..0.1 => format!("{:.1} µs, 1/{:.0}", time * 1e6, medians[0] / time),
        ratio => format!("{:.1} µs, {ratio:.2}×", time * 1e6),
    };
    let cells: Vec<String> = medians[1..].iter().map(cell).collect();
    println!("| {title} | {:.1} µs | {} |", medians[0] * 1e6, cells.join(" | "));
    Ok(())
}

fn seconds(work: impl FnOnce() -> Result<()>) -> Result<f64> {
    let start = Instant::now();
    work().map(|()| start.elapsed().as_secs_f64())
}
