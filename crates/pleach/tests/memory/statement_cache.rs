//! The statement cache keeps to its bound, whatever the statements are like.

use std::sync::atomic::Ordering::Relaxed;

use pleach::Connection;

use super::{LIVE, MIB, take_turn};

/// The cache is bounded by estimates, which may be somewhat too low or too high.
const KEPT_MIB: std::ops::Range<usize> = 6..32;

#[test]
fn the_cache_fills_up_to_about_its_bound() {
    let _turn = take_turn();
    let connection = Connection::open_in_memory().unwrap();
    let columns = (0..100).map(|it| format!("c{it}")).collect::<Vec<_>>().join(", ");
    let script = format!(
        "CREATE TABLE narrow(id INTEGER PRIMARY KEY, next, label);
         INSERT INTO narrow SELECT value, value + 1, printf('%040d', value) FROM generate_series(1, 200);
         CREATE TABLE wide(id INTEGER PRIMARY KEY, {columns});
         INSERT INTO wide(id) VALUES (1);
         CREATE TABLE tally(n);
         CREATE TRIGGER copied AFTER DELETE ON tally BEGIN
             INSERT OR REPLACE INTO wide SELECT * FROM wide WHERE id = 1;
             INSERT INTO tally VALUES (1);
         END;
         INSERT INTO tally VALUES (1)"
    );
    connection.execute_batch(&script).unwrap();
    for (sql, texts) in [
        ("SELECT label FROM narrow WHERE id = 1", 6000),
        ("SELECT * FROM narrow a JOIN narrow b ON b.id = a.next ORDER BY b.label", 600),
        ("SELECT * FROM wide a JOIN wide b USING (id)", 600),
        ("UPDATE narrow SET next = next + 1 WHERE id = 1 RETURNING label", 3000),
        ("DELETE FROM tally", 600),
    ] {
        connection.flush_prepared_statement_cache();
        for number in 0..texts {
            let (verb, rest) = sql.split_once(' ').unwrap();
            connection.execute_batch(&format!("{verb} /* {number} */ {rest}")).unwrap();
        }
        let full = LIVE.load(Relaxed);
        connection.flush_prepared_statement_cache();
        let kept = (full - LIVE.load(Relaxed)) / MIB;
        println!("{kept} MiB for {sql}");
        assert!(KEPT_MIB.contains(&kept), "{kept} MiB for {sql}");
    }
}
