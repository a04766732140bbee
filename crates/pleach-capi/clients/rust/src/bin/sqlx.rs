//! Uses a pool of sqlx on the database named by the argument, and prints the engine's name.

use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePool};
use sqlx::{query, query_as, query_scalar};

#[tokio::main(flavor = "current_thread")]
async fn main() -> sqlx::Result<()> {
    let options = SqliteConnectOptions::new()
        .filename(std::env::args().nth(1).expect("a path"))
        .create_if_missing(true)
        .journal_mode(SqliteJournalMode::Wal)
        .collation("by_length", |left, right| left.len().cmp(&right.len()));
    let pool = SqlitePool::connect_with(options).await?;
    let schema = "CREATE TABLE tree(id INTEGER PRIMARY KEY, name TEXT UNIQUE, height REAL);
        CREATE TABLE photo(tree REFERENCES tree, data BLOB)";
    query(schema).execute(&pool).await?;

    let planters = [("hornbeam", 6.0), ("oak", 2.0), ("lime", 4.5)].map(|(name, height)| {
        let pool = pool.clone();
        tokio::spawn(async move {
            let mut transaction = pool.begin().await?;
            let insert = query_scalar("INSERT INTO tree(name, height) VALUES (?, ?) RETURNING id");
            let id: i64 = insert.bind(name).bind(height).fetch_one(&mut *transaction).await?;
            let photo = query("INSERT INTO photo VALUES ($1, $2)").bind(id).bind(name.as_bytes());
            photo.execute(&mut *transaction).await?;
            transaction.commit().await
        })
    });
    for planter in planters {
        planter.await.expect("no panic")?;
    }
    let sql =
        "SELECT data, height FROM tree JOIN photo ON tree = id ORDER BY name COLLATE by_length";
    let photos: Vec<(Vec<u8>, f64)> = query_as(sql).fetch_all(&pool).await?;
    assert_eq!(photos, [("oak".into(), 2.0), ("lime".into(), 4.5), ("hornbeam".into(), 6.0)]);

    let orphan = query("INSERT INTO photo VALUES (99, NULL)").execute(&pool).await.unwrap_err();
    assert!(orphan.as_database_error().is_some_and(|it| it.is_foreign_key_violation()));

    let engine: String = query_scalar("SELECT sqlite_source_id()").fetch_one(&pool).await?;
    println!("{engine}");
    pool.close().await;
    Ok(())
}
