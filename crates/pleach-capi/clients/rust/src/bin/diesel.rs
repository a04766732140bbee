//! Uses a pool of Diesel on the database named by the argument, and prints the engine's name.

use diesel::connection::SimpleConnection;
use diesel::prelude::*;
use diesel::r2d2::{ConnectionManager, Pool};
use diesel::result::{DatabaseErrorKind, Error};
use diesel::sql_types::Text;

diesel::table! {
    tree {
        id -> Integer,
        name -> Text,
        height -> Double,
    }
}

#[declare_sql_function]
extern "SQL" {
    fn shout(text: Text) -> Text;
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let manager =
        ConnectionManager::<SqliteConnection>::new(std::env::args().nth(1).expect("a path"));
    let pool = Pool::builder().max_size(2).build(manager)?;
    let (writer, reader) = (&mut *pool.get()?, &mut *pool.get()?);
    writer.batch_execute(
        "CREATE TABLE tree(id INTEGER PRIMARY KEY, name TEXT UNIQUE, height REAL)",
    )?;

    let row = |name, height| (tree::name.eq(name), tree::height.eq(height));
    let plant = || diesel::insert_into(tree::table);
    let last: i32 = writer.immediate_transaction(|it| {
        plant().values([row("lime", 4.5), row("oak", 2.0)]).execute(it)?;
        let again = it.transaction(|it| plant().values(row("oak", 1.0)).execute(it));
        assert!(matches!(again, Err(Error::DatabaseError(DatabaseErrorKind::UniqueViolation, _))));
        plant().values(row("hornbeam", 6.0)).returning(tree::id).get_result(it)
    })?;
    assert_eq!(last, 3);
    let upsert = plant().values(row("oak", 0.0)).on_conflict(tree::name).do_update();
    assert_eq!(upsert.set(tree::height.eq(tree::height + 3.0)).execute(writer)?, 1);

    shout_utils::register_impl(reader, |text: String| text.to_uppercase())?;
    let tall = tree::table.filter(tree::height.gt(4.5)).order(tree::height);
    assert_eq!(tall.select(shout(tree::name)).load::<String>(reader)?, ["OAK", "HORNBEAM"]);

    let engine = diesel::select(diesel::dsl::sql::<Text>("sqlite_source_id()"));
    println!("{}", engine.get_result::<String>(reader)?);
    Ok(())
}
