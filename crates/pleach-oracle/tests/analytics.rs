//! Analytical queries over full batches give SQLite's answers: in rows and in columns, in morsels, and spilled.
//!
//! The generated cases have tables of a few rows, which never reach the code for codes, dictionaries and lanes.

use fastrand::Rng;

const ROWS: usize = 9000;

/// Each column of the fact table: its definition, its value for the number `n`, and constants to compare it with.
const COLUMNS: [(&str, &str, &[&str]); 12] = [
    ("step INT", "n / 40", &["0", "17", "200", "100.5", "'60'", "NULL"]),
    ("qty INT", "n * 7919 % 50", &["-1", "7", "24.0", "49", "'x'"]),
    ("lot INT", "n * 104729 % 61 - 5", &["0", "30", "55"]),
    ("far INT", "n * 2654435761 % 3001 * 1099511627776", &["0", "1099511627776000"]),
    ("price REAL", "n * 389 % 6001 * 0.25", &["0.25", "700", "1499.75"]),
    ("cost REAL", "nullif(n * 97 % 4001, n % 9) * 0.25", &["12", "500.5"]),
    ("delay INT", "iif(n % 7 = 0, NULL, n * 31 % 300 - 20)", &["-20", "60", "NULL"]),
    (
        "sent TEXT",
        "date('2020-01-01', n * 37 % 900 || ' days')",
        &["'2020-06-01'", "'2021'", "2021"],
    ),
    ("due TEXT", "date('2020-01-01', n * 41 % 900 || ' days')", &["'2022-01-31'"]),
    (
        "mode TEXT",
        "nullif(rtrim(substr('air  AIR  rail ship      5    ', n * 13 % 7 * 5 + 1, 5)), 'ship')",
        &["'air'", "''", "5", "'b'"],
    ),
    ("tag TEXT COLLATE NOCASE", "char(65 + n * 11 % 3 + n % 2 * 32) || (n % 5)", &["'a1'", "'B'"]),
    (
        "any",
        "CASE n % 23 WHEN 0 THEN 'x' WHEN 1 THEN 2.5 WHEN 2 THEN NULL WHEN 3 THEN x'00' ELSE n % 17 END",
        &["3", "2.5", "'x'", "'3'"],
    ),
];

/// Each has `{}` for a condition on the fact table.
const QUERIES: [&str; 28] = [
    "SELECT count(*), sum(price), sum(delay), min(qty), max(cost), sum(id) FROM fact WHERE {}",
    "SELECT mode, count(*), sum(price), avg(price), sum(qty), avg(delay), max(delay), min(sent) FROM fact WHERE {} GROUP BY 1",
    "SELECT lower(tag), lot % 3, count(delay), total(cost), sum(any) FROM fact WHERE {} GROUP BY 1, 2",
    "SELECT far, sent, count(*), sum(price), avg(qty) FROM fact WHERE {} GROUP BY 1, 2",
    "SELECT step, count(DISTINCT mode), group_concat(id ORDER BY price, id) FROM fact WHERE {} GROUP BY 1",
    "SELECT substr(mode, 1, 1) || 'x', mode LIKE 'a%', coalesce(delay, cost, 0), iif(delay > qty, 1, cost), id FROM fact WHERE {}",
    "SELECT DISTINCT mode, lot, delay FROM fact WHERE {}",
    "SELECT kind, count(*), sum(price) FROM fact JOIN dimension ON code = qty WHERE {} AND key % 5 = 0 GROUP BY 1",
    "SELECT id, key FROM fact JOIN dimension ON code = any WHERE {} AND key < 12",
    "SELECT id, key FROM fact JOIN dimension ON code * 1099511627776 = far WHERE {}",
    "SELECT id, key FROM fact JOIN dimension ON name = mode WHERE {} AND key < 4",
    "SELECT id, key FROM fact JOIN dimension ON mode = name COLLATE NOCASE WHERE {} AND key < 4",
    "SELECT id, key FROM fact JOIN dimension ON mode = code WHERE {}",
    "SELECT key, n FROM (SELECT tag, count(*) n FROM fact WHERE {} GROUP BY tag) JOIN dimension ON name = tag COLLATE NOCASE",
    "SELECT id, key FROM fact JOIN dimension ON bytes = any WHERE {}",
    "SELECT a.id, b.id FROM (SELECT * FROM fact WHERE {}) a LEFT JOIN fact b ON b.far = a.far AND b.mode = a.mode",
    "SELECT count(a.id), count(b.id) FROM fact a FULL JOIN (SELECT * FROM fact WHERE {}) b ON b.price = a.cost",
    "SELECT id FROM fact WHERE {} AND price > (SELECT avg(cost) FROM fact) AND mode NOT IN (SELECT name FROM dimension WHERE key < 2)",
    "SELECT id, mode, price FROM fact WHERE {} ORDER BY mode DESC, delay NULLS LAST, id",
    "SELECT id, rank() OVER w, sum(qty) OVER w, lag(id) OVER (w ROWS 1 PRECEDING) FROM fact WHERE {} WINDOW w AS (PARTITION BY tag, lot ORDER BY sent, id)",
    "SELECT id, count(*) OVER (PARTITION BY delay), max(price) OVER (PARTITION BY delay, mode ORDER BY id ROWS 2 PRECEDING) FROM fact WHERE {}",
    "SELECT id, count(delay) OVER w, sum(qty) FILTER (WHERE id % 2) OVER w, max(sent) OVER w FROM fact WHERE {} WINDOW w AS (PARTITION BY tag, delay % 3) ORDER BY id",
    "SELECT count(*), sum(n) FROM (SELECT qty, avg(qty) OVER (PARTITION BY any) a, count(*) OVER (PARTITION BY any) n FROM fact WHERE {}) WHERE qty > a",
    "SELECT id, qty * 1000000000 / sum(qty) OVER () FROM fact WHERE {} ORDER BY 2 DESC, id LIMIT 20",
    "SELECT * FROM (SELECT id, row_number() OVER (PARTITION BY tag, mode ORDER BY sent DESC, id) r FROM fact WHERE {}) WHERE r = 1",
    "SELECT * FROM (SELECT id, rank() OVER w r, dense_rank() OVER w FROM fact WHERE {} WINDOW w AS (PARTITION BY far % 700 ORDER BY delay NULLS LAST)) WHERE 3 > r",
    "SELECT * FROM (SELECT id, rank() OVER (ORDER BY any DESC, upper(mode)) r FROM fact WHERE {}) WHERE r <= 40",
    "WITH total AS (SELECT step, sum(qty) q FROM fact WHERE {} GROUP BY 1) SELECT a.step, a.q - b.q FROM total a JOIN total b ON b.step = a.step - 1",
];

fn set_up() -> String {
    let [definitions, values] =
        [COLUMNS.map(|it| it.0), COLUMNS.map(|it| it.1)].map(|it| it.join(", "));
    let numbers = "WITH RECURSIVE numbers(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers";
    format!(
        "CREATE TABLE fact(id INTEGER PRIMARY KEY, {definitions});
         {numbers} LIMIT {ROWS}) INSERT INTO fact SELECT n * 3, {values} FROM numbers;
         CREATE TABLE dimension(key INTEGER PRIMARY KEY, code INT, name TEXT, kind TEXT, bytes BLOB);
         {numbers} LIMIT 300) INSERT INTO dimension
           SELECT n, nullif(n % 200, 9), CASE n WHEN 1 THEN 'air' WHEN 2 THEN '' WHEN 3 THEN 'RAIL' ELSE 'a' || n END,
                  nullif('kind' || (n % 4), 'kind3'), CAST(char(n - 1) AS BLOB) FROM numbers;
         UPDATE fact SET qty = NULL, sent = 7 WHERE id IN (300, 15000)"
    )
}

fn condition(random: &mut Rng) -> String {
    let name = |column: usize| COLUMNS[column].0.split(' ').next().unwrap();
    let term = |random: &mut Rng, column: usize| {
        let constants = COLUMNS[column].2;
        let [a, b] = [0; 2].map(|_| constants[random.usize(..constants.len())]);
        let op = random.choice(["=", "<", "<=", ">", ">=", "<>", "IS NOT"]).unwrap();
        match (random.u8(..8), name(column)) {
            (0, name) => format!("{name} NOT IN ({a}, {b})"),
            (1, name) => format!("length({name}) > 1"),
            (2 | 3, left) => format!("{left} {op} {}", name((column + 1) % COLUMNS.len())),
            (4, name) => format!("{a} {op} {name}"),
            (_, name) => format!("{name} {op} {a}"),
        }
    };
    let (first, second) = (random.usize(..COLUMNS.len()), random.usize(..COLUMNS.len()));
    let other = if random.bool() { first } else { second };
    let terms = [term(random, first), term(random, other)];
    format!("({})", terms.join(if random.u8(..4) == 0 { " OR " } else { " AND " }))
}

#[test]
fn full_batches_give_the_answers_that_sqlite_does() {
    let settings = [
        "layout = ROWS",
        "layout = COLUMNS; PRAGMA threads = 3; PRAGMA morsel_rows = 700",
        "layout = ADAPTIVE; PRAGMA threads = 2; PRAGMA morsel_rows = 1500; PRAGMA work_memory = 100000",
    ];
    for (seed, setting) in (0..).zip(settings) {
        let mut random = Rng::with_seed(seed);
        let engines = pleach_oracle::Pair::new(&set_up()).unwrap();
        let layout = if seed == 0 { "ROWS" } else { "COLUMNS" };
        engines
            .configure(&format!("PRAGMA {setting}; PRAGMA table_layout = 'fact = {layout}'"))
            .unwrap();
        for query in QUERIES {
            let filters = if query == QUERIES[0] { 150 } else { 2 };
            for filter in (0..filters).map(|_| condition(&mut random)).chain(["id > 0".into()]) {
                let sql = query.replace("{}", &filter);
                assert!(engines.is_valid(&sql), "{sql}");
                assert_eq!(engines.difference(&sql), None, "{setting}");
            }
        }
    }
}
